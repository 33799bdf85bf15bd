namespace Calib.Core

/// One value of the hyperparameters, with the point about which the simulator is linearised there.
[<NoEquality; NoComparison>]
type internal FleetNode =
    {
        Weight: float
        Point: float[]
        Latent: Latent
        /// The parameters that are a draw, and not a mode.
        Held: Held
    }

/// What is kept of a large fleet, so that neither a prediction nor an update has to pass over it again and again.
/// All its nodes have the mode's costly hyperparameters, which so many machines leave next to no doubt about.
[<NoEquality; NoComparison>]
type internal LargeFleet =
    {
        /// At the mode.
        Totals: Totals
        /// The factor of the costly hyperparameters' precision.
        Precision: Matrix
    }

/// The posterior under one variant, for the whole fleet or for one machine fitted alone.
[<NoEquality; NoComparison>]
type internal FleetPart =
    {
        /// The variant's posterior probability.
        Weight: float
        /// The machine that was fitted alone, or `Groups.Whole`.
        Machine: int
        Variant: Variant
        Knots: float[][]
        Mode: FleetNode
        Nodes: FleetNode[]
        Large: LargeFleet option
    }

/// The machines that are fitted together: all of them, or each alone. The second is the first, mapped over the machines.
[<RequireQualifiedAccess>]
module internal Groups =
    [<Literal>]
    let Whole = -1

    let ofFleet (model: FleetModel) (rows: Rows) : int[] =
        if model.Discrepancy.IsIndividual then Array.init rows.Machines id else [| Whole |]

    let problem (whole: FleetProblem) (group: int) : FleetProblem =
        if group = Whole then
            whole
        else
            FleetProblem.over (Rows.ofMachines [| group |] whole.Rows) whole

    /// What follows the name of each of a group's quantities.
    let suffix (labels: string[]) (group: int) : string = if group = Whole then "" else "[" + labels[group] + "]"

    /// One group has all the threads, and several have one each.
    let map (execution: Execution) (stage: string) (work: Execution -> 'T -> 'U) (groups: 'T[]) : 'U[] =
        execution.Report stage 0.0
        if groups.Length = 1 then
            [| work execution groups[0] |]
        else
            Execution.mapReporting execution stage (work (Execution.inner execution)) groups

/// A node with everything else integrated out.
[<NoEquality; NoComparison>]
type internal SolvedNode = { Problem: FleetProblem; Node: FleetNode; Conditional: Conditional }

/// Normal predictions on the scale of the noise, with the variance or squared scale of that noise.
[<NoEquality; NoComparison>]
type internal NodeMoments = { Means: float[]; Variances: float[]; Noise: float[] }

/// Predictions at one node.
[<RequireQualifiedAccess>]
module internal NodePrediction =
    /// Probes are taken this many at a time, which fit in the cache.
    [<Literal>]
    let private Chunk = 128

    /// The machines' part of so many is held while the nodes of a run are solved. That bounds the memory, and solving
    /// them again for the next costs little beside it.
    [<Literal>]
    let private HeldProbes = 4096

    /// Coordinates this close differ by rounding.
    [<Literal>]
    let private SameValue = 1e-12

    /// A run of nodes is cut at this length, which leaves work for a second thread.
    [<Literal>]
    let private MostAlike = 12

    let solve (workspace: Workspace) (problem: FleetProblem) (node: FleetNode) : SolvedNode =
        let hypers = problem.Read node.Point
        let working = WorkingRows.fit true hypers node.Latent problem
        let linearisation = Linearisation.holding node.Held workspace working node.Latent
        { Problem = working
          Node = node
          Conditional = Elimination.solve workspace working (Fields.create workspace working hypers) linearisation }

    /// Nodes in runs that differ only in cheap hyperparameters, and so can share all the work on the machines.
    let alike (problem: FleetProblem) (nodes: FleetNode[]) : int[][] =
        let _, costly = problem.CheapAndCostly
        let isLike (a: FleetNode) (b: FleetNode) =
            problem.HasPlainNoise
            && obj.ReferenceEquals(a.Latent, b.Latent)
            && a.Held = b.Held
            && costly |> Array.forall (fun k -> abs (a.Point[k] - b.Point[k]) < SameValue)
        let firsts = Indices.indicesWhere nodes.Length (fun k -> k = 0 || not (isLike nodes[k - 1] nodes[k]))
        Array.pairwise (Array.append firsts [| nodes.Length |])
        |> Array.collect (fun (first, next) -> Array.chunkBySize MostAlike [| first .. next - 1 |])

    /// Another node of the run that `first` is of.
    let private beside (workspace: Workspace) (first: SolvedNode) (node: FleetNode) : SolvedNode =
        let complement = first.Conditional.Complement
        let hypers = first.Problem.Read node.Point
        let fields = { complement.Fields with Hypers = hypers }
        { first with
            Node = node
            Conditional = Elimination.condition workspace first.Problem hypers { complement with Fields = fields } }

    /// Solves one such run.
    let solveAlike (workspace: Workspace) (problem: FleetProblem) (nodes: FleetNode[]) : SolvedNode[] =
        let first = solve workspace problem nodes[0]
        Array.append [| first |] (Array.map (beside workspace first) (Array.tail nodes))

    /// Visits each node of a run whose first is solved. One factor is held at a time, which keeps it in the cache.
    let mapAlike (visit: int -> SolvedNode -> 'T) (first: SolvedNode) (nodes: FleetNode[]) : 'T[] =
        Array.init nodes.Length (fun k ->
            use workspace = new Workspace(true)
            visit k (if k = 0 then first else beside workspace first nodes[k]))

    let hypers (solved: SolvedNode) : FleetHyperparameters = solved.Conditional.Complement.Fields.Hypers

    /// Fills in the simulator at the probes, with its slopes if there is room. `fresh` gives a new machine's offsets.
    let simulateInto
        (problem: FleetProblem)
        (latent: Latent)
        (fresh: int -> float[])
        (probes: Probes)
        (output: Matrix)
        : unit =
        let areAlike = problem.Priors.Varying.Length = 0 && probes.Schedules.Length = 0 && probes.Machines.Length > 0
        for struct (first, count) in
            (if areAlike && problem.Model.Simulator.Traits.InitialTime.IsNone then
                 [| struct (0, probes.Machines.Length) |]
             else
                 Probes.runs probes.Machines) do
            let machine = probes.Machines[first]
            let coordinates =
                if machine < 0 then
                    Latent.ofMachine problem.Priors { latent with Offsets = fresh machine } 0
                else
                    Latent.ofMachine problem.Priors latent machine
            Linearisation.evaluate problem coordinates (Probes.evaluation probes first count [||] output)

    /// The simulator's values alone. They are taken a few machines at a time, which keeps the work in the cache.
    let simulated (problem: FleetProblem) (latent: Latent) (fresh: int -> float[]) (lots: Probes[]) : float[] =
        let values = Array.zeroCreate (lots |> Array.sumBy (fun lot -> lot.Machines.Length))
        let mutable first = 0
        for lot in lots do
            use workspace = new Workspace(true)
            let output = workspace.Matrix(lot.Machines.Length, 1)
            simulateInto problem latent fresh lot output
            for t in 0 .. output.Rows - 1 do
                values[first + t] <- output[t, 0]
            first <- first + output.Rows
        values

    let simulate (workspace: Workspace) (solved: SolvedNode) (fresh: float[]) (probes: Probes) : Matrix =
        let node = solved.Node
        let output =
            workspace.Matrix(
                probes.Machines.Length,
                (if node.Held.IsEverything then 1 else 1 + node.Latent.Theta.Length)
            )
        simulateInto solved.Problem node.Latent (fun _ -> fresh) probes output
        output

    /// The variance or squared scale of a new measurement at a probe.
    let noiseUnder
        (problem: FleetProblem)
        (hypers: FleetHyperparameters)
        (probes: Probes)
        (point: int)
        (simulated: float)
        : float =
        let response = Probes.responseOf probes point
        let known = if probes.Sds.Length = 0 then nan else probes.Sds[point]
        hypers.Noise[response].Variance(known, simulated) + problem.NoiseFloors[response]

    let noiseAt (solved: SolvedNode) (probes: Probes) (point: int) (simulated: float) : float =
        noiseUnder solved.Problem (hypers solved) probes point simulated

    /// Does the machines' part of predicting some probes, and gives what completes that at any node of the same run. It
    /// writes the means and variances from `first` on.
    let private prepare
        (workspace: Workspace)
        (solved: SolvedNode)
        (part: Part, own: Covariance option, fresh: float[])
        (probes: Probes)
        (noise: float[], first: int)
        : SolvedNode -> NodeMoments -> unit =
        let simulator =
            if part.IsResponse || part.IsSimulator then
                Some(simulate workspace solved fresh probes)
            else
                None
        for t in 0 .. probes.Machines.Length - 1 do
            noise[first + t] <- noiseAt solved probes t (if simulator.IsSome then simulator.Value[t, 0] else 0.0)
        let complement = solved.Conditional.Complement
        let local =
            LinearPrediction.local workspace solved.Problem complement (simulator, own) (fresh.Length = 0) probes
        let places = LinearPrediction.placesIf (not part.IsSimulator) probes
        fun node into ->
            use scratch = new Workspace(true)
            let found = LinearPrediction.completed scratch node.Conditional places probes local
            found.Means.CopyTo(into.Means, first)
            found.Variances.CopyTo(into.Variances, first)

    /// At each node of a run whose first is solved, with whatever `also` finds there. With no `fresh` offsets, a new
    /// machine's varying parameters add a variance.
    let atAlike
        (solved: SolvedNode, nodes: FleetNode[])
        (part: Part)
        (fresh: float[])
        (probes: Probes)
        (also: int -> SolvedNode -> 'T)
        : NodeMoments[] * 'T[] =
        let total = probes.Machines.Length
        let own =
            if part.IsResponse || part.IsDiscrepancy then
                FleetProblem.covariance solved.Problem (hypers solved).Own
            else
                None
        let noise = Array.zeroCreate total
        let moments =
            nodes
            |> Array.map (fun _ ->
                { Means = Array.zeroCreate total; Variances = Array.zeroCreate total; Noise = noise })
        let held = if nodes.Length > 1 then HeldProbes else Chunk
        let pass (from: int) (visit: int -> SolvedNode -> 'U) =
            use workspace = new Workspace(true)
            let ofChunk (k: int) =
                let first = from + k * Chunk
                let count = min Chunk (total - first)
                let some = if count = total then probes else Probes.pick (Array.init count ((+) first)) probes
                prepare workspace solved (part, own, fresh) some (noise, first)
            let chunks = Array.init ((min held (total - from) + Chunk - 1) / Chunk) ofChunk
            let ofNode (k: int) (node: SolvedNode) =
                for complete in chunks do
                    complete node moments[k]
                visit k node
            mapAlike ofNode solved nodes
        for from in held..held .. total - 1 do
            pass from (fun _ _ -> ()) |> ignore
        moments, pass 0 also

    let at (solved: SolvedNode) (part: Part) (fresh: float[]) (probes: Probes) : NodeMoments =
        (fst (atAlike (solved, [| solved.Node |]) part fresh probes (fun _ _ -> ())))[0]
