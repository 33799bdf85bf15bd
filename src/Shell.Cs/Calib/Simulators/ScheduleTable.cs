using Calib.Core;

namespace Calib;

/// <summary>What a history does between the rows that log it.</summary>
public enum BetweenRows
{
    /// <summary>Each value holds until the next.</summary>
    Hold,

    /// <summary>A straight line joins each value to the next.</summary>
    Linear,

    /// <summary>Each value is that of the interval before its row, as where a logger writes the load of the time gone by.</summary>
    Before,
}

/// <summary>A table as the log of some machines. Without a machine column it is one log, under the label "".</summary>
internal sealed class ScheduleTable(Table table, string time, string? machine)
{
    private readonly Column? _labels = machine is null ? null : table.Find(machine);

    public Table Table => table;

    public bool IsForAll => _labels is null;

    private double[] Times => table[time].Numbers(table);

    /// <summary>Each machine's rows that have a time.</summary>
    private ILookup<string, int> Rows =>
        field ??= Enumerable.Range(0, table.RowCount).Where(IsPlaced(Times)).ToLookup(row => _labels?.Text(row) ?? "");

    public static ScheduleColumns ColumnsOf(BetweenRows? between) =>
        new(
            between == BetweenRows.Linear ? Between.Linear : Between.Hold,
            between is null ? Holding.Unstated
                : between == BetweenRows.Before ? Holding.Before
                : Holding.After,
            [],
            false
        );

    /// <summary>
    /// Each column is read from the first table that has it. A table without labels serves every machine.
    /// </summary>
    public static Dictionary<string, Schedule> Read(
        ScheduleTable[] tables,
        Core.Simulator simulator,
        IEnumerable<string> labels,
        List<Warning> warnings
    )
    {
        var schedules = labels.Distinct().ToDictionary(label => label, _ => ScheduleModule.empty);
        var firsts = schedules.ToDictionary(machine => machine.Key, _ => double.PositiveInfinity);
        var (histories, columns) = (simulator.HistoryNames, simulator.ScheduleColumns);
        foreach (var table in tables)
        {
            var (read, earliest) = (table.Read(histories, columns, warnings), table.Firsts());
            foreach (var label in firsts.Keys.ToArray())
            {
                var key = table.IsForAll ? "" : label;
                schedules[label] = ScheduleModule.continued(
                    schedules[label],
                    read.GetValueOrDefault(key, ScheduleModule.empty)
                );
                firsts[label] = Math.Min(firsts[label], earliest.GetValueOrDefault(key, double.PositiveInfinity));
            }

            histories = Array.FindAll(histories, name => !table.Has(name));
            columns = new(
                columns.Between,
                columns.Holding,
                Array.FindAll(columns.Events, change => !table.Has(change.Column)),
                columns.OwnClocks
            );
        }

        var start = SimulatorSnapshots.take(simulator).InitialTime;
        foreach (var (label, first) in firsts.Where(machine => columns.OwnClocks && double.IsFinite(machine.Value)))
        {
            schedules[label] = ScheduleModule.withOrigin(first - start.Value, schedules[label]);
        }

        return schedules;
    }

    /// <summary>The table less its rows that only log something: those have no measurement to be missed.</summary>
    public static Table Measured(Table table, IEnumerable<string> logged, IEnumerable<string> responses)
    {
        var logs = logged.Select(table.Find).OfType<Column>().Select(column => column.Numbers(table)).ToArray();
        var measured = logs.Length == 0 ? [] : responses.Select(table.Measurements).ToArray();
        bool IsKept(int row) =>
            measured.Any(cells => !cells[row].IsMissing) || logs.All(cells => double.IsNaN(cells[row]));
        int[] kept = [.. Enumerable.Range(0, table.RowCount).Where(IsKept)];
        return kept.Length == table.RowCount || kept.Length == 0 ? table : table.Rows(kept);
    }

    /// <summary>Each machine's earliest time.</summary>
    public Dictionary<string, double> Firsts()
    {
        var times = Times;
        return Rows.ToDictionary(rows => rows.Key, rows => rows.Min(row => times[row]));
    }

    /// <summary>
    /// Each machine's schedule, from those of these histories and events that the table has a column for.
    /// </summary>
    public Dictionary<string, Schedule> Read(
        IEnumerable<string> histories,
        ScheduleColumns columns,
        List<Warning> warnings
    )
    {
        var times = Times;
        var schedules = Rows.ToDictionary(rows => rows.Key, _ => ScheduleModule.empty);
        void Add(string column, bool isEvent, Func<double[], double[], Schedule, Schedule> with)
        {
            var cells = CellsOf(column);
            var twice = new List<int>();
            foreach (var rows in Rows)
            {
                int[] filled = [.. rows.Where(row => !double.IsNaN(cells[row])).OrderBy(row => times[row])];
                twice.AddRange(Clashes(filled, times, cells, isEvent));
                schedules[rows.Key] = with(
                    Array.ConvertAll(filled, row => times[row]),
                    Array.ConvertAll(filled, row => cells[row]),
                    schedules[rows.Key]
                );
            }

            warnings.AddRange(table[column].Doubts(table));
            if (twice.Count > 0)
            {
                var fault = isEvent
                    ? "repeats the event of another row at the same time, and both count. If one is meant, empty the "
                        + "other."
                    : "differs from other rows at the same time, and the last of them holds. Separate experiments "
                        + "need a label each in [[machine]].";
                warnings.Add(new(WarningKind.Data, $"{Lines(twice)}: {Words.Quoted(column)} {fault}"));
            }
        }

        foreach (var name in histories.Where(Has))
        {
            Add(name, false, (at, values, schedule) =>
                ScheduleModule.withHistory(name, columns.Between, at, values, schedule)
            );
        }

        foreach (var change in columns.Events.Where(change => Has(change.Column)))
        {
            Add(change.Column, !change.Replaces, (at, amounts, schedule) =>
                ScheduleModule.withChanges(change.Replaces, change.State, at, amounts, schedule)
            );
        }

        return schedules;
    }

    public bool Has(string column) => table.Find(column) is not null;

    /// <summary>A warning of the events that fall before their machine's initial time, and so do nothing.</summary>
    public IEnumerable<Warning> EarlyEvents(IEnumerable<string> columns, Func<string, double> startOf)
    {
        var times = Times;
        var cells = columns.Where(Has).Select(CellsOf).ToArray();
        int[] early =
        [
            .. Rows.SelectMany(rows =>
                rows.Where(row => times[row] < startOf(rows.Key) && cells.Any(column => !double.IsNaN(column[row])))
            ),
        ];
        return early.Length == 0
            ? []
            :
            [
                new(
                    WarningKind.Data,
                    $"{Lines(early)}: an event comes before the initial time, and does nothing. Give the initial "
                        + "values at an earlier time."
                ),
            ];
    }

    /// <summary>
    /// The rows that repeat an addition. A history may have two values at one time, before and after a step, so it
    /// clashes only at its first time or with a third value.
    /// </summary>
    private static IEnumerable<int> Clashes(int[] rows, double[] times, double[] cells, bool isEvent)
    {
        var changes = 0;
        for (var k = 1; k < rows.Length; k++)
        {
            var (before, row) = (rows[k - 1], rows[k]);
            var differs = cells[before] != cells[row];
            changes = times[before] != times[row] ? 0 : changes + (differs ? 1 : 0);
            var isRepeat = times[before] == times[row] && !differs && cells[row] != 0;
            if (isEvent ? isRepeat : differs && changes > (times[row] == times[rows[0]] ? 0 : 1))
            {
                yield return row;
            }
        }
    }

    private Func<int, bool> IsPlaced(double[] times) =>
        row => !double.IsNaN(times[row]) && _labels?.LacksLabel(row) != true;

    private string Lines(IEnumerable<int> rows) =>
        $"{table.Source}, {TableSource.Lines(rows.Order().Select(table.LineOf), table.LineWord)}";

    /// <summary>
    /// A value that belongs to no time or no machine is refused, since leaving it out would change all that follows.
    /// </summary>
    private double[] CellsOf(string column)
    {
        var cells = table[column].Numbers(table);
        var isPlaced = IsPlaced(Times);
        return
            Enumerable.Range(0, cells.Length).FirstOrDefault(row => !double.IsNaN(cells[row]) && !isPlaced(row), -1)
                is >= 0
                    and var lost
            ? throw new CalibException(
                $"{table.Place(lost)} has a value of {Words.Quoted(column)}, but no "
                    + $"{(double.IsNaN(Times[lost]) ? "time" : "machine")}. Fill that in, or empty the cell."
            )
            : cells;
    }
}
