using System.Globalization;
using Calib.Core;
using Microsoft.FSharp.Core;

namespace Calib;

/// <summary>
/// Reads a fit's histories and events, from all the rows of its data and from any table of their own.
/// </summary>
internal sealed class Logbook
{
    private const int ClocksShown = 3;

    private readonly Table _data;
    private readonly FleetOptions _options;
    private readonly string[] _histories;
    private readonly EventColumn[] _events;

    /// <summary>Decides which names are histories.</summary>
    public Logbook(Table data, Simulator simulator, IReadOnlyList<string> responses, FleetOptions options)
    {
        (_data, _options) = (data, options);
        _events =
        [
            .. options.Set.Select(change => new EventColumn(change.Value, change.Key, true)),
            .. options.Add.Select(change => new EventColumn(change.Value, change.Key, false)),
        ];
        Table[] tables = options.Schedule is null ? [data] : [options.Schedule, data];
        string[] open = options.History.Count > 0 || options.Schedule is not null ? simulator.OpenNames(responses) : [];
        bool IsColumnOf(string name, string column) =>
            tables.Any(table => table.Find(name) is { } found && found == table.Find(column));
        _histories =
        [
            .. options
                .History.Select(column =>
                    open.Contains(column) ? column : Array.Find(open, name => IsColumnOf(name, column)) ?? column
                )
                .Union(open.Where(name => options.Schedule?.Columns.Contains(name) == true && data.Find(name) is null))
                .Union(simulator.InputsIn(tables, [.. responses, options.Machine])),
        ];
        Simulator = simulator.WithHistories(_histories);
        foreach (var column in Columns.Where(column => tables.All(table => table.Find(column) is null)))
        {
            _ = tables[0][column];
        }

        if (options.Schedule is not null && !Columns.Any(column => options.Schedule.Find(column) is not null))
        {
            throw new CalibException(
                $"Nothing is read from {options.Schedule.Source}. Name its columns with [[history]], [[add]] or "
                    + "[[set]]."
            );
        }

        if (options.Between != BetweenRows.Hold && _histories.Length == 0)
        {
            throw new CalibException("[[between]] has no effect without [[history]]. Leave it out.");
        }
    }

    /// <summary>The simulator, with its histories.</summary>
    public Simulator Simulator { get; }

    /// <summary>The columns that are read as histories or events.</summary>
    public IEnumerable<string> Columns => _histories.Concat(_events.Select(change => change.Column));

    public List<Warning> Warnings { get; } = [];

    public List<string> Notes { get; } = [];

    /// <summary>The bound simulator, with a record of how its schedules are read.</summary>
    public Core.Simulator Described(Core.Simulator simulator)
    {
        var reading = ScheduleTable.ColumnsOf(_options.StatedBetween);
        var source = SimulatorSnapshots.take(simulator);
        var start = source.InitialTime?.Value;
        var isLogged = Columns.Any() || source.Imported is not null;
        var ownClocks =
            start is not null
            && (start == 0 || source.Imported is not null)
            && IsCalendar(_data[simulator.InputNames[0]]);
        if (ownClocks && !isLogged && IsLongAfterZero(_data[simulator.InputNames[0]]))
        {
            Warnings.Add(
                new(
                    WarningKind.Data,
                    "The initial values are at time 0, which is "
                        + $"{Moment(_data[simulator.InputNames[0]], 0)}, long before the first row. "
                        + "If that is not meant, state their time, as in y(2024-01-31) = 1."
                )
            );
        }

        return Interop.Guard(() =>
            SimulatorModule.scheduled(new(reading.Between, reading.Holding, _events, ownClocks && isLogged), simulator)
        );
    }

    /// <summary>The fleet with each of its machines' schedules.</summary>
    public FleetData AddTo(FleetData fleet, Core.Simulator simulator)
    {
        if (!Columns.Any() && !simulator.ScheduleColumns.OwnClocks)
        {
            return fleet;
        }

        var time = simulator.InputNames[0];
        string[] labels = fleet.Labels.Length == 0 ? [""] : fleet.Labels;
        ScheduleTable[] tables =
        [
            .. new[] { _options.Schedule, _data }
                .OfType<Table>()
                .Select(table => new ScheduleTable(table, time, _options.Machine)),
        ];
        var schedules = ScheduleTable.Read(tables, simulator, labels, Warnings);
        var start = SimulatorSnapshots.take(simulator).InitialTime.Value;
        var earliest = schedules.Values.Min(schedule => schedule.Origin);
        double StartOf(string label) => start + (schedules.GetValueOrDefault(label)?.Origin ?? earliest);
        Warnings.AddRange(
            tables.SelectMany(table => table.EarlyEvents(_events.Select(change => change.Column), StartOf))
        );
        if (tables is [var own, _])
        {
            CheckOwnTable(own, time, labels);
        }

        if (simulator.ScheduleColumns.OwnClocks)
        {
            var starts = labels
                .Take(ClocksShown)
                .Select(label => Moment(_data[time], StartOf(label)) + (label == "" ? "" : $" for {label}"));
            Notes.Add(
                "Each machine's clock starts at its first row: "
                    + $"{Words.Listed(starts)}{(labels.Length > ClocksShown ? ", and so on" : "")}. "
                    + $"The simulator sees the {(IsDates(_data[time]) ? "days" : "seconds")} since then."
            );
        }

        Schedule Held(string label) =>
            simulator.ScheduleColumns.Holding.IsBefore ? ScheduleModule.heldBefore(schedules[label]) : schedules[label];
        return FleetDataModule.withSchedules(FuncConvert.FromFunc<string, Schedule>(Held), fleet);
    }

    private static bool IsDates(Column time) => time.Note?.Contains("dates", StringComparison.Ordinal) == true;

    private static string Moment(Column time, double value) =>
        IsDates(time)
            ? DateTime
                .UnixEpoch.AddSeconds(Math.Round(value * TimeSpan.SecondsPerDay))
                .ToString("yyyy-MM-dd HH:mm:ss", CultureInfo.InvariantCulture)
                .Replace(" 00:00:00", "")
            : $"{Math.Floor(value / TimeSpan.SecondsPerHour):00}:{TimeSpan.FromSeconds(Math.Round(value)):mm\\:ss}";

    /// <summary>Dates, or times of day. Times that begin at 0:00 are durations.</summary>
    private bool IsCalendar(Column time) => time.Numbers(_data).All(value => value != 0) && time.Note is not null;

    /// <summary>Whether more time lies before the first row than half of that which the rows span.</summary>
    private bool IsLongAfterZero(Column time)
    {
        double[] times = [.. time.Numbers(_data).Where(double.IsFinite)];
        return times.Length > 0 && times.Min() > 0.5 * (times.Max() - times.Min());
    }

    private void CheckOwnTable(ScheduleTable own, string time, string[] labels)
    {
        var table = own.Table;
        if (IsDates(table[time]) != IsDates(_data[time]))
        {
            throw new CalibException(
                $"{Words.Quoted(time)} holds dates in only one of {_data.Source} and {table.Source}. Write both alike."
            );
        }

        Warnings.AddRange(table.Doubts.Concat(table[time].Doubts(table)));
        Notes.Add(
            $"{Words.Listed(Columns.Where(own.Has))}: read from "
                + $"{table.Source}{(own.IsForAll && labels.Length > 1 ? ", alike for every machine" : "")}."
        );
        if (
            Columns.Where(column => own.Has(column) && _data.Find(column) is not null).ToArray() is { Length: > 0 } both
        )
        {
            Warnings.Add(
                new(
                    WarningKind.Data,
                    $"{Words.Listed(both)}: both tables have that column, and that of {_data.Source} is not used."
                )
            );
        }

        if (!own.IsForAll && labels.Except(own.Firsts().Keys).ToArray() is { Length: > 0 } absent)
        {
            var strangers = own.Firsts().Keys.Except(labels).ToArray();
            if (strangers.Length > 0)
            {
                Warnings.Add(
                    new(
                        WarningKind.Data,
                        $"{table.Source} has no row for {Words.Briefly(absent)}, and has rows for "
                            + $"{Words.Briefly(strangers)}, which the data lack. Check the labels."
                    )
                );
            }
        }
    }
}
