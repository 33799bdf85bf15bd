namespace Calib.Core

open System

/// A Gaussian process with its data: all that is saved of one.
[<NoEquality; NoComparison>]
type internal GaussianProcess =
    {
        /// With one response.
        Sites: Sites
        Basis: TrendBasis
        Field: Field
        /// How many sites a prediction uses; 0 for all, exactly.
        Neighbours: int
        /// The posterior covariance along the axes of its field; empty to take them as known.
        Uncertainty: float[][]
        /// With `Neighbours`: if above 0, predictions go through at most this many inducing points instead.
        Inducing: int
    }

/// The mean and variance of the noise-free response at each of some points.
[<NoEquality; NoComparison>]
type internal Moments = { Means: float[]; Variances: float[] }

/// A process conditioned on its data. It factors once, and is safe to use from several threads.
[<NoEquality; NoComparison>]
type internal Kriging =
    {
        Process: GaussianProcess
        /// The trend's coefficients, and the factor of their precision times the field's variance.
        Coefficients: float[] * Matrix
        Means: Execution -> float[][] -> float[]
        /// With true, the hyperparameters are taken as known.
        Predict: Execution -> bool -> float[][] -> Moments
        /// Quick moments at points that lie close, with the hyperparameters taken as known. None where `Predict` must serve.
        Patched: Patch -> Moments option
        /// For covariances between points. With `Neighbours` it is through at most 1,500 inducing points.
        Project: Workspace -> float[][] -> Projection
        /// The first sites, each predicted from all others: every site, or 1,000 with `Neighbours`.
        LeaveOneOut: Execution -> Moments
    }

/// Universal kriging.
[<RequireQualifiedAccess; CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module internal Kriging =
    /// Under an approximation, this many sites stand for all in a check.
    [<Literal>]
    let MostChecked = 1000

    let private singular () : 'T =
        refuse
            "The runs' correlation matrix cannot be factored. Allow a nugget with [[noise constant]], or use a rougher kernel."

    let private inBlocks (execution: Execution) (points: float[][]) (piece: float[][] -> 'T) : 'T[] =
        let count, size = points[0].Length, 96
        Execution.init execution ((count + size - 1) / size) (fun k ->
            piece (Points.slice (k * size) (min size (count - k * size)) points))

    /// The means and variances under any projection.
    let moments (project: Workspace -> float[][] -> Projection) (points: float[][]) : Moments =
        let blocks =
            inBlocks (Execution.inner Execution.standard) points (fun block ->
                use workspace = new Workspace(true)
                let at = project workspace block
                at.Means, Projection.variances at)
        { Means = Array.collect fst blocks; Variances = Array.collect snd blocks }

    let private coefficients (sites: Sites) (gls: Gls) : float[] * Matrix =
        Modes.shift (Matrix.column gls.Coefficients 0) 0 (Statistics.mean sites.Responses[0]), gls.Root

    /// Dubrule (1983): with P = C^-1 - C^-1 H (H' C^-1 H)^-1 H' C^-1, a site's error is (P y)_i / P_ii, and the error's
    /// variance is 1 / P_ii. A site that alone fixes a term of the trend has an infinite variance.
    let private leaveOneOut
        (fitted: GaussianProcess)
        (root: Matrix)
        (gls: Gls)
        (weights: float[])
        (execution: Execution)
        : Moments =
        let sites, field = fitted.Sites, fitted.Field
        let inverse, trend = Cholesky.inverseDiagonal execution root, Gls.normalised gls gls.Terms
        Cholesky.solveUpper root sites.Count trend 0
        let precisions =
            Array.init sites.Count (fun i ->
                let precision = inverse[i] - Vector.squares (trend.Row(i).ToArray())
                if precision > 1e-10 * inverse[i] then precision else 0.0)
        { Means =
            precisions
            |> Array.mapi (fun i p -> sites.Responses[0][i] - (if p > 0.0 then weights[i] / p else 0.0))
          Variances =
            precisions
            |> Array.mapi (fun i p -> field.Sd * field.Sd * max field.Jitter (1.0 / p - Field.nugget field sites i)) }

    let private exact (execution: Execution) (fitted: GaussianProcess) : Kriging =
        let sites, basis = fitted.Sites, fitted.Basis
        let root, jitter, gls =
            DenseSolver.whitenOn execution Workspace.Lasting basis sites fitted.Field
            |> Option.defaultWith singular
        let field = { fitted.Field with Jitter = jitter }
        let fitted = { fitted with Field = field }
        let weights, project =
            Cholesky.upperOf root (Matrix.column gls.Residuals 0), Projection.exact basis sites field root gls
        let pulls = lazy (let pulled = DenseSolver.pulls field sites root weights in pulled, Gls.absorbed gls pulled)
        // Kackar and Harville (1984): the mean moves with the hyperparameters by g = dr' C^-1 e - lambda' dC C^-1 e, for
        // kriging weights lambda. That adds g' S g to the error, and the plug-in variance is short by as much again.
        let wavering (at: Projection) =
            let slopes, pulled, absorbed =
                DenseSolver.slopes field sites weights at.Points, fst pulls.Value, snd pulls.Value
            Product.addTransposed -1.0 at.Explained pulled slopes
            Product.addTransposed -1.0 at.Added absorbed slopes
            Array.init slopes.Rows (fun j ->
                let g = slopes.Row(j).ToArray()
                max 0.0 (2.0 * Vector.dot g (fitted.Uncertainty |> Array.map (Vector.dot g))))
        let trend, centre = Matrix.column gls.Coefficients 0, Statistics.mean sites.Responses[0]
        { Process = fitted
          Coefficients = coefficients sites gls
          Means =
            fun execution points ->
                inBlocks execution points (fun block ->
                    use workspace = new Workspace(true)
                    Matrix.times (TrendBasis.matrix basis block) trend
                    |> Projection.weigh (Kernel.matrix workspace field.Kernel field.Lengths sites.Points block) weights
                    |> Array.map ((+) centre))
                |> Array.concat
          Predict =
            fun execution plugIn points ->
                let blocks =
                    inBlocks execution points (fun block ->
                        use workspace = new Workspace(true)
                        let at = project workspace block
                        let variances = Projection.variances at
                        at.Means,
                        (if plugIn || fitted.Uncertainty.Length = 0 then
                             variances
                         else
                             Vector.plus variances 1.0 (wavering at)))
                { Means = Array.collect fst blocks; Variances = Array.collect snd blocks }
          Patched =
            fun patch ->
                patch.Around.Value
                |> Option.bind (fun around -> Patches.krige basis sites field (root, gls) around patch.Positions)
                |> Option.map (fun (means, variances) -> { Means = means; Variances = variances })
          Project = project
          LeaveOneOut = leaveOneOut fitted root gls weights }

    /// The trend comes from Vecchia's likelihood, and each point is kriged from its nearest sites.
    let private local (execution: Execution) (fitted: GaussianProcess) : Kriging =
        let sites, basis, field = fitted.Sites, fitted.Basis, fitted.Field
        let terms, residuals = TrendBasis.matrix basis sites.Points, Sites.centred sites
        let blocks = Vecchia.conditionals execution 30 (max 1500 (8 * terms.Columns)) field sites
        let _, gls = Vecchia.whiten execution blocks terms residuals sites field |> Option.defaultWith singular
        Product.add -1.0 terms gls.Coefficients residuals
        let trend, centre, size = Matrix.column gls.Coefficients 0, Statistics.mean sites.Responses[0], terms.Columns
        let krige (points: float[][]) (index: int) (members: int[]) =
            use workspace = new Workspace(true)
            let near, point, count = Points.pick members sites.Points, Points.slice index 1 points, members.Length
            let root, _ =
                Field.factor workspace field near (fun i -> Field.nugget field sites members[i])
                |> Option.defaultWith singular
            let explained =
                Cholesky.lowerOf root ((Kernel.matrix workspace field.Kernel field.Lengths point near).Row(0).ToArray())
            let weights, own = Cholesky.upperOf root explained, (TrendBasis.matrix basis point).Row(0).ToArray()
            let mutable mean = Vector.dot own trend
            for i in 0 .. count - 1 do
                mean <- mean + weights[i] * residuals[members[i], 0]
                for term in 0 .. size - 1 do
                    own[term] <- own[term] - weights[i] * terms[members[i], term]
            centre + mean,
            field.Sd
            * field.Sd
            * (max 0.0 (1.0 - Vector.squares explained)
               + Vector.squares (Cholesky.lowerOf gls.Root own)
               + field.Jitter)
        let predict (execution: Execution) (points: float[][]) (leaveOut: bool) =
            let means, variances =
                Vecchia.chunked
                    execution
                    points[0].Length
                    (fun () -> Field.correlator field sites.Points)
                    (fun rows j ->
                        let near = rows.Nearest(points, j, sites.Count, fitted.Neighbours)
                        krige points j (if leaveOut then Array.filter ((<>) j) near else near))
                |> Array.unzip
            { Means = means; Variances = variances }
        let project = lazy (Projection.reduced 1500 basis sites field)
        { Process = fitted
          Coefficients = coefficients sites gls
          Means = fun execution points -> (predict execution points false).Means
          Predict = fun execution _ points -> predict execution points false
          Patched = fun _ -> None
          Project = fun workspace points -> project.Value workspace points
          LeaveOneOut =
            fun execution -> predict execution (Points.slice 0 (min MostChecked sites.Count) sites.Points) true }

    /// A regression on inducing points, in which a site left out has the error e / (1 - leverage).
    let private sparse (fitted: GaussianProcess) : Kriging option =
        let sites, field = fitted.Sites, fitted.Field
        Projection.inducing fitted.Inducing fitted.Basis sites field
        |> Option.map (fun (project, coefficients) ->
            let parts (execution: Execution) (points: float[][]) =
                inBlocks execution points (fun block ->
                    use workspace = new Workspace(true)
                    let at = project workspace block
                    let added = Matrix.columnSquares at.Added 0 at.Added.Rows
                    Projection.variances at
                    |> Array.mapi (fun j variance -> at.Means[j], variance, field.Sd * field.Sd * added[j]))
                |> Array.concat
                |> Array.unzip3
            let predict (execution: Execution) (_: bool) (points: float[][]) =
                let means, variances, _ = parts execution points
                { Means = means; Variances = variances }
            { Process = fitted
              Coefficients = coefficients
              Means = fun execution points -> (predict execution true points).Means
              Predict = predict
              Patched = fun _ -> None
              Project = project
              LeaveOneOut =
                fun execution ->
                    let means, variances, added =
                        parts execution (Points.slice 0 (min MostChecked sites.Count) sites.Points)
                    let kept =
                        added
                        |> Array.mapi (fun i own ->
                            max
                                1e-9
                                (1.0 - own / (variances[i] - own + field.Sd * field.Sd * Field.nugget field sites i)))
                    { Means =
                        kept
                        |> Array.mapi (fun i share ->
                            sites.Responses[0][i] - (sites.Responses[0][i] - means[i]) / share)
                      Variances = kept |> Array.mapi (fun i share -> variances[i] - added[i] + added[i] / share) } })

    let condition (execution: Execution) (fitted: GaussianProcess) : Kriging =
        if fitted.Neighbours = 0 then
            exact execution fitted
        else
            (if fitted.Inducing > 0 then sparse fitted else None)
            |> Option.defaultWith (fun () -> local execution fitted)

    /// Neighbours suit fine detail, and inducing points a smooth field under noise, which all sites help to average away.
    /// This takes whichever leaves the smaller variance.
    let withBestApproximation (execution: Execution) (fitted: GaussianProcess) : GaussianProcess =
        let variance (kriging: Kriging) = Statistics.mean (kriging.LeaveOneOut execution).Variances
        match sparse { fitted with Inducing = if fitted.Sites.Count > 100000 then 400 else 800 } with
        | Some induced when variance induced < variance (local execution fitted) -> induced.Process
        | _ -> fitted
