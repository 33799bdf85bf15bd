namespace Calib.Core

open System

/// A fitted fleet.
[<Sealed>]
type internal FleetPosterior
    (priors: FleetPriors, data: FleetData, parts: FleetPart[], provenance: Provenance, future: Future option) =
    /// Beyond this share of its span from the data, a prediction is a far extrapolation.
    static let farShare = 0.25
    /// A smaller probability that the simulator is undefined is not worth a warning.
    static let negligibleLoss = 0.005
    /// Beyond so many rows, solving at a node costs about as much as ten draws there, so draws share their nodes.
    static let manyRows = 50000
    static let drawsPerNode = 20
    /// A large fleet is predicted for about this many of its rows at a time.
    static let blockRows = 32768

    let model = priors.Model
    let rows = lazy (FleetModel.rowsOf model data)

    let wholes =
        parts
        |> Array.distinctBy (fun part -> part.Variant.Key)
        |> Array.map (fun part -> part.Variant.Key, lazy (FleetProblem.create priors part.Variant rows.Value))

    let wholeOf (part: FleetPart) : FleetProblem =
        (snd (wholes |> Array.find (fun (key, _) -> key = part.Variant.Key))).Value

    let problemOf (part: FleetPart) : FleetProblem = Knots.place part.Knots (Groups.problem (wholeOf part) part.Machine)

    /// The distinct labels of new machines, in the order in which they first come.
    let unseenLabels (query: Query) : string[] =
        match query.Machines with
        | Some labels when data.Labels.Length > 0 -> Array.except data.Labels labels
        | _ -> [||]

    /// Each point's machine. New ones count down from -1.
    let machinesOf (query: Query) : int[] =
        match query.Machines with
        | _ when data.Labels.Length = 0 -> Array.zeroCreate query.Count
        | Some labels ->
            let known = FleetData.places data.Labels labels
            let unseen = unseenLabels query
            Array.map2
                (fun place other -> if place >= 0 then place else -1 - other)
                known
                (FleetData.places unseen labels)
        | None -> Array.create query.Count (if data.Labels.Length = 1 then 0 else -1)

    let responsesOf (query: Query) : int[] =
        match query.Responses with
        | _ when data.Which.Length = 0 -> [||]
        | None ->
            refuse
                $"The model has several responses: {listed data.Responses}. Say which each point is of, with [[response]]."
        | Some names ->
            let places = FleetData.places data.Responses names
            match Array.tryFindIndex (fun place -> place < 0) places with
            | Some point -> refuse $"'{names[point]}' is not a response of the model. It has: {listed data.Responses}."
            | None -> places

    /// Some of the query's points, sorted by machine, as probes. `machines` are theirs in the whole fleet.
    let probesOf (problem: FleetProblem) (query: Query) (machines: int[]) (points: int[]) : Probes =
        let columns (names: string[]) = Points.pick points (Array.map (Columns.find query.Columns) names)
        let which = FleetData.pickAny points (responsesOf query)
        let unscaled =
            { Machines = machines
              Which = which
              Schedules = MachineSchedules.atPoints model.Simulator data future query machines points
              Inputs = columns model.Simulator.InputNames
              DiscrepancyInputs =
                Array.append (Rows.responseColumn which) (columns (FleetModel.discrepancyInputs model))
              Scales = [||]
              Sds = FleetData.pickAny points query.Sds }
        let simulated () =
            let output = Matrix(points.Length, 1)
            for struct (first, count) in Probes.runs machines do
                model.Simulator.Evaluate(Probes.evaluation unscaled first count priors.Preliminary output)
            Matrix.column output 0
        { unscaled with
            Scales = FleetProblem.scalesAt problem.Sizes which points.Length simulated }

    /// The points of each machine that the fit saw, by its place, and then those of the new machines, in order.
    let pointsByMachine (machines: int[]) : int[][] * int[] =
        let own = Array.init rows.Value.Machines (fun _ -> ResizeArray<int>())
        machines
        |> Array.iteri (fun point machine ->
            if machine >= 0 then
                own[machine].Add point)
        own |> Array.map (fun some -> some.ToArray()),
        Indices.indicesWhere machines.Length (fun point -> machines[point] < 0)
        |> Array.sortBy (fun point -> machines[point], point)

    /// The known machines among some probes, and the probes with each at its place among those.
    let amongThemselves (probes: Probes) : int[] * Probes =
        let seen = probes.Machines |> Array.filter ((<=) 0) |> Array.distinct
        let place (machine: int) = if machine < 0 then machine else Array.BinarySearch(seen, machine)
        (if seen.Length = 0 then [| 0 |] else seen), { probes with Machines = Array.map place probes.Machines }

    /// A part's problem and probes at some points. A machine that was fitted alone takes them all for its own,
    /// and of a large fleet the problem has only the machines that are asked about.
    let laidOut (query: Query) (machines: int[]) (part: FleetPart) (points: int[]) : FleetProblem * Probes =
        let probes = probesOf (wholeOf part) query (Indices.pick points machines) points
        match part.Large with
        | Some large ->
            let seen, own = amongThemselves probes
            Blocks.within part.Knots large.Totals seen (wholeOf part), own
        | None when part.Machine = Groups.Whole -> problemOf part, probes
        | None -> problemOf part, { probes with Machines = Array.zeroCreate points.Length }

    /// Whether a point's prediction is found as its logarithm.
    let isLogarithmic (query: Query) : int -> bool =
        let which = responsesOf query
        fun point ->
            (query.Part.IsResponse || query.Part.IsSimulator)
            && model.Responses[if which.Length = 0 then 0 else which[point]].Observation.IsLogNormal

    let describe (query: Query) (point: int) : string =
        let value (name: string) = name + " = " + show (Columns.find query.Columns name).[point]
        let ofWhom (words: string) (labels: string[] option) =
            labels |> Option.fold (fun _ each -> words + each[point]) ""
        listed (Array.map value (FleetModel.allInputs model))
        + ofWhom " for " query.Responses
        + ofWhom " for machine " query.Machines

    let check (query: Query) : unit =
        let mesh = model.Fields.Knots
        let isOutside (x: float) = x < mesh[0] || x > Array.last mesh
        if query.Part.IsCommonDiscrepancy && not model.Discrepancy.IsShared then
            refuse "Only the shared model has a common discrepancy."
        if
            mesh.Length > 0
            && Array.exists isOutside (Columns.find query.Columns (FleetModel.discrepancyInputs model).[0])
        then
            refuse (
                $"The knots reach from {show mesh[0]} to {show (Array.last mesh)}, and a prediction lies outside them. "
                + "Fit again with wider [[knots]]."
            )

    let notes (query: Query) : string list =
        let machines = machinesOf query
        [ if Array.exists (fun machine -> machine < 0) machines then
              if query.Machines.IsSome then
                  $"The fit never saw {listedBriefly (unseenLabels query)}: predicted as a new member of the fleet."
              else
                  "No machine is named, so these predictions are for a new member of the fleet."
          yield! MachineSchedules.assumptions model.Simulator data future query machines
          for response in model.Responses do
              if query.Observed && response.KnownSd.IsSome && query.Sds.Length = 0 then
                  $"New measurements are given the typical known {response.Prefix}sd, {show response.KnownSd.Value}."
          if
              (query.Part.IsDiscrepancy || query.Part.IsCommonDiscrepancy)
              && model.Responses |> Array.exists (fun one -> one.Observation.IsLogNormal)
          then
              "Under lognormal noise the discrepancy multiplies the simulator, and is given as that factor's logarithm." ]

    let extrapolation (query: Query) : Warning list =
        let names = FleetModel.allInputs model
        let each (columns: (string * float[])[]) = Array.map (Columns.find columns) names
        Option.toList (Columns.extrapolation farShare names (each data.Columns) (each query.Columns))

    let doubts (query: Query) (results: (Mixture option * float)[]) : Warning list =
        let worst = Array.init results.Length id |> Array.maxBy (fun point -> snd results[point])
        let lost = snd results[worst]
        if (fst results[worst]).IsNone then
            refuse
                $"The calibrated simulator is undefined at {describe query worst}, so nothing can be predicted there. Leave that point out."
        // Only a simulator that is not linear can have a pole.
        let wild =
            if FleetPriors.isLinear priors || not (query.Part.IsResponse || query.Part.IsSimulator) then
                [||]
            else
                Indices.indicesWhere results.Length (fun point ->
                    snd results[point] > negligibleLoss || Mixture.hasWildMoments (fst results[point]).Value)
        [ if lost > negligibleLoss then
              $"At {describe query worst} the simulator is undefined with probability {show (Math.Round(lost, 3))}. "
              + "Predictions are given that it is defined."
              |> warn WarningKind.Undefined
          if wild.Length > 0 then
              $"At {wild.Length} of the {results.Length} points, rare values near a pole of the simulator may rule the mean "
              + "and the sd, which then mean nothing. Use the interval and the median: at "
              + $"{describe query wild[0]} that is {show (Mixture.quantile (fst results[wild[0]]).Value 0.5)}."
              |> warn WarningKind.Undefined ]

    /// For each of `count` draws a part of this group, and one of its nodes, in a random order.
    let chooseNodes (generator: Generator) (count: int) (own: int[]) : (int * int)[] =
        let pairs = own |> Array.collect (fun part -> Array.init parts[part].Nodes.Length (fun node -> part, node))
        let weight (part: int, node: int) = parts[part].Weight * parts[part].Nodes[node].Weight
        let shuffled = Indices.pick (generator.Permutation pairs.Length) pairs
        let distinct =
            if data.Count > manyRows && parts[own[0]].Large.IsNone then
                1 + (count - 1) / drawsPerNode
            else
                count
        let chosen = Indices.pick (Statistics.resample (Array.map weight shuffled) distinct) shuffled
        generator.Permutation count |> Array.map (fun draw -> chosen[draw % distinct])

    /// Does some work once for each run of alike nodes that are drawn, with the numbers of their draws, and gives the
    /// results in order.
    let overNodes
        (execution: Execution)
        (seed: Seed)
        (count: int)
        (own: int[])
        (prepare: FleetPart -> FleetProblem * (Execution -> SolvedNode[] -> Seed -> int[] -> float[][]))
        : float[][] =
        let results = Array.zeroCreate count
        let runsOf (part: int, chosen: (int * (int * int))[]) =
            let problem, work = prepare parts[part]
            let each = chosen |> Array.groupBy (snd >> snd) |> Array.sortBy fst
            let nodes = each |> Array.map (fun (node, _) -> parts[part].Nodes[node])
            NodePrediction.alike problem nodes
            |> Array.map (fun run within ->
                use workspace = new Workspace(true)
                let draws = run |> Array.map (fun k -> Array.map fst (snd each[k]))
                let solved = NodePrediction.solveAlike workspace problem (Indices.pick run nodes)
                work within solved (Seed.split (1 + draws[0][0]) seed) (Array.map Array.length draws)
                |> Array.iter2 (fun draw values -> results[draw] <- values) (Array.concat draws))
        Array.indexed (chooseNodes (Generator(Seed.split 0 seed)) count own)
        |> Array.groupBy (snd >> fst)
        |> Array.collect runsOf
        |> Groups.map execution "drawing" (fun within run -> run within)
        |> ignore
        results

    /// The places of each group's parts.
    let groups: (int * int[])[] = Array.init parts.Length id |> Array.groupBy (fun part -> parts[part].Machine)

    new(priors: FleetPriors, data: FleetData, parts: FleetPart[]) =
        FleetPosterior(priors, data, parts, { Asked = priors.Model; FittedRows = data.Count; Recent = Map.empty }, None)

    /// The same fit, whose machines go on into this future.
    member _.Under(later: Future) : FleetPosterior = FleetPosterior(priors, data, parts, provenance, Some later)

    member _.With(origin: Provenance) : FleetPosterior = FleetPosterior(priors, data, parts, origin, future)

    member _.Priors: FleetPriors = priors
    member _.Data: FleetData = data
    member _.Parts: FleetPart[] = parts
    member _.ProblemOf(part: FleetPart) : FleetProblem = problemOf part
    member _.WholeOf(part: FleetPart) : FleetProblem = wholeOf part
    member _.Provenance: Provenance = provenance
    member _.Future: Future option = future
    member _.MachinesOf(query: Query) : int[] = machinesOf query

    member _.ProbesOf(problem: FleetProblem, query: Query, machines: int[], points: int[]) : Probes =
        probesOf problem query machines points

    /// As `Predict`, with None where the simulator is undefined, and each point's probability of that. A new machine of
    /// a fleet that was fitted machine by machine is a mixture over them.
    member _.TryPredict(execution: Execution, query: Query) : (Mixture option * float)[] =
        check query
        let machines = machinesOf query
        let own, unseen = pointsByMachine machines
        let predict (within: Execution) (part: FleetPart) =
            let at (inner: Execution) (points: int[]) =
                let nodes = if query.PlugIn then [| part.Mode |] else part.Nodes
                // Where a node holds all that machines share, those that are not asked about say nothing more.
                if
                    part.Machine = Groups.Whole
                    && not model.Fields.HasCommon
                    && nodes |> Array.forall (fun node -> not node.Held.IsNothing)
                then
                    let seen, probes =
                        amongThemselves (probesOf (wholeOf part) query (Indices.pick points machines) points)
                    let own =
                        nodes |> Array.map (fun node -> { node with Latent = Latent.pick priors seen node.Latent })
                    PartPrediction.at inner query (Blocks.alone [||] seen (wholeOf part)) own probes
                else
                    let problem, probes = laidOut query machines part points
                    PartPrediction.at inner query problem nodes probes
            let pieces =
                if part.Large.IsSome then
                    Rows.blocks blockRows (Indices.indicesWhere own.Length (fun k -> own[k].Length > 0)) rows.Value
                    |> Array.map (Array.collect (Array.get own))
                    |> Array.append [| unseen |]
                    |> Array.filter (Array.isEmpty >> not)
                else
                    [| Array.append unseen (if part.Machine = Groups.Whole then Array.concat own else own[part.Machine]) |]
            Array.concat pieces, Array.concat (Groups.map within "predicting" at pieces)
        let each =
            if groups.Length > 1 then
                Groups.map execution "predicting" predict parts
            else
                Array.map (predict execution) parts
        let found = Array.init query.Count (fun _ -> ResizeArray<float * Mixture option * float>(1))
        for part, (points, results) in Array.zip parts each do
            results |> Array.iteri (fun t (mixture, lost) -> found[points[t]].Add((part.Weight, mixture, lost)))
        let logarithmic = isLogarithmic query
        Execution.init execution query.Count (fun point ->
            let all = found[point].ToArray()
            let lost =
                (all |> Array.sumBy (fun (weight, _, lost) -> weight * lost))
                / (all |> Array.sumBy (fun (weight, _, _) -> weight))
            let blended =
                match
                    all
                    |> Array.choose (fun (weight, mixture, lost) ->
                        mixture |> Option.map (fun some -> weight * (1.0 - lost), some))
                with
                | [||] -> None
                | [| _, only |] -> Some only
                | several -> Some(Mixture.compact (Mixture.blend several))
            (if logarithmic point then Option.map Mixture.exponentiated blended else blended), lost)

    interface IDrawn with
        member _.DrawPredictions(execution, seed, count, query) =
            check query
            let machines = machinesOf query
            let own, unseen = pointsByMachine machines
            if unseen.Length > 0 && groups.Length > 1 then
                refuse
                    "Each machine was fitted alone, so no path of a new one can be drawn. Name machines that the fit saw, or fit with [[model shared]]."
            let values: float[][] = Array.zeroCreate count
            let logarithmic = Array.init query.Count (isLogarithmic query)
            for group, members in groups do
                let points = if group = Groups.Whole then Array.append unseen (Array.concat own) else own[group]
                let prepare (part: FleetPart) =
                    let problem, probes = laidOut query machines part points
                    problem, (fun within run -> NodeDraws.predictions within run query probes)
                if points.Length > 0 then
                    let paths = overNodes execution (Seed.split (group + 1) seed) count members prepare
                    let drawn = Array.zeroCreate points.Length
                    for draw in 0 .. count - 1 do
                        paths[draw].CopyTo(drawn, 0)
                        // One group's paths are put in order where they are.
                        if isNull values[draw] then
                            values[draw] <-
                                if drawn.Length = query.Count then paths[draw] else Array.zeroCreate query.Count
                        let path = values[draw]
                        for t in 0 .. points.Length - 1 do
                            path[points[t]] <- if logarithmic[points[t]] then exp drawn[t] else drawn[t]
            values

        member _.DrawUnknowns(execution, seed, count) =
            let record (_: Execution) (run: SolvedNode[]) (own: Seed) (counts: int[]) =
                let generator = Generator own
                [| for solved, times in Array.zip run counts do
                       for latent, _ in NodeDraws.parameters solved generator times ->
                           FleetRecord.create priors solved.Node.Point latent |]
            let each =
                groups
                |> Array.map (fun (group, members) ->
                    overNodes execution (Seed.split (group + 1) seed) count members (fun part ->
                        problemOf part, record))
            groups
            |> Array.collect (fun (group, _) -> FleetRecord.quantities priors data.Labels group |> Array.map fst),
            Array.init count (fun draw -> each |> Array.collect (fun drawn -> drawn[draw]))

    interface IFitted with
        member _.Inputs = FleetModel.allInputs model
        member _.Machines = data.Labels

        member this.Predict(execution, query) =
            let results = this.TryPredict(execution, query)
            let cautions, givens = FleetModel.asWarningsOrNotes model (extrapolation query)
            let warnings = Lookalikes.warnings data.Labels (unseenLabels query) @ cautions @ doubts query results
            Predictions(Array.map (fst >> Option.get) results, warnings, notes query @ givens)

        member _.PriorDensity name =
            let isNamed (unknown: Unknown) =
                groups |> Array.exists (fun (group, _) -> unknown.Name + Groups.suffix data.Labels group = name)
            FleetPriors.marginals priors
            |> Array.tryFind isNamed
            |> Option.map (fun unknown -> Unknown.logDensityOfValue unknown >> exp)
