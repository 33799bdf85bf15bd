namespace Calib.Core

open System

/// One number that the joint model infers or holds fixed.
[<NoEquality; NoComparison>]
type internal Quantity =
    {
        /// Its name and prior.
        Unknown: Unknown
        /// From scaled units to those that it is reported in. The rank orders the report.
        ColumnScaling: ColumnScaling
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
module internal Quantity =
    /// log(1 + exp x), whose first terms stand in where 1 + exp x would round.
    let private softPlus (x: float) : float =
        if x < -12.0 then exp x * (1.0 - 0.5 * exp x) else max x 0.0 + log (1.0 + exp -(abs x))

    let private unbounded (quantity: Quantity) (z: float) : float =
        let u = quantity.Centre + quantity.Width * z
        quantity.Knee |> Option.fold (fun _ knee -> knee + log (softPlus (u - knee))) u

    /// The derivative of `unbounded`, over the width.
    let private bend (quantity: Quantity) (z: float) : float =
        let u = quantity.Centre + quantity.Width * z
        quantity.Knee
        |> Option.fold (fun _ knee -> 1.0 / ((1.0 + exp (knee - u)) * softPlus (u - knee))) 1.0

    /// The inverse of `unbounded`.
    let private ofUnbounded (quantity: Quantity) (u: float) : float =
        let straight =
            quantity.Knee
            |> Option.fold (fun _ knee -> let x = exp (u - knee) in knee + x + log (1.0 - exp -x)) u
        (straight - quantity.Centre) / quantity.Width

    /// The change in the prior's value, from this one, for 1 in scaled units.
    let private statedUnit (quantity: Quantity) (stated: float) : float =
        if quantity.PriorIsScaled then 1.0 else quantity.ColumnScaling.Slope stated

    let private statedOf (quantity: Quantity) (scaled: float) : float =
        if quantity.PriorIsScaled then scaled else quantity.ColumnScaling.Value scaled

    let private scaledOf (quantity: Quantity) (stated: float) : float =
        if quantity.PriorIsScaled then stated else quantity.ColumnScaling.Exactly stated

    /// Centres the coordinate on a typical scaled value, and sizes it so that 1 is a long way.
    let centred (typical: float) (quantity: Quantity) : Quantity =
        let unknown = quantity.Unknown
        if Unknown.isFree unknown then
            let centre = Unknown.nearest unknown (statedOf quantity typical)
            let natural = if unknown.Transform = Transform.Identity then statedUnit quantity centre else 1.0
            { quantity with
                Centre = centre
                Width = min natural ((Unknown.quantile unknown 0.75 - Unknown.quantile unknown 0.25) / 1.349) }
        else
            quantity

    let fixedValue (quantity: Quantity) : float option =
        Unknown.fixedValue quantity.Unknown |> Option.map (scaledOf quantity)

    /// The scaled value at a coordinate.
    let value (quantity: Quantity) (z: float) : float =
        scaledOf quantity (quantity.Unknown.Transform.Value(unbounded quantity z))

    /// The derivative of `value`.
    let slope (quantity: Quantity) (z: float) : float =
        let transform, u = quantity.Unknown.Transform, unbounded quantity z
        quantity.Width * bend quantity z * transform.Slope u / statedUnit quantity (transform.Value u)

    /// The inverse of `value`; not finite outside the prior's support.
    let coordinate (quantity: Quantity) (scaled: float) : float =
        ofUnbounded quantity (quantity.Unknown.Transform.Coordinate(statedOf quantity scaled))

    /// The coordinate below which the prior has probability p.
    let quantile (quantity: Quantity) (p: float) : float = ofUnbounded quantity (Unknown.quantile quantity.Unknown p)

    /// The log prior density of the coordinate, up to a constant.
    let logPrior (quantity: Quantity) (z: float) : float =
        Unknown.logDensity quantity.Unknown (unbounded quantity z) + log (bend quantity z)

    /// What `logPrior` adds to the log prior density of the value itself.
    let logJacobian (quantity: Quantity) (z: float) : float =
        log (bend quantity z * quantity.Unknown.Transform.Slope(unbounded quantity z))

    /// The transform under which the quantity is reported, and that transform's coordinate for the sampler's.
    let reported (quantity: Quantity) : Transform * (float -> float) =
        let origin, unit, at = quantity.ColumnScaling.Origin, quantity.ColumnScaling.Unit, unbounded quantity
        match quantity.Unknown.Transform with
        | transform when not quantity.PriorIsScaled -> transform, at
        | transform when quantity.ColumnScaling.IsLog -> Transform.Log, (fun z -> origin + unit * transform.Value(at z))
        | Transform.Logit(lower, upper) -> Transform.Logit(origin + unit * lower, origin + unit * upper), at
        | Transform.Log when origin = 0.0 -> Transform.Log, (fun z -> at z + log unit)
        | transform -> Transform.Identity, (fun z -> origin + unit * transform.Value(at z))

    /// The prior density of the reported value.
    let priorDensity (quantity: Quantity) (value: float) : float =
        let ruler, unknown = quantity.ColumnScaling, quantity.Unknown
        let stated = if quantity.PriorIsScaled then ruler.Exactly value else value
        if Double.IsFinite(unknown.Transform.Coordinate stated) then
            exp (Unknown.logDensityOfValue unknown stated)
            / (if quantity.PriorIsScaled then ruler.Slope value else 1.0)
        else
            0.0
