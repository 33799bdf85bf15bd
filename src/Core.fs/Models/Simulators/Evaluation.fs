namespace Calib.Core

open System.Threading

/// Relative tolerances for a simulator that is solved step by step. A formula is exact whatever is asked.
[<RequireQualifiedAccess>]
module internal Accuracy =
    /// Enough to tell a good guess from a bad one. A hopeless guess is also given up sooner.
    [<Literal>]
    let Loose = 1e-4

    /// Far below any noise, and so enough for a sampler, though too rough to take differences of.
    [<Literal>]
    let Moderate = 1e-6

    /// For results.
    [<Literal>]
    let Tight = 1e-9

/// Evaluates a simulator at rows First .. First + Count - 1 of the inputs. The same rows of Output get the value in
/// column 0 and, where Output has more columns, the derivative by each parameter. NaN marks an undefined value.
[<Struct; NoEquality; NoComparison>]
type internal Evaluation =
    {
        Inputs: float[][]
        First: int
        Count: int
        Parameters: float[]
        Output: Matrix
        /// Which of the simulator's outputs each row is, indexed like the inputs. Empty means the first.
        Responses: int[]
        /// That of the one machine which the rows belong to.
        Schedule: Schedule
        /// One of the tolerances in `Accuracy`.
        Accuracy: float
        Cancellation: CancellationToken
    }

    member inline this.ResponseOf(row: int) : int = if this.Responses.Length = 0 then 0 else this.Responses[row]

[<RequireQualifiedAccess; CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module internal Evaluation =
    /// The most sets of parameters that are evaluated at once: the widest vector, and a padded row of a Matrix.
    [<Literal>]
    let Lanes = 8

    let create (inputs: float[][]) (first: int) (count: int) (parameters: float[]) (output: Matrix) : Evaluation =
        { Inputs = inputs
          First = first
          Count = count
          Parameters = parameters
          Output = output
          Responses = Array.empty
          Schedule = Schedule.empty
          Accuracy = Accuracy.Tight
          Cancellation = CancellationToken.None }

    /// Copies `count` parameters' lanes to the start of an array. Lanes that are not in use repeat the first.
    let loadLanes (parameters: float[]) (count: int) (used: int) (target: float[]) : unit =
        System.Array.Copy(parameters, target, count * Lanes)
        for lane in used .. Lanes - 1 do
            for k in 0 .. count - 1 do
                target[k * Lanes + lane] <- parameters[k * Lanes]

    /// Copies one value for each lane in use to a row of the output.
    let inline storeLanes (values: float[]) (offset: int) (output: Matrix) (row: int) : unit =
        let target = output.Row row
        if target.Length = Lanes then
            Simd.across Lanes (fun k ->
                Simd.store output.Data (row * output.Stride + k) (Simd.load values (offset + k)))
        else
            for lane in 0 .. target.Length - 1 do
                target[lane] <- values[offset + lane]

    /// The same job on a copy of these rows alone, which become rows 0, 1 and so on.
    let ofRows (rows: int[]) (output: Matrix) (job: Evaluation) : Evaluation =
        { job with
            Inputs = Points.pick rows job.Inputs
            First = 0
            Count = rows.Length
            Output = output
            Responses = if job.Responses.Length = 0 then job.Responses else Indices.pick rows job.Responses }

    /// The same job's values alone, as a function of the parameters. Entry i is that of row First + i.
    let valuesBy (evaluate: Evaluation -> unit) (job: Evaluation) : float[] -> float[] =
        let alone = ofRows (Array.init job.Count ((+) job.First)) (Matrix(job.Count, 1)) job
        fun parameters ->
            evaluate { alone with Parameters = parameters }
            Matrix.column alone.Output 0

    /// One of a job's several sets of parameters.
    let lane (job: Evaluation) (lane: int) : float[] =
        Array.init (job.Parameters.Length / Lanes) (fun k -> job.Parameters[k * Lanes + lane])

    /// Evaluates several sets of parameters one after another.
    let laneByLane (evaluate: Evaluation -> unit) (job: Evaluation) : unit =
        let valuesAt = valuesBy evaluate job
        for set in 0 .. job.Output.Columns - 1 do
            let values = valuesAt (lane job set)
            for i in 0 .. job.Count - 1 do
                job.Output[job.First + i, set] <- values[i]
