/// Runs simulators in each of their ways, and checks those against each other.
module internal Core.Tests.Simulations

open Calib.Core

let jobAt (inputs: float[][]) : Evaluation = Evaluation.create inputs 0 inputs[0].Length [||] (Matrix(0, 0))

let private outputOf (evaluate: Evaluation -> unit) (job: Evaluation) (parameters: float[]) (columns: int) : Matrix =
    let output = Matrix(job.First + job.Count, columns)
    evaluate { job with Parameters = parameters; Output = output }
    output

let valuesOf (simulator: Simulator) (job: Evaluation) (parameters: float[]) : float[] =
    Matrix.column (outputOf simulator.Evaluate job parameters 1) 0

/// The values that come with the derivatives are the plain ones, and the derivatives match differences.
let slopesAgree (tolerance: float) (simulator: Simulator) (job: Evaluation) (parameters: float[]) : unit =
    let output = outputOf simulator.Evaluate job parameters (1 + parameters.Length)
    let plain = valuesOf simulator job parameters
    for row in job.First .. job.First + job.Count - 1 do
        near (0.01 * tolerance * max 1.0 (abs plain[row])) plain[row] output[row, 0] $"the value of row {row}"
        let slopes = output.Row(row).Slice(1).ToArray()
        matchesDifferences tolerance (fun at -> (valuesOf simulator job at)[row]) parameters slopes

/// Several sets of parameters at once give what each gives alone.
let lanesAgree (tolerance: float) (simulator: Simulator) (job: Evaluation) (sets: float[][]) : unit =
    let lanes = Array.create (sets[0].Length * Evaluation.Lanes) nan
    sets
    |> Array.iteri (fun lane -> Array.iteri (fun k value -> lanes[k * Evaluation.Lanes + lane] <- value))
    let output = outputOf simulator.EvaluateMany job lanes sets.Length
    for lane in 0 .. sets.Length - 1 do
        let alone = valuesOf simulator job sets[lane]
        for row in job.First .. job.First + job.Count - 1 do
            if not (alone[row].Equals output[row, lane]) then
                near (tolerance * max 1.0 (abs alone[row])) alone[row] output[row, lane] $"row {row} of lane {lane}"

/// The bytes that a second call allocates.
let allocatedBy (work: unit -> unit) : int64 =
    work ()
    let before = System.GC.GetAllocatedBytesForCurrentThread()
    work ()
    System.GC.GetAllocatedBytesForCurrentThread() - before
