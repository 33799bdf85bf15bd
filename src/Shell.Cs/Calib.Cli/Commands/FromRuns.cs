using System.CommandLine;
using static Calib.Cli.Flags;
using static Calib.Cli.ModelFlags;

namespace Calib.Cli;

/// <summary>The form of fit whose simulator is a table of runs or a saved emulator.</summary>
internal static class FromRuns
{
    private static readonly Option<string> Output = Value("--output", "COLUMN", "The runs' output, if it is not named like the response.");
    private static readonly Option<string[]> Parameters = Values("--parameters", "A,B", "The runs' parameters, if not every column that DATA lacks.");

    public static Option[] Options => [Output, Parameters];

    public static void Fit(Invocation call)
    {
        var runs = new SimulatorRuns(call.Read(call.Get(Runs)!)) { Output = call.Get(Output), Parameters = call.Has(Parameters) ? call.Names(Parameters) : null };
        var (data, options) = (call.Read(call.Get(Common.Data)), JointOf(call));
        call.Fit(work => Calibration.Fit(data, runs, options, work));
    }

    private static JointOptions JointOf(Invocation call)
    {
        call.Refuse("is for a fit against an emulator, which --machine or --method inla asks for", Machine, Vary, Scale, Orthogonal, Knots, Common.Integration);
        return Common.FitOptionsOf(call, new JointOptions
        {
            Response = call.Get(Common.Response)!,
            Discrepancy = call.Choice<DiscrepancyModel>(Model) != DiscrepancyModel.None,
            Fbc = call.Choice<Preset>(PresetName) switch
            {
                Preset.Lam2019 => throw new CalibException("--preset lam2019 is the model for a fleet. Name the machines with --machine, or use --preset fbc."),
                var preset => preset is not null,
            },
            Start = call.Numbers(Start),
            Sampling = SamplingOf(call),
        });
    }
}
