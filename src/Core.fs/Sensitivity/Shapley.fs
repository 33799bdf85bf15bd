namespace Calib.Core

/// One factor's fair share of the output's variance. The shares of all factors sum to one.
type ShapleyEffect =
    {
        /// The input's or the group's name.
        Name: string
        /// The share.
        Share: float
        /// Its interval.
        Bounds: float * float
    }

/// Shapley effects (Owen 2014) by random orders of the factors (Song, Nelson and Staum 2016). In each order a point's
/// factors are fixed one by one while the rest are drawn again given them, and each is credited with what it settles.
[<RequireQualifiedAccess>]
module internal Shapley =
    /// The intervals come from the scatter between this many independent batches.
    [<Literal>]
    let private Batches = 32

    /// One batch's credit to each factor. Its samples take every rotation of one order in turn.
    let private batch (generator: Generator) (law: InputLaw) (samples: int) (simulate: float[][] -> float[]) : float[] =
        let count = law.Factors.Length
        let size = law.Quantiles.Length
        let first = generator.Permutation count
        let each = max 1 (samples / count)
        let credits = Array.zeroCreate count
        for turn in 0 .. count - 1 do
            let order = Array.init count (fun k -> first[(k + turn) % count])
            let inputs = order |> Array.collect (fun factor -> snd law.Factors[factor])
            let settled = order |> Array.scan (fun sofar factor -> sofar + (snd law.Factors[factor]).Length) 0
            let root = InputLaw.root law inputs
            let points = Array.init size (fun _ -> Array.zeroCreate (each * (count + 1)))
            for sample in 0 .. each - 1 do
                let kept = generator.Normals size
                let fresh = generator.Normals size
                for step in 0..count do
                    let scores =
                        Cholesky.colour
                            root
                            (Array.init size (fun k -> if k < settled[step] then kept[k] else fresh[k]))
                    for k in 0 .. size - 1 do
                        points[inputs[k]][sample * (count + 1) + step] <- law.Quantiles[inputs[k]](Gauss.cdf scores[k])
            for values in Array.chunkBySize (count + 1) (simulate points) do
                let unsettled (step: int) = pown (values[step] - values[count]) 2
                for step in 0 .. count - 1 do
                    credits[order[step]] <- credits[order[step]] + unsettled step - unsettled (step + 1)
        credits

    let effects
        (execution: Execution)
        (seed: Seed)
        (plan: SensitivityPlan)
        (law: InputLaw)
        (simulate: float[][] -> float[])
        : ShapleyEffect[] =
        let batches =
            Array.init Batches (fun k ->
                execution.Report "Shapley effects" (float k / float Batches)
                batch (Generator(Seed.split k seed)) law (4 * plan.Samples / Batches) simulate)
        let totals = Array.map Array.sum batches
        law.Factors
        |> Array.mapi (fun k (name, _) ->
            let own = Points.row batches k
            let share = Array.sum own / (Array.sum totals + 1e-300)
            let error =
                Statistics.sd (Vector.plus own -share totals)
                / (sqrt (float Batches) * Statistics.mean totals + 1e-300)
            let reach = Gauss.quantile (0.5 + 0.5 * plan.Level) * error
            { Name = name; Share = share; Bounds = share - reach, share + reach })
