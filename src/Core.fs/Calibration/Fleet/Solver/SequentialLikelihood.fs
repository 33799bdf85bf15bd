namespace Calib.Core

open System.Numerics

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

    let missedAt (row: int) : float = if fields.Missed.Length = 0 then 0.0 else fields.Missed[row]

    let tiltAt (row: int) (simulated: float) (common: float) : Tilt =
        likelihoods[rows.ResponseOf row]
            .At(
                rows.CensoringOf row,
                problem.Measured[row] - simulated - common - means[row],
                variances[row] + missedAt row,
                FleetProblem.noiseAt problem hypers.Noise row simulated
            )

    /// A filter in each lane, for a vector of the simulator's columns from `lane` on, of which `lanes` are wanted. The
    /// state is the field's value and slope, with their variances and covariance.
    let banded (each: Markov[]) (machine: int) (simulated: Matrix) (lane: int, lanes: int) (common: float[]) =
        let zero = Vector<float>.Zero
        let mutable sum = zero
        let mutable value = zero
        let mutable slope = zero
        let mutable ofValue = zero
        let mutable ofSlope = zero
        let mutable cross = zero
        for row in rows.Starts[machine] .. rows.Starts[machine + 1] - 1 do
            let response, scale = rows.ResponseOf row, problem.Scales[row]
            if row = rows.Starts[machine] || response <> rows.ResponseOf(row - 1) then
                let start = Markov.stationary each[response]
                value <- zero
                slope <- zero
                ofValue <- Simd.splat start.A
                ofSlope <- Simd.splat start.D
                cross <- zero
            elif steps.Length > 0 then
                let move, added, before = steps[row].Move, steps[row].Noise, value
                value <- before * move.A + slope * move.B
                slope <- before * move.C + slope * move.D
                let a, b = ofValue * move.A + cross * move.B, cross * move.A + ofSlope * move.B
                let c, d = ofValue * move.C + cross * move.D, cross * move.C + ofSlope * move.D
                ofValue <- a * move.A + b * move.B + Simd.splat added.A
                cross <- a * move.C + b * move.D + Simd.splat added.B
                ofSlope <- c * move.C + d * move.D + Simd.splat added.D
            let onValue, onSlope = ofValue * scale, cross * scale
            let level = Simd.load simulated.Data (row * simulated.Stride + lane)
            let relative = level * hypers.Noise[response].Relative
            means[row] <- scale * value[0]
            variances[row] <- scale * onValue[0]
            let tilts =
                likelihoods[response]
                    .AtLanes(
                        lanes,
                        rows.CensoringOf row,
                        Simd.splat (problem.Measured[row] - common[row]) - level - value * scale,
                        onValue * scale + Simd.splat (missedAt row),
                        Simd.splat (FleetProblem.noiseAt problem hypers.Noise row 0.0) + relative * relative
                    )
            sum <- sum + tilts.LogLikelihoods
            value <- value + onValue * tilts.Slopes
            slope <- slope + onSlope * tilts.Slopes
            ofValue <- Vector.Max(zero, ofValue - onValue * onValue * tilts.Curvatures)
            ofSlope <- Vector.Max(zero, ofSlope - onSlope * onSlope * tilts.Curvatures)
            cross <- cross - onValue * onSlope * tilts.Curvatures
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

    /// Adds one machine's log likelihood to its row of `logs`, for the simulator's values in each of as many columns,
    /// and the common field at the rows.
    member _.AddTo(logs: Matrix, machine: int, simulated: Matrix, common: float[]) : unit =
        match chains with
        | Some(each, _) ->
            Simd.across logs.Columns (fun lane ->
                let found = banded each machine simulated (lane, logs.Columns - lane) common
                for k in 0 .. min Vector<float>.Count (logs.Columns - lane) - 1 do
                    logs[machine, lane + k] <- logs[machine, lane + k] + found[k])
        | None ->
            for lane in 0 .. logs.Columns - 1 do
                logs[machine, lane] <- logs[machine, lane] + dense machine simulated lane common

    /// After `AddTo` with one column: the mean and variance of a row's true value given the rows before it, and what
    /// the row then says.
    member _.Row(row: int, simulated: float, common: float) : struct (float * float * Tilt) =
        struct (simulated + common + means[row], variances[row] + missedAt row, tiltAt row simulated common)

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
        let exact = workspace.Matrix(rows.Machines, 1)
        for machine in 0 .. rows.Machines - 1 do
            likelihood.AddTo(exact, machine, pinned.Output, common)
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
              Remainder = problem.LogJacobian + Array.sum (Matrix.column exact 0) - Array.sum logs }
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
