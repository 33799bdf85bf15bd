namespace Calib.Core

/// Loggers differ in whether a row's load is that of the time to come or of the time gone by. Where nobody has said
/// which, the measurements can show it.
[<RequireQualifiedAccess>]
module internal LogTiming =
    /// The second reading must leave residuals of under this share, which no error of the simulator's own would bring
    /// about, and gain this much in log likelihood, which no chance would.
    [<Literal>]
    let private ResidualShare = 0.6

    [<Literal>]
    let private LeastGain = 10.0

    /// Enough to tell, from the other reading's optimum.
    [<Literal>]
    let private Steps = 6

    /// The trial is made on about this many rows.
    [<Literal>]
    let private TrialRows = 400

    /// Whether the simulator alone fits far better with each held value taken for the interval before its row.
    let isBefore (execution: Execution) (model: FleetModel) (rows: Rows) (optimum: float[]) : bool =
        let some = Rows.thinned TrialRows TrialRows rows
        let best (schedules: Schedule[]) =
            let landscape =
                { Landscape.create execution model { some with Schedules = schedules } with
                    Accuracy = Accuracy.Moderate }
            match Landscape.at landscape optimum with
            | start when start.LogLikelihood > -infinity ->
                (LocalSearch.climb landscape { LocalSearch.usual landscape optimum with MostSteps = Steps } start)
                    .Altitude
            | _ -> -infinity
        let columns = model.Simulator.ScheduleColumns
        columns.Holding.IsUnstated
        && model.Simulator.HistoryNames.Length > 0
        && best (Array.map Schedule.heldBefore some.Schedules) - best some.Schedules >
            max LeastGain (-float some.Count * log ResidualShare)

    let warning (simulator: Simulator) : Warning =
        $"The measurements fit far better if each value of {listed simulator.HistoryNames} is that of the interval before its row, so the "
        + "log was read that way. Confirm it with [[between before]], or have each value hold from its row on with [[between hold]]."
        |> warn WarningKind.Reading
