namespace Calib.Core

open System

/// Runs of a simulator, for one response.
[<NoEquality; NoComparison>]
type internal EmulatorRuns =
    {
        Coding: InputCoding
        /// One array for each column of the coding.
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
        /// The kind of noise, as the setting `noise` names it.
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
                gls.Coefficients[term, 0] / basis.HalfSpans[k] * Statistics.sd sites.Points[k]
                / max 1e-300 (Statistics.sd sites.Responses[0])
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
    let problemOf (model: EmulatorModel) (inputs: InputCoding) (sites: Sites) : FieldProblem =
        let names = inputs.InputNames
        EmulatorModel.check model
        let powers = if Array.exists Kernel.hasFreePower model.Kernels then [| "field.power" |] else [||]
        let nuggets = if model.Noise.IsAuto || model.Noise.IsConstant then [| "noise.sd" |] else [||]
        Priors.check
            names
            [||]
            (Array.concat [ [| "field.sd" |]; Priors.lengthNames "field" names; powers; nuggets ])
            model.Priors
        let spans =
            sites.Points
            |> Array.map (fun column -> if Statistics.span column > 0.0 then Statistics.span column else infinity)
        let trend = defaultArg model.Trend (if model.TwoStage.IsSome then Trend.Linear else Trend.Constant)
        let problem =
            { Model = model
              Inputs = inputs
              Spans = spans
              Sites = sites
              Basis = TrendBasis.create trend sites.Points }
        let terms = problem.Basis.Terms.Length
        let estimated =
            sites.Count < 2
            || (FieldUnknowns.free (Hyperparameters.unknowns problem model.Kernels[0] false)).Length > 0
        if estimated && sites.Count < terms + 2 then
            refuse (
                "There are too few runs at distinct inputs ("
                + string sites.Count
                + ") for a "
                + TrendBasis.name trend
                + " trend and a field. An emulator needs two more than its trend has terms, and is seldom useful with under ten for each input. Add runs"
                + (if trend.IsConstant then "." else ", or use [[trend constant]].")
            )
        { problem with
            Spans = model.TwoStage |> Option.fold (fun all keep -> screened keep sites all) spans }

    /// Whether runs at the same inputs differ by more than rounding.
    let disagree (sites: Sites) : bool =
        (sites.Scatter, sites.Responses)
        ||> Array.exists2 (fun scatter means -> sqrt (Array.max scatter) > 10.0 * Selection.rounding means)

    /// Which of "no nugget" and "a nugget" to try for noise of one variance, and the sites to try them on.
    let evenNoise (problem: FieldProblem) : FieldProblem * bool[] =
        let given = Hyperparameters.given problem FieldUnknowns.noise
        let absent, noisy =
            problem.Model.Noise.IsAbsent || Option.bind Unknown.fixedValue given = Some 0.0, disagree problem.Sites
        if absent && noisy then
            let worst = Array.IndexOf(problem.Sites.Scatter[0], Array.max problem.Sites.Scatter[0])
            let place =
                Array.map2
                    (fun name value -> name + " = " + show value)
                    problem.Inputs.InputNames
                    (Points.row (InputCoding.restore problem.Inputs problem.Sites.Points) worst)
            refuse (
                "Runs at the same inputs ("
                + listedBriefly place
                + ") give different results, which a simulator without noise cannot. Use [[noise constant]] or replicates, or add the input that tells them apart."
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
                "[[noise replicates]] needs runs that differ at the same inputs, in at least "
                + string NoiseFit.LeastSites
                + " places. Run the design with [[replicates]], or use [[noise constant]]."
            )
        if
            noise.IsReplicates
            || (noise.IsAuto
                && (Hyperparameters.given problem FieldUnknowns.noise).IsNone
                && replicated >= 2 * NoiseFit.LeastSites
                && disagree sites)
        then
            let everyInput =
                { problem with
                    Spans =
                        sites.Points
                        |> Array.map (fun column ->
                            if Statistics.span column > 0.0 then Statistics.span column else infinity) }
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

    /// The factor on the field's sd, if above 1, at which 95% of the leave-one-out errors are inside their 95% intervals.
    /// Those errors flatter the hyperparameters that were fitted to them, so the share is raised by a standard error.
    /// Where noise dominates they say little of the field, and it is lowered instead.
    let private widening (emulation: Emulation) (latent: Moments) : float =
        let fitted = emulation.Surface.Process
        let total = emulation.Observed latent
        let rows = Indices.indicesWhere total.Means.Length (fun i -> total.Variances[i] < infinity)
        let needed (i: int) =
            let bound = pown (fitted.Sites.Responses[0][i] - total.Means[i]) 2 / 3.8415
            sqrt (max 0.0 (1.0 + (bound - total.Variances[i]) / latent.Variances[i]))
        if rows.Length < 8 then
            1.0
        else
            let share = rows |> Array.averageBy (fun i -> latent.Variances[i] / total.Variances[i])
            let level = min 0.99 (0.95 + (3.0 * share - 2.0) * sqrt (0.0475 / float rows.Length))
            // No less than Akaike's final prediction error allows for this many hyperparameters.
            let least =
                1.0
                + share
                  * min
                      0.5
                      (float (1 + (Array.filter Double.IsFinite fitted.Field.Lengths).Length) / float fitted.Sites.Count)
            Math.Clamp(
                Statistics.quantile (Array.sort (Array.map needed rows)) level,
                least,
                (if share > 0.9 then 10.0 else 3.0)
            )

    /// Without replicates, a nugget below the emulator's own error, or 0.3% of the response's sd, may as well be fine
    /// detail of a deterministic simulator, so it counts as part of the response.
    let private isDetail (problem: FieldProblem) (emulation: Emulation) : bool =
        problem.Model.Noise.IsAuto
        && Array.sum problem.Sites.Repeats = 0.0
        && (Hyperparameters.given problem FieldUnknowns.noise).IsNone
        && emulation.Surface.NoiseVariance > 0.0
        && emulation.Surface.LogVariance.IsNone
        && Array.forall ((=) 0.0) problem.Sites.Known
        && emulation.Surface.NoiseVariance <
            max
                (1e-5 * Statistics.variance problem.Sites.Responses[0])
                (Statistics.quantile (Array.sort emulation.Checks.Variances) 0.5)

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
        let adjusts, detail = problem.Model.Estimator.IsPosterior && fit.Freedom < infinity, isDetail problem plain
        { Problem = problem
          Fit = fit
          Emulation =
            plain.With
                { surface with
                    Process = plain.Kriging.Process
                    NoiseVariance = if detail then 0.0 else surface.NoiseVariance
                    Unexplained = if detail then surface.NoiseVariance else surface.Unexplained
                    Widening = if adjusts then widening plain plain.Checks else 1.0 }
          Rows = rows
          NoiseName = if detail then "none" else noiseName }

    let plain (fit: FieldFit) (fitted: GaussianProcess) : ResponseSurface =
        { Process = fitted
          NoiseVariance = pown fitted.Field.Noise 2
          LogVariance = None
          Unexplained = 0.0
          Freedom = fit.Freedom
          Widening = 1.0
          GuardsFaces = false }

    /// For a static emulator, whose points may lie anywhere: the widening follows whole groups where the runs
    /// cluster, and grows on the faces of their box.
    let forNewPlaces (execution: Execution) (fit: SurfaceFit) : SurfaceFit =
        let surface = fit.Emulation.Surface
        let groups = Clusters.find surface.Process.Field.Lengths surface.Process.Sites.Points
        let byGroups () =
            widening
                (fit.Emulation.With { surface with Widening = 1.0 })
                (Clusters.leaveOut execution groups fit.Emulation.Kriging)
        if fit.Problem.Model.Estimator.IsPosterior && fit.Fit.Freedom < infinity then
            let factor = if groups.IsSome then max surface.Widening (byGroups ()) else surface.Widening
            { fit with
                Emulation = fit.Emulation.With { surface with Widening = factor; GuardsFaces = true } }
        else
            fit

    let checkSize (names: string[]) (rows: int) : unit =
        if names.Length = 0 then
            refuse "An emulator needs at least one input. Name the columns with [[inputs]]."
        if rows = 0 || rows > MostRuns || names.Length > MostInputs then
            refuse (
                "An emulator takes from 1 to "
                + string MostRuns
                + " runs, of at most "
                + string MostInputs
                + " inputs. Use a sample of the runs, or name fewer [[inputs]]."
            )

    let sitesOf (model: EmulatorModel) (runs: EmulatorRuns) : Sites =
        checkSize runs.Coding.InputNames runs.Response.Length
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

    /// With noise of one variance, or none.
    let even (execution: Execution) (rows: int) (asked: FieldProblem) : SurfaceFit =
        let problem, noises = evenNoise asked
        let fit = Selection.fit execution problem noises
        let surface = plain fit fit.Processes[0]
        finish execution problem fit rows (if surface.NoiseVariance > 0.0 then "constant" else "none") surface

    let fit (execution: Execution) (model: EmulatorModel) (runs: EmulatorRuns) : SurfaceFit =
        let problem = problemOf model runs.Coding (sitesOf model runs)
        let sites = problem.Sites
        let screens =
            Array.exists2
                (fun span column -> span = infinity && Statistics.span column > 0.0)
                problem.Spans
                sites.Points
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
        | Noise.Given column, _ -> known sites.Known (Statistics.mean runs.Variances) None column
        | _, Some(second, variances) ->
            known (Array.map2 (*) variances sites.Shares) (Statistics.mean variances) (Some second) "replicates"
        | _ when screens && (Hyperparameters.given problem FieldUnknowns.noise).IsNone ->
            evenNoise problem |> ignore
            let pooled = if disagree sites then Array.sum sites.Scatter[0] / Array.sum sites.Repeats else 0.0
            known (Vector.scaled pooled sites.Shares) pooled None (if pooled > 0.0 then "constant" else "none")
        | _ -> even execution runs.Response.Length problem
