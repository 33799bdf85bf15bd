namespace Calib.Core

open System
open System.Collections.Generic

/// The schedule that is to come for the machine of a label, if any. A machine with no label has "".
type internal Future = string -> Schedule option

/// Checks machines' schedules against their simulator and their rows, and carries them on into the future.
[<RequireQualifiedAccess>]
module internal MachineSchedules =
    /// The solver crosses an entry of a log in about this share of the time that it takes from one row to the next.
    [<Literal>]
    let private EntryCost = 0.2

    let private ofMachine (data: FleetData) (machine: int) : Schedule =
        if machine < 0 || data.Schedules.Length = 0 then
            Schedule.empty
        else
            data.Schedules[machine]

    let private nameOf (data: FleetData) (machine: int) : string =
        if data.Labels.Length = 0 then "The machine" else "Machine " + data.Labels[machine]

    let private lackedBy (simulator: Simulator) (schedule: Schedule) : string option =
        simulator.HistoryNames
        |> Array.tryFind (fun name -> schedule.Histories |> Array.forall (fun history -> history.Name <> name))

    /// Refuses whatever in a schedule the simulator would pass over.
    let private checkNames (simulator: Simulator) (schedule: Schedule) : unit =
        for changes in schedule.Changes do
            Simulator.checkState simulator changes.State
        for history in schedule.Histories do
            if not (Array.contains history.Name simulator.HistoryNames) then
                refuse $"A schedule logs '{history.Name}', which the simulator does not have among its [[history]]."

    let private rowsBefore (simulator: Simulator) (data: FleetData) (start: float) : int[] =
        let times = Columns.find data.Columns simulator.InputNames[0]
        Indices.indicesWhere data.Count (fun row -> times[row] - (ofMachine data data.Machine[row]).Origin < start)

    let check (simulator: Simulator) (data: FleetData) : unit =
        for machine in 0 .. max 1 data.Labels.Length - 1 do
            checkNames simulator (ofMachine data machine)
            for name in Option.toList (lackedBy simulator (ofMachine data machine)) do
                refuse $"{nameOf data machine} has no value of the history {name}. Log it at least once."
        for start in
            simulator.Traits.InitialTime
            |> Option.filter (fun _ -> simulator.Source.IsImported)
            |> Option.toList do
            match rowsBefore simulator data start with
            | [||] -> ()
            | early ->
                refuse
                    $"The FMU starts at time {show start}, and cannot run back to {FleetData.whereabouts data early}, before that."

    /// The simulator with the cost of a row raised by its share of the logs, so that budgets follow their length.
    let costed (simulator: Simulator) (data: FleetData) : Simulator =
        let entries (schedule: Schedule) =
            (schedule.Histories |> Array.fold (fun most history -> max most history.Times.Length) 0)
            + (schedule.Changes |> Array.sumBy (fun changes -> changes.Times.Length))
        let factor = 1.0 + EntryCost * float (Array.sumBy entries data.Schedules) / float data.Count
        { simulator with Traits.Cost = factor * simulator.Traits.Cost }

    let private earlyRows (simulator: Simulator) (data: FleetData) (start: float) : Warning list =
        match rowsBefore simulator data start with
        | [||] -> []
        | early ->
            [ $"What is measured at {FleetData.whereabouts data early} comes before the initial time, {show start}, and is "
              + "fitted by running the equations backwards. If that is not meant, give the initial values at an earlier time."
              |> warn WarningKind.Data ]

    /// Separate experiments each begin at the machine's first time. An input that has one value then, and others later,
    /// looks like a load that changed.
    let private changingInputs (simulator: Simulator) (data: FleetData) : Warning list =
        let isCategory (name: string) = simulator.Splits |> Array.exists (fun split -> split.Input = name)
        let times = Columns.find data.Columns simulator.InputNames[0]
        let names = Array.tail simulator.InputNames |> Array.filter (isCategory >> not)
        let columns = Array.map (Columns.find data.Columns) names
        let changingIn (rows: int[]) =
            let first = rows |> Array.minBy (fun row -> times[row])
            let differs (row: int) = Points.compareRows columns first row <> 0
            if rows |> Array.exists (fun row -> times[row] = times[first] && differs row) then
                [||]
            else
                Indices.indicesWhere names.Length (fun k ->
                    rows |> Array.exists (fun row -> columns[k][row] <> columns[k][first]))
        let machines = if names.Length = 0 then [||] else Rows.groups data [||]
        match Indices.pick (Array.collect changingIn machines |> Array.distinct) names with
        | [||] -> []
        | changing ->
            let joined = String.Join(",", changing)
            [ $"Along a machine's time there is a change in {listed changing}, and each value is taken as a separate "
              + $"experiment that held it from the start. If the machine ran on through the change, use [[history {joined}]]."
              |> warn WarningKind.Data ]

    /// Signs that a simulator which runs over time is being read otherwise than was meant.
    let warnings (simulator: Simulator) (data: FleetData) : Warning list =
        match simulator.Traits.InitialTime with
        | Some start -> earlyRows simulator data start @ changingInputs simulator data
        | None -> []

    let notes (simulator: Simulator) (data: FleetData) : string list =
        let start = defaultArg simulator.Traits.InitialTime 0.0
        let isLate (name: string) (schedule: Schedule) =
            schedule.Histories
            |> Array.exists (fun one -> one.Name = name && one.Times[0] - schedule.Origin > start)
        [ for name in simulator.HistoryNames do
              if Array.exists (isLate name) data.Schedules then
                  $"A log of {name} begins after the initial time. Its first value is taken to have held until then." ]

    /// The label of a point's machine, or "" where it has none. New machines are below 0.
    let private labelAt (data: FleetData) (query: Query) (machine: int) (point: int) : string =
        match query.Machines with
        | _ when machine >= 0 -> if data.Labels.Length = 0 then "" else data.Labels[machine]
        | Some labels -> labels[point]
        | None -> ""

    /// A machine's past with its future. A new machine has only what the future gives it.
    let private whole
        (simulator: Simulator)
        (data: FleetData)
        (future: Future)
        (machine: int)
        (label: string)
        : Schedule =
        let later = future label
        let schedule =
            match later with
            | Some given when machine < 0 -> given
            | Some given -> Schedule.continued (ofMachine data machine) given
            | None -> ofMachine data machine
        let who = if label = "" then "No machine is named" else $"The fit never saw machine {label}"
        checkNames simulator schedule
        match lackedBy simulator schedule with
        | Some name ->
            refuse $"{who}, so its {name} is not known. Give that from the initial time on, with [[schedule]]."
        | None when machine < 0 && later.IsNone && simulator.ScheduleColumns.OwnClocks ->
            refuse $"{who}, so the start of its clock is not known. Give its first row with [[schedule]]."
        | None -> schedule

    /// The schedule of each of some points of a query, given their machines. Empty where there is nothing to tell.
    let atPoints
        (simulator: Simulator)
        (data: FleetData)
        (future: Future option)
        (query: Query)
        (machines: int[])
        (points: int[])
        : Schedule[] =
        let made = Dictionary<int, Schedule>()
        let scheduleOf (machine: int) (point: int) =
            if not (made.ContainsKey machine) then
                made[machine] <-
                    whole simulator data (defaultArg future (fun _ -> None)) machine (labelAt data query machine point)
            made[machine]
        if data.Schedules.Length = 0 && future.IsNone then
            [||]
        else
            Array.map2 scheduleOf machines points

    /// What a query's predictions assume of the time after each machine's last measurement.
    let assumptions
        (simulator: Simulator)
        (data: FleetData)
        (future: Future option)
        (query: Query)
        (machines: int[])
        : string list =
        match atPoints simulator data future query machines (Array.init query.Count id) with
        | [||] -> []
        | schedules ->
            let times = Columns.find query.Columns simulator.InputNames[0]
            let ends = Array.create (max 1 data.Labels.Length) -infinity
            Columns.find data.Columns simulator.InputNames[0]
            |> Array.iteri (fun row time -> ends[data.Machine[row]] <- max ends[data.Machine[row]] time)
            let later =
                Indices.indicesWhere query.Count (fun point ->
                    machines[point] < 0 || times[point] > ends[machines[point]])
            let isHeld (name: string) (point: int) =
                schedules[point].Histories
                |> Array.exists (fun one -> one.Name = name && times[point] > Array.last one.Times)
            let hasEvents = data.Schedules |> Array.exists (fun schedule -> schedule.Changes.Length > 0)
            let advice = if future.IsNone then " To say otherwise, give the future with [[schedule]]." else ""
            [ for name in simulator.HistoryNames do
                  if Array.exists (isHeld name) later then
                      $"After the end of its log, {name} holds its last value.{advice}"
              if hasEvents && future.IsNone && later.Length > 0 then
                  $"No event is assumed beyond those that were logged.{advice}" ]
