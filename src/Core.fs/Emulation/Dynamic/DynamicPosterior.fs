namespace Calib.Core

/// The emulator of a time series: all that is saved of it.
[<NoEquality; NoComparison>]
type internal FittedSeries = { Dynamics: Dynamics; Training: SeriesSet; Form: DynamicForm; Held: HeldOut[] }

/// One state of a dynamic emulator, as a fitted model. The states share one forecaster.
[<Sealed>]
type internal DynamicPosterior private (model: FittedSeries, forecaster: Forecaster, state: int) =
    let data = model.Training
    let coding, columns = SeriesSet.timed data
    let inputs = coding.InputNames
    let seen = lazy (InputCoding.restore coding columns)

    let rowsOf (query: Query) =
        SurfacePosterior.CheckPart query
        { RowTimes = Columns.find query.Columns data.TimeName
          RowDrivers =
            InputCoding.apply data.DriverCoding (data.DriverCoding.InputNames |> Array.map (Columns.find query.Columns))
          RowLabels = defaultArg query.Machines (Array.create query.Count "")
          RowStarts =
            data.StateNames
            |> Array.map (fun name ->
                defaultArg (Priors.tryFind query.Columns ("initial." + name)) (Array.create query.Count nan)) }

    let doubts (rows: SeriesRows) (s: int) (found: Mixture[]) =
        let last = Array.max (Array.last seen.Value)
        [ match model.Form with
          | DynamicForm.Stepped stepped ->
              yield! Option.toList (Columns.extrapolation 0.25 data.DriverNames columns rows.RowDrivers)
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
                      InputCoding.extrapolation 0.1 coding columns (Array.append rows.RowDrivers [| rows.RowTimes |])
                  ) ]

    /// One for each state.
    static member All(model: FittedSeries) : DynamicPosterior[] =
        let forecaster = Forecaster(model.Training, model.Form)
        Array.init model.Held.Length (fun s -> DynamicPosterior(model, forecaster, s))

    member _.Model: FittedSeries = model
    member _.Coding: InputCoding = coding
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

    interface IDrawn with
        member _.DrawUnknowns(execution, seed, count) =
            let own =
                match model.Form with
                | DynamicForm.Timed _ -> coding
                | DynamicForm.Sliced _ -> data.DriverCoding
                | DynamicForm.Stepped step -> InputCoding.plain (StepFit.names data step.Clocked)
            SurfacePosterior.DrawUnknowns(own, forecaster.Kriging(execution, state), seed, count)

        member this.DrawPredictions(execution, seed, count, query) =
            let rows = rowsOf query
            let generator = Generator seed
            let field (points: float[][]) (draws: int) =
                ProcessDraws.standardised generator draws (forecaster.Kriging(execution, state)).Project points
            let withMarginals (draws: float[][]) =
                let at (observed: bool) = this.PredictAll(execution, { query with Observed = observed }).[state].All
                ProcessDraws.withMarginals execution generator (at false) (at query.Observed) draws
            match model.Form with
            | DynamicForm.Stepped _ ->
                let widening = if query.PlugIn then 1.0 else HeldOut.widening model.Held[state]
                forecaster.Paths.Value.Draw(execution, seed, count, state, widening, rows)
            | DynamicForm.Timed _ -> withMarginals (field (Array.append rows.RowDrivers [| rows.RowTimes |]) count)
            | DynamicForm.Sliced _ ->
                // The slices are fitted apart, so their errors are linked in time as those of the held-out runs were.
                let times, places = Points.distinct [| rows.RowTimes |]
                let drivers, owners = Points.distinct rows.RowDrivers
                let kept = HeldOut.persistence model.Held[state] times[0]
                let fields = field drivers (count * kept.Length) |> Array.chunkBySize kept.Length
                let next (before: float[]) (share: float, fresh: float[]) =
                    Vector.plus (Vector.scaled share before) (sqrt (1.0 - share * share)) fresh
                fields
                |> Array.map (fun fresh ->
                    let chain = Array.scan next fresh[0] (Array.zip kept fresh)
                    Array.init query.Count (fun row -> chain[places[row] + 1][owners[row]]))
                |> withMarginals

    interface IFitted with
        member _.Inputs = inputs
        member _.Machines = [||]
        member _.PriorDensity _ = None
        member this.Predict(execution, query) = this.PredictAll(execution, query)[state]
