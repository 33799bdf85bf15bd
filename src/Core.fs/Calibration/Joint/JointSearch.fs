namespace Calib.Core

/// Says where the search for the joint posterior's modes starts. The chains start from those modes.
[<RequireQualifiedAccess>]
module internal JointSearch =
    /// The chains finish what the search leaves, so it stops when a step promises less than this.
    [<Literal>]
    let private Tolerance = 1e-3

    /// Differences of the gradient over this step are clear of rounding.
    [<Literal>]
    let private CurvatureStep = 0.01

    [<Literal>]
    let private MostModes = 6

    /// Climbs from the typical values, and then again from parameters spread over their priors, since it is in the
    /// parameters that a calibration has several modes. The greatest mass comes first.
    let modes (execution: Execution) (seed: Seed) (target: JointTarget) (distances: JointDistances) : Mode[] =
        let density () = JointWalker(target, distances).Density execution.Cancellation
        let climb (start: float[]) = Modes.climb (density ()) Tolerance start
        let measure (found: Optimum) =
            let steps = Array.create found.Point.Length CurvatureStep
            let _, precision = Modes.curvature (Execution.inner execution) (density ()) found steps
            { Point = found.Point; LogDensity = found.Value; Precision = Modes.bounded precision }
        let count = target.FreeParameters
        let first =
            [| Array.zeroCreate target.Free.Length
               target.Free |> Array.map (fun one -> defaultArg one.Start 0.0) |]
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
                    spread index |> Array.mapi (fun k p -> JointCoordinate.quantile target.Free[k] (0.05 + 0.9 * p))
                climb (Array.append parameters (Array.skip count first.Point)))
        Modes.distinct (Array.append [| first |] others)
        |> Array.truncate MostModes
        |> Execution.map execution measure
        |> Array.sortBy (fun mode -> -(Modes.logMass mode))
