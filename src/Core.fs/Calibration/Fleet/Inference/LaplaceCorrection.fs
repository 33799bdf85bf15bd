namespace Calib.Core

open System

/// How to draw from a fleet's true posterior, in the coordinates of `FleetDensity`.
[<NoEquality; NoComparison>]
type internal FleetProposal =
    {
        Problem: FleetProblem
        Around: Linearisation
        Shared: StudentComponent[]
        Machines: ParticleProposal
        /// Whether each machine's own posterior is as good as normal, so that a cubature serves for particles.
        IsNormal: bool
        /// How many sets of particles an estimate takes.
        Sets: int
        /// The relative variance of a machine's mean weight, averaged over the machines, and at the worst.
        MeanError: float
        WorstError: float
    }

/// How far the Laplace step is from the true posterior.
[<NoEquality; NoComparison>]
type internal Nonlinearity =
    {
        /// The sd of the log ratio of the two, over the hyperparameters and the shared parameters.
        Shared: float
        /// The same over one machine's own parameters, as the root mean square over the machines.
        Own: float
    }

/// Measures the Laplace step against the true posterior, and corrects it by importance sampling.
[<RequireQualifiedAccess>]
module internal LaplaceCorrection =
    /// The posterior is probed at this many points, in opposite pairs.
    [<Literal>]
    let private Probes = 12

    /// With this many sets of particles at each, in fitting their proposal.
    [<Literal>]
    let private FittingSets = 2

    /// Where the log ratio over a machine's parameters has a smaller sd, fitting would only add noise.
    [<Literal>]
    let private NearlyNormal = 0.3

    /// With one this small, its skew moves no 95% bound by a tenth of an sd.
    [<Literal>]
    let private AsGoodAsNormal = 0.15

    /// A probe this far below the best, in log density, is left out of that.
    [<Literal>]
    let private TypicalDepth = 10.0

    /// Particles are added, up to this many sets, until a machine's mean weight has this relative variance, on
    /// average and at the worst.
    [<Literal>]
    let private MostSets = 4

    [<Literal>]
    let private AimedError = 0.05

    [<Literal>]
    let private AimedWorstError = 0.25

    /// While the machines' relative variances sum to less, each estimate has particles of its own.
    [<Literal>]
    let private TolerableNoise = 0.6

    /// Otherwise estimates draw on a bank of at most this many particles, in a number of groups between these.
    [<Literal>]
    let private BankParticles = 1000000

    [<Literal>]
    let private BankGroups = 96

    [<Literal>]
    let private LeastBankGroups = 4

    /// The relative variance that one set's wide lanes give even a normal machine.
    [<Literal>]
    let private WideLanesError = 0.02

    /// So few rows leave long tails, which take more draws.
    [<Literal>]
    let private FewRows = 150

    /// Those aim at an effective size that takes about this many nanoseconds, within these bounds. Others take the
    /// lower bound.
    [<Literal>]
    let private TimeForPrecision = 6e7

    [<Literal>]
    let private LeastWorth = 400.0

    [<Literal>]
    let private MostWorth = 1600.0

    /// Importance weights that are worth fewer draws than this have not settled.
    [<Literal>]
    let UsableWorth = 200.0

    /// Enough to shape a proposal for chains.
    [<Literal>]
    let private BriefWorth = 150.0

    /// They give up at about this many nanoseconds, within these numbers of draws.
    [<Literal>]
    let private TimeAllowed = 1.2e10

    [<Literal>]
    let private LeastDraws = 600.0

    [<Literal>]
    let private MostDraws = 16000.0

    /// The covariance of a point: the hyperparameters', and 1 for each shared parameter.
    let private extended (free: int) (covariance: Matrix) : Matrix =
        let size = covariance.Rows
        Matrix.init (size + free) (size + free) (fun i j ->
            if i < size && j < size then covariance[i, j]
            elif i = j then 1.0
            else 0.0)

    let private peak (located: Located) : float[] =
        Array.append located.Modes[0].Point (Array.zeroCreate located.Problem.Priors.Free.Length)

    /// Points of the normal approximation about a centre, each with normal numbers for the common field.
    let private probes (seed: Seed) (located: Located) (centre: float[]) : (float[] * float[])[] =
        let mode = located.Modes[0]
        let generator = Generator seed
        let place (normals: float[]) =
            let hyperparameters, parameters = Array.splitAt mode.Point.Length normals
            Vector.plus centre 1.0 (Array.append (Cholesky.upperOf mode.Precision hyperparameters) parameters)
        QuasiRandom.normalPairs seed centre.Length (Probes / 2)
        |> Array.map (fun normals -> place normals, generator.Normals(FleetDensity.fieldSize located.Problem))

    let private balanced (proposal: ParticleProposal) (generator: Generator) (count: int) : Particles[] =
        Array.init (if proposal.Means[0].Length = 0 then 0 else count) (fun _ -> Particles.balanced proposal generator)

    let private standard (problem: FleetProblem) : ParticleProposal =
        Particles.standard problem.Rows.Machines problem.Priors.Varying.Length

    /// The given state and its particles' log weights, which outlive the evaluation. None where the density is zero.
    let private weighAt
        (problem: FleetProblem)
        (around: Linearisation)
        (sets: Particles[])
        (point: float[], field: float[])
        =
        use workspace = new Workspace(true)
        FleetDensity.stateAt workspace problem around point
        |> Option.map (fun state ->
            let given = FleetDensity.given problem state field
            given.LogDensity, FleetDensity.weigh Workspace.Lasting problem given sets)

    let measure (execution: Execution) (seed: Seed) (located: Located) : Nonlinearity =
        let problem = located.Problem
        let around = Linearisation.at Workspace.Lasting problem located.Latent
        let linearised = LaplaceStep.density problem located.Latent
        let sets = balanced (standard problem) (Generator seed) 1
        // The variance of the log ratio over a machine's narrow particles, whose first six lanes they are.
        let roughness (logs: Matrix) (machine: int) =
            Array.init 6 (fun lane ->
                logs[machine, lane]
                + sets[0].LogDensities[machine, lane]
                + 0.5 * Vector.squares (Particles.point sets machine lane))
            |> Statistics.variance
            |> fun variance -> if variance < 100.0 then variance else 100.0
        let probe (point: float[], field: float[]) =
            let hyperparameters, normals = Array.splitAt located.Modes[0].Point.Length point
            match linearised.At hyperparameters, weighAt problem around sets (point, field) with
            | approximate, _ when approximate = -infinity -> None
            | _, None -> Some(-infinity, 0.0)
            | approximate, Some(shared, logs) ->
                Some(
                    FleetDensity.logMean shared logs - approximate + 0.5 * Vector.squares normals,
                    (if sets.Length = 0 then
                         0.0
                     else
                         Statistics.mean (Array.init logs[0].Rows (roughness logs[0])))
                )
        let ratios, own =
            Execution.map execution probe (probes seed located (peak located)) |> Array.choose id |> Array.unzip
        let shared = Statistics.sd ratios
        { Shared = (if Double.IsFinite shared then shared else infinity)
          Own = sqrt (Statistics.mean own) }

    /// Fits each machine's proposal to its weighted particles at the probes. Also gives the relative variance that its
    /// weights had.
    let private fitMachines
        (execution: Execution)
        (seed: Seed)
        (problem: FleetProblem)
        (around: Linearisation)
        (points: (float[] * float[])[])
        (before: ParticleProposal)
        : ParticleProposal * float[] =
        let weigh (index: int) =
            let sets = balanced before (Generator(Seed.split index seed)) FittingSets
            weighAt problem around sets points[index]
            |> Option.map (fun (shared, logs) -> FleetDensity.logMean shared logs, (sets, logs))
        let all = Execution.init execution points.Length weigh |> Array.choose id
        // The normal approximation reaches places that the true posterior does not.
        let least = (all |> Array.fold (fun top (height, _) -> max top height) -infinity) - TypicalDepth
        match all |> Array.filter (fun (height, _) -> height > least) |> Array.map snd with
        | [||] -> before, [| infinity |]
        | found ->
            let ofProbe (machine: int) (_, logs: Matrix[]) =
                let weights = Array.zeroCreate (FittingSets * Evaluation.Lanes)
                FleetDensity.weightsOf logs machine weights |> ignore
                Vector.scaled (1.0 / (float found.Length * Array.sum weights + 1e-300)) weights
            let weights = Array.init problem.Rows.Machines (fun machine -> Array.collect (ofProbe machine) found)
            Particles.refitted (Array.collect fst found) (Array.get weights),
            weights
            |> Array.map (fun own -> float own.Length * Vector.squares own / pown (Array.sum own) 2 - 1.0)

    /// A first proposal: the linearised posterior's, moved to the true one's mode.
    let propose
        (execution: Execution)
        (seed: Seed)
        (located: Located)
        (nonlinearity: Nonlinearity)
        : FleetProposal * StudentComponent[] =
        let problem = { located.Problem with Accuracy = Accuracy.Moderate }
        let free = problem.Priors.Free.Length
        let around = Linearisation.at Workspace.Lasting located.Problem located.Latent
        let fitAt (centre: float[]) (index: int) (before: ParticleProposal) =
            if nonlinearity.Own < NearlyNormal then
                before, [| nonlinearity.Own * nonlinearity.Own |]
            else
                let own = Seed.split index seed
                fitMachines execution own problem around (probes own located centre) before
        let start = peak located
        let rough, _ = fitAt start 1 (standard problem)
        let varying = problem.Priors.Varying.Length
        let isNormal = nonlinearity.Own < AsGoodAsNormal && varying > 0 && 2 * varying <= Evaluation.Lanes
        let fixedSets =
            if isNormal then
                [| Particles.cubature problem.Rows.Machines varying (Generator seed) |]
            else
                balanced rough (Generator seed) FittingSets
        let smooth = FleetDensity.smooth located.Problem around fixedSets
        let slope (here: Optimum) =
            Execution.init execution start.Length (fun k ->
                (smooth.At(Modes.shift here.Point k 1e-4) - here.Value) / 1e-4)
            |> Array.map (fun entry -> if Double.IsFinite entry then entry else 0.0)
        let covariance = extended free (Modes.covariance located.Modes[0])
        let top = Optimise.maximiseFrom smooth.At slope 0.2 6 covariance { Point = start; Value = smooth.At start }
        let machines, variances = fitAt top.Point 2 rough
        let lanes = max (Statistics.mean variances / AimedError) (Array.max variances / AimedWorstError)
        let sets = int (Math.Clamp(ceil (lanes / float Evaluation.Lanes), 1.0, float MostSets))
        let moved (one: StudentComponent) =
            let scale = Matrix(one.Root.Rows, one.Root.Rows)
            Product.addGram 1.0 one.Root scale
            let centre = Array.append one.Centre (Array.zeroCreate free)
            Proposal.lobe one.Share (Vector.plus centre 1.0 (Vector.minus top.Point start)) (extended free scale)
        let ridges =
            Ridges.lobes
                execution
                (NestedLaplace.density { Problem = problem; Latent = located.Latent })
                located.Modes[0]
        { Problem = problem
          Around = around
          Shared = Array.choose moved (Proposal.blend (Proposal.ofModes located.Modes) 0.5 ridges)
          Machines = machines
          IsNormal = isNormal
          Sets = sets
          MeanError = Statistics.mean variances / float (sets * Evaluation.Lanes)
          WorstError = Array.max variances / float (sets * Evaluation.Lanes) },
        Array.choose moved ridges

    /// The error of each group of a bank's particles at a typical point. Over many machines their noise adds up until it
    /// would rule the weights. But nearly all of it is the same at every point, so it can be taken off.
    let private bankErrors (execution: Execution) (proposal: FleetProposal) (bank: Particles[][]) : float[] =
        let centre = (proposal.Shared |> Array.maxBy (fun one -> one.Share)).Centre
        let field = Array.zeroCreate (FleetDensity.fieldSize proposal.Problem)
        let weigh (sets: Particles[]) = weighAt proposal.Problem proposal.Around sets (centre, field)
        let each = if bank.Length > 1 then Array.choose id (Execution.map execution weigh bank) else [||]
        if each.Length = 0 || each.Length < bank.Length then
            Array.zeroCreate bank.Length
        else
            let pooled = FleetDensity.logMean 0.0 (Array.collect snd each)
            let errors = each |> Array.map (fun (_, logs) -> FleetDensity.logMean 0.0 logs - pooled)
            if Vector.allFinite errors then errors else Array.zeroCreate bank.Length

    /// Weighted draws of the true posterior. With `brief`, only enough to start chains and to give the evidence.
    let sample
        (execution: Execution)
        (seed: Seed)
        (brief: bool)
        (proposal: FleetProposal, guard: StudentComponent[])
        : WeightedNodes * Latent[] =
        let problem = proposal.Problem
        let each = problem.Rows.Machines * problem.Priors.Varying.Length * proposal.Sets * Evaluation.Lanes
        let particles (generator: Generator) =
            if proposal.IsNormal then
                [| Particles.cubature problem.Rows.Machines problem.Priors.Varying.Length generator |]
            else
                balanced proposal.Machines generator proposal.Sets
        let groups =
            if each = 0 then
                0
            elif proposal.IsNormal then
                LeastBankGroups
            elif
                float problem.Rows.Machines * (proposal.MeanError + WideLanesError / float proposal.Sets) <
                    TolerableNoise
            then
                0
            else
                Math.Clamp(BankParticles / each, LeastBankGroups, BankGroups)
        let bank = Execution.init execution groups (fun k -> particles (Generator(Seed.split k (Seed.split 0 seed))))
        let errors = bankErrors execution proposal bank
        let draw = if proposal.IsNormal then FleetDensity.drawNormal else FleetDensity.draw
        let evaluate (index: int) (point: float[]) =
            let generator = Generator(Seed.split index (Seed.split 1 seed))
            let field = generator.Normals(FleetDensity.fieldSize problem)
            let chosen = generator.Below groups
            let sets, error = if groups = 0 then particles generator, 0.0 else bank[chosen], errors[chosen]
            let value, latent = draw problem proposal.Around field sets generator point
            value - error, latent
        let cost = FleetDensity.cost problem proposal.Sets
        let effort = int (Math.Clamp(TimeAllowed / cost, LeastDraws, MostDraws)) / (if brief then 2 else 1)
        let affordable = LeastWorth * floor (TimeForPrecision / cost / LeastWorth)
        let wanted =
            if brief then BriefWorth
            elif problem.Rows.Count > FewRows then LeastWorth
            else Math.Clamp(affordable, LeastWorth, MostWorth)
        let batch = min (max (int (0.5 * wanted)) (32 * (proposal.Shared[0].Centre.Length + 2))) (effort / 4)
        let needed = if brief then 0.0 else UsableWorth
        Importance.singly execution evaluate
        |> Importance.adapt (Seed.split 2 seed) (proposal.Shared, guard) (batch, needed, wanted, effort)
