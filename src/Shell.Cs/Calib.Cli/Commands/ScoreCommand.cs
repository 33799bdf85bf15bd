using System.CommandLine;
using static Calib.Cli.Common;

namespace Calib.Cli;

internal static class ScoreCommand
{
    private static readonly Argument<string> Truth = Flags.Argument("TABLE", "The inputs and the true response.");
    private static readonly Option<string[]> By = Flags.Values(
        "--by",
        "COLUMN",
        "Score each value of this column apart."
    );

    public static Verb Create() =>
        new(
            "score",
            "Score a fitted model's predictions against true values.",
            "calib score out/fatigue examples/fatigue.csv --observed --by unit",
            Run,
            Saved,
            Truth,
            By,
            ScheduleFlags.Schedule,
            Observed,
            Level,
            Part,
            PlugIn
        );

    private static void Run(Invocation call)
    {
        var sheet = call.Run(work =>
        {
            var model = call.Load(call.Get(Saved));
            var truth = call.Read(call.Get(Truth), model.MachineColumn ?? "machine", model.Response);
            return model.Score(
                truth,
                PredictOptionsOf(call) with
                {
                    Schedule = ScheduleFlags.TableOf(call),
                },
                call.Names(By),
                work
            );
        });
        call.Print(sheet.Table);
        call.Tell(sheet.Warnings, sheet.Notes);
    }
}
