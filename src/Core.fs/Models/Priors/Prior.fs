namespace Calib.Core

open System
open System.Globalization

/// What is believed of one number before the data are seen.
[<NoEquality; NoComparison>]
type Prior =
    internal
        {
            Family: PriorFamily
            Arguments: float[]
            /// The family's log density at those.
            Density: float -> float
            /// The support: the family's own, or less where it is cut off.
            Lowest: float
            Highest: float
            /// The family's probability below the support, and inside it.
            MassBelow: float
            MassInside: float
        }

    /// The bounds that cut the family off, as they are written.
    member internal this.Cuts(format: float -> string) : string[] =
        let lowest, highest = this.Family.Support this.Arguments
        Array.append
            (if this.Lowest > lowest then [| "lower=" + format this.Lowest |] else [||])
            (if this.Highest < highest then [| "upper=" + format this.Highest |] else [||])

    member internal this.Written(format: float -> string) : string =
        this.Family.Name
        + "("
        + listed (Array.append (Array.map format this.Arguments) (this.Cuts format))
        + ")"

    /// The text that `Prior.parse` reads back.
    override this.ToString() : string = this.Written showExactly

/// Makes and reads priors. The constructors throw `ArgumentException` on arguments that their family does not allow.
[<RequireQualifiedAccess>]
module Prior =
    /// Larger arguments would overflow when they are combined.
    [<Literal>]
    let private LargestArgument = 1e200

    /// Bounds must keep this much probability, or the difference that gives it has too few figures.
    [<Literal>]
    let private LeastMass = 1e-10

    let private create (family: PriorFamily) (arguments: float[]) : Result<Prior, string> =
        if arguments.Length <> family.Arguments.Length || not (Vector.largest arguments <= LargestArgument) then
            Error("Write the prior as " + PriorFamilies.usage family + ", with a finite number for each.")
        elif not (family.Demand.Allows arguments) then
            Error("The prior " + PriorFamilies.usage family + " needs " + family.Demand.Words + ".")
        else
            let lowest, highest = family.Support arguments
            Ok
                { Family = family
                  Arguments = arguments
                  Density = family.LogDensity arguments
                  Lowest = lowest
                  Highest = highest
                  MassBelow = 0.0
                  MassInside = 1.0 }

    let internal support (prior: Prior) : float * float = prior.Lowest, prior.Highest

    let internal fixedValue (prior: Prior) : float option =
        if obj.ReferenceEquals(prior.Family, PriorFamilies.known) then
            Some prior.Arguments[0]
        else
            None

    /// Whether it is a whole normal distribution, with no bounds.
    let internal isNormal (prior: Prior) : bool =
        obj.ReferenceEquals(prior.Family, PriorFamilies.normal)
        && prior.Lowest = -infinity
        && prior.Highest = infinity

    /// The log density; minus infinity outside the support.
    let logDensity (prior: Prior) (x: float) : float =
        let value = if x < prior.Lowest || x > prior.Highest then nan else prior.Density x
        if Double.IsNaN value then -infinity
        elif prior.MassInside < 1.0 then value - log prior.MassInside
        else value

    /// The probability of a value up to x.
    let cdf (prior: Prior) (x: float) : float =
        if x >= prior.Highest then
            1.0
        elif x <= prior.Lowest then
            0.0
        elif Double.IsNaN x then
            nan
        else
            Math.Clamp((prior.Family.Cdf prior.Arguments x - prior.MassBelow) / prior.MassInside, 0.0, 1.0)

    let private cutOff (lower: float) (upper: float) (prior: Prior) : Result<Prior, string> =
        let inside = prior.MassInside * (cdf prior upper - cdf prior lower)
        if not (lower < upper) then
            Error "A prior's lower= and upper= must be numbers, with lower below upper."
        elif lower <= prior.Lowest && upper >= prior.Highest then
            Ok prior
        elif not (inside >= LeastMass) then
            Error("The bounds leave next to nothing of the prior " + string prior + ". Move them, or the prior.")
        else
            Ok
                { prior with
                    Lowest = max lower prior.Lowest
                    Highest = min upper prior.Highest
                    MassBelow = prior.MassBelow + prior.MassInside * cdf prior lower
                    MassInside = inside }

    let private orThrow (result: Result<Prior, string>) : Prior =
        match result with
        | Ok prior -> prior
        | Error message -> raise (ArgumentException message)

    /// A number or a fraction; NaN where it is neither.
    let private number (word: string) : float =
        let read (part: string) =
            match Double.TryParse(part, NumberStyles.Float, CultureInfo.InvariantCulture) with
            | true, value -> value
            | _ -> nan
        match word.Split '/' with
        | [| whole |] -> read whole
        | [| above; below |] -> read above / read below
        | _ -> nan

    /// The family's arguments come first, and then any of lower= and upper=.
    let private withArguments (family: PriorFamily) (words: string[]) : Result<Prior, string> =
        let plain = words |> Array.takeWhile (fun word -> not (word.Contains '='))
        let named = words[plain.Length ..] |> Array.map (fun word -> word.Split('=', 2, StringSplitOptions.TrimEntries))
        let keys = named |> Array.map (fun parts -> if parts.Length = 2 then parts[0].ToLowerInvariant() else "")
        let bound (key: string) (otherwise: float) =
            match Array.IndexOf(keys, key) with
            | -1 -> otherwise
            | place -> if abs (number named[place].[1]) <= LargestArgument then number named[place].[1] else nan
        if keys |> Array.exists (fun key -> key <> "lower" && key <> "upper") || keys <> Array.distinct keys then
            Error(
                "Write the prior as "
                + PriorFamilies.usage family
                + ". Only lower= and upper= go by name, once each and last."
            )
        else
            create family (Array.map number plain)
            |> Result.bind (fun prior ->
                if keys.Length = 0 then
                    Ok prior
                else
                    cutOff (bound "lower" -infinity) (bound "upper" infinity) prior)

    /// Reads text such as `normal(0, 2)`, `normal(1, 0.5, lower=0)` or `inverse-gamma(181/19, 81/95000)`.
    /// A lone number is a fixed value.
    let parse (text: string) : Result<Prior, string> =
        let trimmed = text.Trim()
        let bracket = trimmed.IndexOf '('
        if Double.IsFinite(number trimmed) then
            create PriorFamilies.known [| number trimmed |]
        elif trimmed.Equals("jeffreys", StringComparison.OrdinalIgnoreCase) then
            create PriorFamilies.jeffreys [||]
        elif bracket < 1 || not (trimmed.EndsWith ')') then
            Error("The prior '" + text + "' does not parse. Write it like normal(0, 2).")
        else
            let written = String.filter Char.IsLetter (trimmed.Substring(0, bracket).ToLowerInvariant())
            let name =
                if written = "gaussian" then "normal"
                elif written = "studentt" then "student"
                else written
            let inside = trimmed.Substring(bracket + 1, trimmed.Length - bracket - 2)
            match PriorFamilies.all |> Array.tryFind (fun family -> family.Name = name) with
            | Some family -> withArguments family (if String.IsNullOrWhiteSpace inside then [||] else inside.Split ',')
            | None ->
                let usages = Array.map PriorFamilies.usage PriorFamilies.all
                Error("There is no prior '" + name + "'. Use one of: " + listed usages + ".")

    /// A normal distribution.
    let normal (mean: float) (sd: float) : Prior = orThrow (create PriorFamilies.normal [| mean; sd |])

    /// A positive number whose logarithm is normal.
    let logNormal (logMean: float) (logSd: float) : Prior =
        orThrow (create PriorFamilies.logNormal [| logMean; logSd |])

    /// The positive half of a normal distribution about 0.
    let halfNormal (scale: float) : Prior = orThrow (create PriorFamilies.halfNormal [| scale |])

    /// The positive half of a Cauchy distribution about 0. Its median is the scale.
    let halfCauchy (scale: float) : Prior = orThrow (create PriorFamilies.halfCauchy [| scale |])

    /// Student's t distribution, whose tails are the heavier the fewer its degrees of freedom.
    let student (df: float) (location: float) (scale: float) : Prior =
        orThrow (create PriorFamilies.student [| df; location; scale |])

    /// Equally likely between two bounds.
    let uniform (lower: float) (upper: float) : Prior = orThrow (create PriorFamilies.uniform [| lower; upper |])

    /// Equally likely in each decade between two positive bounds.
    let logUniform (lower: float) (upper: float) : Prior = orThrow (create PriorFamilies.logUniform [| lower; upper |])

    /// An exponential distribution, with mean 1 / rate.
    let exponential (rate: float) : Prior = orThrow (create PriorFamilies.exponential [| rate |])

    /// A gamma distribution, with mean shape * scale.
    let gamma (shape: float) (scale: float) : Prior = orThrow (create PriorFamilies.gamma [| shape; scale |])

    /// An inverse gamma distribution, with mode scale / (shape + 1).
    let inverseGamma (shape: float) (scale: float) : Prior =
        orThrow (create PriorFamilies.inverseGamma [| shape; scale |])

    /// A beta distribution, between 0 and 1.
    let beta (a: float) (b: float) : Prior = orThrow (create PriorFamilies.beta [| a; b |])

    /// A beta distribution moved to lie between 1 and 2, as the power of a power-exponential kernel does.
    let betaShift (a: float) (b: float) : Prior = orThrow (create PriorFamilies.betaShift [| a; b |])

    /// A value that is known, and so not estimated.
    let fixedAt (value: float) : Prior = orThrow (create PriorFamilies.known [| value |])

    /// The part of a prior between two bounds, either of which may be infinite.
    let truncated (lower: float) (upper: float) (prior: Prior) : Prior = orThrow (cutOff lower upper prior)
