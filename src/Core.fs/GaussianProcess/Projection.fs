namespace Calib.Core

open System

/// What a process is believed to be before any data.
[<NoEquality; NoComparison>]
type internal ProcessPrior =
    {
        Variance: float
        /// A share of the variance that stands for what the arithmetic cannot resolve.
        Unresolved: float
        Correlations: Workspace -> float[][] -> float[][] -> Matrix
    }

    static member Of(field: Field) : ProcessPrior =
        { Variance = field.Sd * field.Sd
          Unresolved = field.Jitter
          Correlations = fun workspace -> Kernel.matrix workspace field.Kernel field.Lengths }

/// A process's posterior at some points, under any solver. Between two of them, with a column of each matrix for each
/// point, the covariance is the prior's variance times (correlation - Explained' Explained + Added' Added).
[<NoEquality; NoComparison>]
type internal Projection =
    { Process: ProcessPrior
      Points: float[][]
      Means: float[]
      Explained: Matrix
      Added: Matrix }

[<RequireQualifiedAccess; CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module internal Projection =
    /// Never negative.
    let variances (at: Projection) : float[] =
        let explained = Matrix.columnSquares at.Explained 0 at.Explained.Rows
        let added = Matrix.columnSquares at.Added 0 at.Added.Rows
        Array.init at.Means.Length (fun j ->
            at.Process.Variance * (max 0.0 (1.0 - explained[j]) + added[j] + at.Process.Unresolved))

    let covariance (workspace: Workspace) (left: Projection) (right: Projection) : Matrix =
        let result = left.Process.Correlations workspace left.Points right.Points
        Product.addTransposed -1.0 left.Explained right.Explained result
        Product.addTransposed 1.0 left.Added right.Added result
        Simd.scale left.Process.Variance result.Data 0 (result.Rows * result.Stride)
        result

    /// Some columns of a matrix.
    let columns (workspace: Workspace) (indices: int[]) (matrix: Matrix) : Matrix =
        let picked = workspace.Matrix(matrix.Rows, indices.Length)
        for i in 0 .. matrix.Rows - 1 do
            for j in 0 .. indices.Length - 1 do
                picked[i, j] <- matrix[i, indices[j]]
        picked

    /// The projection at some of its points.
    let pick (workspace: Workspace) (indices: int[]) (at: Projection) : Projection =
        { at with
            Points = Points.pick indices at.Points
            Means = Indices.pick indices at.Means
            Explained = columns workspace indices at.Explained
            Added = columns workspace indices at.Added }

    /// offset + M' weights.
    let weigh (matrix: Matrix) (weights: float[]) (offset: float[]) : float[] =
        let sums = Array.zeroCreate matrix.Stride
        for i in 0 .. matrix.Rows - 1 do
            Simd.addScaled weights[i] matrix.Data (i * matrix.Stride) sums 0 matrix.Stride
        Vector.plus offset 1.0 sums

    /// Equations 2.6 and 2.7 of universal kriging, given the factor of the sites' correlations and the trend's fit.
    let exact
        (basis: TrendBasis)
        (sites: Sites)
        (field: Field)
        (root: Matrix)
        (gls: Gls)
        : Workspace -> float[][] -> Projection =
        let centre, coefficients, residuals =
            Statistics.mean sites.Responses[0], Matrix.column gls.Coefficients 0, Matrix.column gls.Residuals 0
        fun workspace points ->
            let explained, terms =
                Kernel.matrix workspace field.Kernel field.Lengths sites.Points points, TrendBasis.matrix basis points
            Cholesky.solveLower root sites.Count explained 0
            { Process = ProcessPrior.Of field
              Points = points
              Means = weigh explained residuals (Matrix.times terms coefficients) |> Array.map ((+) centre)
              Explained = explained
              Added = Gls.added gls terms explained }

    /// Pivoted Cholesky: at most `most` sites, each the least well known from those before, until what is unknown of
    /// every site is below a hundredth of its noise.
    let private pivots (most: int) (sites: Sites) (field: Field) : int[] =
        let size, width = sites.Count, Product.padded sites.Count
        let rows, chosen, factor = Field.correlator field sites.Points, ResizeArray<int>(), ResizeArray<float[]>()
        let unknown = Array.create size 1.0
        let floors = Array.init size (fun i -> 0.01 * Field.nugget field sites i + 10.0 * field.Jitter + 1e-14)
        let mutable next = 0
        while chosen.Count < most && next >= 0 do
            let row = Array.zeroCreate width
            rows.Row(sites.Points, next, 0, size, row, 0)
            for earlier in factor do
                Simd.addScaled -earlier[next] earlier 0 row 0 width
            Simd.scale (1.0 / sqrt unknown[next]) row 0 width
            chosen.Add next
            factor.Add row
            next <- -1
            for i in 0 .. size - 1 do
                unknown[i] <- unknown[i] - row[i] * row[i]
                if unknown[i] > floors[i] && (next < 0 || unknown[i] > unknown[next] * (1.0 + 1e-6)) then
                    next <- i
        chosen.ToArray()

    /// The fully independent training conditional of Snelson and Ghahramani (2006): a regression of all sites on the
    /// whitened field at the inducing points, which has a standard normal prior, and on the trend.
    let private regression
        (basis: TrendBasis)
        (sites: Sites)
        (field: Field)
        (inducing: float[][])
        (root: Matrix)
        : ((Workspace -> float[][] -> Projection) * (float[] * Matrix)) option =
        let rank, centre = root.Rows, Statistics.mean sites.Responses[0]
        let size = rank + basis.Terms.Length
        let features (workspace: Workspace) (points: float[][]) =
            let explained, terms =
                Kernel.matrix workspace field.Kernel field.Lengths inducing points, TrendBasis.matrix basis points
            Cholesky.solveLower root rank explained 0
            let all = workspace.Matrix(size, terms.Rows)
            Array.Copy(explained.Data, all.Data, rank * explained.Stride)
            for j in 0 .. terms.Rows - 1 do
                for term in 0 .. terms.Columns - 1 do
                    all[rank + term, j] <- terms[j, term]
            explained, all
        let gram = Matrix.init (size + 1) (size + 1) (fun i j -> if i = j && i < rank then 1.0 else 0.0)
        for first in 0..512 .. sites.Count - 1 do
            use workspace = new Workspace(true)
            let explained, all = features workspace (Points.slice first (min 512 (sites.Count - first)) sites.Points)
            let known, rows = Matrix.columnSquares explained 0 rank, workspace.Matrix(all.Columns, size + 1)
            for j in 0 .. all.Columns - 1 do
                let weight = 1.0 / sqrt (max 0.0 (1.0 - known[j]) + Field.nugget field sites (first + j))
                for k in 0 .. size - 1 do
                    rows[j, k] <- weight * all[k, j]
                rows[j, size] <- weight * (sites.Responses[0][first + j] - centre)
            Product.addGram 1.0 rows gram
        if Cholesky.factorLeading gram size then
            let whitened = Array.init size (fun k -> gram[k, size])
            let project (workspace: Workspace) (points: float[][]) =
                let explained, added = features workspace points
                Cholesky.solveLower gram size added 0
                { Process = ProcessPrior.Of field
                  Points = points
                  Means = weigh added whitened (Array.create added.Columns centre)
                  Explained = explained
                  Added = added }
            // The trend comes last, so the factor's last rows are those of its marginal precision.
            let trend = Matrix.init basis.Terms.Length basis.Terms.Length (fun a b -> gram[rank + a, rank + b])
            Some(project, (Modes.shift (Cholesky.upperOf trend whitened[rank..]) 0 centre, trend))
        else
            None

    /// The posterior through at most `most` inducing points, with the trend's coefficients and the factor of their
    /// precision. None unless every site is noisy: exact ones would make the regression singular.
    let inducing
        (most: int)
        (basis: TrendBasis)
        (sites: Sites)
        (field: Field)
        : ((Workspace -> float[][] -> Projection) * (float[] * Matrix)) option =
        if Seq.forall (fun i -> Field.nugget field sites i > 1e-9) (seq { 0 .. sites.Count - 1 }) then
            let points = Points.pick (pivots most (Sites.first 4000 sites) field) sites.Points
            Field.factor Workspace.Lasting field points (fun _ -> 0.0)
            |> Option.bind (fst >> regression basis sites field points)
        else
            None

    /// A posterior of rank about `most`, for work that needs very many covariances. Noisy sites are all used, through
    /// inducing points. Of exact sites the most telling are kept.
    let reduced (most: int) (basis: TrendBasis) (sites: Sites) (field: Field) : Workspace -> float[][] -> Projection =
        inducing most basis sites field
        |> Option.map fst
        |> Option.defaultWith (fun () ->
            let chosen = pivots most (Sites.first 8000 sites) field
            let kept =
                Sites.pick
                    (Array.distinct (
                        Array.append chosen (Array.init (min sites.Count (3 * basis.Terms.Length + 20)) id)
                    ))
                    sites
            let terms = TrendBasis.independent kept.Points basis
            match DenseSolver.whiten Workspace.Lasting terms kept field with
            | Some(root, _, gls) -> exact terms kept field root gls
            | None ->
                refuse
                    "The runs' correlation matrix cannot be factored. Give the emulator a nugget with [[noise constant]].")
