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
    /// <returns>The fitted model. Read its <see cref="FittedModel.Warnings"/> before its figures.</returns>
    /// <exception cref="CalibException">The data or the model cannot be used.</exception>
    /// <exception cref="OperationCanceledException">The work was cancelled.</exception>
    public static FleetFit Fit(Table data, Simulator simulator, FleetOptions options, Work? work = null)
    {
        var (model, fleet, rows, notes) = Prepare(data, simulator, options);
        return new FleetFit(
            Fleet
                .fit(Work.ExecutionOf(work), model, fleet)
                .OrThrow()
                .WithNotes(notes)
                .WithWarningsOf(rows.WithDoubts(simulator.Mishaps())),
            new DataNames(ResponseColumns.Of(data, options).Values[0], options.Machine)
            {
                Which = options.Which,
                NoiseSd = options.NoiseSd,
            }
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
    /// <returns>Each form's evidence and scores, and which to use.</returns>
    /// <exception cref="CalibException">The data or the model cannot be used.</exception>
    /// <exception cref="OperationCanceledException">The work was cancelled.</exception>
    public static ModelComparison Compare(Table data, Simulator simulator, FleetOptions options, Work? work = null) =>
        CompareNoise(data, simulator, options, [], work);

    /// <summary>As <see cref="Compare"/>, with each form under each of some kinds of noise. Their evidence is on one scale.</summary>
    /// <param name="data">The measurements.</param>
    /// <param name="simulator">A formula, an ODE or a delegate.</param>
    /// <param name="options">The columns and the model. A response that is given its noise by name keeps it.</param>
    /// <param name="kinds">The kinds of noise.</param>
    /// <param name="work">Threads, progress and cancellation.</param>
    /// <returns>The evidence and scores of each form under each kind, and which to use.</returns>
    /// <exception cref="CalibException">The data or the model cannot be used.</exception>
    /// <exception cref="OperationCanceledException">The work was cancelled.</exception>
    public static ModelComparison CompareNoise(
        Table data,
        Simulator simulator,
        FleetOptions options,
        IEnumerable<NoiseKind> kinds,
        Work? work = null
    )
    {
        var (model, fleet, rows, notes) = Prepare(data, simulator, options);
        var only = ListModule.OfArray<Discrepancy>(options.Model is null ? [] : [FleetOptions.ToCore(options.Model)]);
        return new ModelComparison(
            ComparisonModule
                .withObservations(
                    Work.ExecutionOf(work),
                    only,
                    ListModule.OfSeq(kinds.Select(FleetOptions.ToCore)),
                    model,
                    fleet
                )
                .OrThrow(),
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
        var columns = ResponseColumns.Of(data, options);
        var responses = columns.Responses(data);
        var log = new Logbook(data, simulator, responses, options);
        string?[] reserved = [.. columns.Values, columns.Which, options.Machine];
        var bound = log.Described(log.Simulator.Bind(data, responses, reserved, Declared(options), notes));
        string[] inputs = [.. bound.Inputs.Union(options.Inputs ?? [])];
        var measured = MeasuredRows.Of(ScheduleTable.Measured(data, log.Columns, columns.Values), inputs, options);
        var rows = measured.Rows;
        var split = options.Split(bound, rows);
        var categories = CategoryColumn.Of(split);
        var encoded = categories.Aggregate(rows, (table, column) => column.Encoded(table, null));
        var fleet = log.AddTo(measured.ToCore(encoded.Named(inputs.Union(split.Inputs)), options), split);
        rows = rows.WithDoubts([
            .. log.Warnings,
            .. WildRows.InColumns(rows, inputs).Distinct(),
            .. responses is [var only] ? simulator.DoubtsAbout(only) : [],
        ]);
        return (options.ForCategories(rows).ToCore(split), fleet, rows, [.. rows.Notes, .. notes, .. log.Notes]);
    }

    private static (FleetData Data, Table Rows) RowsOf(Table data, string[] inputs, FleetOptions options)
    {
        var measured = MeasuredRows.Of(data, inputs, options);
        return (measured.ToCore(measured.Rows.Named(inputs), options), measured.Rows);
    }
}
