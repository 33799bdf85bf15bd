using System.CommandLine;
using static Calib.Cli.Flags;

namespace Calib.Cli;

internal static class SimulateCommand
{
    private static readonly Option<string> Machines = Choice<SyntheticMachines>(
        "--machines",
        "The kind of machine.",
        true
    );
    private static readonly Option<string> Design = Choice<SyntheticDesign>(
        "--design",
        "5 rows a machine, 60, or the six mixed cases.",
        true
    );
    private static readonly Option<string> Count = Value("--count", "N", "The number of machines. Default: 100.");
    private static readonly Option<string> Share = Value(
        "--common-share",
        "P",
        "For ideal2, the common field's share of the variance. Default: 0.5."
    );
    private static readonly Option<string> Rows = Value(
        "--rows",
        "N",
        "The rows of every machine, in place of the design's."
    );
    private static readonly Option<string> Repeat = Value(
        "--repeat",
        "N",
        "Another repeat has the same locations, and new fields and noise. Default: 1."
    );
    private static readonly Option<string> Stem = Value("--out", "STEM", "Writes STEM.csv and STEM-truth.csv.", true);

    public static Verb Create() =>
        new(
            "simulate",
            "Draw a synthetic fleet of Lam (2019).",
            "calib simulate --machines ideal2 --design mixed --out out/fleet",
            Run,
            Machines,
            Design,
            Count,
            Share,
            Rows,
            Repeat,
            Stem
        );

    private static void Run(Invocation call)
    {
        var machines = call.Choice<SyntheticMachines>(Machines)!.Value;
        if (machines != SyntheticMachines.Ideal2)
        {
            call.Refuse("goes with --machines ideal2", Share);
        }

        var fleet = SimulatedFleet.Draw(
            new SimulationOptions
            {
                Machines = machines,
                Design = call.Choice<SyntheticDesign>(Design)!.Value,
                Count = call.Integer(Count) ?? 100,
                CommonShare = call.Number(Share) ?? 0.5,
                Rows = call.Integer(Rows),
                Repeat = call.Integer(Repeat) ?? 1,
                Seed = call.Seed,
            }
        );
        var stem = call.Get(Stem) is [.. var start, '.', 'c', 's', 'v'] ? start : call.Get(Stem)!;
        fleet.Data.Save(stem + ".csv");
        fleet.Truth.Save(stem + "-truth.csv");
        call.Say(
            $"Wrote {Words.Count(fleet.Data.RowCount, "measurement")} to {stem}.csv, and the truth to {stem}-truth.csv."
        );
    }
}
