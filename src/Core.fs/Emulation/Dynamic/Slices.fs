namespace Calib.Core

/// An emulator for each time, in order.
[<NoEquality; NoComparison>]
type internal Slices = { SliceTimes: float[]; Surfaces: ResponseSurface[] }

/// The per-step and multi-output emulators. Each fit comes with that of the last time, to describe it by.
[<RequireQualifiedAccess; CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module internal Slices =
    [<Literal>]
    let private MostTimes = 2000

    let private runsAt (data: SeriesSet) (state: int) (time: float) : EmulatorRuns =
        let found =
            data.Series
            |> Array.map (fun run -> run, System.Array.BinarySearch(run.Times, time))
            |> Array.filter (fun (_, row) -> row >= 0)
        { Coding = data.DriverCoding
          Points =
            data.DriverNames
            |> Array.mapi (fun k _ -> found |> Array.map (fun (run, row) -> run.Drivers[k][row]))
          Response = found |> Array.map (fun (run, row) -> run.States[state][row]) |> SeriesSet.working data state
          Variances = [||] }

    let private timesOf (data: SeriesSet) : float[] =
        let times = SeriesSet.times data
        if times.Length > MostTimes then
            refuse (
                "There are "
                + string times.Length
                + " distinct times, and this method takes "
                + string MostTimes
                + ". Use [[dynamic step]] or time-input."
            )
        times

    let private fitAt
        (execution: Execution)
        (model: EmulatorModel)
        (data: SeriesSet)
        (state: int)
        (time: float)
        : SurfaceFit =
        let runs = runsAt data state time
        // Runs often share their first state, which then has no noise to model.
        let suited =
            if model.Noise.IsReplicates && not (SurfaceFit.disagree (SurfaceFit.sitesOf model runs)) then
                { model with Noise = Noise.Auto }
            else
                model
        match attempt (fun () -> SurfaceFit.fit execution suited runs) with
        | Ok fit -> fit
        | Error message ->
            refuse (
                "At "
                + data.TimeName
                + " = "
                + show time
                + ": "
                + message
                + " Where runs have different times, use [[dynamic time-input]]."
            )

    /// The kernel is chosen once, at the last time.
    let perStep (execution: Execution) (model: EmulatorModel) (data: SeriesSet) (state: int) : Slices * SurfaceFit =
        let times = timesOf data
        let last = fitAt (Execution.within 0.0 0.1 execution) model data state (Array.last times)
        let chosen =
            if model.Kernels.Length = 1 || last.Fit.OnTrend then
                model
            else
                { model with Kernels = [| last.Emulation.Surface.Process.Field.Kernel |] }
        let earlier =
            times[.. times.Length - 2]
            |> Execution.mapReporting (Execution.within 0.1 1.0 execution) "Fitting each time" (fun time ->
                (fitAt (Execution.inner execution) chosen data state time).Emulation.Surface)
        { SliceTimes = times; Surfaces = Array.append earlier [| last.Emulation.Surface |] }, last

    /// One search serves all times that vary, and each has its own trend and variance (Gu and Berger 2016).
    let multiOutput (execution: Execution) (model: EmulatorModel) (data: SeriesSet) (state: int) : Slices * SurfaceFit =
        let times = timesOf data
        for run in data.Series do
            if run.Times.Length < times.Length then
                refuse (
                    "A multi-output emulator needs every run at the same times, and the run '"
                    + run.RunLabel
                    + "' has "
                    + string run.Times.Length
                    + " of "
                    + string times.Length
                    + ". Use [[dynamic time-input]] or step."
                )
        if Array.contains true data.Forcing then
            refuse (
                "A multi-output emulator takes no input that changes within a run, as '"
                + data.DriverNames[Array.findIndex id data.Forcing]
                + "' does. Use [[dynamic step]]."
            )
        if model.Noise.IsReplicates || model.TwoStage.IsSome then
            refuse
                "A multi-output emulator has one field and one share of noise for all times. For [[noise replicates]] or [[two-stage]], use [[dynamic per-step]] or time-input."
        let runs = times |> Array.map (runsAt data state)
        let gathered (places: int[]) =
            SurfaceFit.sitesOf model runs[0] |> ignore
            SurfaceFit.problemOf
                model
                data.DriverCoding
                (Sites.gather (Seed.create model.Seed) runs[0].Points (places |> Array.map (fun k -> runs[k].Response)))
        let all = gathered (Array.init times.Length id)
        let sizes = Selection.residualSizes all.Basis all.Sites
        let varied =
            Array.rev (
                Indices.indicesWhere times.Length (fun k ->
                    max sizes[k] (sqrt (Array.sum all.Sites.Scatter[k])) > 10.0 * Selection.rounding runs[k].Response)
            )
        let fits = Array.zeroCreate<SurfaceFit> times.Length
        if varied.Length > 0 then
            let problem, noises = SurfaceFit.evenNoise (gathered varied)
            let fit = Selection.fit execution problem noises
            let noise = if fit.Processes[0].Field.Noise > 0.0 then "constant" else "none"
            for k, fitted in Array.zip varied fit.Processes do
                fits[k] <-
                    SurfaceFit.finish
                        execution
                        { problem with Sites = fitted.Sites }
                        fit
                        data.Series.Length
                        noise
                        (SurfaceFit.plain fit fitted)
        for k in Array.except varied (Array.init times.Length id) do
            fits[k] <- fitAt execution { model with Noise = Noise.Auto; Priors = [||] } data state times[k]
        { SliceTimes = times; Surfaces = fits |> Array.map (fun fit -> fit.Emulation.Surface) },
        fits[if varied.Length > 0 then varied[0] else times.Length - 1]

    /// Between two times, `blend` gets the share of the way and the answer at each. Other times are refused.
    let private across
        (execution: Execution)
        (name: string)
        (slices: Slices)
        (rows: SeriesRows)
        (answer: Execution -> Emulation -> float[][] -> 'T[])
        (blend: float -> 'T -> 'T -> 'T)
        : 'T[] =
        let times = slices.SliceTimes
        let margin = 1e-9 * Statistics.span times
        for time in rows.RowTimes do
            if time < times[0] - margin || time > Array.last times + margin then
                refuse (
                    "This emulator knows "
                    + name
                    + " from "
                    + show times[0]
                    + " to "
                    + show (Array.last times)
                    + " only, so not "
                    + show time
                    + ". To go further, fit it with [[dynamic step]]."
                )
        let places = rows.RowTimes |> Array.map (SeriesSet.locate times)
        let sides = Array.init 2 (fun _ -> Array.zeroCreate<'T> places.Length)
        let needs =
            [| for row, (k, share) in Array.indexed places do
                   for side in 0 .. sign share -> k + side, side, row |]
            |> Array.groupBy (fun (k, _, _) -> k)
        let each = if needs.Length > 2 then Execution.inner execution else execution
        needs
        |> Execution.map execution (fun (k, wanted) ->
            let found =
                answer
                    each
                    (Emulation.Of(each, slices.Surfaces[k]))
                    (Points.pick (wanted |> Array.map (fun (_, _, row) -> row)) rows.RowDrivers)
            wanted |> Array.iteri (fun j (_, side, row) -> sides[side][row] <- found[j]))
        |> ignore
        places
        |> Array.mapi (fun row (_, share) ->
            if share > 0.0 then blend share sides[0].[row] sides[1].[row] else sides[0][row])

    let predict
        (execution: Execution)
        (name: string)
        (slices: Slices)
        (plugIn: bool)
        (observed: bool)
        (rows: SeriesRows)
        : Mixture[] =
        across
            execution
            name
            slices
            rows
            (fun each emulation points -> emulation.Predict(each, points, plugIn, observed, [||]))
            (fun share a b ->
                let between (figure: Mixture -> float) = (1.0 - share) * figure a + share * figure b
                Mixture.normal (between Mixture.mean) (between Mixture.sd))

    let means (execution: Execution) (name: string) (slices: Slices) (rows: SeriesRows) : float[] =
        across
            execution
            name
            slices
            rows
            (fun each emulation points -> emulation.Kriging.Means each points)
            (fun share a b -> a + share * (b - a))
