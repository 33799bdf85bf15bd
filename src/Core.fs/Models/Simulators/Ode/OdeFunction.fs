namespace Calib.Core

open System
open System.Numerics

/// The variables of an ODE, as nodes of its graph. The inputs are those other than time.
[<NoEquality; NoComparison>]
type internal OdeVariables = { Parameters: int[]; Inputs: int[]; Histories: int[]; Time: int; States: int[] }

/// What a solver carries along in its one vector.
[<RequireQualifiedAccess>]
type internal Carried =
    /// The states.
    | Values = 0
    /// The states, and after them a row for each with its derivatives by the parameters. Each part is whole vectors.
    | Slopes = 1
    /// A row for each state, with a lane for each set of parameters.
    | Lanes = 2

/// Where things are in such a vector.
[<Struct; NoEquality; NoComparison>]
type internal OdeLayout =
    {
        Carried: Carried
        Count: int
        /// The length of the part that holds values.
        Head: int
        /// The length of a row of derivatives.
        Width: int
    }

    member this.Size: int = this.Head + this.Count * this.Width

    static member Of(carried: Carried, count: int, parameters: int) : OdeLayout =
        let padded (length: int) = (length + Vector<float>.Count - 1) &&& -Vector<float>.Count
        { Carried = carried
          Count = count
          Head = if carried = Carried.Lanes then count * Evaluation.Lanes else padded count
          Width = if carried = Carried.Slopes then padded parameters else 0 }

/// All that the functions of one trajectory depend on, besides the time and the states.
[<Sealed>]
type internal OdeContext(constants: int, histories: int) =
    /// The parameters and then the inputs, with a lane for each set where there are several.
    member val Constants: float[] = Array.zeroCreate constants

    /// Counts the changes of `Constants`.
    member val Binding: int64 = 0L with get, set

    /// History k is Levels[k] + Gradients[k] * (time - Anchor), until its next turn.
    member val Levels: float[] = Array.zeroCreate histories

    member val Gradients: float[] = Array.zeroCreate histories
    member val Anchor: float = 0.0 with get, set

    /// Whether any of the gradients is not 0.
    member val Ramps: bool = false with get, set

    /// Counts the turns of the histories.
    member val Piece: int64 = 0L with get, set

/// A derivative that is not always zero, and the register that holds it.
[<Struct; NoEquality; NoComparison>]
type internal SlopeEntry = { Row: int; Column: int; Register: int }

/// Functions of an ODE's variables, compiled with some of their derivatives. It is shared between threads.
[<NoEquality; NoComparison>]
type internal CompiledFunction =
    { Tape: Tape
      Count: int
      ByState: SlopeEntry[]
      ByParameter: SlopeEntry[] }

    /// The tape's stages are the constants, the histories, and the time with the states.
    static member Of(graph: Graph, variables: OdeVariables, roots: int[], states: int[], parameters: int[]) =
        let nodes = ResizeArray<int> roots
        let entries (by: int[]) =
            [| for column in 0 .. by.Length - 1 do
                   let slopes = graph.Partials(roots, by[column])
                   for row in 0 .. roots.Length - 1 do
                       if slopes[row] <> graph.Zero then
                           nodes.Add slopes[row]
                           { Row = row; Column = column; Register = nodes.Count - 1 } |]
        let byState = entries states
        let byParameter = entries parameters
        let stages =
            [| Array.append variables.Parameters variables.Inputs
               variables.Histories
               Array.append [| variables.Time |] variables.States |]
        let tape = Tape(graph, stages, nodes.ToArray())
        let placed (entry: SlopeEntry) = { entry with Register = tape.Outputs[entry.Register] }
        { Tape = tape
          Count = roots.Length
          ByState = Array.map placed byState
          ByParameter = Array.map placed byParameter }

/// One thread's evaluator of an ODE's rates, initial values or outputs. Only what has changed is computed again.
[<Sealed>]
type internal OdeFunction(compiled: CompiledFunction, variables: OdeVariables, carried: Carried, context: OdeContext) =
    let tape = compiled.Tape
    let lanes = if carried = Carried.Lanes then Some(VectorTape(tape, Evaluation.Lanes)) else None
    let scalars = ScalarTape tape
    let registers = if lanes.IsSome then Array.zeroCreate lanes.Value.Size else scalars.Registers()
    let source = OdeLayout.Of(carried, variables.States.Length, variables.Parameters.Length)
    let target = OdeLayout.Of(carried, compiled.Count, variables.Parameters.Length)
    let firstHistory = variables.Parameters.Length + variables.Inputs.Length
    let timeRegister = firstHistory + variables.Histories.Length
    let isLinear = compiled.ByState |> Array.forall (fun entry -> tape.StageOf entry.Register < 2)
    let byRow = compiled.ByState |> Array.sortBy (fun entry -> entry.Row * source.Count + entry.Column)
    let rowStarts =
        Array.init (target.Count + 1) (fun row -> byRow |> Array.sumBy (fun entry -> if entry.Row < row then 1 else 0))
    let direct = Array.zeroCreate<float>(target.Count * target.Width)
    let mutable binding = -1L
    let mutable piece = -1L

    do lanes |> Option.iter (fun vectors -> vectors.LoadConstants registers)

    let set (register: int) (value: float) : unit =
        if lanes.IsSome then
            VectorTape.Fill(registers, register * Evaluation.Lanes, value)
        else
            registers[register] <- value

    /// Loads what has changed of the constants and the histories, and gives the first stage that must be run.
    let refresh (time: float) : int =
        let isRebound = binding <> context.Binding
        if isRebound then
            Array.Copy(context.Constants, registers, firstHistory * (if lanes.IsSome then Evaluation.Lanes else 1))
            binding <- context.Binding
        for k in 0 .. context.Levels.Length - 1 do
            set (firstHistory + k) (context.Levels[k] + context.Gradients[k] * (time - context.Anchor))
        piece <- context.Piece
        if isRebound then 0 else 1

    let inLanes (vectors: VectorTape) (stage: int) (time: float) (state: float[]) (result: float[]) : unit =
        let data = registers
        let first = (timeRegister + 1) * Evaluation.Lanes
        VectorTape.Fill(data, timeRegister * Evaluation.Lanes, time)
        Simd.across source.Head (fun k -> Simd.store data (first + k) (Simd.load state k))
        vectors.Run(data, stage, 3, Evaluation.Lanes)
        let outputs = vectors.Outputs
        for row in 0 .. outputs.Length - 1 do
            let from = outputs[row]
            Simd.across Evaluation.Lanes (fun k ->
                Simd.store result (row * Evaluation.Lanes + k) (Simd.load data (from + k)))

    /// The chain rule: the derivatives by the states times the states' by the parameters, plus the direct ones.
    let chainRule (state: float[]) (result: float[]) : unit =
        let entries = byRow
        let width = target.Width
        for entry in compiled.ByParameter do
            direct[entry.Row * width + entry.Column] <- registers[entry.Register]
        for row in 0 .. target.Count - 1 do
            let mutable k = 0
            while k < width do
                let mutable sum = Vector<float>.Zero
                for at in rowStarts[row] .. rowStarts[row + 1] - 1 do
                    let slope = Simd.splat registers[entries[at].Register]
                    let ofState = Simd.load state (source.Head + entries[at].Column * width + k)
                    // An infinite slope counts for nothing where the state does not move.
                    let isStill = Vector.AsVectorDouble(Vector.Equals(ofState, Vector<float>.Zero))
                    sum <- Simd.fma (Vector.AndNot(slope, isStill)) ofState sum
                Simd.store result (target.Head + row * width + k) (sum + Simd.load direct (row * width + k))
                k <- k + Vector<float>.Count

    /// That of the result.
    member _.Layout: OdeLayout = target

    /// Whether the derivatives by the states stay as they are until a history turns.
    member _.HasSteadyJacobian: bool = isLinear && not context.Ramps

    member _.Apply(time: float, state: float[], result: float[]) : unit =
        let stage =
            if binding <> context.Binding || piece <> context.Piece || context.Ramps then
                refresh time
            else
                2
        match lanes with
        | Some vectors -> inLanes vectors stage time state result
        | None ->
            let outputs = tape.Outputs
            registers[timeRegister] <- time
            for i in 0 .. source.Count - 1 do
                registers[timeRegister + 1 + i] <- state[i]
            scalars.Run(registers, stage)
            for row in 0 .. target.Count - 1 do
                result[row] <- registers[outputs[row]]
            if target.Width > 0 then
                chainRule state result

    /// Writes I - factor * J, row by row, for the Jacobian J of the last `Apply`. Infinite entries are left out.
    member _.IterationMatrix(factor: float, matrix: float[]) : unit =
        let size = source.Count
        Array.Clear matrix
        for entry in compiled.ByState do
            if Double.IsFinite registers[entry.Register] then
                matrix[entry.Row * size + entry.Column] <- -factor * registers[entry.Register]
        for i in 0 .. size - 1 do
            matrix[i * size + i] <- matrix[i * size + i] + 1.0
