namespace Calib.Core

open System
open System.Numerics.Tensors

/// Rank-normalised R-hat and effective sample sizes, after Vehtari et al. (2021).
[<RequireQualifiedAccess>]
module internal Diagnostics =
    let private halves (chains: float[][]) : float[][] =
        chains
        |> Array.collect (fun chain ->
            let half = chain.Length / 2 in [| Array.take half chain; Array.skip (chain.Length - half) chain |])

    /// Each draw becomes the normal score of its rank among all draws. Ties share their mean rank.
    let private normalScores (chains: float[][]) : float[][] =
        let values = Array.concat chains
        let order, scores = Array.init values.Length id, Array.zeroCreate values.Length
        Array.Sort(values, order)
        let mutable first = 0
        for last in 0 .. values.Length - 1 do
            if last = values.Length - 1 || values[last + 1] <> values[last] then
                let score = Gauss.quantile ((0.5 * float (first + last) + 0.625) / (float values.Length + 0.25))
                for k in first..last do
                    scores[order[k]] <- score
                first <- last + 1
        Array.chunkBySize chains[0].Length scores

    /// The mean variance within chains, and the estimate of the whole posterior's.
    let private variances (chains: float[][]) : float * float =
        let length, within = float chains[0].Length, Array.averageBy Sample.variance chains
        within, within * (length - 1.0) / length + Sample.variance (Array.map Sample.mean chains)

    let private rhat (chains: float[][]) : float =
        let within, whole = variances chains
        if whole = 0.0 then 1.0 else sqrt (whole / within)

    /// Sums autocorrelations in pairs for as long as they stay positive and falling (Geyer 1992).
    let effectiveSize (chains: float[][]) : float =
        let length, total = chains[0].Length, float (chains.Length * chains[0].Length)
        let within, whole = variances chains
        let centred =
            chains
            |> Array.map (fun chain -> let centre = Sample.mean chain in Array.map (fun value -> value - centre) chain)
        let correlation (lag: int) =
            let products =
                centred
                |> Array.sumBy (fun chain ->
                    TensorPrimitives.Dot(ReadOnlySpan(chain, 0, length - lag), ReadOnlySpan(chain, lag, length - lag)))
            if lag = 0 then 1.0 else 1.0 - (within - products / total) / whole
        let rec sum (lag: int) (bound: float) (sofar: float) =
            let pair = if lag + 3 < length then min bound (correlation lag + correlation (lag + 1)) else 0.0
            if pair > 0.0 then sum (lag + 2) pair (sofar + pair) else sofar
        if whole = 0.0 then
            1.0
        else
            total / max (2.0 * sum 0 infinity 0.0 - 1.0) (1.0 / log10 total)

    /// Chains of one quantity, all of the same length and at least four draws long.
    let assess (chains: float[][]) : Convergence =
        let split = halves chains
        let sorted = Array.sort (Array.concat split)
        let mapped (change: float -> float) = Array.map (Array.map change) split
        let tail (p: float) =
            let bound = Sample.quantile sorted p in
            effectiveSize (mapped (fun value -> if value <= bound then 1.0 else 0.0))
        let median, scores = Sample.quantile sorted 0.5, normalScores split
        { BulkEss = effectiveSize scores
          TailEss = min (tail 0.05) (tail 0.95)
          Rhat = max (rhat scores) (rhat (normalScores (mapped (fun value -> abs (value - median))))) }

    let isGood (convergence: Convergence) : bool =
        convergence.Rhat < 1.01 && convergence.BulkEss >= 400.0 && convergence.TailEss >= 400.0
