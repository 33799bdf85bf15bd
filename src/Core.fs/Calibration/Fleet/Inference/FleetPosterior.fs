namespace Calib.Core

open System

/// A fitted fleet.
[<Sealed>]
type internal FleetPosterior(priors: FleetPriors, data: FleetData, parts: FleetPart[]) =
    /// A new machine's varying parameters are drawn this many times where the simulator is not linear in them.
    static let freshDraws = 512

    let model = priors.Model
    let rows = lazy (Rows.arrange model.Simulator.InputNames (FleetModel.places model) data)
    let wholes =
        parts
        |> Array.distinctBy (fun part -> part.Variant.Key)
        |> Array.map (fun part -> part.Variant.Key, lazy (FleetProblem.create priors part.Variant rows.Value))

    let setupOf (part: FleetPart) : FleetProblem =
        let whole = (snd (wholes |> Array.find (fun (key, _) -> key = part.Variant.Key))).Value
        FleetProblem.withKnots
            part.Knots
            (if part.Machine < 0 then
                 whole
             else
                 FleetProblem.over (Rows.ofMachine part.Machine rows.Value) whole)

    /// Each probe's mixture under one part, and the weight of the components that were left out as undefined.
    let predictPart
        (execution: Execution)
        (query: Query)
        (setup: FleetProblem)
        (nodes: FleetNode[])
        (probes: Probes)
        : (Mixture option * float)[] =
        let unseen, seen = Array.partition (fun i -> probes.Machines[i] < 0) (Array.init probes.Machines.Length id)
        let drawn = unseen.Length > 0 && priors.Varying.Length > 0 && not (FleetPriors.isGaussian priors)
        let repeats = if drawn then 2 * ((freshDraws / 2 + nodes.Length - 1) / nodes.Length) else 1
        let normals =
            if drawn then
                QuasiRandom.normalPairs (Seed.create model.Seed) priors.Varying.Length (repeats * nodes.Length / 2)
            else
                [||]
        let old, fresh = Probes.pick seen probes, Probes.pick unseen probes
        let results =
            Array.indexed nodes
            |> Execution.mapReporting execution "predicting" (fun (index, node) ->
                use workspace = new Workspace(true)
                let conditional = NodePrediction.conditionalAt workspace setup node
                let offsets (k: int) =
                    if drawn then
                        Array.map2 (*) normals[index * repeats + k] conditional.Reduced.Fields.Hypers.Spreads
                    else
                        [||]
                let predict = NodePrediction.at setup conditional node query
                (if conditional.LogEvidence > -infinity then node.Weight else 0.0),
                predict [||] old,
                Array.init repeats (fun k -> predict (offsets k) fresh))
        let gather (components: (float * (float[] * float[]))[]) (t: int) =
            let usable =
                components
                |> Array.filter (fun (weight, (means, sds)) ->
                    weight > 0.0 && Double.IsFinite means[t] && Double.IsFinite sds[t])
            let weights = Array.map fst usable
            let mixture =
                { Weights = Vector.scaled (1.0 / Array.sum weights) weights
                  Means = usable |> Array.map (fun (_, (means, _)) -> means[t])
                  Sds = usable |> Array.map (fun (_, (_, sds)) -> sds[t]) }
            (if usable.Length = 0 then None else Some(Mixture.compact mixture)),
            1.0 - Array.sum weights / Array.sumBy fst components
        let ofSeen = results |> Array.map (fun (weight, found, _) -> weight, found)
        let ofUnseen = results |> Array.collect (fun (weight, _, found) -> found |> Array.map (fun one -> weight, one))
        // The probes are sorted by machine, so the new machines' come first.
        Execution.init execution probes.Machines.Length (fun t ->
            if t < unseen.Length then gather ofUnseen t else gather ofSeen (t - unseen.Length))

    /// The query's points for one part, sorted by machine, as probes.
    let probesOf (setup: FleetProblem) (query: Query) (machines: int[]) (points: int[]) : Probes =
        let columns (names: string[]) = Points.pick points (Array.map (Columns.find query.Columns) names)
        let inputs = columns model.Simulator.InputNames
        { Machines = machines
          Inputs = inputs
          Places = columns (FleetModel.places model)
          Scales = setup.ScaleAt points.Length inputs }

    let machinesOf (query: Query) : int[] =
        match query.Machines with
        | _ when data.Labels.Length = 0 -> Array.zeroCreate query.Count
        | Some labels -> FleetData.places data.Labels labels
        | None -> Array.create query.Count (if data.Labels.Length = 1 then 0 else -1)

    /// For each part, the points that it speaks for and what it says of each.
    let predictParts (execution: Execution) (query: Query) (machines: int[]) : (int[] * (Mixture option * float)[])[] =
        let byMachine = Array.init (rows.Value.Machines + 1) (fun _ -> ResizeArray<int>())
        machines |> Array.iteri (fun point machine -> byMachine[machine + 1].Add point)
        let alone = model.Discrepancy = Discrepancy.Individual
        let predict (within: Execution) (part: FleetPart) =
            let points =
                Array.collect
                    (fun (some: ResizeArray<int>) -> some.ToArray())
                    (if alone then [| byMachine[0]; byMachine[part.Machine + 1] |] else byMachine)
            let setup, nodes = setupOf part, (if query.PlugIn then [| part.Mode |] else part.Nodes)
            // Chunks bound the memory that nodes times points would take.
            points,
            points
            |> Array.chunkBySize (
                max
                    512
                    (8000000 / max freshDraws nodes.Length
                     * (if byMachine[0].Count = 0 then max 1 (freshDraws / nodes.Length) else 1))
            )
            |> Array.collect (fun chunk ->
                predictPart
                    within
                    query
                    setup
                    nodes
                    (probesOf
                        setup
                        query
                        (if alone then Array.zeroCreate chunk.Length else Indices.pick chunk machines)
                        chunk))
        if alone then
            Execution.mapReporting execution "predicting" (predict (Execution.inner execution)) parts
        else
            Array.map (predict execution) parts

    let describe (query: Query) (point: int) : string =
        let inputs =
            FleetModel.allInputs model
            |> Array.map (fun name -> name + " = " + show (Columns.find query.Columns name).[point])
        listed inputs
        + (match query.Machines with
           | Some labels -> " for machine " + labels[point]
           | None -> "")

    let check (query: Query) : unit =
        if query.Part = Part.CommonDiscrepancy && model.Discrepancy <> Discrepancy.Shared then
            refuse "Only the shared model has a common discrepancy."
        if
            model.Knots.Length > 0
            && Columns.find query.Columns (FleetModel.places model).[0]
               |> Array.exists (fun x -> x < model.Knots[0] || x > Array.last model.Knots)
        then
            refuse (
                "The knots reach from "
                + show model.Knots[0]
                + " to "
                + show (Array.last model.Knots)
                + ", and a prediction lies outside them. Fit again with wider [[knots]]."
            )

    let newcomers (query: Query) (machines: int[]) : string list =
        match Indices.indicesWhere machines.Length (fun i -> machines[i] < 0), query.Machines with
        | [||], _ -> []
        | points, Some labels ->
            [ "The fit never saw "
              + listedBriefly (Array.distinct (Indices.pick points labels))
              + ": predicted as a new member of the fleet." ]
        | _, None -> [ "No machine is named, so these predictions are for a new member of the fleet." ]

    member _.Priors: FleetPriors = priors
    member _.Data: FleetData = data
    member _.Parts: FleetPart[] = parts
    member _.SetupOf(part: FleetPart) : FleetProblem = setupOf part
    member _.MachinesOf(query: Query) : int[] = machinesOf query
    member _.ProbesOf(setup: FleetProblem, query: Query, machines: int[], points: int[]) : Probes =
        probesOf setup query machines points

    /// The same posterior from fewer nodes, for drawing. With `fewMachines`, a new machine is a mixture over at
    /// most 100 of those that were fitted alone.
    member _.Sketch(fewMachines: bool) : FleetPosterior =
        let each = if fewMachines then max 1 (data.Labels.Length / 100) else 1
        let most =
            if data.Response.Length > 50000 then 4
            else if parts.Length > 20 then 12
            else 48
        let thinned (part: FleetPart) =
            let chosen = Statistics.resample (part.Nodes |> Array.map (fun node -> node.Weight)) most
            { part with
                Nodes =
                    Array.countBy id chosen
                    |> Array.map (fun (i, count) -> { part.Nodes[i] with Weight = float count / float most }) }
        FleetPosterior(
            priors,
            data,
            parts |> Array.filter (fun part -> part.Machine < 0 || part.Machine % each = 0) |> Array.map thinned
        )

    /// As `Predict`, with None where the simulator is undefined, and each point's probability of that.
    member _.TryPredict(execution: Execution, query: Query) : (Mixture option * float)[] =
        check query
        let found = Array.init query.Count (fun _ -> ResizeArray<float * Mixture option * float>(1))
        for part, (points, results) in Array.zip parts (predictParts execution query (machinesOf query)) do
            results |> Array.iteri (fun t (mixture, lost) -> found[points[t]].Add((part.Weight, mixture, lost)))
        found
        |> Array.map (fun each ->
            let all = each.ToArray()
            let lost =
                (all |> Array.sumBy (fun (weight, _, lost) -> weight * lost))
                / (all |> Array.sumBy (fun (weight, _, _) -> weight))
            match
                all
                |> Array.choose (fun (weight, mixture, lost) ->
                    mixture |> Option.map (fun some -> weight * (1.0 - lost), some))
            with
            | [||] -> None, 1.0
            | [| _, only |] -> Some only, lost
            | several -> Some(Mixture.compact (Mixture.blend several)), lost)

    interface IFitted with
        member _.Inputs = FleetModel.allInputs model
        member _.Machines = data.Labels

        member this.Predict(execution, query) =
            let names = FleetModel.allInputs model
            let far =
                Columns.extrapolation
                    0.25
                    names
                    (Array.map (Columns.find data.Columns) names)
                    (Array.map (Columns.find query.Columns) names)
            let results = this.TryPredict(execution, query)
            let worst = Array.init results.Length id |> Array.maxBy (fun point -> snd results[point])
            let lost = snd results[worst]
            if (fst results[worst]).IsNone then
                refuse (
                    "The calibrated simulator is undefined at "
                    + describe query worst
                    + ", so nothing can be predicted there. Leave that point out."
                )
            let undefined =
                "At "
                + describe query worst
                + " the simulator is undefined with probability "
                + show (Math.Round(lost, 3))
                + ". Predictions are given that it is defined."
                |> warn WarningKind.Undefined
            Predictions(
                Array.map (fst >> Option.get) results,
                Option.toList far @ (if lost > 0.005 then [ undefined ] else []),
                newcomers query (machinesOf query)
            )

        member _.PriorDensity name =
            let plain =
                if model.Discrepancy = Discrepancy.Individual && name.Contains '[' then
                    name.Substring(0, name.IndexOf '[')
                else
                    name
            match Array.tryFindIndex (fun (unknown: Unknown) -> unknown.Name = plain) priors.Hyperparameters with
            // Over the thesis's length, log sd has the variance 10 (1 + 1.5^2).
            | Some k when Array.contains k priors.Coupled ->
                Some(Prior.logDensity (Prior.logNormal priors.Hyperparameters[k].Prior.Arguments[0] (sqrt 32.5)) >> exp)
            | _ ->
                Array.append priors.Parameters priors.Hyperparameters
                |> Array.tryFind (fun unknown -> unknown.Name = plain)
                |> Option.map (fun unknown -> Unknown.logDensityOfValue unknown >> exp)
