namespace Calib.Core

open System

/// What a search for least squares knows of each parameter: its prior if one was given, and its starting value.
[<NoEquality; NoComparison>]
type internal SquaresSearch = { Simulator: Simulator; Unknowns: Unknown option[]; Free: int[]; Starts: float option[] }

/// Searches for the least-squares values of a simulator's parameters. A point holds the free ones' coordinates.
[<RequireQualifiedAccess>]
module internal LeastSquares =
    let transformOf (search: SquaresSearch) (k: int) : Transform =
        match search.Unknowns[k] with
        | Some unknown -> unknown.Transform
        | None -> Transform.Identity

    let valuesOf (search: SquaresSearch) (point: float[]) : float[] =
        search.Unknowns
        |> Array.map (fun unknown -> defaultArg (Option.bind Unknown.fixedValue unknown) 0.0)
        |> Vector.replace search.Free (point |> Array.mapi (fun i u -> (transformOf search search.Free[i]).Value u))

    /// [J r]' [J r] over some columns of the Jacobian, each times a slope.
    let gram (simulator: Simulator) (rows: Rows) (values: float[]) (columns: int[]) (slopes: float[]) : Matrix =
        use workspace = new Workspace(true)
        let output, design =
            workspace.Matrix(rows.Count, 1 + values.Length), workspace.Matrix(rows.Count, columns.Length + 1)
        Array.iter simulator.Evaluate (Rows.evaluations rows values output)
        for i in 0 .. rows.Count - 1 do
            design[i, columns.Length] <- rows.Response[i] - output[i, 0]
            for k in 0 .. columns.Length - 1 do
                design[i, k] <- output[i, 1 + columns[k]] * slopes[k]
        let result = Matrix(design.Columns, design.Columns)
        Product.addGram 1.0 design result
        result

    /// The places in a point of the unbounded parameters in which the simulator is jointly linear, and of the rest.
    let splitLinear (search: SquaresSearch) : int[] * int[] =
        let add (found: int[]) (i: int) =
            let names =
                Indices.pick (Indices.pick (Array.append found [| i |]) search.Free) search.Simulator.ParameterNames
            if
                transformOf search search.Free[i] = Transform.Identity
                && search.Simulator.IsLinearIn(fun name -> Array.contains name names)
            then
                Array.append found [| i |]
            else
                found
        let linear = Array.fold add [||] (Array.init search.Free.Length id)
        linear, Indices.indicesWhere search.Free.Length (fun i -> not (Array.contains i linear))

    let private gramAt (search: SquaresSearch) (rows: Rows) (places: int[]) (point: float[]) : Matrix =
        gram
            search.Simulator
            rows
            (valuesOf search point)
            (Indices.pick places search.Free)
            (places |> Array.map (fun i -> (transformOf search search.Free[i]).Slope point[i]))

    /// Factors the leading columns of a Gram matrix, which may depend on each other.
    let private factored (count: int) (full: Matrix) : Matrix option =
        let root =
            Matrix.init full.Rows full.Rows (fun i j ->
                if i = j then (1.0 + 1e-13) * full[i, i] + 1e-300 else full[i, j])
        if Cholesky.factorLeading root count then Some root else None

    /// The point with its linear parameters at their best for the others.
    let private solveLinear (search: SquaresSearch) (rows: Rows) (linear: int[]) (point: float[]) : float[] =
        let bare = Vector.replace linear (Array.zeroCreate linear.Length) point
        match
            (if linear.Length = 0 then
                 None
             else
                 factored linear.Length (gramAt search rows linear bare))
        with
        | Some root ->
            Vector.replace
                linear
                (Cholesky.upperOf root (Array.take linear.Length (Matrix.column root linear.Length)))
                point
        | None -> point

    /// Descends with the linear parameters solved for at every step (Kaufman 1975). That straightens the valley of a
    /// law such as A exp(-E / T), along which A changes by many orders of magnitude.
    let descend (search: SquaresSearch) (rows: Rows) (iterations: int) (start: float[]) : Optimum =
        let linear, rest =
            match splitLinear search with
            | _, [||] -> [||], Array.init start.Length id
            | both -> both
        let complete (some: float[]) = solveLinear search rows linear (Vector.replace rest some start)
        let normal (some: float[]) =
            let full = gramAt search rows (Array.append linear rest) (complete some)
            let root, skip = defaultArg (factored linear.Length full) full, linear.Length
            Matrix.init (rest.Length + 1) (rest.Length + 1) (fun i j ->
                let left =
                    full[skip + i, skip + j]
                    - Array.sum (Array.init skip (fun k -> root[k, skip + i] * root[k, skip + j]))
                if i <> j then left
                elif i = rest.Length then full[skip + i, skip + i]
                else abs left)
        let found = Optimise.leastSquares normal iterations (Indices.pick rest start)
        { found with Point = complete found.Point }

    /// Goes on in the parameters' logarithms, which straighten such a valley where no parameter is known to be linear.
    let private descendLogs (search: SquaresSearch) (rows: Rows) (from: Optimum) : Optimum =
        let pointOf (logs: float[]) = Array.map2 (fun (value: float) change -> value * exp change) from.Point logs
        let normal (logs: float[]) =
            gram search.Simulator rows (valuesOf search (pointOf logs)) search.Free (pointOf logs)
        if search.Free |> Array.exists (fun k -> transformOf search k <> Transform.Identity) then
            from
        else
            let found = Optimise.leastSquares normal 100 (Array.zeroCreate from.Point.Length)
            if found.Value < from.Value then { found with Point = pointOf found.Point } else from

    let private isPeriodic (simulator: Simulator) : bool =
        match simulator.Source with
        | SimulatorSource.Formula text
        | SimulatorSource.Equations(text, _) -> Text.RegularExpressions.Regex.IsMatch(text, @"(?i)\b(sin|cos)\s*\(")
        | _ -> false

    /// A parameter's units are most often 1, an input's, the response's, or a ratio of those, so guesses of its size
    /// are spread around each. A parameter with a prior is drawn from it. The first guess is the plainest.
    let guess (search: SquaresSearch) (rows: Rows) (generator: Generator) (index: int) : float[] =
        let inputs =
            rows.Inputs
            |> Array.collect (fun x -> [| Statistics.sd x; Statistics.rms x |])
            |> Array.filter (fun size -> size > 0.0)
        let output, periodic = Statistics.rms rows.Response, rows.Inputs.Length > 0 && isPeriodic search.Simulator
        let sizes =
            Array.append
                [| 1.0; 1.0; output; output; Statistics.sd rows.Response |]
                (inputs |> Array.collect (fun x -> [| x; 1.0 / x; output / x |]))
        search.Free
        |> Array.map (fun k ->
            match search.Starts[k], search.Unknowns[k] with
            | Some value, _ -> (transformOf search k).Coordinate value
            | None, Some unknown when index = 0 || generator.Uniform() < 0.7 || unknown.Transform <> Transform.Identity ->
                Unknown.quantile unknown (if index = 0 then 0.5 else generator.Uniform())
            | _ when index = 0 -> 1.0
            | _ when periodic && generator.Uniform() < 0.4 ->
                // Frequencies and periods up to about two rows a cycle, in radians or in turns.
                let turns =
                    generator.Uniform() * 0.5 * float rows.Count
                    / Statistics.span rows.Inputs[generator.Below rows.Inputs.Length]
                [| turns; 2.0 * Math.PI * turns; 1.0 / turns |].[generator.Below 3]
            | _ ->
                sizes[generator.Below sizes.Length]
                * exp (1.2 * generator.Normal())
                * (if generator.Uniform() < 0.25 then -1.0 else 1.0))

    /// Distinct local optima from many guesses, best first: the best guesses get a few steps each, and the best of those more.
    let optima (execution: Execution) (seed: Seed) (search: SquaresSearch) (rows: Rows) : Optimum[] =
        let linear, rest = splitLinear search
        let unstarted = (rest |> Array.filter (fun i -> search.Starts[search.Free[i]].IsNone)).Length
        let few, more = Rows.thinned 300 300 rows, Rows.thinned 3000 3000 rows
        let screen (index: int) =
            let point = solveLinear search few linear (guess search few (Generator(Seed.split index seed)) index)
            let fitted = Rows.simulated search.Simulator (valuesOf search point) few
            { Point = point; Value = Vector.squares (Vector.minus few.Response fitted) }
        let isNear (a: Optimum) (b: Optimum) =
            Array.forall2 (fun x y -> abs (x - y) <= 0.02 * max (abs x) (abs y)) a.Point b.Point
        let best (count: int) (found: Optimum[]) =
            found
            |> Array.filter (fun o -> Double.IsFinite o.Value)
            |> Array.sortBy (fun o -> o.Value)
            |> Array.fold
                (fun (kept: Optimum list) o ->
                    if kept.Length >= count || List.exists (isNear o) kept then kept else o :: kept)
                []
            |> List.rev
            |> Array.ofList
        let guesses = (if isPeriodic search.Simulator then 2000 else 200) * min 8 unstarted
        Execution.init execution (max 1 guesses) screen
        |> best (24 + 12 * unstarted)
        |> Execution.map execution (fun found -> descend search few 20 found.Point)
        |> best 8
        |> Execution.map execution (fun found -> descendLogs search more (descend search more 100 found.Point))
        |> best 8
