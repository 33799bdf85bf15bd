namespace Calib.Core

/// What is known of a simulator with several outputs or with series: its runs, or emulators of them.
[<NoEquality; NoComparison>]
type OutputRuns = internal { Emulate: Execution -> (string * float[])[] -> Emulators }

/// Makes `OutputRuns`. The arrays are copied. The runs' inputs that the measurements lack are the parameters.
[<RequireQualifiedAccess; CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module OutputRuns =
    /// Each output is one emulator as it stands.
    let private direct (named: (string * FittedSurface)[]) : Emulators =
        let output (r: int) (name: string, saved: FittedSurface) =
            { Output = name
              IsLog = saved.IsLog
              Offsets = [| 0.0 |]
              Loadings = Array.init named.Length (fun j -> [| (if j = r then 1.0 else 0.0) |])
              Centre = 0.0
              Unit = 1.0 }
        let term (_: string, saved: FittedSurface) =
            SurrogateTerm.Bare(
                saved.Coding,
                (if named.Length > 1 then OutputBasis.asError saved.Surface else saved.Surface)
            )
        { Made =
            { Parameters = [||]
              Clock = None
              Outputs = Array.mapi output named
              Terms = Array.map term named
              Shared = [||] }
          Reached =
            named
            |> Array.map (fun (_, saved) ->
                saved.Surface.Process.Sites.Responses[0] |> Array.map (if saved.IsLog then exp else id))
          Doubts = []
          Remarks = [] }

    /// The inputs that are constant within a run, and their value in each.
    let private designOf (data: SeriesSet) : InputCoding * float[][] =
        let groups = InputCoding.groups data.DriverCoding
        let constant =
            Indices.indicesWhere groups.Length (fun k ->
                groups[k] |> Array.forall (fun column -> not data.Forcing[column]))
        if constant.Length = 0 then
            refuse
                "There is no parameter to calibrate. A parameter is a column that is constant within each run, and that the measurements lack."
        let firsts = SeriesSet.joined (fun run -> Points.slice 0 1 run.Drivers) data.Series
        { InputNames = Indices.pick constant data.DriverCoding.InputNames
          InputScales = Indices.pick constant data.DriverCoding.InputScales },
        Indices.pick constant (InputCoding.restore data.DriverCoding firsts)

    /// Whether every run has every time, and nothing but the time changes within one.
    let private isRegular (data: SeriesSet) : bool =
        let count = (SeriesSet.times data).Length
        not (Array.contains true data.Forcing)
        && data.Series |> Array.forall (fun run -> run.Times.Length = count)

    let private tableOf (data: SeriesSet) (states: int[]) : OutputTable =
        let coding, design = designOf data
        { RunCoding = coding
          Design = design
          OutputNames = Indices.pick states data.StateNames
          Times = Some(data.TimeName, SeriesSet.times data)
          Cells =
            states
            |> Array.map (fun s -> data.Series |> Array.map (fun run -> run.States[s]) |> Array.transpose)
          CellErrors = [||] }

    /// Where the runs do not give what was measured, the emulator does: at each run's parameters, along the
    /// measurements' own forcing, and as far as they go. Its error there is carried too.
    let private forecast
        (execution: Execution)
        (series: DynamicPosterior)
        (states: int[])
        (measured: (string * float[])[])
        : OutputTable =
        let data = series.Model.Training
        let coding, design = designOf data
        let forcing = Array.except coding.InputNames data.DriverCoding.InputNames
        let history, _ = Points.distinct (Array.append [| data.TimeName |] forcing |> Array.map (Columns.find measured))
        if (Array.distinct history[0]).Length < history[0].Length then
            refuse
                $"The measurements differ in {listed forcing} at one time, and this emulator is calibrated along one history of it. Emulate with [[dynamic time-input]], or fit the machines one at a time."
        let times =
            if forcing.Length > 0 then
                history[0]
            else
                Array.sort (Array.distinct (Array.append (SeriesSet.times data) history[0]))
        let runs = design[0].Length
        let columns =
            [ data.TimeName, Array.concat (Array.replicate runs times)
              for name, values in Array.zip coding.InputNames design do
                  name, Array.collect (Array.create times.Length) values
              for name, values in Array.zip forcing history[1..] do
                  name, Array.concat (Array.replicate runs values) ]
        let answers = series.PredictAll(execution, orRefuse (Query.at columns))
        let each (figure: Mixture -> float) =
            states
            |> Array.map (fun s -> Array.map figure answers[s].All |> Array.chunkBySize times.Length |> Array.transpose)
        { RunCoding = coding
          Design = design
          OutputNames = Indices.pick states data.StateNames
          Times = Some(data.TimeName, times)
          Cells = each Mixture.mean
          CellErrors = each Mixture.sd |> Array.map (Array.map Statistics.rms) }

    let private ofDynamic
        (execution: Execution)
        (parts: DynamicPosterior[])
        (measured: (string * float[])[])
        : Emulators =
        let saved = parts[0].Model
        let data = saved.Training
        let states = parts |> Array.map (fun part -> part.State)
        let isCovered () =
            Array.max (Columns.find measured data.TimeName) <= Array.last (SeriesSet.times data)
        match saved.Form with
        | DynamicForm.Timed surfaces ->
            direct
                [| for s in states ->
                       data.StateNames[s],
                       { Coding = parts[0].Coding
                         IsLog = data.Logged[s]
                         NoiseColumn = None
                         Surface = surfaces[s] } |]
        | _ when isRegular data && isCovered () ->
            OutputBasis.emulate execution EmulatorModel.standard (tableOf data states)
        | _ ->
            let found =
                OutputBasis.emulate execution EmulatorModel.standard (forecast execution parts[0] states measured)
            { found with
                Remarks =
                    "The emulator was run along the measurements' times and forcing, and the fit predicts along those alone."
                    :: found.Remarks }

    let private usable (make: unit -> Execution -> (string * float[])[] -> Emulators) : Result<OutputRuns, string> =
        attempt (fun () -> { Emulate = make () })

    let private requireOutputs (count: int) : unit =
        if count = 0 then
            refuse "Give at least one output."

    /// Emulates a table when it is first asked to, with the threads that the asker allows.
    let private once (model: EmulatorModel) (table: OutputTable) : Execution -> (string * float[])[] -> Emulators =
        let made = ref None
        fun execution _ ->
            lock made (fun () ->
                if made.Value.IsNone then
                    made.Value <- Some(OutputBasis.emulate execution model table)
                made.Value.Value)

    /// A row for each run: its inputs, and its outputs. `model` is that of the emulators, which are fitted once however
    /// many calibrations use them.
    let ofTable
        (model: EmulatorModel)
        (inputs: (string * float[]) seq)
        (outputs: (string * float[]) seq)
        : Result<OutputRuns, string> =
        usable (fun () ->
            let given = Array.ofSeq outputs
            requireOutputs given.Length
            let all = Columns.check (snd given[0]).Length (Seq.append given inputs)
            let names, design = Array.unzip all[given.Length ..]
            SurfaceFit.checkSize names (snd given[0]).Length
            let table =
                { RunCoding = Scales.ofDesign model names design
                  Design = design
                  OutputNames = Array.map fst given
                  Times = None
                  Cells = all[.. given.Length - 1] |> Array.map (snd >> Array.singleton)
                  CellErrors = [||] }
            once model table)

    /// Emulators of any form, one for each output. They must have the same inputs, and dynamic ones come from one fit.
    let ofEmulators (emulators: (string * Posterior) seq) : Result<OutputRuns, string> =
        usable (fun () ->
            let names, parts = Array.unzip (Array.ofSeq emulators)
            requireOutputs parts.Length
            let surfaces =
                parts
                |> Array.choose (fun part ->
                    match part.Fitted with
                    | :? SurfacePosterior as one -> Some one.Saved
                    | _ -> None)
            let series = DynamicEmulator.ofOneFit parts
            let areAlike =
                surfaces.Length = parts.Length && parts |> Array.forall (fun part -> part.Inputs = parts[0].Inputs)
            if series.IsNone && not areAlike then
                refuse "Only emulators can be calibrated, and several must have the same inputs."
            fun execution measured ->
                let found =
                    match series with
                    | Some states -> ofDynamic execution states measured
                    | None -> direct (Array.zip names surfaces)
                { found with
                    Made =
                        { found.Made with
                            Outputs =
                                Array.map2 (fun name output -> { output with Output = name }) names found.Made.Outputs }
                    Doubts =
                        List.distinct (
                            [ for part in parts do
                                  yield! part.Findings.Warnings ]
                            @ found.Doubts
                        ) })

    /// A row for each run and time: the run's label, the time, the inputs and the outputs.
    let ofSeries
        (model: EmulatorModel)
        (runs: string seq)
        (time: string * float[])
        (inputs: (string * float[]) seq)
        (outputs: (string * float[]) seq)
        : Result<OutputRuns, string> =
        usable (fun () ->
            let labels = Array.ofSeq runs
            let clock = (Columns.check labels.Length [ time ])[0]
            let drivers = Columns.check labels.Length inputs
            let states = Columns.check labels.Length outputs
            requireOutputs states.Length
            let names, points = Array.unzip drivers
            let coding = Scales.ofDesign model names points
            let data = SeriesSet.create labels clock (coding, InputCoding.apply coding points) states
            if isRegular data then
                once model (tableOf data (Array.init states.Length id))
            else
                fun execution measured ->
                    let parts =
                        orRefuse (
                            DynamicEmulator.fit execution model Dynamics.TimeInput 20 labels clock drivers states
                        )
                    let found = (orRefuse (ofEmulators (Seq.zip data.StateNames parts))).Emulate execution measured
                    { found with
                        Remarks =
                            [ "The runs differ in their times or have forcing, so the time is emulated as one more input." ] })
