using System.CommandLine;
using static Calib.Cli.Flags;

namespace Calib.Cli;

internal static class SensitivityCommand
{
    private static readonly Argument<string> Saved = new("DIR")
    {
        Description = "An emulator, or another fitted model.",
        Arity = ArgumentArity.ZeroOrOne,
    };
    private static readonly Option<string> Formula = Value(
        "--simulator",
        "FORMULA",
        "A formula, in place of DIR. Each of its names needs a --range or a --fix."
    );
    private static readonly Option<string> Response = Value(
        "--response",
        "COLUMN",
        "One of an emulator's several responses. Default: all."
    );
    private static readonly Option<string[]> Fix = Values(
        "--fix",
        "NAME=VALUE",
        "Hold an input still. Repeat for more."
    );
    private static readonly Option<string[]> Group = Values(
        "--group",
        "NAME=A,B",
        "Give some inputs one index together. Repeat for more."
    );
    private static readonly Option<bool> Shapley = Switch(
        "--shapley",
        "Add Shapley effects, which suit inputs that depend on one another."
    );
    private static readonly Option<string> Estimator = Choice<SobolMethod>("--estimator", "Default: saltelli.");
    private static readonly Option<string> Samples = Value(
        "--samples",
        "N",
        "The points in each sample. Default: 16384."
    );

    public static Verb Create() =>
        new(
            "sensitivity",
            "Find which inputs matter: Sobol indices of an emulator or a formula.",
            "calib sensitivity --simulator \"a + a*b\" --range a=0:1 --range b=-1:1",
            Run,
            [
                Saved,
                Formula,
                RangeFlags.Range,
                Fix,
                Group,
                Shapley,
                Response,
                Estimator,
                Samples,
                Common.Level,
                RangeFlags.Out,
                Common.NoReport,
            ]
        );

    // A group with no name is called after its inputs.
    private static Dictionary<string, IReadOnlyList<string>> GroupsOf(string[] texts)
    {
        var groups = new Dictionary<string, IReadOnlyList<string>>();
        foreach (var parts in texts.Select(text => text.Split('=', 2, StringSplitOptions.TrimEntries)))
        {
            var inputs = parts[^1].Split(',', StringSplitOptions.TrimEntries | StringSplitOptions.RemoveEmptyEntries);
            var name = parts is [{ Length: > 0 } given, _] ? given : string.Join('+', inputs);
            if (!groups.TryAdd(name, inputs))
            {
                throw new CalibException($"--group gives {Words.Quoted(name)} twice. Keep one.");
            }
        }

        return groups;
    }

    private static void Run(Invocation call)
    {
        var standard = new SensitivityOptions
        {
            Ranges = RangeFlags.RangesOf(call),
            Fixed = call.Numbers(Fix),
            Groups = GroupsOf(call.Get(Group) ?? []),
            Shapley = call.Get(Shapley),
            Seed = call.Seed,
        };
        var options = standard with
        {
            Estimator = call.Choice<SobolMethod>(Estimator) ?? standard.Estimator,
            Samples = call.Integer(Samples) ?? standard.Samples,
            Level = call.Number(Common.Level) ?? standard.Level,
        };
        SensitivityAnalysis Analyse(Work work) =>
            ((string?)call.Get(Saved), call.Get(Formula), call.Get(Response)) switch
            {
                (null, { } formula, null) => SensitivityAnalysis.Of(Simulator.Formula(formula), options, work),
                ({ } path, null, null) => SensitivityAnalysis.Of(call.Load(path), options, work),
                ({ } path, null, { } response) when call.Load(path) is Emulator emulator => SensitivityAnalysis.Of(
                    emulator.For(response),
                    options,
                    work
                ),
                _ => throw new CalibException(
                    "Give either a fitted model's folder or --simulator FORMULA. --response is for an emulator."
                ),
            };
        var found = RangeFlags.Answer(
            call,
            Analyse,
            (analysis, folder, report, work) => analysis.Save(folder, report, work),
            analysis => analysis.Indices
        );
        call.Tell(found.Warnings, found.Notes);
    }
}
