namespace Calib.Core

/// Finds the joint posterior's modes, from which the chains start.
[<RequireQualifiedAccess>]
module internal JointSearch =
    /// The curvature, by differences of the gradient over steps long enough to be clear of rounding.
    let private measure (target: JointTarget) (distances: JointDistances) (found: Optimum) : Mode =
        let walker = JointWalker(target, distances)
        let step, size = 0.01, found.Point.Length
        let columns =
            Array.init size (fun k ->
                Vector.minus
                    (walker.Gradient(Modes.shift found.Point k -step))
                    (walker.Gradient(Modes.shift found.Point k step)))
        { Point = found.Point
          LogDensity = found.Value
          Precision = Modes.bounded (Matrix.init size size (fun i j -> (columns[i][j] + columns[j][i]) / (4.0 * step))) }

    /// Climbs from the typical values, and then again from parameters spread over their priors, since it is in the
    /// parameters that a calibration has several modes. The greatest mass comes first.
    let modes (execution: Execution) (seed: Seed) (target: JointTarget) (distances: JointDistances) : Mode[] =
        let climb (start: float[]) =
            let walker = JointWalker(target, distances)
            let density (point: float[]) =
                execution.Cancellation.ThrowIfCancellationRequested()
                walker.LogDensity point
            Optimise.maximise density (fun here -> walker.Gradient here.Point) 1e-3 start
        let count, size = target.FreeParameters, target.Free.Length
        let first =
            [| Array.zeroCreate size
               target.Free |> Array.map (fun quantity -> defaultArg quantity.Start 0.0) |]
            |> Array.distinct
            |> Execution.map execution climb
            |> Array.maxBy (fun found -> found.Value)
        if not (first.Value > -infinity) then
            refuse
                "The likelihood is undefined at the starting values. Check the priors and fixed values: a variance or a length may be 0 or far too large."
        let spread = QuasiRandom.halton seed count
        let others =
            Execution.init execution (if count = 0 then 0 else min 24 (2 + 4 * count)) (fun index ->
                let parameters =
                    spread index |> Array.mapi (fun k p -> Quantity.quantile target.Free[k] (0.05 + 0.9 * p))
                climb (Array.append parameters (Array.skip count first.Point)))
        Modes.distinct (Array.append [| first |] others)
        |> Array.truncate 6
        |> Execution.map execution (measure target distances)
        |> Array.sortBy (fun mode -> -(Modes.logMass mode))
