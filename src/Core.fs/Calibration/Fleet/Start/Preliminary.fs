namespace Calib.Core

open System

/// A least-squares fit of the simulator to all machines together. It starts the searches and scales the default priors.
[<NoEquality; NoComparison>]
type internal Preliminary =
    {
        /// One for each parameter, in the user's units.
        Values: float[]
        /// The root mean square residual.
        Residual: float
        /// For each parameter, the change that moves the fitted values by 1, root mean square, with the others held still.
        Reach: float[]
        /// How many times larger its variance is for the other parameters being unknown too.
        Inflation: float[]
        /// Whether it is a positive factor that is known on the scale of its logarithm.
        Factors: bool[]
        /// The search ended where a further step still promised a much better fit.
        Unfinished: bool
        /// Quite different values that fit as well.
        Rival: float[] option
    }

[<RequireQualifiedAccess; CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module internal Preliminary =
    /// Whether the simulator is linear in a parameter, which lies along a valley that is straight in its logarithm, and bent in its value. `column` is
    /// its column of the inverse of J' J.
    let private isFactor (search: SquaresSearch) (rows: Rows) (values: float[]) (k: int) (column: float[]) : bool =
        let squares (at: float[]) =
            match Vector.squares (Vector.minus rows.Response (Rows.simulated search.Simulator at rows)) with
            | sum when Double.IsFinite sum -> sum
            | _ -> infinity
        let least = squares values
        let share = min 1.0 (sqrt (least * column[k]) / values[k])
        let rise (scaled: float -> float) =
            [ share; -share ]
            |> List.sumBy (fun step ->
                squares (
                    Array.updateAt
                        k
                        (values[k] * scaled step)
                        (Vector.plus values (step * values[k] / column[k]) column)
                )
                - least)
        let times (factor: float) =
            Rows.simulated search.Simulator (Array.updateAt k (factor * values[k]) values) rows
        let below, above = Vector.minus (times 1.0) (times 0.5), Vector.minus (times 1.5) (times 1.0)
        Statistics.rms (Vector.minus above below) < 1e-4 * Statistics.rms above
        && share > 0.1
        && rise exp < 0.1 * rise ((+) 1.0)

    let private describe (search: SquaresSearch) (rows: Rows) (point: float[]) : Preliminary =
        let values = LeastSquares.valuesOf search point
        let size, count = values.Length, float rows.Count
        let full = LeastSquares.gram search.Simulator rows values (Array.init size id) (Array.create size 1.0)
        let norms = Array.init size (fun k -> if full[k, k] > 0.0 then sqrt full[k, k] else infinity)
        let free = search.Free
        let correlation =
            Matrix.init free.Length free.Length (fun i j ->
                if i = j then 1.0 else full[free[i], free[j]] / (norms[free[i]] * norms[free[j]]))
        let inverse =
            match Cholesky.regularised Workspace.Lasting 1e-12 correlation with
            | Some root -> Cholesky.inverse Workspace.Lasting root
            | None -> Matrix.init free.Length free.Length (fun i j -> if i = j then 1.0 else 0.0)
        let inflation, slopes = Matrix.diagonal inverse, free |> Array.map (fun k -> full[k, size] / norms[k])
        let isFactorAt (i: int) (k: int) =
            search.Unknowns[k].IsNone
            && inflation[i] > 100.0
            && inflation[i] < 1e9
            && isFactor
                search
                rows
                values
                k
                (Vector.replace
                    free
                    (free |> Array.mapi (fun j other -> inverse[i, j] / norms[k] / norms[other]))
                    (Array.zeroCreate size))
        { Values = values
          Residual = sqrt (full[size, size] / count)
          Reach = Array.init size (fun k -> sqrt (count / full[k, k]))
          Inflation = Vector.replace free inflation (Array.create size 1.0)
          Factors =
            Array.init size (fun k -> Array.tryFindIndex ((=) k) free |> Option.exists (fun i -> isFactorAt i k))
          Unfinished =
            Vector.dot slopes (Matrix.times inverse slopes) >
                9.0 * max (full[size, size] / count) (1e-12 * Statistics.variance rows.Response)
          Rival = None }

    let private undefined (search: SquaresSearch) (rows: Rows) : 'T =
        let values = LeastSquares.valuesOf search (LeastSquares.guess search rows (Generator(Seed.create 0)) 0)
        let results = Rows.simulated search.Simulator values rows
        let assignments (names: string[]) (numbers: float[]) =
            Array.map2 (fun name value -> name + " = " + show value) names numbers
        let row = defaultArg (Array.tryFindIndex (Double.IsFinite >> not) results) 0
        let place =
            Array.append
                (assignments search.Simulator.InputNames (Points.row rows.Inputs row))
                (assignments search.Simulator.ParameterNames values)
        refuse (
            "The simulator or its derivative is undefined on the data at every starting value tried, for one at "
            + listed place
            + (match search.Simulator.Source with
               | SimulatorSource.Equations _ -> ". There the solution blows up, or is too stiff for the solver"
               | _ -> "")
            + ". Check the formula, or give values that work with [[start]]."
        )

    /// `unknowns` and `starts` have an entry for each parameter.
    let fit
        (execution: Execution)
        (seed: Seed)
        (simulator: Simulator)
        (unknowns: Unknown option[])
        (starts: float option[])
        (rows: Rows)
        : Preliminary =
        let free = Indices.indicesWhere unknowns.Length (fun k -> Option.forall Unknown.isFree unknowns[k])
        let search: SquaresSearch = { Simulator = simulator; Unknowns = unknowns; Free = free; Starts = starts }
        for k in free do
            if
                starts[k]
                |> Option.exists (fun value ->
                    not (Double.IsFinite((LeastSquares.transformOf search k).Coordinate value)))
            then
                refuse (
                    "The starting value of "
                    + simulator.ParameterNames[k]
                    + " must be finite and inside its prior's bounds."
                )
        let linear = (snd (LeastSquares.splitLinear search)).Length = 0
        let found =
            if linear then
                [| { Point = Array.zeroCreate free.Length; Value = 0.0 } |]
            else
                LeastSquares.optima execution seed search rows
        let isTied (other: Optimum) = other.Value <= found[0].Value * (1.0 + 4.0 / float (min 3000 rows.Count))
        let negatives (other: Optimum) =
            LeastSquares.valuesOf search other.Point |> Array.sumBy (fun value -> if value < 0.0 then 1 else 0)
        let size (other: Optimum) = other.Point |> Array.sumBy (abs >> log)
        // Of values that fit alike, small ones with few minus signs are more often those that the formula's author meant.
        match
            found
            |> Seq.sortBy (fun other ->
                if isTied other then negatives other, size other else Int32.MaxValue, other.Value)
            |> Seq.map (fun start -> LeastSquares.descend search rows 30 start.Point)
            |> Seq.tryFind (fun o -> Double.IsFinite o.Value)
        with
        | None -> undefined search rows
        | Some best ->
            // Least squares may run to a bound, where the coordinate is infinite: come back inside the prior.
            let inside =
                best.Point
                |> Array.mapi (fun i u ->
                    match unknowns[free[i]] with
                    | Some unknown when unknown.Transform <> Transform.Identity ->
                        Math.Clamp(u, Unknown.quantile unknown 1e-4, Unknown.quantile unknown 0.9999)
                    | _ -> u)
            let result =
                describe
                    search
                    rows
                    (if Double.IsFinite (LeastSquares.descend search rows 0 inside).Value then
                         inside
                     else
                         best.Point)
            let isFar (values: float[]) =
                free
                |> Array.exists (fun k ->
                    abs (values[k] - result.Values[k]) >
                        8.0 * result.Residual * result.Reach[k] * sqrt (result.Inflation[k] / float rows.Count)
                        + 1e-3 * abs values[k])
            let rivals = found |> Array.filter isTied |> Array.map (fun o -> LeastSquares.valuesOf search o.Point)
            { result with Rival = if linear then None else Array.tryFind isFar rivals }
