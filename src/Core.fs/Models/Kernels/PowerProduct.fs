namespace Calib.Core

open System
open System.Numerics

/// The logarithms of the distances between two sets of points along their first inputs, kept for a sampler that meets
/// the same points at every step. That of left point i and right point j along input k is Logs[k][Offsets[i] + j].
[<NoEquality; NoComparison>]
type internal LogGaps = { Logs: float[][]; Offsets: int[] }

[<RequireQualifiedAccess; CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module internal LogGaps =
    /// Stands for a distance of 0, which has no logarithm.
    [<Literal>]
    let Least = 1e-300

    let none: LogGaps = { Logs = [||]; Offsets = [||] }

    let private create (firstOf: int -> int) (left: float[][]) (right: float[][]) : LogGaps =
        let rows = left[0].Length
        let count = right[0].Length
        let starts = Array.init rows (fun i -> Product.padded count - firstOf i) |> Array.scan (+) 0
        let offsets = Array.init rows (fun i -> starts[i] - firstOf i)
        let along (own: float[]) (others: float[]) =
            let logs = Array.zeroCreate starts[rows]
            for i in 0 .. rows - 1 do
                for j in firstOf i .. count - 1 do
                    logs[offsets[i] + j] <- log (max Least (abs (own[i] - others[j])))
            logs
        { Logs = Array.map2 along left right; Offsets = offsets }

    let between (left: float[][]) (right: float[][]) : LogGaps =
        if left.Length = 0 then none else create (fun _ -> 0) left right

    /// Of a set with itself. A row holds the upper triangle, from the multiple of 8 before its diagonal.
    let among (points: float[][]) : LogGaps =
        if points.Length = 0 then none else create (fun i -> i &&& ~~~7) points points

/// The rows of `Correlator` for the kernel exp(-sum of (|d_k| / l_k)^p_k), a vector at a time.
[<Sealed>]
type internal PowerProduct(lengths: float[], powers: float[], points: float[][], known: LogGaps) =
    /// Exponents are held within this of 0, since products of tiny values are slow.
    [<Literal>]
    let Reach = 200.0

    let count = points[0].Length
    let logLengths = Array.map log lengths

    /// An input on which the points all agree, as on a calibration's parameters, has one term for a whole row.
    let isFlat =
        points
        |> Array.mapi (fun k values -> k >= known.Logs.Length && count > 0 && Statistics.span values = 0.0)

    let active = Indices.indicesWhere lengths.Length (fun k -> lengths[k] < infinity)
    let flat = active |> Array.filter (fun k -> isFlat[k])
    let varied = active |> Array.filter (fun k -> not isFlat[k])

    let logs =
        points
        |> Array.mapi (fun k _ ->
            if k < known.Logs.Length then known.Logs[k]
            elif isFlat[k] then [||]
            else Array.zeroCreate (Product.padded count))

    let offsets: int[] = Array.zeroCreate points.Length

    /// Finds or computes the logarithms of one left point's distances.
    let move (left: float[][]) (index: int) (first: int) (last: int) =
        for k in varied do
            if k < known.Logs.Length then
                offsets[k] <- known.Offsets[index]
            else
                let row = logs[k]
                for j in first .. last - 1 do
                    row[j] <- Double.MaxNative(abs (points[k][j] - left[k][index]), LogGaps.Least)
                let stretch = Span(row, first, last - first)
                Tensors.TensorPrimitives.Log<float>(Span.op_Implicit stretch, stretch)

    let flatExponent (left: float[][]) (index: int) (k: int) =
        max -Reach (powers[k] * (log (max LogGaps.Least (abs (points[k][0] - left[k][index]))) - logLengths[k]))

    /// The logarithm of one input's term.
    member inline private _.Exponent(k: int, j: int) : Vector<float> =
        let exponent = (Simd.load logs[k] (offsets[k] + j) - Simd.splat logLengths[k]) * Simd.splat powers[k]
        Vector.MinNative(Vector.MaxNative(exponent, Simd.splat -Reach), Simd.splat Reach)

    member this.Row(left: float[][], index: int, first: int, last: int, target: float[], offset: int) : unit =
        move left index first last
        let mutable sum = 0.0
        for k in flat do
            sum <- sum + exp (flatExponent left index k)
        let shared = Simd.splat sum
        Simd.fill target offset first last (fun _ -> shared)
        for k in varied do
            Simd.fill target offset first last (fun j -> Simd.load target (offset + j) + Simd.exp (this.Exponent(k, j)))
        Simd.fill target offset first last (fun j ->
            let decay = Simd.load target (offset + j)
            let kept = Vector.AsVectorDouble(Vector.LessThan(decay, Simd.splat Reach))
            Simd.exp (-Vector.MinNative(decay, Simd.splat Reach)) &&& kept)

    member this.AddSlopes
        (left: float[][], index: int, first: int, last: int, weights: float[], byLength: float[], byPower: float[])
        : unit =
        move left index first last
        let total =
            if flat.Length = 0 then
                0.0
            else
                Tensors.TensorPrimitives.Sum<float>(ReadOnlySpan(weights, first, last - first))
        for k in flat do
            let exponent = flatExponent left index k
            let weighted = total * exp exponent
            byLength[k] <- byLength[k] + powers[k] * weighted
            byPower[k] <- byPower[k] - exponent * weighted
        for k in varied do
            let mutable terms = Vector<float>.Zero
            let mutable moments = Vector<float>.Zero
            let mutable j = first
            while j < last do
                let exponent = this.Exponent(k, j)
                let weighted = Simd.load weights j * Simd.exp exponent
                terms <- terms + weighted
                moments <- Simd.fma weighted exponent moments
                j <- j + Vector<float>.Count
            byLength[k] <- byLength[k] + powers[k] * Vector.Sum terms
            byPower[k] <- byPower[k] - Vector.Sum moments
