namespace Calib.Core

/// Thins the posterior of a map's hyperparameters to the few nodes at which it predicts.
[<RequireQualifiedAccess>]
module internal MapNodes =
    /// A node costs n^2 for each cell, and the more samples there are, the less the nodes differ.
    let budget (sites: int) (target: MapTarget) : int =
        let enough = (if target.Scale.IsSome then 1 else 3) * min 72 (20 + 700 / sites)
        if sites > Selection.ExactSites then
            1
        else
            System.Math.Clamp(1500000 / (sites * sites), 4, enough)

    /// Moves each node to the centre of the points nearest to it (Lloyd 1982), and then all of them apart until they have
    /// the points' covariance. A prediction that is quadratic in the hyperparameters is then integrated exactly.
    let private centred (points: float[][]) (weights: float[]) (start: float[][]) : float[][] * float[] =
        let step (centres: float[][], _: float[]) =
            Array.init points.Length id
            |> Array.filter (fun i -> weights[i] > 1e-9)
            |> Array.groupBy (fun i ->
                Array.minBy (fun (centre: float[]) -> float32 (Vector.squares (Vector.minus points[i] centre))) centres)
            |> Array.map (fun (_, members) ->
                Statistics.weightedMean (Indices.pick members weights) (Indices.pick members points),
                Array.sum (Indices.pick members weights))
            |> Array.unzip
        let centres, shares = step (step (step (start, [||])))
        let rootOf (covariance: Matrix) =
            Option.get (
                Cholesky.regularised
                    Workspace.Lasting
                    0.0
                    (Matrix.init covariance.Rows covariance.Rows (fun i j ->
                        covariance[i, j] + (if i = j then 1e-6 else 0.0)))
            )
        let mean, whole, part =
            Statistics.weightedMean weights points,
            rootOf (Statistics.weightedCovariance weights points),
            rootOf (Statistics.weightedCovariance shares centres)
        centres
        |> Array.map (fun centre ->
            Vector.plus mean 1.0 (Cholesky.colour whole (Cholesky.lowerOf part (Vector.minus centre mean)))),
        shares

    /// The field's sd given the other coordinates, by a Gauss-Hermite rule about its mode.
    let private withScales (target: MapTarget) (sd: int) (weight: float) (point: float[]) : MapNode =
        let density (u: float[]) = target.Target.At(Array.updateAt sd u[0] point)
        let mode = Modes.polish (Execution.inner Execution.standard) (LogDensity.create density) [| point[sd] |]
        let rule =
            if mode.Precision[0, 0] > 4.0 then
                [| 0.0, 2.0 / 3.0; sqrt 3.0, 1.0 / 6.0; -(sqrt 3.0), 1.0 / 6.0 |]
            else
                [| 0.0, 0.5333333333
                   1.3556261800, 0.2220759220
                   -1.3556261800, 0.2220759220
                   2.8569700139, 0.0112574113
                   -2.8569700139, 0.0112574113 |]
        let offsets = rule |> Array.map (fun (z, _) -> z / mode.Precision[0, 0])
        let weights =
            Statistics.weights (
                Array.map2
                    (fun (z, share) offset -> log share + 0.5 * z * z + density [| mode.Point[0] + offset |])
                    rule
                    offsets
            )
        let size = 0.5 * log (Vector.dot weights (offsets |> Array.map (fun offset -> exp (2.0 * offset))))
        let sharp = mode.Precision[0, 0] > 20.0
        { Weight = weight
          Field = target.FieldAt(Array.updateAt sd (mode.Point[0] + size) point)
          ScaleWeights = if sharp then [| 1.0 |] else weights
          Scales = if sharp then [| 1.0 |] else offsets |> Array.map (fun offset -> exp (offset - size)) }

    /// At most `count` nodes, whose weights sum to `share`.
    let choose
        (execution: Execution)
        (seed: Seed)
        (count: int)
        (share: float)
        (candidate: MapCandidate)
        (cloud: WeightedNodes)
        : MapNode[] =
        let target, best = candidate.Target, candidate.Modes[0].Point
        let apart = target.Scale |> Option.filter (fun _ -> cloud.Rule <> Quadrature.Mode)
        let shapes, weights =
            Array.zip
                (apart |> Option.fold (fun points sd -> Array.map (Array.updateAt sd best[sd]) points) cloud.Points)
                cloud.Weights
            |> Array.groupBy fst
            |> Array.map (fun (point, same) -> point, Array.sumBy snd same)
            |> Array.unzip
        let points, kept =
            let picked, shares = Nodes.choose seed count { cloud with Points = shapes; Weights = weights }
            if shapes.Length <= count then picked, shares else centred shapes weights picked
        Execution.init execution points.Length (fun k ->
            let weight = share * kept[k] / Array.sum kept
            match apart with
            | Some sd -> withScales target sd weight points[k]
            | None ->
                { Weight = weight
                  Field = target.FieldAt points[k]
                  ScaleWeights = [| 1.0 |]
                  Scales = [| 1.0 |] })
