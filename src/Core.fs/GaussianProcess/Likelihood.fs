namespace Calib.Core

/// Which likelihood.
[<Struct>]
type internal Criterion =
    {
        /// The trend's coefficients are integrated out (REML), and not maximised over.
        Restricted: bool
        /// The field's sd and the noise are multiplied by the best common factor, one for each response.
        Profiled: bool
    }

/// How much to compute beyond the value.
[<RequireQualifiedAccess>]
type internal Detail =
    | Value
    | Gradient
    | Information

/// A log likelihood, with its derivatives by the logarithms of `Field.slots` where they were asked for.
[<NoEquality; NoComparison>]
type internal Likelihood =
    {
        /// Minus infinity where it is undefined.
        Value: float
        /// For each response, the factor on the sd and the noise; 1 unless profiled.
        Scales: float[]
        Jitter: float
        /// A typical sd of a site given those before it, over the field's sd.
        Resolution: float
        Gradient: float[]
        /// A positive semidefinite estimate of minus the Hessian.
        Information: Matrix
    }

/// The exact likelihood of a field with a trend.
[<RequireQualifiedAccess; CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module internal Likelihood =
    let undefined: Likelihood =
        { Value = -infinity
          Scales = [||]
          Jitter = 0.0
          Resolution = 1.0
          Gradient = [||]
          Information = Matrix(0, 0) }

    /// The value from whitened rows with these pivots, and the parts of the gradient that need no matrix: that of a
    /// common factor on all sds in slot 0, and that of the replicates' scatter in slot 1.
    let ofWhitened (criterion: Criterion) (field: Field) (rows: Sites) (pivots: float[]) (gls: Gls) : Likelihood =
        let terms, repeats = gls.Root.Rows, Array.sum rows.Repeats
        let ratio = pown (field.Noise / field.Sd) 2
        let freedom = float (pivots.Length - (if criterion.Restricted then terms else 0)) + repeats
        let determinant =
            2.0 * Array.sumBy log pivots
            + (if criterion.Restricted then Cholesky.logDeterminant gls.Root terms else 0.0)
            + (if repeats > 0.0 then repeats * log ratio - Array.sumBy log rows.Shares else 0.0)
        let squares = Matrix.columnSquares gls.Residuals 0 pivots.Length
        let gradient, scales = Array.zeroCreate (field.Lengths.Length + 3), Array.zeroCreate rows.Responses.Length
        let mutable value = 0.0
        for c in 0 .. scales.Length - 1 do
            let within = if repeats > 0.0 then Array.sum rows.Scatter[c] / ratio else 0.0
            let variance = if criterion.Profiled then (squares[c] + within) / freedom else field.Sd * field.Sd
            value <-
                value
                - 0.5 * (freedom * (Gauss.LogTwoPi + log variance) + (squares[c] + within) / variance + determinant)
            scales[c] <- sqrt variance / field.Sd
            gradient[0] <- gradient[0] + (squares[c] + within) / variance - freedom
            gradient[1] <- gradient[1] + within / variance - repeats
        gradient[0] <- gradient[0] - gradient[1]
        { undefined with
            Value = if System.Double.IsFinite value then value else -infinity
            Scales = scales
            Resolution = exp (Array.averageBy log pivots[pivots.Length * 3 / 4 ..])
            Gradient = gradient }

    /// Adds the derivatives of sum W[i, j] C[i, j] / 2, for a symmetric W of which the lower triangle is read.
    /// `members` are the sites that C is of, and `points` their points.
    let addTrace
        (field: Field)
        (sites: Sites)
        (members: int[])
        (points: float[][])
        (w: Matrix)
        (gradient: float[])
        : unit =
        let rows, weights = Field.correlator field points, Array.zeroCreate w.Stride
        for i in 0 .. w.Rows - 1 do
            rows.Row(points, i, 0, i, weights, 0)
            Simd.across (Product.padded i) (fun j ->
                Simd.store weights j (Simd.load weights j * Simd.load w.Data (i * w.Stride + j)))
            rows.AddSlopes(points, i, i, weights, gradient, 2)
            gradient[0] <- gradient[0] - w[i, i] * Field.nugget field sites members[i]
            gradient[1] <- gradient[1] + w[i, i] * sites.Shares[members[i]] * pown (field.Noise / field.Sd) 2

    /// For each of some points, the derivatives of its correlations with the sites, times `weights`. A column a slot.
    let slopes (field: Field) (sites: Sites) (weights: float[]) (points: float[][]) : Matrix =
        let result = Matrix(points[0].Length, field.Lengths.Length + 3)
        let rows, row = Field.correlator field sites.Points, Array.zeroCreate (Product.padded sites.Count)
        for i in 0 .. result.Rows - 1 do
            rows.Row(points, i, 0, sites.Count, row, 0)
            for j in 0 .. weights.Length - 1 do
                row[j] <- row[j] * weights[j]
            rows.AddSlopes(points, i, sites.Count, row, result.Data, i * result.Stride + 2)
        result

    /// U^-T (dC weights), with a column for each slot.
    let pulls (field: Field) (sites: Sites) (root: Matrix) (weights: float[]) : Matrix =
        let result = slopes field sites weights sites.Points
        for i in 0 .. sites.Count - 1 do
            result[i, 0] <- -2.0 * Field.nugget field sites i * weights[i]
            result[i, 1] <- 2.0 * sites.Shares[i] * pown (field.Noise / field.Sd) 2 * weights[i]
        Cholesky.solveLower root sites.Count result 0
        result

    /// The average information of Gilmour, Thompson and Cullis (1995), from the last response.
    let private information (field: Field) (sites: Sites) (root: Matrix) (gls: Gls) (scales: float[]) : Matrix =
        let whitened =
            Vector.scaled (1.0 / (Array.last scales * field.Sd)) (Matrix.column gls.Residuals (scales.Length - 1))
        let pulled = pulls field sites root (Cholesky.upperOf root whitened)
        for i in 0 .. sites.Count - 1 do
            pulled[i, 0] <- pulled[i, 0] + 2.0 * whitened[i]
        let result = Matrix(pulled.Columns, pulled.Columns)
        Product.addGram (0.5 * float scales.Length) pulled result
        Product.addGram (-0.5 * float scales.Length) (Gls.absorbed gls pulled) result
        result[1, 1] <- result[1, 1] + 2.0 * float scales.Length * Array.sum sites.Repeats
        result

    /// The factor of the sites' correlation matrix, the jitter that it took, and the trend's fit.
    let whiten
        (workspace: Workspace)
        (basis: TrendBasis)
        (sites: Sites)
        (field: Field)
        : (Matrix * float * Gls) option =
        Field.factor workspace field sites.Points (Field.nugget field sites)
        |> Option.bind (fun (root, jitter) ->
            let terms, responses = TrendBasis.matrix basis sites.Points, Sites.centred sites
            Cholesky.solveLower root sites.Count terms 0
            Cholesky.solveLower root sites.Count responses 0
            Gls.fit terms responses |> Option.map (fun gls -> root, jitter, gls))

    /// `detail` sees the value first, so that a search pays for no gradient at a point that it rejects. The gradient is
    /// tr(W dC) / 2 with W = a a' - C^-1 + B B', for a = C^-1 r / sd and, if restricted, B = C^-1 H (H' C^-1 H)^-1/2.
    let evaluate
        (execution: Execution)
        (criterion: Criterion)
        (basis: TrendBasis)
        (sites: Sites)
        (detail: float -> Detail)
        (field: Field)
        : Likelihood =
        use workspace = new Workspace(true)
        match whiten workspace basis sites field with
        | None -> undefined
        | Some(root, jitter, gls) ->
            let found = { ofWhitened criterion field sites (Matrix.diagonal root) gls with Jitter = jitter }
            let wanted = if found.Value > -infinity then detail found.Value else Detail.Value
            if wanted.IsValue then
                { found with Gradient = [||] }
            else
                let size, count = sites.Count, found.Scales.Length
                let trend = if criterion.Restricted then Gls.normalised gls gls.Terms else Matrix(size, 0)
                let columns =
                    Matrix.init size (count + trend.Columns) (fun i c ->
                        if c < count then
                            gls.Residuals[i, c] / (found.Scales[c] * field.Sd)
                        else
                            sqrt (float count) * trend[i, c - count])
                Cholesky.solveUpper root size columns 0
                let w = Cholesky.inverseOn execution workspace root
                Simd.scale -(float count) w.Data 0 (size * w.Stride)
                Product.add 1.0 columns (Matrix.init columns.Columns size (fun c i -> columns[i, c])) w
                addTrace field sites (Array.init size id) sites.Points w found.Gradient
                if wanted.IsGradient then
                    found
                else
                    { found with Information = information field sites root gls found.Scales }
