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

/// A column of a table whose cells are added to a state, or replace it.
type internal EventColumn = { Column: string; State: string; Replaces: bool }

/// Which interval a held value in a log is of.
[<RequireQualifiedAccess>]
type internal Holding =
    /// The one that begins at its row.
    | After
    /// The one that ends there, as where a logger writes the load of the time gone by.
    | Before
    /// The first, unless the measurements clearly show the second.
    | Unstated

/// How the schedules of a fit were read from tables, so that those of the future are read alike. Each history has the
/// column of its name.
type internal ScheduleColumns =
    {
        Between: Between
        Holding: Holding
        Events: EventColumn[]
        /// The times are dates or times of day, and each machine's clock starts at its first.
        OwnClocks: bool
    }

    static member None: ScheduleColumns =
        { Between = Between.Hold; Holding = Holding.After; Events = [||]; OwnClocks = false }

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
        let history = { Name = name; Times = times; Values = values; Between = between }
        { schedule with
            Histories = if times.Length = 0 then others else Array.append others [| history |] }

    let internal withChanges (replaces: bool) (state: string) (times: float[]) (amounts: float[]) (schedule: Schedule) =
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

    let private isAlike (a: StateChanges) (b: StateChanges) : bool = a.State = b.State && a.Replaces = b.Replaces

    /// A schedule with those entries of another that are at times of which it says nothing.
    let internal merged (known: Schedule) (other: Schedule) : Schedule =
        let unknown (knownTimes: float[]) (times: float[]) (values: float[]) =
            values
            |> Array.mapi (fun k value -> if Array.BinarySearch(knownTimes, times[k]) < 0 then value else nan)
        let addHistory (schedule: Schedule) (more: History) =
            let same = known.Histories |> Array.filter (fun history -> history.Name = more.Name)
            let times = same |> Array.collect (fun history -> history.Times)
            let values =
                Array.append
                    (same |> Array.collect (fun history -> history.Values))
                    (unknown times more.Times more.Values)
            withHistory more.Name more.Between (Array.append times more.Times) values schedule
        let addChanges (schedule: Schedule) (more: StateChanges) =
            let times =
                known.Changes
                |> Array.filter (isAlike more)
                |> Array.collect (fun changes -> changes.Times)
                |> Array.sort
            withChanges more.Replaces more.State more.Times (unknown times more.Times more.Amounts) schedule
        Array.fold addChanges (Array.fold addHistory known other.Histories) other.Changes

    /// The same for a log in which each held value is of the interval before its row. Its values go on from the end of
    /// the known ones, each a row earlier, so that they too hold from their own time on.
    let internal mergedBefore (known: Schedule) (other: Schedule) : Schedule =
        let extend (schedule: Schedule) (more: History) =
            let past = known.Histories |> Array.tryFind (fun history -> history.Name = more.Name)
            let times, values =
                past |> Option.fold (fun _ own -> own.Times, own.Values) ([| more.Times[0] |], [| more.Values[0] |])
            match Indices.indicesWhere more.Times.Length (fun k -> more.Times[k] > Array.last times) with
            | [||] -> withHistory more.Name Between.Hold times values schedule
            | later ->
                withHistory
                    more.Name
                    Between.Hold
                    (Array.concat [ times; [| Array.last times |]; Indices.pick later more.Times ])
                    (Array.concat [ values; Indices.pick later more.Values; [| Array.last more.Values |] ])
                    schedule
        Array.fold extend (merged known { other with Histories = [||] }) other.Histories

    /// A whole log of that kind.
    let internal heldBefore (schedule: Schedule) : Schedule =
        mergedBefore { empty with Origin = schedule.Origin } schedule

    /// The entries before the future's first, and then the future's.
    let private joined (times: float[], values: float[]) (futureTimes: float[], futureValues: float[]) =
        let kept = (times |> Array.takeWhile (fun time -> time < futureTimes[0])).Length
        Array.append (Array.take kept times) futureTimes, Array.append (Array.take kept values) futureValues

    /// A machine's past and then its future. Each history and each kind of event of the future takes over from its own
    /// first entry on, so nothing counts twice where the two overlap. The clock stays the past's.
    let internal continued (past: Schedule) (future: Schedule) : Schedule =
        let history (later: History) =
            match past.Histories |> Array.tryFind (fun earlier -> earlier.Name = later.Name) with
            | Some earlier ->
                let times, values = joined (earlier.Times, earlier.Values) (later.Times, later.Values)
                { later with Times = times; Values = values }
            | None -> later
        let cutShort (earlier: StateChanges) =
            let firsts = future.Changes |> Array.filter (isAlike earlier) |> Array.map (fun later -> later.Times[0])
            let kept = (earlier.Times |> Array.takeWhile (fun time -> Array.forall ((<) time) firsts)).Length
            { earlier with
                Times = Array.take kept earlier.Times
                Amounts = Array.take kept earlier.Amounts }
        let earlierChanges =
            past.Changes |> Array.map cutShort |> Array.filter (fun changes -> changes.Times.Length > 0)
        { Histories =
            Array.append (Array.map history future.Histories) past.Histories
            |> Array.distinctBy (fun one -> one.Name)
          Changes = Array.append earlierChanges future.Changes
          Origin = past.Origin }
