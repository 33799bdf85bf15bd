namespace Calib.Core

open System

/// One thread's solver of an ODE. It follows each trajectory once, through every switch, turn and event, and reads all
/// the responses off it. After its first use it allocates nothing.
[<Sealed>]
type internal OdeSolver(system: OdeSystem, carried: Carried) =
    /// Starting the stiff method costs about this many explicit steps.
    static let stiffStartCost = 20.0

    /// A stretch is tried in one brief step if it is under this share of the trajectory.
    static let briefShare = 0.01

    /// After a stretch that one brief step could not cross, so many are not tried that way.
    static let briefPause = 16

    /// Rates that depend on time may hide a pulse, so no step is longer than this many mean gaps between rows.
    static let mostGapsInStep = 1.5

    let variables = system.Nodes.Variables
    let start = system.Nodes.Start
    let lanes = if carried = Carried.Lanes then Evaluation.Lanes else 1
    let context =
        OdeContext((variables.Parameters.Length + variables.Inputs.Length) * lanes, variables.Histories.Length)
    let rates = system.Rates.For(carried, context)
    let initials = system.Initials.For(carried, context)
    let outputs = system.Outputs.For(carried, context)
    let clock = system.SwitchTimes.For(carried, context)
    let layout = rates.Layout
    let course = Course layout
    let timeline = Timeline(system.Nodes.HistoryNames, system.Nodes.StateNames, context, layout)
    let explicit = ExplicitStepper(rates, course)

    let stiff =
        lazy
            (let full = if carried = Carried.Slopes then rates else system.Rates.WithJacobian context
             StiffStepper(system.Rates.For(Carried.Values, context), full, course))

    let between = Array.zeroCreate<float> layout.Size
    let beyond = Array.zeroCreate<float> layout.Size
    let seen = Array.zeroCreate<float> outputs.Layout.Size
    let switchTimes = Array.zeroCreate<float> clock.Layout.Size
    let rows = TrajectoryRows start
    let mutable job = Unchecked.defaultof<Evaluation>
    /// The next of the ordered rows, and the end of those on this trajectory.
    let mutable next = 0
    let mutable until = 0
    let mutable direction = 1.0
    let mutable pause = 0

    /// A hopeless guess is given up after this many steps between two rows.
    let renewSteps () : unit =
        course.StepsLeft <-
            if job.Accuracy >= Accuracy.Loose then 2_000
            elif job.Accuracy >= Accuracy.Moderate then 10_000
            else 50_000

    let isBefore (a: float) (b: float) : bool = direction * (b - a) > 0.0

    /// Writes every row at the next row's time.
    let emit (state: float[]) : unit =
        let time = rows.TimeOf next
        outputs.Apply(time, state, seen)
        while next < until && rows.TimeOf next = time do
            let row = rows[next]
            let response = job.ResponseOf row
            if carried = Carried.Lanes then
                Evaluation.storeLanes seen (response * lanes) job.Output row
            else
                job.Output[row, 0] <- seen[response]
                for k in 0 .. job.Output.Columns - 2 do
                    job.Output[row, k + 1] <- seen[outputs.Layout.Head + response * layout.Width + k]
            next <- next + 1
        explicit.PassRow()
        renewSteps ()

    /// Steps to the end of the stretch: explicitly, until that shows the system to be stiff.
    let stepAcross () : bool =
        let mutable isStiff = false
        let mutable alive = true
        explicit.Restart()
        while alive && course.Time <> course.Until do
            job.Cancellation.ThrowIfCancellationRequested()
            if isStiff && not (stiff.Value.Step()) then
                isStiff <- false
                explicit.Restart()
            alive <- isStiff || explicit.Step()
            while alive && isBefore (rows.TimeOf next) course.Time do
                if isStiff then
                    stiff.Value.Interpolate(rows.TimeOf next, between)
                else
                    explicit.Interpolate(rows.TimeOf next, between)
                emit between
            if
                alive
                && not isStiff
                && explicit.IsStiff
                && abs (course.Until - course.Time) > stiffStartCost * explicit.Taken
            then
                // Lanes would each need factors of their own, so they are given up and solved one at a time.
                alive <- carried <> Carried.Lanes
                isStiff <- alive
                if alive then
                    stiff.Value.Restart explicit.Taken
        alive

    let cross (stop: float) : bool =
        course.HeadFor stop
        renewSteps ()
        pause <- max 0 (pause - 1)
        if isBefore (rows.TimeOf next) stop then
            stepAcross ()
        elif not (system.RatesUseStates || system.RatesUseTime || context.Ramps) then
            explicit.CrossSteadily()
            true
        elif pause > 0 || abs (stop - course.Time) > briefShare * rows.Reach until then
            stepAcross ()
        elif explicit.TryCrossBriefly() then
            true
        else
            pause <- briefPause
            stepAcross ()

    let nextStop (last: float) : float =
        let mutable stop = timeline.NextBefore last
        for k in 0 .. system.TimedSwitches - 1 do
            if isBefore course.Time switchTimes[k] && isBefore switchTimes[k] stop then
                stop <- switchTimes[k]
        stop

    /// A switch that comes later leaves the old rates in force for longer: the derivatives gain the rates' jump times
    /// the switch's own derivatives.
    let passSwitch () : unit =
        let time = course.Time
        let mutable found = -1
        for k in system.TimedSwitches - 1 .. -1 .. 0 do
            let row = clock.Layout.Head + k * layout.Width
            if switchTimes[k] = time && switchTimes.AsSpan(row, layout.Width).ContainsAnyExcept(0.0, -0.0) then
                found <- row
        if found >= 0 then
            rates.Apply(time - direction * course.Blur time, course.State, between)
            rates.Apply(time + direction * course.Blur time, course.State, beyond)
            for i in 0 .. layout.Count - 1 do
                let into = layout.Head + i * layout.Width
                Simd.addScaled (between[i] - beyond[i]) switchTimes found course.State into layout.Width

    let bind () : unit =
        let count = variables.Parameters.Length
        if carried = Carried.Lanes then
            Evaluation.loadLanes job.Parameters count job.Output.Columns context.Constants
        else
            Array.Copy(job.Parameters, context.Constants, count)
        for input in 0 .. variables.Inputs.Length - 1 do
            context.Constants.AsSpan((count + input) * lanes, lanes).Fill(job.Inputs[input + 1][rows[next]])
        context.Binding <- context.Binding + 1L

    /// Follows the trajectory of the rows from `next` to `until`, as far as it is defined.
    let follow () : unit =
        let last = rows.TimeOf(until - 1)
        direction <- if last < start then -1.0 else 1.0
        pause <- 0
        bind ()
        timeline.Begin(job.Schedule, start, direction > 0.0)
        Array.Clear between
        initials.Apply(start, between, course.State)
        if system.TimedSwitches > 0 then
            clock.Apply(start, between, switchTimes)
        course.Begin(start, last, job.Accuracy, job.Parameters)
        course.LongestStep <-
            if system.RatesUseTime then
                mostGapsInStep * abs (last - start) / float (rows.TimesIn(next, until))
            else
                infinity
        explicit.Begin()
        let mutable alive = Vector.allFinite course.State && Double.IsFinite last
        while alive && next < until do
            job.Cancellation.ThrowIfCancellationRequested()
            if rows.TimeOf next = course.Time then
                emit course.State
            if next < until then
                timeline.ApplyEvents(course.Time, course.State)
                passSwitch ()
                alive <- cross (nextStop last)
                timeline.MoveTo course.Time

    /// False if any row is left undefined because its trajectory failed.
    member _.Solve(evaluation: Evaluation) : bool =
        job <- evaluation
        rows.Arrange(&job, variables.Inputs.Length)
        let mutable complete = true
        next <- 0
        while next < job.Count do
            until <- rows.EndOfTrajectory next
            follow ()
            while next < until do
                job.Output.Row(rows[next]).Fill nan
                complete <- false
                next <- next + 1
        job <- Unchecked.defaultof<Evaluation>
        complete

/// Evaluates an ODE from any thread.
[<Sealed>]
type internal OdeEvaluator(system: OdeSystem) =
    let solverFor (carried: Carried) = new Threading.ThreadLocal<OdeSolver>(fun () -> OdeSolver(system, carried))
    let values = solverFor Carried.Values
    let slopes = solverFor Carried.Slopes
    let lanes = solverFor Carried.Lanes
    let solveValues (job: Evaluation) : unit = values.Value.Solve job |> ignore

    member _.Evaluate(job: Evaluation) : unit =
        if job.Output.Columns = 1 then
            solveValues job
        elif system.HasHiddenJumps then
            let valuesAt = Evaluation.valuesBy solveValues { job with Accuracy = Accuracy.Tight }
            Differences.fill Differences.SolvedStep valuesAt job
        else
            slopes.Value.Solve job |> ignore

    /// The sets of parameters share their steps, unless they would switch at different times, or one is stiff or fails.
    member _.EvaluateMany(job: Evaluation) : unit =
        if system.TimedSwitches > 0 || system.HasHiddenJumps || not (lanes.Value.Solve job) then
            Evaluation.laneByLane solveValues job
