using System.CommandLine;
using static Calib.Cli.Flags;
using static Calib.Cli.ModelFlags;

namespace Calib.Cli;

/// <summary>The form of fit whose simulator is a table of runs or a saved emulator.</summary>
internal static class FromRuns
{
    public static readonly Option<string> Output = Value(
        "--output",
        "COLUMN",
        "The runs' output, if it is not named like the response."
    );

    public static void Fit(Invocation call)
    {
        var (data, path) = (call.Read(call.Get(Common.Data)), call.Get(Runs)!);

        // The folder that `calib run` wrote stands for its table.
        path = File.Exists(Path.Combine(path, "runs.csv")) ? Path.Combine(path, "runs.csv") : path;
        if (Directory.Exists(path) || path.EndsWith(".json", StringComparison.OrdinalIgnoreCase))
        {
            AgainstSaved(call, data, path);
            return;
        }

        var runs = new SimulatorRuns(call.Read(path))
        {
            Output = call.Get(Output),
            Parameters = call.Has(Parameters) ? call.Names(Parameters) : null,
            Time = call.Get(Time),
        };
        var method = call.Choice<InferenceMethod>(Method) ?? InferenceMethod.Auto;
        var isSeveral =
            call.Get(Common.Response) is { } response && response.Contains(',') && data.ColumnFor(response) is null;
        var isEmulated =
            isSeveral || runs.Time is not null || MachineOf(call) is not null || MeasurementFlags.All.Any(call.Has);
        var joint = isEmulated || method == InferenceMethod.Inla ? null : JointOf(call);
        if (joint is not null && (joint.Fbc || method == InferenceMethod.Mcmc))
        {
            call.Fit(work => Calibration.Fit(data, runs, joint, work));
            return;
        }

        var emulated = FleetOf(call);
        call.Fit(work =>
            joint is null
                ? Calibration.Fit(data, runs, emulated, work)
                : Calibration.FitBySize(data, runs, joint, emulated, work)
        );
    }

    private static void AgainstSaved(Invocation call, Table data, string path)
    {
        call.Refuse("goes with a table of runs", Parameters);
        var emulator =
            FittedModel.Load(path) as Emulator
            ?? throw new CalibException(
                $"{path} holds a fit that is not an emulator. Give --runs a table of runs, or a folder that calib emulate wrote."
            );
        var options = FleetOf(call);
        call.Fit(work =>
            Calibration.Fit(data, call.Get(Output) is { } output ? emulator.For(output) : emulator, options, work)
        );
    }

    private static JointOptions JointOf(Invocation call)
    {
        call.Refuse(
            "is for a fit against an emulator, which --machine or --method inla asks for",
            Vary,
            Scale,
            Orthogonal,
            Knots,
            Common.Integration
        );
        return Common.FitOptionsOf(
            call,
            new JointOptions
            {
                Response = call.Get(Common.Response)!,
                Discrepancy = call.Choice<DiscrepancyModel>(Model) != DiscrepancyModel.None,
                Fbc = call.Choice<Preset>(PresetName) switch
                {
                    Preset.Lam2019 => throw new CalibException(
                        "--preset lam2019 is the model for a fleet. Name the machines with --machine, or use --preset fbc."
                    ),
                    var preset => preset is not null,
                },
                Start = call.Numbers(Start),
                Sampling = SamplingOf(call),
            }
        );
    }
}
