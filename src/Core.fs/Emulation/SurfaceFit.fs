namespace Calib.Core

open System

/// Runs of a simulator, for one response.
[<NoEquality; NoComparison>]
type internal EmulatorRuns =
    {
        Names: string[]
        Points: float[][]
        Response: float[]
        /// Each row's noise variance; empty unless it is given.
        Variances: float[]
    }

/// A fitted surface, and what it takes to describe the fit.
[<NoEquality; NoComparison>]
type internal SurfaceFit =
    {
        Problem: FieldProblem
        Fit: FieldFit
        Emulation: Emulation
        Rows: int
        /// The kind of noise, in the words of --noise.
        NoiseName: string
    }

/// Decides what the noise is, screens the inputs, and fits the field.
[<RequireQualifiedAccess; CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module internal SurfaceFit =
    [<Literal>]
    let private MostRuns = 1000000

    [<Literal>]
    let private MostInputs = 200

    /// Below this sd of its logarithm, a fitted noise variance counts as constant.
    [<Literal>]
    let private EvenNoise = 0.3

    /// Each input's least-squares slope, times its sd over the response's: stage 1 of the two-stage emulator.
    let standardisedCoefficients (sites: Sites) : float[] =
        let basis = TrendBasis.create Trend.Linear sites.Points
        let gls, result =
            Option.get (Gls.fit (TrendBasis.matrix basis sites.Points) (Sites.centred sites)),
            Array.zeroCreate sites.Points.Length
        for term in 1 .. basis.Terms.Length - 1 do
            let k = basis.Terms[term][0]
            result[k] <-
                gls.Coefficients[term, 0] / basis.HalfSpans[k] * Sample.sd sites.Points[k]
                / max 1e-300 (Sample.sd sites.Responses[0])
        result

    let private screened (keep: int) (sites: Sites) (spans: float[]) : float[] =
        let sizes = Array.map abs (standardisedCoefficients sites)
        let order =
            Array.init sizes.Length id
            |> Array.filter (fun k -> spans[k] < infinity)
            |> Seq.sortBy (fun k -> -sizes[k])
            |> Array.ofSeq
        let kept =
            if keep > 0 then
                Array.truncate keep order
            else
                order |> Array.filter (fun k -> sizes[k] >= 0.1 * sizes[order[0]])
        spans |> Array.mapi (fun k span -> if Array.contains k kept then span else infinity)

    /// Checks the sizes and the priors, and sets up the search.
    let problemOf (model: EmulatorModel) (names: string[]) (sites: Sites) : FieldProblem =
        EmulatorModel.check model
        let powers = if Array.exists Kernel.hasFreePower model.Kernels then [| "field.power" |] else [||]
        let nuggets = if model.Noise.IsAuto || model.Noise.IsConstant then [| "noise.sd" |] else [||]
        Priors.check
            names
            [||]
            (Array.concat [ [| "field.sd" |]; Hyperparameters.lengthNames model names; powers; nuggets ])
            model.Priors
        let spans =
            sites.Points
            |> Array.map (fun column -> if Sample.span column > 0.0 then Sample.span column else infinity)
        let trend = defaultArg model.Trend (if model.TwoStage.IsSome then Trend.Linear else Trend.Constant)
        let problem =
            { Model = model
              Names = names
              Spans = spans
              Sites = sites
              Basis = TrendBasis.create trend sites.Points }
        let terms = problem.Basis.Terms.Length
        let estimated =
            sites.Count < 2
            || Hyperparameters.knobs problem model.Kernels[0] false
               |> Array.exists (fun knob -> Unknown.isFree knob.Unknown)
        if estimated && sites.Count < terms + 2 then
            refuse (
                "There are too few runs at distinct inputs ("
                + string sites.Count
                + ") for a "
                + TrendBasis.name trend
                + " trend and a field. An emulator needs two more than its trend has terms, and is seldom useful with under ten for each input. Add runs"
                + (if trend.IsConstant then "." else ", or use --trend constant.")
            )
        if Hyperparameters.given problem "field.sd" |> Option.bind Unknown.fixedValue = Some 0.0 then
            refuse "field.sd must be above 0. Give it a positive value, or leave it to be fitted."
        match Hyperparameters.given problem "field.power" with
        | Some power when snd (Prior.support power.Prior) > 2.0 ->
            refuse "field.power cannot pass 2. Give it a value or a prior that ends there, such as uniform(1, 2)."
        | _ ->
            { problem with
                Spans = model.TwoStage |> Option.fold (fun all keep -> screened keep sites all) spans }

    /// Whether runs at the same inputs differ by more than rounding.
    let disagree (sites: Sites) : bool =
        (sites.Scatter, sites.Responses)
        ||> Array.exists2 (fun scatter means -> sqrt (Array.max scatter) > 10.0 * Selection.rounding means)

    /// Which of "no nugget" and "a nugget" to try for noise of one variance, and the sites to try them on.
    let evenNoise (problem: FieldProblem) : FieldProblem * bool[] =
        let given = Hyperparameters.given problem "noise.sd"
        let absent, noisy =
            problem.Model.Noise.IsAbsent || Option.bind Unknown.fixedValue given = Some 0.0, disagree problem.Sites
        if absent && noisy then
            let worst = Array.IndexOf(problem.Sites.Scatter[0], Array.max problem.Sites.Scatter[0])
            let place =
                Array.map2
                    (fun name value -> name + " = " + show value)
                    problem.Names
                    (Points.row problem.Sites.Points worst)
            refuse (
                "Runs at the same inputs ("
                + listedBriefly place
                + ") give different results, which a simulator without noise cannot. Use --noise constant or replicates, or add the input that tells them apart."
            )
        (if noisy || (given.IsSome && not absent) then
             problem
         else
             { problem with Sites = Sites.withKnown problem.Sites.Known problem.Sites }),
        (if absent then [| false |]
         elif noisy || given.IsSome || problem.Model.Noise.IsConstant then [| true |]
         else [| false; true |])

    /// The second process, with each site's variance, where it is asked for or the replicates call for it.
    let private unevenNoise (execution: Execution) (problem: FieldProblem) : (GaussianProcess * float[]) option =
        let sites, noise = problem.Sites, problem.Model.Noise
        let replicated = sites.Repeats |> Array.sumBy sign
        if noise.IsReplicates && (replicated < NoiseFit.LeastSites || not (disagree sites)) then
            refuse (
                "--noise replicates needs runs that differ at the same inputs, in at least "
                + string NoiseFit.LeastSites
                + " places. Run the design with --replicates, or use --noise constant."
            )
        if
            noise.IsReplicates
            || (noise.IsAuto
                && (Hyperparameters.given problem "noise.sd").IsNone
                && replicated >= 2 * NoiseFit.LeastSites
                && disagree sites)
        then
            let everyInput =
                { problem with
                    Spans =
                        sites.Points
                        |> Array.map (fun column -> if Sample.span column > 0.0 then Sample.span column else infinity) }
            let second =
                NoiseFit.logVariance
                    (Execution.within 0.0 0.3 execution)
                    everyInput
                    Trend.Constant
                    sites.Scatter[0]
                    sites.Repeats
            let variances, spread = NoiseFit.atSites execution second sites
            if noise.IsReplicates || spread > EvenNoise then Some(second, variances) else None
        else
            None

    /// The factor on the field's sd at which 95% of the leave-one-out errors are inside their 95% intervals, if that is
    /// above 1. With noise the errors say little of the field, and the factor stays 1.
    let widening (emulation: Emulation) : float =
        let fitted = emulation.Surface.Process
        if
            fitted.Field.Noise > 0.0
            || Array.exists (fun known -> known > 0.0) fitted.Sites.Known
            || fitted.Sites.Count < 20
        then
            1.0
        else
            let found = emulation.LeaveOneOut()
            let errors =
                found.Means
                |> Array.mapi (fun i mean -> abs (fitted.Sites.Responses[0][i] - mean) / sqrt found.Variances[i])
            max 1.0 (Sample.quantile (Array.sort errors) 0.95 / 1.96)

    /// Completes a fit from the field's.
    let finish
        (execution: Execution)
        (problem: FieldProblem)
        (fit: FieldFit)
        (rows: int)
        (noiseName: string)
        (surface: ResponseSurface)
        : SurfaceFit =
        let plain = Emulation.Of(execution, surface)
        let adjusts = problem.Model.Estimator.IsPosterior && fit.Freedom < infinity
        { Problem = problem
          Fit = fit
          Emulation =
            plain.With
                { surface with
                    Process = plain.Kriging.Process
                    Widening = if adjusts then widening plain else 1.0 }
          Rows = rows
          NoiseName = noiseName }

    let plain (fit: FieldFit) (fitted: GaussianProcess) : ResponseSurface =
        { Process = fitted
          NoiseVariance = pown fitted.Field.Noise 2
          LogVariance = None
          Unexplained = 0.0
          Freedom = fit.Freedom
          Widening = 1.0 }

    let sitesOf (model: EmulatorModel) (runs: EmulatorRuns) : Sites =
        if runs.Names.Length = 0 then
            refuse "An emulator needs at least one input. Name the columns with --inputs."
        if runs.Response.Length = 0 || runs.Response.Length > MostRuns || runs.Names.Length > MostInputs then
            refuse (
                "An emulator takes from 1 to "
                + string MostRuns
                + " runs, of at most "
                + string MostInputs
                + " inputs. Use a sample of the runs, or name fewer --inputs."
            )
        let seed = Seed.create model.Seed
        match model.Noise with
        | Noise.Given column when Array.exists (fun variance -> variance < 0.0) runs.Variances ->
            refuse (
                "The column '"
                + column
                + "' holds noise variances, and value "
                + string (1 + Array.findIndex (fun v -> v < 0.0) runs.Variances)
                + " is negative. Correct it."
            )
        | Noise.Given _ -> Sites.gatherKnown seed runs.Points runs.Response runs.Variances
        | _ -> Sites.gather seed runs.Points [| runs.Response |]

    let fit (execution: Execution) (model: EmulatorModel) (runs: EmulatorRuns) : SurfaceFit =
        let problem = problemOf model runs.Names (sitesOf model runs)
        let sites = problem.Sites
        let screens =
            Array.exists2 (fun span column -> span = infinity && Sample.span column > 0.0) problem.Spans sites.Points
        // Where the field leaves inputs out, its nugget stands for them.
        let known (variances: float[]) (average: float) (second: GaussianProcess option) (name: string) =
            let problem = { problem with Sites = Sites.withKnown variances sites }
            let fit =
                Selection.fit
                    (if second.IsSome then Execution.within 0.3 1.0 execution else execution)
                    problem
                    [| screens |]
            let surface = plain fit fit.Processes[0]
            finish
                execution
                problem
                fit
                runs.Response.Length
                name
                { surface with
                    NoiseVariance = average
                    LogVariance = second
                    Unexplained = surface.NoiseVariance }
        match model.Noise, unevenNoise execution problem with
        | Noise.Given column, _ -> known sites.Known (Sample.mean runs.Variances) None column
        | _, Some(second, variances) ->
            known (Array.map2 (*) variances sites.Shares) (Sample.mean variances) (Some second) "replicates"
        | _ ->
            let even, noises = evenNoise problem
            if screens && (Hyperparameters.given problem "noise.sd").IsNone then
                let pooled = if disagree sites then Array.sum sites.Scatter[0] / Array.sum sites.Repeats else 0.0
                known (Sample.scaled pooled sites.Shares) pooled None (if pooled > 0.0 then "constant" else "none")
            else
                let fit = Selection.fit execution even noises
                let surface = plain fit fit.Processes[0]
                finish
                    execution
                    even
                    fit
                    runs.Response.Length
                    (if surface.NoiseVariance > 0.0 then "constant" else "none")
                    surface
