namespace Calib.Core

open System
open System.Collections.Generic

/// Measurements of one machine or a fleet.
[<NoEquality; NoComparison>]
type FleetData =
    internal
        {
            /// The machines in natural order; empty for one unnamed machine.
            Labels: string[]
            /// Each row's place among the labels.
            Machine: int[]
            Columns: (string * float[])[]
            Response: float[]
            /// The responses' names; empty for one that is not named.
            Responses: string[]
            /// Each row's place among them; empty unless there are several.
            Which: int[]
            /// Each row's known sd, or NaN; empty where none is known.
            Sds: float[]
            /// Empty where no row is censored.
            Censoring: Censoring[]
            /// Each row's line in its file, for messages; empty where the rows came from none. A row of an earlier
            /// fit has minus its number there.
            Lines: int[]
            /// One for each machine; empty where none has a history or an event.
            Schedules: Schedule[]
        }

    member internal this.Count: int = this.Response.Length
    member internal this.ResponseOf(row: int) : int = if this.Which.Length = 0 then 0 else this.Which[row]

/// Makes `FleetData`. The arrays are copied.
[<RequireQualifiedAccess>]
module FleetData =
    /// Sorts 2 before 10, and m2 before m10. Labels such as 7 and 007 stay different.
    let private sortKey (label: string) : string =
        let key = Text.StringBuilder()
        let mutable at = 0
        while at < label.Length do
            let start = at
            while at < label.Length && Char.IsAsciiDigit label[at] do
                at <- at + 1
            if at > start then
                key.Append(label.Substring(start, at - start).PadLeft(20, '0')) |> ignore
            else
                key.Append label[at] |> ignore
                at <- at + 1
        key.Append('\000').Append(label).ToString()

    /// The place of each label, or -1 for one that is not among them.
    let internal places (labels: string[]) (machines: string[]) : int[] =
        let known = Dictionary<string, int>()
        labels |> Array.iteri (fun index label -> known[label] <- index)
        machines |> Array.map (fun label -> known.GetValueOrDefault(label, -1))

    /// Refuses responses that nothing can be fitted to.
    let internal checkEnough (response: float[]) : unit =
        if response.Length < 2 then
            refuse $"A fit needs at least 2 rows of data, and there are {response.Length}."
        if response |> Array.forall ((=) response[0]) then
            refuse (
                $"The response is {show response[0]} in every row, so there is nothing to calibrate against. "
                + "Check that the right column is named."
            )

    let internal inNaturalOrder (labels: string seq) : string[] =
        let distinct = Seq.toArray (HashSet labels)
        Array.Sort(Array.map sortKey distinct, distinct, StringComparer.Ordinal)
        distinct

    let private unchecked (machines: string[] option) (inputs: (string * float[]) seq) (response: float[]) : FleetData =
        let values = snd (Columns.check response.Length [ "the response", response ]).[0]
        let given = defaultArg machines [||]
        if machines.IsSome && (given.Length <> values.Length || Array.exists String.IsNullOrEmpty given) then
            refuse "Every row needs a machine label that is not empty."
        let labels = inNaturalOrder given
        { Labels = labels
          Machine = if machines.IsSome then places labels given else Array.zeroCreate values.Length
          Columns = Columns.check values.Length inputs
          Response = values
          Responses = [||]
          Which = [||]
          Sds = [||]
          Censoring = [||]
          Lines = [||]
          Schedules = [||] }

    let private build (machines: string[] option) (inputs: (string * float[]) seq) (response: float[]) : FleetData =
        checkEnough response
        unchecked machines inputs response

    /// One machine: named input columns, and the response in each row.
    let single (inputs: (string * float[]) seq) (response: float[]) : Result<FleetData, string> =
        attempt (fun () -> build None inputs response)

    /// A fleet: each row's machine, named input columns, and the response.
    let create (machines: string seq) (inputs: (string * float[]) seq) (response: float[]) : Result<FleetData, string> =
        attempt (fun () -> build (Some(Array.ofSeq machines)) inputs response)

    /// Rows to add to a fit, of which one is enough. A fit of one unnamed machine takes them without machines.
    let later (machines: string seq) (inputs: (string * float[]) seq) (response: float[]) : Result<FleetData, string> =
        attempt (fun () ->
            if response.Length = 0 then
                refuse "There are no rows to add."
            unchecked (Some(Array.ofSeq machines) |> Option.filter (Array.isEmpty >> not)) inputs response)

    let private forRows (what: string) (data: FleetData) (items: 'T seq) : 'T[] =
        let copy = Array.ofSeq items
        if copy.Length <> data.Count then
            refuse $"There are {copy.Length} {what} for {data.Count} rows. Give one for each."
        copy

    /// The response that each row measures, where there are several. They are the simulator's outputs of those names.
    let withResponses (responses: string seq) (data: FleetData) : Result<FleetData, string> =
        attempt (fun () ->
            let given = forRows "responses' names" data responses
            let names = Array.distinct given
            { data with
                Responses = names
                Which = if names.Length > 1 then places names given else [||] })

    /// Each row's known sd, which takes the place of `noise.sd` there. NaN leaves it unknown.
    let withSds (sds: float seq) (data: FleetData) : Result<FleetData, string> =
        attempt (fun () ->
            let given = forRows "sds" data sds
            match given |> Array.tryFindIndex (fun sd -> sd <= 0.0 || sd = infinity) with
            | Some row ->
                let place = if data.Lines.Length = 0 then $"row {row + 1}" else $"line {data.Lines[row]}"
                refuse $"A known sd must be above 0 and finite, but that of {place} is {show given[row]}."
            | None -> { data with Sds = if Array.forall Double.IsNaN given then [||] else given })

    /// Whether each row's value is exact, or only a bound.
    let withCensoring (censoring: Censoring seq) (data: FleetData) : Result<FleetData, string> =
        attempt (fun () ->
            let given = forRows "kinds of censoring" data censoring
            { data with
                Censoring = if given |> Array.forall (fun side -> side.IsExact) then [||] else given })

    /// Each row's line in its file, by which warnings and errors then name it.
    let withLines (lines: int seq) (data: FleetData) : Result<FleetData, string> =
        attempt (fun () -> { data with Lines = forRows "lines" data lines })

    /// Each machine's histories and events, by its label. The one machine of `single` has the label "".
    let withSchedules (scheduleOf: string -> Schedule) (data: FleetData) : FleetData =
        let schedules = Array.map scheduleOf (if data.Labels.Length = 0 then [| "" |] else data.Labels)
        { data with
            Schedules = if schedules |> Array.forall (fun one -> one.IsEmpty) then [||] else schedules }

    /// Where a message should say that some rows are.
    let internal whereabouts (data: FleetData) (rows: int[]) : string =
        let numbers = rows |> Array.map (fun row -> if data.Lines.Length = 0 then row + 1 else data.Lines[row])
        let earlier, own = Array.distinct numbers |> Array.sortBy abs |> Array.partition ((>) 0)
        let named (word: string) (some: int[]) =
            word + (if some.Length > 1 then "s " else " ") + listedBriefly (Array.map (abs >> string) some)
        [ if own.Length > 0 then
              named (if data.Lines.Length = 0 then "row" else "line") own
          if earlier.Length > 0 then
              named "row" earlier + " of the earlier data" ]
        |> String.concat " and "

    /// As `Indices.pick`, for a list that is empty where it has nothing to say.
    let internal pickAny (indices: int[]) (items: 'T[]) : 'T[] =
        if items.Length = 0 then items else Indices.pick indices items

    /// The responses in the order of a simulator's outputs.
    let internal orderedAs (outputs: string[]) (data: FleetData) : FleetData =
        if outputs.Length = 1 && data.Which.Length = 0 then
            data
        else
            if Array.sort outputs <> Array.sort data.Responses then
                let named (names: string[]) = if names.Length > 1 then listed names else "one response"
                refuse
                    $"The simulator gives {named outputs}, and the data measure {named data.Responses}. They must agree."
            { data with
                Responses = outputs
                Which = Indices.pick data.Which (places outputs data.Responses) }

    let internal labelsOf (rows: int[]) (data: FleetData) : string[] option =
        if data.Labels.Length = 0 then
            None
        else
            Some(Indices.pick (Indices.pick rows data.Machine) data.Labels)

    let internal columnsOf (rows: int[]) (data: FleetData) : (string * float[])[] =
        data.Columns |> Array.map (fun (name, values) -> name, Indices.pick rows values)

    let internal responsesOf (rows: int[]) (data: FleetData) : string[] option =
        if data.Which.Length = 0 then
            None
        else
            Some(Indices.pick (Indices.pick rows data.Which) data.Responses)

    /// Some of the rows. A machine keeps its whole schedule.
    let internal subset (rows: int[]) (data: FleetData) : FleetData =
        let some = unchecked (labelsOf rows data) (columnsOf rows data) (Indices.pick rows data.Response)
        { some with
            Responses = data.Responses
            Which = pickAny rows data.Which
            Sds = pickAny rows data.Sds
            Censoring = pickAny rows data.Censoring
            Lines = pickAny rows data.Lines
            Schedules =
                if some.Labels.Length = 0 then
                    data.Schedules
                else
                    pickAny (places data.Labels some.Labels) data.Schedules }
