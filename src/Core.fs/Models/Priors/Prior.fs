namespace Calib.Core

open System
open System.Globalization
open MathNet.Numerics

/// A family of distributions: a row of the table in `PriorFamilies`.
[<NoEquality; NoComparison>]
type internal PriorFamily =
    {
        Name: string
        Arguments: string[]
        /// What the arguments must satisfy, in words.
        Demand: string
        Allows: float[] -> bool
        Support: float[] -> float * float
        LogDensity: float[] -> float -> float
        Cdf: float[] -> float -> float
    }

module internal PriorFamilies =
    let private family
        (name: string)
        (arguments: string[])
        (demand: string, allows)
        support
        logDensity
        cdf
        : PriorFamily =
        { Name = name
          Arguments = arguments
          Demand = demand
          Allows = allows
          Support = support
          LogDensity = logDensity
          Cdf = cdf }

    let private positiveLast = "its last argument above 0", (fun (a: float[]) -> Array.last a > 0.0)
    let private allPositive = "arguments above 0", Array.forall (fun value -> value > 0.0)
    let private shaped =
        "arguments above 0, and a shape up to 1e8. For a value that is known, fix it",
        (fun (a: float[]) -> a[0] > 0.0 && a[0] <= 1e8 && a[1] > 0.0)
    let private twoShapes = "arguments above 0 and up to 1e8", Array.forall (fun value -> value > 0.0 && value <= 1e8)

    /// Math.NET's continued fraction never ends on a huge argument.
    let private gammaBelow (shape: float) (x: float) =
        if x > 1e10 then 1.0 else SpecialFunctions.GammaLowerRegularized(shape, x)

    let private line (_: float[]) = -infinity, infinity
    let private halfLine (_: float[]) = 0.0, infinity
    let private between (a: float[]) = a[0], a[1]

    let private logBeta (a: float[]) (x: float) =
        let term (power: float) (value: float) = if power = 0.0 then 0.0 else power * log value
        term (a[0] - 1.0) x + term (a[1] - 1.0) (1.0 - x) - SpecialFunctions.BetaLn(a[0], a[1])

    let all: PriorFamily[] =
        [| family "normal" [| "mean"; "sd" |] positiveLast line (fun a x -> Gauss.logDensity a[0] a[1] x) (fun a x ->
               Gauss.cdf ((x - a[0]) / a[1]))
           family
               "lognormal"
               [| "mean of the log"; "sd of the log" |]
               positiveLast
               halfLine
               (fun a x -> Gauss.logDensity a[0] a[1] (log x) - log x)
               (fun a x -> Gauss.cdf ((log x - a[0]) / a[1]))
           family
               "halfnormal"
               [| "scale" |]
               allPositive
               halfLine
               (fun a x -> log 2.0 + Gauss.logDensity 0.0 a[0] x)
               (fun a x -> 2.0 * Gauss.cdf (x / a[0]) - 1.0)
           family
               "uniform"
               [| "lower"; "upper" |]
               ("lower below upper", fun a -> a[0] < a[1])
               between
               (fun a _ -> -log(a[1] - a[0]))
               (fun a x -> (x - a[0]) / (a[1] - a[0]))
           family
               "loguniform"
               [| "lower"; "upper" |]
               ("0 < lower < upper", fun a -> 0.0 < a[0] && a[0] < a[1])
               between
               (fun a x -> -log(x * log (a[1] / a[0])))
               (fun a x -> log (x / a[0]) / log (a[1] / a[0]))
           family
               "gamma"
               [| "shape"; "scale" |]
               shaped
               halfLine
               (fun a x -> a[0] * log (x / a[1]) - x / a[1] - log x - SpecialFunctions.GammaLn a[0])
               (fun a x -> gammaBelow a[0] (x / a[1]))
           family
               "inversegamma"
               [| "shape"; "scale" |]
               shaped
               halfLine
               (fun a x -> a[0] * log (a[1] / x) - a[1] / x - log x - SpecialFunctions.GammaLn a[0])
               (fun a x -> 1.0 - gammaBelow a[0] (a[1] / x))
           family "exponential" [| "rate" |] allPositive halfLine (fun a x -> log a[0] - a[0] * x) (fun a x ->
               1.0 - exp (-a[0] * x))
           family "beta" [| "a"; "b" |] twoShapes (fun _ -> 0.0, 1.0) logBeta (fun a x ->
               SpecialFunctions.BetaRegularized(a[0], a[1], x))
           family "betashift" [| "a"; "b" |] twoShapes (fun _ -> 1.0, 2.0) (fun a x -> logBeta a (x - 1.0)) (fun a x ->
               SpecialFunctions.BetaRegularized(a[0], a[1], x - 1.0))
           // 1/x, cut off at 1e-30 and 1e30 so that it has a total, and the evidence a meaning.
           family
               "jeffreys"
               [||]
               allPositive
               halfLine
               (fun _ x -> if abs (log10 x) > 30.0 then -infinity else -log(x * 60.0 * log 10.0))
               (fun _ x -> Math.Clamp(0.5 + log10 x / 60.0, 0.0, 1.0))
           family
               "logistic"
               [| "location"; "scale" |]
               positiveLast
               line
               (fun a x -> let z = abs (x - a[0]) / a[1] in -z - 2.0 * log (1.0 + exp -z) - log a[1])
               (fun a x -> 1.0 / (1.0 + exp ((a[0] - x) / a[1])))
           family
               "cauchy"
               [| "location"; "scale" |]
               positiveLast
               line
               (fun a x -> -log(Math.PI * a[1] * (1.0 + pown ((x - a[0]) / a[1]) 2)))
               (fun a x -> 0.5 + atan ((x - a[0]) / a[1]) / Math.PI)
           family "fixed" [| "value" |] ("a value", fun _ -> true) (fun a -> a[0], a[0]) (fun _ _ -> 0.0) (fun a x ->
               if x < a[0] then 0.0 else 1.0) |]

    let usage (family: PriorFamily) : string = family.Name + "(" + listed family.Arguments + ")"

/// What is believed of one number before the data are seen.
[<NoEquality; NoComparison>]
type Prior =
    internal
        { Family: PriorFamily
          Arguments: float[] }

    /// The text that `Prior.parse` reads back.
    override this.ToString() : string = this.Family.Name + "(" + listed (Array.map showExactly this.Arguments) + ")"

/// Makes and reads priors. The constructors throw `ArgumentException` on arguments that their family does not allow.
[<RequireQualifiedAccess>]
module Prior =
    let private create (name: string) (arguments: float[]) : Result<Prior, string> =
        match Array.tryFind (fun family -> family.Name = name) PriorFamilies.all with
        | None ->
            Error(
                "There is no prior '"
                + name
                + "'. Use one of: "
                + listed (Array.map PriorFamilies.usage PriorFamilies.all)
                + "."
            )
        | Some family when arguments.Length <> family.Arguments.Length || not (Vector.largest arguments <= 1e200) ->
            Error("Write the prior as " + PriorFamilies.usage family + ", with a finite number for each.")
        | Some family when not (family.Allows arguments) ->
            Error("The prior " + PriorFamilies.usage family + " needs " + family.Demand + ".")
        | Some family -> Ok { Family = family; Arguments = arguments }

    let private known (name: string) (arguments: float[]) : Prior =
        match create name arguments with
        | Ok prior -> prior
        | Error message -> raise (ArgumentException message)

    /// Reads text such as `normal(0, 2)` or `inverse-gamma(181/19, 81/95000)`. A lone number is a fixed value.
    let parse (text: string) : Result<Prior, string> =
        let number (word: string) =
            let read (part: string) =
                match Double.TryParse(part, NumberStyles.Float, CultureInfo.InvariantCulture) with
                | true, value -> value
                | _ -> nan
            match word.Split '/' with
            | [| whole |] -> read whole
            | [| above; below |] -> read above / read below
            | _ -> nan
        let trimmed = text.Trim()
        let bracket = trimmed.IndexOf '('
        if Double.IsFinite(number trimmed) then
            create "fixed" [| number trimmed |]
        elif trimmed.Equals("jeffreys", StringComparison.OrdinalIgnoreCase) then
            create "jeffreys" [||]
        elif bracket < 1 || not (trimmed.EndsWith ')') then
            Error("The prior '" + text + "' does not parse. Write it like normal(0, 2).")
        else
            let name = String.filter Char.IsLetter (trimmed.Substring(0, bracket).ToLowerInvariant())
            let inside = trimmed.Substring(bracket + 1, trimmed.Length - bracket - 2)
            create
                (if name = "gaussian" then "normal" else name)
                (if String.IsNullOrWhiteSpace inside then [||] else Array.map number (inside.Split ','))

    /// A normal distribution.
    let normal (mean: float) (sd: float) : Prior = known "normal" [| mean; sd |]

    /// A positive number whose logarithm is normal.
    let logNormal (logMean: float) (logSd: float) : Prior = known "lognormal" [| logMean; logSd |]

    /// Equally likely between two bounds.
    let uniform (lower: float) (upper: float) : Prior = known "uniform" [| lower; upper |]

    /// A gamma distribution, with mean shape * scale.
    let gamma (shape: float) (scale: float) : Prior = known "gamma" [| shape; scale |]

    /// An inverse gamma distribution, with mode scale / (shape + 1).
    let inverseGamma (shape: float) (scale: float) : Prior = known "inversegamma" [| shape; scale |]

    /// A beta distribution, between 0 and 1.
    let beta (a: float) (b: float) : Prior = known "beta" [| a; b |]

    /// A beta distribution moved to lie between 1 and 2, as the power of a power-exponential kernel does.
    let betaShift (a: float) (b: float) : Prior = known "betashift" [| a; b |]

    /// A value that is known, and so not estimated.
    let fixedAt (value: float) : Prior = known "fixed" [| value |]

    let internal support (prior: Prior) : float * float = prior.Family.Support prior.Arguments

    let internal fixedValue (prior: Prior) : float option =
        if prior.Family.Name = "fixed" then Some prior.Arguments[0] else None

    let internal isNormal (prior: Prior) : bool = prior.Family.Name = "normal"

    /// The log density; minus infinity outside the support.
    let logDensity (prior: Prior) (x: float) : float =
        let lower, upper = support prior
        let value = if x < lower || x > upper then -infinity else prior.Family.LogDensity prior.Arguments x
        if Double.IsNaN value then -infinity else value

    /// The probability of a value up to x.
    let cdf (prior: Prior) (x: float) : float =
        let lower, upper = support prior
        if x >= upper then 1.0
        elif x <= lower then 0.0
        else prior.Family.Cdf prior.Arguments x
