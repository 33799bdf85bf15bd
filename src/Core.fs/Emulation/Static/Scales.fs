namespace Calib.Core

/// Finds the scales on which an emulator's inputs and response are smoothest, by quick fits to a sample of the runs.
[<RequireQualifiedAccess>]
module internal Scales =
    /// A response that spans less than this factor looks much the same on either scale.
    [<Literal>]
    let private LeastRatio = 10.0

    /// The log likelihood by which one scale must lead.
    [<Literal>]
    let private Lead = 3.0

    /// Logarithms attend to small values, and may cost this factor in the error of the large ones.
    [<Literal>]
    let private Tolerated = 1.25

    /// The sample that a quick fit uses: this many rows, or ten for each input.
    [<Literal>]
    let private QuickRows = 120

    /// A quick fit's log likelihood, and its leave-one-out errors under `natural`, over the response's sd there. None
    /// where the rows cannot bear a fit.
    let quickFit
        (execution: Execution)
        (inputs: InputCoding)
        (points: float[][])
        (response: float[])
        (natural: float -> float)
        : (float * float) option =
        let model =
            { EmulatorModel.standard with
                Kernels = [| Kernel.matern52 |]
                Starts = 1
                Estimator = Estimator.Reml }
        let score () =
            let problem, noises =
                SurfaceFit.evenNoise (
                    SurfaceFit.problemOf
                        model
                        inputs
                        (Sites.gather (Seed.create 1) (InputCoding.apply inputs points) [| response |])
                )
            let fit = Selection.fit (Execution.inner execution) problem noises
            let found = (Kriging.condition execution fit.Processes[0]).LeaveOneOut execution
            let actual = Array.map natural problem.Sites.Responses[0]
            (if fit.OnTrend then infinity else fit.LogLikelihood),
            Statistics.rms (Vector.minus actual (Array.map natural found.Means))
            / (Statistics.sd actual + 1e-300)
        Result.toOption (attempt score)

    /// The rows of a quick fit, whatever order they were given in.
    let sample (points: float[][]) (response: float[]) : int[] =
        let order = Points.order (Array.append points [| response |]) response.Length
        Indices.pick
            (Array.truncate (max QuickRows (10 * points.Length)) (Generator(Seed.create 1).Permutation order.Length))
            order

    /// Whether the user has stated something of the field in the units of the response, or of an input.
    let private isStated (model: EmulatorModel) (names: string[]) (wanted: string[]) : bool =
        wanted |> Array.exists (fun name -> (Priors.tryPositive names model.Priors name).IsSome)

    /// The inputs that were spread over their logarithms are taken on that scale, and categories as the model names them.
    let ofDesign (model: EmulatorModel) (names: string[]) (points: float[][]) : InputCoding =
        for name, _ in model.Categories do
            if not (Array.contains name names) then
                refuse $"Categories are given for '{name}', which is not an input. The inputs are: {listed names}."
        let scale (name: string) (length: string) (values: float[]) =
            match Priors.tryFind model.Categories name with
            | Some levels -> InputScale.Categories levels
            | None when
                model.LogStates <> Some false
                && not (isStated model names [| length |])
                && InputCoding.isLogarithmic values
                ->
                InputScale.Log
            | None -> InputScale.Linear
        { InputNames = names
          InputScales = Array.map3 scale names (Priors.lengthNames "field" names) points }

    /// As `ofDesign`, unless the response is clearly smoother in the inputs as they stand.
    let ofInputs
        (execution: Execution)
        (model: EmulatorModel)
        (names: string[])
        (points: float[][])
        (response: float[])
        : InputCoding =
        let logged = ofDesign model names points
        if Array.contains InputScale.Log logged.InputScales then
            let plain =
                { logged with
                    InputScales =
                        logged.InputScales |> Array.map (fun scale -> if scale.IsLog then InputScale.Linear else scale) }
            let rows = sample points response
            let score (inputs: InputCoding) =
                quickFit execution inputs (Points.pick rows points) (Indices.pick rows response) id
            match score logged, score plain with
            | Some(onLogs, _), Some(asGiven, _) when asGiven > onLogs + Lead -> plain
            | _ -> logged
        else
            logged

    /// Whether one of the model's categories makes the runs clearly more likely than they are without it.
    let matters
        (execution: Execution)
        (model: EmulatorModel)
        (columns: (string * float[])[])
        (response: float[])
        (category: string)
        : bool =
        let rows = sample (Array.map snd columns) response
        let score (used: (string * float[])[]) =
            let names, points = Array.unzip used
            let own =
                { model with
                    Categories = model.Categories |> Array.filter (fun (name, _) -> Array.contains name names) }
            quickFit execution (ofDesign own names points) (Points.pick rows points) (Indices.pick rows response) id
        match columns |> Array.filter (fun (name, _) -> name <> category) with
        | [||] -> true
        | others ->
            Option.map2 (fun (whole, _) (part, _) -> whole > part + Lead) (score columns) (score others) = Some true

    /// Whether to emulate the logarithm of the response.
    let isLogResponse
        (execution: Execution)
        (model: EmulatorModel)
        (inputs: InputCoding)
        (points: float[][])
        (response: float[])
        : bool =
        let least = Array.min response
        let inOwnUnits =
            model.Noise.IsGiven
            || isStated model inputs.InputNames [| FieldUnknowns.sd.Name; FieldUnknowns.noise.Name |]
        match model.LogStates with
        | Some true when least <= 0.0 ->
            refuse $"The response reaches {show least}, which has no logarithm. Leave out [[scale log]]."
        | Some true when model.Noise.IsGiven ->
            refuse "The noise variances are in the response's own units. Leave out [[scale log]]."
        | Some chosen -> chosen
        | None when inOwnUnits || least <= 0.0 || Array.max response < LeastRatio * least -> false
        | None ->
            let rows = sample points response
            let logs = Indices.pick rows response |> Array.map log
            let score = quickFit execution inputs (Points.pick rows points)
            // The restricted likelihood is of one value fewer than there are rows.
            let jacobian = Array.sum logs - Statistics.mean logs
            match score logs exp, score (Indices.pick rows response) id with
            | Some(onLogs, logError), Some(asGiven, error) ->
                onLogs - jacobian > asGiven + Lead && logError < Tolerated * error
            | _ -> false

    /// What was chosen. `response` names it.
    let notes (inputs: InputCoding) (onLogs: bool) (response: string) : string list =
        [ if onLogs then
              $"The logarithm of {response} is emulated, so predictions stay above 0, and the field, trend and noise are of that logarithm. To keep its own scale, use [[scale linear]]."
          for name, scale in Array.zip inputs.InputNames inputs.InputScales do
              match scale with
              | InputScale.Log ->
                  $"The runs are spread over the logarithm of {name}, so the emulator takes it on that scale."
              | InputScale.Categories levels -> $"{name} is a category: {listedBriefly (Array.ofList levels)}."
              | InputScale.Linear -> () ]
