namespace Calib.Core

/// A problem with the point about which its simulator is linearised, and its working rows fitted there.
[<NoEquality; NoComparison>]
type internal Anchor = { Problem: FleetProblem; Latent: Latent }

/// The same with the modes of its hyperparameters found. It is linearised at the best.
[<NoEquality; NoComparison>]
type internal Located = { Problem: FleetProblem; Latent: Latent; Modes: Mode[]; Warnings: Warning list }

/// Finds the modes of the hyperparameters of one variant of a fleet model, with the Laplace step nested inside.
[<RequireQualifiedAccess>]
module internal NestedLaplace =
    /// The first search takes about this many rows, and of a machine with a dense field at most the second many.
    [<Literal>]
    let private PilotRows = 2000

    [<Literal>]
    let private DensePilotRows = 300

    /// The first search only has to tell modes apart, so it stops at this gain in log density.
    [<Literal>]
    let private RoughTolerance = 5e-3

    [<Literal>]
    let private FineTolerance = 1e-5

    /// The simulator is linearised anew where the hyperparameters' mode has moved by more than this, in squared sds.
    [<Literal>]
    let private FarMove = 1.0

    /// The linearisation has settled when moving it changes the log density by less than this.
    [<Literal>]
    let private Settled = 0.3

    [<Literal>]
    let private MostAlternations = 8

    /// A step is halved at most so often, and the parameters are settled in at most so many rounds.
    [<Literal>]
    let private Halvings = 3

    [<Literal>]
    let private MostRounds = 4

    /// Knots must suit every optimum this close to the best, in log density.
    [<Literal>]
    let private Rival = 4.0

    /// Only a noise whose log sd is known to between these has a shelf that the integration could miss.
    [<Literal>]
    let private SharpNoise = 0.04

    [<Literal>]
    let private VagueNoise = 0.5

    /// The first of a whole step and its halves whose result is higher than `value`.
    let private firstHigher (value: float) (reach: float -> 'T * float) : ('T * float) option =
        Seq.init Halvings (fun k -> reach (pown 0.5 k)) |> Seq.tryFind (fun (_, reached) -> reached > value)

    /// The parameters' mode at one value of the hyperparameters, and its height with their prior. Each round measures the
    /// tilt and the working rows anew, and climbs with those held.
    let private settleHigh (tolerance: float) (point: float[]) (from: Anchor) : Anchor * float =
        let hypers = from.Problem.Read point
        let rec round (left: int) (before: Anchor) : Anchor * float =
            use workspace = new Workspace(true)
            let working = WorkingRows.fit false hypers before.Latent before.Problem
            let fields = Fields.create workspace working hypers
            // Machines that all start alike are too far from their modes for a tilt to mean anything.
            let isTilted = before.Latent.Offsets.Length > 0
            let problem = if isTilted then LaplaceStep.tilted point fields before.Latent working else working
            let reached = fst (LaplaceStep.mode problem fields tolerance before.Latent)
            let start = LaplaceStep.height problem fields before.Latent
            let towards (share: float) =
                let latent = if share = 1.0 then reached else Latent.between before.Latent share reached
                latent, LaplaceStep.height problem fields latent
            let latent, height =
                if isTilted then
                    defaultArg (firstHigher start towards) (before.Latent, start)
                else
                    towards 1.0
            let isExact = problem.HasPlainNoise && problem.Priors.Varying.Length = 0
            let after: Anchor = { Problem = problem; Latent = latent }
            if left > 1 && not isExact && not (abs (height - start) < Settled) then
                round (left - 1) after
            else
                after, height
        let anchor, height = round MostRounds from
        anchor, height + FleetPriors.logDensity from.Problem.Priors point

    let settle (tolerance: float) (point: float[]) (from: Anchor) : Anchor =
        if from.Problem.IsGaussian then from else fst (settleHigh tolerance point from)

    /// A common field could take back any move of the shared parameters, even one that only the linearisation allows. So
    /// with that field they are held at first.
    let private climb (execution: Execution) (anchor: Anchor) (starts: float[][]) : Optimum[] =
        let isHeld = anchor.Problem.Model.Fields.HasCommon && not (FleetPriors.isLinear anchor.Problem.Priors)
        let density =
            LaplaceStep.densityHolding (if isHeld then Held.Population else Held.Nothing) anchor.Problem anchor.Latent
        let ends = Modes.explore execution density RoughTolerance starts
        if anchor.Problem.IsGaussian then
            Modes.distinct ends
        else
            // One linearisation cannot rank optima, so none is dropped for being low.
            ends
            |> Array.filter (fun found -> found.Value > -infinity)
            |> Array.map (fun found -> { found with Value = 0.0 })
            |> Modes.distinct

    /// A step of the hyperparameters towards a point, or a part of it, with the parameters settled there.
    let private stepTowards
        (tolerance: float)
        (point: float[])
        (here: Optimum, anchor: Anchor)
        : (Optimum * Anchor) option =
        let reach (share: float) =
            let next = Vector.plus here.Point share (Vector.minus point here.Point)
            let moved, height = settleHigh tolerance next anchor
            ({ Point = next; Value = height }, moved), height
        Option.map fst (firstHigher here.Value reach)

    /// Climbs in the hyperparameters with the linearisation held still, and then moves that, for as long as the two together
    /// gain. One linearisation can promise much that is not there.
    let rec private alternate (left: int) (here: Optimum, anchor: Anchor) : Optimum * Anchor =
        let density = LaplaceStep.density anchor.Problem anchor.Latent
        let found = Modes.climbScaled density RoughTolerance here.Point
        if not (found.Value - density.At here.Point > Settled) then
            here, anchor
        else
            match stepTowards RoughTolerance found.Point (here, anchor) with
            | Some(next, moved) when left > 0 && next.Value - here.Value > Settled -> alternate (left - 1) (next, moved)
            | next -> defaultArg next (here, anchor)

    /// The rows and knots on which modes are first sought.
    let pilot (problem: FleetProblem) : FleetProblem =
        let isDense = problem.Model.Fields.HasOwn && problem.OwnAxis.IsNone
        let rows = Rows.thinned PilotRows (if isDense then DensePilotRows else PilotRows) problem.Rows
        Knots.coarse { FleetProblem.over rows problem with Accuracy = Accuracy.Moderate }

    /// Searches a pilot from several starts. `from` has offsets for its machines, or none.
    let explore (execution: Execution) (starts: float[][]) (from: Anchor) : Optimum[] * Anchor =
        let first =
            if from.Latent.Offsets.Length > 0 && from.Problem.HasPlainNoise then
                from
            else
                settle RoughTolerance starts[0] from
        let optima = climb execution first starts
        if optima.Length = 0 then
            refuse (
                "The likelihood could not be computed at any starting point. Check that fixed values and priors are in "
                + "the data's units, and that the noise is not fixed at 0."
            )
        if from.Problem.IsGaussian then
            optima, first
        else
            let settled (found: Optimum) =
                let anchor, height = settleHigh RoughTolerance found.Point first
                { found with Value = height }, anchor
            let each = Execution.map execution settled optima |> Array.sortByDescending (fun (found, _) -> found.Value)
            let best, anchor = alternate MostAlternations each[0]
            let others = Array.tail each |> Array.map fst
            (if best.Value > -infinity then Modes.distinct (Array.append [| best |] others) else optima), anchor

    /// The posterior of the hyperparameters at one linearisation. Working rows would misjudge the noise, so there the true
    /// likelihood is taken, with the shared parameters at their conditional mean.
    let density (anchor: Anchor) : LogDensity =
        let problem = anchor.Problem
        let linearised = LaplaceStep.density problem anchor.Latent
        if problem.HasPlainNoise then
            linearised
        else
            let priors = problem.Priors
            let proposal = Particles.standard problem.Rows.Machines priors.Varying.Length
            let sets = [| Particles.balanced proposal (Generator(Seed.create priors.Model.Seed)) |]
            let exact = FleetDensity.smooth problem (Linearisation.at Workspace.Lasting problem anchor.Latent) sets
            let atMean = Array.zeroCreate priors.Free.Length
            LogDensity.create (fun point ->
                exact.At(Array.append point atMean) + 0.5 * float atMean.Length * Gauss.LogTwoPi)
            |> LogDensity.withEffort linearised.Effort

    /// A short own field can stand in for the noise, which leaves a shelf in the density as the noise goes to zero.
    let private noiseShelves (execution: Execution) (problem: FleetProblem) (target: LogDensity) (mode: Mode) : Mode[] =
        let covariance = Modes.covariance mode
        let hasShelf (k: int) (one: Hyperparameter) =
            let sd = sqrt covariance[k, k]
            one.Owner.IsNoise && one.Role.IsSd && sd > SharpNoise && sd < VagueNoise
        if problem.Model.Fields.HasOwn && mode.Point.Length > 1 then
            problem.Priors.Coordinates
            |> Array.mapi (fun k one -> if hasShelf k one then Modes.shelf execution target k mode else None)
            |> Array.choose id
        else
            [||]

    /// One linearisation cannot say where the modes are more exactly than the search on them all has, so they are only
    /// measured.
    let private finishNonlinear (execution: Execution) (optima: Optimum[]) (start: Anchor) : Anchor * Mode[] =
        let settled, height = settleHigh FineTolerance optima[0].Point start
        let best, anchor = alternate MostAlternations ({ optima[0] with Value = height }, settled)
        let target = density anchor
        anchor,
        Array.updateAt 0 best optima
        |> Array.map (fun found -> Modes.measuredAt execution target found.Point)
        |> Array.filter (fun mode -> mode.LogDensity > -infinity)

    /// The working rows misjudge the noise, so the true likelihood is climbed, and they are fitted again where it leads.
    let rec private finishReweighted
        (execution: Execution)
        (left: int)
        (optima: Optimum[])
        (anchor: Anchor)
        : Anchor * Mode[] =
        let modes = Modes.measure execution (density anchor) optima
        let isFar (mode: Mode) =
            Vector.squares (Matrix.times mode.Precision (Vector.minus mode.Point optima[0].Point)) > FarMove
        if left > 0 && modes.Length > 0 && isFar modes[0] then
            let reached = modes |> Array.map (fun mode -> { Point = mode.Point; Value = mode.LogDensity })
            finishReweighted execution (left - 1) reached (settle FineTolerance modes[0].Point anchor)
        else
            anchor, modes

    /// Places the knots that a pilot's optima need, and finishes the search on all the data.
    let locate (execution: Execution) (whole: FleetProblem) (optima: Optimum[], pilot: Anchor) : Located =
        let rivals = optima |> Array.filter (fun found -> found.Value > optima[0].Value - Rival)
        let knots, warning = Knots.sufficient (rivals |> Array.map (fun found -> found.Point)) (whole, 1.0) whole
        let problem = Knots.place knots whole
        let carried =
            if pilot.Problem.Rows.Machines = problem.Rows.Machines then
                pilot.Latent
            else
                { pilot.Latent with Offsets = [||] }
        let isUsable =
            Vector.allFinite (Linearisation.residuals problem (Linearisation.pinned Workspace.Lasting problem carried))
        let start: Anchor =
            { Problem = problem
              Latent = (if isUsable then carried else Latent.origin problem.Priors) }
        let anchor, modes =
            if problem.IsGaussian then
                // Rough optima are often one, which is far cheaper to find out on the pilot.
                let refined =
                    if optima.Length = 1 then
                        optima
                    else
                        Modes.search execution (density pilot) (optima |> Array.map (fun found -> found.Point))
                start, Modes.measure execution (density start) refined
            elif problem.HasPlainNoise then
                finishNonlinear execution rivals start
            else
                finishReweighted execution MostRounds rivals (settle FineTolerance optima[0].Point start)
        if modes.Length = 0 then
            refuse
                "The likelihood could not be computed on all the rows. Check the simulator and the fixed values against the data."
        { Problem = anchor.Problem
          Latent = anchor.Latent
          Modes = Array.append modes (noiseShelves execution problem (density anchor) modes[0])
          Warnings = Option.toList warning }
