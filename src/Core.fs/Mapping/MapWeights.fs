namespace Calib.Core

/// Weighs a map's kernels. Evidence asks which kernel drew the samples, and when none did it can be sure of one that
/// predicts worse than the rest. So half the weight follows how each predicts the samples that it was not given.
[<RequireQualifiedAccess>]
module internal MapWeights =
    [<Literal>]
    let private Resamples = 200

    /// A kernel with less weight than this is not worth its nodes.
    [<Literal>]
    let private LeastShare = 0.04

    /// The squared error at each site that is left out.
    let private losses (execution: Execution) (groups: int[][] option) (candidate: MapCandidate) : float[] =
        let field = candidate.Target.FieldAt candidate.Modes[0].Point
        let fitted = MapVariant.withField candidate.Target.Variant field
        let found = Clusters.leaveOut execution groups (Kriging.condition execution fitted)
        found.Means |> Array.mapi (fun i mean -> pown (fitted.Sites.Responses[0][i] - mean) 2)

    /// How often each kernel has the least squared error, when the sites are reweighted at random (Rubin 1981).
    let private byPrediction (execution: Execution) (candidates: MapCandidate[]) : float[] =
        let best = candidates[0].Target
        let groups = Clusters.find (best.FieldAt candidates[0].Modes[0].Point).Lengths best.Variant.Sites.Points
        let each = Execution.map execution (losses (Execution.inner execution) groups) candidates
        let generator = Generator(Seed.create 1)
        let wins = Array.zeroCreate candidates.Length
        for _ in 1..Resamples do
            let weights = each[0] |> Array.map (fun _ -> -log(generator.Uniform()))
            let winner =
                Array.init wins.Length id
                |> Array.minBy (fun k -> float32 (Vector.dot weights each[k] / Vector.dot weights each[0]))
            wins[winner] <- wins[winner] + 1.0 / float Resamples
        wins

    /// Each candidate's share, which is 0 for one that is dropped.
    let shares (execution: Execution) (candidates: MapCandidate[]) : float[] =
        let byEvidence = Statistics.weights (candidates |> Array.map (fun one -> one.LogEvidence))
        let mixed =
            if candidates.Length = 1 then
                byEvidence
            else
                Vector.plus byEvidence 1.0 (byPrediction execution candidates)
        let kept = mixed |> Array.map (fun share -> if share < LeastShare * Array.sum mixed then 0.0 else share)
        Vector.scaled (1.0 / Array.sum kept) kept
