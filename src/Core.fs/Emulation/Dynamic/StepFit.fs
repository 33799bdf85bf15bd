namespace Calib.Core

open System

/// How one state moves, on its working scale.
[<NoEquality; NoComparison>]
type internal StateLaw =
    {
        /// The working scale is the logarithm.
        OnLogs: bool
        /// The change over one step.
        Change: ResponseSurface
        /// The first state as a function of the constant inputs, where there are runs enough.
        Opening: ResponseSurface option
        /// Otherwise its mean and sd over the runs.
        OpeningMean: float
        OpeningSd: float
    }

/// The single-step emulator: state(t) = state(t - 1) + f(inputs(t), forcing(t - 1), states(t - 1)) + noise.
[<NoEquality; NoComparison>]
type internal StepModel =
    {
        FirstTime: float
        Interval: float
        /// The time is an input too.
        Clocked: bool
        Laws: StateLaw[]
        /// The rows of the factor U of the correlation between the states' noises.
        Mixing: float[][]
        Paths: int
        PathSeed: int
    }

[<RequireQualifiedAccess>]
module internal StepFit =
    /// The log likelihood that the time must gain as an input, on a sample of the steps.
    [<Literal>]
    let private ClockLead = 15.0

    /// The usual time between rows. A longer gap must be a whole number of steps, and is skipped.
    let private interval (data: SeriesSet) : float =
        let gaps =
            [| for run in data.Series do
                   for a, b in Array.pairwise run.Times -> b - a, run.RunLabel, b |]
        let usual = (gaps |> Array.map (fun (gap, _, _) -> gap) |> Array.sort)[(gaps.Length - 1) / 2]
        for gap, label, time in gaps do
            if gap < 0.5 * usual || abs (gap / usual - round (gap / usual)) > 0.01 then
                refuse (
                    "A step emulator needs equal steps. Most are "
                    + show usual
                    + ", but the run '"
                    + label
                    + "' has one of "
                    + show gap
                    + " up to "
                    + data.TimeName
                    + " = "
                    + show time
                    + ". Leave that row out, or use [[dynamic time-input]]."
                )
        gaps
        |> Array.map (fun (gap, _, _) -> gap)
        |> Array.filter (fun gap -> gap < 1.5 * usual)
        |> Array.sort
        |> Statistics.mean

    /// The step's inputs, in the order of `names`. Forcing enters at both ends of the step, since a simulator may record
    /// it at either.
    let inputs (data: SeriesSet) (clocked: bool) (time: 'T) (now: 'T[]) (before: 'T[]) (states: 'T[]) : 'T[] =
        [| yield! now
           for k in 0 .. before.Length - 1 do
               if data.Forcing[k] then
                   yield before[k]
           if clocked then
               yield time
           yield! states |]

    let names (data: SeriesSet) (clocked: bool) : string[] =
        inputs
            data
            clocked
            data.TimeName
            data.DriverNames
            (data.DriverNames |> Array.map ((+) "previous."))
            data.StateNames

    let working (onLogs: bool) (values: float[]) : float[] = if onLogs then Array.map log values else values

    /// The inputs of every step of some runs, and each state's changes.
    let transitions
        (data: SeriesSet)
        (step: float)
        (clocked: bool)
        (logs: bool[])
        (runs: TimeSeries[])
        : float[][] * float[][] =
        let columns (run: TimeSeries) =
            let before =
                Indices.indicesWhere (run.Times.Length - 1) (fun i -> run.Times[i + 1] - run.Times[i] < 1.5 * step)
            let now, states = Array.map ((+) 1) before, Array.map2 working logs run.States
            Array.append
                (states |> Array.map (fun state -> Vector.minus (Indices.pick now state) (Indices.pick before state)))
                (inputs
                    data
                    clocked
                    (Indices.pick now run.Times)
                    (Points.pick now run.Drivers)
                    (Points.pick before run.Drivers)
                    (Points.pick before states))
        let all = SeriesSet.joined columns runs
        all[logs.Length ..], all[.. logs.Length - 1]

    let private problemOf
        (model: EmulatorModel)
        (names: string[])
        (points: float[][])
        (changes: float[])
        : FieldProblem =
        SurfaceFit.problemOf
            model
            (InputCoding.plain names)
            (SurfaceFit.sitesOf
                model
                { Coding = InputCoding.plain names
                  Points = points
                  Response = changes
                  Variances = [||] })

    /// The log likelihood of a sample of one state's steps, in its own units.
    let private quickLikelihood
        (execution: Execution)
        (model: EmulatorModel)
        (data: SeriesSet)
        (step: float)
        (clocked: bool)
        : bool[] -> int -> float =
        let quick =
            { model with
                Kernels = [| Kernel.matern52 |]
                Estimator = Estimator.Ml
                Noise = Noise.Auto
                Priors = [||]
                Starts = 1
                Approximation = Approximation.Auto }
        let likelihood (logs: bool[]) (s: int) =
            let points, changes = transitions data step clocked logs data.Series
            let rows =
                Array.truncate
                    (max 230 (12 * points.Length))
                    (Generator(Seed.create model.Seed).Permutation changes[s].Length)
            let problem, noises =
                SurfaceFit.evenNoise (
                    problemOf quick (names data clocked) (Points.pick rows points) (Indices.pick rows changes[s])
                )
            let fit = Selection.fit (Execution.inner execution) problem noises
            let reached =
                Vector.plus problem.Sites.Responses[0] 1.0 problem.Sites.Points[points.Length - logs.Length + s]
            let jacobian = if logs[s] then Vector.dot reached (Array.map ((+) 1.0) problem.Sites.Repeats) else 0.0
            if fit.OnTrend then infinity else fit.LogLikelihood - jacobian
        likelihood

    /// Whether the steps are far more likely with the time as an input, as where the runs share a forcing that the
    /// table does not hold. A step that needs no time is worth keeping, since it reaches beyond the runs.
    let needsClock (execution: Execution) (model: EmulatorModel) (data: SeriesSet) : bool =
        let step = interval data
        let linear = { model with Trend = Some(defaultArg model.Trend Trend.Linear) }
        let asGiven = Array.create data.StateNames.Length false
        let gain (s: int) =
            quickLikelihood execution linear data step true asGiven s
            - quickLikelihood execution linear data step false asGiven s
        attempt (fun () ->
            Execution.init execution asGiven.Length gain |> Array.exists (fun found -> found > ClockLead))
            =
            Ok true

    /// A positive state moves on the log scale if that makes a sample of its steps clearly more likely.
    let private chooseLogs
        (execution: Execution)
        (model: EmulatorModel)
        (data: SeriesSet)
        (step: float)
        (clocked: bool)
        : bool[] =
        let positive =
            data.StateNames
            |> Array.mapi (fun s _ -> data.Series |> Array.forall (fun run -> Array.min run.States[s] > 0.0))
        let likelihood = quickLikelihood execution model data step clocked
        // A fixed value or a prior is in the user's units, so it rules out another scale.
        let favoured (s: int) =
            model.Priors.Length = 0
            && likelihood positive s > likelihood (Array.create positive.Length false) s + 3.0
        if model.LogStates = Some true && not (Array.contains true positive) then
            refuse "No state is always above 0, so none has a logarithm. Leave out [[scale log]]."
        Execution.init execution positive.Length (fun s ->
            positive[s] && Option.defaultWith (fun () -> favoured s) model.LogStates)

    /// Steps are seldom replicated, so their noise is read from the leave-one-out errors (Kersting et al. 2007), and the
    /// field is fitted again with it. A small floor keeps errors that happen to be near 0 from swaying the logarithms.
    let private withUnevenNoise (execution: Execution) (forced: bool) (even: SurfaceFit) : SurfaceFit =
        let sites, found, level = even.Problem.Sites, even.Emulation.LeaveOneOut(), even.Emulation.Surface.NoiseVariance
        let freedoms = Array.init sites.Count (fun i -> if i < found.Means.Length then 1.0 + sites.Repeats[i] else 0.0)
        let squares =
            Array.init sites.Count (fun i ->
                if freedoms[i] = 0.0 then
                    0.0
                else
                    sites.Scatter[0][i]
                    + level * (0.02 + pown (sites.Responses[0][i] - found.Means[i]) 2 / found.Variances[i]))
        let second = NoiseFit.logVariance execution even.Problem Trend.Constant squares freedoms
        let shape, _ = NoiseFit.atSites execution second sites
        let factor = Array.sum (Array.map2 (/) squares shape) / Array.sum freedoms
        let variances = Vector.scaled factor shape
        let score (variance: int -> float) =
            -0.5
            * Array.sum (Array.init sites.Count (fun i -> freedoms[i] * log (variance i) + squares[i] / variance i))
        if
            forced
            || score (fun i -> variances[i]) > score (fun _ -> Array.sum squares / Array.sum freedoms) + 10.0
        then
            let kernel = even.Emulation.Surface.Process.Field.Kernel
            let model =
                if even.Problem.Model.Kernels.Length = 1 then
                    even.Problem.Model
                else
                    { even.Problem.Model with Kernels = [| kernel |] }
            let problem =
                { even.Problem with
                    Model = model
                    Sites = Sites.withKnown (Array.map2 (*) variances sites.Shares) sites }
            let fit = Selection.fit execution problem [| false; true |]
            let shifted =
                { second with
                    Sites =
                        { second.Sites with
                            Responses = [| second.Sites.Responses[0] |> Array.map ((+) (log factor)) |] } }
            SurfaceFit.finish
                execution
                problem
                fit
                even.Rows
                "varying"
                { SurfaceFit.plain fit fit.Processes[0] with
                    Unexplained = pown fit.Processes[0].Field.Noise 2
                    NoiseVariance = Statistics.mean variances
                    LogVariance = Some shifted }
        else
            even

    let private opening
        (execution: Execution)
        (model: EmulatorModel)
        (data: SeriesSet)
        (runs: TimeSeries[])
        (values: float[])
        : ResponseSurface option =
        let constant = SeriesSet.parameters data
        let points = constant |> Array.map (fun k -> runs |> Array.map (fun run -> run.Drivers[k][0]))
        if
            constant.Length = 0
            || Statistics.span values = 0.0
            || (fst (Points.distinct points)).[0].Length < 2 * constant.Length + 4
        then
            None
        else
            let simple =
                { EmulatorModel.standard with
                    Trend = Some Trend.Linear
                    Kernels = [| Kernel.matern52 |]
                    Seed = model.Seed }
            Some
                (SurfaceFit.even
                    execution
                    values.Length
                    (problemOf simple (Indices.pick constant data.DriverNames) points values))
                    .Emulation.Surface

    /// From the standardised leave-one-out errors. The states' sites come in one order, since they have the same inputs.
    let private mixing (fits: SurfaceFit[]) : float[][] =
        let errors =
            fits
            |> Array.map (fun fit ->
                let found = fit.Emulation.LeaveOneOut()
                found.Means
                |> Array.mapi (fun i mean -> (fit.Problem.Sites.Responses[0][i] - mean) / sqrt found.Variances[i]))
        let root =
            Matrix.init fits.Length fits.Length (fun a b ->
                if a = b then
                    1.0
                else
                    0.999 * Vector.dot errors[a] errors[b]
                    / sqrt (1e-300 + Vector.squares errors[a] * Vector.squares errors[b]))
        Cholesky.factor root |> ignore
        Array.init fits.Length (fun a -> root.Row(a).ToArray())

    let fit
        (execution: Execution)
        (asked: EmulatorModel)
        (clocked: bool)
        (paths: int)
        (data: SeriesSet)
        : StepModel * SurfaceFit[] =
        if asked.TwoStage.IsSome then
            refuse "A step emulator cannot screen its inputs. Leave out [[two-stage]]."
        let model = { asked with Trend = Some(defaultArg asked.Trend Trend.Linear) }
        let step, first = interval data, (SeriesSet.times data)[0]
        let logs = chooseLogs execution model data step clocked
        let points, changes = transitions data step clocked logs data.Series
        let fits =
            changes
            |> Array.mapi (fun s change ->
                let part =
                    Execution.within (float s / float changes.Length) (float (s + 1) / float changes.Length) execution
                let problem =
                    problemOf
                        (if model.Noise.IsReplicates then { model with Noise = Noise.Constant } else model)
                        (names data clocked)
                        points
                        change
                let even = SurfaceFit.even (Execution.within 0.0 0.5 part) change.Length problem
                let tried =
                    model.Noise.IsReplicates
                    || (model.Noise.IsAuto
                        && problem.Sites.Count >= 60
                        && (Hyperparameters.given problem FieldUnknowns.noise).IsNone)
                if tried && even.Emulation.Surface.NoiseVariance > 0.0 then
                    withUnevenNoise (Execution.within 0.5 1.0 part) model.Noise.IsReplicates even
                else
                    even)
        let starters = data.Series |> Array.filter (fun run -> run.Times[0] = first)
        let law (s: int) (fit: SurfaceFit) =
            let values = working logs[s] (starters |> Array.map (fun run -> run.States[s][0]))
            { OnLogs = logs[s]
              Change = fit.Emulation.Surface
              Opening = opening (Execution.inner execution) model data starters values
              OpeningMean = if Statistics.span values = 0.0 then values[0] else Statistics.mean values
              OpeningSd = if Statistics.span values = 0.0 then 0.0 else Statistics.sd values }
        { FirstTime = first
          Interval = step
          Clocked = clocked
          Laws = Array.mapi law fits
          Mixing = mixing fits
          Paths = paths
          PathSeed = model.Seed },
        fits
