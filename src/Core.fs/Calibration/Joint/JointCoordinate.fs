namespace Calib.Core

open System

/// How the sampler sees a parameter or a hyperparameter of the joint model, and how the report does.
[<NoEquality; NoComparison>]
type internal JointCoordinate =
    {
        /// Its name and prior.
        Unknown: Unknown
        /// From scaled units to those that it is reported in.
        Scaling: ColumnScaling
        /// The prior is on the scaled value, and not on the reported one.
        PriorIsScaled: bool
        /// It is the vignette's theta or variance, and not a length or an sd.
        AsInVignette: bool
        /// The sampler's coordinate z stands for the prior's unbounded coordinate Centre + Width * z.
        Centre: float
        Width: float
        /// A logarithm above which the coordinate follows the value itself. An sd that may be either negligible or
        /// large is vague in its logarithm in the first case and sharp in the second, and this evens the two out.
        Knee: float option
        /// The sampler's coordinate at which the user asked to start.
        Start: float option
    }

[<RequireQualifiedAccess; CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module internal JointCoordinate =
    /// log(1 + exp x), whose first terms stand in where 1 + exp x would round.
    let private softPlus (x: float) : float =
        if x < -12.0 then exp x * (1.0 - 0.5 * exp x) else max x 0.0 + log (1.0 + exp -(abs x))

    let private unbounded (one: JointCoordinate) (z: float) : float =
        let u = one.Centre + one.Width * z
        one.Knee |> Option.fold (fun _ knee -> knee + log (softPlus (u - knee))) u

    /// The derivative of `unbounded`, over the width.
    let private bend (one: JointCoordinate) (z: float) : float =
        let u = one.Centre + one.Width * z
        one.Knee |> Option.fold (fun _ knee -> 1.0 / ((1.0 + exp (knee - u)) * softPlus (u - knee))) 1.0

    /// The inverse of `unbounded`.
    let private ofUnbounded (one: JointCoordinate) (u: float) : float =
        let straight = one.Knee |> Option.fold (fun _ knee -> let x = exp (u - knee) in knee + x + log (1.0 - exp -x)) u
        (straight - one.Centre) / one.Width

    /// The change in the prior's value, from this one, for 1 in scaled units.
    let private statedUnit (one: JointCoordinate) (stated: float) : float =
        if one.PriorIsScaled then 1.0 else one.Scaling.Slope stated

    let private statedOf (one: JointCoordinate) (scaled: float) : float =
        if one.PriorIsScaled then scaled else one.Scaling.Value scaled

    let private scaledOf (one: JointCoordinate) (stated: float) : float =
        if one.PriorIsScaled then stated else one.Scaling.Exactly stated

    /// Centres the coordinate on a typical scaled value, and sizes it so that 1 is a long way.
    let centred (typical: float) (one: JointCoordinate) : JointCoordinate =
        let unknown = one.Unknown
        if Unknown.isFree unknown then
            let centre = Unknown.nearest unknown (statedOf one typical)
            let natural = if unknown.Transform = Transform.Identity then statedUnit one centre else 1.0
            { one with
                Centre = centre
                Width = min natural ((Unknown.quantile unknown 0.75 - Unknown.quantile unknown 0.25) / 1.349) }
        else
            one

    let fixedValue (one: JointCoordinate) : float option = Unknown.fixedValue one.Unknown |> Option.map (scaledOf one)

    /// The scaled value at a coordinate.
    let value (one: JointCoordinate) (z: float) : float = scaledOf one (one.Unknown.Transform.Value(unbounded one z))

    /// The derivative of `value`.
    let slope (one: JointCoordinate) (z: float) : float =
        let transform, u = one.Unknown.Transform, unbounded one z
        one.Width * bend one z * transform.Slope u / statedUnit one (transform.Value u)

    /// The inverse of `value`; not finite outside the prior's support.
    let coordinate (one: JointCoordinate) (scaled: float) : float =
        ofUnbounded one (one.Unknown.Transform.Coordinate(statedOf one scaled))

    /// The coordinate below which the prior has probability p.
    let quantile (one: JointCoordinate) (p: float) : float = ofUnbounded one (Unknown.quantile one.Unknown p)

    /// The log prior density of the coordinate, up to a constant.
    let logPrior (one: JointCoordinate) (z: float) : float =
        Unknown.logDensity one.Unknown (unbounded one z) + log (bend one z)

    /// What `logPrior` adds to the log prior density of the value itself.
    let logJacobian (one: JointCoordinate) (z: float) : float =
        log (bend one z * one.Unknown.Transform.Slope(unbounded one z))

    /// The transform under which the quantity is reported, and that transform's coordinate for the sampler's.
    let reported (one: JointCoordinate) : Transform * (float -> float) =
        let origin, unit, at = one.Scaling.Origin, one.Scaling.Unit, unbounded one
        match one.Unknown.Transform with
        | transform when not one.PriorIsScaled -> transform, at
        | transform when one.Scaling.IsLog -> Transform.Log, (fun z -> origin + unit * transform.Value(at z))
        | Transform.Logit(lower, upper) -> Transform.Logit(origin + unit * lower, origin + unit * upper), at
        | Transform.Log when origin = 0.0 -> Transform.Log, (fun z -> at z + log unit)
        | transform -> Transform.Identity, (fun z -> origin + unit * transform.Value(at z))

    /// The prior density of the reported value.
    let priorDensity (one: JointCoordinate) (value: float) : float =
        let scaling, unknown = one.Scaling, one.Unknown
        let stated = if one.PriorIsScaled then scaling.Exactly value else value
        if Double.IsFinite(unknown.Transform.Coordinate stated) then
            exp (Unknown.logDensityOfValue unknown stated)
            / (if one.PriorIsScaled then scaling.Slope value else 1.0)
        else
            0.0
