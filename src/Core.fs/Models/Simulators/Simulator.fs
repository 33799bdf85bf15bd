namespace Calib.Core

open System

/// What a simulator was made from, so that it can be shown and saved.
[<RequireQualifiedAccess>]
type internal SimulatorSource =
    | Formula of formula: string
    | Equations of equations: string * observed: string option
    | Function
    /// An emulator. The last few parameters are standard normal numbers that stand for its error.
    | Emulated of errors: int

/// A parameter that has a value for each category. The input holds the index of a row's category.
type internal PerCategory = { Parameter: string; Input: string; Categories: string[] }

/// A function of inputs and parameters, with its derivatives by the parameters.
[<NoEquality; NoComparison>]
type Simulator =
    internal
        {
            Source: SimulatorSource
            InputNames: string[]
            ParameterNames: string[]
            /// What `Evaluation.Responses` counts. The one output of a plain formula is named "".
            OutputNames: string[]
            /// What it reads from a machine's `Schedule`. These are not among the inputs.
            HistoryNames: string[]
            /// What a `Schedule`'s events can change.
            StateNames: string[]
            /// The parameters of the source that were split by category, in the order of splitting.
            Splits: PerCategory[]
            Traits: SimulatorTraits
            /// Whether the value is affine in the parameters for which the test holds, with the others held still.
            IsLinearIn: (string -> bool) -> bool
            Evaluate: Evaluation -> unit
            /// Values alone, at as many sets of parameters as Output has columns: at most `Evaluation.Lanes`.
            /// Parameter k of set s is `Parameters[k * Evaluation.Lanes + s]`.
            EvaluateMany: Evaluation -> unit
        }

    /// The parameters that are the user's: all but those of an emulator's error.
    member internal this.OwnParameters: string[] =
        match this.Source with
        | SimulatorSource.Emulated errors -> Array.take (this.ParameterNames.Length - errors) this.ParameterNames
        | _ -> this.ParameterNames

    /// The names of the inputs. An ODE's first input is its time.
    member this.Inputs: string list = List.ofArray this.InputNames

    /// The names of the parameters, in the order of their first use.
    member this.Parameters: string list = List.ofArray this.ParameterNames

/// Makes simulators. In a formula or an ODE, a name among the given columns is an input and any other is a parameter.
[<RequireQualifiedAccess>]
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
          Splits = [||]
          Traits = SimulatorTraits.unknown parameters.Length
          IsLinearIn = fun chosen -> not (Array.exists chosen parameters)
          Evaluate = evaluate
          EvaluateMany = Evaluation.laneByLane evaluate }

    let private splitNames (columns: string seq) (names: string[]) : string[] * string[] =
        let known = Array.ofSeq columns
        Array.partition (fun name -> Array.contains name known) names

    /// A formula such as `a*exp(-b*x)`.
    let formula (text: string) (columns: string seq) : Result<Simulator, string> =
        attempt (fun () ->
            let expression = FormulaParser.formula text
            let inputs, parameters = splitNames columns (Expression.names [ expression ])
            let graph = Graph()
            let roots = [| graph.Add(expression, graph.Variable) |]
            let evaluate = Evaluator.formula inputs parameters expression
            { opaque (SimulatorSource.Formula text) inputs parameters evaluate with
                Traits = SimulatorTraits.ofFormulas graph inputs parameters roots
                IsLinearIn = fun chosen -> Expression.degree chosen expression <= 1 })

    /// The one starting time, and each state's value then.
    let private initialValues (states: string[]) (statements: Statement list) : float * Expression[] =
        let given =
            [| for statement in statements do
                   match statement with
                   | Initial(state, time, value) -> yield state, time, value
                   | Rate _ -> () |]
        for state, _, value in given do
            if not (Array.contains state states) then
                refuse ("The ODE gives " + state + " an initial value but no equation. Add " + state + "' = ...")
            if Expression.degree (fun name -> Array.contains name states) value > 0 then
                refuse (
                    "The initial value of "
                    + state
                    + " uses a state. Write it with numbers, parameters and inputs only."
                )
        let valueOf (state: string) =
            match given |> Array.filter (fun (name, _, _) -> name = state) with
            | [| _, _, value |] -> value
            | _ ->
                refuse (
                    "The ODE needs exactly one initial value for "
                    + state
                    + ", such as "
                    + state
                    + "(0) = 1 or "
                    + state
                    + "(0) = "
                    + state
                    + "0."
                )
        let values = Array.map valueOf states
        match given |> Array.map (fun (_, time, _) -> time) |> Array.distinct with
        | [| start |] when Double.IsFinite start -> start, values
        | _ -> refuse "The ODE's initial values must all be at the same finite time."

    /// Equations such as `y' = a*y^(1+b); y(0) = 1`, in the input `time`. The response is the formula `observed`,
    /// or the first state.
    let ode
        (equations: string)
        (time: string)
        (observed: string option)
        (columns: string seq)
        : Result<Simulator, string> =
        attempt (fun () ->
            let statements = FormulaParser.equations equations
            let states, rates =
                Array.unzip
                    [| for statement in statements do
                           match statement with
                           | Rate(state, rate) -> yield state, rate
                           | Initial _ -> () |]
            if states.Length = 0 then
                refuse "The ODE has no equation. Write one like y' = -k*y; y(0) = 1."
            if (Array.distinct states).Length < states.Length || Array.contains time states then
                refuse "Each state of the ODE needs one equation, and a name that is not the time's."
            let start, initials = initialValues states statements
            let seen = observed |> Option.map FormulaParser.formula |> Option.defaultValue (Name states[0])
            let others, parameters =
                Expression.names (Array.concat [ rates; initials; [| seen |] ])
                |> Array.filter (fun name -> name <> time && not (Array.contains name states))
                |> splitNames columns
            let inputs = Array.append [| time |] others
            let graph = Graph()
            let roots =
                Array.concat [ rates; initials; [| seen |] ] |> Array.map (fun e -> graph.Add(e, graph.Variable))
            let evaluate = Evaluator.ode inputs parameters states rates (start, initials) seen
            { opaque (SimulatorSource.Equations(equations, observed)) inputs parameters evaluate with
                StateNames = states
                Traits = SimulatorTraits.ofOde graph inputs parameters roots })

    /// Any function of the inputs and the parameters, each in the order named. It must be pure and safe to call from
    /// several threads, and return NaN where it is undefined. Its derivatives are taken by differences.
    let ofFunction (inputs: string seq) (parameters: string seq) (simulate: float[] -> float[] -> float) : Simulator =
        let inputNames, parameterNames = Array.ofSeq inputs, Array.ofSeq parameters
        let names = Array.append inputNames parameterNames
        if (Array.distinct names).Length < names.Length then
            invalidArg (nameof parameters) "The inputs and parameters must all have different names."
        opaque SimulatorSource.Function inputNames parameterNames (Evaluator.byDifferences simulate)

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
