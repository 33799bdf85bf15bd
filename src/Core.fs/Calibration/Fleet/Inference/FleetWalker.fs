namespace Calib.Core

open System

/// What a chain knows at one value of the hyperparameters.
[<NoEquality; NoComparison>]
type internal WalkerFrame =
    {
        Workspace: Workspace
        Point: float[]
        Conditional: Conditional
        /// None where the model is linear and Gaussian, so that no remainder is left.
        Pinned: Conditional option
        /// The log prior and the linearised log evidence.
        LogDensity: float
    }

/// What a chain knows at one value of the parameters.
[<NoEquality; NoComparison>]
type internal WalkerState = { Normals: float[]; Latent: Latent; Residuals: float[]; Remainder: float }

/// A chain over a fleet's exact posterior, with the fields integrated out.
///
/// The parameters are written as standard normal numbers e of the linearised model's conditional, so the density is
/// the linearised evidence, times N(e), times the exponential of `Laplace.remainder`. That takes out the funnels
/// between parameters and hyperparameters. The sampler moves the hyperparameters and the population's e; the
/// machines' e move here, by preconditioned Crank-Nicolson steps (Cotter et al. 2013) on a few blocks of machines.
///
/// The further the remainder is from constant, the fewer of the sampler's moves are accepted, and the more often
/// `CentredMoves` are woven in (Yu and Meng 2011). `shape` is the factor of the hyperparameters' precision.
[<Sealed>]
type internal FleetWalker(setup: FleetProblem, linearisation: Linearisation, shape: Matrix) =
    let priors, rows = setup.Priors, setup.Rows
    let gaussian, free, varying = FleetPriors.isGaussian priors, priors.Free.Length, priors.Varying.Length
    let blocks = Array.init rows.Machines id |> Array.splitInto 8
    /// One for each block, then the common field's, two for the centred parameters, and one a hyperparameter.
    let logSteps = Array.append (Array.zeroCreate (blocks.Length + 3)) (Array.create shape.Rows -1.0)
    let mutable accepted = 0.0
    let mutable acceptance = 0.3
    let mutable current: (WalkerFrame * WalkerState) option = None
    let mutable proposed: (WalkerFrame * WalkerState) option = None

    let release (held: (WalkerFrame * WalkerState) option) =
        held |> Option.iter (fun (frame, _) -> (frame.Workspace :> IDisposable).Dispose())

    /// Only the machines in `moved` differ from the state before.
    let stateAt (frame: WalkerFrame) (normals: float[]) (before: float[]) (moved: int[]) : WalkerState =
        let latent = Elimination.draw setup frame.Conditional normals
        match frame.Pinned with
        | None -> { Normals = normals; Latent = latent; Residuals = before; Remainder = 0.0 }
        | Some pinned ->
            use workspace = new Workspace(true)
            let output, residuals = workspace.Matrix(rows.Count, 1), Array.copy before
            if varying = 0 then
                Linearisation.evaluate priors latent.Theta rows.Inputs 0 rows.Count output
            for machine in moved do
                if varying > 0 then
                    Linearisation.evaluate
                        priors
                        (Latent.ofMachine priors latent machine)
                        rows.Inputs
                        rows.Starts[machine]
                        (rows.SizeOf machine)
                        output
                for row in rows.Starts[machine] .. rows.Starts[machine + 1] - 1 do
                    residuals[row] <- rows.Response[row] - output[row, 0]
            { Normals = normals
              Latent = latent
              Residuals = residuals
              Remainder = Laplace.remainder setup pinned linearisation residuals latent }

    let density (frame: WalkerFrame, state: WalkerState) : float =
        let value =
            frame.LogDensity + state.Remainder
            - 0.5 * Vector.squares (Array.sub state.Normals (frame.Conditional.Reduced.Size - free) free)
        if Double.IsFinite value then value else -infinity

    let accepts (generator: Generator) (tuning: bool) (slot: int) (logRatio: float) : bool =
        let chance = if logRatio > -infinity then min 1.0 (exp logRatio) else 0.0
        if tuning then
            logSteps[slot] <- min 0.0 (logSteps[slot] + 0.1 * (chance - 0.3))
        generator.Uniform() < chance

    let frameAt (hyper: float[]) : WalkerFrame =
        let workspace = new Workspace(true)
        let fields = Fields.create workspace setup (FleetProblem.hypers setup hyper)
        let conditional = Elimination.solve workspace setup fields linearisation
        let pinned = if gaussian then None else Some(Elimination.pin workspace setup fields linearisation)
        { Workspace = workspace
          Point = hyper
          Conditional = conditional
          Pinned = pinned
          LogDensity =
            if pinned |> Option.forall (fun held -> held.LogEvidence > -infinity) then
                FleetPriors.logDensity priors hyper + conditional.LogEvidence
            else
                -infinity }

    let interweave (generator: Generator) (tuning: bool) =
        use workspace = new Workspace(true)
        let (frame, state), slot = current.Value, blocks.Length + 1
        let moveParameters (from: Latent) (held: bool) =
            let own = if held then slot + 1 else slot
            // The steps are tuned to the bulk. Shorter ones, now and then, let a chain out of a more curved tail.
            let step = exp (logSteps[own] - (if tuning then 0.0 else max 0.0 (5.0 * generator.Uniform() - 2.5)))
            let next, logRatio = CentredMoves.parameters setup frame.Pinned.Value generator held step from
            if accepts generator tuning own logRatio then next else from
        let moveMachines (from: Latent) =
            let fields = frame.Conditional.Reduced.Fields
            MachineMoves.offsets setup fields generator [ 1.0; 0.3 * generator.Uniform(); 0.7 ] from
            |> MachineMoves.means priors fields.Hypers.Spreads generator
        let latent =
            List.fold moveParameters (if varying > 0 then moveMachines state.Latent else state.Latent) [ false; true ]
        let given = CentredMoves.hyperparameters setup (Linearisation.pinned workspace setup latent)
        // Axis k of the shape moves hyperparameter k, and those before it along their ridge.
        let moveHyperparameters (from: float[], value: float) (k: int) =
            let axis = Cholesky.upperOf shape (Array.init from.Length (fun i -> if i = k then 8.0 else 0.0))
            let next = Vector.plus from (exp logSteps[slot + 2 + k] * generator.Normal()) axis
            let reached = given next
            if accepts generator tuning (slot + 2 + k) (reached - value) then
                next, reached
            else
                from, value
        let moved =
            frameAt (fst (List.fold moveHyperparameters (frame.Point, given frame.Point) [ 0 .. shape.Rows - 1 ]))
        let reached =
            if moved.LogDensity > -infinity then
                Some(
                    moved,
                    stateAt
                        moved
                        (CentredMoves.normalsOf setup moved.Conditional generator latent)
                        rows.Response
                        (Array.concat blocks)
                )
            else
                None
        if reached |> Option.exists (fun found -> density found > -infinity) then
            release current
            current <- reached
        else
            (moved.Workspace :> IDisposable).Dispose()

    /// One step on the normals at these places, which leaves N(e) as it is.
    let refresh (generator: Generator) (tuning: bool) (slot: int) (places: int[]) (moved: int[]) =
        let frame, state = current.Value
        let step = if gaussian then 1.0 else exp logSteps[slot]
        let values =
            places
            |> Array.map (fun place -> sqrt (1.0 - step * step) * state.Normals[place] + step * generator.Normal())
        let next = stateAt frame (Vector.replace places values state.Normals) state.Residuals moved
        if accepts generator tuning slot (next.Remainder - state.Remainder) then
            current <- Some(frame, next)

    member _.Point =
        let frame, state = current.Value
        Array.append frame.Point (Array.sub state.Normals (frame.Conditional.Reduced.Size - free) free)

    member _.Propose(point: float[]) =
        release proposed
        let frame = frameAt (Array.take (point.Length - free) point)
        let hyper, conditional = frame.Point, frame.Conditional
        let normals =
            match current with
            | Some(_, state) -> Array.copy state.Normals
            | None -> Array.zeroCreate (Elimination.normalsFor conditional)
        if frame.LogDensity > -infinity then
            Array.blit point hyper.Length normals (conditional.Reduced.Size - free) free
            proposed <- Some(frame, stateAt frame normals rows.Response (Array.concat blocks))
            density proposed.Value
        else
            proposed <- None
            (frame.Workspace :> IDisposable).Dispose()
            -infinity

    member _.Accept() =
        release current
        accepted <- accepted + 1.0
        current <- proposed
        proposed <- None

    member _.Refresh(generator: Generator, tuning: bool) =
        if tuning then
            acceptance <- acceptance + 0.01 * (accepted - acceptance)
        accepted <- 0.0
        let size = (fst current.Value).Conditional.Reduced.Size
        if not gaussian && generator.Uniform() < Math.Clamp(3.0 * (0.9 - acceptance), 0.05, 1.0) then
            interweave generator tuning
        elif varying > 0 then
            if size > free then
                refresh generator tuning blocks.Length (Array.init (size - free) id) (Array.concat blocks)
            for slot, machines in Array.indexed (if gaussian then [| Array.concat blocks |] else blocks) do
                refresh
                    generator
                    tuning
                    slot
                    (Array.init (machines.Length * varying) ((+) (size + machines[0] * varying)))
                    machines
        density current.Value

    /// The free parameters, the hyperparameters, each machine's varying parameters, and the log posterior.
    member _.Record() =
        let frame, state = current.Value
        let own =
            Array.init rows.Machines (fun machine ->
                Indices.pick priors.Varying (Latent.ofMachine priors state.Latent machine))
        let reduced = frame.Conditional.Reduced
        let volume =
            Array.sum (
                Array.init free (fun k ->
                    let at = reduced.Size - free + k in log (frame.Conditional.Factor[at, at] / reduced.Sds[k]))
            )
        let logPosterior =
            match frame.Pinned with
            | None -> density current.Value + volume
            | Some pinned ->
                let spreads = reduced.Spreads
                FleetPriors.logDensity priors frame.Point
                + pinned.LogEvidence
                + 0.5 * (pinned.Squares - Elimination.squares setup pinned state.Residuals)
                + Laplace.logPrior priors spreads state.Latent
                - float rows.Machines * Array.sumBy log spreads
        Array.concat [ Indices.pick priors.Free state.Latent.Theta; frame.Point; Array.concat own; [| logPosterior |] ]

    member this.Chain: ChainModel<unit> =
        let last: float[] ref = ref [||]
        let evaluate (point: float[]) =
            last.Value <- point
            this.Propose point
        let settle (position: Position<unit>) =
            if proposed.IsSome && obj.ReferenceEquals(position.Coordinates, last.Value) then
                this.Accept()
        let own (generator: Generator) (tuning: bool) (position: Position<unit>) =
            let height = this.Refresh(generator, tuning)
            { position with Coordinates = this.Point; Height = height }
        { ChainModel.ofDensity (LogDensity.create evaluate) with
            OwnStep = own
            Settle = settle
            Record = fun _ -> this.Record() }
