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

    /// Differences serve while their noise is under this share of the weakest parameter's effect.
    [<Literal>]
    let private TolerableNoise = 0.02

    /// Otherwise each parameter is stepped by this share of itself, which bends a slope by under a percent.
    [<Literal>]
    let private LongStep = 1e-2

    [<NoEquality; NoComparison>]
    type private Differenced =
        {
            Values: float[]
            /// One for each parameter.
            Slopes: float[][]
            /// The least effect of a parameter that has any, and the error of all together, for a unit of relative step.
            Weakest: float
            Missed: float
        }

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
    let private stepOf (share: float) (hint: ParameterHint) (value: float) : float =
        let step = share * max (abs value) (LeastShare * usualSize hint)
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

    /// The values, and their forward differences over steps of this share. Where a step fails, one the other way is
    /// tried. One more run, back along all the steps at once, shows how far the differences are from a plane.
    let private differenced (program: ImportedProgram) (job: Evaluation) (share: float) : Differenced =
        let theta = Array.copy job.Parameters
        let steps = Array.map2 (stepOf share) program.Hints theta
        let moved (k: int) (step: float) = Array.updateAt k (theta[k] + step) theta
        let found =
            valuesAt program job (Array.concat [ [| theta; Vector.minus theta steps |]; Array.mapi moved steps ])
        let change (k: int) (step: float) =
            if Vector.allFinite found[0] && not (Vector.allFinite found[k + 2]) then
                Vector.minus found[0] (valuesAt program job [| moved k -step |]).[0]
            else
                Vector.minus found[k + 2] found[0]
        let changes = Array.mapi change steps
        let size (values: float[]) = sqrt (Vector.squares values) / share
        let missed = changes |> Array.fold (fun sum one -> Vector.plus sum 1.0 one) (Vector.minus found[1] found[0])
        { Values = found[0]
          Slopes = Array.map2 (fun step -> Vector.scaled (1.0 / step)) steps changes
          Weakest = Array.map size changes |> Array.filter (fun one -> one > 0.0) |> Array.fold min infinity
          Missed = size missed }

    /// A solver with loose tolerances, or one that finds events only at its steps' ends, gives a jagged function. Short
    /// differences of that are noise, which would pass for information. Long ones then serve, if they are truer.
    let private evaluate (program: ImportedProgram) (job: Evaluation) : unit =
        if job.Output.Columns = 1 then
            write job 0 (valuesAt program job [| Array.copy job.Parameters |]).[0]
        else
            let short = differenced program job Differences.SolvedStep
            let best =
                if short.Missed > TolerableNoise * short.Weakest then
                    let long = differenced program job LongStep
                    if long.Missed < short.Missed then long else short
                else
                    short
            write job 0 best.Values
            best.Slopes |> Array.iteri (fun k -> write job (k + 1))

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
