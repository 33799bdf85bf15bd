namespace Calib.Core

/// Thins the posterior of a map's hyperparameters to the few nodes at which it predicts.
[<RequireQualifiedAccess>]
module internal MapNodes =
    /// A node costs n^2 for each cell, and the more samples there are, the less the nodes differ.
    let budget (sites: int) : int =
        if sites > Selection.ExactSites then
            1
        else
            System.Math.Clamp(3000000 / (sites * sites), 4, 64)

    /// The field's sd given the other coordinates, by a five-point Gauss-Hermite rule about its mode.
    let private withScales (target: MapTarget) (weight: float) (point: float[]) : MapNode =
        let density (u: float[]) = target.Target.LogDensity(Array.updateAt 0 u[0] point)
        let mode =
            Modes.polish (Execution.inner Execution.standard) { target.Target with LogDensity = density } point[..0]
        let rule =
            [| 0.0, 0.5333333333
               1.3556261800, 0.2220759220
               -1.3556261800, 0.2220759220
               2.8569700139, 0.0112574113
               -2.8569700139, 0.0112574113 |]
        let offsets = rule |> Array.map (fun (z, _) -> z / mode.Precision[0, 0])
        let weights =
            Sample.weights (
                Array.map2
                    (fun (z, share) offset -> log share + 0.5 * z * z + density [| mode.Point[0] + offset |])
                    rule
                    offsets
            )
        let size = 0.5 * log (Sample.dot weights (offsets |> Array.map (fun offset -> exp (2.0 * offset))))
        let sharp = mode.Precision[0, 0] > 20.0
        { Weight = weight
          Field = target.FieldAt(Array.updateAt 0 (mode.Point[0] + size) point)
          ScaleWeights = if sharp then [| 1.0 |] else weights
          Scales = if sharp then [| 1.0 |] else offsets |> Array.map (fun offset -> exp (offset - size)) }

    /// At most `count` nodes, whose weights sum to `share`.
    let choose
        (execution: Execution)
        (seed: Seed)
        (count: int)
        (share: float)
        (candidate: MapCandidate)
        (cloud: Cloud)
        : MapNode[] =
        let target, best = candidate.Target, candidate.Modes[0].Point
        let apart = target.Scales && cloud.Rule <> "mode"
        let shapes, weights =
            Array.zip
                (if apart then cloud.Points |> Array.map (Array.updateAt 0 best[0]) else cloud.Points)
                cloud.Weights
            |> Array.groupBy fst
            |> Array.map (fun (point, same) -> point, Array.sumBy snd same)
            |> Array.unzip
        let points, kept =
            if count = 1 then
                [| Sample.weightedMean weights shapes |], [| 1.0 |]
            else
                Nodes.choose seed count { cloud with Points = shapes; Weights = weights }
        Execution.init execution points.Length (fun k ->
            let weight = share * kept[k] / Array.sum kept
            if apart then
                withScales target weight points[k]
            else
                { Weight = weight
                  Field = target.FieldAt points[k]
                  ScaleWeights = [| 1.0 |]
                  Scales = [| 1.0 |] })
