namespace Calib.Core

open System

/// How Sobol indices are estimated from two samples A and B, and A with one column from B.
[<RequireQualifiedAccess>]
type SobolEstimator =
    /// Saltelli et al. (2010): products for the first-order index, and Jansen's squares for the total.
    | Saltelli
    /// Jansen (1999): squared differences for both.
    | Jansen
    /// Martinez (2011): correlation coefficients for both.
    | Martinez

/// One input's shares of the output's variance, each with its bootstrap interval.
type SobolIndex =
    {
        /// The input's name.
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

/// Variance-based sensitivity analysis of independent inputs.
[<RequireQualifiedAccess>]
module Sensitivity =
    [<Literal>]
    let private MostValues = 50000000

    [<Literal>]
    let private Resamples = 500

    /// `count` quasi-random points, as one array for each of `copies` copies of each input.
    let private sample (execution: Execution) (seed: Seed) (extents: Extent[]) (copies: int) (count: int) : float[][] =
        let point, columns =
            QuasiRandom.halton seed (copies * extents.Length),
            Array.init (copies * extents.Length) (fun _ -> Array.zeroCreate count)
        Vecchia.chunked execution count ignore (fun () i ->
            point i |> Array.iteri (fun k share -> columns[k][i] <- Extent.at extents[k % extents.Length] share))
        |> ignore
        columns

    let private evaluate (simulate: float[][] -> float[]) (extents: Extent[]) (points: float[][]) : float[] =
        let values = simulate points
        match values |> Array.tryFindIndex (fun value -> not (abs value < 1e150)) with
        | Some i ->
            let place = extents |> Array.mapi (fun k extent -> extent.Input + " = " + show points[k].[i])
            refuse (
                "The output is undefined or infinite at "
                + listedBriefly place
                + ". Narrow the ranges to where it is defined."
            )
        | None -> values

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

    /// None for an output that is constant.
    let internal tryIndices
        (execution: Execution)
        (seed: int)
        (estimator: SobolEstimator)
        (samples: int)
        (level: float)
        (extents: Extent[])
        (simulate: float[][] -> float[])
        : SobolIndex[] option =
        let size, root = extents.Length, Seed.create seed
        if samples < 4 || float samples * float (2 * size + 3) > float MostValues then
            refuse (
                "The number of samples must be from 4 to "
                + string (MostValues / (2 * size + 3))
                + " for "
                + string size
                + " inputs."
            )
        if not (level > 0.0 && level < 1.0) then
            refuse "The level must lie between 0 and 1."
        let points = sample execution (Seed.split 0 root) extents 2 samples
        let a, b = evaluate simulate extents points[.. size - 1], evaluate simulate extents points[size..]
        let both = Array.append a b
        if Statistics.span both <= 2e-15 * Vector.largest both then
            None
        else
            // Products of uncentred values would make the estimates depend on the output's mean.
            let offset, unit = a[0] + Array.averageBy (fun value -> value - a[0]) both, Statistics.span both
            let standard = Array.map (fun value -> (value - offset) / unit)
            extents
            |> Array.mapi (fun k extent ->
                execution.Report "Sampling" (float (k + 2) / float (size + 2))
                let mixed = evaluate simulate extents (Array.updateAt k points[size + k] points[.. size - 1])
                indexOf (Seed.split 1 root) estimator level extent.Input (standard a) (standard b) (standard mixed))
            |> Some

    /// First-order and total Sobol indices with intervals of probability `level`, from `samples` times (inputs + 2)
    /// values. `simulate` takes points as one array for each extent, and gives a value for each point.
    let indices
        (execution: Execution)
        (seed: int)
        (estimator: SobolEstimator)
        (samples: int)
        (level: float)
        (extents: Extent seq)
        (simulate: float[][] -> float[])
        : Result<SobolIndex list, string> =
        attempt (fun () ->
            match tryIndices execution seed estimator samples level (Extent.check extents) simulate with
            | Some found -> List.ofArray found
            | None -> refuse "The output is constant over these ranges, so it has no variance to share out.")

    /// For each input, some of its values, and at each the output's mean over the other inputs.
    let internal mainEffects
        (execution: Execution)
        (seed: int)
        (extents: Extent[])
        (simulate: float[][] -> float[])
        : (float[] * float[])[] =
        let others, places = 256, 25
        let points =
            sample execution (Seed.split 2 (Seed.create seed)) extents 1 others
            |> Array.map (Array.replicate places >> Array.concat)
        extents
        |> Array.mapi (fun k extent ->
            let along = Array.init places (fun place -> Extent.at extent ((float place + 0.5) / float places))
            along,
            evaluate simulate extents (Array.updateAt k (Array.collect (Array.create others) along) points)
            |> Array.chunkBySize others
            |> Array.map Statistics.mean)
