using Calib.Core;
using Microsoft.FSharp.Collections;

namespace Calib;

/// <summary>Calibrates simulators against measurements.</summary>
public static partial class Calibration
{
    /// <summary>Calibrates a simulator against one machine or a fleet.</summary>
    /// <param name="data">The measurements. Rows with an empty cell are left out, and counted in the notes.</param>
    /// <param name="simulator">A formula, an ODE or a delegate.</param>
    /// <param name="options">The columns and the model.</param>
    /// <param name="work">Threads, progress and cancellation.</param>
    /// <exception cref="CalibException">The data or the model cannot be used.</exception>
    public static FleetFit Fit(Table data, Simulator simulator, FleetOptions options, Work? work = null)
    {
        var (model, fleet, rows, notes) = Prepare(data, simulator, options);
        return new FleetFit(
            Fleet
                .fit(Work.ExecutionOf(work), model, fleet)
                .OrThrow()
                .WithNotes(notes)
                .WithWarningsOf(rows.WithDoubts(simulator.Mishaps())),
            new DataNames(options.Response, options.Machine)
        );
    }

    /// <summary>
    /// Compares discrepancies and scales by their evidence, and by predicting the held-out ends of machines' series
    /// and whole held-out machines.
    /// </summary>
    /// <param name="data">The measurements.</param>
    /// <param name="simulator">A formula, an ODE or a delegate.</param>
    /// <param name="options">The columns and the model. A discrepancy or scale that is set here is the only one tried.</param>
    /// <param name="work">Threads, progress and cancellation.</param>
    /// <exception cref="CalibException">The data or the model cannot be used.</exception>
    public static ModelComparison Compare(Table data, Simulator simulator, FleetOptions options, Work? work = null)
    {
        var (model, fleet, rows, notes) = Prepare(data, simulator, options);
        FSharpList<Discrepancy> only = options.Model is null ? [] : [model.Discrepancy];
        return new ModelComparison(
            ComparisonModule.run(Work.ExecutionOf(work), only, model, fleet).OrThrow(),
            rows.TypedWarnings,
            notes
        );
    }

    private static (FleetModel Model, FleetData Data, Table Rows, string[] Notes) Prepare(
        Table data,
        Simulator simulator,
        FleetOptions options
    )
    {
        var notes = new List<string>();
        var log = new Logbook(data, simulator, [options.Response], options);
        var model = options.ToCore(
            log.Described(
                log.Simulator.Bind(
                    data,
                    [options.Response],
                    [options.Response, options.Machine],
                    Declared(options),
                    notes
                )
            )
        );
        var (fleet, rows) = RowsOf(
            ScheduleTable.Measured(data, log.Columns, [options.Response]),
            FleetModelModule.allInputs(model),
            options
        );
        fleet = FleetDataModule
            .withLines(Enumerable.Range(0, rows.RowCount).Select(rows.LineOf), log.AddTo(fleet, model.Simulator))
            .OrThrow();
        rows = rows.WithDoubts([.. log.Warnings, .. simulator.DoubtsAbout(options.Response)]);
        return (model, fleet, rows, [.. rows.Notes, .. notes, .. log.Notes]);
    }

    private static (FleetData Data, Table Rows) RowsOf(Table data, string[] inputs, FleetOptions options)
    {
        string[] labels = options.Machine is null ? [] : [options.Machine];
        if (inputs.Concat(labels).Any(name => data[name] == data[options.Response]))
        {
            throw new CalibException(
                $"{Words.Quoted(options.Response)} is the response, so it cannot also be an input or the machine. Name another column."
            );
        }

        var rows = data.Complete([options.Response, .. inputs], labels);
        var fleet = options.Machine is null
            ? FleetDataModule.single(rows.Named(inputs), rows.Numbers(options.Response))
            : FleetDataModule.create(rows.Text(options.Machine), rows.Named(inputs), rows.Numbers(options.Response));
        return fleet.IsOk
            ? (fleet.ResultValue, rows)
            : throw new CalibException($"{data.Source}, column {Words.Quoted(options.Response)}: {fleet.ErrorValue}");
    }
}
