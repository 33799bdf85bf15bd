namespace Calib.Core

open System
open System.Numerics

/// One trajectory as it is followed: where it stands, and how a step's error is judged. The steppers share it.
[<Sealed>]
type internal Course(layout: OdeLayout) =
    /// An entry's error is relative to its own size, or to this share of the most it has been, so that no unit enters.
    static let peakShare = 1e-3

    /// Keeps the weight of an entry that is exactly 0 finite.
    static let tiny = 1e-140

    /// Derivatives that are just leaving zero meet no relative tolerance. In a short step they are measured against
    /// those of a parameter whose doubling would move the states by this share.
    static let faintEffect = 1e-2

    /// A step is short below this share of the whole trajectory.
    static let shortShare = 1e-3

    /// A step is lengthened by up to this factor, rather than leave a sliver.
    static let stretchFactor = 1.05

    let state = Array.zeroCreate<float> layout.Size
    let peaks = Array.zeroCreate<float> layout.Size
    let weights = Array.zeroCreate<float> layout.Size
    let faint = Array.zeroCreate<float> layout.Width
    let mutable tolerance = Accuracy.Tight
    let mutable slopeRatio = 1.0
    let mutable zeroShare = 0.0
    let mutable start = 0.0
    let mutable span = 0.0
    let mutable earliest = 0.0
    let mutable latest = 0.0

    let sizeAt (next: float[]) (k: int) : Vector<float> =
        let ends = Vector.MaxNative(Vector.Abs(Simd.load next k), Vector.Abs(Simd.load state k))
        Vector.MaxNative(ends, Simd.splat peakShare * Simd.load peaks k)

    /// Multiplying by 0 carries an infinity or a NaN of the solution into its weight.
    let storeWeight (next: float[]) (k: int) (weight: Vector<float>) : unit =
        Simd.store weights k (Simd.fma (Simd.load next k) Vector<float>.Zero weight)

    /// A state that has only just left zero is measured against a small share of the largest.
    let weighStates (next: float[]) (from: int) (stride: int) (largest: Vector<float>) : unit =
        let least = Simd.fma largest (Simd.splat zeroShare) (Simd.splat tiny)
        let mutable k = from
        while k < layout.Head do
            storeWeight next k (Simd.splat (1.0 / tolerance) / (sizeAt next k + least))
            k <- k + stride

    let weighValues (next: float[]) : unit =
        let mutable largest = 0.0
        for i in 0 .. layout.Count - 1 do
            largest <- Double.MaxNative(largest, Double.MaxNative(peaks[i], abs next[i]))
        weighStates next 0 Vector<float>.Count (Simd.splat largest)

    let weighLanes (next: float[]) : unit =
        for lane in 0 .. Evaluation.Lanes / Vector<float>.Count - 1 do
            let from = lane * Vector<float>.Count
            let mutable largest = Vector<float>.Zero
            for i in 0 .. layout.Count - 1 do
                let k = from + i * Evaluation.Lanes
                largest <- Vector.MaxNative(largest, Vector.MaxNative(Simd.load peaks k, Vector.Abs(Simd.load next k)))
            weighStates next from Evaluation.Lanes largest

    /// A parameter's derivatives, each relative to its state, are measured against the largest of them.
    let weighSlopes (next: float[]) (isLenient: bool) : unit =
        let mutable column = 0
        while column < layout.Width do
            let mutable largest = if isLenient then Simd.load faint column else Vector<float>.Zero
            for i in 0 .. layout.Count - 1 do
                let relative =
                    sizeAt next (layout.Head + i * layout.Width + column) * Simd.splat (weights[i] * tolerance)
                largest <- Vector.MaxNative(largest, relative)
            let inverse = Simd.splat slopeRatio / (largest + Simd.splat tiny)
            for i in 0 .. layout.Count - 1 do
                storeWeight next (layout.Head + i * layout.Width + column) (inverse * Simd.splat weights[i])
            column <- column + Vector<float>.Count

    member _.Layout: OdeLayout = layout
    member _.State: float[] = state
    member _.Peaks: float[] = peaks

    /// One over the error that each entry may have, as `Weigh` left it.
    member _.Weights: float[] = weights

    member _.Tolerance: float = tolerance
    member val Time: float = 0.0 with get, set

    /// The end of the stretch over which the rates are smooth. No step passes it.
    member val Until: float = 0.0 with get, set

    member val LongestStep: float = infinity with get, set

    /// The steps that may still be tried before the next row.
    member val StepsLeft: int = 0 with get, set

    /// Begins a trajectory, from what `State` holds.
    member this.Begin(first: float, last: float, accuracy: float, parameters: float[]) : unit =
        if accuracy <> tolerance || zeroShare = 0.0 then
            tolerance <- accuracy
            // Derivatives need two thirds of the figures that the values do.
            slopeRatio <- Math.Cbrt accuracy
            zeroShare <- if accuracy >= Accuracy.Loose then 1e-6 else 1e-9
        start <- first
        span <- abs (last - first)
        this.Time <- first
        for k in 0 .. peaks.Length - 1 do
            peaks[k] <- abs state[k]
        for k in 0 .. min faint.Length parameters.Length - 1 do
            faint[k] <- if parameters[k] = 0.0 then 0.0 else faintEffect / abs parameters[k]

    /// A few roundings of a time: the doubt about which side of a switch it is on.
    member _.Blur(time: float) : float = 2e-15 * Double.MaxNative(abs start, abs time) + 1e-300

    /// Begins a smooth stretch.
    member this.HeadFor(until: float) : unit =
        let low = Double.MinNative(this.Time, until)
        let high = Double.MaxNative(this.Time, until)
        this.Until <- until
        earliest <- low + this.Blur low
        latest <- high - this.Blur high

    /// A time moved off the ends of the stretch, so that a switch there is seen from this side.
    member _.Inside(time: float) : float = Double.MinNative(Double.MaxNative(time, earliest), latest)

    /// The shortest step that time can resolve here.
    member this.ShortestStep: float =
        let elapsed = Double.MaxNative(1e-12 * abs (this.Time - start), 1e-15 * abs this.Time)
        Double.MaxNative(elapsed, 1e-25 * span)

    /// Whether a step of this length should go to the end of the stretch.
    member this.Reaches(length: float) : bool = stretchFactor * length >= abs (this.Until - this.Time)

    member _.IsShort(step: float) : bool = abs step < shortShare * span

    /// Sets the weights for a step from `State` to `next`.
    member _.Weigh(next: float[], isLenient: bool) : unit =
        if layout.Carried = Carried.Lanes then weighLanes next else weighValues next
        weighSlopes next isLenient

    /// The largest of the first `length` errors, each over what it may be. Infinite where any is undefined.
    member _.Norm(errors: float[], length: int) : float =
        let mutable largest = Vector<float>.Zero
        let mutable total = Vector<float>.Zero
        let mutable k = 0
        while k < length do
            let ratio = Vector.Abs(Simd.load errors k * Simd.load weights k)
            largest <- Vector.MaxNative(largest, ratio)
            total <- total + ratio
            k <- k + Vector<float>.Count
        let mutable worst = 0.0
        for lane in 0 .. Vector<float>.Count - 1 do
            worst <- Double.MaxNative(worst, largest[lane])
        if Double.IsFinite(Vector.Sum total) then worst else infinity

    /// Ends a step.
    member this.MoveTo(time: float, next: float[]) : unit =
        this.Time <- time
        Simd.across layout.Size (fun k ->
            let value = Simd.load next k
            Simd.store state k value
            Simd.store peaks k (Vector.MaxNative(Simd.load peaks k, Vector.Abs value)))

    /// ratio^(-1 / order) within 6%, from a float's bits: the factor by which a step would just meet the tolerance.
    static member Gain(ratio: float, order: int) : float =
        let one = BitConverter.DoubleToInt64Bits 1.0
        BitConverter.Int64BitsToDouble(one - (BitConverter.DoubleToInt64Bits ratio - one) / int64 order)
