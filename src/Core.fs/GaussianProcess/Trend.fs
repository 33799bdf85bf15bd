namespace Calib.Core

/// The polynomial around which a field varies. Its coefficients have a flat prior.
[<RequireQualifiedAccess>]
type Trend =
    /// One level.
    | Constant
    /// A slope in each input.
    | Linear
    /// Slopes, and the product of each pair of inputs.
    | Bilinear
    /// Slopes, products and squares.
    | Quadratic

/// A trend's terms. Each is a product of inputs, scaled so that the data span -1 to 1. The first is the constant.
[<NoEquality; NoComparison>]
type internal TrendBasis = { Centres: float[]; HalfSpans: float[]; Terms: int[][] }

[<RequireQualifiedAccess; CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module internal TrendBasis =
    [<Literal>]
    let private MostTerms = 1000

    let name (trend: Trend) : string =
        match trend with
        | Trend.Constant -> "constant"
        | Trend.Linear -> "linear"
        | Trend.Bilinear -> "bilinear"
        | Trend.Quadratic -> "quadratic"

    /// Each term of a trend: its name, and the size of its unit in the inputs' own.
    let terms (names: string[]) (basis: TrendBasis) : (string * float)[] =
        basis.Terms
        |> Array.map (fun inputs ->
            "trend." + (if inputs.Length = 0 then "level" else String.concat "*" (Indices.pick inputs names)),
            Array.fold (*) 1.0 (Indices.pick inputs basis.HalfSpans))

    /// A row for each point and a column for each term.
    let matrix (basis: TrendBasis) (points: float[][]) : Matrix =
        Matrix.init points[0].Length basis.Terms.Length (fun i term ->
            let mutable value = 1.0
            for k in basis.Terms[term] do
                value <- value * (points[k][i] - basis.Centres[k]) / basis.HalfSpans[k]
            value)

    /// The derivative by each input, at one point, of the trend with these coefficients.
    let slopes (basis: TrendBasis) (coefficients: float[]) (point: float[]) : float[] =
        let result = Array.zeroCreate point.Length
        for coefficient, inputs in Array.zip coefficients basis.Terms do
            for place, k in Array.indexed inputs do
                let others =
                    Array.removeAt place inputs
                    |> Array.fold (fun product j -> product * (point[j] - basis.Centres[j]) / basis.HalfSpans[j]) 1.0
                result[k] <- result[k] + coefficient * others / basis.HalfSpans[k]
        result

    /// Without the terms that earlier ones explain at these points, such as the square of an input with two values.
    let independent (points: float[][]) (basis: TrendBasis) : TrendBasis =
        let size = basis.Terms.Length
        let gram = Matrix(size, size)
        Product.addGram 1.0 (matrix basis points) gram
        let kept = ResizeArray<int * float[]>()
        for term in 0 .. size - 1 do
            let row = Array.zeroCreate (kept.Count + 1)
            for k in 0 .. kept.Count - 1 do
                let other, earlier = kept[k]
                row[k] <- (gram[other, term] - Vector.dot earlier row) / earlier[k]
            let left = gram[term, term] - Vector.squares row
            if left > 1e-9 * gram[term, term] then
                row[kept.Count] <- sqrt left
                kept.Add(term, row)
        { basis with Terms = [| for term, _ in kept -> basis.Terms[term] |] }

    let create (trend: Trend) (points: float[][]) : TrendBasis =
        let halves = points |> Array.map (fun column -> 0.5 * Statistics.span column)
        let varied = Indices.indicesWhere points.Length (fun k -> halves[k] > 0.0)
        let second = trend.IsBilinear || trend.IsQuadratic
        if second && varied.Length * (varied.Length + 3) / 2 > MostTerms then
            refuse (
                "A "
                + name trend
                + " trend in "
                + string varied.Length
                + " inputs has over "
                + string MostTerms
                + " terms. Use [[trend linear]], or fewer inputs."
            )
        let terms =
            [| yield [||]
               if not trend.IsConstant then
                   for k in varied -> [| k |]
               if second then
                   for a in varied do
                       for b in varied do
                           if a < b || (a = b && trend.IsQuadratic) then
                               yield [| a; b |] |]
        independent
            points
            { Centres = Array.map2 (fun column half -> Array.min column + half) points halves
              HalfSpans = halves
              Terms = terms }

/// Least squares on whitened rows, which is generalised least squares on the rows themselves.
[<NoEquality; NoComparison>]
type internal Gls =
    {
        /// The whitened terms, W = U^-T H.
        Terms: Matrix
        /// The factor of W' W = H' C^-1 H.
        Root: Matrix
        /// A column for each response.
        Coefficients: Matrix
        Residuals: Matrix
    }

[<RequireQualifiedAccess; CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module internal Gls =
    /// The responses become the residuals. A second pass recovers the digits that the normal equations lose.
    let fit (terms: Matrix) (responses: Matrix) : Gls option =
        let size = terms.Columns
        let gram = Matrix(size, size)
        Product.addGram 1.0 terms gram
        Cholesky.regularised Workspace.Lasting 0.0 gram
        |> Option.map (fun root ->
            let coefficients = Matrix(size, responses.Columns)
            for _ in 1..2 do
                let step = Matrix(size, responses.Columns)
                Product.addTransposed 1.0 terms responses step
                Cholesky.solveLower root size step 0
                Cholesky.solveUpper root size step 0
                Product.add -1.0 terms step responses
                Simd.addScaled 1.0 step.Data 0 coefficients.Data 0 (size * step.Stride)
            { Terms = terms; Root = root; Coefficients = coefficients; Residuals = responses })

    /// Root^-T W' B: the part of whitened columns B that the trend can take up.
    let absorbed (gls: Gls) (whitened: Matrix) : Matrix =
        let result = Matrix(gls.Root.Rows, whitened.Columns)
        Product.addTransposed 1.0 gls.Terms whitened result
        Cholesky.solveLower gls.Root gls.Root.Rows result 0
        result

    /// Root^-T (H' - W' E), the root of the variance that the trend adds, for terms H at some points and their
    /// whitened correlations E with the data.
    let added (gls: Gls) (terms: Matrix) (explained: Matrix) : Matrix =
        let result = Matrix.init terms.Columns terms.Rows (fun term j -> terms[j, term])
        Product.addTransposed -1.0 gls.Terms explained result
        Cholesky.solveLower gls.Root gls.Root.Rows result 0
        result

    /// T Root^-1, for a row of terms T at each point.
    let normalised (gls: Gls) (terms: Matrix) : Matrix =
        let turned = Matrix.init terms.Columns terms.Rows (fun term j -> terms[j, term])
        Cholesky.solveLower gls.Root gls.Root.Rows turned 0
        Matrix.init terms.Rows terms.Columns (fun j term -> turned[term, j])
