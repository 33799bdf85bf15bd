using Calib.Core;
using Microsoft.FSharp.Core;

namespace Calib;

public static partial class Calibration
{
    /// <summary>The share of the progress bar that goes to emulating the runs, before they are calibrated.</summary>
    private const double EmulatingShare = 0.3;

    /// <summary>Emulates a simulator's runs, and calibrates one machine or a fleet against that emulator.</summary>
    /// <param name="data">The measurements. Rows with an empty cell are left out, and counted in the notes.</param>
    /// <param name="runs">The runs.</param>
    /// <param name="options">The columns and the model. Priors and fixed values named <c>field.*</c> are the emulator's.</param>
    /// <param name="work">Threads, progress and cancellation.</param>
    /// <exception cref="CalibException">The data or the model cannot be used.</exception>
    public static FleetFit Fit(Table data, SimulatorRuns runs, FleetOptions options, Work? work = null)
    {
        static Dictionary<string, T> Some<T>(IReadOnlyDictionary<string, T> all, bool ofEmulator) =>
            all.Where(entry => entry.Key.StartsWith("field.", StringComparison.Ordinal) == ofEmulator).ToDictionary();

        var matched = runs.Match(data, new DataNames(options.Response, options.Machine), Declared(options));
        var emulation = new EmulatorOptions
        {
            Responses = [matched.Output],
            Inputs = [.. matched.Inputs, .. matched.Parameters],
            Priors = Some(options.Priors, true),
            Fixed = Some(options.Fixed, true),
            Seed = options.Seed,
        };
        var emulator = Emulator.Fit(matched.Rows, emulation, Work.Within(work, 0, EmulatingShare));
        return Fit(
            data,
            emulator.Posterior,
            matched.Inputs,
            options with
            {
                Priors = Some(options.Priors, false),
                Fixed = Some(options.Fixed, false),
            },
            matched.Notes,
            Work.Within(work, EmulatingShare, 1)
        );
    }

    /// <summary>Calibrates one machine or a fleet against an emulator, and carries its uncertainty into the result.</summary>
    /// <param name="data">The measurements. Rows with an empty cell are left out, and counted in the notes.</param>
    /// <param name="emulator">Its inputs that the measurements lack are the parameters. Of several responses, the one named like the measured one is used.</param>
    /// <param name="options">The columns and the model.</param>
    /// <param name="work">Threads, progress and cancellation.</param>
    /// <exception cref="CalibException">The data or the model cannot be used.</exception>
    public static FleetFit Fit(Table data, Emulator emulator, FleetOptions options, Work? work = null)
    {
        var notes = new List<string>();
        var used = emulator.Responses.Count > 1 ? emulator.For(options.Response) : emulator;
        if (used.Response != options.Response)
        {
            notes.Add($"The emulator's {used.Response} is compared with the measured {options.Response}.");
        }

        var (inputs, _) = MatchedRuns.Split(
            used.Inputs,
            data,
            new DataNames(options.Response, options.Machine),
            Declared(options),
            notes
        );
        return Fit(data, used.Posterior, inputs, options, [.. notes], work);
    }

    private static string[] Declared(FleetOptions options) =>
        [.. options.Priors.Keys, .. options.Fixed.Keys, .. options.Start.Keys, .. options.Vary];

    private static FleetFit Fit(
        Table data,
        Posterior emulator,
        string[] inputs,
        FleetOptions options,
        string[] notes,
        Work? work
    )
    {
        var (fleet, rows) = RowsOf(data, [.. inputs.Union(options.Inputs ?? [])], options);
        var posterior = Emulated
            .fit(
                Work.ExecutionOf(work),
                emulator,
                FuncConvert.FromFunc<Core.Simulator, FleetModel>(options.ToCore),
                fleet
            )
            .OrThrow();
        return new FleetFit(
            posterior.WithNotes([.. rows.Notes, .. notes]).WithWarningsOf(rows),
            new DataNames(options.Response, options.Machine)
        );
    }
}
