namespace Calib.Cli;

internal static class FitCommand
{
    public const string Example =
        "calib fit examples/fatigue.csv --machine unit --response length --simulator \"(1 - a*b*cycles)^(-1/b)\" --vary a,b --out out/fatigue";

    public static Verb Create() =>
        new(
            "fit",
            "Calibrate a simulator against measurements.",
            Example,
            Run,
            [.. ModelFlags.All, FromRuns.Output, .. Common.Saving]
        )
        {
            Groups = ModelFlags.Groups,
        };

    private static void Run(Invocation call)
    {
        ModelFlags.CheckSimulator(call);
        if (MeasurementFlags.KindsOf(call).Length > 1)
        {
            throw new CalibException(
                "--noise: a fit takes one kind, or one for each response as RESPONSE=KIND. To weigh several, use calib compare."
            );
        }

        if (call.Has(ModelFlags.Runs))
        {
            FromRuns.Fit(call);
            return;
        }

        call.Refuse("goes with --runs", FromRuns.Output);

        var (simulator, options) = (ModelFlags.SimulatorOf(call), ModelFlags.FleetOf(call));
        call.Fit(work => Calibration.Fit(call.Read(call.Get(Common.Data)), simulator, options, work));
    }
}
