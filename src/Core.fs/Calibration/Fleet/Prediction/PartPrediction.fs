namespace Calib.Core

open System

/// Mixes the predictions of a part's nodes.
[<RequireQualifiedAccess>]
module internal PartPrediction =
    /// A new machine's varying parameters are drawn this many times where the simulator is not linear in them.
    [<Literal>]
    let private FreshDraws = 512

    /// The most numbers that nodes times points may take at once.
    [<Literal>]
    let private MostNumbers = 6000000

    /// One node's normal predictions, and its noise for each response as weights and factors of the variance.
    [<NoEquality; NoComparison>]
    type private Component = { Weight: float; Moments: NodeMoments; Noise: (float * float)[][] }

    /// One point's mixture, and the weight of the components that were left out as undefined.
    let private mix (components: Component[]) (response: int) (t: int) : Mixture option * float =
        let weights = ResizeArray<float>(components.Length)
        let means = ResizeArray<float>(components.Length)
        let sds = ResizeArray<float>(components.Length)
        let mutable all = 0.0
        let mutable kept = 0.0
        for one in components do
            let moments = one.Moments
            all <- all + one.Weight
            if one.Weight > 0.0 && Double.IsFinite moments.Means[t] && Double.IsFinite moments.Variances[t] then
                kept <- kept + one.Weight
                for share, factor in one.Noise[response] do
                    weights.Add(one.Weight * share)
                    means.Add moments.Means[t]
                    sds.Add(sqrt (moments.Variances[t] + factor * moments.Noise[t]))
        if kept = 0.0 then
            None, 1.0
        else
            let shares = weights.ToArray()
            let mixture =
                { Weights = Vector.scaled (1.0 / Array.sum shares) shares
                  Means = means.ToArray()
                  Sds = sds.ToArray() }
            Some(Mixture.compact mixture), 1.0 - kept / all

    let private ofChunk
        (execution: Execution)
        (query: Query)
        (problem: FleetProblem)
        (nodes: FleetNode[])
        (probes: Probes)
        : (Mixture option * float)[] =
        let priors = problem.Priors
        let unseen, seen = Array.partition (fun i -> probes.Machines[i] < 0) (Array.init probes.Machines.Length id)
        let isLinear = FleetPriors.isLinear priors && nodes |> Array.forall (fun node -> not node.Held.IsEverything)
        let drawn = unseen.Length > 0 && priors.Varying.Length > 0 && not isLinear
        let repeats = if drawn then 2 * ((FreshDraws / 2 + nodes.Length - 1) / nodes.Length) else 1
        let normals =
            if drawn then
                QuasiRandom.normalPairs
                    (Seed.create priors.Model.Seed)
                    priors.Varying.Length
                    (repeats * nodes.Length / 2)
            else
                [||]
        let old = Probes.pick seen probes
        let fresh = Probes.pick unseen probes
        let noiseOf (hypers: FleetHyperparameters) =
            hypers.Noise
            |> Array.map (fun one -> if query.Observed then RowLikelihood(one.Freedom).Components else [| 1.0, 0.0 |])
        let weighted (weight: float) (noise: (float * float)[][]) (ofOld: NodeMoments) (ofFresh: NodeMoments[]) =
            let one = { Weight = weight; Moments = ofOld; Noise = noise }
            one, ofFresh |> Array.map (fun moments -> { one with Moments = moments })
        let inLanes (lanes: LaneProblem) =
            let atOld, atFresh = LaneNodes.predictor lanes query.Part old, LaneNodes.predictor lanes query.Part fresh
            fun (run: FleetNode[]) ->
                let conditional, weights = LaneNodes.solve lanes run
                let ofOld, ofFresh = atOld conditional, atFresh conditional
                Array.init run.Length (fun lane ->
                    weighted weights[lane] (noiseOf conditional.Hypers[lane]) ofOld[lane] [| ofFresh[lane] |])
        let ofRun (indices: int[]) =
            use workspace = new Workspace(true)
            let run = Indices.pick indices nodes
            let first = NodePrediction.solve workspace problem run[0]
            let hypers = NodePrediction.hypers first
            let noise = noiseOf hypers
            let ofFresh (place: int) (solved: SolvedNode) =
                let ofDraw (k: int) =
                    let offsets =
                        if drawn then
                            Cholesky.colour hypers.Population.Root normals[indices[place] * repeats + k]
                        else
                            [||]
                    NodePrediction.at solved query.Part offsets fresh
                (if solved.Conditional.LogEvidence > -infinity then solved.Node.Weight else 0.0),
                Array.init (if unseen.Length > 0 then repeats else 0) ofDraw
            NodePrediction.atAlike (first, run) query.Part [||] old ofFresh
            ||> Array.map2 (fun ofOld (weight, ofNew) -> weighted weight noise ofOld ofNew)
        let ofSeen, ofUnseen =
            match LaneNodes.tryCreate problem nodes with
            | Some lanes -> Execution.mapReporting execution "predicting" (inLanes lanes) (LaneNodes.runs nodes)
            | None -> Execution.mapReporting execution "predicting" ofRun (NodePrediction.alike problem nodes)
            |> Array.concat
            |> Array.unzip
        let ofAllUnseen = Array.concat ofUnseen
        // The probes are sorted by machine, so the new machines' come first.
        Execution.init execution probes.Machines.Length (fun t ->
            if t < unseen.Length then
                mix ofAllUnseen (Probes.responseOf probes t) t
            else
                mix ofSeen (Probes.responseOf probes t) (t - unseen.Length))

    /// Each probe's mixture on the scale of the noise, or None, and the probability that the simulator is undefined there.
    let at
        (execution: Execution)
        (query: Query)
        (problem: FleetProblem)
        (nodes: FleetNode[])
        (probes: Probes)
        : (Mixture option * float)[] =
        let components =
            if Array.exists (fun machine -> machine < 0) probes.Machines then
                max FreshDraws (2 * nodes.Length)
            else
                nodes.Length
        Array.init probes.Machines.Length id
        |> Array.chunkBySize (max 512 (MostNumbers / components))
        |> Array.collect (fun chunk -> ofChunk execution query problem nodes (Probes.pick chunk probes))
