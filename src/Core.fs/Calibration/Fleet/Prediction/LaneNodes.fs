namespace Calib.Core

open System.Numerics

/// Takes nodes a lane each, where they differ in their hyperparameters alone and the problem allows it.
[<RequireQualifiedAccess>]
module internal LaneNodes =
    let tryCreate (problem: FleetProblem) (nodes: FleetNode[]) : LaneProblem option =
        let isLike (node: FleetNode) = node.Held.IsNothing && obj.ReferenceEquals(node.Latent, nodes[0].Latent)
        if
            nodes.Length > 1
            && problem.HasPlainNoise
            && LaneElimination.serves problem
            && Array.forall isLike nodes
        then
            Some(LaneElimination.create problem (Linearisation.at Workspace.Lasting problem nodes[0].Latent))
        else
            None

    let runs (nodes: FleetNode[]) : FleetNode[][] = Array.chunkBySize Vector<float>.Count nodes

    /// The conditional at a run of nodes, and their weights: zero where one could not be solved.
    let solve (lanes: LaneProblem) (run: FleetNode[]) : LaneConditional * float[] =
        let conditional = LaneElimination.solve lanes (run |> Array.map (fun node -> lanes.Problem.Read node.Point))
        conditional,
        Array.init run.Length (fun lane -> if conditional.LogEvidences[lane] > -infinity then run[lane].Weight else 0.0)

    /// As `NodePrediction.atAlike`.
    let predictor (lanes: LaneProblem) (part: Part) (probes: Probes) : LaneConditional -> NodeMoments[] =
        let problem, latent, count = lanes.Problem, lanes.Linearisation.Latent, probes.Machines.Length
        let output = Matrix(count, 1 + latent.Theta.Length)
        if part.IsResponse || part.IsSimulator then
            NodePrediction.simulateInto problem latent (fun _ -> [||]) probes output
        let predict = LaneElimination.predictor lanes (output, part.IsResponse || part.IsDiscrepancy) probes
        fun conditional ->
            let found = predict conditional
            Array.init found.Length (fun lane ->
                let hypers = conditional.Hypers[lane]
                { Means = found[lane].Means
                  Variances = found[lane].Variances
                  Noise = Array.init count (fun t -> NodePrediction.noiseUnder problem hypers probes t output[t, 0]) })
