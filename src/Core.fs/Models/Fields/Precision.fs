namespace Calib.Core

open System

/// The precision of a Gaussian vector: a banded, symmetric, positive definite matrix Q, held as its factor Q = U' U.
[<NoEquality; NoComparison>]
type Precision =
    internal
        {
            /// Row i holds U[i, i], U[i, i + 1] and so on to the band's edge, with zeros past the last column.
            FactorRows: float[][]
        }

    /// The number of rows and of columns.
    member this.Size: int = this.FactorRows.Length

    /// How far from the diagonal an entry can be other than zero.
    member this.Bandwidth: int = this.FactorRows[0].Length - 1

    /// The entry Q[row, column].
    member this.Item
        with get (row: int, column: int): float =
            let first = min row column
            let last = max row column
            if first < 0 || last >= this.Size then
                invalidArg (nameof row) $"Rows and columns count from 0 to {this.Size - 1}."
            let mutable sum = 0.0
            for k in max 0 (last - this.Bandwidth) .. first do
                sum <- sum + this.FactorRows[k][first - k] * this.FactorRows[k][last - k]
            sum

/// Makes precisions and computes with them. The cost is the size times the square of the bandwidth.
[<RequireQualifiedAccess; CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module Precision =
    /// The sum of r r' over sparse rows r, each as its first column and its entries from there. Rotations (Givens
    /// 1958) give the factor without forming the sum, whose condition is the square of the rows'.
    let internal ofRows (size: int) (rows: (int * float[])[]) : Precision =
        let width = rows |> Array.fold (fun most (_, entries) -> max most entries.Length) 1
        let factor = Array.init size (fun _ -> Array.zeroCreate<float> width)
        let left = Array.zeroCreate<float> width
        // In the order of their first columns, a row is used up within one band's width.
        for first, entries in Array.sortBy fst rows do
            Array.Clear left
            entries.CopyTo(left, 0)
            for i in first .. min size (first + width) - 1 do
                let target = factor[i]
                let length = sqrt (target[0] * target[0] + left[0] * left[0])
                let cosine = if length = 0.0 then 1.0 else target[0] / length
                let sine = if length = 0.0 then 0.0 else left[0] / length
                target[0] <- length
                for d in 1 .. width - 1 do
                    left[d - 1] <- cosine * left[d] - sine * target[d]
                    target[d] <- cosine * target[d] + sine * left[d]
                left[width - 1] <- 0.0
        { FactorRows = factor }

    let internal isDefinite (precision: Precision) : bool =
        precision.FactorRows |> Array.forall (fun row -> row[0] > 0.0 && Vector.allFinite row)

    /// Cholesky's factorisation of the matrix whose entry (i, i + d) is `entry i d`. None unless it is positive
    /// definite.
    let internal ofEntries (size: int) (bandwidth: int) (entry: int -> int -> float) : Precision option =
        let factor =
            Array.init size (fun i -> Array.init (bandwidth + 1) (fun d -> if i + d < size then entry i d else 0.0))
        for i in 0 .. size - 1 do
            let row = factor[i]
            let pivot = sqrt row[0]
            for d in 0..bandwidth do
                row[d] <- row[d] / pivot
            for d in 1 .. min bandwidth (size - 1 - i) do
                for e in d..bandwidth do
                    factor[i + d][e - d] <- factor[i + d][e - d] - row[d] * row[e]
        Some { FactorRows = factor } |> Option.filter isDefinite

    /// From the diagonal and the bands above it: band d holds Q[i, i + d], and so is d shorter than the diagonal.
    let ofBands (bands: float[] seq) : Result<Precision, string> =
        attempt (fun () ->
            let given = Array.ofSeq bands
            if given.Length = 0 || given[0].Length = 0 then
                refuse "A precision needs a diagonal with at least one entry."
            for d, band in Array.indexed given do
                if band.Length <> given[0].Length - d || not (Vector.allFinite band) then
                    refuse $"Band {d} of this precision needs {given[0].Length - d} finite entries."
            ofEntries given[0].Length (given.Length - 1) (fun i d -> given[d][i])
            |> Option.defaultWith (fun () -> refuse "The precision is not positive definite."))

    /// The precision of independent vectors laid end to end.
    let blocks (parts: Precision seq) : Precision =
        let given = Array.ofSeq parts
        if given.Length = 0 then
            invalidArg (nameof parts) "Give at least one precision."
        let bandwidth = given |> Array.map (fun part -> part.Bandwidth) |> Array.max
        let widened (part: Precision) =
            if part.Bandwidth = bandwidth then
                part.FactorRows
            else
                part.FactorRows
                |> Array.map (fun row -> Array.append row (Array.zeroCreate (bandwidth - part.Bandwidth)))
        { FactorRows = Array.collect widened given }

    /// The upper triangular U with Q = U' U, as bands: band d holds U[i, i + d].
    let factor (precision: Precision) : float[][] =
        Array.init (min precision.Size (precision.Bandwidth + 1)) (fun d ->
            Array.init (precision.Size - d) (fun i -> precision.FactorRows[i][d]))

    /// The logarithm of Q's determinant.
    let logDeterminant (precision: Precision) : float =
        2.0 * (precision.FactorRows |> Array.sumBy (fun row -> log row[0]))

    let private checkedCopy (precision: Precision) (vector: float[]) : float[] =
        if vector.Length <> precision.Size then
            invalidArg (nameof vector) $"The vector needs {precision.Size} entries, and has {vector.Length}."
        Array.copy vector

    /// The last band that row i reaches.
    let private reach (precision: Precision) (i: int) : int = min precision.Bandwidth (precision.Size - 1 - i)

    /// U x.
    let internal whiten (precision: Precision) (vector: float[]) : float[] =
        let x = checkedCopy precision vector
        for i in 0 .. x.Length - 1 do
            let mutable sum = 0.0
            for d in 0 .. reach precision i do
                sum <- sum + precision.FactorRows[i][d] * x[i + d]
            x[i] <- sum
        x

    /// U^-1 z, which gives standard normal numbers this precision.
    let private colour (precision: Precision) (normals: float[]) : float[] =
        let x = Array.copy normals
        for i in x.Length - 1 .. -1 .. 0 do
            for d in 1 .. reach precision i do
                x[i] <- x[i] - precision.FactorRows[i][d] * x[i + d]
            x[i] <- x[i] / precision.FactorRows[i][0]
        x

    /// Q times a vector.
    let times (precision: Precision) (vector: float[]) : float[] =
        let whitened = whiten precision vector
        let x = Array.zeroCreate vector.Length
        for i in 0 .. x.Length - 1 do
            for d in 0 .. reach precision i do
                x[i + d] <- x[i + d] + precision.FactorRows[i][d] * whitened[i]
        x

    /// The x for which Q x is this vector.
    let solve (precision: Precision) (vector: float[]) : float[] =
        let x = checkedCopy precision vector
        for i in 0 .. x.Length - 1 do
            x[i] <- x[i] / precision.FactorRows[i][0]
            for d in 1 .. reach precision i do
                x[i + d] <- x[i + d] - precision.FactorRows[i][d] * x[i]
        colour precision x

    /// The log density at a vector, of the Gaussian with mean zero and this precision.
    let logDensity (precision: Precision) (vector: float[]) : float =
        let squares = Vector.squares (whiten precision vector)
        0.5 * (logDeterminant precision - squares - float precision.Size * Gauss.LogTwoPi)

    /// The diagonal of Q's inverse, by Takahashi's recursion, which needs the inverse inside the band only.
    let marginalVariances (precision: Precision) : float[] =
        let inverse = precision.FactorRows |> Array.map (fun row -> Array.zeroCreate<float> row.Length)
        for i in precision.Size - 1 .. -1 .. 0 do
            let row = precision.FactorRows[i]
            for d in reach precision i .. -1 .. 0 do
                let mutable sum = if d = 0 then 1.0 / row[0] else 0.0
                for e in 1 .. reach precision i do
                    sum <- sum - row[e] * inverse[i + min d e][abs (d - e)]
                inverse[i][d] <- sum / row[0]
        Array.map Array.head inverse

    /// Independent draws of the Gaussian with mean zero and this precision.
    let draws (seed: int) (count: int) (precision: Precision) : float[][] =
        ArgumentOutOfRangeException.ThrowIfNegative count
        let generator = Generator(Seed.create seed)
        Array.init count (fun _ -> colour precision (generator.Normals precision.Size))
