namespace Calib.Core

/// What the library's reports and notes show of a fit, beyond the public API. Each function takes one kind of model.
[<RequireQualifiedAccess>]
module internal Inspection =
    let private surfaceOf (posterior: Posterior) : SurfacePosterior = posterior.Fitted :?> SurfacePosterior

    let private fleetOf (posterior: Posterior) : FleetPosterior = Option.get (EmulatedPosterior.FleetOf posterior)

    /// The inputs of the runs under an emulator or a calibration against one. Series have a row for each time.
    let runs (posterior: Posterior) : (string * float[])[] =
        match posterior.Fitted with
        | :? EmulatedPosterior as emulated -> emulated.Surrogate.Runs
        | :? DynamicPosterior as series -> Array.zip posterior.Fitted.Inputs series.Seen
        | _ -> Array.zip posterior.Fitted.Inputs (surfaceOf posterior).Seen

    /// The mean result of each of a static emulator's runs.
    let results (posterior: Posterior) : float[] = (surfaceOf posterior).Results

    /// A static emulator's central value at each point, quickly.
    let means (execution: Execution) (posterior: Posterior) (points: float[][]) : float[] =
        (surfaceOf posterior).Means(execution, points)

    /// The sd of one run's noise at each point, on a static emulator's own scale.
    let noiseSds (execution: Execution) (posterior: Posterior) (points: float[][]) : float[] =
        (surfaceOf posterior).NoiseSds(execution, points)

    /// For each input of a static emulator, its shortest length over the span of the runs.
    let smoothness (posterior: Posterior) : float[] =
        let emulator = surfaceOf posterior
        let fitted = emulator.Surface.Process
        InputCoding.groups emulator.Saved.Coding
        |> Array.map (
            Array.map (fun k -> fitted.Field.Lengths[k] / Statistics.span fitted.Sites.Points[k]) >> Array.min
        )

    /// Stage 1 of a two-stage emulator: each column, its standardised coefficient, and whether the field keeps it.
    let screening (posterior: Posterior) : (string * float * bool)[] =
        let emulator = surfaceOf posterior
        let fitted = emulator.Surface.Process
        Array.zip3
            (InputCoding.columnNames emulator.Saved.Coding)
            (SurfaceFit.standardisedCoefficients fitted.Sites)
            (Array.map System.Double.IsFinite fitted.Field.Lengths)

    /// At the inputs and times of one of its runs, a dynamic emulator's prediction of a new run, and if it is a step
    /// emulator some of its paths.
    let rerun (execution: Execution) (posterior: Posterior) (run: int) (paths: int) : Mixture[] * float[][] =
        let series = posterior.Fitted :?> DynamicPosterior
        let rows = SeriesSet.rows nan [| series.Model.Training.Series[run] |]
        let widening = Array.map HeldOut.widening series.Model.Held
        series.Forecaster.Predict(execution, widening, false, true, rows)[series.State],
        match series.Forecaster.Paths with
        | Some stepped ->
            stepped.Sample(execution, paths, rows) |> Array.map (Array.item series.State) |> Array.transpose
        | None -> [||]

    /// A map's samples, less its most probable trend.
    let residuals (posterior: Posterior) : float[] =
        let map = posterior.Fitted :?> MapPosterior
        let terms = TrendBasis.matrix map.Mode.Basis map.Mode.Sites.Points
        Vector.minus map.Mode.Sites.Responses[0] (Matrix.times terms (fst (map.Kriging 0).Coefficients))

    /// A joint calibration with fewer draws, which are enough for a plot.
    let thinned (count: int) (posterior: Posterior) : Posterior =
        Posterior((posterior.Fitted :?> JointPosterior).Thinned count, posterior.Findings)

    /// For a fleet's curves, from fewer nodes: each point's distribution where the simulator is defined, and the
    /// probability that it is not.
    let sketch
        (execution: Execution)
        (posterior: Posterior)
        (hasNew: bool)
        (query: Query)
        : (Mixture option * float)[] =
        if query.Count = 0 then
            [||]
        else
            (FleetChecks.sketch (fleetOf posterior) hasNew).TryPredict(execution, query)

    /// Predictions of a fleet's rows from the other rows, each with its place in the data.
    let heldOut (execution: Execution) (posterior: Posterior) : (Mixture * int)[] =
        FleetChecks.heldOut execution (fleetOf posterior)

    /// How far each machine lies from the fleet, in sds.
    let departures (posterior: Posterior) : float[] = FleetChecks.departures (fleetOf posterior)
