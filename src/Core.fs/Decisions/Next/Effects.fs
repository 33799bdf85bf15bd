namespace Calib.Core

/// The effects of measurements under each of a fit's nodes. How far the nodes' means disagree is part of the
/// uncertainty, so its covariance is added to every node's: with nothing measured, the variances are those that
/// `Posterior.predict` gives.
[<RequireQualifiedAccess>]
module internal Effects =
    let private undefined (outlook: DesignPosterior) (node: int) (points: float[][]) : 'T =
        let belief = outlook.At Workspace.Lasting node points
        let point = Array.map2 (+) belief.Means belief.Variances |> Array.findIndex (System.Double.IsFinite >> not)
        let place = outlook.Inputs |> Array.mapi (fun k name -> name + " = " + show points.[k].[point])
        refuse (
            "The calibrated simulator may be undefined at "
            + listed place
            + ". Leave such points out of the candidates and targets."
        )

    /// The root of the covariance of the nodes' means, with a row for each node.
    let private disagreement (outlook: DesignPosterior) (weights: float[]) (means: float[][]) : Matrix =
        let centre, total = Statistics.weightedMean weights means, Array.sum weights
        Matrix.init (if outlook.Disagreement.IsIgnored then 0 else means.Length) centre.Length (fun k j ->
            sqrt (weights[k] / total) * (means[k][j] - centre[j]))

    /// Visits every node at the points, and keeps what `effect` makes of the `used` ones. Nodes at which the simulator is
    /// undefined are left out.
    let private gather
        (execution: Execution)
        (outlook: DesignPosterior)
        (used: (int * float)[])
        (points: float[][])
        (effect: Workspace -> int -> GaussianAtPoints -> Effect)
        : Effect[] * Matrix =
        let found =
            Execution.init execution outlook.Weights.Length (fun node ->
                use workspace = new Workspace(true)
                let belief = outlook.At workspace node points
                if Vector.allFinite belief.Means && Vector.allFinite belief.Variances then
                    Some(
                        outlook.Weights[node],
                        belief.Means,
                        used
                        |> Array.tryFind (fst >> (=) node)
                        |> Option.map (fun (_, weight) -> { effect workspace node belief with Weight = weight })
                    )
                else
                    None)
        let weights, means, effects = Array.unzip3 (Array.choose id found)
        let kept = Array.choose id effects
        if kept.Length = 0 then
            undefined outlook (fst used[0]) points
        let restored = Array.sumBy snd used / (kept |> Array.sumBy (fun one -> one.Weight))
        kept |> Array.map (fun one -> { one with Weight = restored * one.Weight }), disagreement outlook weights means

    /// Of measuring at each candidate.
    let ofAdding
        (execution: Execution)
        (outlook: DesignPosterior)
        (used: (int * float)[])
        (candidates: float[][])
        (targets: float[][])
        : Effect[] =
        let points, count = Array.map2 Array.append candidates targets, candidates[0].Length
        let own, others = Array.init count id, Array.init targets[0].Length ((+) count)
        let effects, spread =
            gather execution outlook used points (fun _ _ belief ->
                let gram = belief.Between own own
                for i in own do
                    gram[i, i] <- max gram[i, i] belief.Variances[i] + belief.Noise[i]
                { Weight = 1.0
                  Variances = belief.Variances[count..]
                  Cross = belief.Between own others
                  Gram = gram })
        let between (left: int[]) (right: int[]) =
            let result = Matrix(left.Length, right.Length)
            GaussianAtPoints.addProducts 1.0 spread left right result
            result
        let addSpread (right: int[]) (result: Matrix) =
            if outlook.Disagreement.IsWithinMachines then
                GaussianAtPoints.addWithinMachines (Array.last points) own right (fun _ -> between) result
            else
                GaussianAtPoints.addProducts 1.0 spread own right result
        let variances = (Matrix.columnSquares spread 0 spread.Rows)[count..]
        effects
        |> Execution.map execution (fun effect ->
            addSpread own effect.Gram
            addSpread others effect.Cross
            { effect with Variances = Vector.plus effect.Variances 1.0 variances })

    /// Of dropping each of some samples. The nodes' disagreement is taken to stay as it is.
    let ofDropping
        (execution: Execution)
        (outlook: DesignPosterior)
        (used: (int * float)[])
        (samples: int[])
        (targets: float[][])
        : Effect[] =
        let effects, spread =
            gather execution outlook used targets (fun workspace node belief ->
                let cross, gram = outlook.Without.Value workspace node samples targets
                { Weight = 1.0; Variances = belief.Variances; Cross = cross; Gram = gram })
        let variances = Matrix.columnSquares spread 0 spread.Rows
        effects
        |> Array.map (fun effect -> { effect with Variances = Vector.plus effect.Variances 1.0 variances })

    /// The mean sd over all the targets, before and after each of some measurements in turn. `sign` is -1 for dropping.
    /// Row k of U^-T Cross, for the factor U of Gram, is the k-th rank-one update. If the measurements told nothing of
    /// the hyperparameters, the sd would be the root of the nodes' mean variance; if they told all, the mean of their
    /// roots. `learnt` gives the share of the way between those, after so many.
    let meanSds
        (execution: Execution)
        (sign: float)
        (count: int)
        (learnt: int -> float)
        (effectsAt: Execution -> float[][] -> Effect[])
        (targets: float[][])
        : float[] =
        let total, block = targets[0].Length, (if count > 100 then 512 else 1024)
        [| 0..block .. total - 1 |]
        |> Execution.mapReporting execution "weighing the gain" (fun first ->
            let size = min block (total - first)
            let variances, sds = Matrix(count + 1, size), Array.zeroCreate (count + 1)
            for effect in
                effectsAt
                    (if total > block then Execution.inner execution else execution)
                    (Points.slice first size targets) do
                Simd.scale sign effect.Gram.Data 0 (count * effect.Gram.Stride)
                match Cholesky.regularised Workspace.Lasting 0.0 effect.Gram with
                | Some root -> Cholesky.solveLower root count effect.Cross 0
                // The approximations behind an outlying node can fail, which then counts as learning nothing.
                | None -> System.Array.Clear effect.Cross.Data
                for t in 0 .. size - 1 do
                    let mutable left = effect.Variances[t]
                    for k in 0..count do
                        variances[k, t] <- variances[k, t] + effect.Weight * max 0.0 left
                        sds[k] <- sds[k] + effect.Weight * sqrt (max 0.0 left)
                        left <- if k < count then left - sign * effect.Cross[k, t] * effect.Cross[k, t] else left
            Array.init (count + 1) (fun k ->
                (1.0 - learnt k) * Array.sumBy sqrt (variances.Row(k).ToArray()) + learnt k * sds[k]))
        |> Array.reduce (Array.map2 (+))
        |> Vector.scaled (1.0 / float total)
