namespace Calib.Core

open System
open MathNet.Numerics

/// What a family's arguments must satisfy, in words and as a test.
[<NoEquality; NoComparison>]
type internal Demand = { Words: string; Allows: float[] -> bool }

/// A family of distributions. Each function takes the arguments first. A density works out its constants from those.
[<NoEquality; NoComparison>]
type internal PriorFamily =
    { Name: string
      Arguments: string[]
      Demand: Demand
      Support: float[] -> float * float
      LogDensity: float[] -> (float -> float)
      Cdf: float[] -> float -> float }

[<RequireQualifiedAccess>]
module internal PriorFamilies =
    /// The special functions lose their figures, or take very long, on a larger shape.
    [<Literal>]
    let private LargestShape = 1e8

    /// 1/x is cut off this many decades each side of 1, so that it has a total, and the evidence a meaning.
    [<Literal>]
    let private JeffreysDecades = 30.0

    let private isShape (value: float) : bool = value > 0.0 && value <= LargestShape
    let private positiveLast = { Words = "its last argument above 0"; Allows = fun a -> Array.last a > 0.0 }
    let private allPositive = { Words = "arguments above 0"; Allows = Array.forall (fun value -> value > 0.0) }
    let private twoShapes = { Words = "arguments above 0 and up to 1e8"; Allows = Array.forall isShape }

    let private shaped =
        { Words = "arguments above 0, and a shape up to 1e8. For a value that is known, fix it"
          Allows = fun a -> isShape a[0] && a[1] > 0.0 }

    let private line (_: float[]) : float * float = -infinity, infinity
    let private halfLine (_: float[]) : float * float = 0.0, infinity
    let private between (a: float[]) : float * float = a[0], a[1]

    /// Math.NET's continued fraction never ends on a huge argument.
    let private gammaBelow (shape: float) (x: float) : float =
        if x > 1e10 then 1.0 else SpecialFunctions.GammaLowerRegularized(shape, x)

    let normal: PriorFamily =
        { Name = "normal"
          Arguments = [| "mean"; "sd" |]
          Demand = positiveLast
          Support = line
          LogDensity =
            fun a ->
                let peak = Gauss.logDensity 0.0 a[1] 0.0
                fun x -> let z = (x - a[0]) / a[1] in peak - 0.5 * z * z
          Cdf = fun a x -> Gauss.cdf ((x - a[0]) / a[1]) }

    let logNormal: PriorFamily =
        { Name = "lognormal"
          Arguments = [| "mean of the log"; "sd of the log" |]
          Demand = positiveLast
          Support = halfLine
          LogDensity =
            fun a ->
                let ofLog = normal.LogDensity a
                fun x -> let logarithm = log x in ofLog logarithm - logarithm
          Cdf = fun a x -> normal.Cdf a (log x) }

    let cauchy: PriorFamily =
        { Name = "cauchy"
          Arguments = [| "location"; "scale" |]
          Demand = positiveLast
          Support = line
          LogDensity = fun a x -> -log(Math.PI * a[1] * (1.0 + pown ((x - a[0]) / a[1]) 2))
          Cdf = fun a x -> 0.5 + atan ((x - a[0]) / a[1]) / Math.PI }

    let halfNormal: PriorFamily =
        { Name = "halfnormal"
          Arguments = [| "scale" |]
          Demand = allPositive
          Support = halfLine
          LogDensity = fun a x -> log 2.0 + Gauss.logDensity 0.0 a[0] x
          Cdf = fun a x -> 2.0 * Gauss.cdf (x / a[0]) - 1.0 }

    let halfCauchy: PriorFamily =
        { halfNormal with
            Name = "halfcauchy"
            LogDensity = fun a x -> -log(0.5 * Math.PI * a[0] * (1.0 + pown (x / a[0]) 2))
            Cdf = fun a x -> 2.0 * atan (x / a[0]) / Math.PI }

    let private logStudent (a: float[]) : float -> float =
        let constant = SpecialFunctions.BetaLn(0.5 * a[0], 0.5) + log (a[2] * sqrt a[0])
        fun x ->
            let z = (x - a[1]) / a[2]
            -0.5 * (a[0] + 1.0) * log (1.0 + z * z / a[0]) - constant

    let private studentBelow (a: float[]) (x: float) : float =
        let z = (x - a[1]) / a[2]
        let tail = 0.5 * SpecialFunctions.BetaRegularized(0.5 * a[0], 0.5, a[0] / (a[0] + z * z))
        if z < 0.0 then tail else 1.0 - tail

    let student: PriorFamily =
        { Name = "student"
          Arguments = [| "df"; "location"; "scale" |]
          Demand =
            { Words = "df above 0 and up to 1e8, and a scale above 0"
              Allows = fun a -> isShape a[0] && a[2] > 0.0 }
          Support = line
          LogDensity = logStudent
          Cdf = studentBelow }

    let uniform: PriorFamily =
        { Name = "uniform"
          Arguments = [| "lower"; "upper" |]
          Demand = { Words = "lower below upper"; Allows = fun a -> a[0] < a[1] }
          Support = between
          LogDensity = fun a _ -> -log(a[1] - a[0])
          Cdf = fun a x -> (x - a[0]) / (a[1] - a[0]) }

    let logUniform: PriorFamily =
        { uniform with
            Name = "loguniform"
            Demand = { Words = "0 < lower < upper"; Allows = fun a -> 0.0 < a[0] && a[0] < a[1] }
            LogDensity = fun a x -> -log(x * log (a[1] / a[0]))
            Cdf = fun a x -> log (x / a[0]) / log (a[1] / a[0]) }

    let gamma: PriorFamily =
        { Name = "gamma"
          Arguments = [| "shape"; "scale" |]
          Demand = shaped
          Support = halfLine
          LogDensity =
            fun a ->
                let constant = SpecialFunctions.GammaLn a[0]
                fun x -> a[0] * log (x / a[1]) - x / a[1] - log x - constant
          Cdf = fun a x -> gammaBelow a[0] (x / a[1]) }

    let inverseGamma: PriorFamily =
        { gamma with
            Name = "inversegamma"
            LogDensity =
                fun a ->
                    let constant = log a[1] + SpecialFunctions.GammaLn a[0]
                    fun x -> (a[0] + 1.0) * log (a[1] / x) - a[1] / x - constant
            Cdf = fun a x -> 1.0 - gammaBelow a[0] (a[1] / x) }

    let exponential: PriorFamily =
        { Name = "exponential"
          Arguments = [| "rate" |]
          Demand = allPositive
          Support = halfLine
          LogDensity = fun a x -> log a[0] - a[0] * x
          Cdf = fun a x -> 1.0 - exp (-a[0] * x) }

    let private logBeta (a: float[]) : float -> float =
        let constant = SpecialFunctions.BetaLn(a[0], a[1])
        let term (power: float) (value: float) = if power = 0.0 then 0.0 else power * log value
        fun x -> term (a[0] - 1.0) x + term (a[1] - 1.0) (1.0 - x) - constant

    let beta: PriorFamily =
        { Name = "beta"
          Arguments = [| "a"; "b" |]
          Demand = twoShapes
          Support = fun _ -> 0.0, 1.0
          LogDensity = logBeta
          Cdf = fun a x -> SpecialFunctions.BetaRegularized(a[0], a[1], x) }

    let betaShift: PriorFamily =
        { beta with
            Name = "betashift"
            Support = fun _ -> 1.0, 2.0
            LogDensity = fun a -> (fun x -> x - 1.0) >> logBeta a
            Cdf = fun a x -> beta.Cdf a (x - 1.0) }

    let jeffreys: PriorFamily =
        { Name = "jeffreys"
          Arguments = [||]
          Demand = allPositive
          Support = halfLine
          LogDensity =
            fun _ x ->
                if abs (log10 x) > JeffreysDecades then
                    -infinity
                else
                    -log(x * 2.0 * JeffreysDecades * log 10.0)
          Cdf = fun _ x -> Math.Clamp(0.5 + log10 x / (2.0 * JeffreysDecades), 0.0, 1.0) }

    let logistic: PriorFamily =
        { cauchy with
            Name = "logistic"
            LogDensity = fun a x -> let z = abs (x - a[0]) / a[1] in -z - 2.0 * log (1.0 + exp -z) - log a[1]
            Cdf = fun a x -> 1.0 / (1.0 + exp ((a[0] - x) / a[1])) }

    let known: PriorFamily =
        { Name = "fixed"
          Arguments = [| "value" |]
          Demand = { Words = "a value"; Allows = fun _ -> true }
          Support = fun a -> a[0], a[0]
          LogDensity = fun _ _ -> 0.0
          Cdf = fun a x -> if x < a[0] then 0.0 else 1.0 }

    let all: PriorFamily[] =
        [| normal
           logNormal
           halfNormal
           uniform
           logUniform
           gamma
           inverseGamma
           exponential
           beta
           betaShift
           jeffreys
           logistic
           cauchy
           halfCauchy
           student
           known |]

    let usage (family: PriorFamily) : string = family.Name + "(" + listed family.Arguments + ")"
