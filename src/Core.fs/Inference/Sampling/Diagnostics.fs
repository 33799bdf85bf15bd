namespace Calib.Core

open System
open System.Numerics
open System.Numerics.Tensors
open MathNet.Numerics.IntegralTransforms

/// How far a Markov chain's draws of one quantity can be trusted.
[<Struct>]
type internal Convergence = { BulkEss: float; TailEss: float; Rhat: float }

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
        let length, within = float chains[0].Length, Array.averageBy Statistics.variance chains
        within, within * (length - 1.0) / length + Statistics.variance (Array.map Statistics.mean chains)

    let private rhat (chains: float[][]) : float =
        let within, whole = variances chains
        if whole = 0.0 then 1.0 else sqrt (whole / within)

    /// The sums of products at every lag, by Fourier transforms: cheaper than lag by lag for a chain that barely moves.
    let private lagProducts (chain: float[]) : float[] =
        let padded = Array.zeroCreate<Complex>(int (BitOperations.RoundUpToPowerOf2(uint32 (2 * chain.Length))))
        chain |> Array.iteri (fun i value -> padded[i] <- Complex(value, 0.0))
        Fourier.Forward(padded, FourierOptions.Matlab)
        let power = padded |> Array.map (fun term -> term * Complex.Conjugate term)
        Fourier.Inverse(power, FourierOptions.Matlab)
        Array.init chain.Length (fun lag -> power[lag].Real)

    /// Sums autocorrelations in pairs for as long as they stay positive and falling (Geyer 1992).
    let effectiveSize (chains: float[][]) : float =
        let length, total = chains[0].Length, float (chains.Length * chains[0].Length)
        let within, whole = variances chains
        let centred =
            chains
            |> Array.map (fun chain ->
                let centre = Statistics.mean chain in Array.map (fun value -> value - centre) chain)
        let transformed = lazy (Array.map lagProducts centred)
        let correlation (lag: int) =
            let direct (chain: float[]) =
                TensorPrimitives.Dot(ReadOnlySpan(chain, 0, length - lag), ReadOnlySpan(chain, lag, length - lag))
            let products =
                if lag < 1000 then
                    Array.sumBy direct centred
                else
                    Array.sum (Points.row transformed.Value lag)
            if lag = 0 then 1.0 else 1.0 - (within - products / total) / whole
        // The first even term that is left out counts once if it is positive, as in Stan.
        let rec time (lag: int) (bound: float) (sofar: float) =
            let even = correlation lag
            let pair = even + correlation (lag + 1)
            if pair > 0.0 && lag + 5 < length then
                time (lag + 2) (min bound pair) (sofar + 2.0 * min bound pair)
            else
                sofar + max 0.0 even
        if whole = 0.0 then 1.0
        elif length < 6 then total / float length
        else total / max (time 0 infinity -1.0) (1.0 / log10 total)

    /// Chains of one quantity, all of the same length and at least four draws long.
    let assess (chains: float[][]) : Convergence =
        let split = halves chains
        let sorted = Array.sort (Array.concat chains)
        let mapped (change: float -> float) = Array.map (Array.map change) split
        let tail (p: float) =
            let bound = Statistics.quantile sorted p
            effectiveSize (mapped (fun value -> if value <= bound then 1.0 else 0.0))
        let median, scores = Statistics.quantile sorted 0.5, normalScores split
        { BulkEss = effectiveSize scores
          TailEss = min (tail 0.05) (tail 0.95)
          Rhat = max (rhat scores) (rhat (normalScores (mapped (fun value -> abs (value - median))))) }

    let isGood (convergence: Convergence) : bool =
        convergence.Rhat < 1.01 && convergence.BulkEss >= 400.0 && convergence.TailEss >= 400.0
