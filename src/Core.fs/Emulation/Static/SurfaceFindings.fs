namespace Calib.Core

/// How an emulator did on values that it was not given.
[<Struct>]
type internal Validation =
    {
        /// The root mean squared error, over the sd of the values.
        RelativeError: float
        /// The share inside their 95% intervals.
        Coverage: float
        Count: int
    }

/// Puts a surface's fit into estimates, notes and warnings.
[<RequireQualifiedAccess>]
module internal SurfaceFindings =
    let percent (share: float) : string = show (round (1000.0 * share) / 10.0) + "%"

    let kernelName (kernel: Kernel) : string = string kernel + (if kernel.Separable then ", separable" else "")

    let validate (found: Moments) (values: float[]) : Validation =
        let errors = found.Means |> Array.mapi (fun i mean -> values[i] - mean)
        { RelativeError = if Statistics.sd values > 0.0 then Statistics.rms errors / Statistics.sd values else 0.0
          Coverage =
            errors
            |> Array.mapi (fun i error -> if error * error <= 3.8415 * found.Variances[i] then 1.0 else 0.0)
            |> Statistics.mean
          Count = errors.Length }

    /// The trend's level at the middle of the inputs' ranges, and its other coefficients per unit of the inputs.
    let private trend (names: string[]) (kriging: Kriging) : Estimate[] =
        let (values, root), basis = kriging.Coefficients, kriging.Process.Basis
        let covariance = Cholesky.inverse Workspace.Lasting root
        TrendBasis.terms names basis
        |> Array.mapi (fun term (name, unit) ->
            let sd = kriging.Process.Field.Sd * sqrt covariance[term, term]
            Estimate(name, Transform.Identity, Mixture.normal (values[term] / unit) (sd / unit), None))

    let estimates (fit: SurfaceFit) : Estimate[] =
        let named (estimate: Estimate) =
            if estimate.Name = FieldUnknowns.noise.Name && fit.Emulation.Surface.Unexplained > 0.0 then
                Estimate("unexplained.sd", estimate.Transform, estimate.Marginal, None)
            else
                estimate
        Array.append
            (Array.map named fit.Fit.Estimates)
            (trend (InputCoding.columnNames fit.Problem.Inputs) fit.Emulation.Kriging)

    let settings (fit: SurfaceFit) : (string * string)[] =
        let model, fitted = fit.Problem.Model, fit.Emulation.Surface.Process
        let degree = fitted.Basis.Terms |> Array.map Array.length |> Array.max
        [| "trend", TrendBasis.name (defaultArg model.Trend (if degree = 0 then Trend.Constant else Trend.Linear))
           "kernel", string fitted.Field.Kernel
           "separable", (if fitted.Field.Kernel.Separable then "yes" else "no")
           "noise", fit.NoiseName
           "estimator",
           (if model.Estimator.IsMl then "ml"
            elif model.Estimator.IsReml then "reml"
            else "posterior")
           "approximation",
           (if fitted.Neighbours = 0 then "exact"
            elif fitted.Inducing > 0 then "inducing"
            else "vecchia")
           if model.TwoStage.IsSome then
               "twoStage", "yes"
           "jitter", show fitted.Field.Jitter
           "widening", show fit.Emulation.Surface.Widening
           if not (System.Double.IsNaN fit.Fit.LogLikelihood) then
               "logLikelihood", showExactly fit.Fit.LogLikelihood
           "starts", string model.Starts
           "seed", string model.Seed |]

    /// What the fit chose.
    let notes (fit: SurfaceFit) : string[] =
        let checks = fit.Emulation.LeaveOneOut()
        let problem, surface = fit.Problem, fit.Emulation.Surface
        let fitted, sites = surface.Process, problem.Sites
        let named (holds: int -> bool) =
            Indices.pick (Indices.indicesWhere problem.Spans.Length holds) (InputCoding.columnNames problem.Inputs)
        let constant = named (fun k -> Statistics.span sites.Points[k] = 0.0)
        [| if constant.Length > 0 then
               "The same in every run, and so without effect here: " + listedBriefly constant + "."
           if fit.Rows > sites.Count then
               "The " + string fit.Rows + " runs are at " + string sites.Count + " distinct inputs."
           if fit.Fit.OnTrend then
               if Statistics.span sites.Responses[0] = 0.0 then
                   "The response is the same in every run."
               else
                   "The trend alone fits every run, so there is no field to estimate."
           elif problem.Model.Kernels.Length > 1 then
               "Of the kernels tried, the runs favour " + kernelName fitted.Field.Kernel + "."
           if problem.Model.TwoStage.IsSome then
               "By their standardised coefficients, the field depends on "
               + listed (named (fun k -> problem.Spans[k] < infinity))
               + "."
           if problem.Model.Noise.IsAuto && fit.NoiseName = "constant" && Array.sum sites.Repeats = 0.0 then
               "The runs look noisy, with an sd of "
               + show (sqrt surface.NoiseVariance)
               + ". If the simulator is deterministic, say so with [[noise none]]."
           if problem.Model.Noise.IsAuto && surface.LogVariance.IsSome then
               "The replicates' scatter depends on the inputs, so a second process models its log variance."
           if fitted.Inducing > 0 then
               "An approximation is used for these "
               + string sites.Count
               + " distinct runs: all inform the field through at most "
               + string fitted.Inducing
               + " inducing points."
           elif fitted.Neighbours > 0 then
               "Vecchia's approximation is used for these "
               + string sites.Count
               + " distinct runs: each prediction rests on the nearest "
               + string (min sites.Count fitted.Neighbours)
               + "."
           if
               not fit.Fit.OnTrend
               && Array.min checks.Variances < 300.0 * fitted.Field.Jitter * pown fitted.Field.Sd 2
           then
               "The correlation matrix is nearly singular. A jitter of "
               + show fitted.Field.Jitter
               + " on its diagonal acts like noise with an sd of "
               + show (fitted.Field.Sd * sqrt fitted.Field.Jitter)
               + "."
           if surface.Widening > 1.3 then
               "Intervals are widened "
               + show (round (100.0 * surface.Widening) / 100.0)
               + " times, to allow for the errors on runs left out." |]

    let warnings (fit: SurfaceFit) (found: Validation) : Warning[] =
        let field = fit.Emulation.Surface.Process.Field
        let inputs = fit.Problem.Spans |> Array.filter System.Double.IsFinite |> Array.length
        [| if not fit.Fit.OnTrend then
               if
                   field.Sd * sqrt field.Jitter > 0.003 * Statistics.sd fit.Problem.Sites.Responses[0]
                   && field.Noise = 0.0
               then
                   "The jitter is doing the work of noise, so some runs at almost the same inputs must disagree. Use [[noise constant]]."
                   |> warn WarningKind.Data
               if found.RelativeError > 0.6 && found.Count > 2 then
                   "The emulator predicts poorly: its leave-one-out error is "
                   + percent found.RelativeError
                   + " of the response's sd. Add runs, or check that no input is missing."
                   |> warn WarningKind.PoorFit
               if found.Coverage < 0.95 - 0.05 - 2.0 * sqrt (0.0475 / float found.Count) then
                   "The 95% intervals hold only "
                   + percent found.Coverage
                   + " of the runs left out. Try a rougher [[kernel]], or [[noise constant]]."
                   |> warn WarningKind.PoorFit
               if
                   fit.Fit.Estimates |> Array.exists (fun estimate -> estimate.Sd > 0.0)
                   && fit.Problem.Sites.Count < 3 * inputs + 3
               then
                   "With "
                   + string fit.Problem.Sites.Count
                   + " distinct runs the lengths are barely known, and intervals may mislead. About ten runs for each input is a usual least."
                   |> warn WarningKind.FewData |]
