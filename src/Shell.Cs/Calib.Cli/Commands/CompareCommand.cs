using System.CommandLine;

namespace Calib.Cli;

internal static class CompareCommand
{
    private static readonly Option<bool> Details = Flags.Switch(
        "--details",
        "Also score the ends of series and whole machines apart."
    );

    public static Verb Create() =>
        new(
            "compare",
            "Compare discrepancies, scales and kinds of noise by evidence and cross-validation.",
            "calib compare examples/fatigue.csv --machine unit --response length --simulator \"1 + a*cycles + b*cycles^2\"",
            Run,
            [.. ModelFlags.All, Details]
        )
        {
            Groups = ModelFlags.Groups,
        };

    private static void Run(Invocation call)
    {
        ModelFlags.CheckSimulator(call);
        call.Refuse("cannot be compared", ModelFlags.Runs);
        var (simulator, options) = (ModelFlags.SimulatorOf(call), ModelFlags.FleetOf(call));
        var kinds = MeasurementFlags.KindsOf(call);
        var comparison = call.Run(work =>
            Calibration.CompareNoise(
                call.Read(call.Get(Common.Data)),
                simulator,
                options,
                kinds.Length > 1 ? kinds : [],
                work
            )
        );
        call.Print(call.Get(Details) ? comparison.Details : comparison.Table);
        call.Tell(comparison.Warnings, comparison.Notes);
        if (!call.Quiet)
        {
            call.Terminal.Error.WriteLine(comparison.Recommendation);
        }
    }
}
