using System.CommandLine;
using static Calib.Cli.Flags;

namespace Calib.Cli;

internal static class WhenCommand
{
    private static readonly Option<string> Reaches = Value(
        "--reaches",
        "VALUE",
        "The limit on the true response.",
        true
    );
    private static readonly Option<string> Along = Value(
        "--along",
        "INPUT",
        "The input that moves. Default: the time, or the only one that changes within a machine."
    );
    private static readonly Option<string> By = Value(
        "--by",
        "X",
        "The deadline of the probabilities, and of the count of machines."
    );
    private static readonly Option<string> Until = Value(
        "--until",
        "X",
        "How far to look. Default: ten times as far as the data reach."
    );
    private static readonly Option<string> Response = Value(
        "--response",
        "COLUMN",
        "Of several responses, the one that has the limit."
    );
    private static readonly Option<string[]> At = Values(
        "--at",
        "X=VALUES",
        "The machines, or another input's values. Default: every machine, as in its last row."
    );
    private static readonly Option<string> Direction = Choice<LimitDirection>(
        "--direction",
        "Whether the limit is an upper or a lower one. Default: as the paths go."
    );
    private static readonly Option<string> Draws = Value(
        "--draws",
        "N",
        "The paths of each machine. Default: 4000, and fewer for a large fleet."
    );

    public static Verb Create() =>
        new(
            "when",
            "Say when each machine will reach a limit.",
            "calib when out/fatigue --reaches 1.8 --by 0.14",
            Run,
            [
                Common.Saved,
                Reaches,
                Along,
                By,
                Until,
                Response,
                At,
                ScheduleFlags.Schedule,
                Direction,
                Common.Level,
                Draws,
                RangeFlags.Out,
                Common.NoReport,
            ]
        );

    private static void Run(Invocation call)
    {
        var options = new LimitOptions
        {
            Reaches = call.Number(Reaches)!.Value,
            Along = call.Get(Along),
            By = Moment(call, By),
            Until = Moment(call, Until),
            Response = call.Get(Response),
            At = call.Has(At) ? Invocation.Naming(At, () => Grid.Of(call.Get(At)!)) : null,
            Schedule = ScheduleFlags.TableOf(call),
            Direction = call.Choice<LimitDirection>(Direction),
            Level = Common.PredictOptionsOf(call).Level,
            Draws = call.Integer(Draws),
            Seed = call.Seed,
        };
        var found = RangeFlags.Answer(
            call,
            work => LimitForecast.Of(call.Load(call.Get(Common.Saved)), options, work),
            (forecast, folder, report, work) => forecast.Save(folder, report, work),
            forecast => forecast.Table
        );
        call.Tell(
            found.Warnings,
            [.. found.ToString().Split('\n', StringSplitOptions.RemoveEmptyEntries), .. found.Notes]
        );
    }

    /// <summary>A number, or a date where the input was one.</summary>
    private static double? Moment(Invocation call, Option<string> option) =>
        call.Get(option) is not { } text
            ? null
            : Invocation.Naming(option, () =>
                Grid.Values(text) is [var only] ? only : throw new CalibException("Give one number or date.")
            );
}
