namespace Calib.Core

/// What a sensitivity analysis found for one output.
[<Sealed>]
type SensitivityResult
    internal
    (indices: SobolIndex[], effects: ShapleyEffect[], warnings: Warning list, curves: Execution -> (float[] * float[])[])
    =
    /// One for each input or group; none if the output is constant.
    member _.Indices: SobolIndex list = List.ofArray indices

    /// One for each input or group, if they were asked for.
    member _.Shapley: ShapleyEffect list = List.ofArray effects

    /// Reasons to doubt them.
    member _.TypedWarnings: Warning list = warnings

    /// For each extent, some of its values, and at each the output's mean over the other inputs.
    member _.MainEffects(execution: Execution) : Result<(float[] * float[]) list, string> =
        attempt (fun () -> List.ofArray (curves execution))

/// Variance-based sensitivity analysis.
[<RequireQualifiedAccess>]
module Sensitivity =
    [<Literal>]
    let private MostValues = 50000000

    /// A model's own uncertainty is drawn at about this many points together, this many times.
    [<Literal>]
    let private DrawnPoints = 1500

    [<Literal>]
    let private Draws = 60

    /// `count` quasi-random points of each of `copies` samples, as one array for each input.
    let private sample (execution: Execution) (seed: Seed) (law: InputLaw) (copies: int) (count: int) : float[][][] =
        let size = law.Quantiles.Length
        let shares = QuasiRandom.halton seed (copies * size)
        let place = InputLaw.byFactors law
        let columns = Array.init copies (fun _ -> Array.init size (fun _ -> Array.zeroCreate count))
        Vecchia.chunked execution count ignore (fun () i ->
            for copy, own in Array.indexed (Array.chunkBySize size (shares i)) do
                place own |> Array.iteri (fun k value -> columns[copy].[k].[i] <- value))
        |> ignore
        columns

    let private evaluate (simulate: float[][] -> float[]) (extents: Extent[]) (points: float[][]) : float[] =
        let values = simulate points
        match values |> Array.tryFindIndex (fun value -> not (abs value < 1e150)) with
        | Some i ->
            let place = extents |> Array.mapi (fun k extent -> extent.Input + " = " + show points[k].[i])
            refuse
                $"The output is undefined or infinite at {listedBriefly place}. Narrow the ranges to where it is defined."
        | None -> values

    /// Whether the values differ by rounding alone. About zero their size does not show that, but rounding changes as
    /// much over a tiny step as over a long one.
    let private isConstant
        (simulate: float[][] -> float[])
        (extents: Extent[])
        (points: float[][])
        (a: float[])
        (b: float[])
        : bool =
        let both = Array.append a b
        let reach = extents |> Array.fold (fun most extent -> max most (max (abs extent.From) (abs extent.Until))) 1.0
        let isErratic () =
            let nudge (extent: Extent) (value: float) =
                if extent.Whole then value else value + 1e-7 * (Extent.at extent 0.5 - value)
            let near = simulate (Array.map2 (nudge >> Array.map) extents points)
            Vector.squares (Vector.minus near a) > 0.1 * Vector.squares (Vector.minus b a)
        Statistics.span both <= 2e-15 * Vector.largest both
        || (Statistics.span both < 1e-6 * reach && isErratic ())

    /// Widens the intervals by how far the indices move from the mean to draws of the model, at a few points.
    let private withDraws
        (plan: SensitivityPlan)
        (law: InputLaw)
        (samples: float[][][])
        (simulate: float[][] -> float[])
        (draw: int -> float[][] -> float[][])
        (indices: SobolIndex[])
        : SobolIndex[] =
        let count = min plan.Samples (max 32 (DrawnPoints / (indices.Length + 2)))
        let few = Array.map (Points.slice 0 count) samples
        let points = Sobol.design law few[0] few[1] |> Array.transpose |> Array.map Array.concat
        let estimates (values: float[]) = Sobol.quickly plan.Method (Array.chunkBySize count values)
        let central = estimates (simulate points)
        let drawn = Array.map estimates (draw Draws points)
        let widened (k: int) (part: float * float -> float) (centre: float) (lower: float, upper: float) =
            let shift = Statistics.rms (drawn |> Array.map (fun found -> part found[k] - part central[k]))
            let added (half: float) = sqrt (half * half + pown (Gauss.quantile (0.5 + 0.5 * plan.Level) * shift) 2)
            max (min 0.0 lower) (centre - added (centre - lower)), min (max 1.0 upper) (centre + added (upper - centre))
        indices
        |> Array.mapi (fun k index ->
            { index with
                FirstOrderInterval = widened k fst index.FirstOrder index.FirstOrderInterval
                TotalInterval = widened k snd index.Total index.TotalInterval })

    /// Along an input, the others of its factor keep the values that go with it.
    let private mainEffects
        (execution: Execution)
        (plan: SensitivityPlan)
        (law: InputLaw)
        (simulate: float[][] -> float[])
        : (float[] * float[])[] =
        let others = 256
        let points = (sample execution (Seed.split 2 (Seed.create plan.RandomSeed)) law 1 others)[0]
        plan.Extents
        |> Array.mapi (fun k extent ->
            let places = if extent.Whole then int extent.Until else 25
            let shares = Array.init places (fun place -> (float place + 0.5) / float places)
            let fellows = law.Factors |> Array.map snd |> Array.find (Array.contains k)
            let column (j: int) (values: float[]) =
                let tie = law.Correlations[k][j]
                if j = k || (Array.contains j fellows && abs tie >= Dependence.Tied) then
                    shares
                    |> Array.collect (fun share ->
                        Array.create others (law.Quantiles[j](if tie > 0.0 then share else 1.0 - share)))
                else
                    Array.concat (Array.replicate places values)
            Array.map law.Quantiles[k] shares,
            simulate (Array.mapi column points) |> Array.chunkBySize others |> Array.map Statistics.mean)

    let private run
        (execution: Execution)
        (plan: SensitivityPlan)
        (given: Execution -> float[][] -> float[])
        (draw: (int -> float[][] -> float[][]) option)
        : SensitivityResult =
        let law = InputLaw.create plan
        let size = plan.Extents.Length
        let root = Seed.create plan.RandomSeed
        let checkedBy (within: Execution) = evaluate (given within) plan.Extents
        let simulate = checkedBy execution
        if plan.Samples < 4 || float plan.Samples * float (2 * size + 3) > float MostValues then
            refuse $"The number of samples must be from 4 to {MostValues / (2 * size + 3)} for {size} inputs."
        if not (plan.Level > 0.0 && plan.Level < 1.0) then
            refuse "The level must lie between 0 and 1."
        let samples = sample execution (Seed.split 0 root) law 2 plan.Samples
        let a = simulate samples[0]
        let b = simulate samples[1]
        let curves (within: Execution) = mainEffects within plan law (checkedBy within)
        if isConstant simulate plan.Extents samples[0] a b then
            SensitivityResult([||], [||], [], curves)
        else
            let mixed (k: int) (points: float[][]) =
                execution.Report "Sampling" (float (k + 2) / float (size + 2))
                simulate points
            let indices =
                Sobol.design law samples[0] samples[1]
                |> Seq.skip 2
                |> Seq.mapi mixed
                |> Sobol.indices (Seed.split 1 root) plan law a b
            let width (lower: float, upper: float) = upper - lower
            let widest =
                indices
                |> Array.fold
                    (fun most index -> max most (max (width index.FirstOrderInterval) (width index.TotalInterval)))
                    0.0
            let few =
                [ if plan.Samples < 256 || widest > 0.15 then
                      $"{plan.Samples} samples are too few to trust these indices: the widest interval spans {show (round (100.0 * widest) / 100.0)}. Raise [[samples]] to {max 4096 (4 * plan.Samples)} or more."
                      |> warn WarningKind.Approximation ]
            SensitivityResult(
                draw |> Option.fold (fun plain drawn -> withDraws plan law samples simulate drawn plain) indices,
                (if plan.Shapley then
                     Shapley.effects execution (Seed.split 3 root) plan law simulate
                 else
                     [||]),
                law.Doubts @ few,
                curves
            )

    /// Analyses a function. `simulate` takes points as one array for each extent, and gives a value for each point.
    let ofFunction
        (execution: Execution)
        (plan: SensitivityPlan)
        (simulate: float[][] -> float[])
        : Result<SensitivityResult, string> =
        attempt (fun () -> run execution plan (fun _ -> simulate) None)

    /// Analyses a fitted model's mean response, with its other inputs held at some values. For a static emulator
    /// the intervals allow for its uncertainty too, by joint draws.
    let ofModel
        (execution: Execution)
        (plan: SensitivityPlan)
        (held: (string * float) seq)
        (posterior: Posterior)
        : Result<SensitivityResult, string> =
        let queryAt (points: float[][]) =
            let varied = Array.map2 (fun (extent: Extent) values -> extent.Input, values) plan.Extents points
            orRefuse (
                Query.at (Seq.append varied [ for name, value in held -> name, Array.create points[0].Length value ])
            )
        let means (within: Execution) (points: float[][]) =
            let query = Query.plugIn (queryAt points)
            match posterior.Fitted with
            | :? SurfacePosterior as surface ->
                surface.Means(within, Array.map (Columns.find query.Columns) surface.Inputs)
            | :? DynamicPosterior as series -> series.Means(within, query)
            | fitted -> Array.map Mixture.mean (fitted.Predict(within, query)).All
        let draw (count: int) (points: float[][]) =
            orRefuse (JointDraws.ofPredictions execution plan.RandomSeed count posterior (queryAt points))
        attempt (fun () -> run execution plan means (if posterior.Fitted :? SurfacePosterior then Some draw else None))

    /// First-order and total Sobol indices with intervals of probability `level`, from `samples` times (inputs + 2)
    /// values. `simulate` takes points as one array for each extent, and gives a value for each point.
    let indices
        (execution: Execution)
        (seed: int)
        (estimator: SobolEstimator)
        (samples: int)
        (level: float)
        (extents: Extent seq)
        (simulate: float[][] -> float[])
        : Result<SobolIndex list, string> =
        ofFunction
            execution
            (SensitivityPlan.create extents |> SensitivityPlan.withEstimation estimator samples level seed)
            simulate
        |> Result.bind (fun found ->
            if found.Indices.IsEmpty then
                Error "The output is constant over these ranges, so it has no variance to share out."
            else
                Ok found.Indices)
