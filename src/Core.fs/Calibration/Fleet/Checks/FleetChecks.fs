namespace Calib.Core

open System

/// Checks of a fitted fleet against its own data, and sketches of it, at a cost that stays small for any fleet.
[<RequireQualifiedAccess>]
module internal FleetChecks =
    /// Cross-validation takes at most this many rows, of at most this many machines that were fitted alone.
    [<Literal>]
    let private MostHeldRows = 1500

    [<Literal>]
    let private MostParts = 150

    [<Literal>]
    let private Folds = 10

    /// Beyond this many rows, checks and sketches take the fewest nodes.
    [<Literal>]
    let private ManyRows = 50000

    /// The parts of the variant with the most evidence.
    let private bestParts (fleet: FleetPosterior) : FleetPart[] =
        let best = fleet.Parts |> Array.maxBy (fun part -> part.Weight)
        fleet.Parts |> Array.filter (fun part -> part.Variant.Key = best.Variant.Key)

    /// A part's problem, or that of a sample where the fleet is large.
    let private someOf (fleet: FleetPosterior) (part: FleetPart) : FleetProblem =
        match part.Large with
        | Some large ->
            let whole = fleet.WholeOf part
            Blocks.within part.Knots large.Totals (Blocks.sample whole.Rows) whole
        | None -> fleet.ProblemOf part

    let private someNodes (count: int) (part: FleetPart) : FleetNode[] =
        Statistics.resample (part.Nodes |> Array.map (fun node -> node.Weight)) count
        |> Array.countBy id
        |> Array.map (fun (k, times) -> { part.Nodes[k] with Weight = float times / float count })

    /// The same posterior from fewer nodes, for drawing. With `fewMachines`, a new machine is a mixture over at most 100
    /// of those that were fitted alone. Drawn parameters need many more nodes than normal ones to make a smooth band,
    /// unless a known machine's own field spreads each of them out.
    let sketch (fleet: FleetPosterior) (fewMachines: bool) : FleetPosterior =
        let each = if fewMachines then max 1 (fleet.Data.Labels.Length / 100) else 1
        let count (part: FleetPart) =
            let normal =
                if fleet.Data.Count > ManyRows then 4
                elif fleet.Parts.Length > 20 then 12
                else 48
            let isSpread = fleet.Priors.Model.Fields.HasOwn && fleet.Data.Labels.Length > 1 && not fewMachines
            int (
                ceil (
                    part.Weight * float (if part.Nodes[0].Held.IsEverything && not isSpread then 4 * normal else normal)
                )
            )
        let parts =
            fleet.Parts
            |> Array.filter (fun part -> part.Machine = Groups.Whole || part.Machine % each = 0)
            |> Array.map (fun part -> { part with Nodes = someNodes (count part) part })
        FleetPosterior(fleet.Priors, fleet.Data, parts)

    /// Predictions of some of a part's rows from its other rows, each with its place in the data.
    let private holdOut (problem: FleetProblem) (nodes: FleetNode[]) (held: int[]) : (Mixture * int)[] =
        let rows = problem.Rows
        let left = Collections.Generic.HashSet held
        let groups = Array.init rows.Machines (fun machine -> rows.Of machine |> Array.filter (left.Contains >> not))
        let kept = Indices.indicesWhere rows.Machines (fun machine -> groups[machine].Length > 0)
        // A machine that loses its only row is predicted as a new one.
        let machineOf (row: int) =
            let place = Array.BinarySearch(kept, rows.MachineOf row)
            if place >= 0 then place else -1 - rows.MachineOf row
        let sorted = Array.sortBy (fun row -> machineOf row, row) held
        let rest = Knots.place problem.Knots (FleetProblem.over (Rows.gather (Indices.pick kept groups) rows) problem)
        let around =
            nodes
            |> Array.map (fun node ->
                { node with Latent = Latent.pick problem.Priors kept node.Latent; Held = Held.Nothing })
        let query = Query.observed (orRefuse (Query.at []))
        PartPrediction.at
            (Execution.inner Execution.standard)
            query
            rest
            around
            (Probes.ofRows problem (Array.map machineOf sorted) sorted)
        |> Array.map2
            (fun row (mixture, _) ->
                let isLogarithmic = problem.Model.Responses[rows.ResponseOf row].Observation.IsLogNormal
                mixture
                |> Option.map (fun some ->
                    (if isLogarithmic then Mixture.exponentiated some else some), rows.Source[row]))
            sorted
        |> Array.choose id

    /// Ten-fold cross-validation of rows that were measured exactly: each one's prediction, with its place in the data.
    /// The hyperparameters keep their posterior from all rows.
    let heldOut (execution: Execution) (fleet: FleetPosterior) : (Mixture * int)[] =
        let all = bestParts fleet
        let parts = Indices.pick (Indices.spaced all.Length MostParts) all
        let folds (part: FleetPart) =
            let problem = someOf fleet part
            let count = problem.Rows.Count
            let chosen =
                (Generator(Seed.create count)).Permutation count
                |> Array.filter (fun row -> (problem.Rows.CensoringOf row).IsExact)
                |> Array.truncate (MostHeldRows / parts.Length)
            let nodes = someNodes (if count > ManyRows then 2 else 8) part
            (if count < 2 || chosen.Length = 0 then
                 [||]
             else
                 Array.splitInto (min Folds (1 + Folds * chosen.Length / count)) chosen)
            |> Array.map (fun held -> problem, nodes, held)
        Array.collect folds parts
        |> Execution.map execution (fun (problem, nodes, held) -> holdOut problem nodes held)
        |> Array.concat

    /// The same, with each row's measurement.
    let crossValidate (execution: Execution) (fleet: FleetPosterior) : (Mixture * float)[] =
        heldOut execution fleet |> Array.map (fun (mixture, row) -> mixture, fleet.Data.Response[row])

    /// How far each machine's measurements lie from the prediction for a new machine: the root mean square, in sds.
    /// Machines that were fitted alone are measured from the simulator, in units of the fleet's typical distance.
    let departures (fleet: FleetPosterior) : float[] =
        let part = (bestParts fleet)[0]
        let problem = fleet.WholeOf part
        let rows = problem.Rows
        let each = Math.Clamp(20000 / rows.Machines, 3, 30)
        let groups =
            Array.init rows.Machines (fun machine ->
                Indices.pick (Indices.spaced (rows.SizeOf machine) each) (rows.Of machine))
        let chosen = Array.concat groups
        let errors =
            if part.Machine = Groups.Whole then
                use workspace = new Workspace(true)
                let asNew (row: int) = if rows.Schedules.Length = 0 then -1 else -1 - rows.MachineOf row
                let found =
                    NodePrediction.at
                        (NodePrediction.solve workspace (someOf fleet part) part.Mode)
                        Part.Response
                        [||]
                        (Probes.ofRows problem (Array.map asNew chosen) chosen)
                chosen
                |> Array.mapi (fun t row ->
                    (problem.Measured[row] - found.Means[t]) / sqrt (found.Variances[t] + found.Noise[t]))
            else
                let simulated = (Linearisation.pinned Workspace.Lasting problem (Latent.origin problem.Priors)).Output
                let residuals = chosen |> Array.map (fun row -> problem.Measured[row] - simulated[row, 0])
                Vector.scaled (1.0 / Statistics.rms residuals) residuals
        groups
        |> Array.mapFold
            (fun first group -> Statistics.rms (Array.sub errors first group.Length), first + group.Length)
            0
        |> fst
