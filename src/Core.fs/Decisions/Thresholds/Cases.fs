namespace Calib.Core

/// The rows that a model was fitted to, as far as they say where each machine has been.
[<NoEquality; NoComparison>]
type internal SeenRows =
    {
        Labels: string[]
        Columns: (string * float[])[]
        /// The rows of each machine, or all rows where there are no labels. Runs that are series are no machine's.
        Groups: int[][]
        /// NaN in a row that is no measurement of the response in question.
        Response: float[]
        /// The input that is a differential equation's time.
        Time: string option
        /// The model cannot predict beyond this.
        Reach: float
    }

/// Decides what is followed: along which input, for which machines, and with the others at which values.
[<RequireQualifiedAccess>]
module internal Cases =
    let private ofTable (columns: (string * float[])[]) (response: float[]) : SeenRows =
        { Labels = [||]
          Columns = columns
          Groups = [| Array.init response.Length id |]
          Response = response
          Time = None
          Reach = infinity }

    let private ofFleet (fleet: FleetPosterior) (data: FleetData) (query: Query) : SeenRows =
        let model = fleet.Priors.Model
        let asked = query.Responses |> Option.bind (fun names -> Array.tryFindIndex ((=) names[0]) data.Responses)
        let isAsked (row: int) = asked |> Option.forall ((=) (data.ResponseOf row))
        { ofTable data.Columns (data.Response |> Array.mapi (fun row value -> if isAsked row then value else nan)) with
            Labels = data.Labels
            Groups =
                Array.init data.Count id
                |> Array.groupBy (Array.get data.Machine)
                |> Array.sortBy fst
                |> Array.map snd
            Time = model.Simulator.Traits.InitialTime |> Option.map (fun _ -> model.Simulator.InputNames[0])
            Reach = Array.tryLast model.Fields.Knots |> Option.defaultValue infinity }

    let seenBy (posterior: Posterior) (query: Query) : SeenRows =
        let ofSites (points: float[][]) =
            ofTable (Array.zip posterior.Fitted.Inputs points) (Array.create points[0].Length nan)
        match posterior.Fitted with
        | :? FleetPosterior as fleet -> ofFleet fleet fleet.Data query
        | :? EmulatedPosterior as emulated ->
            ofFleet emulated.Fleet (Stacking.unstacked emulated.Surrogate emulated.Fleet.Data) query
        | :? JointPosterior as joint -> ofTable joint.Data.Field joint.Data.Response
        | :? SurfacePosterior as emulator -> ofSites emulator.Seen
        | :? MapPosterior as map -> ofSites map.Places
        | :? DynamicPosterior as series ->
            { ofSites series.Seen with
                Groups = [||]
                Time = Some series.Model.Training.TimeName
                Reach = Array.max (Array.last series.Seen) }
        | _ -> refuse "This kind of model has no first crossing."

    let private isGiven (query: Query) (name: string) : bool = query.Columns |> Array.exists (fst >> (=) name)

    let along (inputs: string[]) (seen: SeenRows) (query: Query) (named: string option) : string =
        let changes (name: string) =
            let values = Columns.find seen.Columns name
            seen.Groups
            |> Array.exists (fun rows -> rows |> Array.exists (fun row -> values[row] <> values[rows[0]]))
        let free = Array.filter (isGiven query >> not) inputs
        match Option.orElse seen.Time named, free with
        | Some name, _ when not (Array.contains name inputs) ->
            refuse $"'{name}' is not an input of the model. It has: {listed inputs}."
        | Some name, _ when isGiven query name ->
            refuse $"{name} is the input that moves, so it cannot be held at a value. Leave it out of [[at]]."
        | Some name, _
        | None, [| name |] -> name
        | None, [||] -> refuse "No input is left to move along. Hold fewer of them with [[at]]."
        | None, _ ->
            match Array.filter changes free with
            | [| name |] -> name
            | _ -> refuse $"Say which input moves, with [[along]]. The model has: {listed inputs}."

    /// A case for each point of the query, or for each machine at each point where the query names none. An input
    /// that the query lacks stays at its value in the machine's last row.
    let create (inputs: string[]) (along: string) (seen: SeenRows) (query: Query) : Case[] =
        let moving = Columns.find seen.Columns along
        let others = inputs |> Array.filter ((<>) along) |> Array.map (fun name -> name, Columns.find seen.Columns name)
        let further = query.Columns |> Array.filter (fun (name, _) -> not (Array.contains name inputs))
        let start = Array.min moving
        let common =
            others
            |> Array.map (fun (_, values) -> lazy (if Statistics.span values = 0.0 then Some values[0] else None))
        let caseOf (point: int) (label: string option) (place: int) =
            let rows =
                if place < 0 then
                    [||]
                else
                    seen.Groups[place] |> Seq.sortBy (Array.get moving) |> Array.ofSeq
            let held (k: int) (name: string, values: float[]) =
                if isGiven query name then
                    name, (Columns.find query.Columns name)[point]
                elif place >= 0 then
                    name, values[Array.last rows]
                else
                    match common[k].Value with
                    | Some value -> name, value
                    | None ->
                        let whose = if label.IsSome then "machine" else "run"
                        refuse $"A new {whose} needs a value of {name}. Give it with [[at {name}=VALUE]]."
            { Machine = label
              Held = Array.append (Array.mapi held others) [| for name, values in further -> name, values[point] |]
              First = if place < 0 then start else moving[rows[0]]
              Measured =
                rows
                |> Array.map (fun row -> moving[row], seen.Response[row])
                |> Array.filter (snd >> System.Double.IsFinite)
              Last = Array.tryLast rows |> Option.map (Array.get moving) }
        match query.Machines with
        | _ when seen.Labels.Length = 0 ->
            Array.init query.Count (fun point -> caseOf point None (seen.Groups.Length - 1))
        | Some labels ->
            FleetData.places seen.Labels labels |> Array.mapi (fun point -> caseOf point (Some labels[point]))
        | None ->
            [| for place, label in Array.indexed seen.Labels do
                   for point in 0 .. query.Count - 1 -> caseOf point (Some label) place |]

    /// The query of each case at its own values of the input, case after case.
    let query (along: string) (cases: Case[]) (grids: float[][]) (asked: Query) : Query =
        let spread (value: Case -> 'T) =
            Array.concat (grids |> Array.mapi (fun k grid -> Array.create grid.Length (value cases[k])))
        let held = cases[0].Held |> Array.mapi (fun k (name, _) -> name, spread (fun case -> snd case.Held[k]))
        let count = Array.sumBy Array.length grids
        { asked with
            Count = count
            Columns = Array.append held [| along, Array.concat grids |]
            Machines = cases[0].Machine |> Option.map (fun _ -> spread (fun case -> case.Machine.Value))
            Responses = asked.Responses |> Option.map (fun names -> Array.create count names[0]) }
