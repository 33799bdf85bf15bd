namespace Calib.Core

open System

/// A fleet at one value of its hyperparameters, and of the parameters that its machines share.
[<NoEquality; NoComparison>]
type internal FleetState =
    {
        Conditional: Conditional
        /// The standard normal numbers that stand for the shared parameters.
        Normals: float[]
        /// What the true simulator changes in the common field's normal numbers, and in the machines' pulls.
        FieldShift: float[]
        PullShift: float[]
        /// The simulator with each machine at its mean.
        Centre: Linearisation
        /// None where the noise is plain.
        Sequential: SequentialLikelihood option
        /// The terms of the log density that neither the common field nor a machine's parameters change.
        LogDensity: float
    }

/// The same with a value of the common field, given which the machines are independent.
[<NoEquality; NoComparison>]
type internal FleetGiven =
    {
        State: FleetState
        /// At the rows.
        Common: float[]
        /// A machine's offsets are `Elimination.offsetsOf` these with its particle added.
        Pulls: float[]
        /// With the field's prior, over the density of its normal numbers.
        LogDensity: float
    }

/// The true posterior of a fleet that is not linear and Gaussian, in coordinates that make it nearly so.
///
/// A point holds the hyperparameters, and then the shared parameters as standard normal numbers of the linearised model
/// at those hyperparameters. That takes out the funnels between the two. The common field is drawn from that model too,
/// and each machine's parameters are integrated out by importance weights on a few particles. The mean weight is an
/// unbiased estimate, so both importance sampling and a Markov chain on it are exact (Andrieu and Roberts 2009).
[<RequireQualifiedAccess>]
module internal FleetDensity =
    /// The linearisation leaves out what the simulator's curvature adds to all machines alike, which the common field
    /// would feel as many sds. One more solve with the same factors puts that in.
    let private shifts (problem: FleetProblem) (conditional: Conditional) (centre: Linearisation) : float[] * float[] =
        let complement = conditional.Complement
        if complement.FieldSize + complement.Varying = 0 then
            [||], [||]
        else
            use workspace = new Workspace(true)
            let missed = Linearisation.linearValues problem complement.Linearisation centre.Latent
            for row in 0 .. missed.Length - 1 do
                let difference = missed[row] - centre.Output[row, 0]
                missed[row] <- if Double.IsFinite difference then difference else 0.0
            Elimination.response problem conditional (Fields.whitened workspace problem complement.Fields missed)

    /// The linearised model at some hyperparameters, with their log prior. None where it is undefined.
    let private conditionalAt
        (workspace: Workspace)
        (problem: FleetProblem)
        (around: Linearisation)
        (point: float[])
        : (Conditional * float) option =
        let prior = FleetPriors.logDensity problem.Priors point
        if prior > -infinity then
            let conditional =
                Elimination.solve workspace problem (Fields.create workspace problem (problem.Read point)) around
            if conditional.LogEvidence > -infinity then Some(conditional, prior) else None
        else
            None

    /// None where the density is zero. `simulate` gives the simulator's values at the machines' means.
    let stateWith
        (simulate: Latent -> Linearisation)
        (workspace: Workspace)
        (problem: FleetProblem)
        (around: Linearisation)
        (point: float[])
        : FleetState option =
        let priors = problem.Priors
        let hyperparameters, normals = Array.splitAt priors.FreeHyperparameters.Length point
        let complete (conditional: Conditional, prior: float) =
            let complement = conditional.Complement
            let fields = complement.Fields
            let all = Array.zeroCreate (Elimination.normalsFor conditional)
            normals.CopyTo(all, complement.FieldSize)
            let centre = simulate (Elimination.draw problem conditional all)
            let fieldShift, pullShift = shifts problem conditional centre
            let parameters =
                priors.Free |> Array.sumBy (fun k -> Unknown.logDensity priors.Parameters[k] centre.Latent.Theta[k])
            // The volume of a unit of all the normal numbers, and the constants of plain noise.
            let logVolume =
                Array.sumBy log complement.Sds
                - 0.5 * Cholesky.logDeterminant conditional.Factor complement.Size
                - 0.5 * (complement.LogDeterminant - fields.Own.LogDeterminant)
            let constant =
                if problem.HasPlainNoise then
                    -0.5 * (fields.Own.LogDeterminant + float problem.Rows.Count * Gauss.LogTwoPi)
                else
                    0.0
            { Conditional = conditional
              Normals = normals
              FieldShift = fieldShift
              PullShift = pullShift
              Centre = centre
              Sequential =
                if problem.HasPlainNoise then
                    None
                else
                    Some(SequentialLikelihood(workspace, problem, fields))
              LogDensity =
                prior + fields.Hypers.Population.LogPrior + parameters + logVolume + constant + problem.LogJacobian }
        conditionalAt workspace problem around hyperparameters
        |> Option.map complete
        |> Option.filter (fun state -> Double.IsFinite state.LogDensity)

    let stateAt
        (workspace: Workspace)
        (problem: FleetProblem)
        (around: Linearisation)
        (point: float[])
        : FleetState option =
        stateWith (Linearisation.pinned workspace problem) workspace problem around point

    /// `field` has the common field's standard normal numbers. Any beyond its size are not read.
    let given (problem: FleetProblem) (state: FleetState) (field: float[]) : FleetGiven =
        let conditional = state.Conditional
        let size = conditional.Complement.FieldSize
        let normals = Array.take size field
        let shared =
            Elimination.sharedBlock conditional (Array.append (Vector.plus normals 1.0 state.FieldShift) state.Normals)
        let values = Elimination.atKnots conditional shared
        { State = state
          Common = Elimination.commonAtRows problem conditional.Complement.Fields values
          Pulls = Vector.plus (Elimination.machinePulls conditional.Complement values) 1.0 state.PullShift
          LogDensity = state.LogDensity + 0.5 * (Vector.squares normals - Vector.squares (Array.take size shared)) }

    /// Adds one machine's log likelihood at each lane of the simulator's values, which it may overwrite.
    let private addLikelihoods
        (problem: FleetProblem)
        (given: FleetGiven)
        (machine: int)
        (simulated: Matrix)
        (logs: Matrix)
        =
        let first = problem.Rows.Starts[machine]
        let last = problem.Rows.Starts[machine + 1] - 1
        match given.State.Sequential with
        | Some likelihood -> likelihood.AddTo(logs, machine, simulated, given.Common)
        | None ->
            let data = simulated.Data
            Simd.across logs.Columns (fun lane ->
                for row in first..last do
                    let at = row * simulated.Stride + lane
                    Simd.store data at (Simd.splat (problem.Measured[row] - given.Common[row]) - Simd.load data at))
            given.State.Conditional.Complement.Fields.Own.Whiten(machine, simulated, first)
            Simd.across logs.Columns (fun lane ->
                let mutable squares = Simd.splat 0.0
                for row in first..last do
                    let residual = Simd.load data (row * simulated.Stride + lane)
                    squares <- Simd.fma residual residual squares
                let at = machine * logs.Stride + lane
                Simd.store logs.Data at (Simd.fma (Simd.splat -0.5) squares (Simd.load logs.Data at)))

    /// Sets each lane's parameters from one machine's particles, and its log weight to their prior over their proposal.
    let private placeParticles
        (priors: FleetPriors)
        (given: FleetGiven)
        (particles: Particles)
        (machine: int)
        (steps: float[])
        (parameters: float[])
        (logs: Matrix)
        : unit =
        let lanes = Evaluation.Lanes
        let complement = given.State.Conditional.Complement
        let count = complement.Varying
        let root = complement.Roots[machine]
        let from =
            Cholesky.lowerOf complement.Population (Latent.offsets priors complement.Linearisation.Latent machine)
        Simd.across lanes (fun lane ->
            let mutable squares = Simd.splat 0.0
            for a in count - 1 .. -1 .. 0 do
                let at = machine * count + a
                let mutable sum = Simd.load particles.Points.Data (at * lanes + lane) + Simd.splat given.Pulls[at]
                for b in a + 1 .. count - 1 do
                    sum <- sum - Simd.splat root[a, b] * Simd.load steps (b * lanes + lane)
                let step = sum * Simd.splat (1.0 / root[a, a])
                Simd.store steps (a * lanes + lane) step
                let standard = step + Simd.splat from[a]
                squares <- Simd.fma standard standard squares
            let at = machine * lanes + lane
            Simd.store logs.Data at (Simd.splat -0.5 * squares - Simd.load particles.LogDensities.Data at)
            for b in 0 .. count - 1 do
                let mutable sum = Simd.splat given.State.Centre.Latent.Theta[priors.Varying[b]]
                for a in 0..b do
                    sum <-
                        Simd.fma
                            (Simd.splat complement.Population[a, b])
                            (Simd.load steps (a * lanes + lane) + Simd.splat from[a])
                            sum
                Simd.store parameters (priors.Varying[b] * lanes + lane) sum)
        for k in priors.Varying do
            let transform = priors.Parameters[k].Transform
            if not transform.IsIdentity then
                for at in k * lanes .. (k + 1) * lanes - 1 do
                    parameters[at] <- transform.Value parameters[at]

    /// For each set, a row for each machine: the log weight of each particle. Where nothing varies there are no particles,
    /// and one column of log likelihoods.
    let weigh (workspace: Workspace) (problem: FleetProblem) (given: FleetGiven) (sets: Particles[]) : Matrix[] =
        use scratch = new Workspace(true)
        let rows = problem.Rows
        let priors = problem.Priors
        if priors.Varying.Length = 0 then
            let logs = workspace.Matrix(rows.Machines, 1)
            let simulated = scratch.Copy given.State.Centre.Output
            for machine in 0 .. rows.Machines - 1 do
                addLikelihoods problem given machine simulated logs
            [| logs |]
        else
            let simulated = scratch.Matrix(rows.Count, Evaluation.Lanes)
            let steps = Array.zeroCreate (priors.Varying.Length * Evaluation.Lanes)
            let parameters =
                FleetPriors.values priors given.State.Centre.Latent.Theta
                |> Array.collect (Array.create Evaluation.Lanes)
            sets
            |> Array.map (fun particles ->
                let logs = workspace.Matrix(rows.Machines, Evaluation.Lanes)
                for machine in 0 .. rows.Machines - 1 do
                    placeParticles priors given particles machine steps parameters logs
                    Linearisation.evaluateMany problem machine parameters simulated
                    addLikelihoods problem given machine simulated logs
                logs)

    /// Fills in one machine's weights over the greatest, and gives that one's logarithm. An undefined one is zero.
    let weightsOf (logs: Matrix[]) (machine: int) (weights: float[]) : float =
        let lanes = logs[0].Columns
        let mutable top = -infinity
        for set in logs do
            for lane in 0 .. lanes - 1 do
                if set[machine, lane] > top then
                    top <- set[machine, lane]
        for k in 0 .. logs.Length - 1 do
            for lane in 0 .. lanes - 1 do
                let below = logs[k][machine, lane] - top
                weights[k * lanes + lane] <- if below > -40.0 then exp below else 0.0
        top

    /// The estimate of the log density: `shared`, plus the logarithm of each machine's mean weight.
    let logMean (shared: float) (logs: Matrix[]) : float =
        let weights = Array.zeroCreate (logs.Length * logs[0].Columns)
        let mutable sum = shared
        for machine in 0 .. logs[0].Rows - 1 do
            let top = weightsOf logs machine weights
            sum <- sum + top + log (Statistics.mean weights)
        if Double.IsFinite sum then sum else -infinity

    /// The same, and a particle for each machine, drawn by its weight.
    let estimate (given: FleetGiven) (logs: Matrix[]) (generator: Generator) : float * int[] =
        let weights = Array.zeroCreate (logs.Length * logs[0].Columns)
        let chosen = Array.zeroCreate logs[0].Rows
        let mutable sum = given.LogDensity
        for machine in 0 .. chosen.Length - 1 do
            let top = weightsOf logs machine weights
            let total = Array.sum weights
            sum <- sum + top + log (total / float weights.Length)
            let mutable rest = total * generator.Uniform() - weights[0]
            while rest > 0.0 && chosen[machine] < weights.Length - 1 do
                chosen[machine] <- chosen[machine] + 1
                rest <- rest - weights[chosen[machine]]
        (if Double.IsFinite sum then sum else -infinity), chosen

    /// The parameters with each machine at its chosen particle.
    let latentOf (problem: FleetProblem) (given: FleetGiven) (sets: Particles[]) (chosen: int[]) : Latent =
        let complement = given.State.Conditional.Complement
        let pulls = Array.copy given.Pulls
        for at in 0 .. pulls.Length - 1 do
            let index = chosen[at / complement.Varying]
            pulls[at] <- pulls[at] + sets[index / Evaluation.Lanes].Points[at, index % Evaluation.Lanes]
        { given.State.Centre.Latent with
            Offsets = Elimination.offsetsOf problem.Priors complement pulls }

    /// The estimate at a point, and a draw of the parameters there.
    let draw
        (problem: FleetProblem)
        (around: Linearisation)
        (field: float[])
        (sets: Particles[])
        (generator: Generator)
        (point: float[])
        : float * Latent =
        use workspace = new Workspace(true)
        match stateAt workspace problem around point with
        | None -> -infinity, around.Latent
        | Some state ->
            let known = given problem state field
            let value, chosen = estimate known (weigh workspace problem known sets) generator
            value, latentOf problem known sets chosen

    /// The same from `Particles.cubature`. Each machine is drawn from the normal about its particles' weighted mean.
    let drawNormal
        (problem: FleetProblem)
        (around: Linearisation)
        (field: float[])
        (sets: Particles[])
        (generator: Generator)
        (point: float[])
        : float * Latent =
        use workspace = new Workspace(true)
        match stateAt workspace problem around point with
        | None -> -infinity, around.Latent
        | Some state ->
            let known = given problem state field
            let complement = state.Conditional.Complement
            let logs = weigh workspace problem known sets
            let pulls = Vector.plus known.Pulls 1.0 (generator.Normals known.Pulls.Length)
            let weights = Array.zeroCreate Evaluation.Lanes
            for machine in 0 .. problem.Rows.Machines - 1 do
                weightsOf logs machine weights |> ignore
                let total = Array.sum weights
                for at in machine * complement.Varying .. (machine + 1) * complement.Varying - 1 do
                    for lane in 0 .. Evaluation.Lanes - 1 do
                        pulls[at] <- pulls[at] + sets[0].Points[at, lane] * weights[lane] / total
            logMean known.LogDensity logs,
            { state.Centre.Latent with
                Offsets = Elimination.offsetsOf problem.Priors complement pulls }

    /// At least as many as the common field has normal numbers.
    let fieldSize (problem: FleetProblem) : int = if problem.Knots.Length = 0 then 0 else problem.Knots[0].Length

    /// A smooth stand-in for searches: the estimate from fixed particles, with the common field at its mean.
    let smooth (problem: FleetProblem) (around: Linearisation) (sets: Particles[]) : LogDensity =
        let field = Array.zeroCreate (fieldSize problem)
        LogDensity.create (fun point -> fst (draw problem around field sets (Generator(Seed.create 0)) point))

    /// A rough count of nanoseconds for one estimate from this many sets of particles.
    let cost (problem: FleetProblem) (sets: int) : float =
        let rows = float problem.Rows.Count
        let simulator = problem.Model.Simulator.Traits.Cost
        let likelihood = if problem.HasPlainNoise then 2.0 else 40.0
        let lanes = float (sets * Evaluation.Lanes)
        let machines = if problem.Priors.Varying.Length = 0 then 0.0 else float problem.Rows.Machines
        FleetProblem.cost problem
        + rows * (1.0 + lanes) * (simulator + likelihood)
        + machines * (1000.0 + 60.0 * lanes)
