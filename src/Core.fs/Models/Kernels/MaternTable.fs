namespace Calib.Core

open System
open System.Collections.Concurrent

/// The Matern correlation of any smoothness nu, as Chebyshev series in log x for x = sqrt(2 nu) d / l. The series are
/// fitted to R(x) = E exp(-x^2 / 4G) with G ~ gamma(nu), which unlike x^nu K_nu(x) loses no digits near x = 0.
[<Sealed>]
type internal MaternTable private (smoothness: float) =
    static let made = ConcurrentDictionary<float, MaternTable>()

    /// A fit uses a few smoothnesses. A program that tries more than this makes their tables again.
    static let mostKept = 32

    // Panels of this width in log x reach from where R rounds to 1 to where it is negligible, each to 14 digits.
    static let lowest = -40.0
    static let width = 0.5
    static let panels = 91
    static let order = 14

    // The trapezoid rule in log G, which converges geometrically.
    let logs = Array.init (int ((7.0 + 40.0 / smoothness + 5.0) / 0.05)) (fun k -> 7.0 - 0.05 * float k)
    let weights = Statistics.weights (logs |> Array.map (fun v -> smoothness * v - exp v))
    let rates = logs |> Array.map (fun v -> 0.25 * exp -v)
    let total = Array.sum weights

    /// log R and -d log R / d log x.
    let exactly (x: float) =
        let mutable value = 0.0
        let mutable slope = 0.0
        for k in 0 .. weights.Length - 1 do
            let exponent = x * x * rates[k]
            if exponent < 600.0 then
                let term = weights[k] * exp -exponent
                value <- value + term
                slope <- slope + 2.0 * exponent * term
        log (value / total), slope / value

    let series =
        Array.init panels (fun panel ->
            lazy
                (let angles = Array.init order (fun k -> Math.PI * (float k + 0.5) / float order)
                 let values =
                     angles |> Array.map (fun a -> exactly (exp (lowest + width * (float panel + 0.5 + 0.5 * cos a))))
                 [| for part in [ fst; snd ] ->
                        Array.init order (fun degree ->
                            2.0 / float order
                            * Array.sum (Array.map2 (fun a both -> part both * cos (float degree * a)) angles values)) |]))

    /// Clenshaw's recurrence.
    let interpolate (part: int) (beyond: float) (squared: float) =
        let place = (0.5 * log (2.0 * smoothness * squared) - lowest) / width
        if not (place > 0.0) then
            0.0
        elif place >= float panels then
            beyond
        else
            let coefficients, t = series[int place].Value[part], 2.0 * (place - floor place) - 1.0
            let mutable next = 0.0
            let mutable after = 0.0
            for degree in order - 1 .. -1 .. 1 do
                let here = 2.0 * t * next - after + coefficients[degree]
                after <- next
                next <- here
            t * next - after + 0.5 * coefficients[0]

    static member Of(smoothness: float) : MaternTable =
        match made.TryGetValue smoothness with
        | true, table -> table
        | _ ->
            if made.Count >= mostKept then
                made.Clear()
            made.GetOrAdd(smoothness, fun nu -> MaternTable nu)

    /// How many tables are kept.
    static member Kept: int = made.Count

    /// log R, at a squared scaled distance.
    member _.Log(squared: float) : float = min 0.0 (interpolate 0 -300.0 squared)

    /// d log R / d log l, at a squared scaled distance.
    member _.Elasticity(squared: float) : float = interpolate 1 0.0 squared
