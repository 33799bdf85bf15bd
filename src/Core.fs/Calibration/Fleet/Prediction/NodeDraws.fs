namespace Calib.Core

open System.Numerics.Tensors

/// Joint draws at one node, or at a run of nodes that differ only in the common field.
[<RequireQualifiedAccess>]
module internal NodeDraws =
    /// Machines are drawn this many at a time, each lot from a stream of its own.
    [<Literal>]
    let private Lot = 64

    /// Draws of the common field at the probes, without their scales, from its weights in a shared block.
    let private commonField
        (workspace: Workspace)
        (solved: SolvedNode)
        (distinct: Lazy<float[][] * int[]>)
        : Generator -> float[] -> int -> float =
        let conditional = solved.Conditional
        match
            FleetProblem.covariance solved.Problem (NodePrediction.hypers solved).Common,
            LinearPrediction.lowRank conditional
        with
        | Some covariance, Some at ->
            let points, places = distinct.Value
            OwnFieldDraws.checkCount points[0].Length
            let weights, _ = at workspace points
            let missed = covariance.Between workspace points points
            let root = OwnFieldDraws.rootLess workspace weights missed
            fun generator shared ->
                let values = Cholesky.colour root (generator.Normals root.Rows)
                for k in 0 .. weights.Rows - 1 do
                    let row = System.Span<float>.op_Implicit(weights.Row k)
                    TensorPrimitives.MultiplyAdd(row, shared[k], System.ReadOnlySpan values, System.Span values)
                fun probe -> values[places[probe]]
        | _ -> fun _ _ _ -> 0.0

    /// Draws of the parameters, each with the shared block that goes with it.
    let parameters (solved: SolvedNode) (generator: Generator) (count: int) : (Latent * float[])[] =
        Array.init count (fun _ ->
            let normals = generator.Normals(Elimination.normalsFor solved.Conditional)
            Elimination.draw solved.Problem solved.Conditional normals,
            Elimination.sharedBlock solved.Conditional normals)

    /// By draw and probe, on the scale of the noise, with `counts` draws at each node in turn. Each new machine has
    /// parameters and a field of its own.
    let predictions
        (execution: Execution)
        (run: SolvedNode[])
        (query: Query)
        (probes: Probes)
        (seed: Seed)
        (counts: int[])
        : float[][] =
        let solved = run[0]
        let problem = solved.Problem
        let hypers = NodePrediction.hypers solved
        let total = probes.Machines.Length
        let noises = hypers.Noise |> Array.map (fun noise -> RowLikelihood noise.Freedom)
        let lots = Array.chunkBySize Lot (Probes.runs probes.Machines)
        let piece (lot: struct (int * int)[]) =
            Probes.pick (lot |> Array.collect (fun (struct (first, count)) -> Array.init count ((+) first))) probes
        let pieces = if lots.Length = 1 then [| probes |] else Array.map piece lots
        let distinct = lazy (Points.distinct probes.DiscrepancyInputs)
        let ofNode (index: int) =
            use workspace = new Workspace(true)
            let generator = Generator(Seed.split index (Seed.split 0 seed))
            let common = commonField workspace run[index] distinct
            let fresh (_: int) =
                Cholesky.colour hypers.Population.Root (generator.Normals hypers.Population.Size)
            let path (latent: Latent, shared: float[]) =
                let values =
                    if query.Part.IsResponse || query.Part.IsSimulator then
                        NodePrediction.simulated problem latent fresh pieces
                    else
                        Array.zeroCreate total
                for t in 0 .. (if query.Observed then total - 1 else -1) do
                    let sd = sqrt (NodePrediction.noiseAt solved probes t values[t])
                    values[t] <- values[t] + sd * noises[Probes.responseOf probes t].Draw generator
                if not query.Part.IsSimulator then
                    let field = common generator shared
                    for t in 0 .. total - 1 do
                        values[t] <- values[t] + probes.Scales[t] * field t
                values, (latent, Elimination.atKnots run[index].Conditional shared)
            Array.map path (parameters run[index] generator counts[index])
        let values, drawn = Array.unzip (Array.concat (Execution.init execution run.Length ofNode))
        match FleetProblem.covariance problem hypers.Own with
        | Some own when query.Part.IsResponse || query.Part.IsDiscrepancy ->
            let given = OwnFieldDraws.given solved drawn
            Execution.init execution lots.Length (fun lot ->
                let generator = Generator(Seed.split lot (Seed.split 1 seed))
                for struct (first, size) in lots[lot] do
                    OwnFieldDraws.add given own probes (first, size) generator values)
            |> ignore
        | _ -> ()
        values
