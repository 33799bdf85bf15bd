namespace Calib.Core

/// The likelihood of one machine's rows under any noise, with its own field integrated out. Each row is weighed against
/// what the rows before it say of the field, and that normal belief is then updated to the new mean and variance:
/// assumed-density filtering (Minka 2001). It is exact without an own field, and for normal noise that is not censored.
[<Sealed>]
type internal SequentialLikelihood(workspace: Workspace, problem: FleetProblem, fields: Fields) =
    let rows = problem.Rows
    let hypers = fields.Hypers
    let likelihoods = hypers.Noise |> Array.map (fun noise -> RowLikelihood noise.Freedom)
    let chains = Fields.ownChains problem hypers

    /// Of the own field at each row, given the rows before it.
    let means = workspace.Buffer rows.Count
    let variances = workspace.Buffer rows.Count

    let steps =
        match chains with
        | Some(each, along) when along.Length > 0 ->
            Array.init rows.Count (fun row ->
                Markov.step each[rows.ResponseOf row] (abs (along[row] - along[max 0 (row - 1)])))
        | _ -> [||]

    let covariances =
        match chains, FleetProblem.covariance problem hypers.Own with
        | None, Some own ->
            Array.init rows.Machines (fun machine ->
                let points = Points.slice rows.Starts[machine] (rows.SizeOf machine) rows.DiscrepancyInputs
                own.Between workspace points points)
        | _ -> [||]

    let tiltAt (row: int) (simulated: float) (common: float) : Tilt =
        let missed = if fields.Missed.Length = 0 then 0.0 else fields.Missed[row]
        likelihoods[rows.ResponseOf row]
            .At(
                rows.CensoringOf row,
                problem.Measured[row] - simulated - common - means[row],
                variances[row] + missed,
                FleetProblem.noiseAt problem hypers.Noise row simulated
            )

    let banded (each: Markov[]) (machine: int) (simulated: Matrix) (lane: int) (common: float[]) : float =
        let mutable sum = 0.0
        let mutable value = 0.0
        let mutable slope = 0.0
        let mutable state = Markov.stationary each[0]
        for row in rows.Starts[machine] .. rows.Starts[machine + 1] - 1 do
            if row = rows.Starts[machine] || rows.ResponseOf row <> rows.ResponseOf(row - 1) then
                value <- 0.0
                slope <- 0.0
                state <- Markov.stationary each[rows.ResponseOf row]
            elif steps.Length > 0 then
                let move = steps[row].Move
                let before = value
                value <- move.A * before + move.B * slope
                slope <- move.C * before + move.D * slope
                state <- Markov.advance steps[row] state
            let onValue = problem.Scales[row] * state.A
            let onSlope = problem.Scales[row] * state.B
            means[row] <- problem.Scales[row] * value
            variances[row] <- problem.Scales[row] * onValue
            let tilt = tiltAt row simulated[row, lane] common[row]
            sum <- sum + tilt.LogLikelihood
            value <- value + onValue * tilt.Slope
            slope <- slope + onSlope * tilt.Slope
            let cross = state.B - onValue * onSlope * tilt.Curvature
            state <-
                { A = max 0.0 (state.A - onValue * onValue * tilt.Curvature)
                  B = cross
                  C = cross
                  D = max 0.0 (state.D - onSlope * onSlope * tilt.Curvature) }
        sum

    /// Row i of `left` becomes the covariance of row i's field with the later rows', given the rows before it.
    let dense (machine: int) (simulated: Matrix) (lane: int) (common: float[]) : float =
        use scratch = new Workspace(true)
        let first = rows.Starts[machine]
        let left = scratch.Copy covariances[machine]
        let field = scratch.Buffer left.Stride
        let mutable sum = 0.0
        for i in 0 .. left.Rows - 1 do
            let row = first + i
            let scale = problem.Scales[row]
            means[row] <- scale * field[i]
            variances[row] <- scale * scale * max 0.0 left[i, i]
            let tilt = tiltAt row simulated[row, lane] common[row]
            sum <- sum + tilt.LogLikelihood
            Simd.addScaled (scale * tilt.Slope) left.Data (i * left.Stride) field 0 left.Stride
            for k in i + 1 .. left.Rows - 1 do
                let from = k &&& ~~~7
                let factor = -scale * scale * tilt.Curvature * left[i, k]
                Simd.addScaled
                    factor
                    left.Data
                    (i * left.Stride + from)
                    left.Data
                    (k * left.Stride + from)
                    (left.Stride - from)
        sum

    /// One machine's log likelihood, for the simulator's values in one column and the common field at the rows.
    member _.Of(machine: int, simulated: Matrix, lane: int, common: float[]) : float =
        match chains with
        | Some(each, _) -> banded each machine simulated lane common
        | None -> dense machine simulated lane common

    /// After `Of`: the mean and variance of a row's true value given the rows before it, and what the row then says.
    member _.Row(row: int, simulated: float, common: float) : struct (float * float * Tilt) =
        let missed = if fields.Missed.Length = 0 then 0.0 else fields.Missed[row]
        struct (simulated + common + means[row], variances[row] + missed, tiltAt row simulated common)

/// Fits normal working rows to noise that is not normal.
[<RequireQualifiedAccess; CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module internal WorkingRows =
    /// A working row keeps at least this share of a normal row's precision, so that its value stays finite.
    [<Literal>]
    let private LeastPrecision = 1e-8

    /// Where heavy tails bend the wrong way, it keeps this share of the precision that reweighting would give.
    [<Literal>]
    let private LeastOfReweighted = 0.05

    /// The working rows with the slope that the measurements' likelihood has at this fit. With `curved` they have its
    /// curvature too, which predictions need. Without, an uncensored row keeps its value and is only reweighted, which
    /// never overshoots in a search.
    let private once (curved: bool) (hypers: FleetHyperparameters) (pinned: Linearisation) (problem: FleetProblem) =
        use workspace = new Workspace(true)
        let rows = problem.Rows
        let fields = Fields.create workspace problem hypers
        let common =
            if hypers.Common.Length = 0 then
                Array.zeroCreate rows.Count
            else
                Elimination.commonMean problem (Elimination.solve workspace problem fields pinned)
        let likelihood = SequentialLikelihood(workspace, problem, fields)
        let exact =
            Array.sum (Array.init rows.Machines (fun machine -> likelihood.Of(machine, pinned.Output, 0, common)))
        let levels = Matrix.column pinned.Output 0
        let site (row: int) =
            let struct (mean, variance, tilt) = likelihood.Row(row, levels[row], common[row])
            let noise = FleetProblem.noiseAt problem hypers.Noise row levels[row]
            let residual = problem.Measured[row] - mean
            let reweighted = if (rows.CensoringOf row).IsExact && residual <> 0.0 then tilt.Slope / residual else 0.0
            let least =
                max (LeastPrecision / (variance + noise)) ((if curved then LeastOfReweighted else 1.0) * reweighted)
            let precision = max tilt.Curvature least
            let shift = tilt.Slope / precision
            let logDensity = 0.5 * (log precision - shift * shift * precision - Gauss.LogTwoPi)
            mean + shift, max LeastPrecision ((1.0 / precision - variance) / noise), logDensity
        let values, inflations, logs = Array.unzip3 (Array.init rows.Count site)
        let working =
            { Values = values
              Inflations = inflations
              Levels = (if problem.Working.Levels.Length = 0 then [||] else levels)
              Remainder = problem.LogJacobian + exact - Array.sum logs }
        if System.Double.IsFinite working.Remainder then
            { problem with Working = working }
        else
            problem

    /// The common field's mean and the working rows depend on each other, so they are found in turn.
    let fit (curved: bool) (hypers: FleetHyperparameters) (latent: Latent) (problem: FleetProblem) : FleetProblem =
        if problem.HasPlainNoise then
            problem
        else
            use workspace = new Workspace(true)
            let pinned = Linearisation.pinned workspace problem latent
            let earlier = if hypers.Common.Length = 0 then [] else [ false; false ]
            List.fold (fun before final -> once final hypers pinned before) problem (earlier @ [ curved ])
