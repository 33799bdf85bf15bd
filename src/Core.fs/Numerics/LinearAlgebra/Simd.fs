namespace Calib.Core

open System.Numerics
open System.Runtime.CompilerServices
open System.Runtime.InteropServices
open System.Runtime.Intrinsics

/// Loops over stretches of arrays. `load` and `store` check no bounds: callers stay inside their rows.
[<RequireQualifiedAccess>]
module internal Simd =
    let inline load (data: float[]) (index: int) : Vector<float> =
        Vector.LoadUnsafe(&MemoryMarshal.GetArrayDataReference data, unativeint index)

    let inline store (data: float[]) (index: int) (value: Vector<float>) : unit =
        Vector.StoreUnsafe(value, &MemoryMarshal.GetArrayDataReference data, unativeint index)

    /// One number, with no check of bounds.
    let inline get (data: float[]) (index: int) : float = Unsafe.Add(&MemoryMarshal.GetArrayDataReference data, index)

    let inline put (data: float[]) (index: int) (value: float) : unit =
        let place = &Unsafe.Add(&MemoryMarshal.GetArrayDataReference data, index)
        place <- value

    /// Four numbers, whatever the width of a vector.
    let inline loadFour (data: float[]) (index: int) : Vector256<float> =
        Vector256.LoadUnsafe(&MemoryMarshal.GetArrayDataReference data, unativeint index)

    let inline storeFour (data: float[]) (index: int) (value: Vector256<float>) : unit =
        Vector256.StoreUnsafe(value, &MemoryMarshal.GetArrayDataReference data, unativeint index)

    let inline splat (value: float) : Vector<float> = Vector<float> value

    let inline fma (a: Vector<float>) (b: Vector<float>) (c: Vector<float>) : Vector<float> =
        Vector.MultiplyAddEstimate(a, b, c)

    /// e^x for |x| < 700, as 2^n e^r with |r| < 0.35 (Cody and Waite 1980). The library's is not inlined, and stays
    /// unoptimised for all of a short run. Adding 1.5 * 2^52 rounds, and leaves n + 1023 in the low bits.
    let inline exp (x: Vector<float>) : Vector<float> =
        let shifted = fma x (splat 1.4426950408889634) (splat 6755399441056767.0)
        let n = shifted - splat 6755399441056767.0
        let r = fma n (splat -1.9082149292705877e-10) (fma n (splat -0.6931471803691238) x)
        // Taylor's terms go in pairs (Estrin's scheme), which halves the chain of products that wait on one another.
        let inline pair (factorial: float) (next: float) = fma (splat (1.0 / next)) r (splat (1.0 / factorial))
        let square = r * r
        let fourth = square * square
        let high = fma (pair 479001600.0 6227020800.0) square (pair 3628800.0 39916800.0)
        let middle = fma (pair 40320.0 362880.0) square (pair 720.0 5040.0)
        let low = fma (pair 24.0 120.0) square (pair 2.0 6.0)
        (fma (fma (fma high fourth middle) fourth low) square r + Vector<float>.One)
        * Vector.AsVectorDouble(Vector.ShiftLeft(Vector.AsVectorInt64 shifted, 52))

    /// Visits a stretch that is a whole number of vectors long, as every padded row is.
    let inline across (length: int) ([<InlineIfLambda>] step: int -> unit) : unit =
        let mutable offset = 0
        while offset < length do
            step offset
            offset <- offset + Vector<float>.Count

    /// Writes `value j` at `offset` + j, for each vector from `first` up to `last`.
    let inline fill
        (target: float[])
        (offset: int)
        (first: int)
        (last: int)
        ([<InlineIfLambda>] value: int -> Vector<float>)
        : unit =
        across (last - first) (fun k -> store target (offset + first + k) (value (first + k)))

    /// The sum of weights times `value j`, over each vector from `first` up to `last`.
    let inline weighted
        (weights: float[])
        (first: int)
        (last: int)
        ([<InlineIfLambda>] value: int -> Vector<float>)
        : float =
        let mutable sum = Vector<float>.Zero
        let mutable j = first
        while j < last do
            sum <- fma (load weights j) (value j) sum
            j <- j + Vector<float>.Count
        Vector.Sum sum

    /// target += factor * source, over a whole number of vectors.
    let inline addScaled
        (factor: float)
        (source: float[])
        (from: int)
        (target: float[])
        (into: int)
        (length: int)
        : unit =
        let scale = splat factor
        across length (fun k -> store target (into + k) (fma scale (load source (from + k)) (load target (into + k))))

    let inline scale (factor: float) (target: float[]) (from: int) (length: int) : unit =
        let scale = splat factor
        across length (fun k -> store target (from + k) (scale * load target (from + k)))
