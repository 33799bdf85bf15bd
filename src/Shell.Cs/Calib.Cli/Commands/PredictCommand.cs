using static Calib.Cli.Common;

namespace Calib.Cli;

internal static class PredictCommand
{
    public static Verb Create() =>
        new(
            "predict",
            "Predict from a fitted model.",
            "calib predict out/fatigue --at cycles=0:0.14:0.02",
            Run,
            Saved,
            At,
            Points,
            Part,
            PlugIn,
            Observed,
            Level
        );

    private static void Run(Invocation call)
    {
        var points = PointsOf(call)
            ?? throw new CalibException("Say where to predict, with --at X=VALUES or --points FILE.");
        var (prediction, table) = call.Run(work =>
            Predict(call, FittedModel.Load(call.Get(Saved)), points, work) is var found ? (found, found.Table) : default
        );
        call.Print(table);
        call.Tell(prediction.Warnings, prediction.Notes);
    }
}
