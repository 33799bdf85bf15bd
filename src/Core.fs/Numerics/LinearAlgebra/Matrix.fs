namespace Calib.Core

open System
open System.Runtime.CompilerServices
open System.Runtime.Intrinsics
open System.Runtime.Intrinsics.X86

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
        let isLent = pooled && length >= 64
        let buffer = if isLent then Buffers.Borrow length else Array.zeroCreate length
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
                Buffers.Return buffer
            lent <- []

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

    /// Four rows of four entries.
    [<Struct; NoEquality; NoComparison>]
    type private Tile =
        { R0: Vector256<float>; R1: Vector256<float>; R2: Vector256<float>; R3: Vector256<float> }

    let inline private transposedTile (data: float[]) (corner: int) (stride: int) : Tile =
        let inline row (i: int) = Simd.loadFour data (corner + i * stride)
        let even01, odd01 = Avx.UnpackLow(row 0, row 1), Avx.UnpackHigh(row 0, row 1)
        let even23, odd23 = Avx.UnpackLow(row 2, row 3), Avx.UnpackHigh(row 2, row 3)
        { R0 = Avx.Permute2x128(even01, even23, 0x20uy)
          R1 = Avx.Permute2x128(odd01, odd23, 0x20uy)
          R2 = Avx.Permute2x128(even01, even23, 0x31uy)
          R3 = Avx.Permute2x128(odd01, odd23, 0x31uy) }

    let inline private storeTile (data: float[]) (corner: int) (stride: int) (tile: Tile) : unit =
        Simd.storeFour data corner tile.R0
        Simd.storeFour data (corner + stride) tile.R1
        Simd.storeFour data (corner + 2 * stride) tile.R2
        Simd.storeFour data (corner + 3 * stride) tile.R3

    /// Visits the places of every entry above the diagonal of a square matrix, and of its mirror image. Most come as
    /// the corners of tiles, where the processor can transpose those.
    let inline private mirrored
        (square: Matrix)
        ([<InlineIfLambda>] tiles: int -> int -> unit)
        ([<InlineIfLambda>] entries: int -> int -> unit)
        : unit =
        let stride = square.Stride
        let tiled = if Avx.IsSupported then square.Rows &&& ~~~3 else 0
        for band in 0 .. (tiled - 1) / 8 do
            for column in 2 * band + 1 .. tiled / 4 - 1 do
                for row in 2 * band .. min (2 * band + 1) (column - 1) do
                    tiles (4 * (row * stride + column)) (4 * (column * stride + row))
        for j in 1 .. square.Rows - 1 do
            for i in (if j < tiled then j &&& ~~~3 else 0) .. j - 1 do
                entries (i * stride + j) (j * stride + i)

    let transposeInPlace (square: Matrix) : unit =
        let data = square.Data
        let stride = square.Stride
        mirrored
            square
            (fun above below ->
                let held = transposedTile data above stride
                storeTile data above stride (transposedTile data below stride)
                storeTile data below stride held)
            (fun above below ->
                let held = data[above]
                data[above] <- data[below]
                data[below] <- held)

    /// Copies the upper triangle onto the lower.
    let mirrorUpper (square: Matrix) : unit =
        let data = square.Data
        let stride = square.Stride
        mirrored
            square
            (fun above below -> storeTile data below stride (transposedTile data above stride))
            (fun above below -> data[below] <- data[above])

    /// Copies the lower triangle onto the upper.
    let mirrorLower (square: Matrix) : unit =
        let data = square.Data
        let stride = square.Stride
        mirrored
            square
            (fun above below -> storeTile data above stride (transposedTile data below stride))
            (fun above below -> data[above] <- data[below])

    /// The sum of squares of each column, over `count` rows from `first`.
    let columnSquares (matrix: Matrix) (first: int) (count: int) : float[] =
        let sums = Array.zeroCreate matrix.Stride
        for i in first .. first + count - 1 do
            Simd.across matrix.Stride (fun k ->
                let value = Simd.load matrix.Data (i * matrix.Stride + k)
                Simd.store sums k (Simd.fma value value (Simd.load sums k)))
        sums
