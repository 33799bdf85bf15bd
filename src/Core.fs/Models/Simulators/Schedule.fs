namespace Calib.Core

open System

/// What a history does between the times at which it was logged.
[<RequireQualifiedAccess>]
type Between =
    /// Each value holds until the next.
    | Hold
    /// A straight line joins each value to the next.
    | Linear

/// A quantity logged over time. The times never fall. Before the first and after the last, the nearest value holds.
[<NoEquality; NoComparison>]
type internal History = { Name: string; Times: float[]; Values: float[]; Between: Between }

/// Amounts that are added to a state or replace it, each just after the measurements at its time. The times never fall.
[<NoEquality; NoComparison>]
type internal StateChanges = { State: string; Replaces: bool; Times: float[]; Amounts: float[] }

/// What happens to one machine over time: the histories that drive it, and the events that change its state.
[<NoEquality; NoComparison>]
type Schedule =
    internal
        {
            Histories: History[]
            Changes: StateChanges[]
            /// The time at which the machine's own clock, which is the one that the equations see, reads 0.
            Origin: float
        }

    member internal this.IsEmpty: bool = this.Histories.Length = 0 && this.Changes.Length = 0 && this.Origin = 0.0

/// Makes schedules. Times may come in any order, and a value that is NaN is an empty cell, which says nothing.
[<RequireQualifiedAccess; CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module Schedule =
    /// No history and no event.
    let empty: Schedule = { Histories = [||]; Changes = [||]; Origin = 0.0 }

    /// The entries that are not empty, by time, and at one time in the order given.
    let private ordered (times: float[]) (values: float[]) : float[] * float[] =
        if times.Length <> values.Length then
            invalidArg (nameof values) "Give one value for each time."
        let kept = Indices.indicesWhere times.Length (fun k -> not (Double.IsNaN values[k]))
        if kept |> Array.exists (fun k -> not (Double.IsFinite times[k] && Double.IsFinite values[k])) then
            invalidArg (nameof times) "A schedule's times and values must be finite."
        let mutable rising = true
        for k in 1 .. kept.Length - 1 do
            rising <- rising && times[kept[k - 1]] <= times[kept[k]]
        let order = if rising then kept else kept |> Seq.sortBy (fun k -> times[k]) |> Array.ofSeq
        Indices.pick order times, Indices.pick order values

    /// The entries that tell something: the two ends, and those at which the history turns.
    let private turning (between: Between) (values: float[]) : int[] =
        let isRepeat (k: int) = values[k] = values[k - 1] && (between.IsHold || values[k] = values[k + 1])
        Indices.indicesWhere values.Length (fun k -> k = 0 || k = values.Length - 1 || not (isRepeat k))

    /// Starts the machine's clock at this time, such as the date of its installation: the equations see the time since.
    let withOrigin (origin: float) (schedule: Schedule) : Schedule =
        if not (Double.IsFinite origin) then
            invalidArg (nameof origin) "A clock's origin must be finite."
        { schedule with Origin = origin }

    /// Adds the log of a quantity that changes over time, in place of any of that name.
    let withHistory
        (name: string)
        (between: Between)
        (times: float[])
        (values: float[])
        (schedule: Schedule)
        : Schedule =
        let times, values = ordered times values
        let others = schedule.Histories |> Array.filter (fun history -> history.Name <> name)
        let kept = turning between values
        let history =
            { Name = name
              Times = Indices.pick kept times
              Values = Indices.pick kept values
              Between = between }
        { schedule with
            Histories = if times.Length = 0 then others else Array.append others [| history |] }

    let private withChanges (replaces: bool) (state: string) (times: float[]) (amounts: float[]) (schedule: Schedule) =
        let times, amounts = ordered times amounts
        let changes = { State = state; Replaces = replaces; Times = times; Amounts = amounts }
        if times.Length = 0 then
            schedule
        else
            { schedule with Changes = Array.append schedule.Changes [| changes |] }

    /// At each time, after any measurement then, the amount is added to the state: a dose.
    let withAdditions (state: string) (times: float[]) (amounts: float[]) (schedule: Schedule) : Schedule =
        withChanges false state times amounts schedule

    /// At each time, after any measurement then and before any addition, the value replaces the state: a repair.
    let withResets (state: string) (times: float[]) (values: float[]) (schedule: Schedule) : Schedule =
        withChanges true state times values schedule
