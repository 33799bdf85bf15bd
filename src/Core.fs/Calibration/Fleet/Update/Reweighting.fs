namespace Calib.Core

/// Adds a few rows to a large fleet by weighing its nodes anew. The machines that have them are linearised afresh, and
/// each reported marginal keeps its shape, and is moved as the rows move its mean and its variance.
[<RequireQualifiedAccess>]
module internal Reweighting =
    /// Nodes follow a posterior only while it moves by a small part of an sd, as it does under this growth of the rows.
    [<Literal>]
    let MostGrowth = 1.02

    /// The new weights must keep this share of their worth.
    [<Literal>]
    let private LeastWorth = 0.8

    /// A machine's Gauss-Newton steps must come to rest, within this share of the population's spread, in so many steps.
    [<Literal>]
    let private AtRest = 1e-3

    [<Literal>]
    let private MostSteps = 12

    /// Nodes whose sd is under this share of the posterior's do not spread over that hyperparameter. Its mean then moves
    /// by its variance times the later rows' slope, which is measured over this step.
    [<Literal>]
    let private Unspread = 0.1

    [<Literal>]
    let private SlopeStep = 1e-3

    /// A hyperparameter that moves by more sds has not changed a little.
    [<Literal>]
    let private MostShift = 0.7

    /// A part after the later rows, and what it says of each entry of a `FleetRecord` before and after them.
    [<NoEquality; NoComparison>]
    type private Moved =
        {
            Part: FleetPart
            /// The later rows' log density.
            Gain: float
            /// Means and variances. A new machine's are NaN before.
            Before: (float * float)[]
            After: (float * float)[]
        }

    /// The latent values of the earlier machines, at their places among all. A new machine is at the population's centre.
    let private carried (priors: FleetPriors) (places: int[]) (latent: Latent) : Latent =
        let own (place: int) =
            if place < 0 then
                Array.zeroCreate priors.Varying.Length
            else
                Latent.offsets priors latent place
        if latent.Offsets.Length = 0 then
            latent
        else
            { latent with Offsets = Array.collect own places }

    /// The same with the touched machines at their new modes. `some` is the problem of `machines`.
    let private settled
        (some: FleetProblem, machines: int[])
        (touched: int[])
        (point: float[])
        (latent: Latent)
        : Latent option =
        let priors = some.Priors
        let spread = Vector.largest (Matrix.diagonal (some.Read point).Population.Root)
        let rec climb (left: int) (here: Latent) =
            use workspace = new Workspace(true)
            let solved =
                NodePrediction.solve
                    workspace
                    some
                    { Weight = 1.0; Point = point; Latent = here; Held = Held.Population }
            let next = Elimination.mean some solved.Conditional
            if left = 0 || solved.Conditional.LogEvidence = -infinity then
                None
            elif Vector.largest (Vector.minus next.Offsets here.Offsets) < AtRest * spread then
                Some next
            else
                climb (left - 1) next
        let placed (found: Latent) =
            let offsets = Array.copy latent.Offsets
            for machine in touched do
                (Latent.offsets priors found (System.Array.BinarySearch(machines, machine)))
                    .CopyTo(offsets, machine * priors.Varying.Length)
            { latent with Offsets = offsets }
        if latent.Offsets.Length = 0 then
            Some latent
        else
            climb MostSteps (Latent.pick priors machines latent) |> Option.map placed

    /// The means and variances of the shared parameters, and of each machine's, at one node.
    let private parametersAt (problem: FleetProblem) (node: FleetNode) : (float * float)[] * (float * float)[] =
        use workspace = new Workspace(true)
        let found = LinearPrediction.parameters problem (NodePrediction.solve workspace problem node).Conditional
        Array.splitAt problem.Priors.Free.Length (Array.zip found.Means found.Variances)

    let private movedPart
        (execution: Execution)
        (fleet: FleetPosterior)
        (rows: Rows, places: int[], touched: int[])
        (variances: float[])
        (part: FleetPart)
        : Moved option =
        let priors = fleet.Priors
        let earlier = fleet.WholeOf part
        let whole =
            { FleetProblem.create priors part.Variant rows with
                Cancellation = execution.Cancellation }
        let rescaled = LargeFleets.rescaled earlier whole
        let point = rescaled part.Mode.Point
        let sample = Blocks.alone [||] (Blocks.sample rows) whole
        let knots, _ = Knots.sufficient [| point |] (sample, float rows.Count / float sample.Rows.Count) whole
        let machines = LargeFleets.withBallast rows touched
        let known = Indices.pick machines places |> Array.filter (fun place -> place >= 0)
        let after = Blocks.alone knots machines whole
        let before = Blocks.alone knots known earlier
        let move (latent: Latent) =
            let later (node: FleetNode) =
                { node with
                    Point = rescaled node.Point
                    Latent =
                        if node.Held.IsNothing then
                            latent
                        else
                            Latent.ofOwnValues priors node.Latent.Theta (Latent.ownValues priors latent) }
            let evidence (problem: FleetProblem) (own: int[]) (node: FleetNode) =
                use workspace = new Workspace(true)
                (NodePrediction.solve workspace problem { node with Latent = Latent.pick priors own node.Latent })
                    .Conditional.LogEvidence
            let gain (node: FleetNode) = evidence after machines (later node) - evidence before known node
            let logs = part.Nodes |> Execution.map execution (fun node -> log node.Weight + gain node)
            let old = part.Nodes |> Array.map (fun node -> node.Weight)
            let weights = Statistics.weights logs
            let nodes = Array.map2 (fun node weight -> { later node with Weight = weight }) part.Nodes weights
            let points (some: FleetNode[]) = some |> Array.map (fun node -> node.Point)
            let spreads = Matrix.diagonal (Statistics.weightedCovariance old (points part.Nodes))
            let stepped (k: int) (mean: float) =
                if spreads[k] < Unspread * Unspread * variances[k] then
                    let shifted = { part.Mode with Point = Modes.shift part.Mode.Point k SlopeStep }
                    mean + variances[k] * (gain shifted - gain part.Mode) / SlopeStep, 0.0
                else
                    mean, 0.0
            let oldShared, oldOwn = parametersAt (fleet.ProblemOf part) part.Mode
            let shared, own = parametersAt (Knots.place knots whole) (later part.Mode)
            let count = priors.Varying.Length
            let ofPlace (place: int) =
                if place < 0 then
                    Array.create count (nan, nan)
                else
                    Array.sub oldOwn (place * count) count
            let means = Statistics.weightedMean old (points part.Nodes) |> Array.map (fun mean -> mean, 0.0)
            if Statistics.effectiveSize weights > LeastWorth * Statistics.effectiveSize old then
                Some
                    { Part = { part with Knots = knots; Mode = later part.Mode; Nodes = nodes }
                      Gain = Statistics.logSumExp logs
                      Before = FleetRecord.arrange oldShared means (Array.collect ofPlace places)
                      After =
                        FleetRecord.arrange
                            shared
                            (Array.mapi stepped (Statistics.weightedMean weights (points nodes)))
                            own }
            else
                None
        settled (after, machines) touched point (carried priors places part.Mode.Latent) |> Option.bind move

    let private shifted
        (marginal: Mixture)
        (meanBefore: float, varianceBefore: float)
        (mean: float, variance: float)
        : Mixture =
        let centre = Mixture.mean marginal
        let sd = Mixture.sd marginal
        let factor = sqrt (max variance (sd * sd + variance - varianceBefore)) / sd
        { marginal with
            Means = marginal.Means |> Array.map (fun own -> centre + mean - meanBefore + factor * (own - centre))
            Sds = Vector.scaled factor marginal.Sds }

    /// The parts and the findings for the data, whose later rows follow the fit's own. None where nodes cannot follow.
    let apply
        (execution: Execution)
        (fleet: FleetPosterior)
        (findings: Findings)
        (data: FleetData)
        : (FleetPart[] * Findings) option =
        let priors = fleet.Priors
        let layout = LaterRows.layout fleet data
        let known = findings.Estimates |> Array.map (fun estimate -> estimate.Name, estimate.Marginal) |> readOnlyDict
        let names = FleetRecord.quantities priors data.Labels Groups.Whole |> Array.map fst
        let hyperparameters = Array.init priors.FreeHyperparameters.Length ((+) priors.Free.Length)
        let sds = hyperparameters |> Array.map (fun k -> Mixture.sd known[names[k]])
        let moved = fleet.Parts |> Array.choose (movedPart execution fleet layout (Array.map2 (*) sds sds))
        if moved.Length < fleet.Parts.Length then
            None
        else
            let logs = moved |> Array.map (fun one -> log one.Part.Weight + one.Gain)
            let old = moved |> Array.map (fun one -> one.Part.Weight)
            let weights = Statistics.weights logs
            let blended (shares: float[]) (figures: Moved -> (float * float)[]) (k: int) =
                let means, variances = moved |> Array.map (fun one -> (figures one)[k]) |> Array.unzip
                Vector.dot shares means, Vector.dot shares variances
            let before = blended old (fun one -> one.Before)
            let after = blended weights (fun one -> one.After)
            let marginal (k: int) (name: string) =
                match known.TryGetValue name with
                | true, earlier -> shifted earlier (before k) (after k)
                | _ -> Mixture.normal (fst (after k)) (sqrt (snd (after k)))
            let isSmall (k: int) (sd: float) = abs (fst (after k) - fst (before k)) < MostShift * sd
            if Array.forall2 isSmall hyperparameters sds then
                Some(
                    Array.map2 (fun one weight -> { one.Part with Weight = weight }) moved weights,
                    { findings with
                        Estimates =
                            FleetQuantities.estimates priors data.Labels Groups.Whole (Array.mapi marginal names)
                        LogEvidence = findings.LogEvidence + Statistics.logSumExp logs }
                )
            else
                None
