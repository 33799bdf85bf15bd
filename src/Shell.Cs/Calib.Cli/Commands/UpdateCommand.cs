using System.CommandLine;
using static Calib.Cli.Flags;

namespace Calib.Cli;

internal static class UpdateCommand
{
    private static readonly Argument<string> Rows = Argument(
        "NEW",
        "A table of later rows, with the columns of the fit's data; - for standard input."
    );
    private static readonly Option<string> NoiseSd = Value(
        "--noise-sd",
        "COLUMN",
        "Each new row's known sd. Default: the column that the fit had."
    );

    public static Verb Create() =>
        new(
            "update",
            "Add later rows to a fit, and say which surprised it.",
            "calib update out/fatigue later.csv --out out/fatigue",
            Run,
            [Common.Saved, Rows, ScheduleFlags.Schedule, NoiseSd, .. Common.Saving]
        );

    private static void Run(Invocation call)
    {
        var (folder, points) = (call.Get(Common.Out)!, Common.PointsOf(call));
        ResultFolder.EnsureUsable(folder);
        var earlier =
            call.Load(call.Get(Common.Saved)) as FleetFit
            ?? throw new CalibException(
                "Only a calibration of a formula, equations or an FMU can be updated. Fit this model again, with all the rows."
            );
        var rows = call.Read(call.Get(Rows), earlier.MachineColumn ?? "machine", earlier.Response);
        var options = new UpdateOptions
        {
            Schedule = ScheduleFlags.TableOf(call),
            NoiseSd = call.Get(NoiseSd),
            Level = Common.PredictOptionsOf(call).Level,
        };
        var (update, predictions) = call.Run(work =>
        {
            var updated = earlier.Update(rows, options, work);
            var predicted = points is null ? null : Common.Predict(call, updated.Model, points, work);
            updated.Save(folder, predicted, !call.Get(Common.NoReport), work);
            return (updated, predicted);
        });
        call.Say(update.ToString());
        call.Tell([], update.Notes.Union(update.Model.Notes).Union(predictions?.Notes ?? []));
        call.Wrote(folder);
        call.Tell(update.Warnings.Union(update.Model.Warnings).Union(predictions?.Warnings ?? []), []);
    }
}
