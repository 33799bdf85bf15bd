namespace Calib.Core

/// An ODE as nodes of a graph.
[<NoEquality; NoComparison>]
type internal OdeNodes =
    { Variables: OdeVariables
      StateNames: string[]
      HistoryNames: string[]
      Start: float
      Rates: int[]
      Initials: int[]
      Outputs: int[] }

/// Some functions of an ODE in each form that a solver may ask for, compiled when it first does.
[<Sealed>]
type internal FunctionForms(graph: Graph, variables: OdeVariables, roots: int[]) =
    let compile (states: int[]) (parameters: int[]) : Lazy<CompiledFunction> =
        lazy (lock graph (fun () -> CompiledFunction.Of(graph, variables, roots, states, parameters)))

    let plain = compile [||] [||]
    let withJacobian = compile variables.States [||]
    let withSlopes = compile variables.States variables.Parameters

    member _.For(carried: Carried, context: OdeContext) : OdeFunction =
        OdeFunction((if carried = Carried.Slopes then withSlopes else plain).Value, variables, carried, context)

    member _.WithJacobian(context: OdeContext) : OdeFunction =
        OdeFunction(withJacobian.Value, variables, Carried.Values, context)

/// An ODE, with what its form tells a solver. It is shared between threads.
[<Sealed>]
type internal OdeSystem(graph: Graph, nodes: OdeNodes) =
    let variables = nodes.Variables

    /// What changes sign where the rates have a kink or, if marked true, a jump.
    let switches: (bool * int)[] =
        graph.Needed nodes.Rates
        |> Array.choose (fun node ->
            match graph[node].Operation with
            | Operation.Step
            | Operation.Sign -> Some(true, graph[node].A)
            | Operation.Abs -> Some(false, graph[node].A)
            | Operation.Minimum
            | Operation.Maximum -> Some(false, graph.Apply(Operation.Subtract, graph[node].A, graph[node].B))
            | _ -> None)

    let byTime = graph.Degrees [| variables.Time |]
    let byStates = graph.Degrees variables.States
    let byHistories = graph.Degrees variables.Histories
    let byParameters = graph.Degrees variables.Parameters
    let isTimed (switch: int) : bool = byTime[switch] = 1 && byStates[switch] = 0 && byHistories[switch] = 0

    /// A switch that is linear in time falls at time - value / slope, whatever the time.
    let switchTimes =
        let timed = switches |> Array.map snd |> Array.filter isTimed |> Array.distinct
        Array.map2
            (fun switch slope ->
                graph.Apply(Operation.Subtract, variables.Time, graph.Apply(Operation.Divide, switch, slope)))
            timed
            (graph.Partials(timed, variables.Time))

    let isMoved (switch: int) : bool =
        let isMoving = byTime[switch] > 0 || byHistories[switch] > 0
        not (isTimed switch) && (byStates[switch] > 0 || (isMoving && byParameters[switch] > 0))

    member _.Nodes: OdeNodes = nodes
    member val Rates: FunctionForms = FunctionForms(graph, variables, nodes.Rates)
    member val Initials: FunctionForms = FunctionForms(graph, variables, nodes.Initials)
    member val Outputs: FunctionForms = FunctionForms(graph, variables, nodes.Outputs)

    /// The times of the switches that are known beforehand. The solver stops at each, and so misses no short pulse.
    member val SwitchTimes: FunctionForms = FunctionForms(graph, variables, switchTimes)

    member _.TimedSwitches: int = switchTimes.Length

    /// Whether the parameters move a jump whose time is not known beforehand, which sensitivities would miss.
    member val HasHiddenJumps: bool = switches |> Array.exists (fun (jumps, switch) -> jumps && isMoved switch)

    member val RatesUseTime: bool = nodes.Rates |> Array.exists (fun rate -> byTime[rate] > 0)
    member val RatesUseStates: bool = nodes.Rates |> Array.exists (fun rate -> byStates[rate] > 0)
