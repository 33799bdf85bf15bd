namespace Calib.Core

open System

/// Values of the parameters that give one curve: terms in another order, squares of either sign, waves a turn apart,
/// and aliases, which are waves that agree at every row.
[<RequireQualifiedAccess>]
module internal Equivalents =
    /// Two fits closer than this sum of squares, in sds of the noise, are one curve.
    [<Literal>]
    let SameCurve = 0.1

    /// The same for fits that are exact, as a share of the fitted values' squares.
    [<Literal>]
    let private Rounding = 1e-18

    /// Sizes within this share of each other are the same parameters, in some order.
    [<Literal>]
    let private SameSize = 0.02

    /// Whether the noise is no more than rounding.
    let isExact (spot: Spot) : bool =
        float spot.Fitted.Length < Rounding * Vector.squares (Array.map2 (*) spot.Weights.Roots spot.Fitted)

    let isSameCurve (first: Spot) (second: Spot) : bool =
        Landscape.distance first second < SameCurve
        || Vector.squares (Vector.minus first.Fitted second.Fitted) < Rounding * Vector.squares first.Fitted

    /// Whether two sets of values that give one curve differ only in form. The parameters that shape the curve then
    /// have the same sizes, in some order. Waves have too many forms for that test, and all count as one.
    let isRelabelling (landscape: Landscape) (first: Spot) (second: Spot) : bool =
        let simulator = landscape.Simulator
        let shaping =
            landscape.Free
            |> Array.filter (fun k -> not (simulator.IsLinearIn((=) simulator.ParameterNames[k])))
        let sizes (spot: Spot) = Indices.pick shaping spot.Parameters |> Array.map abs |> Array.sort
        simulator.Traits.Oscillations.Length > 0
        || Array.forall2 (fun a b -> abs (a - b) <= SameSize * max a b) (sizes first) (sizes second)

    /// How far the user's priors speak against these values, in log density. A prior that is flat in a value or in
    /// its logarithm speaks against none.
    let implausibility (landscape: Landscape) : float[] -> float =
        let medians = Guesses.plain landscape
        let against (values: float[]) (k: int) =
            match landscape.Unknowns[k] with
            | None -> 0.0
            | Some unknown ->
                let drop = Prior.logDensity unknown.Prior medians[k] - Prior.logDensity unknown.Prior values[k]
                let onLogs = if landscape.Lower[k] >= 0.0 then drop + log (medians[k] / values[k]) else drop
                if drop > 0.0 && onLogs > 0.0 then min drop onLogs else 0.0
        fun values -> Array.sumBy (against values) landscape.Free

    /// The spot with one wave at the slowest rate that agrees with it on evenly spaced rows.
    let private slowest (landscape: Landscape) (spot: Spot) (wave: Oscillation) : Spot =
        let k = wave.Parameter
        let turn = 2.0 * Math.PI / Guesses.spacing landscape.Rows.Inputs[wave.Input]
        let rate = wave.Radians * abs spot.Parameters[k] ** wave.Power
        let value = Guesses.ofRate wave (abs (Math.IEEERemainder(rate, turn)))
        let isAllowed = Array.contains k landscape.Searched && landscape.Lower[k] < value && value < landscape.Upper[k]
        if isAllowed && (rate > 0.5 * turn || spot.Parameters[k] < 0.0) then
            // The phase has to be found again.
            let moved =
                Landscape.solved landscape landscape.Linear spot.Weights.Roots (Array.updateAt k value spot.Parameters)
            let approach =
                LocalSearch.approach
                    (fun _ -> false)
                    (Array.except [ k ] landscape.Searched)
                    landscape.Linear
                    moved.Parameters
            (LocalSearch.climb landscape { approach with Tolerance = 1e-8 } moved).Spot
        else
            spot

    /// Changes that may leave the curve as it is: the sign of one or two parameters, or a phase by half turns.
    let private changes (landscape: Landscape) (values: float[]) : float[] list =
        let flip (k: int) (from: float[]) = Array.updateAt k -from[k] from
        [ for k in landscape.Searched do
              if values[k] < 0.0 then
                  yield flip k values
                  for other in Array.except [ k ] landscape.Searched -> flip other (flip k values)
              if landscape.Simulator.Traits.Oscillations.Length > 0 then
                  let within = values[k] - Math.PI * floor (values[k] / Math.PI)
                  for phase in [ within; within + Math.PI ] -> Array.updateAt k phase values ]

    /// The form of a spot that the formula's author most likely meant: the one that the priors favour, with the
    /// longest periods, the fewest minus signs and the smallest values.
    let plainest (landscape: Landscape) (spot: Spot) : Spot =
        let against = implausibility landscape
        let isInside (values: float[]) =
            landscape.Free
            |> Array.forall (fun k -> landscape.Lower[k] <= values[k] && values[k] <= landscape.Upper[k])
        let oddness (form: Spot) =
            let negatives = form.Parameters |> Array.filter (fun value -> value < 0.0)
            round (against form.Parameters),
            negatives.Length,
            Indices.pick landscape.Searched form.Parameters |> Array.sumBy abs
        let slower (form: Spot) (wave: Oscillation) =
            let other = slowest landscape form wave
            if isSameCurve spot other && against other.Parameters < against form.Parameters + 0.5 then
                other
            else
                form
        let rec simplify (left: int) (form: Spot) =
            let plainer =
                changes landscape form.Parameters
                |> List.filter isInside
                |> List.map (Landscape.solved landscape landscape.Linear spot.Weights.Roots)
                |> List.filter (fun other -> isSameCurve spot other && oddness other < oddness form)
            if plainer.IsEmpty || left = 0 then
                form
            else
                simplify (left - 1) (List.minBy oddness plainer)
        simplify landscape.Searched.Length (Array.fold slower spot landscape.Simulator.Traits.Oscillations)
