using Calib.Core;
using Microsoft.FSharp.Core;

namespace Calib;

/// <summary>Carries a fitted fleet's machines on from their past.</summary>
internal static class Futures
{
    /// <summary>
    /// The fit under a schedule, which takes over from its first entries on. Before that, any such columns of a
    /// table of points add their rows to the past. With <paramref name="isPast"/> the schedule is a log too, and no plan.
    /// </summary>
    /// <returns>That fit, and the points with any doubts about those columns.</returns>
    public static (Posterior Posterior, Table Points) Of(
        FleetFit fit,
        Table? schedule,
        Table points,
        bool isPast = false
    )
    {
        var (simulator, data) = (fit.Snapshot.Simulator, fit.Snapshot);
        var columns = ColumnsOf(simulator);
        bool IsLog(Table table) => columns.Any(column => table.Find(column) is not null);
        if (schedule is not null && !IsLog(schedule) && !simulator.ScheduleColumns.OwnClocks)
        {
            throw new CalibException(
                columns.Length == 0
                    ? "This model was fitted with no history and no event, so [[schedule]] does not apply to it."
                    : $"{schedule.Source} has none of the model's histories and events: {Words.Listed(columns)}."
            );
        }

        if (schedule is null && !IsLog(points))
        {
            return (fit.Posterior, points);
        }

        List<Warning> warnings = schedule is null ? [] : [.. schedule.Doubts, .. Slips(schedule, columns)];
        Dictionary<string, Schedule> Read(Table? table)
        {
            var log = table is null ? null : new ScheduleTable(table, simulator.InputNames[0], fit.MachineColumn);
            return log is null ? [] : ScheduleTable.Read([log], simulator, log.Firsts().Keys, warnings);
        }

        var (added, planned) = (Read(IsLog(points) ? points : null), Read(schedule));
        var pasts = (data.Labels.Length == 0 ? [""] : data.Labels).Zip(data.Schedules).ToDictionary();
        string[] asked =
            fit.MachineColumn is { } machine && points.Find(machine) is not null ? points.Text(machine) : [];
        if (
            planned.Keys.Except([.. data.Labels, .. asked, ""]).ToArray() is { Length: > 0 } strangers
            && data.Labels.Length > 0
        )
        {
            warnings.Add(
                new(
                    WarningKind.Data,
                    $"{schedule!.Source} has rows for {Words.Briefly(strangers)}, which neither the fit nor the "
                        + "points have. They do nothing. Check the labels."
                )
            );
        }

        Schedule? FutureOf(string label)
        {
            var more = added.GetValueOrDefault(label) ?? added.GetValueOrDefault("");
            var plan = planned.GetValueOrDefault(label) ?? planned.GetValueOrDefault("");
            var start = new[] { more, plan }.OfType<Schedule>().MinBy(given => given.Origin);
            var past = pasts.GetValueOrDefault(label)
                ?? ScheduleModule.withOrigin(start?.Origin ?? 0, ScheduleModule.empty);
            Func<Schedule, Schedule, Schedule> merged = simulator.ScheduleColumns.Holding.IsBefore
                ? ScheduleModule.mergedBefore
                : ScheduleModule.merged;
            return start is null ? null
                : isPast ? merged(merged(past, plan ?? ScheduleModule.empty), more ?? ScheduleModule.empty)
                : ScheduleModule.continued(merged(past, more ?? ScheduleModule.empty), plan ?? ScheduleModule.empty);
        }

        var future = FuncConvert.FromFunc((string label) => Interop.Optional(FutureOf(label)));
        return (Fleet.under(future, fit.Posterior).OrThrow(), points.WithDoubts(warnings));
    }

    public static string[] ColumnsOf(Core.Simulator simulator) =>
        [.. simulator.HistoryNames, .. simulator.ScheduleColumns.Events.Select(change => change.Column)];

    /// <summary>A warning for each column that the schedule lacks, where it has one of nearly that name.</summary>
    private static IEnumerable<Warning> Slips(Table schedule, string[] columns) =>
        from column in columns
        where schedule.Find(column) is null
        let near = Words.Nearest(column, schedule.Columns.Except(columns))
        where near is not null
        select new Warning(
            WarningKind.Data,
            $"{schedule.Source} has {Words.Quoted(near)}, which is not used. Is {Words.Quoted(column)} meant?"
        );
}
