namespace Calib.Core

open System

/// The Laplace step: a nonlinear simulator is linearised about the conditional mode of its parameters.
[<RequireQualifiedAccess>]
module internal Laplace =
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

    /// The log marginal likelihood at a conditional's hyperparameters.
    let logEvidence (setup: FleetProblem) (conditional: Conditional) : float =
        let around = conditional.Reduced.Linearisation.Latent
        conditional.LogEvidence + priorRemainder setup.Priors around around

    /// The log prior of the parameters, less terms in the spreads alone.
    let logPrior (priors: FleetPriors) (spreads: float[]) (latent: Latent) : float =
        (priors.Free |> Array.sumBy (fun k -> Unknown.logDensity priors.Parameters[k] latent.Theta[k]))
        - 0.5
          * Vector.squares (latent.Offsets |> Array.mapi (fun i offset -> offset / spreads[i % spreads.Length]))

    /// The log posterior of the parameters with the fields integrated out, less terms in the hyperparameters alone.
    let objective (setup: FleetProblem) (pinned: Conditional) (linearisation: Linearisation) : float =
        let value =
            logPrior setup.Priors pinned.Reduced.Fields.Hypers.Spreads linearisation.Latent
            - 0.5 * Elimination.squares setup pinned (Linearisation.residuals setup linearisation)
        if Double.IsFinite value then value else -infinity

    /// Where a step leaves the simulator undefined for some machines, those keep the values they had.
    let private holdBack (setup: FleetProblem) (from: Latent) (trial: Linearisation) : Latent =
        let priors, offsets = setup.Priors, Array.copy trial.Latent.Offsets
        for machine in 0 .. setup.Rows.Machines - 1 do
            if
                not (
                    Vector.allFinite (
                        Array.init (setup.Rows.SizeOf machine) (fun i ->
                            trial.Output[setup.Rows.Starts[machine] + i, 0])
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
        (setup: FleetProblem)
        (pinned: Conditional)
        (from: Latent)
        (value: float)
        (towards: Latent)
        (promised: float)
        : Latent option =
        let valueAt (latent: Latent) =
            use workspace = new Workspace(true)
            let trial = Linearisation.pinned workspace setup latent
            match objective setup pinned trial with
            | reached when reached > -infinity || latent.Offsets.Length = 0 -> latent, reached
            | _ ->
                let held = holdBack setup from trial
                held, objective setup pinned (Linearisation.pinned workspace setup held)
        let rec shorten (share: float) =
            let latent, reached = valueAt (Latent.between from share towards)
            if reached - value > 0.25 * share * promised then Some latent
            elif share < 1e-4 then None
            else shorten (0.4 * share)
        shorten 1.0

    /// Gauss-Newton steps from a start until the next would gain under `tolerance` in log density. Gives the mode,
    /// and whether the steps ended there by themselves.
    let mode (setup: FleetProblem) (fields: Fields) (tolerance: float) (start: Latent) : Latent * bool =
        use lasting = new Workspace(true)
        let pinned = Elimination.solve lasting setup fields (Linearisation.pinned lasting setup start)
        let step (here: Latent) =
            use workspace = new Workspace(true)
            let linearisation = Linearisation.at workspace setup here
            let conditional = Elimination.solve workspace setup fields linearisation
            let value = objective setup pinned linearisation
            let normalisers = conditional.Reduced.Sds |> Array.sumBy (fun sd -> Gauss.logDensity 0.0 sd 0.0)
            let promised = normalisers + priorRemainder setup.Priors here here - 0.5 * conditional.Squares - value
            if conditional.LogEvidence = -infinity then
                None, nan
            elif not (promised > tolerance) then
                None, promised
            else
                advance setup pinned here value (Elimination.mean setup conditional) promised, promised
        // A step can end where the simulator is defined and its derivative is not: then the point before it stands.
        let rec iterate (before: Latent) (here: Latent) (left: int) =
            match step here with
            | Some next, _ when left > 0 -> iterate here next (left - 1)
            | _, promised when Double.IsNaN promised -> before, false
            | _, promised -> here, promised < max 0.05 (10.0 * tolerance)
        iterate start start 60

    /// The posterior of the hyperparameters, with the simulator held at one linearisation.
    let target (setup: FleetProblem) (latent: Latent) : LogDensity =
        let priors, linearisation = setup.Priors, Linearisation.at Workspace.Lasting setup latent
        let remainder = priorRemainder priors latent latent
        let density (reducedFor: Workspace -> Hypers -> SchurComplement) (point: float[]) =
            let prior = FleetPriors.logDensity priors point
            if not (prior > -infinity) then
                -infinity
            else
                use workspace = new Workspace(true)
                let hypers = FleetProblem.hypers setup point
                prior
                + remainder
                + (Elimination.condition workspace setup hypers (reducedFor workspace hypers)).LogEvidence
        let reduce (workspace: Workspace) (hypers: Hypers) =
            Elimination.reduce workspace setup (Fields.create workspace setup hypers) linearisation
        let isCheap (i: int) =
            setup.Basis.IsSome
            && priors.Hyperparameters[priors.FreeHyperparameters[i]].Name.StartsWith "common."
        LogDensity.create (density reduce)
        |> LogDensity.withSection (Indices.indicesWhere priors.FreeHyperparameters.Length isCheap) (fun point ->
            let reduced = reduce Workspace.Lasting (FleetProblem.hypers setup point)
            density (fun _ _ -> reduced))
        |> LogDensity.withEffort (int (Math.Clamp(1.5e9 / FleetProblem.cost setup, 600.0, 20000.0)))

    /// The conditional mode at one value of the hyperparameters, whether it was reached, and the log posterior of the
    /// hyperparameters by the linearisation there.
    let nested (setup: FleetProblem) (tolerance: float) (start: Latent) (point: float[]) : Latent * bool * float =
        use workspace = new Workspace(true)
        let fields = Fields.create workspace setup (FleetProblem.hypers setup point)
        let latent, settled = mode setup fields tolerance start
        let conditional = Elimination.solve workspace setup fields (Linearisation.at workspace setup latent)
        latent, settled, FleetPriors.logDensity setup.Priors point + logEvidence setup conditional

    /// How much the true log posterior of the parameters exceeds the linearised one, at some value of them.
    let remainder
        (setup: FleetProblem)
        (pinned: Conditional)
        (linearisation: Linearisation)
        (residuals: float[])
        (latent: Latent)
        : float =
        let linear = Linearisation.linearResiduals setup linearisation latent
        let excess =
            0.5 * (Elimination.squares setup pinned linear - Elimination.squares setup pinned residuals)
            + priorRemainder setup.Priors linearisation.Latent latent
        if Double.IsFinite excess then excess else -infinity
