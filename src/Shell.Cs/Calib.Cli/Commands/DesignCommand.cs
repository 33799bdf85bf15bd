using System.CommandLine;
using static Calib.Cli.Flags;

namespace Calib.Cli;

internal static class DesignCommand
{
    private static readonly Option<string> Runs = Value("--runs", "N", "The number of new runs.", true);
    private static readonly Option<string> Kind = Choice<HypercubeKind>(
        "--kind",
        "What the design is chosen for. Default: maximin."
    );
    private static readonly Option<string> Extend = Value(
        "--extend",
        "FILE",
        "An existing design. Its runs come first, and the new ones fill its gaps."
    );
    private static readonly Option<bool> OnlyNew = Switch("--only-new", "With --extend, print only the new runs.");

    public static Verb Create() =>
        new(
            "design",
            "Choose where to run a simulator: a Latin hypercube.",
            "calib design --range growth=0.1:0.3 --range rate=1e-5:1e-2:log --runs 30 > design.csv",
            Run,
            [
                RangeFlags.Range,
                Runs,
                Kind,
                Extend,
                OnlyNew,
                RangeFlags.Kernel,
                RangeFlags.Lengths,
                RangeFlags.Convention,
                RangeFlags.Pilot,
            ]
        );

    private static void Run(Invocation call)
    {
        if (!call.Has(Extend))
        {
            call.Refuse("matters only with --extend", OnlyNew);
        }

        var options = new HypercubeOptions
        {
            Ranges = RangeFlags.RangesOf(call),
            Runs = call.Integer(Runs)!.Value,
            Kind = call.Choice<HypercubeKind>(Kind) ?? HypercubeKind.Maximin,
            Extend = call.Get(Extend) is { } file ? call.Read(file) : null,
            OnlyNew = call.Get(OnlyNew),
            Kernel = call.Get(RangeFlags.Kernel),
            Lengths = RangeFlags
                .LengthsOf(call)
                ?.Select(length =>
                    length.Low == length.High
                        ? length.Low
                        : throw new CalibException(
                            "--lengths: a design takes one length for each input, and no ranges."
                        )
                )
                .ToArray(),
            Convention = call.Choice<LengthConvention>(RangeFlags.Convention) ?? LengthConvention.Standard,
            Pilot = RangeFlags.PilotOf(call),
            Seed = call.Seed,
        };
        var design = call.Run(work => LatinHypercube.Create(options, work));
        call.Print(design);
        call.Tell(options.Extend?.Warnings ?? [], design.Notes);
    }
}
