namespace Calib.Core

/// A variant of a map, with the modes of its hyperparameters.
[<NoEquality; NoComparison>]
type internal MapCandidate =
    {
        Target: MapTarget
        Modes: Mode[]
        /// What proper priors on the trend's coefficients, and on an oblique field's direction, add to the log evidence.
        TrendTerm: float
    }

    /// By Laplace's approximation.
    member this.LogEvidence: float = Modes.logMass this.Modes[0] + this.TrendTerm

/// Finds each variant's modes, and keeps the trend and kernels that the samples favour.
[<RequireQualifiedAccess>]
module internal MapSearch =
    /// Up to this many places the variants are compared exactly, and above it on a sample of Vecchia's terms.
    [<Literal>]
    let private ExactlyCompared = 700

    [<Literal>]
    let private ExactlyIntegrated = 1500

    /// Up to this many places can leave several modes, and are cheap to search.
    [<Literal>]
    let private FewPlaces = 200

    /// Fewer places than this cannot show a dependence on direction.
    [<Literal>]
    let private LeastForDirection = 30

    /// The log evidence by which such a dependence must lead.
    [<Literal>]
    let private DirectionLead = 2.0

    /// A kernel this far behind in log evidence is kept, since it may still predict as well.
    [<Literal>]
    let private KernelLag = 5.0

    /// A climb ends when a step promises less log density than this. Measuring the mode finishes it.
    [<Literal>]
    let private RoughGain = 5e-3

    /// A flat prior cannot compare trends. For the evidence alone the coefficients get the unit-information prior of
    /// Kass and Wasserman (1995), N(0, s^2 n (H'H)^-1) about the mean, for the samples' sd s. That multiplies the
    /// restricted likelihood by the density of the estimate b under N(0, Var b + that covariance).
    let private trendTerm (execution: Execution) (target: MapTarget) (mode: Mode) : float =
        let variant, field = target.Variant, target.FieldAt mode.Point
        let sites, size = variant.Sites, variant.Basis.Terms.Length
        let fitted =
            { MapVariant.withField variant field with
                Neighbours = if sites.Count > ExactlyIntegrated then 60 else 0 }
        let estimate, root = (Kriging.condition execution fitted).Coefficients
        let gram = Matrix(size, size)
        Product.addGram (1.0 / float sites.Count) (TrendBasis.matrix variant.Basis sites.Points) gram
        let spread = max (MapVariant.scatter { variant.Basis with Terms = [| [||] |] } sites) 1e-140
        let factored (matrix: Matrix) = Option.get (Cholesky.regularised Workspace.Lasting 0.0 matrix)
        let prior, error = Cholesky.inverse Workspace.Lasting (factored gram), Cholesky.inverse Workspace.Lasting root
        let total =
            factored (
                Matrix.init size size (fun i j -> spread * spread * prior[i, j] + field.Sd * field.Sd * error[i, j])
            )
        let whitened = Cholesky.lowerOf total (Modes.shift estimate 0 -(Statistics.mean sites.Responses[0]))
        -0.5 * (float size * Gauss.LogTwoPi + Cholesky.logDeterminant total size + Vector.squares whitened)

    let private medians (variant: MapVariant) : Field =
        MapVariant.field variant (MapVariant.free variant |> Array.map (fun unknown -> Unknown.quantile unknown 0.5))

    /// The priors' medians, then a short length with little noise, then a long one with much.
    let private starts (variant: MapVariant) : Field[] =
        let centre = medians variant
        let size = MapVariant.scatter variant.Basis variant.Sites
        let scaled (noise: float) (length: float) =
            { centre with
                Sd = size
                Noise = noise * size
                Lengths = Vector.scaled length centre.Lengths }
        [| centre; scaled 0.1 0.2; scaled 0.7 2.0 |]

    let private climb
        (execution: Execution)
        (blocks: int[][])
        (variant: MapVariant)
        (from: Field[])
        : MapCandidate option =
        let target = MapTarget(variant, blocks)
        let points = Array.distinct (Array.map target.PointOf from)
        (if points[0].Length > 0 then
             Execution.map execution (Modes.climbScaled target.Target RoughGain) points
             |> Modes.distinct
             |> Modes.measure execution target.Target
         else
             [| { Point = [||]; LogDensity = target.Target.At [||]; Precision = Matrix(0, 0) } |]
             |> Array.filter (fun mode -> mode.LogDensity > -infinity))
        |> function
            | [||] -> None
            | modes -> Some { Target = target; Modes = modes; TrendTerm = trendTerm execution target modes[0] }

    /// Best first. Rounded, so that a tie goes to the simpler variant in any units.
    let private ranked (candidates: MapCandidate[]) : MapCandidate[] =
        if candidates.Length = 0 then
            refuse
                "No hyperparameters give these samples a likelihood. Loosen the priors and fixed values, or allow some noise."
        let best = candidates |> Array.map (fun candidate -> candidate.LogEvidence) |> Array.max
        candidates
        |> Seq.sortBy (fun candidate -> floor ((best - candidate.LogEvidence) / 0.01))
        |> Array.ofSeq

    /// A trend that is only chosen must leave most of the samples to the field.
    let private affordable (variantOf: Trend -> MapVariant) (trends: Trend[]) : MapVariant[] =
        let all = trends |> Array.map variantOf |> Array.distinctBy (fun variant -> variant.Basis.Terms.Length)
        let first = all[0]
        let spare = first.Sites.Count - first.Basis.Terms.Length
        if spare < 2 && (first.OnTrend || (MapVariant.free first).Length > 0) then
            refuse (
                "Samples at "
                + string first.Sites.Count
                + " places are too few to fit a "
                + TrendBasis.name first.Trend
                + " trend and a field. Add samples, or give field.sd, field.length and noise.sd with [[fix]]."
            )
        let kept =
            Array.append
                [| first |]
                (all[1..] |> Array.filter (fun variant -> variant.Sites.Count >= 3 * variant.Basis.Terms.Length + 2))
        kept
        |> Array.tryFind (fun variant -> variant.OnTrend)
        |> Option.fold (fun _ exact -> [| exact |]) kept

    /// The kernels under a geometry that depends on direction, best first, if that clearly beats the `isotropic` fit.
    let private directed
        (execution: Execution)
        (blocks: int[][])
        (variantOf: Geometry -> Trend -> Kernel -> MapVariant)
        (kernels: Kernel[])
        (isotropic: MapCandidate)
        : MapCandidate[] option =
        let plain = isotropic.Target.Variant
        let fieldOf (candidate: MapCandidate) = candidate.Target.FieldAt candidate.Modes[0].Point
        let score (geometry: Geometry) (field: Field) =
            let solver =
                Vecchia.solverOrDense
                    plain.Basis
                    { plain.Sites with Points = Geometry.columns geometry plain.Sites.Points }
                    blocks
            (Likelihood.evaluate execution { Restricted = true; Profiled = true } solver (fun _ -> Detail.Value) field)
                .Value
        let search (within: Execution) (geometry: Geometry) (price: float) (kernel: Kernel) (from: Field) =
            climb within blocks (variantOf geometry plain.Trend kernel) [| from |]
            |> Option.map (fun found -> { found with TrendTerm = found.TrendTerm + price }, price)
        let turned (found: MapCandidate, _: float) =
            match found.Target.Variant.Geometry with
            | Geometry.Oblique angle ->
                let better, price = Anisotropy.refine score angle (fieldOf found)
                search execution (Geometry.Oblique better) price plain.Kernel (fieldOf found)
            | _ -> Some(found, 0.0)
        Anisotropy.trials
            score
            (plain.Sites.Count <= FewPlaces)
            (Array.map Statistics.span plain.Sites.Points)
            (fieldOf isotropic)
        |> List.choose (fun (geometry, from) ->
            search execution geometry 0.0 plain.Kernel from |> Option.bind turned |> Option.bind turned)
        |> List.filter (fun (found, _) -> found.LogEvidence > isotropic.LogEvidence + DirectionLead)
        |> List.sortByDescending (fun (found, _) -> found.LogEvidence)
        |> List.tryHead
        |> Option.map (fun (first, price) ->
            Array.except [ plain.Kernel ] kernels
            |> Execution.map execution (fun kernel ->
                search (Execution.inner execution) first.Target.Variant.Geometry price kernel (fieldOf first))
            |> Array.choose (Option.map fst)
            |> Array.append [| first |]
            |> ranked)

    /// The kernels of the best trend that have a share of the evidence, best first; and every variant that was tried.
    let run
        (execution: Execution)
        (model: MapModel)
        (names: string[])
        (sites: Sites)
        : MapCandidate[] * MapCandidate[] =
        let stated = if MapVariant.isAnisotropic model names then Geometry.Axial else Geometry.Isotropic
        let variantOf = MapVariant.create model names sites stated
        let offered =
            affordable
                (fun trend -> variantOf trend model.Kernels[0])
                (if model.Trends.Length = 0 then [| Trend.Constant; Trend.Linear |] else model.Trends)
        let trends = if model.Trends.Length = 0 then [| Array.last offered |] else offered
        let kernels = if trends[0].OnTrend then model.Kernels[..0] else model.Kernels
        let blocksOver (most: int) (terms: int) (variant: MapVariant) (field: Field) =
            if sites.Count > most then
                Vecchia.conditionals execution 30 terms field variant.Sites
            else
                [||]
        let compares = trends.Length * kernels.Length > 1 || (MapVariant.free trends[0]).Length > 0
        let blocks =
            blocksOver (if compares then ExactlyCompared else Selection.ExactSites) 1000 trends[0] (medians trends[0])
        let fieldOf (candidate: MapCandidate) = candidate.Target.FieldAt candidate.Modes[0].Point
        // Few samples can leave several modes, and are cheap. With many, one variant's mode is a good start for the next.
        let extend (share: float) (tried: MapCandidate[]) (variants: MapVariant[]) =
            execution.Report "comparing trends and kernels" share
            let from (variant: MapVariant) =
                Array.append
                    (tried |> Array.truncate 1 |> Array.map fieldOf)
                    (if tried.Length = 0 || sites.Count <= FewPlaces then starts variant else [||])
            let isNew (variant: MapVariant) =
                tried
                |> Array.forall (fun old ->
                    (old.Target.Variant.Trend, old.Target.Variant.Kernel) <> (variant.Trend, variant.Kernel))
            let fresh = Array.filter isNew variants
            Execution.map
                execution
                (fun variant ->
                    climb
                        (if fresh.Length > 1 then Execution.inner execution else execution)
                        blocks
                        variant
                        (from variant))
                fresh
            |> Array.choose id
            |> Array.append tried
            |> ranked
        let byKernel (share: float) (tried: MapCandidate[]) =
            extend share tried (Array.map (variantOf tried[0].Target.Variant.Trend) kernels)
        let byTrend (tried: MapCandidate[]) =
            extend
                0.5
                tried
                (trends |> Array.map (fun variant -> variantOf variant.Trend tried[0].Target.Variant.Kernel))
        let tried = extend 0.0 [||] trends[..0] |> byKernel 0.25 |> byTrend |> byKernel 0.75
        let isOpen =
            stated.IsIsotropic
            && not model.Isotropic
            && model.Earlier.IsNone
            && (Priors.tryFind model.Priors "field.length").IsNone
            && names.Length > 1
            && sites.Count >= LeastForDirection
            && not trends[0].OnTrend
        let rivals =
            if isOpen then
                directed execution blocks (MapVariant.create model names sites) kernels tried[0]
            else
                None
        let leaders = defaultArg rivals tried
        let best = leaders[0]
        if blocks.Length > 0 && compares then
            let finer = blocksOver ExactlyIntegrated 3000 best.Target.Variant (best.Target.FieldAt best.Modes[0].Point)
            ranked (Option.toArray (climb execution finer best.Target.Variant [| fieldOf best |])), tried
        else
            leaders
            |> Array.filter (fun other ->
                other.Target.Variant.Trend = best.Target.Variant.Trend
                && other.LogEvidence > best.LogEvidence - KernelLag),
            tried
