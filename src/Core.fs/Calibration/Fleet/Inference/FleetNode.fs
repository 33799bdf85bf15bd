namespace Calib.Core

/// One value of the hyperparameters, with the point about which the simulator is linearised there.
[<NoEquality; NoComparison>]
type internal FleetNode =
    {
        Weight: float
        Point: float[]
        Latent: Latent
        /// The parameters are a draw, not a mode: only the fields remain to be integrated out.
        Pinned: bool
    }

/// The posterior under one variant, for the whole fleet or for one machine fitted alone.
[<NoEquality; NoComparison>]
type internal FleetPart =
    {
        /// The variant's posterior probability.
        Weight: float
        /// -1 for the whole fleet.
        Machine: int
        Variant: Variant
        Knots: float[][]
        Mode: FleetNode
        Nodes: FleetNode[]
    }

/// Predictions of one part at one node.
[<RequireQualifiedAccess>]
module internal NodePrediction =
    let conditionalAt (workspace: Workspace) (setup: FleetProblem) (node: FleetNode) : Conditional =
        let linearise = if node.Pinned then Linearisation.pinned else Linearisation.at
        Elimination.solve
            workspace
            setup
            (Fields.create workspace setup (FleetProblem.hypers setup node.Point))
            (linearise workspace setup node.Latent)

    /// The simulator and its slopes at the probes. A new machine's offsets are `fresh`.
    let simulate
        (workspace: Workspace)
        (setup: FleetProblem)
        (node: FleetNode)
        (fresh: float[])
        (probes: Probes)
        : Matrix =
        let output = workspace.Matrix(probes.Machines.Length, (if node.Pinned then 1 else 1 + node.Latent.Theta.Length))
        for struct (first, count) in Probes.runs probes.Machines do
            let machine = probes.Machines[first]
            let coordinates =
                if machine < 0 then
                    Latent.ofMachine setup.Priors { node.Latent with Offsets = fresh } 0
                else
                    Latent.ofMachine setup.Priors node.Latent machine
            Linearisation.evaluate setup.Priors coordinates probes.Inputs first count output
        output

    /// Means and sds at the probes. With no `fresh` offsets, a new machine's varying parameters add a variance.
    let at
        (setup: FleetProblem)
        (conditional: Conditional)
        (node: FleetNode)
        (query: Query)
        (fresh: float[])
        (probes: Probes)
        : float[] * float[] =
        let hypers, part, total = conditional.Reduced.Fields.Hypers, query.Part, probes.Machines.Length
        let own =
            if part = Part.Response || part = Part.Discrepancy then
                Option.map (FleetProblem.covariance setup) hypers.Own
            else
                None
        let means, sds = Array.zeroCreate total, Array.zeroCreate total
        for first in 0..512 .. total - 1 do
            use workspace = new Workspace(true)
            let some =
                if total <= 512 then
                    probes
                else
                    Probes.pick (Array.init (min 512 (total - first)) ((+) first)) probes
            let simulator =
                if part = Part.Response || part = Part.Simulator then
                    Some(simulate workspace setup node fresh some)
                else
                    None
            let loadings =
                LinearPrediction.compute
                    workspace
                    setup
                    conditional
                    (simulator, own, part <> Part.Simulator)
                    (fresh.Length = 0)
                    some
            for t in 0 .. some.Machines.Length - 1 do
                means[first + t] <- loadings.Means[t]
                sds[first + t] <- sqrt (loadings.Variances[t] + (if query.Observed then hypers.NoiseVariance else 0.0))
        means, sds
