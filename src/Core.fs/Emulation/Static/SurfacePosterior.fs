namespace Calib.Core

/// A static emulator of one response: all that is saved of it.
[<NoEquality; NoComparison>]
type internal FittedSurface =
    {
        Coding: InputCoding
        /// The surface is of the logarithm of the response.
        IsLog: bool
        /// The column that gave each run's noise variance.
        NoiseColumn: string option
        Surface: ResponseSurface
    }

/// The first distinct runs, each predicted without itself or its group, in the user's units.
[<NoEquality; NoComparison>]
type internal HeldRuns =
    {
        /// One array for each input.
        Places: float[][]
        Results: float[]
        /// None for a run that the trend cannot do without.
        Predicted: Mixture option[]
        /// How many groups were held out whole; 0 where runs were left out one at a time.
        Groups: int
        /// On the emulator's own scale.
        Summary: Validation
    }

/// A static emulator of one response, as a fitted model.
[<Sealed>]
type internal SurfacePosterior(saved: FittedSurface, ready: Emulation option) =
    let inputs = saved.Coding.InputNames
    let fitted = saved.Surface.Process
    let emulation = LazyEmulation(saved.Surface, ready)
    let seen = lazy (InputCoding.restore saved.Coding fitted.Sites.Points)
    let natural = if saved.IsLog then Mixture.exponentiated else id
    let unlogged = if saved.IsLog then Array.map exp else id

    let held =
        lazy
            (let own = emulation.Get Execution.standard
             let groups = Clusters.find fitted.Field.Lengths fitted.Sites.Points
             let found =
                 own.Observed(
                     if groups.IsSome then
                         Clusters.leaveOut Execution.standard groups own.Kriging
                     else
                         own.Checks
                 )
             let count = found.Means.Length
             let predicted (mean: float) (variance: float) =
                 if variance < infinity then Some(natural (Mixture.normal mean (sqrt variance))) else None
             { Places = Points.slice 0 count seen.Value
               Results = unlogged (Array.take count fitted.Sites.Responses[0])
               Predicted = Array.map2 predicted found.Means found.Variances
               Groups = groups |> Option.fold (fun _ all -> all.Length) 0
               Summary = SurfaceFindings.validate found fitted.Sites.Responses[0] })

    let given (query: Query) = inputs |> Array.map (Columns.find query.Columns)

    let noises (query: Query) =
        let known = saved.NoiseColumn |> Option.bind (Priors.tryFind query.Columns) |> Option.defaultValue [||]
        if Array.exists (fun variance -> variance < 0.0) known then
            refuse $"The column '{saved.NoiseColumn.Value}' holds noise variances, and one is negative. Correct it."
        known

    /// On the emulator's own scale.
    let predict (execution: Execution) (query: Query) (observed: bool) =
        SurfacePosterior.CheckPart query
        emulation
            .Get(execution)
            .Predict(execution, InputCoding.apply saved.Coding (given query), query.PlugIn, observed, noises query)

    /// Refuses the parts that only a calibration has.
    static member CheckPart(query: Query) : unit =
        if not (query.Part.IsResponse || query.Part.IsSimulator) then
            refuse "An emulator has no discrepancy. Leave out [[part]], or calibrate it against measurements first."

    /// The names of a surface's hyperparameters and coefficients, and joint draws of them.
    static member DrawUnknowns(coding: InputCoding, kriging: Kriging, seed: Seed, count: int) : string[] * float[][] =
        let generator = Generator seed
        let covariance = kriging.Process.Uncertainty
        let size = covariance.Length
        let root =
            Cholesky.regularised
                Workspace.Lasting
                0.0
                (Matrix.init size size (fun i j -> covariance[i][j] + (if i = j then 1e-9 else 0.0)))
        let lengths =
            Array.map2
                (fun name (columns: int[]) -> Array.create columns.Length name)
                (Priors.lengthNames "field" coding.InputNames)
                (InputCoding.groups coding)
        let draw (_: int) =
            let logs =
                root |> Option.fold (fun normals factor -> Cholesky.colour factor normals) (generator.Normals size)
            Array.append logs (ProcessDraws.trend generator (if size = 0 then 1.0 else exp logs[Axis.Sd]) kriging)
        Array.append
            (Array.take size (FieldUnknowns.axisNames (Array.concat lengths)))
            (Array.map fst (TrendBasis.terms (InputCoding.columnNames coding) kriging.Process.Basis)),
        Array.init count draw

    member _.Saved: FittedSurface = saved
    member _.Inputs: string[] = inputs
    member _.Surface: ResponseSurface = saved.Surface
    member _.Emulation(execution: Execution) : Emulation = emulation.Get execution

    /// The distinct runs, as one array for each input.
    member _.Seen: float[][] = seen.Value

    /// Their mean results.
    member _.Results: float[] = unlogged fitted.Sites.Responses[0]

    member _.Held: HeldRuns = held.Value

    /// The central value at each point, quickly.
    member _.Means(execution: Execution, points: float[][]) : float[] =
        unlogged (emulation.Get(execution).Kriging.Means execution (InputCoding.apply saved.Coding points))

    /// The sd of one run's noise at each point, on the emulator's own scale.
    member _.NoiseSds(execution: Execution, points: float[][]) : float[] =
        Array.map sqrt (emulation.Get(execution).NoiseVariances(execution, InputCoding.apply saved.Coding points))

    interface IDrawn with
        member _.DrawUnknowns(execution, seed, count) =
            SurfacePosterior.DrawUnknowns(saved.Coding, emulation.Get(execution).Kriging, seed, count)

        member _.DrawPredictions(execution, seed, count, query) =
            let generator = Generator seed
            let latent = predict execution query false
            InputCoding.apply saved.Coding (given query)
            |> ProcessDraws.standardised generator count (emulation.Get execution).Kriging.Project
            |> ProcessDraws.withMarginals
                execution
                generator
                latent
                (if query.Observed then predict execution query true else latent)
            |> Array.map unlogged

    interface IFitted with
        member _.Inputs = inputs
        member _.Machines = [||]
        member _.PriorDensity _ = None

        member _.Predict(execution, query) =
            Predictions(
                predict execution query query.Observed |> Array.map natural,
                Option.toList (
                    InputCoding.extrapolation
                        0.25
                        saved.Coding
                        fitted.Sites.Points
                        (InputCoding.apply saved.Coding (given query))
                ),
                [ if query.Observed && saved.NoiseColumn.IsSome && (noises query).Length = 0 then
                      $"The points have no column '{saved.NoiseColumn.Value}', so the runs' average noise variance is used." ]
            )
