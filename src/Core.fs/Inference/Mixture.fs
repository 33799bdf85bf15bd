namespace Calib.Core

open System
open System.Buffers

/// A mixture of normal distributions: the answer of every fitted model. A component with sd 0 is a point.
[<NoEquality; NoComparison>]
type Mixture = internal { Weights: float[]; Means: float[]; Sds: float[] }

/// Makes and summarises mixtures.
[<RequireQualifiedAccess>]
module Mixture =
    /// From (weight, mean, sd) triples. The weights are scaled to sum to one.
    let create (components: (float * float * float) seq) : Mixture =
        let weights, means, sds = Array.unzip3 (Array.ofSeq components)
        let allowed (values: float[]) = values |> Array.forall (fun value -> value >= 0.0 && value < infinity)
        if not (allowed weights && allowed sds && Vector.allFinite means && Array.sum weights > 0.0) then
            invalidArg
                (nameof components)
                "A mixture needs finite means, sds of 0 or more, and weights of 0 or more with a positive sum."
        { Weights = Vector.scaled (1.0 / Array.sum weights) weights; Means = means; Sds = sds }

    /// One normal distribution.
    let normal (mean: float) (sd: float) : Mixture = create [ 1.0, mean, sd ]

    /// The (weight, mean, sd) triples.
    let components (mixture: Mixture) : (float * float * float) list =
        List.ofArray (Array.zip3 mixture.Weights mixture.Means mixture.Sds)

    /// The mean.
    let mean (mixture: Mixture) : float =
        let mutable sum = 0.0
        for i in 0 .. mixture.Weights.Length - 1 do
            sum <- sum + mixture.Weights[i] * (mixture.Means[i] - mixture.Means[0])
        mixture.Means[0] + sum

    /// The standard deviation, by the law of total variance.
    let sd (mixture: Mixture) : float =
        let centre = mean mixture
        let mutable sum = 0.0
        for i in 0 .. mixture.Weights.Length - 1 do
            let offset = mixture.Means[i] - centre
            sum <- sum + mixture.Weights[i] * (mixture.Sds[i] * mixture.Sds[i] + offset * offset)
        sqrt sum

    /// The probability of a value up to x.
    let cdf (mixture: Mixture) (x: float) : float =
        let mutable sum = 0.0
        for i in 0 .. mixture.Weights.Length - 1 do
            let offset, sd = x - mixture.Means[i], mixture.Sds[i]
            if offset >= 9.0 * sd then
                sum <- sum + mixture.Weights[i]
            elif offset > -38.0 * sd then
                sum <- sum + mixture.Weights[i] * Gauss.cdf (offset / sd)
        min 1.0 sum

    /// The density at x, without the components that are points.
    let density (mixture: Mixture) (x: float) : float =
        let mutable sum = 0.0
        for i in 0 .. mixture.Weights.Length - 1 do
            let offset, sd = x - mixture.Means[i], mixture.Sds[i]
            if abs offset < 38.0 * sd then
                sum <- sum + mixture.Weights[i] * Gauss.density (offset / sd) / sd
        sum

    /// The least of some weighted points that has probability p at or below it. Where that is p exactly, any value
    /// up to the next point would do. Saved models predict the first that bisection from the mean comes upon.
    let private quantileOfPoints (mixture: Mixture) (p: float) : float =
        let values, weights = Array.copy mixture.Means, Array.copy mixture.Weights
        Array.Sort(values, weights)
        let mutable last = 0
        let mutable total = weights[0]
        while total < p * (1.0 - 1e-11) && last < values.Length - 1 do
            last <- last + 1
            total <- total + weights[last]
        let rec bisect (low: float) (high: float) (x: float) =
            let below, above = if x < values[last] then x, high else low, x
            let next = 0.5 * (below + above)
            if x >= values[last] && x < values[last + 1] then x
            elif next = x then values[last]
            else bisect below above next
        if abs (total - p) < 1e-11 * min p (1.0 - p) && last < values.Length - 1 then
            bisect values[0] (Array.last values) (Math.Clamp(mean mixture, values[0], Array.last values))
        else
            values[last]

    let private quantileByNewton (mixture: Mixture) (p: float) : float =
        // The components' own quantiles bracket the mixture's. Newton's steps are taken where they stay inside.
        let own = Vector.plus mixture.Means (Gauss.quantile p) mixture.Sds
        let mutable low = Array.min own
        let mutable high = Array.max own
        let mutable x = Math.Clamp(Vector.dot mixture.Weights own, low, high)
        let mutable left = if low < high then 100 else 0
        while left > 0 do
            let excess = cdf mixture x - p
            if excess < 0.0 then low <- x else high <- x
            let newton = x - excess / density mixture x
            let next = if newton > low && newton < high then newton else 0.5 * (low + high)
            if abs excess < 1e-11 * min p (1.0 - p) || next = x then
                left <- 0
            else
                x <- next
                left <- left - 1
        x

    /// The value with probability p below it, for 0 < p < 1.
    let quantile (mixture: Mixture) (p: float) : float =
        if not (p > 0.0 && p < 1.0) then
            invalidArg (nameof p) "The probability must lie strictly between 0 and 1."
        // Points have no density for Newton's steps to follow.
        if Array.forall (fun sd -> sd = 0.0) mixture.Sds then
            quantileOfPoints mixture p
        else
            quantileByNewton mixture p

    /// The central interval that holds this probability.
    let interval (level: float) (mixture: Mixture) : float * float =
        quantile mixture (0.5 - 0.5 * level), quantile mixture (0.5 + 0.5 * level)

    /// The continuous ranked probability score against a true value, exactly (Grimit et al. 2006). Lower is better.
    let crps (mixture: Mixture) (truth: float) : float =
        let weights, means, sds = mixture.Weights, mixture.Means, mixture.Sds
        let mutable sum = 0.0
        for i in 0 .. weights.Length - 1 do
            sum <- sum + weights[i] * (Gauss.meanSize (means[i] - truth) sds[i] - weights[i] * sds[i] / sqrt Math.PI)
            for j in 0 .. i - 1 do
                sum <-
                    sum
                    - weights[i]
                      * weights[j]
                      * Gauss.meanSize (means[i] - means[j]) (sqrt (sds[i] * sds[i] + sds[j] * sds[j]))
        max 0.0 sum

    /// A mixture of mixtures.
    let internal blend (parts: (float * Mixture)[]) : Mixture =
        let total = Array.sumBy fst parts
        { Weights = parts |> Array.collect (fun (weight, part) -> Vector.scaled (weight / total) part.Weights)
          Means = parts |> Array.collect (fun (_, part) -> part.Means)
          Sds = parts |> Array.collect (fun (_, part) -> part.Sds) }

    /// Merges components whose sds agree to 10% and whose means agree to 0.4 sd, keeping the first two moments.
    /// That moves a 95% bound by under 0.002 sd, and leaves few components.
    let internal compact (mixture: Mixture) : Mixture =
        let count = mixture.Weights.Length
        // It runs for every point of a prediction, so it borrows its scratch. `table` is a hash table of the groups,
        // which holds each one's number plus 1.
        let bits = Numerics.BitOperations.Log2(uint32 count) + 2
        let table = ArrayPool<int>.Shared.Rent(1 <<< bits)
        let keys = ArrayPool<int64>.Shared.Rent count
        let sums = ArrayPool<float>.Shared.Rent(3 * count)
        Array.Clear(table, 0, 1 <<< bits)
        Array.Clear(sums, 0, 3 * count)
        let weights, means, squares = 0, count, 2 * count
        let centre, unit = mean mixture, sd mixture
        let mutable groups = 0
        for i in 0 .. count - 1 do
            let weight, mean, sd = mixture.Weights[i], mixture.Means[i], mixture.Sds[i]
            if weight > 0.0 then
                let size = Math.Round(10.0 * log (sd / unit))
                let place = Math.Round((mean - centre) / (0.4 * unit * exp (0.1 * size)))
                let key =
                    if abs size < 400.0 && abs place < 1e12 then
                        int64 place * 1024L + int64 size
                    else
                        Int64.MinValue + int64 i
                let mutable slot = int ((uint64 key * 0x9E3779B97F4A7C15UL) >>> (64 - bits))
                while table[slot] > 0 && keys[table[slot] - 1] <> key do
                    slot <- (slot + 1) &&& ((1 <<< bits) - 1)
                if table[slot] = 0 then
                    keys[groups] <- key
                    groups <- groups + 1
                    table[slot] <- groups
                let group = table[slot] - 1
                let offset, total = mean - sums[means + group], sums[weights + group] + weight
                sums[squares + group] <-
                    sums[squares + group] + weight * (sd * sd + offset * offset * (sums[weights + group] / total))
                sums[means + group] <- sums[means + group] + offset * (weight / total)
                sums[weights + group] <- total
        let merged =
            { Weights = Array.sub sums weights groups
              Means = Array.sub sums means groups
              Sds = Array.sub sums squares groups }
        let share = 1.0 / Array.sum merged.Weights
        for group in 0 .. groups - 1 do
            merged.Sds[group] <- sqrt (merged.Sds[group] / merged.Weights[group])
            merged.Weights[group] <- share * merged.Weights[group]
        ArrayPool<int>.Shared.Return table
        ArrayPool<int64>.Shared.Return keys
        ArrayPool<float>.Shared.Return sums
        merged

    /// A smooth distribution for weighted values: each becomes a normal of sd `width`, and all are drawn towards
    /// their mean so that the variance stays what it was (West 1993).
    let internal smooth (width: float) (weights: float[]) (values: float[]) : Mixture =
        let points = { Weights = weights; Means = values; Sds = Array.zeroCreate values.Length }
        let centre, spread = mean points, sd points
        let used = min width spread
        let shrink = if spread > 0.0 then sqrt (1.0 - (used / spread) * (used / spread)) else 0.0
        compact
            { Weights = weights
              Means = values |> Array.map (fun value -> centre + shrink * (value - centre))
              Sds = Array.create values.Length used }

    /// As `smooth`, with a narrow width that suits a random sample of that effective size.
    let internal ofSample (weights: float[]) (values: float[]) : Mixture =
        let points = { Weights = weights; Means = values; Sds = Array.zeroCreate values.Length }
        let sorted = Array.sort (Indices.pick (Statistics.resample weights 200) values)
        // Each is a normal's sd. The tails count, since a skewed sample's steep tail would be fattened by its whole width.
        let tails = min (sorted[50] - sorted[5]) (sorted[194] - sorted[149]) / 1.25
        let spread = min (sd points) ((sorted[149] - sorted[50]) / 1.349)
        smooth (0.6 * Math.Clamp(tails, 0.5 * spread, spread) * Statistics.effectiveSize weights ** -0.2) weights values

    /// A normal this narrow, in the logarithm, is a normal in the value too.
    [<Literal>]
    let private NarrowLog = 0.1

    /// The distribution of e^x. Each component is spread over narrow ones, whose skew no longer matters: that moves a
    /// 95% bound by under 0.01 sd, and keeps every quantile above zero.
    let internal exponentiated (mixture: Mixture) : Mixture =
        let pieces (weight: float, mean: float, sd: float) =
            let narrow = min (sd / 3.0) NarrowLog
            let rest = sqrt (sd * sd - narrow * narrow)
            let step = if sd > 0.0 then max (1.25 * narrow / rest) 0.02 else 12.0
            let reach = int (5.5 / step)
            let shares =
                Statistics.weights (Array.init (2 * reach + 1) (fun k -> -0.5 * pown (float (k - reach) * step) 2))
            shares
            |> Array.mapi (fun k share ->
                let centre = exp (min 300.0 (mean + float (k - reach) * step * rest + 0.5 * narrow * narrow))
                weight * share, centre, centre * sqrt (exp (narrow * narrow) - 1.0))
        compact (create (Seq.collect pieces (components (compact mixture))))

    /// Whether rare, far values rule the mean and the sd, so that only quantiles mean anything. A normal's sd is 0.3 of
    /// its central 90%.
    let internal hasWildMoments (mixture: Mixture) : bool =
        let lower, upper = interval 0.9 mixture
        upper > lower && sd mixture > upper - lower
