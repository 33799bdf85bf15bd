using Calib.Core;

namespace Calib;

// How a fleet reads later rows.
public sealed partial class FleetFit
{
    /// <summary>Adds later rows, of the fit's machines or of new ones. This fit stays as it is, and may be in use meanwhile.</summary>
    /// <param name="rows">The rows, with the columns of the fit's data. Those that it already holds are skipped, with a warning.</param>
    /// <param name="options">A schedule, and the level of the intervals.</param>
    /// <param name="work">Threads, progress and cancellation.</param>
    /// <returns>The fit to all the rows, and what was predicted for the new ones beforehand.</returns>
    /// <exception cref="CalibException">The rows cannot be used, none is new, or the simulator is known by its runs.</exception>
    public UpdatedFit Update(Table rows, UpdateOptions? options = null, Work? work = null)
    {
        options ??= new();
        PredictOptions.Checked(options.Level);
        var logged = Futures.ColumnsOf(Snapshot.Simulator);

        // A new machine's clock starts at its first row, even where nothing is logged.
        var isOwnLog = Snapshot.Simulator.ScheduleColumns.OwnClocks && logged.All(name => rows.Find(name) is null);
        var (posterior, read) = Futures.Of(this, options.Schedule ?? (isOwnLog ? rows : null), rows, isPast: true);
        var columns = ColumnsIn(rows);
        var measured = MeasuredRows.Of(
            Encoded(ScheduleTable.Measured(read, logged, columns.Values)),
            columns,
            Inputs,
            [MachineColumn],
            SdColumns(rows, columns, options.NoiseSd)
        );
        if (Names.Which is not null && measured.Responses.Except(Responses).FirstOrDefault() is { } stray)
        {
            throw new CalibException(
                $"{rows.Source} measures {Words.Quoted(stray)}. The model's responses are: {Words.Listed(Responses)}."
            );
        }

        var later = measured.ToLater(measured.Rows.Named(Inputs), MachineColumn);
        var found = FleetUpdateModule.add(Work.ExecutionOf(work), posterior, later).OrThrow();
        var model = new FleetFit(found.Posterior, Names with { NoiseSd = options.NoiseSd ?? Names.NoiseSd });
        var labelled = HasSeveral ? measured.Rows.With(ResponseColumn, measured.Responses) : measured.Rows;
        var values = measured.Values.Any(value => value.Censoring != Censoring.None)
            ? new Column(ValueColumn, null, [.. measured.Values.Select(AsWritten)])
            : new Column(ValueColumn, [.. measured.Values.Select(value => value.Value)], null);
        return new UpdatedFit(
            model,
            found,
            new Table([.. Shown(labelled), values], rows.Source, null, []),
            [.. Enumerable.Range(0, labelled.RowCount).Select(labelled.LineOf)],
            options.Level,
            [.. labelled.TypedWarnings, .. Unmeasured(rows, logged, model)],
            labelled.Notes
        );
    }

    private string ValueColumn => HasSeveral && Names.Which is null ? "value" : Response;

    private static string AsWritten(Measurement cell) =>
        (
            cell.Censoring == Censoring.Below ? "<"
            : cell.Censoring == Censoring.Above ? ">"
            : ""
        ) + Words.Exactly(cell.Value);

    /// <summary>The columns of known sds that go with those responses which the rows have.</summary>
    private string[] SdColumns(Table rows, ResponseColumns columns, string? asked)
    {
        var names = (asked ?? Names.NoiseSd) is { } listed ? ResponseColumns.Listed(rows, listed) : [];
        return names.Length <= 1 ? names
            : names.Length == Responses.Count ? [.. names.Where((_, k) => columns.Values.Contains(Responses[k]))]
            : throw new CalibException("[[noise-sd]] takes one column, or one for each response of the fit.");
    }

    /// <summary>A fit holds no machine without a measurement, and so no log of one.</summary>
    private IEnumerable<Warning> Unmeasured(Table rows, string[] logged, FleetFit updated) =>
        MachineColumn is { } machine
        && logged.Length > 0
        && rows.Text(machine).Where(label => !CellText.LacksLabel(label)).Except(updated.Machines).ToArray()
            is [_, ..] lost
            ?
            [
                new(
                    WarningKind.Data,
                    $"{rows.Source} has a log and no measurement of {Words.Briefly(lost)}, so that log is not kept. "
                        + "Give it again with the first measurement."
                ),
            ]
            : [];
}
