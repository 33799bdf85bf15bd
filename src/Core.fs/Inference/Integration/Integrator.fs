namespace Calib.Core

/// How hyperparameters are integrated out.
[<RequireQualifiedAccess>]
type Integration =
    /// A grid where the posterior is not Gaussian, or adaptive importance sampling; it checks its own error.
    | Auto
    /// INLA's central composite design.
    | Ccd
    /// A grid over every hyperparameter.
    | Grid
    /// No integration: the hyperparameters are held at their mode.
    | Mode

/// The one hyperparameter integrator.
[<RequireQualifiedAccess>]
module internal Integrator =
    /// A coordinate with a smaller posterior sd is a candidate for being Gaussian.
    [<Literal>]
    let private SharpSd = 0.2

    /// A Gaussian passes its test if the sd of the log importance weights is under this: an error of 8%.
    [<Literal>]
    let private MostLogSd = 0.4

    /// A grid over more coordinates than this costs more than importance sampling.
    [<Literal>]
    let private MostWide = 3

    /// With this much effort, so few coordinates all go on the grid.
    [<Literal>]
    let private AmpleEffort = 4000

    /// A section is taken to be this many times cheaper than the whole density.
    [<Literal>]
    let private SectionSaving = 4

    /// A grid with a larger error gives way to importance sampling.
    [<Literal>]
    let private GoodError = 0.1

    /// A larger error than this draws a warning.
    [<Literal>]
    let private DoubtfulError = 0.12

    /// The nodes that a grid may have when the user asks for one.
    [<Literal>]
    let private MostNodes = 400000

    let name (integration: Integration) : string =
        match integration with
        | Integration.Auto -> "auto"
        | Integration.Ccd -> "ccd"
        | Integration.Grid -> "grid"
        | Integration.Mode -> "mode"

    let private atMode (mode: Mode) : WeightedNodes =
        let covariance = Modes.covariance mode
        { Points = [| mode.Point |]
          Weights = [| 1.0 |]
          LogEvidence = Modes.logMass mode
          Marginals = mode.Point |> Array.mapi (fun k centre -> Mixture.normal centre (sqrt covariance[k, k]))
          Rule = Quadrature.Mode
          Error = nan }

    /// Completes a grid over the wide coordinates with a Gaussian for the sharp ones, and tests that product by
    /// importance weights at draws from it. The weights also correct the evidence and the sharp coordinates' means.
    let private complete
        (execution: Execution)
        (seed: Seed)
        (target: LogDensity)
        (mode: Mode)
        (sharp: int[])
        (grid: WeightedNodes)
        : WeightedNodes option =
        let pairs = max 16 (4 * sharp.Length)
        let root = Modes.conditional mode sharp
        let covariance = Modes.covariance mode
        let nodes = Indices.pick (Statistics.resample grid.Weights pairs) (Array.indexed grid.Points)
        let normals = QuasiRandom.normalPairs seed sharp.Length pairs
        let offsets =
            normals
            |> Array.map (fun z -> Vector.replace sharp (Cholesky.upperOf root z) (Array.zeroCreate mode.Point.Length))
        let values =
            Array.init normals.Length (fun k -> Vector.plus (snd nodes[k / 2]) 1.0 offsets[k])
            |> LogDensity.atEach execution target
        // The grid's weights give the density at all its nodes from that at one.
        let level = target.At(snd nodes[0]) - log grid.Weights[fst nodes[0]]
        let held = nodes |> Array.map (fun (node, _) -> level + log grid.Weights[node])
        let logs = values |> Array.mapi (fun k value -> value - held[k / 2] + 0.5 * Vector.squares normals[k])
        if not (Statistics.sd logs < MostLogSd) then
            None
        else
            let drift = Statistics.weightedMean (Statistics.weights logs) offsets
            let volume = 0.5 * (float sharp.Length * Gauss.LogTwoPi - Cholesky.logDeterminant root sharp.Length)
            let marginal (k: int) (onGrid: Mixture) =
                if Array.contains k sharp then
                    Mixture.normal (mode.Point[k] + drift[k]) (sqrt covariance[k, k])
                else
                    onGrid
            Some
                { grid with
                    Points = grid.Points |> Array.map (fun point -> Vector.plus point 1.0 drift)
                    LogEvidence = grid.LogEvidence + volume + Statistics.logSumExp logs - log (float logs.Length)
                    Marginals = Array.mapi marginal grid.Marginals
                    Rule =
                        if sharp.Length = mode.Point.Length then
                            Quadrature.CheckedGaussian
                        else
                            Quadrature.GridAndGaussian
                    Error = max grid.Error (0.5 * Statistics.variance logs) }

    let private auto (execution: Execution) (seed: Seed) (target: LogDensity) (modes: Mode[]) : WeightedNodes =
        let mode = modes[0]
        let size = mode.Point.Length
        let covariance = Modes.covariance mode
        let isSharp (k: int) =
            let sd = sqrt covariance[k, k]
            sd < SharpSd
            && not (size <= MostWide && target.Effort >= AmpleEffort)
            && modes |> Array.forall (fun other -> abs (other.Point[k] - mode.Point[k]) < 2.0 * sd)
        let sharp, wide = Array.partition isSharp (Array.init size id)
        let cheap = wide.Length > 0 && wide |> Array.forall (fun k -> Array.contains k target.Cheap)
        let gridded =
            if wide.Length > MostWide then
                None
            else
                Lattice.integrate
                    execution
                    (if cheap then LogDensity.create (target.Section Workspace.Lasting mode.Point) else target)
                    (if cheap then SectionSaving * target.Effort else target.Effort)
                    wide
                    modes
                |> Option.bind (
                    if sharp.Length = 0 then
                        Some
                    else
                        complete execution (Seed.split 0 seed) target mode sharp
                )
        match gridded with
        | Some cloud when cloud.Error < GoodError -> cloud
        | _ -> Importance.integrate execution (Seed.split 1 seed) target modes

    /// Integrates around modes that `Modes.measure` has found.
    let integrate
        (execution: Execution)
        (seed: Seed)
        (integration: Integration)
        (target: LogDensity)
        (modes: Mode[])
        : WeightedNodes =
        let size = modes[0].Point.Length
        match integration with
        | _ when size = 0 -> { atMode modes[0] with Rule = Quadrature.Exact; Error = 0.0 }
        | Integration.Mode -> atMode modes[0]
        | Integration.Ccd -> CompositeDesign.integrate execution target modes[0]
        | Integration.Auto -> auto execution seed target modes
        | Integration.Grid ->
            (if size > Lattice.MostDimensions then
                 None
             else
                 Lattice.integrate execution target MostNodes (Array.init size id) modes)
            |> Option.defaultWith (fun () ->
                refuse (
                    "A grid over these "
                    + string size
                    + " hyperparameters would be too large. Use [[integration auto]], or fix some with [[fix]]."
                ))

    /// What the user should know about an integration, if anything.
    let doubt (cloud: WeightedNodes) : Warning option =
        if cloud.Error > DoubtfulError then
            Some(
                "The integration over the hyperparameters may be off by about "
                + show (round (100.0 * cloud.Error))
                + "%, so intervals may be too narrow or too wide. Give tighter priors, or check with [[method mcmc]]."
                |> warn WarningKind.Approximation
            )
        else
            None
