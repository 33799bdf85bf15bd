namespace Calib.Core

open System

/// The Laplace step: a nonlinear simulator is linearised about the conditional mode of its parameters.
[<RequireQualifiedAccess>]
module internal LaplaceStep =
    /// About how many nanoseconds an integration may take, within these numbers of evaluations.
    [<Literal>]
    let private Budget = 1.5e9

    [<Literal>]
    let private LeastEffort = 600.0

    [<Literal>]
    let private MostEffort = 20000.0

    /// The tilt is measured over this share of a parameter's size or prior sd, and counts up to this slope on that scale.
    [<Literal>]
    let private TiltStep = 1e-3

    [<Literal>]
    let private SteepestTilt = 30.0

    /// How far in the hyperparameters' coordinates a tilt is trusted.
    [<Literal>]
    let private TiltReach = 0.5

    /// How much the parameters' true log prior exceeds the normal one that stands for it near `around`.
    let priorRemainder (priors: FleetPriors) (around: Latent) (latent: Latent) : float =
        let mutable sum = 0.0
        for i in 0 .. priors.Free.Length - 1 do
            let k = priors.Free[i]
            if not (Prior.isNormal priors.Parameters[k].Prior) then
                let struct (mean, sd) = priors.LocalNormals[i] around.Theta[k]
                sum <-
                    sum + Unknown.logDensity priors.Parameters[k] latent.Theta[k]
                    - Gauss.logDensity mean sd latent.Theta[k]
        sum

    /// The log prior of the parameters, less terms in the population's hyperparameters alone.
    let private logPrior (priors: FleetPriors) (population: PopulationParameters) (latent: Latent) : float =
        let machines = if population.Size = 0 then 0 else latent.Offsets.Length / population.Size
        let distance (machine: int) =
            Vector.squares (Cholesky.lowerOf population.Root (Latent.offsets priors latent machine))
        (priors.Free |> Array.sumBy (fun k -> Unknown.logDensity priors.Parameters[k] latent.Theta[k]))
        - 0.5 * Array.sum (Array.init machines distance)

    let private tiltAt (problem: FleetProblem) (latent: Latent) : float =
        let size = latent.Theta.Length
        let mutable sum = 0.0
        for machine in 0 .. problem.Tilt.Length / max 1 size - 1 do
            sum <-
                sum
                + Vector.dot
                    (Latent.ofMachine problem.Priors latent machine)
                    (Array.sub problem.Tilt (machine * size) size)
        sum

    /// The problem with the tilt that it has at this value of the parameters.
    ///
    /// Integrating out a machine's parameters gives a factor of their posterior volume, which changes with where they are.
    /// A plain mode ignores that. It then drifts to where machines look alike, as by a large factor that the common field
    /// takes back. With the volume's slope added, the mode is near the posterior mean.
    let tilted (point: float[]) (fields: Fields) (latent: Latent) (problem: FleetProblem) : FleetProblem =
        let priors = problem.Priors
        let count = priors.Varying.Length
        let logVolumes (theta: float[]) =
            use workspace = new Workspace(true)
            let linearisation = Linearisation.holding Held.Population workspace problem { latent with Theta = theta }
            (Elimination.reduce workspace problem { fields with Knots = 0; Inducing = None } linearisation).Roots
            |> Array.map (fun root -> -0.5 * Cholesky.logDeterminant root count)
        if count = 0 then
            problem
        else
            let here = logVolumes latent.Theta
            let tilt = Array.zeroCreate (problem.Rows.Machines * latent.Theta.Length)
            for i, k in Array.indexed priors.Free do
                let struct (_, sd) = priors.LocalNormals[i] latent.Theta[k]
                let step =
                    TiltStep
                    * min
                        sd
                        (if priors.Parameters[k].Transform.IsIdentity then
                             abs latent.Theta[k] + TiltStep * sd
                         else
                             1.0)
                for machine, there in Array.indexed (logVolumes (Modes.shift latent.Theta k step)) do
                    let change = there - here[machine]
                    // A greater change is a kink in the simulator, and no slope.
                    if abs change < SteepestTilt * TiltStep then
                        tilt[machine * latent.Theta.Length + k] <- change / step
            { problem with Tilt = tilt; TiltPoint = point }

    /// The log posterior of the parameters with the fields integrated out, less terms in the hyperparameters alone.
    let objective (problem: FleetProblem) (pinned: Conditional) (linearisation: Linearisation) : float =
        let value =
            logPrior problem.Priors pinned.Complement.Fields.Hypers.Population linearisation.Latent
            + tiltAt problem linearisation.Latent
            - 0.5 * Elimination.squares problem pinned (Linearisation.residuals problem linearisation)
        if Double.IsFinite value then value else -infinity

    /// Where a step leaves the simulator undefined for some machines, those keep the values they had.
    let private holdBack (problem: FleetProblem) (from: Latent) (trial: Linearisation) : Latent =
        let priors, offsets = problem.Priors, Array.copy trial.Latent.Offsets
        for machine in 0 .. problem.Rows.Machines - 1 do
            if
                not (
                    Vector.allFinite (
                        Array.init (problem.Rows.SizeOf machine) (fun i ->
                            trial.Output[problem.Rows.Starts[machine] + i, 0])
                    )
                )
            then
                let before = Latent.ofMachine priors from machine
                priors.Varying
                |> Array.iteri (fun a k ->
                    offsets[machine * priors.Varying.Length + a] <- before[k] - trial.Latent.Theta[k])
        { trial.Latent with Offsets = offsets }

    /// The first of ever shorter steps that raises the objective. A step that gains under a quarter of its promise
    /// has overshot, as Gauss-Newton steps do where residuals are large, and is shortened too.
    let private advance
        (problem: FleetProblem)
        (pinned: Conditional)
        (from: Latent)
        (value: float)
        (towards: Latent)
        (promised: float)
        : Latent option =
        let valueAt (latent: Latent) =
            use workspace = new Workspace(true)
            let trial = Linearisation.pinned workspace problem latent
            match objective problem pinned trial with
            | reached when reached > -infinity || latent.Offsets.Length = 0 -> latent, reached
            | _ ->
                let held = holdBack problem from trial
                held, objective problem pinned (Linearisation.pinned workspace problem held)
        let rec shorten (share: float) =
            let latent, reached = valueAt (Latent.between from share towards)
            if reached - value > 0.25 * share * promised then Some latent
            elif share < 1e-4 then None
            else shorten (0.4 * share)
        shorten 1.0

    /// Gauss-Newton steps from a start until the next would gain under `tolerance` in log density. Gives the mode,
    /// and whether the steps ended there by themselves.
    let mode (problem: FleetProblem) (fields: Fields) (tolerance: float) (start: Latent) : Latent * bool =
        use lasting = new Workspace(true)
        let pinned = Elimination.solve lasting problem fields (Linearisation.pinned lasting problem start)
        let step (here: Latent) =
            use workspace = new Workspace(true)
            let linearisation = Linearisation.at workspace problem here
            let conditional = Elimination.solve workspace problem fields linearisation
            let value = objective problem pinned linearisation
            let normalisers = conditional.Complement.Sds |> Array.sumBy (fun sd -> Gauss.logDensity 0.0 sd 0.0)
            let promised =
                normalisers
                + priorRemainder problem.Priors here here
                + tiltAt problem here
                + conditional.Complement.Tilted
                - 0.5 * conditional.Squares
                - value
            if conditional.LogEvidence = -infinity then
                None, nan
            elif not (promised > tolerance) then
                None, promised
            else
                advance problem pinned here value (Elimination.mean problem conditional) promised, promised
        // A step can end where the simulator is defined and its derivative is not: then the point before it stands.
        let rec iterate (before: Latent) (here: Latent) (left: int) =
            match step here with
            | Some next, _ when left > 0 -> iterate here next (left - 1)
            | _, promised when Double.IsNaN promised -> before, false
            | _, promised -> here, promised < max 0.05 (10.0 * tolerance)
        iterate start start 60

    /// The log posterior of the hyperparameters and of one value of the parameters, times the parameters' posterior volume
    /// there. At their mode this is the Laplace approximation of the evidence, and every search climbs it.
    let height (problem: FleetProblem) (fields: Fields) (latent: Latent) : float =
        use workspace = new Workspace(true)
        let untilted = { problem with Tilt = [||] }
        let linearisation = Linearisation.at workspace problem latent
        let conditional = Elimination.solve workspace untilted fields linearisation
        let values = workspace.Matrix(problem.Rows.Count, 1)
        for row in 0 .. values.Rows - 1 do
            values[row, 0] <- linearisation.Output[row, 0]
        let pinned =
            Elimination.solve workspace untilted fields { linearisation with Held = Held.Everything; Output = values }
        let logVolume = conditional.Complement.Sds |> Array.sumBy (fun sd -> -Gauss.logDensity 0.0 sd 0.0)
        let prior = logPrior problem.Priors fields.Hypers.Population latent
        let value = conditional.LogEvidence + 0.5 * (conditional.Squares - pinned.Squares) + prior + logVolume
        if Double.IsFinite value && pinned.LogEvidence > -infinity then value else -infinity

    /// What the tilt adds to the log evidence, to first order about where it was measured. Far from there a constant slope
    /// would add without limit as the posterior widens, so the correction levels off.
    let private tiltCorrection (problem: FleetProblem) (linearisation: Linearisation) : float[] -> float =
        let gain (point: float[]) =
            use workspace = new Workspace(true)
            let fields = Fields.create workspace problem (problem.Read point)
            let evidence (own: FleetProblem) = (Elimination.solve workspace own fields linearisation).LogEvidence
            evidence problem - evidence { problem with Tilt = [||] }
        let centre = problem.TiltPoint
        let here = if problem.Tilt.Length = 0 then nan else gain centre
        if Double.IsFinite here then
            let slopes = Array.init centre.Length (fun k -> (gain (Modes.shift centre k TiltStep) - here) / TiltStep)
            fun point ->
                let mutable sum = here
                for k in 0 .. point.Length - 1 do
                    if Double.IsFinite slopes[k] then
                        sum <- sum + slopes[k] * TiltReach * tanh ((point[k] - centre[k]) / TiltReach)
                sum
        else
            fun _ -> 0.0

    /// The posterior of the hyperparameters, with the simulator held at one linearisation and the working rows for the
    /// measurements.
    let densityHolding (held: Held) (problem: FleetProblem) (latent: Latent) : LogDensity =
        let priors = problem.Priors
        let linearisation = Linearisation.holding held Workspace.Lasting problem latent
        let remainder = priorRemainder priors latent latent
        let untilted = { problem with Tilt = [||] }
        let reduce (workspace: Workspace) (hypers: FleetHyperparameters) =
            Elimination.reduce workspace untilted (Fields.create workspace problem hypers) linearisation
        let correction = tiltCorrection problem linearisation
        let at (complementFor: Workspace -> FleetHyperparameters -> SchurComplement) (point: float[]) =
            let prior = FleetPriors.logDensity priors point
            if not (prior > -infinity) then
                -infinity
            else
                use workspace = new Workspace(true)
                let hypers = problem.Read point
                let conditional = Elimination.condition workspace problem hypers (complementFor workspace hypers)
                prior + remainder + conditional.LogEvidence + correction point
        let section (workspace: Workspace) (point: float[]) =
            let complement = reduce workspace (problem.Read point)
            at (fun _ _ -> complement)
        let inLanes (lanes: LaneProblem) (points: float[][]) =
            let values = (LaneElimination.solve lanes (Array.map problem.Read points)).LogEvidences
            for lane in 0 .. points.Length - 1 do
                values[lane] <- FleetPriors.logDensity priors points[lane] + remainder + values[lane]
            values
        (if LaneElimination.serves problem then
             LogDensity.ofLanes (inLanes (LaneElimination.create problem linearisation))
         else
             LogDensity.create (at reduce) |> LogDensity.withSection (fst problem.CheapAndCostly) section)
        |> LogDensity.withEffort (int (Math.Clamp(Budget / FleetProblem.cost problem, LeastEffort, MostEffort)))

    let density (problem: FleetProblem) (latent: Latent) : LogDensity = densityHolding Held.Nothing problem latent
