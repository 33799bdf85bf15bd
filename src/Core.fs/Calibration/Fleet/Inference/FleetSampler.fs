namespace Calib.Core

open System

/// What a chain on a fleet's true posterior holds beyond the sampler's point.
[<NoEquality; NoComparison>]
type internal FleetChainState =
    {
        /// The common field's normal numbers.
        Field: float[]
        Sets: Particles[]
        /// The evaluation at the point, where the density is not zero, with the workspace that holds it.
        Weighed: (FleetGiven * Matrix[] * Workspace) option
        /// The parameters drawn by the chain's own step.
        Latent: Latent
    }

/// One chain on a fleet that is not linear and Gaussian. The sampler moves the hyperparameters and the shared
/// parameters with the particles held, so that the noise of their estimate cancels (Deligiannidis, Doucet and Pitt 2018).
/// The chain's own step moves the common field, keeps one particle of each machine and draws the others anew.
[<Sealed>]
type internal FleetChain(proposal: FleetProposal) =
    /// The acceptance rate to which the common field's step is tuned.
    static let fieldAim = 0.35
    /// Of the differences that give a gradient, in coordinates where 1 is an sd or a long way.
    static let slopeStep = 1e-5

    let problem = proposal.Problem
    let priors = problem.Priors
    let sets = if priors.Varying.Length = 0 then 0 else proposal.Sets
    let live = ResizeArray<Workspace>()
    let mutable logFieldStep = 0.0

    let evaluateWith (simulate: Workspace -> Latent -> Linearisation) (before: FleetChainState) (point: float[]) =
        let workspace = new Workspace(true)
        live.Add workspace
        let weigh (state: FleetState) =
            let given = FleetDensity.given problem state before.Field
            given, FleetDensity.weigh workspace problem given before.Sets, workspace
        let weighed =
            FleetDensity.stateWith (simulate workspace) workspace problem proposal.Around point
            |> Option.map weigh
        { Coordinates = point
          Height =
            weighed
            |> Option.fold (fun _ (given, logs, _) -> FleetDensity.logMean given.LogDensity logs) -infinity
          Slope = None
          State = { before with Weighed = weighed } }

    let evaluate: FleetChainState -> float[] -> Position<FleetChainState> =
        evaluateWith (fun workspace -> Linearisation.pinned workspace problem)

    /// The simulator is run once, with its exact derivatives. Differences then only cross the cheap part of the density.
    let differentiate (before: FleetChainState) (point: float[]) : Position<FleetChainState> =
        let tangent: Linearisation option ref = ref None
        let values (workspace: Workspace) (latent: Latent) : Linearisation =
            if tangent.Value.IsNone then
                tangent.Value <- Some(Linearisation.at workspace problem latent)
            let output = workspace.Matrix(problem.Rows.Count, 1)
            Linearisation.linearValues problem tangent.Value.Value latent
            |> Array.iteri (fun row value -> output[row, 0] <- value)
            { Latent = latent; Held = Held.Everything; Output = output }
        let here = evaluateWith values before point
        let slope (k: int) =
            let height = (evaluateWith values before (Modes.shift point k slopeStep)).Height
            (live[live.Count - 1] :> IDisposable).Dispose()
            live.RemoveAt(live.Count - 1)
            if height > -infinity then (height - here.Height) / slopeStep else 0.0
        if here.Height > -infinity then
            { here with Slope = Some(Array.init point.Length slope) }
        else
            here

    let settle (here: Position<FleetChainState>) : unit =
        let kept = here.State.Weighed |> Option.map (fun (_, _, workspace) -> workspace)
        for workspace in live do
            if not (Option.contains workspace kept) then
                (workspace :> IDisposable).Dispose()
        live.Clear()
        Option.iter live.Add kept

    /// The position with other normal numbers or particles. Their weights are ordinary arrays, since a chain may stay long.
    let reweighed
        (here: Position<FleetChainState>)
        (field: float[])
        (particles: Particles[])
        : Position<FleetChainState> =
        let before, _, workspace = here.State.Weighed.Value
        let given =
            if obj.ReferenceEquals(field, here.State.Field) then
                before
            else
                FleetDensity.given problem before.State field
        let logs = FleetDensity.weigh Workspace.Lasting problem given particles
        { here with
            Height = FleetDensity.logMean given.LogDensity logs
            Slope = None
            State =
                { here.State with
                    Field = field
                    Sets = particles
                    Weighed = Some(given, logs, workspace) } }

    /// A Crank-Nicolson step, which leaves standard normal numbers as they are (Cotter et al. 2013).
    let moveField (generator: Generator) (tuning: bool) (here: Position<FleetChainState>) : Position<FleetChainState> =
        let step = exp logFieldStep
        let field =
            here.State.Field
            |> Array.map (fun value -> sqrt (1.0 - step * step) * value + step * generator.Normal())
        let there = reweighed here field here.State.Sets
        let chance = if there.Height > -infinity then min 1.0 (exp (there.Height - here.Height)) else 0.0
        if tuning then
            logFieldStep <- min 0.0 (logFieldStep + 0.2 * (chance - fieldAim))
        if generator.Uniform() < chance then there else here

    let choose (generator: Generator) (here: Position<FleetChainState>) : int[] =
        let given, logs, _ = here.State.Weighed.Value
        snd (FleetDensity.estimate given logs generator)

    let fresh (generator: Generator) : Particles[] =
        Array.init sets (fun _ -> Particles.independent proposal.Machines generator)

    let ownStep (generator: Generator) (tuning: bool) (start: Position<FleetChainState>) : Position<FleetChainState> =
        let feelsField = start.State.Field.Length > 0 && (sets > 0 || not problem.HasPlainNoise)
        let moved = if feelsField then moveField generator tuning start else start
        let renewed =
            if sets = 0 then
                moved
            else
                let particles = fresh generator
                Particles.keep moved.State.Sets (choose generator moved) particles[0]
                reweighed moved moved.State.Field particles
        let given, _, _ = renewed.State.Weighed.Value
        let latent = FleetDensity.latentOf problem given renewed.State.Sets (choose generator renewed)
        { renewed with State = { renewed.State with Latent = latent } }

    /// The log posterior that ends a record is of the hyperparameters and the shared parameters themselves.
    let record (here: Position<FleetChainState>) : float[] =
        let given, _, _ = here.State.Weighed.Value
        let conditional = given.State.Conditional
        let logVolume (k: int) (sd: float) =
            let at = conditional.Complement.FieldSize + k
            log (sd / conditional.Factor[at, at])
        Array.append
            (FleetRecord.create priors (Array.take priors.FreeHyperparameters.Length here.Coordinates) here.State.Latent)
            [| here.Height - Array.sum (Array.mapi logVolume conditional.Complement.Sds) |]

    member _.Model: ChainModel<FleetChainState> =
        let whole = FleetDensity.cost problem 0
        let simulator = float problem.Rows.Count * problem.Model.Simulator.Traits.Cost
        let size = float proposal.Shared[0].Centre.Length
        { Initial =
            { Field = Array.zeroCreate (FleetDensity.fieldSize problem)
              Sets = fresh (Generator(Seed.create problem.Model.Seed))
              Weighed = None
              Latent = proposal.Around.Latent }
          Evaluate = evaluate
          Differentiate = if sets = 0 then Some differentiate else None
          SlopeCost = 1.0 + (size * (whole - simulator) + float priors.Free.Length * simulator) / whole
          OwnStep = ownStep
          Settle = settle
          Record = record }

/// Samples a fleet's posterior, starting from its integral.
[<RequireQualifiedAccess>]
module internal FleetSampler =
    /// A chain gives up after about this many nanoseconds of the sampler's own steps, within these numbers of them.
    [<Literal>]
    let private TimeAllowed = 4e9

    [<Literal>]
    let private LeastWork = 2000.0

    [<Literal>]
    let private MostWork = 300000.0

    /// A chain that has converged goes on for as long as this many nanoseconds last.
    [<Literal>]
    let private TimeForPrecision = 3e7

    /// Weighted points that are worth fewer draws than this cannot shape a proposal.
    [<Literal>]
    let private LeastWorth = 20.0

    /// The iterations in which a chain's particles and common field come in from where they start.
    [<Literal>]
    let private LeastWarmup = 40

    [<Literal>]
    let private MostNumbers = 2e8

    /// Of a chain that runs until it converges.
    [<Literal>]
    let private MostNumbersUnasked = 1e7

    /// Predictions of a linear model need few nodes, since each is a normal.
    [<Literal>]
    let private GaussianNodes = 400

    /// Where all else can be integrated out, the chain is on the hyperparameters, and the parameters are drawn given them.
    let private gaussianChain (located: Located) : ChainModel<Latent> =
        let problem = located.Problem
        let density = NestedLaplace.density { Problem = problem; Latent = located.Latent }
        let draw (generator: Generator) (_: bool) (here: Position<Latent>) =
            use workspace = new Workspace(true)
            let node = { Weight = 1.0; Point = here.Coordinates; Latent = located.Latent; Held = Held.Nothing }
            { here with
                State = fst (NodeDraws.parameters (NodePrediction.solve workspace problem node) generator 1).[0] }
        { Initial = located.Latent
          Evaluate =
            fun latent point -> { Coordinates = point; Height = density.At point; Slope = None; State = latent }
          Differentiate = None
          SlopeCost = 1.0
          OwnStep = draw
          Settle = ignore
          Record =
            fun here -> Array.append (FleetRecord.create problem.Priors here.Coordinates here.State) [| here.Height |] }

    /// Whether an integral's points are enough to shape a proposal for chains.
    let canShape (integral: WeightedNodes) : bool =
        (integral.Rule.IsImportanceSampling || integral.Rule.IsGrid)
        && Statistics.effectiveSize integral.Weights > LeastWorth

    /// A proposal fitted to the integral's points, where they are enough and have every coordinate.
    let private fitted (integral: WeightedNodes) (otherwise: StudentComponent[]) : StudentComponent[] =
        let found =
            if canShape integral && integral.Points[0].Length = otherwise[0].Centre.Length then
                Proposal.fit 4 integral.Weights integral.Points
            else
                [||]
        if found.Length > 0 then found else otherwise

    /// The chains, and nodes for prediction from their draws. `names` are those of `FleetRecord`.
    let run (execution: Execution) (seed: Seed) (names: string[]) (integrated: Integrated) : Run * FleetNode[] =
        let located = integrated.Located
        let problem = located.Problem
        let sampling = problem.Model.Sampling
        let mostDraws = int (Math.Clamp(MostNumbersUnasked / float (names.Length + 1), 500.0, 20000.0))
        if float sampling.Chains * float (defaultArg sampling.Draws mostDraws) * float names.Length > MostNumbers then
            refuse "The draws would hold more than 200 million numbers. Ask for fewer with [[draws]], and use [[thin]]."
        let chains (cost: float) (initial: StudentComponent[]) (model: unit -> ChainModel<'State>) =
            let hints =
                { Hints.Standard with
                    LeastWarmup = LeastWarmup
                    LeastWork = TimeForPrecision / cost
                    MostWork = Math.Clamp(TimeAllowed / cost, LeastWork, MostWork)
                    MostDraws = mostDraws }
            Sampler.run execution seed sampling hints names (fitted integrated.Integral initial) model
        let draws (run: Run) =
            Array.concat run.Records
            |> Array.map (fun record ->
                lazy (FleetRecord.read problem.Priors located.Latent (Array.take names.Length record)))
        if problem.IsGaussian then
            let run =
                chains (FleetProblem.cost problem) (Proposal.ofModes located.Modes) (fun () -> gaussianChain located)
            let all = draws run
            let kept = Indices.pick (Indices.spaced all.Length GaussianNodes) all
            run,
            kept
            |> Array.map (fun one ->
                { Weight = 1.0 / float kept.Length
                  Point = fst one.Value
                  Latent = located.Latent
                  Held = Held.Nothing })
        else
            let propose () =
                fst (
                    LaplaceCorrection.propose execution seed located (LaplaceCorrection.measure execution seed located)
                )
            let proposal = Option.defaultWith propose integrated.Proposal
            let run =
                chains (FleetDensity.cost problem proposal.Sets) proposal.Shared (fun () -> FleetChain(proposal).Model)
            let all = draws run
            run,
            FleetIntegration.drawnNodes problem (Array.create all.Length (1.0 / float all.Length)) (fun index ->
                all[index].Value)

    /// Draws from a mixture of posteriors, given a run on each and their weights. The first run sets the length.
    let interleave (execution: Execution) (seed: Seed) (weights: float[]) (runs: Run[]) : Run =
        if runs.Length = 1 then
            runs[0]
        else
            let generator = Generator seed
            let count = runs[0].Records[0].Length
            let chances = Statistics.resample weights 1000
            let records =
                Array.init runs[0].Records.Length (fun chain ->
                    Array.init count (fun draw ->
                        let source = runs[chances[generator.Below chances.Length]].Records[chain]
                        source[int (int64 draw * int64 source.Length / int64 count)]))
            { runs[0] with
                Records = records
                Convergence = Diagnostics.assessAll execution runs[0].Convergence.Length records
                Outcome = (defaultArg (runs |> Array.tryFind (fun run -> Result.isError run.Outcome)) runs[0]).Outcome }
