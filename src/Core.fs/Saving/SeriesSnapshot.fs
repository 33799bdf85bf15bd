namespace Calib.Core

/// One run. A column of its inputs that is constant within every run has one value.
[<RequireQualifiedAccess; NoEquality; NoComparison>]
type internal RunSnapshot = { Label: string; Times: float[]; Inputs: float[][]; States: float[][] }

/// A `HeldOut`.
[<RequireQualifiedAccess; NoEquality; NoComparison>]
type internal HeldOutSnapshot =
    { Runs: int[]
      Times: float[]
      Actual: float[]
      Means: float[]
      Sds: float[]
      Lowers: float[]
      Uppers: float[] }

/// A `StateLaw`.
[<RequireQualifiedAccess; NoEquality; NoComparison>]
type internal LawSnapshot =
    { OnLogs: bool
      Change: SurfaceSnapshot
      Opening: SurfaceSnapshot option
      OpeningMean: float
      OpeningSd: float }

/// A `StepModel`.
[<RequireQualifiedAccess; NoEquality; NoComparison>]
type internal StepSnapshot =
    { FirstTime: float
      Interval: float
      Clocked: bool
      Laws: LawSnapshot[]
      Mixing: float[][]
      Paths: int
      Seed: int }

/// One state's emulators at each of some times.
[<RequireQualifiedAccess; NoEquality; NoComparison>]
type internal SlicesSnapshot = { Times: float[]; Surfaces: SurfaceSnapshot[] }

/// All that the emulator of a time series needs to predict, as plain data. Of the last three, its method has one.
[<RequireQualifiedAccess; NoEquality; NoComparison>]
type internal SeriesSnapshot =
    {
        Method: string
        Time: string
        Inputs: string[]
        Scales: InputScale[]
        /// The inputs that change within a run.
        Forcing: string[]
        States: string[]
        /// The states whose logarithm is emulated.
        Logged: string[]
        Runs: RunSnapshot[]
        HeldOut: HeldOutSnapshot[]
        Surfaces: SurfaceSnapshot[]
        Slices: SlicesSnapshot[]
        Step: StepSnapshot option
    }

[<RequireQualifiedAccess>]
module internal SeriesSnapshots =
    let private ofHeld (held: HeldOut) : HeldOutSnapshot =
        { Runs = held.HeldRuns
          Times = held.HeldTimes
          Actual = held.Actual
          Means = held.Expected
          Sds = held.Spreads
          Lowers = held.Lowers
          Uppers = held.Uppers }

    let private toHeld (saved: HeldOutSnapshot) : HeldOut =
        { HeldRuns = saved.Runs
          HeldTimes = saved.Times
          Actual = saved.Actual
          Expected = saved.Means
          Spreads = saved.Sds
          Lowers = saved.Lowers
          Uppers = saved.Uppers }

    let private ofStep (step: StepModel) : StepSnapshot =
        let ofLaw (law: StateLaw) : LawSnapshot =
            { OnLogs = law.OnLogs
              Change = ProcessSnapshots.ofSurface law.Change
              Opening = Option.map ProcessSnapshots.ofSurface law.Opening
              OpeningMean = law.OpeningMean
              OpeningSd = law.OpeningSd }
        { FirstTime = step.FirstTime
          Interval = step.Interval
          Clocked = step.Clocked
          Laws = Array.map ofLaw step.Laws
          Mixing = step.Mixing
          Paths = step.Paths
          Seed = step.PathSeed }

    let private toStep (saved: StepSnapshot) : StepModel =
        let toLaw (law: LawSnapshot) : StateLaw =
            { OnLogs = law.OnLogs
              Change = ProcessSnapshots.toSurface law.Change
              Opening = Option.map ProcessSnapshots.toSurface law.Opening
              OpeningMean = law.OpeningMean
              OpeningSd = law.OpeningSd }
        { FirstTime = saved.FirstTime
          Interval = saved.Interval
          Clocked = saved.Clocked
          Laws = Array.map toLaw saved.Laws
          Mixing = saved.Mixing
          Paths = saved.Paths
          PathSeed = saved.Seed }

    let private ofSeries (model: FittedSeries) : SeriesSnapshot =
        let data = model.Training
        let where (holds: bool[]) = Indices.pick (Indices.indicesWhere holds.Length (Array.get holds))
        let moves = InputCoding.groups data.DriverCoding |> Array.map (Array.exists (Array.get data.Forcing))
        let ofRun (run: TimeSeries) : RunSnapshot =
            { Label = run.RunLabel
              Times = run.Times
              Inputs = run.Drivers |> Array.mapi (fun k values -> if data.Forcing[k] then values else values[..0])
              States = run.States }
        let ofSlices (slices: Slices) : SlicesSnapshot =
            { Times = slices.SliceTimes
              Surfaces = Array.map ProcessSnapshots.ofSurface slices.Surfaces }
        let common: SeriesSnapshot =
            { Method = DynamicEmulator.name model.Dynamics
              Time = data.TimeName
              Inputs = data.DriverCoding.InputNames
              Scales = data.DriverCoding.InputScales
              Forcing = where moves data.DriverCoding.InputNames
              States = data.StateNames
              Logged = where data.Logged data.StateNames
              Runs = Array.map ofRun data.Series
              HeldOut = Array.map ofHeld model.Held
              Surfaces = [||]
              Slices = [||]
              Step = None }
        match model.Form with
        | DynamicForm.Timed surfaces -> { common with Surfaces = Array.map ProcessSnapshots.ofSurface surfaces }
        | DynamicForm.Sliced all -> { common with Slices = Array.map ofSlices all }
        | DynamicForm.Stepped step -> { common with Step = Some(ofStep step) }

    /// The emulator that some posteriors are states of, with each one's place among its states. None unless they all
    /// come from one fit.
    let take (states: Posterior[]) : (SeriesSnapshot * int[]) option =
        DynamicEmulator.ofOneFit states
        |> Option.map (fun all -> ofSeries all[0].Model, all |> Array.map (fun one -> one.State))

    /// A posterior for each of some states, by their places.
    let restore (saved: SeriesSnapshot) (states: int[]) (findings: FindingsSnapshot[]) : Posterior[] =
        let toRun (run: RunSnapshot) : TimeSeries =
            let spread (values: float[]) = if values.Length = 1 then Array.create run.Times.Length values[0] else values
            { RunLabel = run.Label
              Times = run.Times
              Drivers = Array.map spread run.Inputs
              States = run.States }
        let toSlices (slices: SlicesSnapshot) : Slices =
            { SliceTimes = slices.Times
              Surfaces = Array.map ProcessSnapshots.toSurface slices.Surfaces }
        let dynamics =
            [ Dynamics.Step; Dynamics.TimeInput; Dynamics.MultiOutput; Dynamics.PerStep ]
            |> List.find (fun one -> DynamicEmulator.name one = saved.Method)
        let data: SeriesSet =
            { TimeName = saved.Time
              DriverCoding = { InputNames = saved.Inputs; InputScales = saved.Scales }
              StateNames = saved.States
              Logged = saved.States |> Array.map (fun name -> Array.contains name saved.Logged)
              Forcing =
                saved.Runs
                |> Array.map (fun run -> run.Inputs)
                |> Array.transpose
                |> Array.map (Array.exists (fun values -> values.Length > 1))
              Series = Array.map toRun saved.Runs }
        let form =
            match dynamics with
            | Dynamics.Step -> DynamicForm.Stepped(toStep (Option.get saved.Step))
            | Dynamics.TimeInput -> DynamicForm.Timed(Array.map ProcessSnapshots.toSurface saved.Surfaces)
            | _ -> DynamicForm.Sliced(Array.map toSlices saved.Slices)
        let all =
            DynamicPosterior.All
                { Dynamics = dynamics
                  Training = data
                  Form = form
                  Held = Array.map toHeld saved.HeldOut }
        Array.map2 (fun (state: int) found -> FindingsSnapshots.around found all[state]) states findings
