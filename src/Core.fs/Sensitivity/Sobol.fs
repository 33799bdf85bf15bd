namespace Calib.Core

/// One input's shares of the output's variance, each with its bootstrap interval.
type SobolIndex =
    {
        /// The input's or the group's name.
        Factor: string
        /// The share that it causes alone.
        FirstOrder: float
        /// The interval of `FirstOrder`.
        FirstOrderInterval: float * float
        /// The share that it has any part in.
        Total: float
        /// The interval of `Total`.
        TotalInterval: float * float
    }

/// Estimates Sobol indices from the values at pairs of samples.
[<RequireQualifiedAccess>]
module internal Sobol =
    [<Literal>]
    let private Resamples = 500

    /// Sums over a stretch of the samples of 1, a, b, c, a a, b b, c c, a c, b c and b (c - a).
    let private sums (a: float[]) (b: float[]) (c: float[]) (first: int) (last: int) : float[] =
        let s = Array.zeroCreate 10
        for i in first .. last - 1 do
            s[0] <- s[0] + 1.0
            s[1] <- s[1] + a[i]
            s[2] <- s[2] + b[i]
            s[3] <- s[3] + c[i]
            s[4] <- s[4] + a[i] * a[i]
            s[5] <- s[5] + b[i] * b[i]
            s[6] <- s[6] + c[i] * c[i]
            s[7] <- s[7] + a[i] * c[i]
            s[8] <- s[8] + b[i] * c[i]
            s[9] <- s[9] + b[i] * (c[i] - a[i])
        s

    /// The first-order and the total index.
    let private estimate (estimator: SobolEstimator) (s: float[]) : float * float =
        let m = Vector.scaled (1.0 / s[0]) s
        let variance = max 1e-300 (0.5 * (m[4] + m[5]) - 0.25 * pown (m[1] + m[2]) 2)
        let halfSquare (own: int) (cross: int) = 0.5 * (m[own] + m[6] - 2.0 * m[cross]) / variance
        let correlation (mean: int) (own: int) (cross: int) =
            (m[cross] - m[mean] * m[3])
            / sqrt (max 1e-300 ((m[own] - m[mean] * m[mean]) * (m[6] - m[3] * m[3])))
        match estimator with
        | SobolEstimator.Saltelli -> m[9] / variance, halfSquare 4 7
        | SobolEstimator.Jansen -> 1.0 - halfSquare 5 8, halfSquare 4 7
        | SobolEstimator.Martinez -> correlation 2 5 8, 1.0 - correlation 1 4 7

    /// The bootstrap resamples stretches of the sequence. Short stretches are less even than the whole, so the intervals
    /// err on the wide side.
    let private indexOf
        (seed: Seed)
        (estimator: SobolEstimator)
        (level: float)
        (name: string)
        (a: float[])
        (b: float[])
        (c: float[])
        : SobolIndex =
        let count = min a.Length 256
        let edge (k: int) = int (int64 k * int64 a.Length / int64 count)
        let stretches, generator = Array.init count (fun k -> sums a b c (edge k) (edge (k + 1))), Generator seed
        let total (pick: int -> int) =
            let s = Array.zeroCreate 10
            for k in 0 .. count - 1 do
                let stretch = stretches[pick k]
                for term in 0..9 do
                    s[term] <- s[term] + stretch[term]
            estimate estimator s
        let (first, whole), (firsts, wholes) =
            total id, Array.unzip (Array.init Resamples (fun _ -> total (fun _ -> generator.Below count)))
        let interval (centre: float) (values: float[]) =
            let sorted = Array.sort values
            min centre (Statistics.quantile sorted (0.5 - 0.5 * level)),
            max centre (Statistics.quantile sorted (0.5 + 0.5 * level))
        { Factor = name
          FirstOrder = first
          FirstOrderInterval = interval first firsts
          Total = whole
          TotalInterval = interval whole wholes }

    /// The values at two samples, and for each factor at the first with that factor's inputs from the second.
    let design (law: InputLaw) (first: float[][]) (second: float[][]) : float[][] seq =
        seq {
            first
            second
            for _, inputs in law.Factors do
                first |> Array.mapi (fun k values -> if Array.contains k inputs then second[k] else values)
        }

    /// Products of uncentred values would make the estimates depend on the output's mean.
    let private standardiser (a: float[]) (b: float[]) : float[] -> float[] =
        let both = Array.append a b
        let offset = a[0] + Array.averageBy (fun value -> value - a[0]) both
        let unit = Statistics.span both + 1e-300
        Array.map (fun value -> (value - offset) / unit)

    /// From the values at the points of `design`.
    let indices
        (seed: Seed)
        (plan: SensitivityPlan)
        (law: InputLaw)
        (a: float[])
        (b: float[])
        (mixed: float[] seq)
        : SobolIndex[] =
        let standard = standardiser a b
        Seq.map2
            (fun (name, _) c -> indexOf seed plan.Method plan.Level name (standard a) (standard b) (standard c))
            law.Factors
            mixed
        |> Array.ofSeq

    /// Each factor's first-order and total index alone.
    let quickly (estimator: SobolEstimator) (values: float[][]) : (float * float)[] =
        let standard = standardiser values[0] values[1]
        values[2..]
        |> Array.map (fun c ->
            estimate estimator (sums (standard values[0]) (standard values[1]) (standard c) 0 c.Length))
