namespace Calib.Core

open System
open System.Numerics
open System.Numerics.Tensors
open MathNet.Numerics.IntegralTransforms

/// How far a Markov chain's draws of one quantity can be trusted.
[<Struct>]
type internal Convergence = { BulkEss: float; TailEss: float; Rhat: float }

/// Rank-normalised R-hat and effective sample sizes, after Vehtari et al. (2021). Inside, chains of one length lie
/// end to end in one array.
[<RequireQualifiedAccess>]
module internal Diagnostics =
    /// That paper's bound on R-hat.
    [<Literal>]
    let private GoodRhat = 1.01

    /// That paper's least effective size.
    [<Literal>]
    let private GoodSize = 400.0

    /// From this lag on, a Fourier transform is cheaper than one product after another.
    [<Literal>]
    let private LongLag = 1000

    /// The quantities that are assessed first, since while any of them fails the rest need not be.
    [<Literal>]
    let private Suspects = 4

    /// Chains with their means taken off.
    [<NoEquality; NoComparison>]
    type private Centred =
        {
            Deviations: float[]
            /// The mean variance within chains.
            Within: float
            /// The estimate of the whole posterior's variance.
            Whole: float
        }

    let private centre (length: int) (values: float[]) : Centred =
        let deviations = GC.AllocateUninitializedArray<float> values.Length
        let means =
            Array.init (values.Length / length) (fun chain ->
                let first = chain * length
                let mutable sum = 0.0
                for i in first .. first + length - 1 do
                    sum <- sum + (values[i] - values[first])
                let mean = values[first] + sum / float length
                for i in first .. first + length - 1 do
                    deviations[i] <- values[i] - mean
                mean)
        let within = Vector.squares deviations / float (means.Length * max 1 (length - 1))
        { Deviations = deviations
          Within = within
          Whole = within * float (length - 1) / float length + Statistics.variance means }

    let private rhat (chains: Centred) : float = if chains.Whole = 0.0 then 1.0 else sqrt (chains.Whole / chains.Within)

    /// The sums of products at every lag, by Fourier transforms.
    let private lagProducts (chain: float[]) : float[] =
        let padded = Array.zeroCreate<Complex>(int (BitOperations.RoundUpToPowerOf2(uint32 (2 * chain.Length))))
        chain |> Array.iteri (fun i value -> padded[i] <- Complex(value, 0.0))
        Fourier.Forward(padded, FourierOptions.Matlab)
        let power = padded |> Array.map (fun term -> term * Complex.Conjugate term)
        Fourier.Inverse(power, FourierOptions.Matlab)
        Array.init chain.Length (fun lag -> power[lag].Real)

    /// Sums autocorrelations in pairs for as long as they stay positive and falling (Geyer 1992).
    let private sizeOf (length: int) (chains: Centred) : float =
        let values = chains.Deviations
        let total = float values.Length
        let transformed = lazy (Array.map lagProducts (Array.chunkBySize length values))
        let direct (lag: int) =
            let mutable sum = 0.0
            for first in 0..length .. values.Length - 1 do
                let early = ReadOnlySpan(values, first, length - lag)
                sum <- sum + TensorPrimitives.Dot(early, ReadOnlySpan(values, first + lag, length - lag))
            sum
        let correlation (lag: int) =
            let products = if lag < LongLag then direct lag else Array.sum (Points.row transformed.Value lag)
            if lag = 0 then 1.0 else 1.0 - (chains.Within - products / total) / chains.Whole
        // The first even term that is left out counts once if it is positive, as in Stan.
        let rec time (lag: int) (bound: float) (sofar: float) =
            let even = correlation lag
            let pair = even + correlation (lag + 1)
            if pair > 0.0 && lag + 5 < length then
                time (lag + 2) (min bound pair) (sofar + 2.0 * min bound pair)
            else
                sofar + max 0.0 even
        if chains.Whole = 0.0 then 1.0
        elif length < 6 then total / float length
        else total / max (time 0 infinity -1.0) (1.0 / log10 total)

    /// The effective size of the mean of chains of one length.
    let effectiveSize (chains: float[][]) : float =
        sizeOf chains[0].Length (centre chains[0].Length (Array.concat chains))

    /// The normal score of each rank and half rank among so many draws.
    let private scoreTable (count: int) : float[] =
        Array.init (2 * count - 1) (fun twice -> Gauss.quantile ((0.5 * float twice + 0.625) / (float count + 0.25)))

    /// Each draw's normal score, from the sorted values and their places. Ties share their mean rank.
    let private scores (table: float[]) (sorted: float[], order: int[]) : float[] =
        let result = GC.AllocateUninitializedArray<float> sorted.Length
        let mutable first = 0
        for last in 0 .. sorted.Length - 1 do
            if last = sorted.Length - 1 || sorted[last + 1] <> sorted[last] then
                for k in first..last do
                    result[order[k]] <- table[first + last]
                first <- last + 1
        result

    /// The sorted distances from the median, with their places. The furthest left is always at one end or the other.
    let private folded (median: float) (sorted: float[], order: int[]) : float[] * int[] =
        let distances = GC.AllocateUninitializedArray<float> sorted.Length
        let places = GC.AllocateUninitializedArray<int> sorted.Length
        let mutable low = 0
        for rank in sorted.Length - 1 .. -1 .. 0 do
            let high = low + rank
            let furthest = if median - sorted[low] > sorted[high] - median then low else high
            distances[rank] <- abs (sorted[furthest] - median)
            places[rank] <- order[furthest]
            if furthest = low then
                low <- low + 1
        distances, places

    /// `middles` are the draws that lie between the halves of chains of odd length. They count for the quantiles.
    let private assessHalves (table: float[]) (length: int) (middles: float[]) (values: float[]) : Convergence =
        let ranked = Sorting.withPlaces values
        let sorted =
            if middles.Length = 0 then
                fst ranked
            else
                fst (Sorting.withPlaces (Array.append values middles))
        let tail (p: float) =
            let bound = Statistics.quantile sorted p
            let below = GC.AllocateUninitializedArray<float> values.Length
            for i in 0 .. values.Length - 1 do
                below[i] <- if values[i] <= bound then 1.0 else 0.0
            sizeOf length (centre length below)
        let bulk = centre length (scores table ranked)
        { BulkEss = sizeOf length bulk
          TailEss = min (tail 0.05) (tail 0.95)
          Rhat = max (rhat bulk) (rhat (centre length (scores table (folded (Statistics.quantile sorted 0.5) ranked)))) }

    /// One entry of the records, with each chain as two halves.
    let private halves (records: float[][][]) (entry: int) : float[] =
        let half = records[0].Length / 2
        let values = GC.AllocateUninitializedArray<float>(2 * half * records.Length)
        for index in 0 .. records.Length - 1 do
            let chain = records[index]
            for draw in 0 .. half - 1 do
                values[2 * index * half + draw] <- chain[draw][entry]
                values[(2 * index + 1) * half + draw] <- chain[chain.Length - half + draw][entry]
        values

    let private assessor (records: float[][][]) : int -> Convergence =
        let half = records[0].Length / 2
        let table = scoreTable (2 * half * records.Length)
        let middles = if records[0].Length % 2 = 1 then Array.map (Array.item half) records else [||]
        fun entry -> assessHalves table half (Points.row middles entry) (halves records entry)

    /// Chains of one quantity, all of the same length and at least four draws long.
    let assess (chains: float[][]) : Convergence = assessor (Array.map (Array.map Array.singleton) chains) 0

    /// The first so many entries of records, which are by chain and then draw.
    let assessAll (execution: Execution) (count: int) (records: float[][][]) : Convergence[] =
        Execution.init execution count (assessor records)

    let isGood (convergence: Convergence) : bool =
        convergence.Rhat < GoodRhat && convergence.BulkEss >= GoodSize && convergence.TailEss >= GoodSize

    /// About how many times longer the chains must be. R-hat's excess over 1 falls as the effective size grows.
    let private shortfall (convergence: Convergence) : float =
        let sizes = GoodSize / min convergence.BulkEss convergence.TailEss
        let factor = max sizes ((convergence.Rhat - 1.0) / (GoodRhat - 1.0))
        if Double.IsNaN factor then infinity else factor

    /// As `assessAll` if every entry is good, and otherwise about how many times longer the chains must be. The
    /// plain R-hat, which needs no sorting, picks the entries to try first.
    let converged (execution: Execution) (count: int) (records: float[][][]) : Result<Convergence[], float> =
        let assessEntry = assessor records
        let judge (found: Convergence[]) =
            if Array.forall isGood found then
                Ok found
            else
                Error(Array.max (Array.map shortfall found))
        let plain = Execution.init execution count (halves records >> centre (records[0].Length / 2) >> rhat)
        let suspects = Array.init count id |> Array.sortBy (fun k -> -plain[k]) |> Array.truncate Suspects
        judge (Execution.map execution assessEntry suspects)
        |> Result.bind (fun _ -> judge (Execution.init execution count assessEntry))
