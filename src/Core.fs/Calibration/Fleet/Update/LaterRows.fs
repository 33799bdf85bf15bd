namespace Calib.Core

open System.Collections.Generic

/// Joins later rows to those that a fit holds.
[<RequireQualifiedAccess>]
module internal LaterRows =
    /// Of data that go on from a fit's: all their rows, each machine's place in the fit or -1, and the machines that
    /// have later rows.
    let layout (fleet: FleetPosterior) (data: FleetData) : Rows * int[] * int[] =
        FleetModel.rowsOf fleet.Priors.Model data,
        FleetData.places fleet.Data.Labels data.Labels,
        Array.distinct data.Machine[fleet.Data.Count ..]

    /// The later rows in the terms of the earlier: with their columns and their responses, in their order.
    let conformed (model: FleetModel) (earlier: FleetData) (later: FleetData) : FleetData =
        if (earlier.Labels.Length = 0) <> (later.Labels.Length = 0) then
            refuse (
                if later.Labels.Length = 0 then
                    "The fit names its machines, so each new row needs a machine too."
                else
                    "The fit is of one unnamed machine, so new rows cannot name any."
            )
        let names = Array.init later.Count (fun row -> Array.tryItem (later.ResponseOf row) later.Responses)
        let which =
            if earlier.Which.Length = 0 && later.Which.Length = 0 then
                [||]
            else
                FleetData.places earlier.Responses (names |> Array.map (Option.defaultValue ""))
        if Array.contains -1 which then
            refuse $"Each new row must measure one of the fit's responses: {listed earlier.Responses}."
        for row in 0 .. later.Count - 1 do
            let isKnown = later.Sds.Length > 0 && System.Double.IsFinite later.Sds[row]
            if model.Responses[if which.Length = 0 then 0 else which[row]].KnownSd.IsSome && not isKnown then
                refuse
                    $"Every row of the fit has a known sd, and {FleetData.whereabouts later [| row |]} has none. Give it with [[noise-sd]]."
        { later with
            Columns = FleetModel.allInputs model |> Array.map (fun name -> name, Columns.find later.Columns name)
            Responses = earlier.Responses
            Which = which }

    /// The later rows that the earlier data hold already, and those that only repeat a place with another value. A row
    /// that stands twice in the later ones is held twice only if the earlier ones have it twice.
    let repeats (earlier: FleetData) (later: FleetData) : int[] * int[] =
        let places =
            if earlier.Labels.Length = 0 then
                [| 0 |]
            else
                FleetData.places earlier.Labels later.Labels
        let isTouched = Array.create (max 1 earlier.Labels.Length) false
        for place in Array.filter ((<=) 0) places do
            isTouched[place] <- true
        let placeOf (data: FleetData) =
            let columns = later.Columns |> Array.map (fst >> Columns.find data.Columns)
            fun (machine: int) (row: int) -> machine, data.ResponseOf row, Points.row columns row
        let valueOf (data: FleetData) (row: int) =
            data.Response[row], (if data.Censoring.Length = 0 then Censoring.Exact else data.Censoring[row])
        let held = Dictionary<int * int * float[], ResizeArray<float * Censoring>>(HashIdentity.Structural)
        let ofLater = placeOf later
        let keys = Array.init later.Count (fun row -> ofLater places[later.Machine[row]] row)
        for key in keys do
            held[key] <- ResizeArray()
        let ofEarlier = placeOf earlier
        for row in 0 .. earlier.Count - 1 do
            if isTouched[earlier.Machine[row]] then
                match held.TryGetValue(ofEarlier earlier.Machine[row] row) with
                | true, values -> values.Add(valueOf earlier row)
                | _ -> ()
        let same = Indices.indicesWhere later.Count (fun row -> held[keys[row]].Remove(valueOf later row))
        same, Indices.indicesWhere later.Count (fun row -> held[keys[row]].Count > 0) |> Array.except same

    /// A machine's whole schedule: what the future gives it, or else its past, with what came with the later rows.
    let scheduleOf (earlier: FleetData) (future: Future option) (later: FleetData) : Future =
        let lookUp (data: FleetData) =
            let labels = if data.Labels.Length = 0 then [| "" |] else data.Labels
            Map.ofSeq (Seq.zip labels data.Schedules)
        let pasts = lookUp earlier
        let additions = lookUp later
        let joined (join: Schedule -> Schedule -> Schedule) (first: Schedule option) (second: Schedule option) =
            Option.map2 join first second |> Option.orElse first |> Option.orElse second
        fun label ->
            future
            |> Option.bind (fun given -> given label)
            |> joined Schedule.continued (pasts.TryFind label)
            |> fun known -> joined Schedule.merged known (additions.TryFind label)

    /// The earlier rows and then the later ones.
    let joined (earlier: FleetData) (scheduleOf: Future option) (later: FleetData) : FleetData =
        let isKnown = FleetData.places earlier.Labels later.Labels |> Array.forall ((<=) 0)
        let labels =
            if isKnown then
                earlier.Labels
            else
                FleetData.inNaturalOrder (Seq.append earlier.Labels later.Labels)
        let machines (data: FleetData) =
            if obj.ReferenceEquals(labels, data.Labels) || labels.Length = 0 then
                data.Machine
            else
                Indices.pick data.Machine (FleetData.places labels data.Labels)
        let both (blank: 'T) (pick: FleetData -> 'T[]) =
            let filled (data: FleetData) = if (pick data).Length = 0 then Array.create data.Count blank else pick data
            if (pick earlier).Length + (pick later).Length = 0 then
                [||]
            else
                Array.append (filled earlier) (filled later)
        let data =
            { Labels = labels
              Machine = Array.append (machines earlier) (machines later)
              Columns =
                later.Columns
                |> Array.map (fun (name, values) -> name, Array.append (Columns.find earlier.Columns name) values)
              Response = Array.append earlier.Response later.Response
              Responses = earlier.Responses
              Which = Array.append earlier.Which later.Which
              Sds = both nan (fun data -> data.Sds)
              Censoring = both Censoring.Exact (fun data -> data.Censoring)
              Lines =
                if later.Lines.Length = 0 then
                    [||]
                else
                    Array.append (Array.init earlier.Count (fun row -> -1 - row)) later.Lines
              Schedules = [||] }
        match scheduleOf with
        | Some given -> FleetData.withSchedules (given >> Option.defaultValue Schedule.empty) data
        | None -> data
