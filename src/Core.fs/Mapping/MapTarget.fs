namespace Calib.Core

open System.Collections.Concurrent

/// The posterior of a map's hyperparameters, with the trend's coefficients integrated out under a flat prior.
/// Where it can, it has the noise as a ratio to the field's sd. The sd then only scales
/// the covariance, so a grid's whole line of values costs one factorisation.
[<Sealed>]
type internal MapTarget(variant: MapVariant, blocks: int[][]) =
    let sites = variant.Sites
    let free = MapVariant.free variant
    let solver = Vecchia.solverOrDense variant.Basis sites blocks

    let logCoordinate (one: Hyperparameter) =
        FieldUnknowns.tryCoordinate one variant.Unknowns
        |> Option.filter (fun k -> free[k].Transform = Transform.Log)

    /// The coordinates of the sd and of the noise, where the noise is a ratio.
    let shear =
        Option.map2 (fun sd noise -> sd, noise) (logCoordinate FieldUnknowns.sd) (logCoordinate FieldUnknowns.noise)

    let scale =
        let noiseless = Unknown.fixedValue (FieldUnknowns.find FieldUnknowns.noise variant.Unknowns) = Some 0.0
        if shear.IsSome || noiseless then logCoordinate FieldUnknowns.sd else None

    let sheared (sign: float) (point: float[]) =
        shear |> Option.fold (fun _ (sd, noise) -> Modes.shift point noise (sign * point[sd])) point

    let natural = sheared 1.0
    let known = ConcurrentDictionary<float[], Likelihood>(HashIdentity.Structural)
    let freedom = float (solver.Rows.Count - variant.Basis.Terms.Length) + Array.sum solver.Rows.Repeats

    let likelihood (point: float[]) =
        let criterion = { Restricted = true; Profiled = scale.IsSome }
        let field = MapVariant.field variant (natural point)
        Likelihood.evaluate (Execution.inner Execution.standard) criterion solver (fun _ -> Detail.Value) field

    let logLikelihood (point: float[]) =
        match scale with
        | Some sd ->
            let best = known.GetOrAdd(Array.updateAt sd 0.0 point, likelihood)
            let excess = if best.Value > -infinity then point[sd] - log best.Scales[0] else 0.0
            best.Value - freedom * (excess + 0.5 * (exp (-2.0 * excess) - 1.0))
        | None -> (likelihood point).Value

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
        let sharing = if scale.IsSome && free.Length <= 3 then 7.0 else 1.0
        int (sharing * System.Math.Clamp(1.5 / seconds, 300.0, 4000.0))

    member _.Variant: MapVariant = variant

    /// The coordinate that only scales the field and the noise together, if there is one.
    member _.Scale: int option = scale

    member _.IsExact: bool = solver.IsExact

    member _.Target: LogDensity = LogDensity.create logDensity |> LogDensity.withEffort effort

    member _.FieldAt(point: float[]) : Field = MapVariant.field variant (natural point)

    /// The point of a field, with a prior's median for any value that it rules out.
    member _.PointOf(field: Field) : float[] =
        FieldUnknowns.free variant.Unknowns
        |> Array.map (fun (one, unknown) ->
            let u = unknown.Transform.Coordinate(FieldUnknowns.valueIn variant.Unknowns.Form field one)
            let median = Unknown.quantile unknown 0.5
            if Unknown.logDensity unknown u > Unknown.logDensity unknown median - 50.0 then
                u
            else
                median)
        |> sheared -1.0

    /// The posterior of each free unknown's own coordinate.
    member _.Marginals(mode: Mode, cloud: WeightedNodes) : Mixture[] =
        match shear with
        | None -> cloud.Marginals
        | Some(sd, ratio) ->
            let sums = cloud.Points |> Array.map (fun point -> point[sd] + point[ratio])
            let covariance = Modes.covariance mode
            let found = Mixture.ofSample cloud.Weights sums
            let laplace = sqrt (covariance[sd, sd] + 2.0 * covariance[sd, ratio] + covariance[ratio, ratio])
            let isResolved (k: int) = Statistics.span (Points.row cloud.Points k) > 0.0
            let noise =
                if not (isResolved sd && isResolved ratio) then
                    Mixture.normal (Mixture.mean found) (max laplace (Mixture.sd found))
                elif cloud.Rule = Quadrature.Ccd then
                    Mixture.normal (Mixture.mean found) (Mixture.sd found)
                else
                    found
            Array.updateAt ratio noise cloud.Marginals
