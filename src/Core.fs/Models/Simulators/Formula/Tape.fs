namespace Calib.Core

open System.Collections.Generic

/// Several expressions as one straight-line program over registers, with what they share computed once.
/// The first registers are the named variables, in the order given.
[<Sealed>]
type internal Tape(variables: string[], expressions: Expression[]) =
    let initial = ResizeArray<float>(Array.zeroCreate<float> variables.Length)
    let steps = ResizeArray<int>()
    let known = Dictionary<int64, int>()
    let constants = Dictionary<int64, int>()
    let visited = Dictionary<Expression, int>(HashIdentity.Reference)

    let remember (table: Dictionary<int64, int>) (key: int64) (value: float) (onNew: int -> unit) : int =
        if not (table.ContainsKey key) then
            table[key] <- initial.Count
            onNew initial.Count
            initial.Add value
        table[key]

    let step (operation: Operation) (a: int) (b: int) : int =
        remember known ((int64 operation <<< 56) ||| (int64 a <<< 28) ||| int64 b) 0.0 (fun target ->
            steps.AddRange [| int operation; a; b; target |])

    /// With a stack of its own: the derivative of a long product is too deep for a thread's.
    let compile (whole: Expression) : int =
        let pending = Stack [ whole ]
        while pending.Count > 0 do
            match pending.Peek() with
            | expression when visited.ContainsKey expression -> pending.Pop() |> ignore
            | Unary(_, a)
            | Binary(_, a, _) when not (visited.ContainsKey a) -> pending.Push a
            | Binary(_, _, b) when not (visited.ContainsKey b) -> pending.Push b
            | expression ->
                visited[expression] <-
                    match expression with
                    | Number value -> remember constants (System.BitConverter.DoubleToInt64Bits value) value ignore
                    | Name name -> System.Array.IndexOf(variables, name)
                    | Unary(operation, a) -> step operation visited[a] visited[a]
                    | Binary(operation, a, b) -> step operation visited[a] visited[b]
        visited[whole]

    let outputs = Array.map compile expressions
    let program = steps.ToArray()

    /// The register that holds each expression's value after `Run`.
    member _.Outputs: int[] = outputs

    /// Fresh registers, for one thread to fill with its variables.
    member _.Registers() : float[] = initial.ToArray()

    member _.Run(registers: float[]) : unit =
        let mutable at = 0
        while at < program.Length do
            registers[program[at + 3]] <-
                Expression.apply (enum program[at]) registers[program[at + 1]] registers[program[at + 2]]
            at <- at + 4
