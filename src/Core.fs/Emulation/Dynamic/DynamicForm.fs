namespace Calib.Core

/// The fitted parts of a dynamic emulator, with an entry for each state.
[<RequireQualifiedAccess; NoEquality; NoComparison>]
type internal DynamicForm =
    /// Over the inputs, and then the time.
    | Timed of timed: ResponseSurface[]
    | Sliced of sliced: Slices[]
    | Stepped of stepped: StepModel

/// Predicts with a form, whose factors it keeps.
[<Sealed>]
type internal Forecaster(data: SeriesSet, form: DynamicForm) =
    let timed =
        match form with
        | DynamicForm.Timed surfaces -> surfaces |> Array.map (fun surface -> LazyEmulation(surface, None))
        | _ -> [||]

    let paths =
        match form with
        | DynamicForm.Stepped model -> Some(StepPaths(data, model))
        | _ -> None

    let withTime (rows: SeriesRows) = Array.append rows.RowDrivers [| rows.RowTimes |]

    let unlogged (state: int) (values: float[]) = if data.Logged[state] then Array.map exp values else values

    /// The surface that a state's estimates describe: the last of its slices.
    member _.Kriging(execution: Execution, state: int) : Kriging =
        match form with
        | DynamicForm.Timed _ -> timed[state].Get(execution).Kriging
        | DynamicForm.Sliced all -> Kriging.condition execution (Array.last all[state].Surfaces).Process
        | DynamicForm.Stepped model -> Kriging.condition execution model.Laws[state].Change.Process

    member _.Paths: StepPaths option = paths

    /// By state and row, with each state's spread multiplied by its `widening`. A step's noise is part of the path, so
    /// it is there whether or not `observed`.
    member _.Predict
        (execution: Execution, widening: float[], plugIn: bool, observed: bool, rows: SeriesRows)
        : Mixture[][] =
        let widened (s: int) =
            Array.map (fun (mixture: Mixture) -> { mixture with Sds = Vector.scaled widening[s] mixture.Sds })
            >> (if data.Logged[s] then Array.map Mixture.exponentiated else id)
        match form with
        | DynamicForm.Timed _ ->
            timed
            |> Array.mapi (fun s one ->
                widened s (one.Get(execution).Predict(execution, withTime rows, plugIn, observed, [||])))
        | DynamicForm.Sliced all ->
            all
            |> Array.mapi (fun s slices ->
                widened s (Slices.predict execution data.TimeName slices plugIn observed rows))
        | DynamicForm.Stepped model -> paths.Value.Predict(execution, model.Paths, widening, rows)

    /// One state's central value at each row, quickly.
    member _.Means(execution: Execution, state: int, rows: SeriesRows) : float[] =
        match form with
        | DynamicForm.Timed _ -> timed[state].Get(execution).Kriging.Means execution (withTime rows) |> unlogged state
        | DynamicForm.Sliced all -> Slices.means execution data.TimeName all[state] rows |> unlogged state
        | DynamicForm.Stepped _ -> paths.Value.Means(execution, state, rows)

/// One state in runs that were held out whole, with an entry for each row that was predicted.
[<NoEquality; NoComparison>]
type internal HeldOut =
    {
        /// Places in `SeriesSet.Series`.
        HeldRuns: int[]
        HeldTimes: float[]
        Actual: float[]
        Expected: float[]
        Spreads: float[]
        /// The ends of the 95% intervals.
        Lowers: float[]
        Uppers: float[]
    }

/// Cross-validation on whole runs.
[<RequireQualifiedAccess; CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module internal HeldOut =
    [<Literal>]
    let private Folds = 5

    /// In each fold, at most this many runs are predicted, and half as many of a step emulator's long ones.
    [<Literal>]
    let private FoldRuns = 16

    /// Replicates stay together, unless that leaves a step emulator too few groups.
    let private groups (data: SeriesSet) (stepped: bool) : int[][] =
        let places = Array.init data.Series.Length id
        let together =
            places
            |> Array.groupBy (fun r ->
                data.Series[r].Drivers
                |> Array.mapi (fun k values -> if data.Forcing[k] then values else values[..0]))
            |> Array.map snd
        if together.Length >= 3 then
            together
        elif stepped && places.Length >= 3 then
            Array.map Array.singleton places
        elif stepped then
            refuse "A step emulator needs at least 3 runs, so that whole runs can be held out. Add runs."
        else
            refuse
                "This method needs runs at 3 or more distinct inputs, so that whole runs can be held out. Add runs, or name the inputs with [[inputs]]."

    /// The places of the runs in each fold.
    let folds (seed: int) (data: SeriesSet) (stepped: bool) : int[][] =
        let all = groups data stepped
        let shuffled = Indices.pick (Generator(Seed.split 3 (Seed.create seed)).Permutation all.Length) all
        let count = min Folds all.Length
        Array.init count (fun fold ->
            [| for k in fold..count .. all.Length - 1 do
                   yield! shuffled[k] |])

    let private without (data: SeriesSet) (form: DynamicForm) (runs: TimeSeries[]) : DynamicForm =
        let rows = SeriesSet.rows nan runs
        match form with
        | DynamicForm.Timed surfaces ->
            DynamicForm.Timed(Array.map (SeriesSet.without (Array.append rows.RowDrivers [| rows.RowTimes |])) surfaces)
        | DynamicForm.Sliced all ->
            let at (time: float) =
                Points.pick
                    (Indices.indicesWhere rows.RowTimes.Length (fun row -> rows.RowTimes[row] = time))
                    rows.RowDrivers
            DynamicForm.Sliced(
                all
                |> Array.map (fun slices ->
                    { slices with
                        Surfaces = Array.map2 (at >> SeriesSet.without) slices.SliceTimes slices.Surfaces })
            )
        | DynamicForm.Stepped model ->
            let points, _ =
                StepFit.transitions
                    data
                    model.Interval
                    model.Clocked
                    (model.Laws |> Array.map (fun law -> law.OnLogs))
                    runs
            DynamicForm.Stepped
                { model with
                    Paths = 200
                    Laws =
                        model.Laws |> Array.map (fun law -> { law with Change = SeriesSet.without points law.Change }) }

    /// Each fold's runs are predicted from the others, with the hyperparameters of the whole. A step emulator is given
    /// a run's first state and nothing after it. Times at which all runs agree prove nothing, and are left out.
    let validate (execution: Execution) (seed: int) (data: SeriesSet) (form: DynamicForm) : HeldOut[] =
        let all = folds seed data form.IsStepped
        let first = (SeriesSet.times data)[0]
        let found =
            all
            |> Array.mapi (fun fold held ->
                execution.Report "Holding out runs" (float fold / float all.Length)
                let shown =
                    Indices.pick
                        (Indices.spaced
                            held.Length
                            (if form.IsStepped && data.Series[0].Times.Length > 60 then FoldRuns / 2 else FoldRuns))
                        held
                let runs = Indices.pick shown data.Series
                let rows, forecaster =
                    SeriesSet.rows first runs, Forecaster(data, without data form (Indices.pick held data.Series))
                let predicted =
                    forecaster.Predict(
                        { execution with Report = fun _ _ -> () },
                        Array.create data.StateNames.Length 1.0,
                        false,
                        true,
                        rows
                    )
                let owners = shown |> Array.collect (fun r -> Array.create data.Series[r].Times.Length r)
                (predicted, SeriesSet.joined (fun run -> run.States) runs)
                ||> Array.map2 (fun mixtures actual -> Array.zip3 (Array.zip owners rows.RowTimes) actual mixtures))
        Array.transpose found
        |> Array.mapi (fun s parts ->
            let settled =
                form.IsStepped || Statistics.span (data.Series |> Array.map (fun run -> run.States[s][0])) = 0.0
            let keys, actual, mixtures =
                Array.concat parts
                |> Array.filter (fun ((_, time), _, _) -> not (settled && time = first))
                |> Array.sortBy (fun (key, _, _) -> key)
                |> Array.unzip3
            let bounds = Execution.map execution (Mixture.interval 0.95) mixtures
            { HeldRuns = Array.map fst keys
              HeldTimes = Array.map snd keys
              Actual = actual
              Expected = Array.map Mixture.mean mixtures
              Spreads = Array.map Mixture.sd mixtures
              Lowers = Array.map fst bounds
              Uppers = Array.map snd bounds })

    /// For each row, the factor on its interval that would just hold it. A miss by rounding is no miss.
    let private reach (held: HeldOut) : float[] =
        held.Actual
        |> Array.mapi (fun i actual ->
            let centre = max held.Lowers[i] (min held.Uppers[i] held.Expected[i])
            abs (actual - centre)
            / (abs ((if actual > centre then held.Uppers[i] else held.Lowers[i]) - centre)
               + 1e-12 * abs actual
               + 1e-300))

    let summary (held: HeldOut) : Validation =
        { SurfaceFindings.validate { Moments.Means = held.Expected; Variances = held.Spreads } held.Actual with
            Coverage = reach held |> Array.averageBy (fun factor -> if factor <= 1.0 then 1.0 else 0.0) }

    /// The factor, from 1 to 10, at which the intervals would have held 95% and half a standard error more. A run's
    /// errors go together, so it is the runs that count towards that error.
    let widening (held: HeldOut) : float =
        let level = min 0.99 (0.95 + 0.5 * sqrt (0.0475 / float (Array.distinct held.HeldRuns).Length))
        System.Math.Clamp(Statistics.quantile (Array.sort (reach held)) level, 1.0, 10.0)

    /// The mean squared errors of two emulators, over the rows that both held out.
    let compared (first: HeldOut) (second: HeldOut) : float * float =
        let errors (held: HeldOut) =
            Array.zip (Array.zip held.HeldRuns held.HeldTimes) (Vector.minus held.Actual held.Expected)
        let others = dict (errors second)
        match errors first |> Array.filter (fst >> others.ContainsKey) with
        | [||] ->
            Statistics.rms (Array.map snd (errors first)) ** 2.0, Statistics.rms (Array.map snd (errors second)) ** 2.0
        | both ->
            both |> Array.averageBy (fun (_, error) -> error * error),
            both |> Array.averageBy (fun (key, _) -> others[key] * others[key])

    /// The correlation of the errors at each time with those at the time before, for some times in order.
    let persistence (held: HeldOut) (times: float[]) : float[] =
        let standard =
            Array.init held.Actual.Length (fun i -> (held.Actual[i] - held.Expected[i]) / (held.Spreads[i] + 1e-300))
        let steps =
            Indices.indicesWhere (standard.Length - 1) (fun i -> held.HeldRuns[i] = held.HeldRuns[i + 1])
            |> Array.groupBy (fun i -> held.HeldTimes[i], held.HeldTimes[i + 1])
            |> Array.map (fun ((from, until), rows) ->
                let before = Indices.pick rows standard
                let after = Indices.pick (Array.map ((+) 1) rows) standard
                from,
                until,
                System.Math.Clamp(
                    Vector.dot before after / sqrt (Vector.squares before * Vector.squares after + 1e-300),
                    1e-6,
                    1.0
                ))
        let across (early: float, late: float) =
            steps
            |> Array.sumBy (fun (from, until, kept) ->
                log kept * max 0.0 (min late until - max early from) / (until - from))
            |> exp
        Array.append [| 0.0 |] (Array.map across (Array.pairwise times))
