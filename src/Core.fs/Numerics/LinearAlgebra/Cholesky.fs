namespace Calib.Core

open System

/// Factors A = U' U in place, with U upper triangular, and solves with U. Every routine halves its rows until four
/// are left, so that nearly all the arithmetic is in `Product.update`.
[<RequireQualifiedAccess>]
module internal Cholesky =
    let inline private half (first: int) (last: int) : int =
        let count = last - first
        first + (if count <= 8 then 4 else (count / 2 + 7) &&& ~~~7)

    let rec private factorRows (a: Matrix) (first: int) (last: int) : bool =
        let data = a.Data
        let stride = a.Stride
        let width = Product.padded a.Columns
        if last - first <= 4 then
            let left = first &&& ~~~7
            let mutable i = first
            let mutable positive = true
            while positive && i < last do
                for k in first .. i - 1 do
                    Simd.addScaled
                        -data[k * stride + i]
                        data
                        (k * stride + left)
                        data
                        (i * stride + left)
                        (width - left)
                let pivot = data[i * stride + i]
                positive <- pivot > 0.0 && pivot < infinity
                Simd.scale (1.0 / sqrt pivot) data (i * stride + left) (width - left)
                Span(data, i * stride, i).Clear()
                i <- i + 1
            positive
        else
            let middle = half first last
            let left = middle &&& ~~~7
            factorRows a first middle
            && (Product.update
                    { Product.transposedJob -1.0 a a a with
                        FromC = middle * stride + left
                        FromA = first * stride + middle
                        FromB = first * stride + left
                        Rows = last - middle
                        Columns = width - left
                        Depth = middle - first
                        UpperOnly = (left = middle) }
                factorRows a middle last)

    /// Factors the first `size` rows, reading the upper triangle. Columns past `size` become U^-T times themselves.
    /// False when the matrix is not positive definite.
    let factorLeading (a: Matrix) (size: int) : bool = factorRows a 0 size

    let factor (a: Matrix) : bool = factorRows a 0 a.Rows

    /// The factor of a copy, with the least multiple of the diagonal added (from `least`, by tens) that allows one.
    let regularised (workspace: Workspace) (least: float) (a: Matrix) : Matrix option =
        let rec tryWith (jitter: float) =
            let copy = workspace.Copy a
            for i in 0 .. a.Rows - 1 do
                copy[i, i] <- a[i, i] * (1.0 + jitter) + 1e-300
            if factor copy then Some copy
            elif jitter >= 1e-3 then None
            else tryWith (max 1e-14 (10.0 * jitter))
        tryWith least

    /// log det(U' U) over the first `size` rows.
    let logDeterminant (u: Matrix) (size: int) : float =
        let mutable sum = 0.0
        for i in 0 .. size - 1 do
            sum <- sum + log u[i, i]
        2.0 * sum

    let rec private forward (u: Matrix) (b: Matrix) (top: int) (first: int) (last: int) : unit =
        let stride = b.Stride
        let width = Product.padded b.Columns
        if last - first <= 4 then
            for i in first .. last - 1 do
                for k in first .. i - 1 do
                    Simd.addScaled -u[k, i] b.Data ((top + k) * stride) b.Data ((top + i) * stride) width
                Simd.scale (1.0 / u[i, i]) b.Data ((top + i) * stride) width
        else
            let middle = half first last
            forward u b top first middle
            Product.update
                { Product.transposedJob -1.0 u b b with
                    FromC = (top + middle) * stride
                    FromA = first * u.Stride + middle
                    FromB = (top + first) * stride
                    Rows = last - middle
                    Depth = middle - first }
            forward u b top middle last

    let rec private backward (u: Matrix) (b: Matrix) (top: int) (first: int) (last: int) : unit =
        let stride = b.Stride
        let width = Product.padded b.Columns
        if last - first <= 4 then
            for i in last - 1 .. -1 .. first do
                for k in i + 1 .. last - 1 do
                    Simd.addScaled -u[i, k] b.Data ((top + k) * stride) b.Data ((top + i) * stride) width
                Simd.scale (1.0 / u[i, i]) b.Data ((top + i) * stride) width
        else
            let middle = half first last
            backward u b top middle last
            Product.update
                { Product.transposedJob -1.0 u b b with
                    FromC = (top + first) * stride
                    FromA = first * u.Stride + middle
                    AcrossA = u.Stride
                    DownA = 1
                    FromB = (top + middle) * stride
                    Rows = middle - first
                    Depth = last - middle }
            backward u b top first middle

    /// `size` rows of B, from row `top`, become U^-T times themselves.
    let solveLower (u: Matrix) (size: int) (b: Matrix) (top: int) : unit = forward u b top 0 size

    /// `size` rows of B, from row `top`, become U^-1 times themselves.
    let solveUpper (u: Matrix) (size: int) (b: Matrix) (top: int) : unit = backward u b top 0 size

    /// U^-T v, with as much of U as v is long.
    let lowerOf (u: Matrix) (vector: float[]) : float[] =
        let x = Array.copy vector
        for i in 0 .. x.Length - 1 do
            let value = x[i] / u[i, i]
            x[i] <- value
            for k in i + 1 .. x.Length - 1 do
                x[k] <- x[k] - u[i, k] * value
        x

    /// U^-1 v, with as much of U as v is long.
    let upperOf (u: Matrix) (vector: float[]) : float[] =
        let x = Array.copy vector
        for i in x.Length - 1 .. -1 .. 0 do
            let mutable sum = x[i]
            for k in i + 1 .. x.Length - 1 do
                sum <- sum - u[i, k] * x[k]
            x[i] <- sum / u[i, i]
        x

    /// A^-1 v.
    let solve (u: Matrix) (vector: float[]) : float[] = upperOf u (lowerOf u vector)

    /// U' v, which gives standard normal numbers the covariance A.
    let colour (u: Matrix) (vector: float[]) : float[] =
        let x = Array.zeroCreate vector.Length
        for k in 0 .. x.Length - 1 do
            for i in k .. x.Length - 1 do
                x[i] <- x[i] + u[k, i] * vector[k]
        x

    /// A^-1, a panel of columns at a time. The part of a panel on and below the diagonal needs only the rows of U
    /// from there down, which saves two thirds of the work.
    let inverseOn (execution: Execution) (workspace: Workspace) (u: Matrix) : Matrix =
        let size = u.Rows
        let width = 96
        let result = workspace.Matrix(size, size)
        Execution.init execution ((size + width - 1) / width) (fun index ->
            use scratch = new Workspace(true)
            let first = index * width
            let panel = scratch.Matrix(size - first, min width (size - first))
            for j in 0 .. panel.Columns - 1 do
                panel[j, j] <- 1.0
            forward u panel -first first size
            backward u panel -first first size
            for i in 0 .. panel.Rows - 1 do
                Array.Copy(
                    panel.Data,
                    i * panel.Stride,
                    result.Data,
                    (first + i) * result.Stride + first,
                    panel.Columns
                ))
        |> ignore
        Matrix.transposeInPlace result
        Matrix.mirrorUpper result
        result

    /// A^-1.
    let inverse (workspace: Workspace) (u: Matrix) : Matrix = inverseOn (Execution.inner Execution.standard) workspace u

    /// U times a vector, over as many leading rows and columns as the vector has entries.
    let timesUpper (root: Matrix) (vector: float[]) : float[] =
        Array.init vector.Length (fun i ->
            let mutable sum = 0.0
            for j in i .. vector.Length - 1 do
                sum <- sum + root[i, j] * vector[j]
            sum)
