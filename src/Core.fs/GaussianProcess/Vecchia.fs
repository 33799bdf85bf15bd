namespace Calib.Core

/// Vecchia's (1988) likelihood: each site given its nearest earlier ones, in distance scaled by the lengths
/// (Katzfuss, Guinness and Lawrence 2022). Of very many sites a sample of these terms is used.
[<RequireQualifiedAccess>]
module internal Vecchia =
    [<Literal>]
    let private Chunk = 64

    /// `piece` for each index, in parallel chunks that each get their own `scratch`.
    let chunked (execution: Execution) (count: int) (scratch: unit -> 'S) (piece: 'S -> int -> 'T) : 'T[] =
        Execution.init execution ((count + Chunk - 1) / Chunk) (fun chunk ->
            let own = scratch ()
            Array.init (min Chunk (count - chunk * Chunk)) (fun k -> piece own (chunk * Chunk + k)))
        |> Array.concat

    /// For at most `count` sites, their neighbours and then themselves. The first sites are all there: they carry what
    /// is known of the trend and of long distances.
    let conditionals (execution: Execution) (neighbours: int) (count: int) (field: Field) (sites: Sites) : int[][] =
        let head = min sites.Count (count / 8)
        let chosen =
            Array.append
                (Array.init head id)
                (Indices.spaced (sites.Count - head) (count - head) |> Array.map ((+) head))
        chunked execution chosen.Length (fun () -> Field.correlator field sites.Points) (fun rows k ->
            Array.append (rows.Nearest(sites.Points, chosen[k], chosen[k], neighbours)) [| chosen[k] |])

    /// A block's factor, and the weights b with which its last site is whitened.
    let private block
        (workspace: Workspace)
        (field: Field)
        (sites: Sites)
        (members: int[])
        (points: float[][])
        : (Matrix * float[]) option =
        Field.factor workspace field points (fun i -> Field.nugget field sites members[i])
        |> Option.map (fun (root, _) ->
            root,
            Cholesky.upperOf root (Array.init members.Length (fun i -> if i = members.Length - 1 then 1.0 else 0.0)))

    /// The weighted sums of some rows of a matrix.
    let private combine (values: Matrix) (members: int[]) (weights: float[]) : float[] =
        let sums = Array.zeroCreate values.Stride
        for k in 0 .. members.Length - 1 do
            Simd.addScaled weights[k] values.Data (members[k] * values.Stride) sums 0 values.Stride
        sums

    /// The pivots, and the trend's fit to the whitened sites.
    let whiten
        (execution: Execution)
        (blocks: int[][])
        (terms: Matrix)
        (responses: Matrix)
        (sites: Sites)
        (field: Field)
        : (float[] * Gls) option =
        let weights =
            chunked execution blocks.Length ignore (fun () k ->
                use workspace = new Workspace(true)
                block workspace field sites blocks[k] (Points.pick blocks[k] sites.Points) |> Option.map snd)
        if Array.exists Option.isNone weights then
            None
        else
            let whitened (values: Matrix) =
                Matrix(
                    blocks.Length,
                    values.Columns,
                    Array.concat (Array.map2 (fun members b -> combine values members (Option.get b)) blocks weights)
                )
            Gls.fit (whitened terms) (whitened responses)
            |> Option.map (fun gls -> weights |> Array.map (fun b -> 1.0 / Array.last b.Value), gls)

    /// One term's gradient, and its slope in a common factor on all sds.
    /// With z = b' T for the scaled residuals and normalised terms T, it is b' dC v for
    /// v = (z'z - responses) b / 2 + C_N^-1 T_N z, where N are the neighbours.
    let private score (field: Field) (sites: Sites) (columns: Matrix) (members: int[]) : float[] * float =
        use workspace = new Workspace(true)
        let points, size = Points.pick members sites.Points, members.Length
        let root, b = Option.get (block workspace field sites members points)
        let z = combine columns members b
        let pulled = Array.zeroCreate (size - 1)
        for i in 0 .. size - 2 do
            for c in 0 .. columns.Columns - 1 do
                pulled[i] <- pulled[i] + columns[members[i], c] * z[c]
        let excess = Vector.squares z - float sites.Responses.Length
        let v = Vector.plus (Array.append (Cholesky.solve root pulled) [| 0.0 |]) (0.5 * excess) b
        let w = workspace.Matrix(size, size)
        for i in 0 .. size - 1 do
            for j in 0..i do
                w[i, j] <- b[i] * v[j] + v[i] * b[j]
        let gradient = Array.zeroCreate (Axis.count field)
        DenseSolver.addTrace field sites members points (0, w) gradient
        gradient, excess

    /// Its information is the sum of the outer products of the terms' gradients.
    let solver (basis: TrendBasis) (sites: Sites) (blocks: int[][]) : ISolver =
        let rows = Sites.pick (Array.map Array.last blocks) sites
        let terms = TrendBasis.matrix basis sites.Points
        { new ISolver with
            member _.Rows = rows
            member _.IsExact = false

            member _.Whiten(execution, _, field) =
                let responses = Sites.centred sites
                let differentiate (gls: Gls) (criterion: Criterion) (_: Detail) (found: Likelihood) =
                    Product.add -1.0 terms gls.Coefficients responses
                    let columns = Likelihood.gradientColumns criterion field found gls terms responses
                    let scores, excesses =
                        chunked execution blocks.Length ignore (fun () k -> score field sites columns blocks[k])
                        |> Array.unzip
                    let whole (i: int) (axis: int) = scores[i][axis] + (if axis = Axis.Sd then excesses[i] else 0.0)
                    let information = Matrix(Axis.count field, Axis.count field)
                    Product.addGram 1.0 (Matrix.init scores.Length (Axis.count field) whole) information
                    Likelihood.addScatterInformation rows information
                    { found with
                        Gradient = found.Gradient |> Array.mapi (fun k own -> own + Array.sum (Points.row scores k))
                        Information = information }
                whiten execution blocks terms responses sites field
                |> Option.map (fun (pivots, gls) ->
                    { Pivots = pivots; Gls = gls; Jitter = field.Jitter; Differentiate = differentiate gls }) }

    /// Vecchia's solver on these blocks, or the dense one where there are none.
    let solverOrDense (basis: TrendBasis) (sites: Sites) (blocks: int[][]) : ISolver =
        if blocks.Length = 0 then DenseSolver.create basis sites else solver basis sites blocks
