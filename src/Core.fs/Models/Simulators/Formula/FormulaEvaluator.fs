namespace Calib.Core

open System
open System.Numerics

/// Each thread's registers, which all formulas share.
[<Sealed>]
type internal FormulaScratch private () =
    [<ThreadStatic; DefaultValue>]
    static val mutable private current: FormulaScratch option

    let mutable data = Array.empty<float>

    /// The most rows in a block. More would save little of the cost of choosing each instruction.
    static member LongestBlock: int = 128

    /// The rows in the block at hand.
    member val Rows: int[] = Array.zeroCreate FormulaScratch.LongestBlock

    member _.Data(size: int) : float[] =
        if data.Length < size then
            data <- Array.zeroCreate size
        data

    static member Current: FormulaScratch =
        if FormulaScratch.current.IsNone then
            FormulaScratch.current <- Some(FormulaScratch())
        FormulaScratch.current.Value

/// Evaluates formulas over blocks of rows, with what depends on the parameters alone computed once.
[<Sealed>]
type internal FormulaEvaluator(graph: Graph, inputs: int[], parameters: int[], outputs: int[]) =
    /// A block's registers should fit the first cache, of 32 kB.
    static let cachedNumbers = 4096

    let compile (roots: unit -> int[]) : Lazy<VectorTape> =
        lazy
            (let tape = lock graph (fun () -> Tape(graph, [| parameters; inputs |], roots ()))
             let fitting = cachedNumbers / (1 + tape.Program.Length) / Evaluation.Lanes * Evaluation.Lanes
             VectorTape(tape, Math.Clamp(fitting, Evaluation.Lanes, FormulaScratch.LongestBlock)))

    let withSlopes (output: int) : int[] =
        Array.append [| output |] (parameters |> Array.collect (fun k -> graph.Partials([| output |], k)))

    let plain = outputs |> Array.map (fun output -> compile (fun () -> [| output |]))
    let sloped = outputs |> Array.map (fun output -> compile (fun () -> withSlopes output))

    /// Notes up to `most` of an output's rows from `next` on, moves `next` past them, and gives their count.
    let gather (job: inref<Evaluation>) (output: int) (most: int) (rows: int[]) (next: byref<int>) : int =
        let until = job.First + job.Count
        let mutable count = 0
        let mutable row = next
        while row < until && count < most do
            rows[count] <- row
            if outputs.Length = 1 || job.ResponseOf row = output then
                count <- count + 1
            row <- row + 1
        next <- row
        count

    /// A row to an entry. The last vector is filled up with the last row.
    let overRows (job: inref<Evaluation>) (tape: VectorTape) (data: float[]) (rows: int[]) (count: int) : unit =
        let length = (count + Vector<float>.Count - 1) &&& -Vector<float>.Count
        for input in 0 .. inputs.Length - 1 do
            let column = job.Inputs[input]
            let offset = tape.Offsets[parameters.Length + input]
            Simd.store data (offset + length - Vector<float>.Count) (Simd.splat column[rows[count - 1]])
            for i in 0 .. count - 1 do
                data[offset + i] <- column[rows[i]]
        tape.Run(data, 1, 2, length)
        let target = job.Output.Data
        let stride = job.Output.Stride
        for column in 0 .. job.Output.Columns - 1 do
            let offset = tape.Outputs[column]
            let mask = tape.OutputMasks[column]
            for i in 0 .. count - 1 do
                target[rows[i] * stride + column] <- data[offset + (i &&& mask)]

    /// A row to as many entries as there are lanes.
    let overLanes (job: inref<Evaluation>) (tape: VectorTape) (data: float[]) (rows: int[]) (count: int) : unit =
        for input in 0 .. inputs.Length - 1 do
            let column = job.Inputs[input]
            let offset = tape.Offsets[parameters.Length + input]
            for i in 0 .. count - 1 do
                VectorTape.Fill(data, offset + i * Evaluation.Lanes, column[rows[i]])
        tape.Run(data, 1, 2, count * Evaluation.Lanes)
        for i in 0 .. count - 1 do
            let offset = tape.Outputs[0] + ((i * Evaluation.Lanes) &&& tape.OutputMasks[0])
            Evaluation.storeLanes data offset job.Output rows[i]

    let run (job: inref<Evaluation>) (tapes: Lazy<VectorTape>[]) (many: bool) : unit =
        let scratch = FormulaScratch.Current
        for output in 0 .. outputs.Length - 1 do
            let tape = tapes[output].Value
            let data = scratch.Data tape.Size
            tape.LoadConstants data
            if many then
                Evaluation.loadLanes job.Parameters parameters.Length job.Output.Columns data
            else
                for k in 0 .. parameters.Length - 1 do
                    VectorTape.Fill(data, k * Evaluation.Lanes, job.Parameters[k])
            tape.Run(data, 0, 1, Evaluation.Lanes)
            let most = if many then tape.Block / Evaluation.Lanes else tape.Block
            let mutable next = job.First
            while next < job.First + job.Count do
                let count = gather &job output most scratch.Rows &next
                if many then
                    overLanes &job tape data scratch.Rows count
                elif count > 0 then
                    overRows &job tape data scratch.Rows count

    member _.Evaluate(job: Evaluation) : unit = run &job (if job.Output.Columns > 1 then sloped else plain) false

    member _.EvaluateMany(job: Evaluation) : unit = run &job plain true
