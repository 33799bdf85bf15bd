namespace Calib.Core

/// Chooses where the common field is held.
[<RequireQualifiedAccess>]
module internal Knots =
    /// The variance that a cell's interpolation misses, summed over its rows, should stay under this share of the noise.
    [<Literal>]
    let private Allowed = 0.01

    let private chooser (setup: FleetProblem) : int -> float[][] =
        let distinct, mesh = fst (Points.distinct setup.Rows.Places), setup.Priors.Model.Knots
        fun count ->
            if mesh.Length > 0 then
                [| mesh[Mesh.cell mesh (distinct[0][0]) .. Mesh.cell mesh (Array.last distinct[0]) + 1] |]
            elif distinct[0].Length <= 3 * count / 2 then
                distinct
            elif distinct.Length = 1 then
                [| Mesh.choose (FleetProblem.interpolationOrder setup - 1) count distinct[0] |]
            else
                Points.spread (Array.map Statistics.span distinct) count distinct

    let private hasCommon (setup: FleetProblem) : bool = setup.Priors.Model.Discrepancy = Discrepancy.Shared

    /// Few knots, for finding roughly where the hyperparameters are.
    let coarse (setup: FleetProblem) : FleetProblem =
        if hasCommon setup then FleetProblem.withKnots (chooser setup 56) setup else setup

    /// The variance that the knots miss in a cell, as a share of the noise variance.
    let private missed (setup: FleetProblem) (knots: float[][]) (hypers: Hypers) : float =
        match hypers.Common with
        | Some field when setup.Priors.Model.Knots.Length = 0 ->
            let some = Indices.spaced setup.Rows.Count 150
            let points = Points.pick some setup.Rows.Places
            let variances =
                if knots.Length = 1 then
                    Mesh.missedVariances
                        field.Kernel
                        field.Lengths[0]
                        (FleetProblem.interpolationOrder setup)
                        knots[0]
                        points[0]
                else
                    FieldRoot.dense Workspace.Lasting (Covariance.stationary field.Kernel 1.0 field.Lengths) knots
                    |> Option.fold (fun _ root -> snd (root.At Workspace.Lasting points)) (Array.zeroCreate some.Length)
            let mean = some |> Array.mapi (fun i row -> variances[i] * pown setup.Scales[row] 2) |> Statistics.mean
            field.Sd * field.Sd * mean * float setup.Rows.Count / float knots[0].Length / hypers.NoiseVariance
        | _ -> 0.0

    /// The fewest knots that resolve the field at each of these hyperparameters, and a warning if the most do not.
    /// With nothing to integrate over, one evaluation can afford the most.
    let sufficient (points: float[][]) (setup: FleetProblem) : FleetProblem * Warning option =
        if not (hasCommon setup) then
            setup, None
        else
            let choose = chooser setup
            let counts =
                if setup.Rows.Places.Length = 1 then
                    [ 80; 112; 150; 190; 236; 300; 380; 470; 600 ]
                else
                    [ 100; 160; 256 ]
            let rec first (left: int list) =
                let knots = choose left.Head
                let worst = points |> Array.map (FleetProblem.hypers setup >> missed setup knots) |> Array.max
                if worst <= Allowed || left.Tail.IsEmpty then knots, worst else first left.Tail
            let knots, worst = first (if points[0].Length = 0 then [ List.last counts ] else counts)
            let warning =
                "The common discrepancy has finer detail than its "
                + string knots[0].Length
                + " knots resolve, so the noise may be overstated. A smoother [[kernel]] or [[model pooled]] avoids that."
                |> warn WarningKind.Approximation
            FleetProblem.withKnots knots setup, (if worst > 2.0 then Some warning else None)
