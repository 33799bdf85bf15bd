namespace Calib.Core

/// Makes simulators. In a formula or an ODE, a name among the given columns is an input and any other is a parameter.
[<RequireQualifiedAccess; CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module Simulator =
    /// A simulator of one output, of which nothing is known but how to evaluate it.
    let internal opaque
        (source: SimulatorSource)
        (inputs: string[])
        (parameters: string[])
        (evaluate: Evaluation -> unit)
        : Simulator =
        { Source = source
          InputNames = inputs
          ParameterNames = parameters
          OutputNames = [| "" |]
          HistoryNames = [||]
          StateNames = [||]
          ScheduleColumns = ScheduleColumns.None
          Splits = [||]
          Traits = SimulatorTraits.unknown parameters.Length
          IsLinearIn = fun chosen -> not (Array.exists chosen parameters)
          Evaluate = evaluate
          EvaluateMany = Evaluation.laneByLane evaluate }

    let private fromText (kind: string) (text: string) (reading: Reading) : Result<Simulator, string> =
        attempt (fun () -> WrittenSimulator.create (EquationSet.read { Text = text; Kind = kind; File = None }) reading)

    /// A formula such as `a*exp(-b*x)`. Definitions and priors may stand beside it, between semicolons.
    let formula (text: string) (columns: string seq) : Result<Simulator, string> =
        fromText "formula" text (Reading.Over columns)

    /// Equations such as `y' = a*y^(1+b); y(0) = 1`, in the input `time`. The response is the formula `observed`,
    /// or the first state.
    let ode
        (equations: string)
        (time: string)
        (observed: string option)
        (columns: string seq)
        : Result<Simulator, string> =
        fromText "ODE" equations { Reading.Over columns with Time = Some time; Observed = observed }

    /// Statements, one a line or between semicolons: rates, initial values, definitions and priors. Rates need `time`.
    /// The outputs are the states or definitions that `responses` names, in that order.
    let equations
        (text: string)
        (time: string option)
        (responses: string seq)
        (columns: string seq)
        : Result<Simulator, string> =
        fromText "text" text { Reading.Over columns with Time = time; Responses = Array.ofSeq responses }

    /// The same ODE, in which these names change over a machine's time and are read from its `Schedule`.
    let withHistories (names: string seq) (simulator: Simulator) : Result<Simulator, string> =
        match simulator.Source with
        | SimulatorSource.Equations(text, observed) ->
            let isCategory (input: string) = simulator.Splits |> Array.exists (fun split -> split.Input = input)
            { Time = Some simulator.InputNames[0]
              Observed = observed
              Responses = simulator.OutputNames |> Array.filter ((<>) "")
              Columns = simulator.InputNames |> Array.filter (isCategory >> not)
              Histories = Array.append simulator.HistoryNames (Array.ofSeq names) }
            |> fromText "ODE" text
            |> Result.map (fun whole -> Categories.splitAll simulator.Splits whole)
        | _ -> Error "Only an ODE can have histories: other simulators have no state to carry through them."

    /// Refuses an event for a state that the simulator lacks.
    let internal checkState (simulator: Simulator) (state: string) : unit =
        if simulator.StateNames.Length = 0 then
            refuse $"An event changes '{state}', but only the states of an ODE's text can be added to or set."
        if not (Array.contains state simulator.StateNames) then
            refuse $"An event changes '{state}', which is not a state. The states are {listed simulator.StateNames}."

    /// The same simulator, with a record of the columns that its schedules come from.
    let internal scheduled (columns: ScheduleColumns) (simulator: Simulator) : Simulator =
        for change in columns.Events do
            checkState simulator change.State
        { simulator with ScheduleColumns = columns }

    let private delegated (inputs: string seq) (parameters: string seq) (evaluate: Evaluation -> unit) : Simulator =
        let inputNames = Array.ofSeq inputs
        let parameterNames = Array.ofSeq parameters
        let names = Array.append inputNames parameterNames
        if (Array.distinct names).Length < names.Length then
            invalidArg (nameof parameters) "The inputs and parameters must all have different names."
        opaque SimulatorSource.Function inputNames parameterNames evaluate

    /// Refuses a delegate's result of the wrong length.
    let private counted (count: int) (each: string) (values: float[]) : float[] =
        if isNull values || values.Length <> count then
            refuse $"The simulator's function must give {count} numbers here, one for each {each}."
        values

    /// Evaluates a function of one row's inputs, its response's index and the parameters.
    let private rowByRow (simulate: float[] -> int -> float[] -> float) (job: Evaluation) : unit =
        let valueAt (parameters: float[]) (i: int) =
            job.Cancellation.ThrowIfCancellationRequested()
            simulate (Points.row job.Inputs (job.First + i)) (job.ResponseOf(job.First + i)) (Array.copy parameters)
        Differences.fill Differences.ExactStep (valueAt >> Array.init job.Count) job

    /// Any function of the inputs and the parameters, each in the order named. It must be pure and safe to call from
    /// several threads, and return NaN where it is undefined. Its derivatives are taken by differences.
    let ofFunction (inputs: string seq) (parameters: string seq) (simulate: float[] -> float[] -> float) : Simulator =
        delegated inputs parameters (rowByRow (fun x _ theta -> simulate x theta))

    /// As `ofFunction`, for a function that gives several outputs, in the order named.
    let ofOutputs
        (inputs: string seq)
        (parameters: string seq)
        (outputs: string seq)
        (simulate: float[] -> float[] -> float[])
        : Simulator =
        let names = Array.ofSeq outputs
        if names.Length = 0 || (Array.distinct names).Length < names.Length then
            invalidArg (nameof outputs) "There must be at least one output, and no two of the same name."
        let evaluate = rowByRow (fun x response theta -> (counted names.Length "output" (simulate x theta))[response])
        { delegated inputs parameters evaluate with OutputNames = names }

    /// As `ofFunction`, for a function that takes many rows at once, as an array for each input, and gives a value for
    /// each row. It suits a code whose one run yields a whole series. There must be at least one input.
    let ofBatch (inputs: string seq) (parameters: string seq) (simulate: float[][] -> float[] -> float[]) : Simulator =
        if Seq.isEmpty inputs then
            invalidArg (nameof inputs) "A function of many rows needs at least one input."
        delegated inputs parameters (fun job ->
            let valuesAt (theta: float[]) =
                Array.copy (counted job.Count "row" (simulate (Points.slice job.First job.Count job.Inputs) theta))
            if job.Count > 0 then
                Differences.fill Differences.ExactStep valuesAt job)

    /// As `ofFunction`, for a function that gives its value and its own derivative by each parameter.
    let ofGradient
        (inputs: string seq)
        (parameters: string seq)
        (simulate: float[] -> float[] -> float * float[])
        : Simulator =
        delegated inputs parameters (fun job ->
            for row in job.First .. job.First + job.Count - 1 do
                job.Cancellation.ThrowIfCancellationRequested()
                let value, gradient = simulate (Points.row job.Inputs row) (Array.copy job.Parameters)
                job.Output[row, 0] <- value
                if job.Output.Columns > 1 then
                    let slopes = counted job.Parameters.Length "parameter" gradient
                    slopes.CopyTo(job.Output.Data, row * job.Output.Stride + 1))

    /// A simulator that has no text, with only the named outputs, in that order. No names leave it as it is.
    let internal selecting (names: string[]) (simulator: Simulator) : Simulator =
        let placeOf (name: string) =
            match System.Array.IndexOf(simulator.OutputNames, name) with
            | -1 when simulator.OutputNames = [| "" |] ->
                refuse "The simulator has one output, so it can fit one response."
            | -1 -> refuse $"The simulator has no output '{name}'. It has {listed simulator.OutputNames}."
            | place -> place
        let places = Array.map placeOf names
        let renumbered (job: Evaluation) =
            let own = Array.zeroCreate (job.First + job.Count)
            for row in job.First .. own.Length - 1 do
                own[row] <- places[job.ResponseOf row]
            { job with Responses = own }
        if names.Length = 0 || names = simulator.OutputNames then
            simulator
        else
            { simulator with
                OutputNames = names
                Evaluate = renumbered >> simulator.Evaluate
                EvaluateMany = renumbered >> simulator.EvaluateMany }

    /// The values at `count` points, given as one array for each input.
    let internal values (simulator: Simulator) (parameters: float[]) (count: int) (inputs: float[][]) : float[] =
        use workspace = new Workspace(true)
        let output = workspace.Matrix(count, 1)
        simulator.Evaluate(Evaluation.create inputs 0 count parameters output)
        Matrix.column output 0

    /// The value at one point; NaN where it is undefined. The arguments follow `Inputs` and `Parameters`.
    let evaluate (simulator: Simulator) (inputs: float[]) (parameters: float[]) : float =
        if inputs.Length <> simulator.InputNames.Length || parameters.Length <> simulator.ParameterNames.Length then
            invalidArg (nameof inputs) "Give one value for each of the simulator's inputs and parameters."
        (values simulator parameters 1 (Array.map Array.singleton inputs))[0]

    /// Gives a parameter a value for each category, named like `a[steel]`. The simulator gains the input of that name,
    /// which holds the place of each row's category in the list, from 0.
    let perCategory
        (parameter: string)
        (input: string)
        (categories: string seq)
        (simulator: Simulator)
        : Result<Simulator, string> =
        let mostCategories = 200
        attempt (fun () ->
            let labels = Array.ofSeq categories
            if
                labels.Length = 0
                || labels.Length > mostCategories
                || (Array.distinct labels).Length < labels.Length
            then
                refuse (
                    $"{input} has {labels.Length} categories, and {parameter} can take from 1 to {mostCategories} different ones. "
                    + "For a value in each of many machines, use [[vary]]."
                )
            Categories.split { Parameter = parameter; Input = input; Categories = labels } simulator)
