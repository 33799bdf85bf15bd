namespace Calib.Core

open System
open System.Numerics

/// An instruction on stretches of one array. Entry k of an operand is at A + (k &&& MaskA), so a short one repeats.
[<Struct; NoEquality; NoComparison>]
type internal VectorInstruction = { Operation: Operation; A: int; MaskA: int; B: int; MaskB: int; Target: int }

/// The operations of formulas over whole vectors. Each entry's result is the same whatever its neighbours are.
[<RequireQualifiedAccess>]
module internal VectorOperations =
    /// `Simd.exp` holds for arguments smaller than this.
    [<Literal>]
    let private LargestExponent = 700.0

    /// The bits of the square root of a half.
    [<Literal>]
    let private RootHalfBits = 0x3FE6A09E667F3BCDL

    /// The logarithm of a normal, positive number 2^n m, with m within a factor of root 2 of 1: the series of
    /// 2 atanh((m - 1) / (m + 1)). Setting the bits of 2^52 above n makes a float of it.
    let inline private log (x: Vector<float>) : Vector<float> =
        let shifted = Vector.AsVectorInt64 x + Vector<int64>(0x3FF0000000000000L - RootHalfBits)
        let biased = Vector.ShiftRightLogical(shifted, 52) ||| Vector<int64> 0x4330000000000000L
        let n = Vector.AsVectorDouble biased - Simd.splat (4503599627370496.0 + 1023.0)
        let m = Vector.AsVectorDouble((shifted &&& Vector<int64> 0x000FFFFFFFFFFFFFL) + Vector<int64> RootHalfBits)
        let s = (m - Vector<float>.One) / (m + Vector<float>.One)
        let z = s * s
        let inline term (odd: float) (higher: Vector<float>) = Simd.fma higher z (Simd.splat (2.0 / odd))
        let high = Simd.splat (2.0 / 19.0) |> term 17.0 |> term 15.0 |> term 13.0 |> term 11.0
        let series = high |> term 9.0 |> term 7.0 |> term 5.0 |> term 3.0
        let small = Simd.fma (s * z) series (n * Simd.splat 1.9082149292705877e-10)
        Simd.fma n (Simd.splat 0.6931471803691238) (s + s + small)

    let inline private hasLog (x: Vector<float>) : Vector<int64> =
        Vector.GreaterThan(x, Simd.splat 1e-300) &&& Vector.LessThan(x, Simd.splat 1e300)

    let inline private hasExp (x: Vector<float>) : Vector<int64> =
        Vector.LessThan(Vector.Abs x, Simd.splat LargestExponent)

    let inline private left (data: float[]) (step: VectorInstruction) (k: int) : Vector<float> =
        Simd.load data (step.A + (k &&& step.MaskA))

    let inline private right (data: float[]) (step: VectorInstruction) (k: int) : Vector<float> =
        Simd.load data (step.B + (k &&& step.MaskB))

    let private oneEntry (data: float[]) (step: VectorInstruction) (k: int) : unit =
        data[step.Target + k] <-
            Expression.apply step.Operation data[step.A + (k &&& step.MaskA)] data[step.B + (k &&& step.MaskB)]

    /// Stores a vector of results, and computes singly those that are not marked as valid.
    let inline private storeValid (data: float[]) (step: VectorInstruction) (k: int) (valid: Vector<int64>) result =
        Simd.store data (step.Target + k) result
        if not (Vector.EqualsAll(valid, Vector<int64>.AllBitsSet)) then
            for lane in 0 .. Vector<float>.Count - 1 do
                if valid[lane] = 0L then
                    oneEntry data step (k + lane)

    let private exps (data: float[]) (step: VectorInstruction) (length: int) : unit =
        Simd.across length (fun k ->
            let x = left data step k
            storeValid data step k (hasExp x) (Simd.exp x))

    let private logs (data: float[]) (step: VectorInstruction) (length: int) : unit =
        Simd.across length (fun k ->
            let x = left data step k
            storeValid data step k (hasLog x) (log x))

    /// In two passes, each short enough for the processor to overlap one vector with the next.
    let private powers (data: float[]) (step: VectorInstruction) (length: int) : unit =
        Simd.across length (fun k -> Simd.store data (step.Target + k) (right data step k * log (left data step k)))
        Simd.across length (fun k ->
            let exponent = Simd.load data (step.Target + k)
            storeValid data step k (hasLog (left data step k) &&& hasExp exponent) (Simd.exp exponent))

    let inline private each
        (data: float[])
        (step: VectorInstruction)
        (length: int)
        ([<InlineIfLambda>] operation: Vector<float> -> Vector<float> -> Vector<float>)
        : unit =
        Simd.across length (fun k ->
            Simd.store data (step.Target + k) (operation (left data step k) (right data step k)))

    let private waves (data: float[]) (step: VectorInstruction) (length: int) : unit =
        if step.Operation = Operation.Sin then
            each data step length (fun a _ -> Vector.Sin a)
        else
            each data step length (fun a _ -> Vector.Cos a)

    let private seldom (data: float[]) (step: VectorInstruction) (length: int) : unit =
        match step.Operation with
        | Operation.Exp -> exps data step length
        | Operation.Log -> logs data step length
        | Operation.Power -> powers data step length
        | Operation.Sin
        | Operation.Cos -> waves data step length
        | Operation.Minimum -> each data step length (fun a b -> Vector.Min(a, b))
        | Operation.Maximum -> each data step length (fun a b -> Vector.Max(a, b))
        | Operation.Sqrt -> each data step length (fun a _ -> Vector.SquareRoot a)
        | Operation.Abs -> each data step length (fun a _ -> Vector.Abs a)
        | _ ->
            for k in 0 .. length - 1 do
                oneEntry data step k

    let inline private chain (a: Vector<float>) (b: Vector<float>) : Vector<float> =
        let isZero = Vector.Equals(a, Vector<float>.Zero) ||| Vector.Equals(b, Vector<float>.Zero)
        Vector.AndNot(a * b, Vector.AsVectorDouble isZero)

    /// Runs a stretch of a program over `length` entries, which is a whole number of vectors.
    let run (program: VectorInstruction[]) (from: int) (until: int) (data: float[]) (length: int) : unit =
        for at in from .. until - 1 do
            let step = program[at]
            match step.Operation with
            | Operation.Add -> each data step length (fun a b -> a + b)
            | Operation.Subtract -> each data step length (fun a b -> a - b)
            | Operation.Multiply -> each data step length (fun a b -> a * b)
            | Operation.Divide -> each data step length (fun a b -> a / b)
            | Operation.Chain -> each data step length (fun a b -> chain a b)
            | Operation.Negate -> each data step length (fun a _ -> -a)
            | _ -> seldom data program[at] length

/// A tape whose registers are stretches of one array. Those of the first stage hold `Evaluation.Lanes` numbers, which
/// repeat along the others' `block`.
[<Sealed>]
type internal VectorTape(tape: Tape, block: int) =
    let initial = tape.Registers()
    let widthOf (register: int) : int = if tape.StageOf register = 0 then Evaluation.Lanes else block
    let maskOf (register: int) : int = if tape.StageOf register = 0 then Evaluation.Lanes - 1 else -1
    let offsets = Array.init initial.Length widthOf |> Array.scan (+) 0
    let constants = tape.Constants
    let outputs = Indices.pick tape.Outputs offsets
    let outputMasks = Array.map maskOf tape.Outputs

    let program =
        tape.Program
        |> Array.map (fun step ->
            { Operation = step.Operation
              A = offsets[step.A]
              MaskA = maskOf step.A
              B = offsets[step.B]
              MaskB = maskOf step.B
              Target = offsets[step.Target] })

    /// The least length of the array.
    member _.Size: int = offsets[initial.Length]

    member _.Block: int = block

    /// Where each register begins.
    member _.Offsets: int[] = offsets

    /// Entry k of output j is at Outputs[j] + (k &&& OutputMasks[j]).
    member _.Outputs: int[] = outputs

    member _.OutputMasks: int[] = outputMasks

    /// Gives every lane of a register the same value.
    static member inline Fill(data: float[], offset: int, value: float) : unit =
        Simd.across Evaluation.Lanes (fun k -> Simd.store data (offset + k) (Simd.splat value))

    member this.LoadConstants(data: float[]) : unit =
        ArgumentOutOfRangeException.ThrowIfLessThan(data.Length, this.Size)
        for register in constants do
            VectorTape.Fill(data, offsets[register], initial[register])

    /// Runs the stages from one up to another, over `length` entries.
    member _.Run(data: float[], from: int, until: int, length: int) : unit =
        VectorOperations.run program tape.Starts[from] tape.Starts[until] data length
