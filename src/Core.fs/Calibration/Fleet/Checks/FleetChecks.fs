namespace Calib.Core

open System

/// Checks of a fitted fleet against its own data, at a cost that stays small for any fleet.
[<RequireQualifiedAccess>]
module internal FleetChecks =
    let private measurement: Query =
        { Count = 0
          Columns = [||]
          Machines = None
          Part = Part.Response
          Observed = true
          PlugIn = false }

    let private probesAt (setup: FleetProblem) (machines: int[]) (rows: int[]) : Probes =
        { Machines = machines
          Inputs = Points.pick rows setup.Rows.Inputs
          Places = Points.pick rows setup.Rows.Places
          Scales = Indices.pick rows setup.Scales }

    let private rowsOf (rows: Rows) (machine: int) : int[] = Array.init (rows.SizeOf machine) ((+) rows.Starts[machine])

    /// The parts of the variant with the most evidence.
    let private bestParts (fleet: FleetPosterior) : FleetPart[] =
        let best = fleet.Parts |> Array.maxBy (fun part -> part.Weight)
        fleet.Parts |> Array.filter (fun part -> part.Variant.Key = best.Variant.Key)

    /// Predictions of some of a part's rows from its other rows, with the measurements there.
    let private holdOut
        (part: FleetPart)
        (setup: FleetProblem)
        (nodes: FleetNode[])
        (held: int[])
        : (Mixture * float)[] =
        let rows, left = setup.Rows, Collections.Generic.HashSet held
        let groups = Array.init rows.Machines (rowsOf rows >> Array.filter (left.Contains >> not))
        let kept = Indices.indicesWhere rows.Machines (fun machine -> groups[machine].Length > 0)
        // A machine that loses its only row is predicted as a new one.
        let machineOf (row: int) =
            let found = Array.BinarySearch(rows.Starts, row)
            max -1 (Array.BinarySearch(kept, (if found >= 0 then found else ~~~found - 1)))
        let sorted, varying = Array.sortBy (fun row -> machineOf row, row) held, setup.Priors.Varying.Length
        let rest =
            FleetProblem.withKnots part.Knots (FleetProblem.over (Rows.gather (Indices.pick kept groups) rows) setup)
        let probes = probesAt setup (Array.map machineOf sorted) sorted
        let each =
            nodes
            |> Array.choose (fun node ->
                use workspace = new Workspace(true)
                let offsets =
                    Array.init (kept.Length * varying) (fun i ->
                        Latent.offset setup.Priors node.Latent kept[i / varying] (i % varying))
                let around = { node with Latent = { node.Latent with Offsets = offsets }; Pinned = false }
                let conditional = NodePrediction.conditionalAt workspace rest around
                let means, sds = NodePrediction.at rest conditional around measurement [||] probes
                if conditional.LogEvidence > -infinity && Vector.allFinite (Array.append means sds) then
                    Some(means, sds)
                else
                    None)
        (if each.Length = 0 then [||] else sorted)
        |> Array.mapi (fun t row ->
            Mixture.create (each |> Array.map (fun (means, sds) -> 1.0, means[t], sds[t])), rows.Response[row])

    /// Ten-fold cross-validation of at most about 1500 rows. The hyperparameters keep their posterior from all rows.
    let crossValidate (execution: Execution) (fleet: FleetPosterior) : (Mixture * float)[] =
        let all = bestParts fleet
        let parts = Indices.pick (Indices.spaced all.Length 150) all
        parts
        |> Array.collect (fun part ->
            let setup = fleet.SetupOf part
            let count = setup.Rows.Count
            let chosen = Array.truncate (1500 / parts.Length) ((Generator(Seed.create count)).Permutation count)
            let weights = part.Nodes |> Array.map (fun node -> node.Weight)
            let nodes = Indices.pick (Statistics.resample weights (if count > 50000 then 2 else 8)) part.Nodes
            (if count < 2 then
                 [||]
             else
                 Array.splitInto (min 10 (1 + 10 * chosen.Length / count)) chosen)
            |> Array.map (fun held -> part, setup, nodes, held))
        |> Execution.map execution (fun (part, setup, nodes, held) -> holdOut part setup nodes held)
        |> Array.concat

    /// How far each machine's measurements lie from the prediction for a new machine: the root mean square, in sds.
    /// Machines that were fitted alone are measured from the simulator, in units of the fleet's typical distance.
    let departures (fleet: FleetPosterior) : float[] =
        let part = (bestParts fleet)[0]
        let setup = fleet.SetupOf { part with Machine = -1; Knots = if part.Machine < 0 then part.Knots else [||] }
        let rows = setup.Rows
        let groups =
            Array.init rows.Machines (fun machine ->
                Indices.pick
                    (Indices.spaced (rows.SizeOf machine) (Math.Clamp(20000 / rows.Machines, 3, 30)))
                    (rowsOf rows machine))
        let chosen = Array.concat groups
        let probes, measured = probesAt setup (Array.create chosen.Length -1) chosen, Indices.pick chosen rows.Response
        let means, sds =
            if part.Machine < 0 then
                use workspace = new Workspace(true)
                NodePrediction.at
                    setup
                    (NodePrediction.conditionalAt workspace setup part.Mode)
                    part.Mode
                    measurement
                    [||]
                    probes
            else
                let simulated =
                    Simulator.values setup.Priors.Model.Simulator setup.Priors.Preliminary chosen.Length probes.Inputs
                simulated, Array.create chosen.Length (Statistics.rms (Vector.minus measured simulated))
        let errors = Array.map2 (/) (Vector.minus measured means) sds
        groups
        |> Array.mapFold
            (fun first group -> Statistics.rms (Array.sub errors first group.Length), first + group.Length)
            0
        |> fst
