namespace Calib.Core

open System

/// How the names in a simulator's text are to be read.
[<NoEquality; NoComparison>]
type internal Reading =
    {
        /// What an ODE's rates are taken by.
        Time: string option
        /// A formula for the one response.
        Observed: string option
        /// The states or definitions that are the outputs. With none, the text's one obvious response is.
        Responses: string[]
        /// Names that are inputs where the text uses them.
        Columns: string[]
        Histories: string[]
    }

    static member Over(columns: string seq) : Reading =
        { Time = None
          Observed = None
          Responses = [||]
          Columns = Array.ofSeq columns
          Histories = [||] }

/// Makes a simulator of a formula or of equations.
[<RequireQualifiedAccess>]
module internal WrittenSimulator =
    let private nameOf (set: EquationSet) : string = defaultArg set.Source.File ("The " + set.Source.Kind)

    /// The definitions that no other one uses.
    let private finalDefinitions (set: EquationSet) : string[] =
        let used = set.Definitions |> Array.collect (snd >> Expression.names)
        set.Definitions |> Array.map fst |> Array.except used

    let private outputsOf (set: EquationSet) (reading: Reading) : Expression[] =
        let named (response: string) =
            if not (Array.contains response set.Named) then
                let found = if set.Named.Length = 0 then "" else $" It has {listed set.Named}."
                refuse $"{nameOf set} has no state or definition named '{response}'.{found} Add {response} = ..."
            Name response
        match reading.Observed, set.Bare with
        | Some observed, _ -> [| FormulaParser.formula observed |]
        | _ when reading.Responses.Length > 0 -> Array.map named reading.Responses
        | _, Some bare -> [| bare |]
        | _ when set.States.Length > 0 -> [| Name set.States[0].State |]
        | _ ->
            match finalDefinitions set with
            | [| only |] -> [| Name only |]
            | several -> refuse $"{nameOf set} defines {listed several}. Name the response after one of them."

    /// The text's priors, less those of the parts that these outputs do not use. With one output, its
    /// hyperparameters go without its name.
    let private priorsOf (set: EquationSet) (outputs: Expression[]) (used: string[]) : (string * Prior)[] =
        let measured = set.Named |> Array.filter (fun name -> Array.contains (Name name) outputs)
        let everything =
            Array.append
                (set.States |> Array.collect (fun state -> [| state.Rate; state.Initial |]))
                (Array.map snd set.Definitions)
        let unused =
            Array.append
                (EquationSet.namesIn set.Definitions everything |> Array.except set.Named |> Array.except used)
                (if measured.Length > 0 then Array.except measured set.Named else [||])
        let isOf (name: string) (owner: string) =
            not (Array.contains name used)
            && (name = owner || name.StartsWith(owner + ".", StringComparison.Ordinal))
        set.Priors
        |> Array.filter (fun (name, _) -> not (Array.exists (isOf name) unused))
        |> Array.map (fun (name, prior) ->
            match measured with
            | [| only |] when isOf name only -> name.Substring(only.Length + 1), prior
            | _ -> name, prior)

    let private outputNames (reading: Reading) : string[] =
        if reading.Observed.IsNone && reading.Responses.Length > 0 then
            reading.Responses
        else
            [| "" |]

    let private ofFormulas (set: EquationSet) (reading: Reading) : Simulator =
        let outputs = outputsOf set reading
        let names = EquationSet.namesIn set.Definitions outputs
        let inputs, parameters = names |> Array.partition (fun name -> Array.contains name reading.Columns)
        let graph = Graph()
        let roots = Array.map (EquationSet.addTo graph set) outputs
        let parameterNodes = Array.map graph.Variable parameters
        let evaluator = FormulaEvaluator(graph, Array.map graph.Variable inputs, parameterNodes, roots)
        let isLinearIn (chosen: string -> bool) =
            let places = Indices.indicesWhere parameters.Length (fun k -> chosen parameters[k])
            let degrees = lock graph (fun () -> graph.Degrees(Indices.pick places parameterNodes))
            roots |> Array.forall (fun root -> degrees[root] <= 1)
        { Source = SimulatorSource.Formula set.Source.Text
          InputNames = inputs
          ParameterNames = parameters
          OutputNames = outputNames reading
          HistoryNames = [||]
          StateNames = [||]
          ScheduleColumns = ScheduleColumns.None
          Splits = [||]
          Traits =
            { SimulatorTraits.ofFormulas graph inputs parameters roots with
                Priors = priorsOf set outputs names }
          IsLinearIn = isLinearIn
          Evaluate = evaluator.Evaluate
          EvaluateMany = evaluator.EvaluateMany }

    let private ofOde (set: EquationSet) (reading: Reading) (time: string) : Simulator =
        let outputs = outputsOf set reading
        // Responses chosen by name bring only the states, and so the parameters, that they depend on.
        let states =
            if outputNames reading = [| "" |] then
                set.States
            else
                EquationSet.statesBehind set outputs
        let stateNames = states |> Array.map (fun state -> state.State)
        let rates = states |> Array.map (fun state -> state.Rate)
        let initials = states |> Array.map (fun state -> state.Initial)
        let names =
            EquationSet.namesIn set.Definitions (Array.concat [ rates; initials; outputs ])
            |> Array.except (Array.append [| time |] stateNames)
        let histories = Array.distinct reading.Histories
        for history in Array.except names histories do
            refuse
                $"'{history}' cannot be a history: it is none of the equations' inputs or parameters, {listed names}."
        let others, parameters =
            Array.except histories names |> Array.partition (fun name -> Array.contains name reading.Columns)
        let inputs = Array.append [| time |] others
        let graph = Graph()
        let add = Array.map (EquationSet.addTo graph set)
        let nodes =
            { Variables =
                { Parameters = Array.map graph.Variable parameters
                  Inputs = Array.map graph.Variable others
                  Histories = Array.map graph.Variable histories
                  Time = graph.Variable time
                  States = Array.map graph.Variable stateNames }
              StateNames = stateNames
              HistoryNames = histories
              Start = set.Start
              Rates = add rates
              Initials = add initials
              Outputs = add outputs }
        let traits =
            SimulatorTraits.ofOde graph inputs parameters (Array.concat [ nodes.Rates; nodes.Initials; nodes.Outputs ])
        let evaluator = OdeEvaluator(OdeSystem(graph, nodes))
        { Source = SimulatorSource.Equations(set.Source.Text, reading.Observed)
          InputNames = inputs
          ParameterNames = parameters
          OutputNames = outputNames reading
          HistoryNames = histories
          StateNames = set.States |> Array.map (fun state -> state.State)
          ScheduleColumns = ScheduleColumns.None
          Splits = [||]
          Traits = { traits with Priors = priorsOf set outputs names; InitialTime = Some set.Start }
          IsLinearIn = fun chosen -> not (Array.exists chosen parameters)
          Evaluate = evaluator.Evaluate
          EvaluateMany = evaluator.EvaluateMany }

    /// Refuses what is wrong whatever the responses and the columns are.
    let check (set: EquationSet) (reading: Reading) : EquationSet =
        reading.Observed |> Option.iter (FormulaParser.formula >> ignore)
        match reading.Time, set.States with
        | Some time, _ when set.States.Length > 0 && Array.contains time set.Named ->
            refuse $"{nameOf set} has an equation for {time}, which is the time. Give that another name."
        | Some _, [||] when set.Source.Kind = "ODE" ->
            refuse "The ODE has no equation. Write one like y' = -k*y; y(0) = 1."
        | None, states when states.Length > 0 ->
            refuse $"{nameOf set} has a rate, {states[0].State}', so it needs [[time]]: the column of its time."
        | _, [||] when reading.Observed.IsSome ->
            refuse $"{nameOf set} has no rate, so [[observe]] does not apply. Add a definition of the response."
        | _, [||] when reading.Histories.Length > 0 ->
            refuse $"{nameOf set} has no rate, and so no state to carry through a history."
        | _, [||] when set.Bare.IsNone && set.Definitions.Length = 0 ->
            refuse $"{nameOf set} has no expression. Write one like a*exp(-b*x)."
        | _ -> set

    let create (set: EquationSet) (reading: Reading) : Simulator =
        if (check set reading).States.Length > 0 then
            ofOde set reading reading.Time.Value
        else
            ofFormulas set reading
