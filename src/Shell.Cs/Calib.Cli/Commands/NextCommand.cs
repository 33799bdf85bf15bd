using System.CommandLine;
using static Calib.Cli.Flags;

namespace Calib.Cli;

internal static class NextCommand
{
    private const int DropsShown = 10;
    private static readonly Option<string> Candidates = Value(
        "--candidates",
        "FILE",
        "Where measurements may be made: the model's inputs, and perhaps the machine."
    );
    private static readonly Option<string[]> At = Values(
        "--at",
        "X=VALUES",
        "Candidates at x=1,2,3 or x=0:8:0.1, in place of a file. Repeat for a grid."
    );
    private static readonly Option<string> Targets = Value(
        "--targets",
        "FILE",
        "Where the sd is to be low. Default: the candidates."
    );
    private static readonly Option<string> Add = Value("--add", "N", "How many candidates to choose.");
    private static readonly Option<string> Drop = Value(
        "--drop",
        "N",
        "How many existing samples to name as those that could go with least loss."
    );
    private static readonly Option<string[]> From = Values(
        "--from",
        "X=0,Y=0",
        "The start of a route through the chosen points."
    );
    private static readonly Option<string> Travel = Value("--travel", "DISTANCE", "How long that route may be.");
    private static readonly Option<string> Response = Value(
        "--response",
        "COLUMN",
        "Of an emulator's several responses, the one that matters. Default: all."
    );
    private static readonly Option<string> Out = Value(
        "--out",
        "DIR",
        "A folder for the tables, and a report of the gain against the cost."
    );

    public static Verb Create() =>
        new(
            "next",
            "Say where to measure next, or which samples could be dropped.",
            "calib next out/meuse --candidates examples/meuse/grid.csv --add 10",
            Run,
            Common.Saved,
            Candidates,
            At,
            Targets,
            Add,
            Drop,
            From,
            Travel,
            Response,
            Out
        );

    private static void Run(Invocation call)
    {
        var options = new NextOptions
        {
            Candidates = call.Get(Candidates) is not { } file
                ? call.Has(At)
                    ? Invocation.Naming(At, () => Grid.Of(call.Get(At)!))
                    : null
                : call.Has(At)
                    ? throw new CalibException("Give --at or --candidates, not both.")
                    : call.Read(file),
            Targets = call.Get(Targets) is { } targets ? call.Read(targets) : null,
            Add = call.Integer(Add) ?? 0,
            Drop = call.Integer(Drop) ?? 0,
            From = call.Numbers(From),
            Travel = call.Number(Travel),
            Seed = call.Seed,
        };
        var folder = call.TablesFolder(Out);
        var next = call.Run(work =>
        {
            var found = NextMeasurements.Choose(ModelOf(call), options, work);
            if (folder is not null)
            {
                found.Save(folder, work);
            }

            return found;
        });
        call.Print(options.Add > 0 ? next.Added : next.Dropped);
        string[] more =
            folder is not null ? [$"Wrote {folder}; open {Path.Combine(folder, "report.html")}."]
            : options is { Add: > 0, Drop: > 0 } ? [Spared(next.Dropped)]
            : [];
        call.Tell(next.Warnings, [.. next.Notes, .. more]);
    }

    private static FittedModel ModelOf(Invocation call) =>
        (call.Load(call.Get(Common.Saved)), call.Get(Response)) switch
        {
            (Emulator emulator, { } response) => emulator.For(response),
            (var model, var response) when response is null || response == model.Response => model,
            (var model, _) => throw new CalibException(
                $"--response: the model's only response is {Words.Quoted(model.Response)}. Leave it out."
            ),
        };

    private static string Spared(Table dropped) =>
        $"They are, in order (--out DIR writes them all):\n{dropped.ToText(DropsShown).TrimEnd()}";
}
