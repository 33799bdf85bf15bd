namespace Calib.Core

/// Draws from a fitted model of any kind, whichever method fitted it.
[<RequireQualifiedAccess>]
module JointDraws =
    /// Ranks among fewer draws than this would say too little of how the quantities move together.
    [<Literal>]
    let private LeastRanked = 500

    [<Literal>]
    let private MostNumbers = 2e8

    let private drawn (count: int) (width: int) (posterior: Posterior) : IDrawn =
        if count < 1 || float count * float width > MostNumbers then
            refuse "Ask for at least one draw, and for at most 200 million numbers in all."
        posterior.Fitted

    /// The marginal's quantile at each value's rank. Ties are broken at random.
    let private atRanks (generator: Generator) (count: int) (estimate: Estimate) (values: float[]) : float[] =
        let order = generator.Permutation values.Length |> Array.toList |> List.sortBy (Array.get values)
        let result = Array.zeroCreate count
        for rank, draw in List.indexed order do
            if draw < count then
                result[draw] <- estimate.Quantile((float rank + generator.Uniform()) / float values.Length)
        result

    /// Draws of every estimate together, as one chain. Each has the marginal distribution that its estimate reports.
    let ofEstimates (execution: Execution) (seed: int) (count: int) (posterior: Posterior) : Result<Draws, string> =
        attempt (fun () ->
            let estimates = posterior.Findings.Estimates
            let ranked = max count LeastRanked
            let root = Seed.create seed
            let names, joint =
                (drawn count estimates.Length posterior).DrawUnknowns(execution, Seed.split 0 root, ranked)
            let places = Map.ofArray (Array.mapi (fun k name -> name, k) names)
            let column (k: int) =
                match places.TryFind estimates[k].Name with
                | Some place -> Points.row joint place
                | None -> Array.zeroCreate ranked
                |> atRanks (Generator(Seed.split (k + 1) root)) count estimates[k]
            let columns = Execution.init execution estimates.Length column
            Draws(estimates |> Array.map (fun estimate -> estimate.Name), [| Array.init count (Points.row columns) |]))

    let internal paths
        (execution: Execution)
        (seed: Seed)
        (count: int)
        (posterior: Posterior)
        (query: Query)
        : float[][] =
        let fitted = drawn count query.Count posterior
        if query.Count = 0 then
            Array.create count [||]
        else
            fitted.DrawPredictions(execution, seed, count, query)

    /// Joint draws at the query's points: for each draw, a value at each point. NaN marks a point at which that
    /// draw's simulator is undefined.
    let ofPredictions
        (execution: Execution)
        (seed: int)
        (count: int)
        (posterior: Posterior)
        (query: Query)
        : Result<float[][], string> =
        attempt (fun () -> paths execution (Seed.create seed) count posterior query)
