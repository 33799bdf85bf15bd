namespace Calib.Core

/// Moves on each machine's varying parameters. Given a draw of the common field the machines are independent, so
/// each accepts or rejects by itself, and one that is very nonlinear holds no other back.
[<RequireQualifiedAccess>]
module internal MachineMoves =
    /// One machine's log density, and the Gaussian that its linearisation implies for its offsets over the spreads.
    [<NoEquality; NoComparison>]
    type private Local = { Point: float[]; LogDensity: float; Mean: float[]; Root: Matrix }

    /// A draw of the common field at the rows, whitened by each machine's own factor.
    let private commonField
        (workspace: Workspace)
        (setup: FleetProblem)
        (fields: Fields)
        (generator: Generator)
        (latent: Latent)
        : float[] =
        let given = Elimination.solve workspace setup fields (Linearisation.pinned workspace setup latent)
        let weights = Elimination.sharedBlock given (generator.Normals given.Reduced.Size)
        match given.Root, setup.Basis with
        | Some root, Some basis ->
            let values, field =
                Array.append (root.Apply weights) (Array.zeroCreate 3), workspace.Matrix(setup.Rows.Count, 1)
            for row in 0 .. field.Rows - 1 do
                for a in 0..3 do
                    field[row, 0] <- field[row, 0] + basis.Weights[4 * row + a] * values[basis.First[row] + a]
            for machine in 0 .. setup.Rows.Machines - 1 do
                fields.Own.Whiten(machine, field, setup.Rows.Starts[machine])
            Matrix.column field 0
        | _ -> Matrix.times given.Reduced.Columns (Array.append weights [| 0.0 |])

    let private locals (setup: FleetProblem) (fields: Fields) (common: float[]) (latent: Latent) : Local option[] =
        use workspace = new Workspace(true)
        let rows, spreads, output = setup.Rows, fields.Hypers.Spreads, (Linearisation.at workspace setup latent).Output
        let count = spreads.Length
        let columns = workspace.Matrix(rows.Count, count + 1)
        for row in 0 .. rows.Count - 1 do
            columns[row, count] <- rows.Response[row] - output[row, 0]
            for a in 0 .. count - 1 do
                columns[row, a] <- output[row, 1 + setup.Priors.Varying[a]] * spreads[a]
        Array.init rows.Machines (fun machine ->
            fields.Own.Whiten(machine, columns, rows.Starts[machine])
            let point = Array.init count (fun a -> latent.Offsets[machine * count + a] / spreads[a])
            let root, slope = Matrix.init count count (fun a b -> if a = b then 1.0 else 0.0), Vector.scaled -1.0 point
            let mutable squares = Vector.squares point
            for row in rows.Starts[machine] .. rows.Starts[machine + 1] - 1 do
                let residual = columns[row, count] - common[row]
                squares <- squares + residual * residual
                for a in 0 .. count - 1 do
                    slope[a] <- slope[a] + columns[row, a] * residual
                    for b in a .. count - 1 do
                        root[a, b] <- root[a, b] + columns[row, a] * columns[row, b]
            if System.Double.IsFinite squares && Cholesky.factor root then
                Some
                    { Point = point
                      LogDensity = -0.5 * squares
                      Mean = Vector.plus point 1.0 (Cholesky.solve root slope)
                      Root = root }
            else
                None)

    /// A Crank-Nicolson step about each machine's local Gaussian, for each of these step sizes in turn.
    let offsets
        (setup: FleetProblem)
        (fields: Fields)
        (generator: Generator)
        (steps: float list)
        (from: Latent)
        : Latent =
        use workspace = new Workspace(true)
        let common, spreads = commonField workspace setup fields generator from, fields.Hypers.Spreads
        let latentOf (points: float[][]) = { from with Offsets = points |> Array.collect (Array.map2 (*) spreads) }
        let sweep (each: Local[]) (step: float) =
            let centre (local: Local) =
                Vector.plus local.Mean (sqrt (1.0 - step * step)) (Vector.minus local.Point local.Mean)
            let logJoint (start: Local) (reached: Local) =
                let away = Cholesky.timesUpper start.Root (Vector.minus reached.Point (centre start))
                start.LogDensity
                + 0.5 * (Cholesky.logDeterminant start.Root spreads.Length - Vector.squares away / (step * step))
            each
            |> Array.map (fun here ->
                Vector.plus (centre here) step (Cholesky.upperOf here.Root (generator.Normals spreads.Length)))
            |> latentOf
            |> locals setup fields common
            |> Array.map2
                (fun here found ->
                    match found with
                    | Some there when log (generator.Uniform()) < logJoint there here - logJoint here there -> there
                    | _ -> here)
                each
        match locals setup fields common from with
        | start when Array.forall Option.isSome start ->
            List.fold sweep (Array.map Option.get start) steps
            |> Array.map (fun local -> local.Point)
            |> latentOf
        | _ -> from

    /// Draws each population's mean given the machines' own values, which stay as they are.
    let means (priors: FleetPriors) (spreads: float[]) (generator: Generator) (from: Latent) : Latent =
        let theta, offsets, count = Array.copy from.Theta, Array.copy from.Offsets, spreads.Length
        let machines = offsets.Length / count
        for a, k in Array.indexed priors.Varying do
            let own = Array.init machines (fun machine -> offsets[machine * count + a])
            let step = Statistics.mean own + spreads[a] / sqrt (float machines) * generator.Normal()
            let prior = Unknown.logDensity priors.Parameters[k]
            if Array.contains k priors.Free && log (generator.Uniform()) < prior (theta[k] + step) - prior theta[k] then
                theta[k] <- theta[k] + step
                own |> Array.iteri (fun machine offset -> offsets[machine * count + a] <- offset - step)
        { Theta = theta; Offsets = offsets }
