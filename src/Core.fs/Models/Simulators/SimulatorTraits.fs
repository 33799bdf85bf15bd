namespace Calib.Core

open System

/// A parameter that sets how fast a sine or a cosine turns: by Radians * parameter^Power for each unit of the input,
/// where any other parameters in that rate are 1. Power is 1 for a frequency and -1 for a period.
type internal Oscillation = { Parameter: int; Input: int; Power: float; Radians: float }

/// What a simulator's author has said of a parameter, short of a prior.
type internal ParameterHint =
    {
        Start: float option
        /// Infinite where there is no bound.
        Lower: float
        Upper: float
        /// Its usual size.
        Nominal: float option
    }

/// What a search and the default priors can know of a simulator without running it. Parameters and inputs are indices.
[<NoEquality; NoComparison>]
type internal SimulatorTraits =
    {
        Oscillations: Oscillation[]
        /// The parameters of each term of the outermost sum, in the order written. Empty where it is not a formula.
        Terms: int[][]
        /// The parameters that only move a step. A formula's derivative by them is 0 wherever it exists.
        Steps: int[]
        /// The priors stated in the text, by name. They may be of hyperparameters, and give way to the model's own.
        Priors: (string * Prior)[]
        /// One for each parameter.
        Hints: ParameterHint[]
        /// The time of an ODE's initial values, on a machine's own clock.
        InitialTime: float option
        /// Roughly the nanoseconds that one row's value takes. It is counted from the text, never timed.
        Cost: float
    }

[<RequireQualifiedAccess; CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module internal SimulatorTraits =
    /// A call through a delegate, with a few library functions in it.
    [<Literal>]
    let private DelegateCost = 100.0

    /// An ODE takes a few steps between two rows, each of several stages, and none of it in vectors.
    [<Literal>]
    let private OdeCostFactor = 100.0

    let noHint: ParameterHint = { Start = None; Lower = -infinity; Upper = infinity; Nominal = None }

    let unknown (parameters: int) : SimulatorTraits =
        { Oscillations = [||]
          Terms = [||]
          Steps = [||]
          Priors = [||]
          Hints = Array.create parameters noHint
          InitialTime = None
          Cost = DelegateCost }

    let private costOf (operation: Operation) : float =
        match operation with
        | Operation.Constant
        | Operation.Variable -> 0.0
        | Operation.Exp
        | Operation.Log -> 2.0
        | Operation.Power -> 5.0
        | _ when operation >= Operation.Sin -> 10.0
        | _ -> 0.3

    /// The places, among some variables, of those that a node depends on.
    let private among (graph: Graph) (variables: int[]) (node: int) : int[] =
        let needed = graph.Needed [| node |]
        Indices.indicesWhere variables.Length (fun k -> Array.BinarySearch(needed, variables[k]) >= 0)

    let private oscillations (graph: Graph) (inputs: int[]) (parameters: int[]) (roots: int[]) : Oscillation[] =
        let isWave (node: int) =
            graph[node].Operation = Operation.Sin
            || graph[node].Operation = Operation.Cos
            || graph[node].Operation = Operation.Tan
        let angles = graph.Needed roots |> Array.filter isWave |> Array.map (fun node -> graph[node].A)
        [| for input in 0 .. inputs.Length - 1 do
               for rate in graph.Partials(angles, inputs[input]) do
                   for parameter in among graph parameters rate do
                       let at (value: float) =
                           abs (
                               graph.ValueOf(rate, (fun other -> if other = parameters[parameter] then value else 1.0))
                           )
                       let power = Math.Round(Math.Log2(at 2.0 / at 1.0), 6)
                       if Double.IsFinite power && power <> 0.0 then
                           { Parameter = parameter; Input = input; Power = power; Radians = at 1.0 }
                       else
                           { Parameter = parameter; Input = input; Power = 1.0; Radians = 1.0 } |]
        |> Array.distinctBy (fun found -> found.Parameter * inputs.Length + found.Input)

    /// A factor of a whole sum that is free of the inputs, as in a*(f + g), counts in each of its terms.
    let private terms (graph: Graph) (inputs: int[]) (parameters: int[]) (roots: int[]) : int[][] =
        let byInputs = graph.Degrees inputs
        let visited = Collections.Generic.HashSet<int>()
        let pending = Collections.Generic.Stack<int * int[]>()
        let found = ResizeArray<int[]>()
        for root in roots do
            pending.Push((root, [||]))
        while pending.Count > 0 do
            let node, factors = pending.Pop()
            let a = graph[node].A
            let b = graph[node].B
            let including (factor: int) = Array.append factors (among graph parameters factor)
            if visited.Add node then
                match graph[node].Operation with
                | Operation.Add
                | Operation.Subtract
                | Operation.Negate ->
                    pending.Push((a, factors))
                    pending.Push((b, factors))
                | Operation.Multiply when byInputs[a] = 0 && byInputs[b] > 0 -> pending.Push((b, including a))
                | Operation.Multiply
                | Operation.Divide when byInputs[b] = 0 && byInputs[a] > 0 -> pending.Push((a, including b))
                | _ -> found.Add(including node |> Array.distinct |> Array.sort)
        found.ToArray() |> Array.filter (Array.isEmpty >> not) |> Array.distinct |> Array.sortBy Array.head

    let private common (graph: Graph) (inputs: int[]) (parameters: int[]) (roots: int[]) : SimulatorTraits =
        let isStep (node: int) =
            graph[node].Operation = Operation.Step || graph[node].Operation = Operation.Sign
        let needed = graph.Needed roots
        let stepped = needed |> Array.filter isStep |> Array.collect (among graph parameters) |> Array.distinct
        let isFlat (k: int) = graph.Partials(roots, parameters[k]) |> Array.forall ((=) graph.Zero)
        { unknown parameters.Length with
            Oscillations = oscillations graph inputs parameters roots
            Steps = stepped |> Array.filter isFlat |> Array.sort
            Cost = 1.0 + (needed |> Array.sumBy (fun node -> costOf graph[node].Operation)) }

    let ofFormulas (graph: Graph) (inputs: string[]) (parameters: string[]) (roots: int[]) : SimulatorTraits =
        let inputNodes = Array.map graph.Variable inputs
        let parameterNodes = Array.map graph.Variable parameters
        { common graph inputNodes parameterNodes roots with
            Terms = terms graph inputNodes parameterNodes roots }

    /// The roots are the rates, the initial values and the outputs.
    let ofOde (graph: Graph) (inputs: string[]) (parameters: string[]) (roots: int[]) : SimulatorTraits =
        let traits = common graph (Array.map graph.Variable inputs) (Array.map graph.Variable parameters) roots
        { traits with Cost = OdeCostFactor * traits.Cost }
