namespace Calib.Core

/// A variant of a map, with the modes of its hyperparameters.
[<NoEquality; NoComparison>]
type internal MapCandidate =
    {
        Target: MapTarget
        Modes: Mode[]
        /// What a proper prior on the trend's coefficients adds to the log evidence.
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
        let spread = max (MapVariant.scatter (TrendBasis.create Trend.Constant sites.Points) sites) 1e-140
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
             Modes.measure execution target.Target (Modes.search execution target.Target points)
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

    /// The kernels of the best trend that have a share of the evidence, best first; and every variant that was tried.
    let run
        (execution: Execution)
        (model: MapModel)
        (names: string[])
        (sites: Sites)
        : MapCandidate[] * MapCandidate[] =
        let variantOf = MapVariant.create model names sites
        let offered =
            affordable
                (fun trend -> variantOf trend model.Kernels[0])
                (if model.Trends.Length = 0 then [| Trend.Constant; Trend.Linear |] else model.Trends)
        let trends = if model.Trends.Length = 0 then [| Array.last offered |] else offered
        let kernels = if trends[0].OnTrend then model.Kernels[..0] else model.Kernels
        let blocksOver (most: int) (terms: int) (field: Field) =
            if sites.Count > most then Vecchia.conditionals execution 30 terms field sites else [||]
        let compares = trends.Length * kernels.Length > 1 || (MapVariant.free trends[0]).Length > 0
        let blocks = blocksOver (if compares then ExactlyCompared else Selection.ExactSites) 1000 (medians trends[0])
        let fieldOf (candidate: MapCandidate) = candidate.Target.FieldAt candidate.Modes[0].Point
        // Few samples can leave several modes, and are cheap. With many, one variant's mode is a good start for the next.
        let extend (share: float) (tried: MapCandidate[]) (variants: MapVariant[]) =
            execution.Report "comparing trends and kernels" share
            let from (variant: MapVariant) =
                Array.append
                    (tried |> Array.truncate 1 |> Array.map fieldOf)
                    (if tried.Length = 0 || sites.Count <= 200 then starts variant else [||])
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
        let best = tried[0]
        if blocks.Length > 0 && compares then
            let finer = blocksOver ExactlyIntegrated 3000 (best.Target.FieldAt best.Modes[0].Point)
            ranked (Option.toArray (climb execution finer best.Target.Variant [| fieldOf best |])), tried
        else
            tried
            |> Array.filter (fun other ->
                other.Target.Variant.Trend = best.Target.Variant.Trend && other.LogEvidence > best.LogEvidence - 3.0),
            tried
