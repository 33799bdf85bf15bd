namespace Calib.Core

/// Takes a large fleet a few machines at a time. That keeps the memory small and the work in the cache, and uses every
/// core. It serves where nothing but the hyperparameters has to be searched for.
[<RequireQualifiedAccess>]
module internal Blocks =
    /// A sample has about this many rows, and at least this many machines, which gives a curvature to about a tenth.
    [<Literal>]
    let private SampleRows = 12000

    [<Literal>]
    let private SampleMachines = 250

    /// A fleet is large from this many samples on.
    [<Literal>]
    let private LeastSamples = 2.5

    /// A block has this many rows for each knot, so that clearing and adding its system costs little beside them. It has
    /// at least so many, whose matrices fit in the second-level cache.
    [<Literal>]
    let private RowsByKnot = 25

    [<Literal>]
    let private LeastRows = 2048

    /// Blocks are summed in this many stripes, whatever the number of threads, so that no result depends on that.
    [<Literal>]
    let private Stripes = 8

    /// Machines that stand for a large fleet.
    let sample (rows: Rows) : int[] = Rows.sample SampleMachines SampleRows rows

    let isLarge (rows: Rows) : bool = float rows.Machines >= LeastSamples * float (sample rows).Length

    /// The problem of some machines alone, on the fleet's knots.
    let alone (knots: float[][]) (machines: int[]) (whole: FleetProblem) : FleetProblem =
        Knots.place knots (FleetProblem.over (Rows.ofMachines machines whole.Rows) whole)

    /// The same with what the whole fleet says of the shared block. It holds only at the totals' hyperparameters.
    let within (knots: float[][]) (totals: Totals) (machines: int[]) (whole: FleetProblem) : FleetProblem =
        { alone knots machines whole with Totals = Some totals }

    /// One pass over some machines, for their totals at each of some values of the hyperparameters.
    let totals
        (execution: Execution)
        (knots: float[][])
        (machines: int[])
        (whole: FleetProblem)
        (points: float[][])
        : Totals[] =
        let hypers = Array.map whole.Read points
        let latent = Latent.origin whole.Priors
        let size = (if hypers[0].Common.Length = 0 then 0 else knots[0].Length) + whole.Priors.Free.Length + 1
        let ofStripe (blocks: int[][]) =
            let systems = Array.init points.Length (fun _ -> Matrix(size, size))
            let constants = Array.zeroCreate points.Length
            for block in blocks do
                execution.Cancellation.ThrowIfCancellationRequested()
                use workspace = new Workspace(true)
                let problem = alone knots block whole
                let around = Linearisation.at workspace problem latent
                for k in 0 .. points.Length - 1 do
                    constants[k] <- constants[k] + Elimination.addTo systems[k] problem hypers[k] around
            systems, constants
        let stripes =
            Rows.blocks (max LeastRows (RowsByKnot * size)) machines whole.Rows
            |> Array.splitInto Stripes
            |> Execution.map execution ofStripe
        Array.init points.Length (fun k ->
            let system = (fst stripes[0])[k]
            for systems, _ in Array.tail stripes do
                Simd.addScaled 1.0 systems[k].Data 0 system.Data 0 (size * system.Stride)
            { System = system
              Constant = stripes |> Array.sumBy (fun (_, constants) -> constants[k])
              Rows = Array.sumBy whole.Rows.SizeOf machines })

    /// The whole fleet's density of the hyperparameters, along the cheap ones through the point of its totals.
    let section (knots: float[][]) (totals: Totals) (whole: FleetProblem) (point: float[]) : LogDensity =
        let problem = within knots totals [| 0 |] whole
        let density = LaplaceStep.density problem (Latent.origin whole.Priors)
        LogDensity.create (density.Section Workspace.Lasting point)
        |> LogDensity.withEffort density.Effort
        |> LogDensity.along (fst problem.CheapAndCostly) point

    /// The log density of the hyperparameters given some machines, at each of some points, in one pass.
    let logDensities
        (execution: Execution)
        (knots: float[][])
        (machines: int[])
        (whole: FleetProblem)
        (points: float[][])
        : float[] =
        Array.zip points (totals execution knots machines whole points)
        |> Execution.map execution (fun (point, sums) ->
            (LaplaceStep.density (within knots sums [| 0 |] whole) (Latent.origin whole.Priors)).At point)
