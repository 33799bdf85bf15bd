using Calib.Core;
using Microsoft.FSharp.Core;

namespace Calib;

public static partial class Calibration
{
    // The share of the progress that emulating one output takes.
    private const double EmulatingShare = 0.3;

    /// <summary>Emulates a simulator's runs, and calibrates one machine or a fleet against that emulator.</summary>
    /// <param name="data">The measurements. Rows with an empty cell are left out, and counted in the notes.</param>
    /// <param name="runs">The runs, which may be series, and may have several outputs.</param>
    /// <param name="options">The columns and the model. Priors and fixed values named <c>field.*</c> are the emulator's.</param>
    /// <param name="work">Threads, progress and cancellation.</param>
    /// <returns>The fitted model. Read its <see cref="FittedModel.Warnings"/> before its figures.</returns>
    /// <exception cref="CalibException">The data or the model cannot be used.</exception>
    /// <exception cref="OperationCanceledException">The work was cancelled.</exception>
    public static FleetFit Fit(Table data, SimulatorRuns runs, FleetOptions options, Work? work = null)
    {
        if (runs.Time is not null || options.Which is not null || RunSource.ResponsesOf(data, options).Length > 1)
        {
            return Fit(data, RunSource.Of(data, runs, options), WithoutEmulators(options), work);
        }

        var matched = runs.Match(
            RunSource.Matchable(data, runs.Table.Columns, options),
            new DataNames(options.Response, options.Machine),
            Declared(options),
            true
        );
        var emulation = RunSource.Emulation(options) with
        {
            Responses = [matched.Output],
            Inputs = [.. matched.Inputs, .. matched.Parameters],
        };
        var emulator = Emulator.Fit(matched.Rows, emulation, Work.Within(work, 0, EmulatingShare));
        var source = RunSource.Of([options.Response], emulator.Parts, matched.Inputs, emulator.Levels, matched.Notes);
        return Fit(data, source, WithoutEmulators(options), Work.Within(work, EmulatingShare, 1));
    }

    /// <summary>Calibrates one machine or a fleet against an emulator of any form, and carries its uncertainty into the result.</summary>
    /// <param name="data">The measurements. Rows with an empty cell are left out, and counted in the notes.</param>
    /// <param name="emulator">Its inputs that the measurements lack are the parameters. Of several responses, those named like the measured ones are used.</param>
    /// <param name="options">The columns and the model.</param>
    /// <param name="work">Threads, progress and cancellation.</param>
    /// <returns>The fitted model. Read its <see cref="FittedModel.Warnings"/> before its figures.</returns>
    /// <exception cref="CalibException">The data or the model cannot be used.</exception>
    /// <exception cref="OperationCanceledException">The work was cancelled.</exception>
    public static FleetFit Fit(Table data, Emulator emulator, FleetOptions options, Work? work = null) =>
        Fit(data, RunSource.Of(data, emulator, options), options, work);

    internal static string[] Declared(FleetOptions options) =>
        [.. options.Priors.Keys, .. options.Fixed.Keys, .. options.Start.Keys, .. options.Vary, .. options.Per.Keys];

    private static FleetOptions WithoutEmulators(FleetOptions options) =>
        options with
        {
            Priors = RunSource.Some(options.Priors, false),
            Fixed = RunSource.Some(options.Fixed, false),
        };

    private static FleetFit Fit(Table data, RunSource source, FleetOptions options, Work? work)
    {
        string[] inputs = [.. source.Inputs.Union(options.Inputs ?? [])];
        var measured = MeasuredRows.Of(
            data,
            [.. inputs.Where(name => !source.Levels.Has(name))],
            options with
            {
                Response = string.Join(',', RunSource.ValuesOf(data, options)),
            }
        );
        var categories = options.Categories(measured.Rows).DistinctBy(column => column.Name).ToArray();
        var places = categories.SelectMany(column => column.Encoded(measured.Rows, null).Named([column.Name]));
        var columns = source.Levels.Named(measured.Rows, inputs).UnionBy(places, column => column.Item1);
        var fleet = measured.ToCore([.. columns], options);
        fleet =
            source.Responses.Length > 1 ? FleetDataModule.withResponses(measured.Responses, fleet).OrThrow() : fleet;
        var describe = FuncConvert.FromFunc<Core.Simulator, FleetModel>(simulator =>
            options.ForCategories(measured.Rows).ToCore(options.Split(simulator, measured.Rows))
        );
        var posterior = Emulated.fitOutputs(Work.ExecutionOf(work), source.Runs, describe, fleet).OrThrow();
        return new FleetFit(
            posterior
                .WithNotes([.. measured.Rows.Notes, .. source.Notes])
                .WithWarnings([.. source.Warnings, .. measured.Wild(inputs, options)])
                .WithWarningsOf(measured.Rows),
            new DataNames(RunSource.ValuesOf(data, options)[0], options.Machine) { Which = options.Which }
        );
    }
}
