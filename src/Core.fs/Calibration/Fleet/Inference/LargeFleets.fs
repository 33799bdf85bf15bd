namespace Calib.Core

/// Fits a large fleet of a linear simulator in a few passes. Its machines leave the noise, their own fields and their
/// spreads sharp and normal, so Newton's steps finish those from a sample's mode. Only the common field stays in doubt,
/// and that is integrated over without going back to the rows.
[<RequireQualifiedAccess>]
module internal LargeFleets =
    /// A step shorter than this many sds ends the search. What it leaves is the error of a sample's correlations times that.
    [<Literal>]
    let private LastStep = 2.5

    [<Literal>]
    let private MostPasses = 8

    /// No step is longer in any coordinate: a factor of 1.6 in an sd.
    [<Literal>]
    let private LongestStep = 0.5

    /// A direction with less than this share of the expected curvature is not near a peak.
    [<Literal>]
    let private LeastCurvature = 0.1

    /// A costly hyperparameter with a larger sd is not sharp enough to be held at its mode.
    [<Literal>]
    let private SharpSd = 0.1

    /// The nodes at which predictions are made. They spread over the common field's hyperparameters alone.
    [<Literal>]
    let private NodeCount = 12

    /// Machines' parameters are summarised for about this many rows at a time.
    [<Literal>]
    let private SummaryRows = 32768

    /// The machines of this many rows pin the shared block while later rows are weighed.
    [<Literal>]
    let private BallastRows = 2000

    [<Literal>]
    let private BallastMachines = 30

    /// Later rows that move the mode by more sds are no small change.
    [<Literal>]
    let private SmallChange = 3.0

    let private everyMachine (whole: FleetProblem) : int[] = Array.init whole.Rows.Machines id

    /// The problem of a sample, where the whole can be finished from it.
    let sampleOf (whole: FleetProblem) : FleetProblem option =
        let model = whole.Model
        if
            Blocks.isLarge whole.Rows
            && whole.IsGaussian
            && not model.Method.IsMcmc
            && model.Integration.IsAuto
            && (not model.Fields.HasCommon || Knots.hasOneInput whole)
        then
            Some(Blocks.alone [||] (Blocks.sample whole.Rows) whole)
            |> Option.filter (fun sample -> max 1 (Array.distinct sample.Rows.Which).Length = model.Responses.Length)
        else
            None

    let private costlyOf (knots: float[][]) (whole: FleetProblem) : int[] =
        snd (Blocks.alone knots [| 0 |] whole).CheapAndCostly

    /// The point after a step in the costly hyperparameters, which is in sds.
    let private moved (costly: int[]) (precision: Matrix) (point: float[]) (step: float[]) : float[] =
        let change = Optimise.limited LongestStep (Cholesky.upperOf precision step)
        Vector.replace costly (Vector.plus (Indices.pick costly point) 1.0 change) point

    let private axes (size: int) (length: float) : float[][] =
        Array.init size (fun k -> Modes.shift (Array.zeroCreate size) k length)

    let private sharpened (factors: float[]) (precision: Matrix) : Matrix =
        Matrix.init precision.Rows precision.Rows (fun i j -> if j < i then 0.0 else sqrt factors[i] * precision[i, j])

    /// Each pass measures the slope and the curvature along the directions that the precision takes for independent.
    let rec private climb
        (logDensities: float[][] -> float[])
        (costly: int[])
        (left: int)
        (point: float[], precision: Matrix)
        : (float[] * Matrix) option =
        let size = costly.Length
        let sides = Array.append (axes size 1.0) (axes size -1.0) |> Array.map (moved costly precision point)
        let values = logDensities (Array.append sides [| point |])
        let curvatures = Array.init size (fun k -> 2.0 * Array.last values - values[k] - values[size + k])
        let step = Array.init size (fun k -> 0.5 * (values[k] - values[size + k]) / curvatures[k])
        if left = 0 || not (Vector.allFinite step) || Array.exists ((>) LeastCurvature) curvatures then
            None
        else
            let next = moved costly precision point step, sharpened curvatures precision
            if Vector.squares step < LastStep * LastStep then
                Some next
            else
                climb logDensities costly (left - 1) next

    /// One pass at the costly hyperparameters' mode, and the integral over the rest. `starts` are points of them all.
    let private integrate
        (execution: Execution)
        (seed: Seed)
        (whole: FleetProblem)
        (knots: float[][], doubt: Warning option)
        (starts: float[][])
        (point: float[], precision: Matrix)
        : Integrated option =
        let totals = (Blocks.totals execution knots (everyMachine whole) whole [| point |])[0]
        let sample = Blocks.within knots totals (Blocks.sample whole.Rows) whole
        let cheap, costly = sample.CheapAndCostly
        let density = Blocks.section knots totals whole point
        let sds = Matrix.diagonal (Cholesky.inverse Workspace.Lasting precision) |> Array.map sqrt
        match
            Modes.measure execution density (Modes.search execution density (Array.map (Indices.pick cheap) starts))
        with
        | modes when modes.Length = 0 || Vector.largest sds > SharpSd -> None
        | modes ->
            let integral = Integrator.integrate execution seed Integration.Auto density modes
            let latent = Latent.origin whole.Priors
            let placed (values: float[]) = Vector.replace cheap values point
            let nodes =
                Nodes.choose seed NodeCount integral
                ||> Array.map2 (fun values weight ->
                    { Weight = weight; Point = placed values; Latent = latent; Held = Held.Nothing })
            let hyperparameters =
                Array.init point.Length (fun k ->
                    match Array.tryFindIndex ((=) k) cheap with
                    | Some place -> integral.Marginals[place]
                    | None -> Mixture.normal point[k] sds[System.Array.IndexOf(costly, k)])
            let marginals (within: Execution) =
                let ofBlock (machines: int[]) =
                    FleetIntegration.parameters
                        (Execution.inner within)
                        (Blocks.within knots totals machines whole)
                        nodes
                    |> Array.splitAt whole.Priors.Free.Length
                let machines = if whole.Priors.Varying.Length = 0 then [| 0 |] else everyMachine whole
                let each = Execution.map within ofBlock (Rows.blocks SummaryRows machines whole.Rows)
                FleetRecord.arrange (fst each[0]) hyperparameters (Array.collect snd each)
            let root = Matrix(point.Length, point.Length)
            for places, block in [ cheap, modes[0].Precision; costly, precision ] do
                for i in 0 .. places.Length - 1 do
                    for j in i .. places.Length - 1 do
                        root[places[i], places[j]] <- block[i, j]
            let volume = 0.5 * (float costly.Length * Gauss.LogTwoPi - Cholesky.logDeterminant precision costly.Length)
            Some
                { Located =
                    { Problem = sample
                      Latent = latent
                      Modes = [| { modes[0] with Point = placed modes[0].Point; Precision = root } |]
                      Warnings = Option.toList doubt }
                  Integral =
                    { integral with
                        Points = Array.map placed integral.Points
                        LogEvidence = integral.LogEvidence + volume
                        Marginals = hyperparameters
                        Rule =
                            if costly.Length = 0 || integral.Rule.IsImportanceSampling then integral.Rule
                            elif cheap.Length = 0 then Quadrature.CheckedGaussian
                            else Quadrature.GridAndGaussian }
                  Nodes = nodes
                  Marginals = marginals
                  Proposal = None
                  Fault = None
                  Large = Some({ Totals = totals; Precision = precision }, whole) }

    /// From the modes of a sample. Knots that resolve the sample miss too little of the common field to move the costly
    /// hyperparameters, so the search does with those. None where the whole fleet does not leave the costly hyperparameters sharp.
    let finish (execution: Execution) (seed: Seed) (whole: FleetProblem) (sample: Located) : Integrated option =
        let starts = sample.Modes |> Array.map (fun mode -> mode.Point)
        let _, costly = sample.Problem.CheapAndCostly
        let times = float whole.Rows.Count / float sample.Problem.Rows.Count
        let knotsFor (share: float) = Knots.sufficient [| starts[0] |] (sample.Problem, share) whole
        let guess = sharpened (Array.create costly.Length times) (Modes.conditional sample.Modes[0] costly)
        climb
            (Blocks.logDensities execution (fst (knotsFor 1.0)) (everyMachine whole) whole)
            costly
            MostPasses
            (starts[0], guess)
        |> Option.bind (integrate execution seed whole (knotsFor times) starts)

    /// A relative field's sd is that at the simulator's typical size, which later rows move.
    let rescaled (earlier: FleetProblem) (whole: FleetProblem) (point: float[]) : float[] =
        let priors = whole.Priors
        priors.Coordinates
        |> Array.mapi (fun k one ->
            if
                (one.Owner.IsOwnField || one.Owner.IsCommonField)
                && one.Role.IsSd
                && whole.Sizes[one.Response] > 0.0
            then
                let transform = priors.Hyperparameters[priors.FreeHyperparameters[k]].Transform
                transform.Coordinate(
                    transform.Value point[k] * whole.Sizes[one.Response] / earlier.Sizes[one.Response]
                )
            else
                point[k])

    /// The machines that have later rows, with enough others to pin what all share.
    let withBallast (rows: Rows) (touched: int[]) : int[] =
        Array.append touched (Rows.sample BallastMachines BallastRows rows) |> Array.distinct |> Array.sort

    /// The fit once some machines have later rows. Only they can move the costly hyperparameters, so only they are asked
    /// which way. `places` has each of the whole's machines among the earlier ones, or -1. None where they move it far.
    let withLaterRows
        (execution: Execution)
        (seed: Seed)
        (earlier: FleetProblem, mode: float[], kept: LargeFleet)
        (whole: FleetProblem, places: int[])
        (touched: int[])
        : Integrated option =
        let start = rescaled earlier whole mode
        let sample = Blocks.alone [||] (Blocks.sample whole.Rows) whole
        let knots, doubt = Knots.sufficient [| start |] (sample, float whole.Rows.Count / float sample.Rows.Count) whole
        let costly = costlyOf knots whole
        let growth = float whole.Rows.Count / float earlier.Rows.Count
        let precision = sharpened (Array.create costly.Length growth) kept.Precision
        let machines = withBallast whole.Rows touched
        let points = Array.append (Array.map (moved costly precision start) (axes costly.Length 1.0)) [| start |]
        let before = Indices.pick machines places |> Array.filter (fun place -> place >= 0)
        let gains =
            Vector.minus
                (Blocks.logDensities execution knots machines whole points)
                (Blocks.logDensities execution knots before { earlier with Sizes = whole.Sizes } points)
        let step = Array.init costly.Length (fun k -> gains[k] - Array.last gains)
        if Vector.allFinite start && Vector.squares step < SmallChange * SmallChange then
            integrate execution seed whole (knots, doubt) [| start |] (moved costly precision start step, precision)
        else
            None
