namespace Calib.Core

/// Factors the whole covariance of the sites.
[<RequireQualifiedAccess>]
module internal DenseSolver =
    /// Adds the derivatives of sum W[i, j] C[i, j] / 2, for a symmetric W of which the lower triangle is read. `w` is a
    /// panel of its columns, from row and column `first`. `members` are the sites that C is of, and `points` their points.
    let addTrace
        (field: Field)
        (sites: Sites)
        (members: int[])
        (points: float[][])
        (first: int, w: Matrix)
        (gradient: float[])
        : unit =
        let rows = Field.correlator field (Points.slice first w.Columns points)
        let weights = Array.zeroCreate w.Stride
        for i in 0 .. w.Rows - 1 do
            let count = min i w.Columns
            rows.Row(points, first + i, 0, count, weights, 0)
            Simd.across (Product.padded count) (fun j ->
                Simd.store weights j (Simd.load weights j * Simd.load w.Data (i * w.Stride + j)))
            rows.AddSlopes(points, first + i, 0, count, weights)
        for i in 0 .. w.Columns - 1 do
            let site = members[first + i]
            gradient[Axis.Sd] <- gradient[Axis.Sd] - w[i, i] * Field.nugget field sites site
            gradient[Axis.Noise] <-
                gradient[Axis.Noise] + w[i, i] * sites.Shares[site] * pown (field.Noise / field.Sd) 2
        Axis.addSlopes rows gradient 0

    /// For each of some points, the derivatives of its correlations with the sites, times `weights`. A column an axis.
    let slopes (field: Field) (sites: Sites) (weights: float[]) (points: float[][]) : Matrix =
        let result = Matrix(points[0].Length, Axis.count field)
        let rows = Field.correlator field sites.Points
        let row = Array.zeroCreate (Product.padded sites.Count)
        for i in 0 .. result.Rows - 1 do
            rows.Row(points, i, 0, sites.Count, row, 0)
            for j in 0 .. weights.Length - 1 do
                row[j] <- row[j] * weights[j]
            rows.ClearSlopes()
            rows.AddSlopes(points, i, 0, sites.Count, row)
            Axis.addSlopes rows result.Data (i * result.Stride)
        result

    /// U^-T (dC weights), with a column for each axis.
    let pulls (field: Field) (sites: Sites) (root: Matrix) (weights: float[]) : Matrix =
        let result = slopes field sites weights sites.Points
        for i in 0 .. sites.Count - 1 do
            result[i, Axis.Sd] <- -2.0 * Field.nugget field sites i * weights[i]
            result[i, Axis.Noise] <- 2.0 * sites.Shares[i] * pown (field.Noise / field.Sd) 2 * weights[i]
        Cholesky.solveLower root sites.Count result 0
        result

    /// The average information of Gilmour, Thompson and Cullis (1995), from the last response.
    let private information (field: Field) (sites: Sites) (root: Matrix) (gls: Gls) (scales: float[]) : Matrix =
        let whitened =
            Vector.scaled (1.0 / (Array.last scales * field.Sd)) (Matrix.column gls.Residuals (scales.Length - 1))
        let pulled = pulls field sites root (Cholesky.upperOf root whitened)
        for i in 0 .. sites.Count - 1 do
            pulled[i, Axis.Sd] <- pulled[i, Axis.Sd] + 2.0 * whitened[i]
        let result = Matrix(pulled.Columns, pulled.Columns)
        Product.addGram (0.5 * float scales.Length) pulled result
        Product.addGram (-0.5 * float scales.Length) (Gls.absorbed gls pulled) result
        Likelihood.addScatterInformation sites result
        result

    /// The factor of the sites' correlation matrix, the jitter that it took, and the trend's fit.
    let whitenOn
        (execution: Execution)
        (workspace: Workspace)
        (basis: TrendBasis)
        (sites: Sites)
        (field: Field)
        : (Matrix * float * Gls) option =
        Field.factorOn execution workspace field sites.Points (Field.nugget field sites)
        |> Option.bind (fun (root, jitter) ->
            let terms, responses = TrendBasis.matrix basis sites.Points, Sites.centred sites
            Cholesky.solveLower root sites.Count terms 0
            Cholesky.solveLower root sites.Count responses 0
            Gls.fit terms responses |> Option.map (fun gls -> root, jitter, gls))

    let whiten
        (workspace: Workspace)
        (basis: TrendBasis)
        (sites: Sites)
        (field: Field)
        : (Matrix * float * Gls) option =
        whitenOn Execution.alone workspace basis sites field

    /// The derivatives of tr((T T' - responses C^-1) C) / 2. Each panel of C^-1 is used while it is in the cache.
    let private traces
        (execution: Execution)
        (field: Field)
        (sites: Sites)
        (root: Matrix)
        (responses: int)
        (t: Matrix)
        : float[] =
        let members = Array.init sites.Count id
        let turned = Matrix.init t.Columns t.Rows (fun c i -> t[i, c])
        Cholesky.inversePanels execution root (fun first w ->
            Simd.scale -(float responses) w.Data 0 (w.Rows * w.Stride)
            Product.update
                { Product.transposedJob 1.0 turned turned w with
                    FromA = first
                    FromB = first
                    Rows = w.Rows
                    Columns = Product.padded w.Columns }
            let gradient = Array.zeroCreate (Axis.count field)
            addTrace field sites members sites.Points (first, w) gradient
            gradient)
        |> Array.reduce (fun sum part -> Vector.plus sum 1.0 part)

    let create (basis: TrendBasis) (sites: Sites) : ISolver =
        { new ISolver with
            member _.Rows = sites
            member _.IsExact = true

            member _.Whiten(execution, workspace, field) =
                let differentiate
                    (root: Matrix)
                    (gls: Gls)
                    (criterion: Criterion)
                    (wanted: Detail)
                    (found: Likelihood)
                    =
                    let size = sites.Count
                    let columns = Likelihood.gradientColumns criterion field found gls gls.Terms gls.Residuals
                    Cholesky.solveUpper root size columns 0
                    let traced = traces execution field sites root found.Scales.Length columns
                    let found = { found with Gradient = Vector.plus found.Gradient 1.0 traced }
                    if wanted.IsGradient then
                        found
                    else
                        { found with Information = information field sites root gls found.Scales }
                whitenOn execution workspace basis sites field
                |> Option.map (fun (root, jitter, gls) ->
                    { Pivots = Matrix.diagonal root
                      Gls = gls
                      Jitter = jitter
                      Differentiate = differentiate root gls }) }
