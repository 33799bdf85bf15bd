namespace Calib.Core

/// Target = Operation(A, B), among registers.
[<Struct; NoEquality; NoComparison>]
type internal Instruction = { Operation: Operation; A: int; B: int; Target: int }

/// Some nodes of a graph as a straight-line program. The variables come in stages, those that change least often
/// first, and fill the first registers in that order. Each instruction belongs to the last stage that it depends on,
/// so that only the stages from the first changed one need to be run again.
[<Sealed>]
type internal Tape(graph: Graph, stages: int[][], roots: int[]) =
    let registerOf = Array.create graph.Count -1
    let stageOf = ResizeArray<int>()
    let initial = ResizeArray<float>()
    let staged = stages |> Array.map (fun _ -> ResizeArray<Instruction>())

    let allot (node: int) (stage: int) : unit =
        registerOf[node] <- initial.Count
        stageOf.Add stage
        initial.Add(if graph[node].Operation = Operation.Constant then graph[node].Value else 0.0)

    do
        for stage in 0 .. stages.Length - 1 do
            for variable in stages[stage] do
                allot variable stage

    let firstConstant = initial.Count
    let needed = graph.Needed roots

    do
        for node in needed do
            if graph[node].Operation = Operation.Constant then
                allot node 0

    let firstResult = initial.Count

    do
        for node in needed do
            if graph[node].A >= 0 then
                let a = registerOf[graph[node].A]
                let b = registerOf[graph[node].B]
                let stage = max stageOf[a] stageOf[b]
                allot node stage
                staged[stage].Add { Operation = graph[node].Operation; A = a; B = b; Target = registerOf[node] }

    let program = staged |> Array.collect (fun instructions -> instructions.ToArray())
    let starts = staged |> Array.scan (fun start instructions -> start + instructions.Count) 0
    let outputs = Indices.pick roots registerOf

    /// The register that holds each root's value after a run.
    member _.Outputs: int[] = outputs

    member _.Program: Instruction[] = program

    /// Stage s has the instructions from Starts[s] up to Starts[s + 1].
    member _.Starts: int[] = starts

    member _.StageOf(register: int) : int = stageOf[register]

    /// The registers that hold constants.
    member _.Constants: int[] = Array.init (firstResult - firstConstant) ((+) firstConstant)

    /// Each register's first value, which is 0 but for the constants.
    member _.Registers() : float[] = initial.ToArray()
