namespace Calib.Core

open System.Collections.Concurrent

/// The posterior of a map's hyperparameters, with the trend's coefficients integrated out under a flat prior.
/// Where it can, it has the noise as a ratio to the field's sd. The sd, which is the first coordinate, then only scales
/// the covariance, so a grid's whole line of values costs one factorisation.
[<Sealed>]
type internal MapTarget(variant: MapVariant, blocks: int[][]) =
    let sites, free, unknowns = variant.Sites, MapVariant.free variant, variant.Unknowns
    let isLog (unknown: Unknown) = Unknown.isFree unknown && unknown.Transform = Transform.Log
    let scales = isLog unknowns[0] && (isLog unknowns[1] || Unknown.fixedValue unknowns[1] = Some 0.0)
    let sheared = scales && isLog unknowns[1]
    let natural (point: float[]) = if sheared then Modes.shift point 1 point[0] else point
    let values (point: float[]) = Priors.values unknowns (natural point)
    let known = ConcurrentDictionary<float[], Likelihood>(HashIdentity.Structural)

    let freedom =
        let rows = if blocks.Length = 0 then sites else Sites.pick (Array.map Array.last blocks) sites
        float (rows.Count - variant.Basis.Terms.Length) + Array.sum rows.Repeats

    let likelihood (point: float[]) =
        let criterion, inner, field =
            { Restricted = true; Profiled = scales },
            Execution.inner Execution.standard,
            MapVariant.field variant (values point)
        if blocks.Length = 0 then
            Likelihood.evaluate inner criterion variant.Basis sites (fun _ -> Detail.Value) field
        else
            Vecchia.evaluate inner criterion variant.Basis sites blocks (fun _ -> Detail.Value) field

    let logLikelihood (point: float[]) =
        if scales then
            let best = known.GetOrAdd(Array.updateAt 0 0.0 point, likelihood)
            let excess = if best.Value > -infinity then point[0] - log best.Scales[0] else 0.0
            best.Value - freedom * (excess + 0.5 * (exp (-2.0 * excess) - 1.0))
        else
            (likelihood point).Value

    let logDensity (point: float[]) =
        let prior = Array.sum (Array.map2 Unknown.logDensity free (natural point))
        let total = if prior > -infinity then prior + logLikelihood point else prior
        if System.Double.IsFinite total then total else -infinity

    /// About a second and a half of evaluations, by their count of operations.
    let effort =
        let n = float sites.Count
        let seconds =
            if blocks.Length > 0 then
                1e-5 * float blocks.Length
            else
                2e-5 + n * n * (2e-9 + n * 8e-12)
        let sharing = if scales && free.Length <= 3 then 7.0 else 1.0
        int (sharing * System.Math.Clamp(1.5 / seconds, 300.0, 4000.0))

    member _.Variant: MapVariant = variant

    /// Whether the first coordinate only scales the field and the noise together.
    member _.Scales: bool = scales

    member _.IsExact: bool = blocks.Length = 0

    member _.Target: LogDensity = LogDensity.create logDensity |> LogDensity.withEffort effort

    /// Every unknown's value at a point.
    member _.Values(point: float[]) : float[] = values point

    member _.FieldAt(point: float[]) : Field = MapVariant.field variant (values point)

    /// The point with these values of the unknowns, or a prior's median for one that it rules out.
    member _.PointOf(values: float[]) : float[] =
        let point =
            Array.zip unknowns values
            |> Array.filter (fst >> Unknown.isFree)
            |> Array.map (fun (unknown, value) ->
                let u = unknown.Transform.Coordinate value
                if Unknown.logDensity unknown u > Unknown.logDensity unknown (Unknown.quantile unknown 0.5) - 50.0 then
                    u
                else
                    Unknown.quantile unknown 0.5)
        if sheared then Modes.shift point 1 -point[0] else point

    /// The posterior of each free unknown's own coordinate.
    member _.Marginals(mode: Mode, cloud: WeightedNodes) : Mixture[] =
        if sheared then
            let sums, covariance = cloud.Points |> Array.map (fun point -> point[0] + point[1]), Modes.covariance mode
            let found = Mixture.ofSample cloud.Weights sums
            let laplace = sqrt (covariance[0, 0] + 2.0 * covariance[0, 1] + covariance[1, 1])
            let isResolved (k: int) = Statistics.span (Points.row cloud.Points k) > 0.0
            let noise =
                if not (isResolved 0 && isResolved 1) then
                    Mixture.normal (Mixture.mean found) (max laplace (Mixture.sd found))
                elif cloud.Rule = Quadrature.Ccd then
                    Mixture.normal (Mixture.mean found) (Mixture.sd found)
                else
                    found
            Array.updateAt 1 noise cloud.Marginals
        else
            cloud.Marginals
