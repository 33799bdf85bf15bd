namespace Calib.Core

open System

/// A field fitted to its sites: a process for each response, and what was learnt on the way.
[<NoEquality; NoComparison>]
type internal FieldFit =
    {
        Processes: GaussianProcess[]
        Estimates: Estimate[]
        LogLikelihood: float
        /// The degrees of freedom of the estimate of the variance; infinite where it is taken as known.
        Freedom: float
        /// The trend alone passes through every site.
        OnTrend: bool
    }

/// Chooses a kernel, a nugget and their hyperparameters. All candidates start on a few hundred sites, and only the
/// leaders go on to larger subsets, so the whole data see few evaluations.
[<RequireQualifiedAccess>]
module internal Selection =
    [<Literal>]
    let ExactSites = 3000

    [<Literal>]
    let private MostExactSites = 12000

    /// The log likelihood that a nugget must gain where none is known to be needed.
    [<Literal>]
    let private NuggetCost = 3.0

    /// The log likelihood that the Gaussian kernel must gain. Where it wins narrowly, its intervals are too narrow.
    [<Literal>]
    let private GaussianCost = 2.5

    /// A kernel as it was asked for, with its power perhaps free, and where its search stands.
    type private Entry = Kernel * Ascent

    let private merit ((kernel, found): Entry) : float =
        found.Value
        - (if found.Noisy then NuggetCost else 0.0)
        - (if kernel.Shape.IsGaussian then GaussianCost else 0.0)

    /// Rounded, so that a tie goes to the earlier entry in any units.
    let private ranked (entries: Entry[]) : Entry[] =
        let best = entries |> Array.map merit |> Array.max
        entries |> Seq.sortBy (fun entry -> floor ((best - merit entry) / 0.01)) |> Array.ofSeq

    let private subset (count: int) (problem: FieldProblem) : FieldProblem =
        let sites = Sites.first count problem.Sites
        if count >= problem.Sites.Count then
            problem
        else
            { problem with Sites = sites; Basis = TrendBasis.independent sites.Points problem.Basis }

    /// Exact where there are no blocks.
    let private objective
        (execution: Execution)
        (problem: FieldProblem)
        (blocks: int[][])
        (noisy: bool)
        : Hyperparameters.Objective =
        let criterion = Hyperparameters.criterion problem noisy
        Likelihood.evaluate execution criterion (Vecchia.solverOrDense problem.Basis problem.Sites blocks)

    let private climb
        (execution: Execution)
        (problem: FieldProblem)
        (blocks: int[][])
        (tolerance: float)
        (kernel: Kernel, noisy: bool, from: Field)
        : Entry =
        let start =
            { from with
                Kernel =
                    if not (Kernel.hasFreePower kernel) then kernel
                    elif Kernel.hasFreePower from.Kernel then Kernel.withPower 1.8 kernel
                    else from.Kernel
                Noise = if noisy then from.Noise else 0.0
                Jitter = Field.leastJitter (if blocks.Length = 0 then problem.Sites.Count else problem.Model.Neighbours) }
        kernel,
        Hyperparameters.climb
            execution
            problem
            (Hyperparameters.unknowns problem kernel noisy)
            (objective execution problem blocks noisy)
            tolerance
            start

    /// Typical lengths, then shorter ones, then longer ones, and then random ones.
    let private start (problem: FieldProblem) (size: float) (index: int) : Field =
        let generator = Generator(Seed.split index (Seed.create problem.Model.Seed))
        let factor () =
            if index < 3 then [| 1.0; 0.15; 4.0 |][index] else exp (1.3 * generator.Normal() - 0.3)
        { Kernel = problem.Model.Kernels[0]
          Sd = size
          Lengths = Hyperparameters.typicalLengths problem |> Array.map (fun length -> length * factor ())
          Noise = size * [| 0.2; 0.05; 0.5 |][index % 3]
          Jitter = 0.0 }

    /// The first kernel from every start, the others from its best, and then the leader from every start.
    let private opening (execution: Execution) (problem: FieldProblem) (noises: bool[]) (size: float) : Entry[] =
        let run = Execution.map execution (climb (Execution.inner execution) problem [||] 1e-2)
        let everywhere (kernel: Kernel) (noisy: bool) =
            Array.init problem.Model.Starts (fun k -> kernel, noisy, start problem size k)
        let kernels = problem.Model.Kernels
        let first =
            run (Array.collect (everywhere kernels[0]) noises)
            |> ranked
            |> Array.distinctBy (fun (_, found) -> found.Noisy)
        let suited (kernel: Kernel) (field: Field) =
            if kernel.Shape.IsGaussian then
                { field with Lengths = Vector.scaled 0.5 field.Lengths }
            else
                field
        let others =
            run
                [| for kernel in kernels[1..] do
                       for _, found in first -> kernel, found.Noisy, suited kernel found.Field |]
        let all = ranked (Array.append first others)
        let kernel, leader = all[0]
        if kernel = kernels[0] then
            all
        else
            ranked (Array.append all (run (everywhere kernel leader.Noisy)))

    /// Refits the leaders on more sites. Then the best tries with its nugget added or removed, and if that is better
    /// so do the rest.
    let private advance
        (execution: Execution)
        (problem: FieldProblem)
        (blocks: int[][])
        (noises: bool[])
        (leaders: Entry[])
        : Entry[] =
        let run = Array.map (climb execution problem blocks 5e-2)
        let toggled ((kernel, found): Entry) =
            kernel, not found.Noisy, { found.Field with Noise = 0.3 * found.Likelihood.Resolution * found.Field.Sd }
        let refitted = ranked (run (leaders |> Array.map (fun (kernel, found) -> kernel, found.Noisy, found.Field)))
        if noises.Length = 1 then
            refitted
        else
            let other = run [| toggled refitted[0] |]
            let rest =
                refitted[1..]
                |> Array.filter (fun (_, found) ->
                    merit other[0] > merit refitted[0] && found.Noisy = (snd refitted[0]).Noisy)
            ranked (Array.concat [ refitted; other; run (Array.map toggled rest) ])

    let isApproximate (model: EmulatorModel) (sites: int) : bool =
        if model.Approximation.IsExact && sites > MostExactSites then
            refuse (
                "Exact algebra is limited to "
                + string MostExactSites
                + " distinct runs, and there are "
                + string sites
                + ". Use [[approximation vecchia]]."
            )
        model.Approximation.IsVecchia || (model.Approximation.IsAuto && sites > ExactSites)

    /// Whether noise is most of what a site's neighbours leave unexplained, both in a sparse subset and among all sites.
    /// Vecchia's terms then say little of the field, and the exact likelihood of a larger subset says more.
    let private isSwamped (sites: Sites) (sparse: Ascent) (dense: Ascent) : bool =
        let noise =
            sparse.Field.Sd
            * exp (0.5 * Array.averageBy (Field.nugget sparse.Field sites >> log) [| 0 .. min 1000 sites.Count - 1 |])
        sparse.Likelihood.Resolution * sparse.Field.Sd < 1.25 * noise
        && dense.Likelihood.Resolution * dense.Field.Sd > 0.85 * noise

    /// The winner, the sites that it was last fitted to, and the blocks of Vecchia's likelihood if that was in use.
    let private race
        (execution: Execution)
        (problem: FieldProblem)
        (noises: bool[])
        (size: float)
        : Entry * FieldProblem * int[][] =
        let count = problem.Sites.Count
        let approximate = isApproximate problem.Model count
        let least = max 160 (max (10 * problem.Inputs.InputNames.Length) (3 * problem.Basis.Terms.Length))
        let rec levels (top: int) =
            if top < 3 * least / 2 then [ top ] else top :: levels (max least (top * 2 / 5))
        let sizes = List.rev (levels (if approximate then min count (max 600 least) else count))
        let leaders (most: int) (seen: int) (entries: Entry[]) =
            entries
            |> Array.distinctBy fst
            |> Array.filter (fun entry -> merit entry >= merit entries[0] - 6.0 - 0.08 * float seen)
            |> Array.truncate most
        let report (sites: int) =
            execution.Report
                ("Fitting to " + string sites + " runs")
                (0.8 * float sites / float (max count 1) * float sites / float (max count 1))
        let mutable entries = opening execution (subset sizes.Head problem) noises size
        for seen, sites in List.pairwise sizes do
            report seen
            entries <-
                advance
                    execution
                    (subset sites problem)
                    [||]
                    noises
                    (leaders (if sites > 600 then 2 else 4) seen entries)
        let again (on: FieldProblem) (blocks: int[][]) (tolerance: float) ((kernel, found): Entry) =
            climb execution on blocks tolerance (kernel, found.Noisy, found.Field), on, blocks
        if approximate then
            report (count * 2 / 3)
            let blocksFor ((_, found): Entry) =
                Vecchia.conditionals
                    execution
                    (min 40 problem.Model.Neighbours)
                    (max 2500 (8 * least))
                    found.Field
                    problem.Sites
            let dense =
                (advance execution problem (blocksFor entries[0]) noises (leaders 2 (List.last sizes) entries))[0]
            if problem.Model.Approximation.IsAuto && isSwamped problem.Sites (snd entries[0]) (snd dense) then
                again (subset (max 2500 least) problem) [||] 0.2 entries[0]
            else
                again problem (blocksFor dense) 5e-2 dense
        elif count <= 600 then
            again problem [||] 1e-7 entries[0]
        else
            entries[0], problem, [||]

    /// The root mean square of each response about its least-squares trend.
    let residualSizes (basis: TrendBasis) (sites: Sites) : float[] =
        let gls = Option.get (Gls.fit (TrendBasis.matrix basis sites.Points) (Sites.centred sites))
        Array.init sites.Responses.Length (Matrix.column gls.Residuals >> Statistics.rms)

    /// What is left of a response that a trend fits exactly.
    let rounding (response: float[]) : float =
        1e-15 * Vector.largest response + 1e-13 * Statistics.span response + 1e-140

    /// `noises` says which of "no nugget" and "a nugget" to try.
    let fit (execution: Execution) (problem: FieldProblem) (noises: bool[]) : FieldFit =
        let sites, model = problem.Sites, problem.Model
        let neighbours = if isApproximate model sites.Count then model.Neighbours else 0
        let processes (field: Field) (scales: float[]) (uncertainty: float[][]) =
            scales
            |> Array.mapi (fun c scale ->
                { Sites = { sites with Responses = [| sites.Responses[c] |]; Scatter = [| sites.Scatter[c] |] }
                  Basis = problem.Basis
                  Field = Field.scaled scale field
                  Neighbours = neighbours
                  Uncertainty = uncertainty
                  Inducing = 0 }
                |> if neighbours > 0 && model.Approximation.IsAuto then
                       Kriging.withBestApproximation execution
                   else
                       id)
        let size =
            sqrt (pown (residualSizes problem.Basis sites).[0] 2 + Array.sum sites.Scatter[0] / float sites.Count)
        let floor, profiled = rounding sites.Responses[0], (Hyperparameters.criterion problem noises[0]).Profiled
        if profiled && size <= floor then
            let field =
                { start problem floor 1 with
                    Kernel = Kernel.exponential
                    Noise = 0.0
                    Jitter = Field.leastJitter sites.Count }
            { Processes = processes field [| 1.0 |] [||]
              Estimates = [||]
              LogLikelihood = nan
              Freedom = infinity
              OnTrend = true }
        else
            let (kernel, best), used, blocks =
                race execution problem noises (max (max size floor) (0.1 * sqrt (Statistics.mean sites.Known)))
            if not (Double.IsFinite best.Value) then
                refuse
                    "No hyperparameters give these runs a likelihood. Loosen the priors and fixed values, or allow a nugget with [[noise constant]]."
            let field = { best.Field with Jitter = best.Likelihood.Jitter }
            let estimates, uncertainty =
                Hyperparameters.measure
                    problem
                    (Hyperparameters.unknowns problem kernel best.Noisy)
                    (objective execution used blocks best.Noisy)
                    field
            let bayesian = model.Estimator.IsPosterior
            { Processes = processes field best.Likelihood.Scales (if bayesian then uncertainty else [||])
              Estimates = estimates
              LogLikelihood = if neighbours = 0 then best.Likelihood.Value else nan
              Freedom =
                if bayesian && Hyperparameters.given problem FieldUnknowns.sd |> Option.forall Unknown.isFree then
                    float (sites.Count - problem.Basis.Terms.Length)
                else
                    infinity
              OnTrend = false }
