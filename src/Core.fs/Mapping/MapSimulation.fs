namespace Calib.Core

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

    /// Each draw has its own hyperparameters, from the posterior's nodes.
    let draw (execution: Execution) (seed: Seed) (count: int) (map: MapPosterior) (points: float[][]) : float[][] =
        if
            count < 1
            || count > 1000
            || points[0].Length > 250000
            || int64 count * int64 points[0].Length > 20000000L
        then
            refuse
                "Simulations are limited to 1 to 1,000 draws, at 250,000 points, and 20 million values in all. Ask for fewer."
        let sites = map.Mode.Sites
        let all, places = path (Seed.split 0 seed) sites.Points points
        let blocks =
            Vecchia.chunked execution all[0].Length (fun () -> Field.correlator map.Mode.Field all) (fun rows k ->
                Array.append (rows.Nearest(all, k, k, Neighbours)) [| k |])
        // Each node that is used costs a factorisation for each point.
        let nodes =
            Statistics.resample
                (map.Nodes |> Array.map (fun node -> node.Weight))
                (min count (max 8 (200000 / blocks.Length)))
        let order, draws = Generator(Seed.split 1 seed).Permutation count, Array.zeroCreate count
        for index, members in Array.init count id |> Array.groupBy (fun k -> nodes[order[k] % nodes.Length]) do
            execution.Report
                "simulating"
                (float (draws |> Array.sumBy (fun (one: float[]) -> if isNull one then 0 else 1)) / float count)
            let node, inner = map.Nodes[index], Execution.inner execution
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
                        { map.Mode with Field = node.Field; Sites = { sites with Responses = [| residuals |] } }
                draws[k] <- Vector.plus (kriging.Means inner points) 1.0 (Indices.pick places field))
            |> ignore
        draws
