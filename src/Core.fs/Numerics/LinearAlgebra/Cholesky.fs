namespace Calib.Core

open System

/// Factors A = U' U in place, with U upper triangular, and solves with U. Every routine splits its rows until four
/// are left, so that nearly all the arithmetic is in `Product.update`.
[<RequireQualifiedAccess>]
module internal Cholesky =
    /// More rows than this are halved. Fewer are taken 8 at a time, so that each is updated once, by all before it.
    [<Literal>]
    let private PeeledRows = 128

    /// The columns of an inverse that are found at once.
    [<Literal>]
    let private InversePanel = 96

    let inline private half (first: int) (last: int) : int = first + (((last - first) / 2 + 7) &&& ~~~7)

    /// Where to split rows that are worked from the first down.
    let inline private splitDown (first: int) (last: int) : int =
        let count = last - first
        if count <= 8 then first + 4
        elif count <= PeeledRows then first + ((count - 1) &&& ~~~7)
        else half first last

    /// The same, from the last up.
    let inline private splitUp (first: int) (last: int) : int =
        let count = last - first
        if count <= 8 then first + 4
        elif count <= PeeledRows then first + 8
        else half first last

    /// Solves `count` rows, at most four, in one pass. They start at `from` and lie `step` apart. Row i loses
    /// `factor k i` times each row k before it, and is divided by `factor i i`.
    let inline private substitute
        (count: int)
        ([<InlineIfLambda>] factor: int -> int -> float)
        (data: float[], from: int, step: int, width: int)
        : unit =
        let inline less (k: int) (i: int) = Simd.splat (if i < count then -factor k i else 0.0)
        let inline over (i: int) = Simd.splat (if i < count then 1.0 / factor i i else 0.0)
        let d0, d1, d2, d3 = over 0, over 1, over 2, over 3
        let f01, f02, f03, f12, f13, f23 = less 0 1, less 0 2, less 0 3, less 1 2, less 1 3, less 2 3
        Simd.across width (fun j ->
            let inline row (i: int) = Simd.load data (from + j + i * step)
            let x0 = d0 * row 0
            Simd.store data (from + j) x0
            if count > 1 then
                let x1 = d1 * Simd.fma f01 x0 (row 1)
                Simd.store data (from + j + step) x1
                if count > 2 then
                    let x2 = d2 * Simd.fma f12 x1 (Simd.fma f02 x0 (row 2))
                    Simd.store data (from + j + 2 * step) x2
                    if count > 3 then
                        let x3 = d3 * Simd.fma f23 x2 (Simd.fma f13 x1 (Simd.fma f03 x0 (row 3)))
                        Simd.store data (from + j + 3 * step) x3)

    /// Factors at most four rows, which those above have updated. The columns that hold the diagonal go first.
    let private factorFew (a: Matrix) (first: int) (last: int) : bool =
        let left = first &&& ~~~7
        let mutable i = first
        let mutable positive = true
        while positive && i < last do
            for k in first .. i - 1 do
                Simd.addScaled -a[k, i] a.Data (k * a.Stride + left) a.Data (i * a.Stride + left) 8
            let pivot = a[i, i]
            positive <- pivot > 0.0 && pivot < infinity
            Simd.scale (1.0 / sqrt pivot) a.Data (i * a.Stride + left) 8
            Span(a.Data, i * a.Stride, i).Clear()
            i <- i + 1
        let rest = Product.padded a.Columns - left - 8
        if positive && rest > 0 then
            substitute
                (last - first)
                (fun k i -> a[first + k, first + i])
                (a.Data, first * a.Stride + left + 8, a.Stride, rest)
        positive

    let rec private factorRows (execution: Execution) (a: Matrix) (first: int) (last: int) : bool =
        let stride = a.Stride
        let width = Product.padded a.Columns
        if last - first <= 4 then
            factorFew a first last
        else
            let middle = splitDown first last
            let left = middle &&& ~~~7
            factorRows execution a first middle
            && (Product.updateOn
                    execution
                    { Product.transposedJob -1.0 a a a with
                        FromC = middle * stride + left
                        FromA = first * stride + middle
                        FromB = first * stride + left
                        Rows = last - middle
                        Columns = width - left
                        Depth = middle - first
                        UpperOnly = (left = middle) }
                factorRows execution a middle last)

    /// Factors the first `size` rows, reading the upper triangle. Columns past `size` become U^-T times themselves.
    /// False when the matrix is not positive definite.
    let factorLeading (a: Matrix) (size: int) : bool = factorRows Execution.alone a 0 size

    let factorOn (execution: Execution) (a: Matrix) : bool = factorRows execution a 0 a.Rows

    let factor (a: Matrix) : bool = factorOn Execution.alone a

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
            if last > first then
                substitute
                    (last - first)
                    (fun k i -> u[first + k, first + i])
                    (b.Data, (top + first) * stride, stride, width)
        else
            let middle = splitDown first last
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
            let foot = last - 1
            if last > first then
                substitute
                    (last - first)
                    (fun k i -> u[foot - i, foot - k])
                    (b.Data, (top + foot) * stride, -stride, width)
        else
            let middle = splitUp first last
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

    /// Visits U^-T a panel of columns at a time, from the panel's first column and the same row. Above that it is 0.
    let private lowerPanels (execution: Execution) (u: Matrix) (visit: int -> Matrix -> 'T) : 'T[] =
        Execution.init execution ((u.Rows + InversePanel - 1) / InversePanel) (fun index ->
            use scratch = new Workspace(true)
            let first = index * InversePanel
            let panel = scratch.Matrix(u.Rows - first, min InversePanel (u.Rows - first))
            for j in 0 .. panel.Columns - 1 do
                panel[j, j] <- 1.0
            forward u panel -first first u.Rows
            visit first panel)

    /// The same of A^-1. The part of a panel on and below the diagonal needs only the rows of U from there down, which
    /// saves two thirds of the work. A panel is lent for the visit, and may be overwritten.
    let inversePanels (execution: Execution) (u: Matrix) (visit: int -> Matrix -> 'T) : 'T[] =
        lowerPanels execution u (fun first panel ->
            backward u panel -first first u.Rows
            visit first panel)

    /// The diagonal of A^-1, at half the cost of the whole.
    let inverseDiagonal (execution: Execution) (u: Matrix) : float[] =
        lowerPanels execution u (fun _ panel -> Array.take panel.Columns (Matrix.columnSquares panel 0 panel.Rows))
        |> Array.concat

    /// A^-1.
    let inverseOn (execution: Execution) (workspace: Workspace) (u: Matrix) : Matrix =
        let result = workspace.Matrix(u.Rows, u.Rows)
        inversePanels execution u (fun first panel ->
            for i in 0 .. panel.Rows - 1 do
                panel.Row(i).CopyTo(result.Row(first + i).Slice first))
        |> ignore
        Matrix.mirrorLower result
        result

    /// A^-1.
    let inverse (workspace: Workspace) (u: Matrix) : Matrix = inverseOn Execution.alone workspace u

    /// U times a vector, over as many leading rows and columns as the vector has entries.
    let timesUpper (root: Matrix) (vector: float[]) : float[] =
        Array.init vector.Length (fun i ->
            let mutable sum = 0.0
            for j in i .. vector.Length - 1 do
                sum <- sum + root[i, j] * vector[j]
            sum)
