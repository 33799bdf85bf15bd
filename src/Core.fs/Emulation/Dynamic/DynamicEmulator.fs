namespace Calib.Core

/// The emulator of a time series: all that is saved of it.
[<NoEquality; NoComparison>]
type internal DynamicModel = { Dynamics: Dynamics; Training: SeriesSet; Form: DynamicForm; Held: HeldOut[] }

/// One state of a dynamic emulator, as a fitted model. The states share one forecaster.
[<Sealed>]
type internal DynamicPosterior private (model: DynamicModel, forecaster: Forecaster, state: int) =
    let data = model.Training
    let inputs = Array.append data.DriverNames [| data.TimeName |]
    let seen = lazy (SeriesSet.joined (fun run -> Array.append run.Drivers [| run.Times |]) data.Series)

    let rowsOf (query: Query) =
        SurfacePosterior.CheckPart query
        { RowTimes = Columns.find query.Columns data.TimeName
          RowDrivers = data.DriverNames |> Array.map (Columns.find query.Columns)
          RowLabels = defaultArg query.Machines (Array.create query.Count "")
          RowStarts =
            data.StateNames
            |> Array.map (fun name ->
                defaultArg (Priors.tryFind query.Columns ("initial." + name)) (Array.create query.Count nan)) }

    let doubts (rows: SeriesRows) (s: int) (found: Mixture[]) =
        let last = Array.max (Array.last seen.Value)
        [ match model.Form with
          | DynamicForm.Stepped stepped ->
              yield! Option.toList (Columns.extrapolation 0.25 data.DriverNames seen.Value rows.RowDrivers)
              let reached = data.Series |> Array.collect (fun run -> run.States[s])
              if (Columns.extrapolation 0.1 [| "" |] [| reached |] [| Array.map Mixture.mean found |]).IsSome then
                  yield
                      "Predictions of "
                      + data.StateNames[s]
                      + " leave the range of the runs, "
                      + show (Array.min reached)
                      + " to "
                      + show (Array.max reached)
                      + ". No run checks the step there."
                      |> warn WarningKind.Extrapolation
              if stepped.Clocked && Array.max rows.RowTimes > last then
                  yield
                      "The step depends on " + data.TimeName + ", and no run checks it beyond " + show last + "."
                      |> warn WarningKind.Extrapolation
              let sparse (members: int[]) =
                  let times = Array.distinct (Indices.pick members rows.RowTimes)
                  float times.Length < (Array.max times - stepped.FirstTime) / stepped.Interval + 0.5
              if Array.contains true data.Forcing && Array.exists sparse (forecaster.Paths.Value.Group rows) then
                  yield
                      "The forcing is not given at every step from the start. It is interpolated between the points, and held before the first."
                      |> warn WarningKind.Data
          | _ ->
              yield!
                  Option.toList (
                      Columns.extrapolation 0.1 inputs seen.Value (Array.append rows.RowDrivers [| rows.RowTimes |])
                  ) ]

    /// One for each state.
    static member All(model: DynamicModel) : DynamicPosterior[] =
        let forecaster = Forecaster(model.Training, model.Form)
        Array.init model.Held.Length (fun s -> DynamicPosterior(model, forecaster, s))

    member _.Model: DynamicModel = model
    member _.State: int = state
    member _.Forecaster: Forecaster = forecaster

    /// The runs' rows, as one array for each input and then the time.
    member _.Seen: float[][] = seen.Value

    member _.Means(execution: Execution, query: Query) : float[] = forecaster.Means(execution, state, rowsOf query)

    /// An answer for each state.
    member _.PredictAll(execution: Execution, query: Query) : Predictions[] =
        let rows = rowsOf query
        let widening = model.Held |> Array.map (fun held -> if query.PlugIn then 1.0 else HeldOut.widening held)
        forecaster.Predict(execution, widening, query.PlugIn, query.Observed, rows)
        |> Array.mapi (fun s found -> Predictions(found, doubts rows s found, []))

    interface IFitted with
        member _.Inputs = inputs
        member _.Machines = [||]
        member _.PriorDensity _ = None
        member this.Predict(execution, query) = this.PredictAll(execution, query)[state]

/// Emulates a simulator whose runs are time series.
[<RequireQualifiedAccess>]
module DynamicEmulator =
    let internal name (dynamics: Dynamics) : string =
        match dynamics with
        | Dynamics.Step -> "step"
        | Dynamics.TimeInput -> "time-input"
        | Dynamics.MultiOutput -> "multi-output"
        | Dynamics.PerStep -> "per-step"

    let private findings (model: DynamicModel) (state: int) (fit: SurfaceFit) : Findings =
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
            [| if fit.Problem.Model.Kernels.Length > 1 && not fit.Fit.OnTrend then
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
        (fit: EmulatorModel -> StepModel * (DynamicModel * SurfaceFit[]))
        (model: EmulatorModel)
        (data: SeriesSet)
        : DynamicModel * SurfaceFit[] =
        let step, first = fit model
        let doubtful (s: int) (law: StateLaw) =
            not law.OnLogs
            && law.Change.NoiseVariance > 0.0
            && data.Series |> Array.forall (fun run -> Array.min run.States[s] > 0.0)
        let loss (whole: DynamicModel, _) =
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

    /// Fits a series of each state, from rows that each have a run's label, a time, inputs and states. An input that
    /// changes within a run is forcing. A step depends on the time only if that is among the inputs too, and is run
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
            let data = SeriesSet.create labels all[0] all[1 .. drivers.Length] all[drivers.Length + 1 ..]
            let count = data.StateNames.Length
            // Rows along a few curves make the Gaussian kernel look better than it is between them.
            let alongCurves =
                { model with
                    Kernels =
                        model.Kernels
                        |> Array.filter (fun kernel -> model.Kernels.Length = 1 || not kernel.Shape.IsGaussian) }
            let each (piece: Execution -> int -> 'T) =
                Array.init count (fun s ->
                    piece
                        (Execution.within (0.7 * float s / float count) (0.7 * float (s + 1) / float count) execution)
                        s)
            let sliced (slice: Execution -> EmulatorModel -> SeriesSet -> int -> Slices * SurfaceFit) =
                let slices, fits = Array.unzip (each (fun part -> slice part model data))
                DynamicForm.Sliced slices, fits
            let validated (form: DynamicForm, fits: SurfaceFit[]) =
                { Dynamics = dynamics
                  Training = data
                  Form = form
                  Held = HeldOut.validate (Execution.within 0.7 1.0 execution) model.Seed data form },
                fits
            let stepped (asked: EmulatorModel) =
                let found, fits = StepFit.fit (Execution.within 0.0 0.7 execution) asked (clock.Length > 0) paths data
                found, validated (DynamicForm.Stepped found, fits)
            let whole, fits =
                match dynamics with
                | Dynamics.Step -> onBetterScale stepped alongCurves data
                | Dynamics.TimeInput ->
                    let points = SeriesSet.joined (fun run -> Array.append run.Drivers [| run.Times |]) data.Series
                    let values, names =
                        SeriesSet.joined (fun run -> run.States) data.Series,
                        Array.append data.DriverNames [| data.TimeName |]
                    let fits =
                        each (fun part s ->
                            SurfaceFit.fit
                                part
                                alongCurves
                                { Names = names; Points = points; Response = values[s]; Variances = [||] })
                    validated (DynamicForm.Timed(fits |> Array.map (fun fit -> fit.Emulation.Surface)), fits)
                | Dynamics.MultiOutput -> validated (sliced Slices.multiOutput)
                | Dynamics.PerStep -> validated (sliced Slices.perStep)
            [ for s, posterior in Array.indexed (DynamicPosterior.All whole) ->
                  Posterior(posterior, findings whole s fits[s]) ])
