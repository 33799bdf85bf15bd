namespace Calib.Core

open System
open System.Collections.Generic

/// How a time series is emulated.
[<RequireQualifiedAccess>]
type Dynamics =
    /// One step, applied again and again (Conti et al. 2009). It alone reaches beyond the runs' last time.
    | Step
    /// Time is one more input.
    | TimeInput
    /// Each time is an output, and all share one correlation over the inputs (Conti and O'Hagan 2010).
    | MultiOutput
    /// An emulator of its own for each time.
    | PerStep
    /// Whichever of the others best predicts runs that are held out.
    | Auto

/// One run, in order of time. Inputs and states are one array each.
[<NoEquality; NoComparison>]
type internal TimeSeries = { RunLabel: string; Times: float[]; Drivers: float[][]; States: float[][] }

/// Runs of a dynamic simulator.
[<NoEquality; NoComparison>]
type internal SeriesSet =
    {
        TimeName: string
        /// The user's inputs. The series hold their columns.
        DriverCoding: InputCoding
        StateNames: string[]
        /// For each state, whether a form other than the step emulates its logarithm.
        Logged: bool[]
        /// For each column of the inputs, whether it changes within a run.
        Forcing: bool[]
        Series: TimeSeries[]
    }

    member this.DriverNames: string[] = InputCoding.columnNames this.DriverCoding

/// Rows at which a dynamic emulator is to predict.
[<NoEquality; NoComparison>]
type internal SeriesRows =
    {
        RowTimes: float[]
        RowDrivers: float[][]
        /// Tells apart runs that have the same constant inputs.
        RowLabels: string[]
        /// For each state, its value at the start of the row's run; NaN where it is not given.
        RowStarts: float[][]
    }

[<RequireQualifiedAccess; CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module internal SeriesSet =
    /// The runs come in an order that depends on their values alone.
    let create
        (labels: string[])
        (time: string * float[])
        (coding: InputCoding, inputs: float[][])
        (states: (string * float[])[])
        : SeriesSet =
        let times = snd time
        let series =
            Array.init labels.Length id
            |> Array.groupBy (fun row -> labels[row])
            |> Array.map (fun (label, unsorted) ->
                let rows = unsorted |> Array.sortBy (fun row -> times[row])
                for a, b in Array.pairwise rows do
                    if times[a] = times[b] then
                        refuse (
                            "The run '"
                            + label
                            + "' has two rows at "
                            + fst time
                            + " = "
                            + show times[a]
                            + ". If they are replicates, add the column that tells them apart, as in [[run run,replicate]]."
                        )
                { RunLabel = label
                  Times = Indices.pick rows times
                  Drivers = Points.pick rows inputs
                  States = Points.pick rows (Array.map snd states) })
            |> Array.sortBy (fun run -> List.ofArray (Array.concat (Array.append run.Drivers run.States)))
        if series |> Array.forall (fun run -> run.Times.Length < 2) then
            refuse
                "No run has two times, so there is no series to emulate. Check that [[run]] names the column that labels the runs."
        { TimeName = fst time
          DriverCoding = coding
          Logged = Array.create states.Length false
          StateNames = Array.map fst states
          Forcing =
            inputs
            |> Array.mapi (fun k _ -> series |> Array.exists (fun run -> Statistics.span run.Drivers[k] > 0.0))
          Series = series }

    /// The places of the inputs that are constant within every run.
    let parameters (data: SeriesSet) : int[] = Indices.indicesWhere data.Forcing.Length (fun k -> not data.Forcing[k])

    let times (data: SeriesSet) : float[] =
        data.Series |> Array.collect (fun run -> run.Times) |> Array.distinct |> Array.sort

    /// The same columns of each run, end to end.
    let joined (columns: TimeSeries -> float[][]) (runs: TimeSeries[]) : float[][] =
        runs |> Array.map columns |> Array.transpose |> Array.map Array.concat

    /// A state's values, on the scale that it is emulated on.
    let working (data: SeriesSet) (state: int) (values: float[]) : float[] =
        if data.Logged[state] then Array.map log values else values

    /// The inputs with the time as one more, and their columns in every row.
    let timed (data: SeriesSet) : InputCoding * float[][] =
        { InputNames = Array.append data.DriverCoding.InputNames [| data.TimeName |]
          InputScales = Array.append data.DriverCoding.InputScales [| InputScale.Linear |] },
        joined (fun run -> Array.append run.Drivers [| run.Times |]) data.Series

    /// Every row of some runs. Each starts from its own state if that is at the time `start`.
    let rows (start: float) (runs: TimeSeries[]) : SeriesRows =
        { RowTimes = runs |> Array.collect (fun run -> run.Times)
          RowDrivers = joined (fun run -> run.Drivers) runs
          RowLabels = runs |> Array.collect (fun run -> Array.create run.Times.Length run.RunLabel)
          RowStarts =
            joined
                (fun run ->
                    run.States
                    |> Array.map (fun state ->
                        Array.create state.Length (if run.Times[0] = start then state[0] else nan)))
                runs }

    /// The surface without its sites at these points, and with its hyperparameters as they were.
    let without (points: float[][]) (surface: ResponseSurface) : ResponseSurface =
        let held = HashSet(Array.init points[0].Length (Points.row points), HashIdentity.Structural)
        let rest (fitted: GaussianProcess) =
            match Indices.indicesWhere fitted.Sites.Count (Points.row fitted.Sites.Points >> held.Contains >> not) with
            | [||] -> None
            | kept ->
                let sites = Sites.pick kept fitted.Sites
                Some { fitted with Sites = sites; Basis = TrendBasis.independent sites.Points fitted.Basis }
        match rest surface.Process with
        | Some fitted -> { surface with Process = fitted; LogVariance = Option.bind rest surface.LogVariance }
        | None ->
            refuse
                "The runs do not differ enough for any to be held out and predicted from the rest. Add runs at other inputs."

    /// The place of a time among sorted ones, and the share of the way to the next; the ends are held.
    let locate (times: float[]) (time: float) : int * float =
        let found = Array.BinarySearch(times, time)
        if found >= 0 then found, 0.0
        elif ~~~found = 0 then 0, 0.0
        elif ~~~found = times.Length then times.Length - 1, 0.0
        else ~~~found - 1, (time - times[~~~found - 1]) / (times[~~~found] - times[~~~found - 1])
