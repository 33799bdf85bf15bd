namespace Calib.Core

open System

/// Summaries of plain and of weighted values.
[<RequireQualifiedAccess>]
module internal Statistics =
    let mean (a: float[]) : float = Array.sum a / float a.Length

    /// With n - 1 in the denominator; zero for one value.
    let variance (a: float[]) : float =
        let centre = mean a
        Array.sumBy (fun value -> (value - centre) * (value - centre)) a / float (max 1 (a.Length - 1))

    let sd (a: float[]) : float = sqrt (variance a)

    let rms (a: float[]) : float = sqrt (Vector.squares a / float a.Length)

    let span (a: float[]) : float = Array.max a - Array.min a

    /// Interpolates between the order statistics of sorted values.
    let quantile (sorted: float[]) (p: float) : float =
        let place = p * float (sorted.Length - 1)
        let below = int place
        let above = min (below + 1) (sorted.Length - 1)
        sorted[below] + (place - float below) * (sorted[above] - sorted[below])

    /// log (exp a + exp b).
    let addLogs (a: float) (b: float) : float = max a b + log (1.0 + exp (-abs(a - b)))

    let logSumExp (logs: float[]) : float =
        let top = Array.max logs
        if Double.IsFinite top then
            top + log (Array.sumBy (fun value -> exp (value - top)) logs)
        else
            top

    /// Weights that sum to one, from their logarithms.
    let weights (logs: float[]) : float[] =
        let top = Array.max logs
        let sizes = Array.map (fun value -> exp (value - top)) logs
        Vector.scaled (1.0 / Array.sum sizes) sizes

    /// Kish's effective size of weights that sum to one.
    let effectiveSize (weights: float[]) : float = 1.0 / Vector.squares weights

    let weightedMean (weights: float[]) (points: float[][]) : float[] =
        let total = Array.sum weights
        let centre = Array.zeroCreate points[0].Length
        for i in 0 .. points.Length - 1 do
            for k in 0 .. centre.Length - 1 do
                centre[k] <- centre[k] + weights[i] * (points[i][k] - points[0][k])
        Vector.plus points[0] (1.0 / total) centre

    let weightedCovariance (weights: float[]) (points: float[][]) : Matrix =
        let centre = weightedMean weights points
        let total = Array.sum weights
        use workspace = new Workspace(true)
        let deviations = workspace.Matrix(points.Length, centre.Length)
        for i in 0 .. points.Length - 1 do
            let root = sqrt (weights[i] / total)
            for k in 0 .. centre.Length - 1 do
                deviations[i, k] <- root * (points[i][k] - centre[k])
        let covariance = Matrix(centre.Length, centre.Length)
        Product.addGram 1.0 deviations covariance
        covariance

    /// Systematic resampling: `count` indices, each chosen in proportion to its weight.
    let resample (weights: float[]) (count: int) : int[] =
        let total = Array.sum weights
        let chosen = Array.zeroCreate count
        let mutable index = 0
        let mutable reached = weights[0]
        for k in 0 .. count - 1 do
            while reached < total * (float k + 0.5) / float count && index < weights.Length - 1 do
                index <- index + 1
                reached <- reached + weights[index]
            chosen[k] <- index
        chosen

/// Sorts samples.
[<RequireQualifiedAccess>]
module internal Sorting =
    /// Buckets cover this many sds on each side of the mean.
    [<Literal>]
    let private Reach = 3.0

    /// A bucket with more values than this is too full to sort by insertion.
    [<Literal>]
    let private Crowded = 16

    /// The values in rising order, and the place that each had. They are first dealt into as many buckets as there
    /// are values, which for a sample leaves little to do, and is several times faster than comparing.
    let withPlaces (values: float[]) : float[] * int[] =
        let count = values.Length
        let spread = Reach * Statistics.sd values
        let low = Statistics.mean values - spread
        let scale = float count / (2.0 * spread)
        let inline bucket (value: float) = Math.Clamp(int ((value - low) * scale), 0, count - 1)
        let starts = Array.zeroCreate<int>(count + 1)
        for value in values do
            starts[bucket value] <- starts[bucket value] + 1
        for k in 1..count do
            starts[k] <- starts[k] + starts[k - 1]
        let sorted = Array.zeroCreate<float> count
        let places = Array.zeroCreate<int> count
        for place in 0 .. count - 1 do
            let k = bucket values[place]
            starts[k] <- starts[k] - 1
            sorted[starts[k]] <- values[place]
            places[starts[k]] <- place
        for k in 0 .. count - 1 do
            if starts[k + 1] - starts[k] > Crowded then
                Array.Sort(sorted, places, starts[k], starts[k + 1] - starts[k])
        for next in 1 .. count - 1 do
            let value = sorted[next]
            let place = places[next]
            let mutable gap = next
            while gap > 0 && sorted[gap - 1] > value do
                sorted[gap] <- sorted[gap - 1]
                places[gap] <- places[gap - 1]
                gap <- gap - 1
            sorted[gap] <- value
            places[gap] <- place
        sorted, places
