namespace Calib.Core

/// Gives a simulator's parameter a value for each category of its rows.
[<RequireQualifiedAccess>]
module internal Categories =
    let nameOf (parameter: string) (category: string) : string = parameter + "[" + category + "]"

    /// The parameter that a category's value came from. Any other name is its own.
    let origin (simulator: Simulator) (name: string) : string =
        simulator.Splits
        |> Array.tryFind (fun split -> split.Categories |> Array.exists (fun c -> nameOf split.Parameter c = name))
        |> Option.fold (fun _ split -> split.Parameter) name

    /// The places of the parameters that hold in one row, in the order of the source's. `category` gives the row's
    /// value of an input, and one that is no category's is refused.
    let holding (simulator: Simulator) (category: string -> float) : int[] =
        let others =
            [| for split in simulator.Splits do
                   if not (category split.Input >= 0.0 && int (category split.Input) < split.Categories.Length) then
                       refuse $"{split.Input} must be the place of a category among: {listedBriefly split.Categories}."
                   for place, label in Array.indexed split.Categories do
                       if place <> int (category split.Input) then
                           nameOf split.Parameter label |]
        Indices.indicesWhere simulator.ParameterNames.Length (fun k ->
            not (Array.contains simulator.ParameterNames[k] others))

    /// Evaluates each category's rows apart. The inner simulator's parameter `place` is one of `count` here, and each
    /// parameter is `width` numbers: 1, or a lane for each set.
    let private byCategory (inner: Simulator) (input: int) (place: int) (count: int) (width: int) (job: Evaluation) =
        let index = job.Inputs[input]
        let sloped = width = 1 && job.Output.Columns > 1
        let columns = if sloped then 1 + inner.ParameterNames.Length else job.Output.Columns
        let rows = Array.init job.Count ((+) job.First)
        for category, chosen in rows |> Array.groupBy (fun row -> if index[row] >= 0.0 then int index[row] else -1) do
            if category < 0 || category >= count then
                for row in chosen do
                    job.Output.Row(row).Fill nan
            else
                let outer (k: int) =
                    if k < place then k
                    elif k = place then k + category
                    else k + count - 1
                let parameters =
                    Array.init (width * inner.ParameterNames.Length) (fun k ->
                        job.Parameters[outer (k / width) * width + k % width])
                use workspace = new Workspace(true)
                let output = workspace.Matrix(chosen.Length, columns)
                let own =
                    { job with
                        Inputs = Array.take inner.InputNames.Length job.Inputs
                        Parameters = parameters }
                (if width = 1 then inner.Evaluate else inner.EvaluateMany) (Evaluation.ofRows chosen output own)
                for i in 0 .. chosen.Length - 1 do
                    job.Output.Row(chosen[i]).Clear()
                    for k in 0 .. columns - 1 do
                        job.Output[chosen[i], (if sloped && k > 0 then 1 + outer (k - 1) else k)] <- output[i, k]

    let private splitTraits (place: int) (names: string[]) (split: PerCategory) (traits: SimulatorTraits) =
        let outer (k: int) =
            if k < place then [| k |]
            elif k = place then Array.init names.Length ((+) place)
            else [| k + names.Length - 1 |]
        let priorsOf (name: string, prior: Prior) =
            (if name = split.Parameter then names else [| name |]) |> Array.map (fun each -> each, prior)
        { traits with
            Oscillations =
                traits.Oscillations
                |> Array.collect (fun wave -> outer wave.Parameter |> Array.map (fun k -> { wave with Parameter = k }))
            Terms = traits.Terms |> Array.map (Array.collect outer)
            Steps = traits.Steps |> Array.collect outer
            Priors = traits.Priors |> Array.sortBy (fun (name, _) -> name = split.Parameter) |> Array.collect priorsOf
            Hints = traits.Hints |> Array.mapi (fun k hint -> Array.create (outer k).Length hint) |> Array.concat }

    /// In the parameter's place comes one for each category, named like a[steel]. The input is added, unless an earlier
    /// split has added it. A row whose index is no category's is undefined.
    let split (split: PerCategory) (inner: Simulator) : Simulator =
        let place = System.Array.IndexOf(inner.OwnParameters, split.Parameter)
        if place < 0 then
            refuse (
                $"'{split.Parameter}' cannot have a value for each category: the simulator's parameters are "
                + $"{listed inner.OwnParameters}."
            )
        let isAdded = inner.Splits |> Array.exists (fun earlier -> earlier.Input = split.Input)
        if not isAdded && Array.contains split.Input (Array.append inner.InputNames inner.ParameterNames) then
            refuse $"'{split.Input}' cannot both name categories and be a number in the simulator. Copy the column."
        let inputs = if isAdded then inner.InputNames else Array.append inner.InputNames [| split.Input |]
        let names = split.Categories |> Array.map (nameOf split.Parameter)
        let evaluate = byCategory inner (System.Array.IndexOf(inputs, split.Input)) place names.Length
        let isChosen (chosen: string -> bool) (name: string) =
            if name = split.Parameter then Array.exists chosen names else chosen name
        { inner with
            InputNames = inputs
            ParameterNames = inner.ParameterNames |> Array.removeAt place |> Array.insertManyAt place names
            Splits = Array.append inner.Splits [| split |]
            Traits = splitTraits place names split inner.Traits
            IsLinearIn = isChosen >> inner.IsLinearIn
            Evaluate = evaluate 1
            EvaluateMany = evaluate Evaluation.Lanes }

    let splitAll (splits: PerCategory[]) (whole: Simulator) : Simulator =
        Array.fold (fun inner one -> split one inner) whole splits
