namespace Calib.Core

open System

/// One output of a simulator, as a weighted sum of a surrogate's terms.
[<NoEquality; NoComparison>]
type internal OutputSnapshot =
    {
        Output: string
        /// The sum is the logarithm of the output.
        IsLog: bool
        /// One for each time.
        Offsets: float[]
        /// By weight and time. The weights are the terms, and then standard normal numbers for what no term emulates.
        Loadings: float[][]
        /// A fit sees (output - Centre) / Unit, so that several outputs can share one noise and one discrepancy.
        Centre: float
        Unit: float
    }

/// A surrogate: all that is saved of it.
[<NoEquality; NoComparison>]
type internal FittedSurrogate =
    {
        /// Those of the terms' inputs that the measurements lack.
        Parameters: string[]
        /// The name of the time and the runs' times, where the outputs are series.
        Clock: (string * float[]) option
        Outputs: OutputSnapshot[]
        Terms: FittedTerm[]
        /// Errors that are the same at every point: by error and weight.
        Shared: float[][]
    }

/// Emulators in the place of a simulator. The standard normal numbers of their error are further parameters of the
/// simulator, so that whatever calibrates it carries their uncertainty, with its correlation between rows, outputs and
/// machines. Rows are one array for each of `Inputs`.
[<Sealed>]
type internal Surrogate(saved: FittedSurrogate, terms: SurrogateTerm[]) =
    /// Rows are evaluated this many at a time.
    static let block = 256

    let coding = saved.Terms[0].TermCoding
    let names = coding.InputNames
    let parameters = saved.Parameters
    let settings = names |> Array.filter (fun name -> not (Array.contains name parameters))
    let isStacked = saved.Outputs.Length > 1
    let inputs =
        Array.concat
            [ settings
              Option.toArray (Option.map fst saved.Clock)
              [| if isStacked then
                     Surrogate.OutputColumn |] ]
    let weights = saved.Outputs[0].Loadings.Length
    let firstModes = saved.Terms |> Array.scan (fun first term -> first + term.Modes.Length) parameters.Length
    let firstShared = Array.last firstModes
    let runs = Array.zip names terms[0].Runs
    let isLog (name: string) =
        saved.Terms
        |> Array.exists (fun term -> term.TermCoding.InputScales[Array.IndexOf(names, name)].IsLog)
    let logs = Array.map isLog parameters

    let places = parameters |> Array.map (fun name -> Array.IndexOf(names, name))

    /// A plot runs through the values between a category's places, which stand for the nearest level.
    let settled (name: string) (values: float[]) =
        match coding.InputScales[Array.IndexOf(names, name)] with
        | InputScale.Categories levels ->
            values |> Array.map (fun value -> Math.Clamp(round value, 0.0, float levels.Length - 1.0))
        | _ -> values

    /// The points at which some rows meet one value of the parameters.
    let pointsAt (rows: float[][]) (count: int) (values: float[]) : float[][] =
        names
        |> Array.map (fun name ->
            match Array.IndexOf(parameters, name) with
            | -1 -> settled name rows[Array.IndexOf(settings, name)]
            | k -> Array.create count values[k])

    let outputOf (rows: float[][]) (row: int) : OutputSnapshot =
        saved.Outputs[if isStacked then int (Array.last rows).[row] else 0]

    /// A row's offset and its loading on each weight.
    let loadingsOf (rows: float[][]) (row: int) : float * float[] =
        let output = outputOf rows row
        match saved.Clock with
        | None -> output.Offsets[0], Points.row output.Loadings 0
        | Some(_, times) ->
            let first, shares = Surrogate.Interpolation(times, rows[settings.Length][row], 4)
            let at (values: float[]) = Vector.dot shares (Array.sub values first shares.Length)
            at output.Offsets, Array.map at output.Loadings

    let evaluateBlock (job: Evaluation) (first: int) (count: int) : unit =
        let own = Array.take parameters.Length job.Parameters
        let sloped = job.Output.Columns > 1
        // Rows that differ only in their time or their output share the terms' values.
        let distinct, owners =
            if settings.Length = 0 then
                [||], Array.zeroCreate count
            else
                Points.distinct (Points.slice first count (Array.take settings.Length job.Inputs))
        let size = if settings.Length = 0 then 1 else distinct[0].Length
        let points = pointsAt distinct size own
        let errors = Array.init terms.Length (fun j -> job.Parameters[firstModes[j] .. firstModes[j + 1] - 1])
        let found, slopes = terms |> Array.mapi (fun j term -> term.Evaluate(points, errors[j], sloped)) |> Array.unzip
        let values = found |> Array.mapi (fun j -> Array.map (Vector.dot (Array.append [| 1.0 |] errors[j])))
        let shared =
            saved.Shared
            |> Array.indexed
            |> Array.fold
                (fun sum (e, error) -> Vector.plus sum job.Parameters[firstShared + e] error)
                (Array.zeroCreate weights)
        for i in 0 .. count - 1 do
            let row = first + i
            let output = outputOf job.Inputs row
            let offset, loadings = loadingsOf job.Inputs row
            let sum (value: int -> float) =
                let mutable total = 0.0
                for j in 0 .. terms.Length - 1 do
                    total <- total + loadings[j] * value j
                total
            let working = offset + sum (fun j -> values[j][owners[i]]) + Vector.dot loadings shared
            let value = if output.IsLog then exp working else working
            let gain = (if output.IsLog then value else 1.0) / output.Unit
            job.Output[row, 0] <- (value - output.Centre) / output.Unit
            if sloped then
                for k in 0 .. own.Length - 1 do
                    job.Output[row, 1 + k] <- gain * sum (fun j -> slopes[j].[owners[i]].[places[k]])
                for j in 0 .. terms.Length - 1 do
                    for mode in 1 .. errors[j].Length do
                        job.Output[row, firstModes[j] + mode] <- gain * loadings[j] * found[j].[owners[i]].[mode]
                for e in 0 .. saved.Shared.Length - 1 do
                    job.Output[row, 1 + firstShared + e] <- gain * Vector.dot loadings saved.Shared[e]

    let evaluate (job: Evaluation) : unit =
        let isDefined =
            Array.forall2 (fun onLogs value -> not onLogs || value > 0.0) logs (Array.take logs.Length job.Parameters)
        for first in job.First .. block .. job.First + job.Count - 1 do
            let count = min block (job.First + job.Count - first)
            if isDefined then
                evaluateBlock job first count
            else
                for row in first .. first + count - 1 do
                    job.Output.Row(row).Fill nan

    let simulator =
        let errors =
            Array.init (firstShared + saved.Shared.Length - parameters.Length) (fun k ->
                "emulator.error" + string (k + 1))
        let isLinear = saved.Outputs |> Array.forall (fun output -> not output.IsLog)
        { Simulator.opaque (SimulatorSource.Emulated errors.Length) inputs (Array.append parameters errors) evaluate with
            IsLinearIn =
                fun chosen -> not (Array.exists chosen parameters) && (isLinear || not (Array.exists chosen errors)) }

    new(saved: FittedSurrogate) = Surrogate(saved, Array.map SurrogateTerm saved.Terms)

    /// The input that says which output a row is, by its place from 0, where there are several.
    static member OutputColumn: string = "response"

    /// The first of the `order` nearest of some sorted times, and their weights in the polynomial through them.
    static member Interpolation(times: float[], time: float, order: int) : int * float[] =
        let count = min order times.Length
        let first = Math.Clamp(fst (SeriesSet.locate times time) + 1 - order / 2, 0, times.Length - count)
        let held = Math.Clamp(time, times[0], Array.last times)
        let share (k: int) =
            let mutable product = 1.0
            for other in first .. first + count - 1 do
                if other <> first + k then
                    product <- product * (held - times[other]) / (times[first + k] - times[other])
            product
        first, Array.init count share

    member _.Saved: FittedSurrogate = saved
    member _.Terms: SurrogateTerm[] = terms
    member _.Inputs: string[] = inputs
    member _.Parameters: string[] = parameters
    member _.IsStacked: bool = isStacked
    member _.Simulator: Simulator = simulator

    /// The terms' inputs that the measurements have.
    member _.Settings: string[] = settings

    /// Whether the terms take an input on the log scale.
    member _.IsLog(name: string) : bool = isLog name

    member _.Coding: InputCoding = coding

    /// The runs that it rests on, by column.
    member _.Runs: (string * float[])[] = runs

    member _.OutputOf(rows: float[][], row: int) : OutputSnapshot = outputOf rows row

    /// The terms' points for `count` rows, at one value of the parameters.
    member _.At(rows: float[][], count: int, values: float[]) : float[][] = pointsAt rows count values

    /// By row and weight: how a row's value follows each weight, where the simulator gives these `values`.
    member _.Gains(rows: float[][], values: float[]) : float[][] =
        values
        |> Array.mapi (fun row value ->
            let output = outputOf rows row
            Vector.scaled
                ((if output.IsLog then output.Centre + output.Unit * value else 1.0) / output.Unit)
                (snd (loadingsOf rows row)))

    /// By weight and point: the variance of the error that the fit does not carry.
    member _.Remainders(points: float[][]) : float[][] =
        let distinct, places = Points.distinct points
        Array.init weights (fun j ->
            let carried = Vector.squares (Points.row saved.Shared j)
            let whole =
                if j < terms.Length then
                    Indices.pick places (terms[j].Remainder distinct)
                else
                    Array.create places.Length 1.0
            whole |> Array.map (fun variance -> max 0.0 (variance - carried)))

    /// That variance in the value of each of `count` rows, at one value of the parameters.
    member this.Remainder(rows: float[][], count: int, own: float[]) : float[] =
        let all = Array.append own (Array.zeroCreate (simulator.ParameterNames.Length - own.Length))
        let remainders = this.Remainders(this.At(rows, count, own))
        this.Gains(rows, Simulator.values simulator all count rows)
        |> Array.mapi (fun row gains -> Vector.dot (Array.map2 (*) gains gains) (Points.row remainders row))

    /// Refuses a time that the runs do not reach, and a category that they lack.
    member _.Check(columns: (string * float[])[]) : unit =
        let scales = settings |> Array.map (fun name -> coding.InputScales[Array.IndexOf(names, name)])
        InputCoding.apply { InputNames = settings; InputScales = scales } (Array.map (Columns.find columns) settings)
        |> ignore
        for name, times in Option.toList saved.Clock do
            let margin = 1e-9 * Statistics.span times
            for time in Columns.find columns name do
                if time < times[0] - margin || time > Array.last times + margin then
                    refuse
                        $"The runs reach from {name} = {show times[0]} to {show (Array.last times)} only, so not {show time}. Check the units, leave that row out, or add runs that reach it."

    /// The values of `OutputColumn` for some outputs' names.
    member _.PlacesOf(outputs: string[]) : float[] =
        let known = saved.Outputs |> Array.map (fun output -> output.Output)
        let place (name: string) =
            match Array.IndexOf(known, name) with
            | -1 -> refuse $"The runs have no output '{name}'. They have: {listedBriefly known}."
            | found -> float found
        Array.map place outputs
