namespace Calib.Core

open System
open System.Runtime.CompilerServices
open System.Runtime.InteropServices
open System.Runtime.Intrinsics

/// Target = ±A * B ± C where the operation is Multiply, and Operation(A, B) otherwise. A sign is 0.0 or -0.0.
[<Struct; NoEquality; NoComparison>]
type internal FusedInstruction =
    { Operation: Operation
      A: int
      B: int
      C: int
      Target: int
      ProductSign: float
      TermSign: float }

/// A tape for one number a register. Sums, differences and products all become one kind of instruction, which takes a
/// product and the sum that uses it together, so that running it needs next to no branching.
[<Sealed>]
type internal ScalarTape(tape: Tape) =
    let exact = tape.Program
    let outputs = tape.Outputs
    /// Two more registers hold 1 and -0, which leave any product or sum as it is.
    let initial = Array.append (tape.Registers()) [| 1.0; -0.0 |]
    let one = initial.Length - 2
    let nothing = initial.Length - 1
    let uses = Array.zeroCreate<int> initial.Length
    /// For a register that holds a product, its instruction.
    let products: Instruction option[] = Array.create initial.Length None
    let isAbsorbed = Array.zeroCreate<bool> initial.Length

    do
        for output in tape.Outputs do
            uses[output] <- uses[output] + 1
        for step in exact do
            uses[step.A] <- uses[step.A] + 1
            uses[step.B] <- uses[step.B] + (if step.Operation = Operation.Negate then 0 else 1)
            if step.Operation = Operation.Multiply || step.Operation = Operation.Chain then
                products[step.Target] <- Some step

    let fuse (step: Instruction) : FusedInstruction =
        let canAbsorb (register: int) =
            products[register].IsSome && uses[register] = 1 && tape.StageOf register = tape.StageOf step.Target
        let plain =
            { Operation = Operation.Multiply
              A = step.A
              B = step.B
              C = nothing
              Target = step.Target
              ProductSign = 0.0
              TermSign = 0.0 }
        let sum (first: int) (firstSign: float) (term: int) (termSign: float) =
            isAbsorbed[first] <- canAbsorb first
            { plain with
                A = if isAbsorbed[first] then products[first].Value.A else first
                B = if isAbsorbed[first] then products[first].Value.B else one
                C = term
                ProductSign = firstSign
                TermSign = termSign }
        let sign = if step.Operation = Operation.Add then 0.0 else -0.0
        match step.Operation with
        | Operation.Add
        | Operation.Subtract -> if canAbsorb step.B then sum step.B sign step.A 0.0 else sum step.A 0.0 step.B sign
        | Operation.Negate -> sum step.A sign nothing 0.0
        | Operation.Multiply
        | Operation.Chain -> plain
        | other -> { plain with Operation = other }

    let fused = Array.map fuse exact |> Array.filter (fun step -> not isAbsorbed[step.Target])
    let starts =
        Array.init tape.Starts.Length (fun stage ->
            fused |> Array.sumBy (fun step -> if tape.StageOf step.Target < stage then 1 else 0))

    static member inline private Signed(value: float, sign: float) : float =
        Vector128.ToScalar(Vector128.CreateScalarUnsafe value ^^^ Vector128.CreateScalarUnsafe sign)

    /// Fresh registers, for one thread to fill with its variables.
    member _.Registers() : float[] = Array.copy initial

    /// Runs this stage and those after it, on what `Registers` gave. The chain rule's products are taken as plain ones,
    /// which differ only beside an infinity: where any output is not finite, the exact program is run instead.
    member _.Run(registers: float[], stage: int) : unit =
        let program = fused
        let first = &MemoryMarshal.GetArrayDataReference registers
        let mutable at = starts[stage]
        while at < program.Length do
            // The inner loop calls nothing, and so keeps its values in the processor's registers.
            while at < program.Length && program[at].Operation = Operation.Multiply do
                let step = &program[at]
                let factor = ScalarTape.Signed(Unsafe.Add(&first, step.A), step.ProductSign)
                let term = ScalarTape.Signed(Unsafe.Add(&first, step.C), step.TermSign)
                let result = Double.MultiplyAddEstimate(factor, Unsafe.Add(&first, step.B), term)
                Unsafe.Add(&first, step.Target) <- result
                at <- at + 1
            if at < program.Length then
                let step = &program[at]
                let a = registers[step.A]
                let b = registers[step.B]
                registers[step.Target] <-
                    if step.Operation = Operation.Divide then a / b else Expression.apply step.Operation a b
                at <- at + 1
        let mutable total = 0.0
        for output in outputs do
            total <- total + registers[output]
        if not (Double.IsFinite total) then
            for step in exact do
                registers[step.Target] <- Expression.apply step.Operation registers[step.A] registers[step.B]
