namespace Calib.Core

/// One value of a map's kernel, lengths and noise ratio.
[<NoEquality; NoComparison>]
type internal MapNode =
    {
        Weight: float
        /// With the posterior mean of the variance.
        Field: Field
        /// The posterior of a common factor on the field's sd and the noise, as weights and values of mean square 1.
        ScaleWeights: float[]
        Scales: float[]
    }

/// Conditional simulation by kriging the residual (Journel 1974): a draw f from the prior, plus the kriged difference
/// between the samples and f's own noisy values there. The prior is drawn point by point, each given its nearest
/// earlier ones, so no matrix of cells by cells is formed.
[<RequireQualifiedAccess>]
module internal MapSimulation =
    [<Literal>]
    let private Neighbours = 40

    /// The sites and then the other points, in a random order that does not depend on the rows'; and each point's place.
    let private path (seed: Seed) (sites: float[][]) (points: float[][]) : float[][] * int[] =
        let count = sites[0].Length
        let distinct, places = Points.distinct (Array.map2 Array.append sites points)
        let order = Array.distinct (Array.append places[.. count - 1] (Generator(seed).Permutation distinct[0].Length))
        let ranks = Array.zeroCreate order.Length
        order |> Array.iteri (fun rank place -> ranks[place] <- rank)
        Points.pick order distinct, Indices.pick places[count..] ranks

    /// For each point, its weights on its neighbours, and last the sd that they leave, for a field of sd 1.
    let private conditionals (execution: Execution) (field: Field) (points: float[][]) (blocks: int[][]) : float[][] =
        Vecchia.chunked execution blocks.Length ignore (fun () k ->
            use workspace = new Workspace(true)
            let last = blocks[k].Length - 1
            match
                Field.factor workspace { field with Jitter = 1e-12 } (Points.pick blocks[k] points) (fun _ -> 0.0)
            with
            | Some(root, _) ->
                Array.append (Cholesky.upperOf root (Array.init last (fun i -> root[i, last]))) [| root[last, last] |]
            | None -> refuse "The field is too smooth to be drawn at these points. Use a rougher [[kernel]].")

    let private prior (generator: Generator) (blocks: int[][]) (weights: float[][]) : float[] =
        let values = generator.Normals blocks.Length
        for k in 0 .. values.Length - 1 do
            let mutable sum = 0.0
            for i in 0 .. blocks[k].Length - 1 do
                sum <- sum + weights[k][i] * values[blocks[k][i]]
            values[k] <- sum
        values

    /// Each draw has its own hyperparameters, from the nodes. With `observed` it has their noise too.
    let draw
        (execution: Execution)
        (seed: Seed)
        (count: int)
        (mode: GaussianProcess, choices: MapNode[])
        (observed: bool)
        (points: float[][])
        : float[][] =
        let sites = mode.Sites
        let all, places = path (Seed.split 0 seed) sites.Points points
        let blocks =
            Vecchia.chunked execution all[0].Length (fun () -> Field.correlator mode.Field all) (fun rows k ->
                Array.append (rows.Nearest(all, k, k, Neighbours)) [| k |])
        // Each node that is used costs a factorisation for each point.
        let nodes =
            Statistics.resample
                (choices |> Array.map (fun node -> node.Weight))
                (min count (max 8 (200000 / blocks.Length)))
        let order, draws = Generator(Seed.split 1 seed).Permutation count, Array.zeroCreate count
        for index, members in Array.init count id |> Array.groupBy (fun k -> nodes[order[k] % nodes.Length]) do
            execution.Report
                "simulating"
                (float (draws |> Array.sumBy (fun (one: float[]) -> if isNull one then 0 else 1)) / float count)
            let node, inner = choices[index], Execution.inner execution
            let weights = conditionals execution node.Field all blocks
            members
            |> Execution.map execution (fun k ->
                let generator = Generator(Seed.split (k + 2) seed)
                let sd = node.Field.Sd * node.Scales[(Statistics.resample node.ScaleWeights 256)[generator.Below 256]]
                let field = Vector.scaled sd (prior generator blocks weights)
                let residuals =
                    sites.Responses[0]
                    |> Array.mapi (fun i value ->
                        value - field[i] - sd * sqrt (Field.nugget node.Field sites i) * generator.Normal())
                let kriging =
                    Kriging.condition
                        inner
                        { mode with Field = node.Field; Sites = { sites with Responses = [| residuals |] } }
                let values = Vector.plus (kriging.Means inner points) 1.0 (Indices.pick places field)
                let noise = sd * node.Field.Noise / node.Field.Sd
                draws[k] <- if observed then Vector.plus values noise (generator.Normals values.Length) else values)
            |> ignore
        draws
