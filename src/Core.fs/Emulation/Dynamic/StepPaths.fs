namespace Calib.Core

open System

/// Runs a step emulator forward, with each step's posterior reduced to a rank of 500, or 300 where noise hides more.
[<Sealed>]
type internal StepPaths(data: SeriesSet, model: StepModel) =
    let alone = Execution.inner Execution.standard
    let reduce (most: int) (fitted: GaussianProcess) = Projection.reduced most fitted.Basis fitted.Sites fitted.Field
    let changes =
        model.Laws
        |> Array.map (fun law -> lazy (reduce (if law.Change.NoiseVariance > 0.0 then 300 else 500) law.Change.Process))
    let noises = model.Laws |> Array.map (fun law -> lazy (Option.map (reduce 60) law.Change.LogVariance))
    let openings =
        model.Laws
        |> Array.map (fun law -> lazy (law.Opening |> Option.map (fun surface -> Emulation.Of(alone, surface))))
    let krigings =
        lazy
            (model.Laws
             |> Array.map (fun law ->
                 let fitted = law.Change.Process
                 Kriging.condition
                     alone
                     (if fitted.Neighbours = 0 || fitted.Inducing > 0 then
                          fitted
                      else
                          { fitted with Sites = Sites.first Selection.ExactSites fitted.Sites; Neighbours = 0 })))
    let common = Seed.split 7 (Seed.create model.PathSeed)
    let constants = SeriesSet.parameters data

    /// Further than their own span beyond the runs' states, a step is taken to be what it is there. Otherwise a path that
    /// strays feeds on the trend and the field's ignorance, and one in a thousand spoils the mean.
    let limits =
        model.Laws
        |> Array.mapi (fun s law ->
            let seen = StepFit.working law.OnLogs (data.Series |> Array.collect (fun run -> run.States[s]))
            Array.min seen - Statistics.span seen, Array.max seen + Statistics.span seen)

    let limited (states: float[][]) =
        (limits, states)
        ||> Array.map2 (fun (low, high) -> Array.map (fun value -> Math.Clamp(value, low, high)))

    /// A path that runs away stays finite.
    let bounded (s: int) (value: float) =
        if model.Laws[s].OnLogs then
            Math.Clamp(value, -200.0, 200.0)
        else
            Math.Clamp(value, -1e90, 1e90)

    let natural (s: int) (values: float[]) =
        if model.Laws[s].OnLogs then Array.map (bounded s >> exp) values else values

    /// The steps from the start to a time; whole, where that is within rounding.
    let stepsTo (time: float) =
        let steps = (time - model.FirstTime) / model.Interval
        if steps < -0.01 || steps > 100000.0 then
            refuse (
                "A step emulator runs from "
                + data.TimeName
                + " = "
                + show model.FirstTime
                + " for at most 100000 steps of "
                + show model.Interval
                + ", so it cannot reach "
                + show time
                + "."
            )
        if abs (steps - round steps) <= 0.01 then round steps else steps

    let noiseSds (s: int) (points: float[][]) =
        let surface = model.Laws[s].Change
        match noises[s].Value, surface.LogVariance with
        | Some project, Some second ->
            use workspace = new Workspace(true)
            let at = project workspace points
            // Far from the runs the log variance is unknown, and a path that strayed there would be thrown further.
            (at.Means, Projection.variances at)
            ||> Array.map2 (fun mean variance ->
                sqrt (
                    surface.Unexplained
                    + min (30.0 * surface.NoiseVariance) (exp (mean + 0.5 * (variance + pown second.Field.Noise 2)))
                ))
        | _ -> Array.create points[0].Length (sqrt (surface.NoiseVariance + surface.Unexplained))

    /// The rows of each run, which share their label, constant inputs and first state.
    member _.Group(rows: SeriesRows) : int[][] =
        Array.init rows.RowTimes.Length id
        |> Array.groupBy (fun row ->
            rows.RowLabels[row],
            Array.append (Indices.pick constants rows.RowDrivers) rows.RowStarts
            |> Array.map (fun column -> BitConverter.DoubleToInt64Bits column[row]))
        |> Array.map snd

    /// One run's inputs at each step. Forcing is interpolated between the rows, and held beyond them.
    member private _.Drivers(rows: SeriesRows, members: int[]) : int -> float[] =
        let sorted = members |> Array.sortBy (fun row -> rows.RowTimes[row])
        for a, b in Array.pairwise sorted do
            if rows.RowTimes[a] = rows.RowTimes[b] && Points.compareRows rows.RowDrivers a b <> 0 then
                refuse (
                    "Two points give different forcing at "
                    + data.TimeName
                    + " = "
                    + show rows.RowTimes[a]
                    + " to the same run. Add the column that labels the runs."
                )
        let steps = sorted |> Array.map (fun row -> stepsTo rows.RowTimes[row])
        fun step ->
            let k, share = SeriesSet.locate steps (float step)
            rows.RowDrivers
            |> Array.map (fun column ->
                if share = 0.0 then
                    column[sorted[k]]
                else
                    column[sorted[k]] + share * (column[sorted[k + 1]] - column[sorted[k]]))

    /// The values of each state on each path, on the working scale, summed up by `summary` at each of one run's rows.
    /// Every run meets the same random numbers, in opposite pairs, so predictions vary smoothly with the inputs.
    member private this.Simulate
        (execution: Execution, seed: Seed, paths: int, rows: SeriesRows, members: int[], summary: int -> float[] -> 'T)
        : 'T[][] =
        let generator, drivers = Generator seed, this.Drivers(rows, members)
        let normals () =
            let half = generator.Normals((paths + 1) / 2)
            let unit = Vector.scaled (1.0 / Statistics.rms half) half
            Array.init paths (fun p -> if p % 2 = 0 then unit[p / 2] else -unit[p / 2])
        let mixed () =
            let plain = model.Laws |> Array.map (fun _ -> normals ())
            plain
            |> Array.mapi (fun s _ ->
                Array.init paths (fun p -> Array.sum (Array.init (s + 1) (fun r -> model.Mixing[r][s] * plain[r][p]))))
        let opening (s: int) (z: float[]) =
            let law, given = model.Laws[s], rows.RowStarts[s][members[0]]
            if law.OnLogs && given <= 0.0 then
                refuse (
                    "The runs' " + data.StateNames[s] + " is always above 0, so it cannot start at " + show given + "."
                )
            let mean, sd =
                match openings[s].Value with
                | _ when not (Double.IsNaN given) -> (if law.OnLogs then log given else given), 0.0
                | Some emulation ->
                    let found =
                        emulation.Predict(
                            alone,
                            Indices.pick constants (drivers 0) |> Array.map Array.singleton,
                            false,
                            true,
                            [||]
                        )[0]
                    Mixture.mean found, Mixture.sd found
                | None -> law.OpeningMean, law.OpeningSd
            z |> Array.map (fun value -> mean + sd * value)
        let fields = model.Laws |> Array.map (fun law -> FieldPaths(law.Change.Process.Field, paths))
        let advance (step: int) (states: float[][]) =
            execution.Cancellation.ThrowIfCancellationRequested()
            let each = Array.map (Array.create paths)
            let points =
                StepFit.inputs
                    data
                    model.Clocked
                    (Array.create paths (model.FirstTime + float step * model.Interval))
                    (each (drivers step))
                    (each (drivers (step - 1)))
                    (limited states)
            mixed ()
            |> Array.mapi (fun s z ->
                use workspace = new Workspace(true)
                let at, sds = changes[s].Value workspace points, noiseSds s points
                let deviation = fields[s].Draw(at, normals ())
                Array.init paths (fun p ->
                    bounded
                        s
                        (states[s][p] + at.Means[p] + model.Laws[s].Change.Widening * deviation[p] + sds[p] * z[p])))
        let results = Array.zeroCreate members.Length
        let mutable before = [||]
        let mutable now = Array.mapi opening (mixed ())
        let mutable reached = 0
        for k, steps in members |> Array.mapi (fun k row -> k, stepsTo rows.RowTimes[row]) |> Array.sortBy snd do
            while float reached < steps do
                reached <- reached + 1
                before <- now
                now <- advance reached now
            let back, earlier = float reached - steps, before
            results[k] <-
                now
                |> Array.mapi (fun s values ->
                    summary s (if back = 0.0 then values else Vector.plus values back (Vector.minus earlier[s] values)))
        results

    /// By state and row. Each state's spread about its mean is multiplied by its `widening`, on the working scale.
    member this.Predict(execution: Execution, paths: int, widening: float[], rows: SeriesRows) : Mixture[][] =
        let groups, weights = this.Group rows, Array.create paths (1.0 / float paths)
        if
            groups
            |> Array.sumBy (fun members ->
                float paths * (members |> Array.map (fun row -> stepsTo rows.RowTimes[row]) |> Array.max))
                >
                1e9
        then
            refuse
                "That is over a billion steps of all paths together. Ask for fewer runs or an earlier time, or fit with fewer [[paths]]."
        let summary (s: int) (values: float[]) =
            if Statistics.span values = 0.0 then
                Mixture.normal (natural s values).[0] 0.0
            else
                let centre = Statistics.mean values
                Mixture.ofSample
                    weights
                    (natural s (values |> Array.map (fun value -> centre + widening[s] * (value - centre))))
        let results = model.Laws |> Array.map (fun _ -> Array.zeroCreate rows.RowTimes.Length)
        groups
        |> Execution.mapReporting execution "Drawing paths" (fun members ->
            this.Simulate(execution, common, paths, rows, members, summary)
            |> Array.iteri (fun k found -> found |> Array.iteri (fun s mixture -> results[s][members[k]] <- mixture)))
        |> ignore
        results

    /// By draw and row: one state along independent paths, with its spread widened. Each run has paths of its own.
    member this.Draw
        (execution: Execution, seed: Seed, count: int, state: int, widening: float, rows: SeriesRows)
        : float[][] =
        let draws = Array.init count (fun _ -> Array.zeroCreate rows.RowTimes.Length)
        let widened (s: int) (values: float[]) =
            let centre = Statistics.mean values
            if s = state then
                natural s (values |> Array.map (fun value -> centre + widening * (value - centre)))
            else
                [||]
        Array.indexed (this.Group rows)
        |> Execution.map execution (fun (run, members) ->
            // Paths come in opposite pairs, of which one is kept, and are standardised, which takes many.
            for k, found in
                Array.indexed (this.Simulate(execution, Seed.split run seed, 2 * max 50 count, rows, members, widened)) do
                for draw in 0 .. count - 1 do
                    draws[draw][members[k]] <- found[state][2 * draw])
        |> ignore
        draws

    /// Some paths of one run, by row, state and path.
    member this.Sample(execution: Execution, paths: int, rows: SeriesRows) : float[][][] =
        this.Simulate(execution, common, paths, rows, Array.init rows.RowTimes.Length id, natural)

    /// One state along the path of posterior means, without noise. Each row is a run of its own, with steady forcing.
    member _.Means(execution: Execution, state: int, rows: SeriesRows) : float[] =
        let count = rows.RowTimes.Length
        let steps = Array.map stepsTo rows.RowTimes
        let opening (s: int) (law: StateLaw) =
            match openings[s].Value with
            | Some emulation -> emulation.Kriging.Means execution (Indices.pick constants rows.RowDrivers)
            | None -> Array.create count law.OpeningMean
        let mutable now = Array.mapi opening model.Laws
        let result = Array.copy now[state]
        for step in 1 .. int (ceil (Array.max steps)) do
            let states = now
            let points =
                StepFit.inputs
                    data
                    model.Clocked
                    (Array.create count (model.FirstTime + float step * model.Interval))
                    rows.RowDrivers
                    rows.RowDrivers
                    (limited states)
            now <-
                (krigings.Value
                 |> Array.mapi (fun s kriging ->
                     Vector.plus states[s] 1.0 (kriging.Means execution points) |> Array.map (bounded s)))
            for row in 0 .. count - 1 do
                result[row] <-
                    result[row]
                    + Math.Clamp(steps[row] - float (step - 1), 0.0, 1.0) * (now[state][row] - states[state][row])
        natural state result
