namespace Calib.Core

open System
open System.Buffers
open System.Numerics
open System.Runtime.CompilerServices
open System.Runtime.InteropServices

/// A row-major matrix. Rows are padded with zeros to whole vectors, so the kernels need no scalar tails.
[<Sealed>]
type internal Matrix(rows: int, columns: int, data: float[]) =
    let stride = Matrix.StrideOf columns

    new(rows: int, columns: int) = Matrix(rows, columns, Array.zeroCreate (rows * Matrix.StrideOf columns))

    /// A stride that is a multiple of 64 would map a column onto a few cache sets.
    static member StrideOf(columns: int) : int =
        let padded = (columns + 7) &&& ~~~7
        if padded > 0 && padded % 64 = 0 then padded + 8 else padded

    member _.Rows: int = rows
    member _.Columns: int = columns
    member _.Stride: int = stride
    member _.Data: float[] = data

    member _.Item
        with [<MethodImpl(MethodImplOptions.AggressiveInlining)>] get (row: int, column: int): float =
            data[row * stride + column]
        and [<MethodImpl(MethodImplOptions.AggressiveInlining)>] set (row: int, column: int) (value: float) =
            data[row * stride + column] <- value

    member _.Row(row: int) : Span<float> = Span(data, row * stride, columns)

/// Lends zeroed buffers until it is disposed, so that repeated evaluations allocate nothing large.
[<Sealed>]
type internal Workspace(pooled: bool) =
    let mutable lent: float[] list = []

    /// Its buffers are ordinary arrays that outlive it.
    static member val Lasting: Workspace = new Workspace(false)

    /// At least this many numbers: those of `source`, or zeros where that is empty.
    member private _.Filled(length: int, source: float[]) : float[] =
        let isLent = pooled && length >= 256
        let buffer = if isLent then ArrayPool<float>.Shared.Rent length else Array.zeroCreate length
        if isLent then
            lent <- buffer :: lent
        if source.Length > 0 then
            Array.Copy(source, buffer, length)
        elif isLent then
            Array.Clear(buffer, 0, length)
        buffer

    /// At least this many zeros.
    member this.Buffer(length: int) : float[] = this.Filled(length, [||])

    member this.Matrix(rows: int, columns: int) : Matrix =
        Matrix(rows, columns, this.Buffer(rows * Matrix.StrideOf columns))

    member this.Copy(source: Matrix) : Matrix =
        Matrix(source.Rows, source.Columns, this.Filled(source.Rows * source.Stride, source.Data))

    interface IDisposable with
        member _.Dispose() =
            for buffer in lent do
                ArrayPool<float>.Shared.Return buffer
            lent <- []

/// Loops over stretches of arrays. `load` and `store` check no bounds: callers stay inside their rows.
[<RequireQualifiedAccess>]
module internal Simd =
    let inline load (data: float[]) (index: int) : Vector<float> =
        Vector.LoadUnsafe(&MemoryMarshal.GetArrayDataReference data, unativeint index)

    let inline store (data: float[]) (index: int) (value: Vector<float>) : unit =
        Vector.StoreUnsafe(value, &MemoryMarshal.GetArrayDataReference data, unativeint index)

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

[<RequireQualifiedAccess; CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module internal Matrix =
    let inline init (rows: int) (columns: int) ([<InlineIfLambda>] entry: int -> int -> float) : Matrix =
        let matrix = Matrix(rows, columns)
        for i in 0 .. rows - 1 do
            for j in 0 .. columns - 1 do
                matrix[i, j] <- entry i j
        matrix

    let identity (size: int) : Matrix = init size size (fun i j -> if i = j then 1.0 else 0.0)

    let column (matrix: Matrix) (index: int) : float[] = Array.init matrix.Rows (fun i -> matrix[i, index])

    let diagonal (matrix: Matrix) : float[] = Array.init matrix.Rows (fun i -> matrix[i, i])

    let times (matrix: Matrix) (vector: float[]) : float[] =
        Array.init matrix.Rows (fun i ->
            let mutable sum = 0.0
            for j in 0 .. matrix.Columns - 1 do
                sum <- sum + matrix[i, j] * vector[j]
            sum)

    /// Visits every pair i < j of a square matrix, in tiles that fit the cache.
    let inline private abovePairs (size: int) ([<InlineIfLambda>] visit: int -> int -> unit) : unit =
        let mutable top = 0
        while top < size do
            for j in top + 1 .. size - 1 do
                for i in top .. min (top + 8) j - 1 do
                    visit i j
            top <- top + 8

    let transposeInPlace (square: Matrix) : unit =
        let data = square.Data
        let stride = square.Stride
        abovePairs square.Rows (fun i j ->
            let held = data[i * stride + j]
            data[i * stride + j] <- data[j * stride + i]
            data[j * stride + i] <- held)

    /// Copies the upper triangle onto the lower.
    let mirrorUpper (square: Matrix) : unit =
        let data = square.Data
        let stride = square.Stride
        abovePairs square.Rows (fun i j -> data[j * stride + i] <- data[i * stride + j])

    /// Copies the lower triangle onto the upper.
    let mirrorLower (square: Matrix) : unit =
        let data = square.Data
        let stride = square.Stride
        abovePairs square.Rows (fun i j -> data[i * stride + j] <- data[j * stride + i])

    /// B becomes B + B'.
    let addTranspose (square: Matrix) : unit =
        let data = square.Data
        let stride = square.Stride
        abovePairs square.Rows (fun i j ->
            let sum = data[i * stride + j] + data[j * stride + i]
            data[i * stride + j] <- sum
            data[j * stride + i] <- sum)
        for i in 0 .. square.Rows - 1 do
            square[i, i] <- 2.0 * square[i, i]

    /// The sum of squares of each column, over `count` rows from `first`.
    let columnSquares (matrix: Matrix) (first: int) (count: int) : float[] =
        let sums = Array.zeroCreate matrix.Stride
        for i in first .. first + count - 1 do
            Simd.across matrix.Stride (fun k ->
                let value = Simd.load matrix.Data (i * matrix.Stride + k)
                Simd.store sums k (Simd.fma value value (Simd.load sums k)))
        sums
