namespace Calib.Core

/// Adaptive multiple importance sampling (Cornuet et al. 2012) on quasi-random points: each round refits the
/// proposal, and every draw is weighed against the mixture of all the proposals so far.
[<RequireQualifiedAccess>]
module internal Importance =
    /// Uneven weights are flattened until they are worth `wanted` draws, so that a refit does not collapse.
    let private tempered (wanted: float) (logs: float[]) : float[] =
        let rec flatten (power: float) =
            let weights = Statistics.weights (Vector.scaled power logs)
            if Statistics.effectiveSize weights >= wanted || power < 0.01 then
                weights
            else
                flatten (0.7 * power)
        flatten 1.0

    let integrate (execution: Execution) (seed: Seed) (target: LogDensity) (modes: Mode[]) : WeightedNodes =
        let size, ridges = modes[0].Point.Length, Ridges.lobes execution target modes[0]
        let batch = max 64 (min (64 * (size + 2)) (target.Effort / 6))
        let wanted = min 1000.0 (0.2 * float target.Effort)
        let uniforms = QuasiRandom.halton seed (size + Proposal.ExtraUniforms)
        let rec round (proposals: StudentComponent[] list) (points: float[][]) (values: float[]) (sums: float[]) =
            let fresh = Array.init batch (fun k -> Proposal.draw proposals.Head (uniforms (points.Length + k)))
            let allPoints, allValues =
                Array.append points fresh, Array.append values (Execution.map execution target.At fresh)
            let allSums =
                Array.append
                    (Array.map2 Statistics.addLogs sums (Proposal.logDensities proposals.Head points))
                    (proposals
                     |> List.map (fun lobes -> Proposal.logDensities lobes fresh)
                     |> List.reduce (Array.map2 Statistics.addLogs))
            let logs = Vector.minus allValues allSums
            let weights = Statistics.weights logs
            let worth = Statistics.effectiveSize weights
            if
                (worth >= wanted && proposals.Length >= 3)
                || allPoints.Length + batch > target.Effort
                || System.Double.IsNaN worth
            then
                { Points = allPoints
                  Weights = weights
                  LogEvidence = Statistics.logSumExp logs - log (float batch)
                  Marginals = Array.init size (fun k -> Mixture.ofSample weights (Points.row allPoints k))
                  Rule = Quadrature.ImportanceSampling
                  Error = 1.0 / sqrt worth }
            else
                let refitted = Proposal.fit 6 (tempered (min (0.5 * float batch) (10.0 * float size)) logs) allPoints
                round
                    ((if refitted.Length > 0 then Proposal.blend refitted 0.25 ridges else proposals.Head) :: proposals)
                    allPoints
                    allValues
                    allSums
        round [ Proposal.blend (Proposal.ofModes modes) 0.6 ridges ] [||] [||] [||]
