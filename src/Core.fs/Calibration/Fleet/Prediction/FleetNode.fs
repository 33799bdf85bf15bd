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
    }

/// The machines that are fitted together: all of them, or each alone. The second is the first, mapped over the machines.
[<RequireQualifiedAccess>]
module internal Groups =
    [<Literal>]
    let Whole = -1

    let ofFleet (model: FleetModel) (rows: Rows) : int[] =
        if model.Discrepancy.IsIndividual then Array.init rows.Machines id else [| Whole |]

    let problem (whole: FleetProblem) (group: int) : FleetProblem =
        if group = Whole then whole else FleetProblem.over (Rows.ofMachine group whole.Rows) whole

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
    /// Probes are taken this many at a time, which bounds the memory.
    [<Literal>]
    let private Chunk = 512

    let solve (workspace: Workspace) (problem: FleetProblem) (node: FleetNode) : SolvedNode =
        let hypers = problem.Read node.Point
        let working = WorkingRows.fit true hypers node.Latent problem
        let linearisation = Linearisation.holding node.Held workspace working node.Latent
        { Problem = working
          Node = node
          Conditional = Elimination.solve workspace working (Fields.create workspace working hypers) linearisation }

    let hypers (solved: SolvedNode) : FleetHyperparameters = solved.Conditional.Complement.Fields.Hypers

    /// Fills in the simulator at the probes, with its slopes if there is room. `fresh` gives a new machine's offsets.
    let simulateInto
        (problem: FleetProblem)
        (latent: Latent)
        (fresh: int -> float[])
        (probes: Probes)
        (output: Matrix)
        : unit =
        for struct (first, count) in Probes.runs probes.Machines do
            let machine = probes.Machines[first]
            let coordinates =
                if machine < 0 then
                    Latent.ofMachine problem.Priors { latent with Offsets = fresh machine } 0
                else
                    Latent.ofMachine problem.Priors latent machine
            Linearisation.evaluate problem coordinates (Probes.evaluation probes first count [||] output)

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
    let noiseAt (solved: SolvedNode) (probes: Probes) (point: int) (simulated: float) : float =
        let response = Probes.responseOf probes point
        (hypers solved).Noise[response].Variance(nan, simulated) + solved.Problem.NoiseFloors[response]

    /// With no `fresh` offsets, a new machine's varying parameters add a variance.
    let at (solved: SolvedNode) (part: Part) (fresh: float[]) (probes: Probes) : NodeMoments =
        let total = probes.Machines.Length
        let own =
            if part.IsResponse || part.IsDiscrepancy then
                FleetProblem.covariance solved.Problem (hypers solved).Own
            else
                None
        let moments =
            { Means = Array.zeroCreate total
              Variances = Array.zeroCreate total
              Noise = Array.zeroCreate total }
        for first in 0..Chunk .. total - 1 do
            use workspace = new Workspace(true)
            let some =
                if total <= Chunk then
                    probes
                else
                    Probes.pick (Array.init (min Chunk (total - first)) ((+) first)) probes
            let simulator =
                if part.IsResponse || part.IsSimulator then
                    Some(simulate workspace solved fresh some)
                else
                    None
            let found =
                LinearPrediction.compute
                    workspace
                    solved.Problem
                    solved.Conditional
                    (simulator, own, not part.IsSimulator)
                    (fresh.Length = 0)
                    some
            found.Means.CopyTo(moments.Means, first)
            found.Variances.CopyTo(moments.Variances, first)
            for t in 0 .. some.Machines.Length - 1 do
                let level =
                    match simulator with
                    | Some output -> output[t, 0]
                    | None -> 0.0
                moments.Noise[first + t] <- noiseAt solved some t level
        moments
