using System.CommandLine;
using static Calib.Cli.Common;

namespace Calib.Cli;

internal static class PredictCommand
{
    private static readonly Option<string> Draws = Flags.Value(
        "--draws",
        "N",
        "Print N joint draws at the points, in place of means and intervals."
    );

    public static Verb Create() =>
        new(
            "predict",
            "Predict from a fitted model.",
            "calib predict out/fatigue --at cycles=0:0.14:0.02",
            Run,
            Saved,
            At,
            Points,
            ScheduleFlags.Schedule,
            Part,
            PlugIn,
            Observed,
            Level,
            Draws
        );

    private static void Run(Invocation call)
    {
        var given = PointsOf(call);
        var count = call.Integer(Draws);
        if (count is not null)
        {
            call.Refuse("has no effect on draws", Level);
        }

        var (prediction, table) = call.Run(work =>
        {
            var model = call.Load(call.Get(Saved));
            var points = given
                ?? (
                    model.Inputs.Count == 0
                        ? new Table()
                        : throw new CalibException("Say where to predict, with --at X=VALUES or --points FILE.")
                );
            var found = Predict(call, model, points, work);
            return (found, count is { } draws ? found.Draws(draws, call.Seed, work) : found.Table);
        });
        call.Print(table);
        call.Tell(prediction.Warnings, prediction.Notes);
    }
}
