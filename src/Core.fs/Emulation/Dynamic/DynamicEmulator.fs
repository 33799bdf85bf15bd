namespace Calib.Core

/// Emulates a simulator whose runs are time series.
[<RequireQualifiedAccess>]
module DynamicEmulator =
    /// A step emulator's warning names another form whose error is this many times smaller.
    [<Literal>]
    let private FarBetter = 3.0

    /// Forms whose errors are within this factor of the least are fitted again without the held-out runs.
    [<Literal>]
    let private Close = 1.5

    /// Below this share of the runs' sd an error leaves little to gain, and no other form is tried.
    [<Literal>]
    let private SmallError = 0.02

    let internal name (dynamics: Dynamics) : string =
        match dynamics with
        | Dynamics.Step -> "step"
        | Dynamics.TimeInput -> "time-input"
        | Dynamics.MultiOutput -> "multi-output"
        | Dynamics.PerStep -> "per-step"
        | Dynamics.Auto -> "auto"

    /// None unless the posteriors are all states of one emulator.
    let internal ofOneFit (states: Posterior[]) : DynamicPosterior[] option =
        let all = states |> Array.choose (fun state -> tryUnbox<DynamicPosterior> state.Fitted)
        let isOne = all |> Array.forall (fun one -> obj.ReferenceEquals(one.Model, all[0].Model))
        if all.Length > 0 && all.Length = states.Length && isOne then Some all else None

    /// `Posterior.predict` for several states of one emulator, at the cost of one.
    let predict (execution: Execution) (states: Posterior seq) (query: Query) : Result<Predictions list, string> =
        match ofOneFit (Array.ofSeq states) with
        | Some all when query.Count = 0 -> Ok [ for _ in all -> Predictions([||], [], []) ]
        | Some all ->
            attempt (fun () ->
                let answers = all[0].PredictAll(execution, query)
                [ for one in all -> answers[one.State] ])
        | None -> Error "Give states of one dynamic emulator."

    let private findings (model: FittedSeries) (state: int) (fit: SurfaceFit) : Findings =
        let data, found, widening =
            model.Training, HeldOut.summary model.Held[state], HeldOut.widening model.Held[state]
        let forcing, fitted =
            Indices.pick (Indices.indicesWhere data.Forcing.Length (fun k -> data.Forcing[k])) data.DriverNames,
            fit.Emulation.Surface.Process
        { Estimates = SurfaceFindings.estimates fit
          LogEvidence = nan
          Warnings =
            [| if found.RelativeError > 0.6 then
                   "Held-out runs are predicted with an error of "
                   + SurfaceFindings.percent found.RelativeError
                   + " of their sd. Either the runs are that noisy, or the emulator needs more runs, inputs or states."
                   |> warn WarningKind.PoorFit
               if found.Coverage < 0.8 then
                   "The model's own 95% bands held only "
                   + SurfaceFindings.percent found.Coverage
                   + " of the held-out runs, so it misses something. Add the states that drive this one, or try another [[dynamic]] method."
                   |> warn WarningKind.PoorFit
               if forcing.Length > 0 && not model.Form.IsStepped then
                   "This method sees only the present value of "
                   + listedBriefly forcing
                   + ", and not its history. [[dynamic step]] follows it."
                   |> warn WarningKind.Approximation |]
          Notes =
            [| yield! Scales.notes data.DriverCoding data.Logged[state] data.StateNames[state]
               if fit.Problem.Model.Kernels.Length > 1 && not fit.Fit.OnTrend then
                   "Of the kernels tried, the runs favour " + SurfaceFindings.kernelName fitted.Field.Kernel + "."
               if fitted.Neighbours > 0 then
                   (if fitted.Inducing > 0 then
                        "An approximation by inducing points"
                    else
                        "Vecchia's approximation")
                   + " is used for these "
                   + string fitted.Sites.Count
                   + " distinct rows."
               match model.Form with
               | DynamicForm.Stepped stepped ->
                   "The field and trend are of the change in "
                   + (if stepped.Laws[state].OnLogs then "log " else "")
                   + data.StateNames[state]
                   + " over one step of "
                   + show stepped.Interval
                   + "."
                   if forcing.Length > 0 then
                       "Forcing, which changes within a run: " + listedBriefly forcing + "."
               | DynamicForm.Sliced _ -> "The hyperparameters and trend that are listed are those of the last time."
               | DynamicForm.Timed _ -> ()
               if widening > 1.05 then
                   "Bands are widened "
                   + show (round (100.0 * widening) / 100.0)
                   + " times, which is what the held-out runs call for." |]
          Settings =
            Array.append
                [| "dynamic", name model.Dynamics; "bandWidening", show widening |]
                (SurfaceFindings.settings fit)
          Draws = None }

    /// One step's likelihood cannot show that noisy paths of a positive state will run away on its own scale. So the log
    /// scale is fitted too, and the held-out runs' CRPS decides.
    let private onBetterScale
        (fit: EmulatorModel -> StepModel * (FittedSeries * SurfaceFit[]))
        (model: EmulatorModel)
        (data: SeriesSet)
        : FittedSeries * SurfaceFit[] =
        let step, first = fit model
        let doubtful (s: int) (law: StateLaw) =
            not law.OnLogs
            && law.Change.NoiseVariance > 0.0
            && data.Series |> Array.forall (fun run -> Array.min run.States[s] > 0.0)
        let loss (whole: FittedSeries, _) =
            whole.Held
            |> Array.sumBy (fun held ->
                log (
                    Array.sum (
                        Array.map3
                            (fun mean sd -> Mixture.crps (Mixture.normal mean sd))
                            held.Expected
                            held.Spreads
                            held.Actual
                    )
                ))
        if
            model.LogStates.IsNone
            && model.Priors.Length = 0
            && Array.contains true (Array.mapi doubtful step.Laws)
        then
            List.minBy loss [ first; snd (fit { model with LogStates = Some true }) ]
        else
            first

    let private fitForm
        (checks: bool)
        (execution: Execution)
        (model: EmulatorModel)
        (clocked: bool)
        (paths: int)
        (given: SeriesSet)
        (dynamics: Dynamics)
        : FittedSeries * SurfaceFit[] =
        let data =
            if dynamics.IsStep then
                { given with Logged = Array.map (fun _ -> false) given.Logged }
            else
                given
        let count = data.StateNames.Length
        // Rows along a few curves make the Gaussian kernel look better than it is between them.
        let alongCurves =
            { model with
                Kernels =
                    model.Kernels
                    |> Array.filter (fun kernel -> model.Kernels.Length = 1 || not kernel.Shape.IsGaussian) }
        let each (piece: Execution -> int -> 'T) =
            Array.init count (fun s ->
                piece (Execution.within (0.7 * float s / float count) (0.7 * float (s + 1) / float count) execution) s)
        let validated (form: DynamicForm, fits: SurfaceFit[]) =
            { Dynamics = dynamics
              Training = data
              Form = form
              Held =
                if checks then
                    HeldOut.validate (Execution.within 0.7 1.0 execution) model.Seed data form
                else
                    [||] },
            fits
        let sliced (slice: Execution -> EmulatorModel -> SeriesSet -> int -> Slices * SurfaceFit) =
            let slices, fits = Array.unzip (each (fun part -> slice part model data))
            validated (DynamicForm.Sliced slices, fits)
        match dynamics with
        | Dynamics.TimeInput ->
            let coding, points = SeriesSet.timed data
            let values = SeriesSet.joined (fun run -> run.States) data.Series |> Array.mapi (SeriesSet.working data)
            let fits =
                each (fun part s ->
                    SurfaceFit.fit
                        part
                        alongCurves
                        { Coding = coding; Points = points; Response = values[s]; Variances = [||] })
            validated (DynamicForm.Timed(fits |> Array.map (fun fit -> fit.Emulation.Surface)), fits)
        | Dynamics.MultiOutput -> sliced Slices.multiOutput
        | Dynamics.PerStep -> sliced Slices.perStep
        | Dynamics.Step
        | Dynamics.Auto ->
            let timed = clocked || (model.Priors.Length = 0 && StepFit.needsClock execution model data)
            let stepped (asked: EmulatorModel) =
                let found, fits = StepFit.fit (Execution.within 0.0 0.7 execution) asked timed paths data
                found, validated (DynamicForm.Stepped found, fits)
            onBetterScale stepped alongCurves data

    /// The first emulator's held-out error over the second's, as a geometric mean over the states.
    let private errorRatio (first: FittedSeries) (second: FittedSeries) : float =
        Array.map2 HeldOut.compared first.Held second.Held
        |> Array.averageBy (fun (own, other) -> 0.5 * log ((own + 1e-300) / (other + 1e-300)))
        |> exp

    /// The error on held-out runs when the hyperparameters are fitted without them too, as a geometric mean over the
    /// states. The usual check keeps those of the whole, which flatters a form that has many.
    let private refittedError
        (execution: Execution)
        (model: EmulatorModel)
        (paths: int)
        (whole: FittedSeries, fits: SurfaceFit[])
        : float =
        let data = whole.Training
        let field = fits[0].Emulation.Surface.Process.Field
        let logs, clocked =
            match whole.Form with
            | DynamicForm.Stepped step -> step.Laws |> Array.exists (fun law -> law.OnLogs), step.Clocked
            | _ -> false, false
        let quick =
            { model with
                Kernels = (if model.Kernels.Length = 1 then model.Kernels else [| field.Kernel |])
                Starts = 1
                LogStates = Some logs }
        let squares (held: int[]) =
            let rest =
                { data with
                    Series = Indices.pick (Array.except held (Array.init data.Series.Length id)) data.Series }
            let form =
                (fst (fitForm false (Execution.inner execution) quick clocked (min paths 40) rest whole.Dynamics)).Form
            let runs = Indices.pick held data.Series
            let first = (SeriesSet.times data)[0]
            let rows = SeriesSet.rows first runs
            let later = Indices.indicesWhere rows.RowTimes.Length (fun row -> rows.RowTimes[row] > first)
            (Forecaster(rest, form).Predict(Execution.inner execution, Array.map (fun _ -> 1.0) fits, true, false, rows),
             SeriesSet.joined (fun run -> run.States) runs)
            ||> Array.map2 (fun predicted actual ->
                later |> Array.sumBy (fun row -> pown (Mixture.mean predicted[row] - actual[row]) 2))
        Execution.map execution squares (HeldOut.folds model.Seed data false)
        |> Array.transpose
        |> Array.averageBy (fun each -> 0.5 * log (Array.sum each + 1e-300))
        |> exp

    /// Every form that the runs allow, best first, each with its error as a multiple of the best one's.
    let private ranked
        (execution: Execution)
        (model: EmulatorModel)
        (paths: int)
        (fit: Execution -> Dynamics -> FittedSeries * SurfaceFit[])
        : ((FittedSeries * SurfaceFit[]) * float)[] =
        let tried =
            [| Dynamics.TimeInput; Dynamics.MultiOutput; Dynamics.PerStep; Dynamics.Step |]
            |> Array.mapi (fun k form ->
                attempt (fun () -> fit (Execution.within (0.2 * float k) (0.2 * float (k + 1)) execution) form))
        let fits =
            match Array.choose Result.toOption tried with
            | [||] -> [| orRefuse tried[0] |]
            | some -> some
        let relative (errors: float[]) = Vector.scaled (1.0 / Array.min errors) errors
        let first = fits |> Array.map (fun (one, _) -> errorRatio one (fst fits[0])) |> relative
        let close = Indices.indicesWhere fits.Length (fun k -> first[k] < Close)
        execution.Report "Comparing the forms" 0.8
        let again =
            if close.Length > 1 then
                attempt (fun () -> close |> Array.map (fun k -> refittedError execution model paths fits[k]))
            else
                Ok [| 1.0 |]
        Array.zip
            fits
            (again
             |> Result.map (fun errors -> Vector.replace close (relative errors) first)
             |> Result.defaultValue first)
        |> Array.sortBy snd

    /// The multi-output form is quick to fit, so it is the one that a step emulator is set against, where it applies.
    let private rival (fit: Dynamics -> FittedSeries * SurfaceFit[]) (step: FittedSeries) : Warning option =
        if step.Held |> Array.forall (fun held -> (HeldOut.summary held).RelativeError < SmallError) then
            None
        else
            [ Dynamics.MultiOutput; Dynamics.TimeInput ]
            |> List.tryPick (fun form -> Result.toOption (attempt (fun () -> fst (fit form))))
            |> Option.filter (fun other -> errorRatio step other > FarBetter)
            |> Option.map (fun other ->
                let flag =
                    if other.Dynamics.IsMultiOutput then
                        "[[dynamic multi-output]]"
                    else
                        "[[dynamic time-input]]"
                $"Held-out runs are predicted {show (round (errorRatio step other))} times better by {flag}. Use that, or [[dynamic auto]], unless you need times beyond the runs' last."
                |> warn WarningKind.PoorFit)

    /// The series, with their inputs and states on the scales that suit them.
    let private arrange
        (execution: Execution)
        (model: EmulatorModel)
        (isStep: bool)
        (labels: string[])
        (time: string * float[])
        (drivers: (string * float[])[])
        (states: (string * float[])[])
        : SeriesSet =
        let names, points = Array.unzip drivers
        let design = Scales.ofDesign model names points
        let forcing = (SeriesSet.create labels time (InputCoding.plain names, points) states).Forcing
        let coding =
            { design with
                InputScales =
                    (forcing, design.InputScales)
                    ||> Array.map2 (fun moves scale ->
                        if (moves || model.Priors.Length > 0) && scale.IsLog then InputScale.Linear else scale) }
        let data = SeriesSet.create labels time (coding, InputCoding.apply coding points) states
        let positive = states |> Array.map (fun (_, values) -> Array.min values > 0.0)
        if model.LogStates = Some true && not (Array.contains true positive) then
            refuse "No state is always above 0, so none has a logarithm. Leave out [[scale log]]."
        let isLog (s: int) (_: string, values: float[]) =
            positive[s]
            && not isStep
            && Scales.isLogResponse
                execution
                model
                (fst (SeriesSet.timed data))
                (Array.append points [| snd time |])
                values
        { data with Logged = Array.mapi isLog states }

    /// Fits a series of each state, from rows that each have a run's label, a time, inputs and states. An input that
    /// changes within a run is forcing. A step depends on the time if that helps or is among the inputs, and is run
    /// forward along `paths` paths. A query names the time and the inputs, and may give `initial.STATE`.
    let fit
        (execution: Execution)
        (model: EmulatorModel)
        (dynamics: Dynamics)
        (paths: int)
        (runs: string seq)
        (time: string * float[])
        (inputs: (string * float[]) seq)
        (states: (string * float[]) seq)
        : Result<Posterior list, string> =
        attempt (fun () ->
            let labels = Array.ofSeq runs
            let clock, drivers = Array.ofSeq inputs |> Array.partition (fun (other, _) -> other = fst time)
            let all = Columns.check labels.Length (Seq.concat [ [| time |]; drivers; Array.ofSeq states ])
            if all.Length = drivers.Length + 1 || labels.Length > 1000000 then
                refuse "A dynamic emulator needs at least one state, and takes at most 1000000 rows."
            if paths < 20 || paths > 20000 then
                refuse "The number of paths must be from 20 to 20000."
            if model.Noise.IsGiven then
                refuse
                    "A dynamic emulator finds its noise from the runs. Use [[noise auto]], none, constant or replicates."
            EmulatorModel.check model
            let data =
                arrange
                    execution
                    model
                    dynamics.IsStep
                    labels
                    all[0]
                    all[1 .. drivers.Length]
                    all[drivers.Length + 1 ..]
            let fit (within: Execution) = fitForm true within model (clock.Length > 0) paths data
            let tried =
                if dynamics.IsAuto then
                    ranked execution model paths fit
                else
                    [| fit execution dynamics, 1.0 |]
            let whole, fits = fst tried[0]
            let behind ((other: FittedSeries, _), ratio: float) =
                $"{name other.Dynamics} {show (round (100.0 * ratio) / 100.0)}"
            let notes =
                [| if tried.Length > 1 then
                       $"The {name whole.Dynamics} form best predicts held-out runs. As multiples of its error, the others have: {listed (Array.map behind tried[1..])}."
                   match whole.Form with
                   | DynamicForm.Stepped step when step.Clocked && clock.Length = 0 ->
                       $"The steps change with {data.TimeName}, so that is one of their inputs."
                   | _ -> () |]
            let better =
                if dynamics.IsStep then
                    rival (fit { execution with Report = fun _ _ -> () }) whole
                else
                    None
            [ for s, posterior in Array.indexed (DynamicPosterior.All whole) do
                  let found = findings whole s fits[s]
                  Posterior(
                      posterior,
                      { found with
                          Warnings = Array.append found.Warnings (Option.toArray better)
                          Notes = Array.append notes found.Notes }
                  ) ])
