namespace Calib.Core

open System

/// A fit of the simulator alone to all machines together. It starts the searches and scales the default priors.
[<NoEquality; NoComparison>]
type internal Preliminary =
    {
        /// One for each parameter, in the user's units, and strictly inside its prior's range.
        Values: float[]
        /// The first response's root mean square residual, on the scale on which its noise adds. Under Student's noise
        /// it is the noise's scale, which wild rows do not move.
        Residual: float
        /// For each parameter, the change that moves the fitted values by 1, root mean square, with the others held
        /// still. Rows count by their weights, in the first response's units: `Residual` times this moves them by one
        /// residual.
        Reach: float[]
        /// How many times larger its variance is for the other parameters being unknown too.
        Inflation: float[]
        /// Whether it is a positive factor that is known on the scale of its logarithm.
        Factors: bool[]
        Warnings: Warning list
        /// Which parameters the data leave unbounded. It takes further searches, and speaks of the simulator alone.
        Unbounded: Lazy<string option>
    }

[<RequireQualifiedAccess; CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module internal Preliminary =
    /// A fit finishes this many of the search's ends, none further than this below the best in log likelihood.
    let private contenders: int * float = 5, 8.0

    /// A value at the end of its prior's range is moved in to this probability, or by a tenth of an sd if that is less.
    [<Literal>]
    let private Edge = 1e-4

    /// A factor's valley matters between these inflations. Beyond them it is short, or the parameters are tangled.
    let private valleys: float * float = 100.0, 1e9

    /// Whether the simulator is linear in a parameter that lies along a valley which is straight in its logarithm, and
    /// bent in its value.
    let private isFactor (landscape: Landscape) (spot: Spot) (information: Information) (k: int) : bool =
        let values = spot.Parameters
        let inflation = information.Inflations[k, k]
        // The others' change for each unit of this one, along the valley.
        let valley =
            information.Effects
            |> Array.mapi (fun j effect ->
                if effect > 0.0 then
                    information.Inflations[j, k] / inflation * information.Effects[k] / effect
                else
                    0.0)
        let share = min 1.0 (sqrt (Vector.squares spot.Weights.Misfits) * information.Sd k / values[k])
        let rise (scaled: float -> float) =
            [ share; -share ]
            |> List.sumBy (fun step ->
                let moved = Array.updateAt k (values[k] * scaled step) (Vector.plus values (step * values[k]) valley)
                let squares = Landscape.distance spot (Landscape.at landscape moved)
                if Double.IsFinite squares then squares else infinity)
        let isLinear () =
            let times (factor: float) = (Landscape.at landscape (Array.updateAt k (factor * values[k]) values)).Fitted
            let above = Vector.minus (times 1.5) spot.Fitted
            Statistics.rms (Vector.minus above (Vector.minus spot.Fitted (times 0.5))) < 1e-4 * Statistics.rms above
        landscape.Unknowns[k].IsNone
        && inflation > fst valleys
        && inflation < snd valleys
        && share > 0.1
        && isLinear ()
        && rise exp < 0.1 * rise ((+) 1.0)

    /// The maximum with no value at the end of its range, where a prior's coordinate is infinite.
    let private inside (landscape: Landscape) (best: Finished) : Spot =
        let movedIn (k: int) (value: float) =
            match landscape.Unknowns[k] with
            | Some unknown when
                Unknown.isFree unknown
                && Unknown.logDensity unknown (unknown.Transform.Coordinate value) = -infinity
                ->
                let median = Unknown.quantile unknown 0.5
                let edge = if value < unknown.Transform.Value median then Edge else 1.0 - Edge
                let way = unknown.Transform.Value(Unknown.quantile unknown edge) - value
                value + way * Math.Clamp(0.1 / best.Information.Effects[k] / abs way, 1e-6, 1.0)
            | _ -> value
        let moved = Landscape.at landscape (Array.mapi movedIn best.Peak.Parameters)
        if moved.LogLikelihood > -infinity then moved else best.Peak

    /// The posterior's mode under the user's priors, where that fits about as well. Along a direction in which the
    /// likelihood is flat, its maximum is an accident, and a poor place to start from.
    let private drawnIn (landscape: Landscape) (spot: Spot) : Spot =
        let stated = landscape.Free |> Array.filter (fun k -> landscape.Unknowns[k].IsSome)
        if stated.Length = 0 || landscape.Simulator.IsLinearIn(fun _ -> true) then
            spot
        else
            let solved = Array.except stated landscape.Linear
            let moving = Array.except solved landscape.Free
            let axes =
                moving
                |> Array.map (fun k ->
                    landscape.Unknowns[k] |> Option.fold (fun _ unknown -> unknown.Transform) Transform.Identity)
            let approach =
                { LocalSearch.approach (fun _ -> false) moving solved spot.Parameters with
                    Axes = axes
                    WithPriors = true }
            let mode = (LocalSearch.climb { landscape with Accuracy = Accuracy.Moderate } approach spot).Spot
            if mode.LogLikelihood > spot.LogLikelihood - SearchWarnings.Tie - 0.5 * float stated.Length then
                mode
            else
                spot

    /// Of maxima that fit alike: the one from the user's start, else the one with the fewest minus signs, else the
    /// best.
    let private chosen (found: Finished[]) : Finished =
        let top = found |> Array.map (fun one -> one.Merit) |> Array.max
        let order (one: Finished) =
            let unstarted, negatives, oddness = Maxima.preference one
            unstarted, negatives, round (10.0 * (top - one.Merit)), oddness
        found |> Array.filter (fun one -> one.Merit >= top - SearchWarnings.Tie) |> Array.minBy order

    let fit (execution: Execution) (seed: Seed) (model: FleetModel) (rows: Rows) : Preliminary =
        let searched = Maxima.find execution seed contenders model rows
        let landscape = searched.Landscape
        let best = chosen searched.Found
        let settled = Profiles.offPlateau landscape best
        let spot = drawnIn landscape (inside landscape settled)
        let information = Information.at landscape spot
        let first = landscape.Groups[0]
        let residual =
            if first.Kind.IsStudent then
                spot.Weights.Noises[0].Sd
            else
                Statistics.rms (Array.map (ProfiledNoise.miss first rows spot.Fitted) first.Members)
        // The first response's units for each sd of the noise.
        let unit =
            match Statistics.rms spot.Weights.Misfits with
            | misfit when misfit > 0.0 && residual > 0.0 -> residual / misfit
            | _ -> 1.0 / Statistics.rms spot.Weights.Roots
        { Values = spot.Parameters
          Residual = residual
          Reach = information.Effects |> Array.map (fun effect -> sqrt (float rows.Count) / (effect * unit))
          Inflation = Matrix.diagonal information.Inflations
          Factors = Array.init spot.Parameters.Length (isFactor landscape spot information)
          Warnings = SearchWarnings.about searched (model.Varying.Length = 0) best settled
          Unbounded = lazy (Profiles.describe execution landscape best) }
