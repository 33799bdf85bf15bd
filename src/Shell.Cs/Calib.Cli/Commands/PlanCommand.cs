using System.CommandLine;
using static Calib.Cli.Flags;

namespace Calib.Cli;

internal static class PlanCommand
{
    private static readonly Option<string> Target = Value(
        "--target",
        "RAUV",
        "The typical predictive sd to reach, as a share of the field's sd."
    );
    private static readonly Option<string> Runs = Value("--runs", "N", "The runs that you can afford.");
    private static readonly Option<string> Dimensions = Value(
        "--dimensions",
        "N",
        "The number of inputs, where all have one length."
    );
    private static readonly Option<string> Quantile = Value(
        "--quantile",
        "P",
        "With lengths written LOW:HIGH, the probability that the runs suffice. Default: 0.95."
    );
    private static readonly Option<string> Draws = Value(
        "--draws",
        "N",
        "The most draws of such lengths. Default: 10000."
    );
    private static readonly Option<string> Design = Value("--design", "FILE", "Give this design's own RAUV.");

    public static Verb Create() =>
        new(
            "plan",
            "Find how many runs an emulator needs, or how accurate a budget can make it.",
            "calib plan --kernel matern52 --lengths 1,0.4,0.4 --target 0.05",
            Run,
            [
                RangeFlags.Kernel,
                RangeFlags.Lengths,
                RangeFlags.Pilot,
                Dimensions,
                Target,
                Runs,
                Design,
                RangeFlags.Range,
                RangeFlags.Convention,
                Quantile,
                Draws,
                RangeFlags.Out,
                Common.NoReport,
            ]
        );

    private static void Run(Invocation call)
    {
        var (lengths, standard) = (RangeFlags.LengthsOf(call), new PlanOptions());
        var options = standard with
        {
            Kernel = call.Get(RangeFlags.Kernel),
            Lengths = lengths?.Select(length => length.Low).ToArray(),
            LongestLengths = call.Names(RangeFlags.Lengths).Any(text => text.Contains(':'))
                ? lengths!.Select(length => length.High).ToArray()
                : null,
            Pilot = RangeFlags.PilotOf(call),
            Dimensions = call.Integer(Dimensions),
            Target = call.Number(Target),
            Runs = call.Integer(Runs),
            Design = call.Get(Design) is { } file ? call.Read(file) : null,
            Ranges = RangeFlags.RangesOf(call),
            Convention = call.Choice<LengthConvention>(RangeFlags.Convention) ?? standard.Convention,
            Quantile = call.Number(Quantile),
            Draws = call.Integer(Draws) ?? standard.Draws,
            Seed = call.Seed,
        };
        call.Tell(
            options.Design?.Warnings ?? [],
            RangeFlags
                .Answer(
                    call,
                    work => SamplePlan.Make(options, work),
                    (plan, folder, report, _) => plan.Save(folder, report),
                    plan => plan.Table
                )
                .Notes
        );
    }
}
