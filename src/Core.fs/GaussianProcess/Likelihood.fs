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

/// A log likelihood, with its derivatives along each `Axis` where they were asked for.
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

/// What a normal likelihood needs of its data, for a covariance that is known up to a factor.
[<Struct>]
type internal NormalTerms =
    {
        Freedom: float
        LogDeterminant: float
        /// r' C^-1 r.
        Squares: float
    }

    member a.Plus(b: NormalTerms) : NormalTerms =
        { Freedom = a.Freedom + b.Freedom
          LogDeterminant = a.LogDeterminant + b.LogDeterminant
          Squares = a.Squares + b.Squares }

/// Sites made independent by a solver, at one value of the hyperparameters.
[<NoEquality; NoComparison>]
type internal Whitening =
    {
        /// Each row's sd given those before it, over the field's sd.
        Pivots: float[]
        Gls: Gls
        Jitter: float
        /// Completes a likelihood's gradient with the parts that need the matrix, and adds the information if asked.
        Differentiate: Criterion -> Detail -> Likelihood -> Likelihood
    }

/// A way to factor the covariance of some sites.
type internal ISolver =
    /// The sites whose terms the likelihood holds: all, or a sample.
    abstract Rows: Sites
    abstract IsExact: bool
    /// None where the covariance is not positive definite.
    abstract Whiten: execution: Execution * workspace: Workspace * field: Field -> Whitening option

/// The likelihood of a field with a trend, under any solver.
[<RequireQualifiedAccess; CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module internal Likelihood =
    let undefined: Likelihood =
        { Value = -infinity
          Scales = [||]
          Jitter = 0.0
          Resolution = 1.0
          Gradient = [||]
          Information = Matrix(0, 0) }

    /// The log likelihood where the covariance is multiplied by `variance`.
    let ofTerms (variance: float) (terms: NormalTerms) : float =
        let value =
            -0.5
            * (terms.Freedom * (Gauss.LogTwoPi + log variance) + terms.Squares / variance + terms.LogDeterminant)
        if System.Double.IsFinite value then value else -infinity

    /// The terms of replicates about their means, for noise of this variance.
    let ofScatter (freedom: float) (squares: float) (variance: float) : NormalTerms =
        if freedom > 0.0 then
            { Freedom = freedom
              LogDeterminant = freedom * log variance
              Squares = squares / variance }
        else
            { Freedom = 0.0; LogDeterminant = 0.0; Squares = 0.0 }

    /// The value, and the parts of the gradient that need no matrix: that of a common factor on all sds, and that of
    /// the replicates' scatter.
    let private ofWhitening (criterion: Criterion) (field: Field) (rows: Sites) (whitened: Whitening) : Likelihood =
        let pivots = whitened.Pivots
        let removed = if criterion.Restricted then whitened.Gls.Root.Rows else 0
        let repeats = Array.sum rows.Repeats
        let determinant =
            2.0 * Array.sumBy log pivots + Cholesky.logDeterminant whitened.Gls.Root removed
            - (if repeats > 0.0 then Array.sumBy log rows.Shares else 0.0)
        let squares = Matrix.columnSquares whitened.Gls.Residuals 0 pivots.Length
        let gradient = Array.zeroCreate (Axis.count field)
        let scales = Array.zeroCreate rows.Responses.Length
        let mutable value = 0.0
        for c in 0 .. scales.Length - 1 do
            let within = ofScatter repeats (Array.sum rows.Scatter[c]) (pown (field.Noise / field.Sd) 2)
            let terms =
                within.Plus
                    { Freedom = float (pivots.Length - removed)
                      LogDeterminant = determinant
                      Squares = squares[c] }
            let variance = if criterion.Profiled then terms.Squares / terms.Freedom else field.Sd * field.Sd
            value <- value + ofTerms variance terms
            scales[c] <- sqrt variance / field.Sd
            gradient[Axis.Sd] <- gradient[Axis.Sd] + terms.Squares / variance - terms.Freedom
            gradient[Axis.Noise] <- gradient[Axis.Noise] + within.Squares / variance - repeats
        gradient[Axis.Sd] <- gradient[Axis.Sd] - gradient[Axis.Noise]
        { undefined with
            Value = value
            Scales = scales
            Jitter = whitened.Jitter
            Resolution = exp (Array.averageBy log pivots[pivots.Length * 3 / 4 ..])
            Gradient = gradient }

    /// `detail` sees the value first, so that a search pays for no gradient at a point that it rejects.
    let evaluate
        (execution: Execution)
        (criterion: Criterion)
        (solver: ISolver)
        (detail: float -> Detail)
        (field: Field)
        : Likelihood =
        use workspace = new Workspace(true)
        match solver.Whiten(execution, workspace, field) with
        | None -> undefined
        | Some whitened ->
            let found = ofWhitening criterion field solver.Rows whitened
            match (if found.Value > -infinity then detail found.Value else Detail.Value) with
            | Detail.Value -> { found with Gradient = [||] }
            | wanted -> whitened.Differentiate criterion wanted found

    /// The columns T of the gradient tr((T T' - responses C^-1) dC) / 2: each response's residuals over its sd, and if
    /// restricted the trend's normalised terms.
    let gradientColumns
        (criterion: Criterion)
        (field: Field)
        (found: Likelihood)
        (gls: Gls)
        (terms: Matrix)
        (residuals: Matrix)
        : Matrix =
        let count = found.Scales.Length
        let trend = if criterion.Restricted then Gls.normalised gls terms else Matrix(terms.Rows, 0)
        Matrix.init terms.Rows (count + trend.Columns) (fun i c ->
            if c < count then
                residuals[i, c] / (found.Scales[c] * field.Sd)
            else
                sqrt (float count) * trend[i, c - count])

    /// Adds what the replicates' scatter says of the noise.
    let addScatterInformation (rows: Sites) (information: Matrix) : unit =
        let added = 2.0 * float rows.Responses.Length * Array.sum rows.Repeats
        information[Axis.Noise, Axis.Noise] <- information[Axis.Noise, Axis.Noise] + added
