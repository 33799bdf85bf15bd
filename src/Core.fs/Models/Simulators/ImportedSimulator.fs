namespace Calib.Core

open System
open System.Threading

/// One simulation that is asked of a foreign program. The times rise, and are on the machine's own clock.
[<NoEquality; NoComparison>]
type internal Trial = { Parameters: float[]; Inputs: float[]; Times: float[]; Schedule: Schedule }

/// A foreign program that simulates over time. Its first input is the time.
[<NoEquality; NoComparison>]
type internal ImportedProgram =
    {
        /// Of its file.
        Name: string
        Hash: string
        /// The longest that it is advanced by.
        Step: float
        Inputs: string[]
        Parameters: string[]
        Outputs: string[]
        Histories: string[]
        Hints: ParameterHint[]
        Start: float
        /// Runs trials, side by side if it can. Each gives every output at its first time, then at its second, and so
        /// on, with NaN from where it failed.
        Simulate: Func<Trial[], CancellationToken, float[][]>
    }

/// Makes a simulator of a foreign program, with as few of its runs as will do.
[<RequireQualifiedAccess>]
module internal ImportedSimulator =
    /// A run takes milliseconds, and gives some tens of rows.
    [<Literal>]
    let private RowCost = 1e5

    /// A parameter that is below this share of its usual size is stepped as if it were that large.
    [<Literal>]
    let private LeastShare = 1e-2

    /// A default prior's scale is this many times the parameter's usual size. For one that cannot be negative, the same
    /// number is the sd of its logarithm.
    [<Literal>]
    let private PriorWidth = 2.0

    let private usualSize (hint: ParameterHint) : float =
        [ hint.Start; hint.Nominal ]
        |> List.choose id
        |> List.tryFind ((<>) 0.0)
        |> Option.fold (fun _ -> abs) 1.0

    /// A wide prior about the start value, inside the bounds. The search begins at its middle and draws from it.
    let private priorOf (hint: ParameterHint) : Prior =
        let start = Math.Clamp(defaultArg hint.Start 0.0, hint.Lower, hint.Upper)
        if hint.Lower >= 0.0 && start > 0.0 then
            Prior.logNormal (log start) PriorWidth |> Prior.truncated hint.Lower hint.Upper
        else
            let scale = min (PriorWidth * max (usualSize hint) (abs start)) (hint.Upper - hint.Lower)
            Prior.student 3.0 start scale |> Prior.truncated hint.Lower hint.Upper

    /// The step of a forward difference, which turns back at an upper bound.
    let private stepOf (hint: ParameterHint) (value: float) : float =
        let step = Differences.SolvedStep * max (abs value) (LeastShare * usualSize hint)
        if value + step > hint.Upper then -step else step

    /// The values of the rows of each trajectory, for each set of parameters. Entry i is that of row First + i.
    let private valuesAt (program: ImportedProgram) (job: Evaluation) (sets: float[][]) : float[][] =
        let rows = TrajectoryRows program.Start
        rows.Arrange(&job, program.Inputs.Length - 1)
        let stretches =
            Array.unfold
                (fun from ->
                    if from < job.Count then
                        Some([| from .. rows.EndOfTrajectory from - 1 |], rows.EndOfTrajectory from)
                    else
                        None)
                0
            |> Array.filter (fun places ->
                rows.TimeOf places[0] >= program.Start && Double.IsFinite(rows.TimeOf places[0]))
        let isAllowed (set: float[]) =
            Array.forall2
                (fun value (hint: ParameterHint) -> Double.IsFinite value && value >= hint.Lower && value <= hint.Upper)
                set
                program.Hints
        let wanted = Array.allPairs (Indices.indicesWhere sets.Length (fun set -> isAllowed sets[set])) stretches
        let trials =
            wanted
            |> Array.map (fun (set, places) ->
                { Parameters = sets[set]
                  Inputs = (Points.row job.Inputs rows[places[0]])[1 .. program.Inputs.Length - 1]
                  Times = places |> Array.map rows.TimeOf |> Array.distinct
                  Schedule = job.Schedule })
        let results = program.Simulate.Invoke(trials, job.Cancellation)
        let values = sets |> Array.map (fun _ -> Array.create job.Count nan)
        for trial, (set, places) in Array.indexed wanted do
            for place in places do
                let time = Array.BinarySearch(trials[trial].Times, rows.TimeOf place)
                values[set][rows[place] - job.First] <-
                    results[trial][time * program.Outputs.Length + job.ResponseOf rows[place]]
        values

    let private write (job: Evaluation) (column: int) (values: float[]) : unit =
        for i in 0 .. job.Count - 1 do
            job.Output[job.First + i, column] <- values[i]

    /// Forward differences, all run together with the values. Where a step fails, one the other way is tried.
    let private evaluate (program: ImportedProgram) (job: Evaluation) : unit =
        let theta = Array.copy job.Parameters
        let steps = Array.init (job.Output.Columns - 1) (fun k -> stepOf program.Hints[k] theta[k])
        let moved (k: int) (step: float) = Array.updateAt k (theta[k] + step) theta
        let found = valuesAt program job (Array.append [| theta |] (Array.mapi moved steps))
        let slopes (step: float) (values: float[]) = Vector.scaled (1.0 / step) (Vector.minus values found[0])
        write job 0 found[0]
        for k in 0 .. steps.Length - 1 do
            if Vector.allFinite found[0] && not (Vector.allFinite found[k + 1]) then
                write job (k + 1) (slopes -steps[k] (valuesAt program job [| moved k -steps[k] |]).[0])
            else
                write job (k + 1) (slopes steps[k] found[k + 1])

    let private evaluateMany (program: ImportedProgram) (job: Evaluation) : unit =
        Array.init job.Output.Columns (Evaluation.lane job)
        |> valuesAt program job
        |> Array.iteri (write job)

    let create (program: ImportedProgram) : Simulator =
        for name, hint in Array.zip program.Parameters program.Hints do
            if not (hint.Upper - hint.Lower > LeastShare * Differences.SolvedStep * usualSize hint) then
                refuse $"The bounds of {name}, {show hint.Lower} and {show hint.Upper}, leave it no room. Leave it out."
        let source = SimulatorSource.Imported(program.Name, program.Hash, program.Step)
        let plain = Simulator.opaque source program.Inputs program.Parameters (evaluate program)
        { plain with
            OutputNames = program.Outputs
            HistoryNames = program.Histories
            Traits =
                { plain.Traits with
                    Priors = Array.zip program.Parameters (Array.map priorOf program.Hints)
                    Hints = program.Hints
                    InitialTime = Some program.Start
                    Cost = RowCost }
            EvaluateMany = evaluateMany program }
