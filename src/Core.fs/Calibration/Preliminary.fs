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
        /// Quite different values that fit as well.
        Rival: float[] option
    }

[<RequireQualifiedAccess; CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module internal Preliminary =
    /// What the search knows of each parameter: its prior if one was given, and its starting value.
    [<NoEquality; NoComparison>]
    type private Search = { Simulator: Simulator; Unknowns: Unknown option[]; Free: int[]; Starts: float option[] }

    let private transformOf (search: Search) (k: int) : Transform =
        match search.Unknowns[k] with
        | Some unknown -> unknown.Transform
        | None -> Transform.Identity

    let private valuesOf (search: Search) (point: float[]) : float[] =
        search.Unknowns
        |> Array.map (fun unknown -> defaultArg (Option.bind Unknown.fixedValue unknown) 0.0)
        |> Sample.replace search.Free (point |> Array.mapi (fun i u -> (transformOf search search.Free[i]).Value u))

    /// [J r]' [J r] over some columns of the Jacobian, each times a slope.
    let private gram (simulator: Simulator) (rows: Rows) (values: float[]) (columns: int[]) (slopes: float[]) : Matrix =
        use workspace = new Workspace(true)
        let output, design =
            workspace.Matrix(rows.Count, 1 + values.Length), workspace.Matrix(rows.Count, columns.Length + 1)
        simulator.Evaluate
            { Inputs = rows.Inputs
              First = 0
              Count = rows.Count
              Parameters = values
              Output = output }
        for i in 0 .. rows.Count - 1 do
            design[i, columns.Length] <- rows.Response[i] - output[i, 0]
            for k in 0 .. columns.Length - 1 do
                design[i, k] <- output[i, 1 + columns[k]] * slopes[k]
        let result = Matrix(design.Columns, design.Columns)
        Product.addGram 1.0 design result
        result

    let private descend (search: Search) (rows: Rows) (iterations: int) (start: float[]) : Optimum =
        let normal (point: float[]) =
            gram
                search.Simulator
                rows
                (valuesOf search point)
                search.Free
                (point |> Array.mapi (fun i u -> (transformOf search search.Free[i]).Slope u))
        Optimise.leastSquares normal iterations start

    /// A parameter's units are most often 1, an input's, the response's, or a ratio of those, so guesses of its size
    /// are spread around each. A parameter with a prior is drawn from it. The first guess is the plainest.
    let private guess (search: Search) (rows: Rows) (generator: Generator) (index: int) : float[] =
        let inputs =
            rows.Inputs
            |> Array.collect (fun x -> [| Sample.sd x; Sample.rms x |])
            |> Array.filter (fun size -> size > 0.0)
        let output = Sample.rms rows.Response
        let sizes =
            Array.append
                [| 1.0; 1.0; output; output; Sample.sd rows.Response |]
                (inputs |> Array.collect (fun x -> [| x; 1.0 / x; output / x |]))
        search.Free
        |> Array.map (fun k ->
            match search.Starts[k], search.Unknowns[k] with
            | Some value, _ -> (transformOf search k).Coordinate value
            | None, Some unknown when index = 0 || generator.Uniform() < 0.7 || unknown.Transform <> Transform.Identity ->
                Unknown.quantile unknown (if index = 0 then 0.5 else generator.Uniform())
            | _ when index = 0 -> 1.0
            | _ ->
                sizes[generator.Below sizes.Length]
                * exp (1.2 * generator.Normal())
                * (if generator.Uniform() < 0.25 then -1.0 else 1.0))

    /// Local optima from many guesses, best first: the best guesses get a few steps each, and the best of those more.
    let private optima (execution: Execution) (seed: Seed) (search: Search) (rows: Rows) : Optimum[] =
        let unstarted = search.Free |> Array.filter (fun k -> search.Starts[k].IsNone)
        let few = Rows.thinned 300 300 rows
        let screen (index: int) =
            let point = guess search few (Generator(Seed.split index seed)) index
            let residuals =
                Sample.minus
                    few.Response
                    (Simulator.values search.Simulator (valuesOf search point) few.Count few.Inputs)
            { Point = point; Value = Sample.squares residuals }
        let best (count: int) (found: Optimum[]) =
            found
            |> Array.filter (fun o -> Double.IsFinite o.Value)
            |> Array.sortBy (fun o -> o.Value)
            |> Array.truncate count
        let improve (data: Rows) (iterations: int) =
            Execution.map execution (fun (found: Optimum) -> descend search data iterations found.Point)
        Execution.init execution (if unstarted.Length = 0 then 1 else 200 * min 8 unstarted.Length) screen
        |> best (16 + 12 * unstarted.Length)
        |> improve few 20
        |> best 8
        |> improve (Rows.thinned 3000 3000 rows) 200
        |> best 8

    let private describe (search: Search) (rows: Rows) (point: float[]) : Preliminary =
        let values = valuesOf search point
        let size, count = values.Length, float rows.Count
        let full = gram search.Simulator rows values (Array.init size id) (Array.create size 1.0)
        let norms = Array.init size (fun k -> if full[k, k] > 0.0 then sqrt full[k, k] else infinity)
        let free = search.Free
        let correlation =
            Matrix.init free.Length free.Length (fun i j ->
                if i = j then 1.0 else full[free[i], free[j]] / (norms[free[i]] * norms[free[j]]))
        let inflation =
            match Cholesky.regularised Workspace.Lasting 1e-12 correlation with
            | Some root -> Matrix.diagonal (Cholesky.inverse Workspace.Lasting root)
            | None -> Array.create free.Length 1.0
        { Values = values
          Residual = sqrt (full[size, size] / count)
          Reach = Array.init size (fun k -> sqrt (count / full[k, k]))
          Inflation = Sample.replace free inflation (Array.create size 1.0)
          Rival = None }

    let private undefined (search: Search) (rows: Rows) : 'T =
        let values = valuesOf search (guess search rows (Generator(Seed.create 0)) 0)
        let results = Simulator.values search.Simulator values rows.Count rows.Inputs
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
            + ". Check the formula, or give values that work with --start."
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
        let free = Sample.indicesWhere unknowns.Length (fun k -> Option.forall Unknown.isFree unknowns[k])
        let search = { Simulator = simulator; Unknowns = unknowns; Free = free; Starts = starts }
        for k in free do
            if
                starts[k]
                |> Option.exists (fun value -> not (Double.IsFinite((transformOf search k).Coordinate value)))
            then
                refuse (
                    "The starting value of "
                    + simulator.ParameterNames[k]
                    + " must be finite and inside its prior's bounds."
                )
        let names = Sample.pick free simulator.ParameterNames
        let linear =
            simulator.IsLinearIn(fun name -> Array.contains name names)
            && free |> Array.forall (fun k -> transformOf search k = Transform.Identity)
        let found =
            if linear then
                [| { Point = Array.zeroCreate free.Length; Value = 0.0 } |]
            else
                optima execution seed search rows
        let isTied (other: Optimum) = other.Value <= found[0].Value * (1.0 + 4.0 / float (min 3000 rows.Count))
        let negatives (other: Optimum) = valuesOf search other.Point |> Array.sumBy (fun value -> if value < 0.0 then 1 else 0)
        // Of values that fit alike, those with fewer minus signs are more often the ones that the formula's author meant.
        match
            found
            |> Seq.sortBy (fun other -> if isTied other then negatives other else Int32.MaxValue)
            |> Seq.map (fun start -> descend search rows 30 start.Point)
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
                    (if Double.IsFinite (descend search rows 0 inside).Value then inside else best.Point)
            let isFar (values: float[]) =
                free
                |> Array.exists (fun k ->
                    abs (values[k] - result.Values[k]) >
                        8.0 * result.Residual * result.Reach[k] * sqrt (result.Inflation[k] / float rows.Count)
                        + 1e-3 * abs values[k])
            let rivals =
                found
                |> Array.filter isTied
                |> Array.map (fun o -> valuesOf search o.Point)
            { result with Rival = if linear then None else Array.tryFind isFar rivals }
