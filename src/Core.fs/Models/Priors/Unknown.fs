namespace Calib.Core

open System

/// Maps the whole line onto a prior's support, so that searches and samplers meet no bounds.
[<RequireQualifiedAccess>]
type internal Transform =
    | Identity
    | Log
    | Logit of lower: float * upper: float
    /// The logarithm of the distance from a lone bound that is not a lower one at 0.
    | Above of bound: float
    | Below of bound: float

    member this.Value(u: float) : float =
        match this with
        | Identity -> u
        | Log -> exp u
        | Logit(lower, upper) -> lower + (upper - lower) / (1.0 + exp -u)
        | Above bound -> bound + exp u
        | Below bound -> bound - exp -u

    /// The derivative of `Value`.
    member this.Slope(u: float) : float =
        match this with
        | Identity -> 1.0
        | Log -> exp u
        | Logit(lower, upper) -> (upper - lower) / (2.0 + exp u + exp -u)
        | Above _ -> exp u
        | Below _ -> exp -u

    member this.LogSlope(u: float) : float =
        match this with
        | Identity -> 0.0
        | Log
        | Above _ -> u
        | Below _ -> -u
        | Logit _ -> log (this.Slope u)

    /// The inverse of `Value`; not finite outside the support.
    member this.Coordinate(value: float) : float =
        match this with
        | Identity -> value
        | Log -> log value
        | Logit(lower, upper) -> log ((value - lower) / (upper - value))
        | Above bound -> log (value - bound)
        | Below bound -> -log(bound - value)

/// A quantity to be inferred, with its prior carried over to an unbounded coordinate.
[<NoEquality; NoComparison>]
type internal Unknown =
    {
        Name: string
        Prior: Prior
        /// The prior is on the square: the quantity is an sd, and the prior was given for the variance.
        Squared: bool
        Transform: Transform
        /// The prior's probability below zero, which a positive quantity cuts off.
        CutOff: float
    }

[<RequireQualifiedAccess; CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module internal Unknown =
    /// A positive quantity refuses a prior with more than this probability below zero.
    [<Literal>]
    let private MostCutOff = 0.999

    /// Quantiles are bisected between minus and plus the sinh of these: as far as a float, or its exponential, can go.
    [<Literal>]
    let private PlainReach = 700.0

    [<Literal>]
    let private LogReach = 6.5

    /// The distance between a normal distribution's quartiles, in sds.
    [<Literal>]
    let private QuartileSpan = 1.349

    let private transformFor (lower: float) (upper: float) : Transform =
        if Double.IsFinite lower && Double.IsFinite upper then Transform.Logit(lower, upper)
        elif lower = 0.0 then Transform.Log
        elif Double.IsFinite lower then Transform.Above lower
        elif Double.IsFinite upper then Transform.Below upper
        else Transform.Identity

    let real (name: string) (prior: Prior) : Unknown =
        { Name = name
          Prior = prior
          Squared = false
          Transform = Prior.support prior ||> transformFor
          CutOff = 0.0 }

    let positive (name: string) (squared: bool) (prior: Prior) : Unknown =
        let lower, upper = Prior.support prior
        let cutOff = Prior.cdf prior 0.0
        if cutOff > MostCutOff && not (upper = 0.0 && lower = 0.0 && not (name.Contains ".length")) then
            refuse (
                (if squared then name.Replace(".sd", ".variance") else name)
                + " must be above 0, but its prior is "
                + string prior
                + ". Give it a positive value or prior."
            )
        let root (bound: float) = if squared then sqrt bound else bound
        { Name = name
          Prior = prior
          Squared = squared
          Transform = transformFor (root (max 0.0 lower)) (root upper)
          CutOff = cutOff }

    let fixedValue (unknown: Unknown) : float option =
        Prior.fixedValue unknown.Prior
        |> Option.map (fun value -> if unknown.Squared then sqrt value else value)

    let isFree (unknown: Unknown) : bool = (Prior.fixedValue unknown.Prior).IsNone

    /// The prior's log density at a value in the user's units.
    let logDensityOfValue (unknown: Unknown) (value: float) : float =
        let stated =
            if unknown.Squared then
                Prior.logDensity unknown.Prior (value * value) + log (2.0 * value)
            else
                Prior.logDensity unknown.Prior value
        if unknown.CutOff > 0.0 then stated - log (1.0 - unknown.CutOff) else stated

    /// The prior's log density in the unbounded coordinate.
    let logDensity (unknown: Unknown) (u: float) : float =
        let density = logDensityOfValue unknown (unknown.Transform.Value u) + unknown.Transform.LogSlope u
        if Double.IsFinite density then density else -infinity

    /// The coordinate below which the prior has probability p, by bisection.
    let quantile (unknown: Unknown) (p: float) : float =
        let target = unknown.CutOff + p * (1.0 - unknown.CutOff)
        let reach = if unknown.Transform = Transform.Identity then PlainReach else LogReach
        let mutable low = -reach
        let mutable high = reach
        for _ in 1..64 do
            let middle = 0.5 * (low + high)
            let value = unknown.Transform.Value(sinh middle)
            if Prior.cdf unknown.Prior (if unknown.Squared then value * value else value) < target then
                low <- middle
            else
                high <- middle
        sinh (0.5 * (low + high))

    /// The coordinate of a value, or of the prior's median where the value is outside its central 99.8%.
    let nearest (unknown: Unknown) (value: float) : float =
        let u = unknown.Transform.Coordinate value
        if u > quantile unknown 0.001 && u < quantile unknown 0.999 then
            u
        else
            quantile unknown 0.5

    /// The mean and sd of the normal density that has the prior's slope at u. It has the prior's curvature too,
    /// unless that is flatter than a tenth of the curvature that the prior's quartiles imply.
    let localNormal (unknown: Unknown) : float -> struct (float * float) =
        if Prior.isNormal unknown.Prior then
            fun _ -> struct (unknown.Prior.Arguments[0], unknown.Prior.Arguments[1])
        else
            let width = (quantile unknown 0.75 - quantile unknown 0.25) / QuartileSpan
            let step = 1e-3 * width
            fun u ->
                let below, here, above =
                    logDensity unknown (u - step), logDensity unknown u, logDensity unknown (u + step)
                let precision = max ((2.0 * here - below - above) / (step * step)) (0.1 / (width * width))
                struct (u + (above - below) / (2.0 * step * precision), 1.0 / sqrt precision)
