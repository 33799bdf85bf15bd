namespace Calib.Core

open System

/// One observation of a latent vector, which it sees through a weighted sum of a few entries.
[<NoEquality; NoComparison>]
type LikelihoodTerm =
    {
        /// The entries' indices and their weights. Entries far apart widen the posterior's band.
        Entries: (int * float) list
        /// At a value of that sum: the log likelihood, its first derivative and its second.
        LogLikelihood: float -> float * float * float
    }

/// The Gaussian that matches a latent vector's posterior at its mode.
[<Sealed>]
type LaplaceApproximation internal (mode: float[], precision: Precision, logEvidence: float) =
    /// The most probable vector.
    member _.Mode: float[] = Array.copy mode

    /// Minus the Hessian of the log posterior there.
    member _.Precision: Precision = precision

    /// The log likelihood with the vector integrated out. It is exact where every term is Gaussian.
    member _.LogEvidence: float = logEvidence

/// The Laplace step, for any likelihood over a Gaussian prior that is given by its precision.
[<RequireQualifiedAccess>]
module LatentGaussian =
    /// The mode is reached when Newton's step promises this little. The evidence is then smooth enough for differences.
    [<Literal>]
    let private Tolerance = 1e-16

    /// A step that promises less than this is taken whole, since rounding would hide its gain.
    [<Literal>]
    let private SafeGain = 1e-6

    [<Literal>]
    let private MostSteps = 200

    /// A term's weights, from its first entry to its last.
    let private rowOf (size: int) (term: LikelihoodTerm) : int * float[] =
        let indices = List.map fst term.Entries
        if indices.IsEmpty || List.min indices < 0 || List.max indices >= size then
            refuse $"Each term needs at least one entry, with indices from 0 to {size - 1}."
        let first = List.min indices
        let weights = Array.zeroCreate (List.max indices - first + 1)
        for index, weight in term.Entries do
            weights[index - first] <- weights[index - first] + weight
        first, weights

    let private sumOf (latent: float[]) (first: int, weights: float[]) : float =
        Vector.dot weights (Array.sub latent first weights.Length)

    /// The prior's precision plus each row's square times its curvature, leaving out curvatures below zero.
    let private raised (prior: Precision) (rows: (int * float[])[]) (curvatures: float[]) : Precision =
        let scaled (first: int, weights: float[]) (curvature: float) =
            first, Vector.scaled (sqrt (max 0.0 curvature)) weights
        Precision.ofRows prior.Size (Array.append (Array.indexed prior.FactorRows) (Array.map2 scaled rows curvatures))

    /// That precision with the curvatures below zero put back, as a heavy-tailed likelihood has at an outlier.
    let private lowered (partial: Precision) (rows: (int * float[])[]) (curvatures: float[]) : Precision =
        let lost = partial.FactorRows |> Array.map (fun row -> Array.zeroCreate<float> row.Length)
        for (first, weights), curvature in Array.zip rows curvatures do
            for a in 0 .. weights.Length - 1 do
                for b in a .. weights.Length - 1 do
                    lost[first + a][b - a] <- lost[first + a][b - a] + min 0.0 curvature * weights[a] * weights[b]
        Precision.ofEntries partial.Size partial.Bandwidth (fun i d -> partial[i, i + d] + lost[i][d])
        |> Option.defaultWith (fun () -> refuse "The search for the latent vector's mode ended at a saddle.")

    let private approximate (prior: Precision) (terms: LikelihoodTerm[]) : LaplaceApproximation =
        let rows = Array.map (rowOf prior.Size) terms
        let likelihoods (latent: float[]) =
            Array.map2 (fun term row -> term.LogLikelihood(sumOf latent row)) terms rows |> Array.unzip3
        let height (latent: float[]) =
            let values, _, _ = likelihoods latent
            Array.sum values - 0.5 * Vector.squares (Precision.whiten prior latent)
        let rec iterate (here: Optimum) (before: float) (left: int) =
            let _, slopes, seconds = likelihoods here.Point
            let curvatures = Vector.scaled -1.0 seconds
            let gradient = Vector.scaled -1.0 (Precision.times prior here.Point)
            for (first, weights), slope in Array.zip rows slopes do
                for k in 0 .. weights.Length - 1 do
                    gradient[first + k] <- gradient[first + k] + slope * weights[k]
            let precision = raised prior rows curvatures
            let step = Precision.solve precision gradient
            let gain = Vector.dot step gradient
            if not (Double.IsFinite(here.Value + gain)) then
                refuse "The likelihood or a derivative is undefined. It must be defined at least where the vector is 0."
            elif gain < Tolerance || (gain < SafeGain && (gain >= before || left = 0)) then
                here,
                (if Array.exists (fun c -> c < 0.0) curvatures then
                     lowered precision rows curvatures
                 else
                     precision)
            elif gain < SafeGain then
                let next = Vector.plus here.Point 1.0 step
                iterate { Point = next; Value = height next } gain (left - 1)
            else
                match Optimise.climb height here step gain with
                | Some next when left > 0 -> iterate next gain (left - 1)
                | _ -> refuse "The latent vector's mode was not reached. Check the likelihood's derivatives."
        let origin = Array.zeroCreate prior.Size
        let mode, precision = iterate { Point = origin; Value = height origin } infinity MostSteps
        let logVolume = 0.5 * (Precision.logDeterminant prior - Precision.logDeterminant precision)
        LaplaceApproximation(mode.Point, precision, mode.Value + logVolume)

    /// Approximates the posterior of a vector with mean zero and this prior precision, by Newton's method from zero.
    let laplace (prior: Precision) (terms: LikelihoodTerm seq) : Result<LaplaceApproximation, string> =
        attempt (fun () -> approximate prior (Array.ofSeq terms))
