using System.CommandLine;
using static Calib.Cli.Flags;

namespace Calib.Cli;

/// <summary>Options that several commands share.</summary>
internal static class Common
{
    public static readonly Option<string> Seed = Value("--seed", "N", "The seed of everything random. Default: 1.");
    public static readonly Option<string> Threads = Value(
        "--threads",
        "N",
        "The most threads to use. Default: every core."
    );
    public static readonly Option<bool> Quiet = Switch(
        "--quiet",
        "Print no summary, notes or progress. Warnings still show."
    );

    public static readonly Argument<string> Data = Argument(
        "DATA",
        "A table: CSV, TSV, space-separated text or xlsx; - for standard input."
    );
    public static readonly Argument<string> Saved = Argument("DIR", "A result folder, or its model.json.");
    public static readonly Option<string> Response = Value("--response", "COLUMN", "The column to explain.", true);
    public static readonly Option<string[]> Inputs = Values(
        "--inputs",
        "X,Y",
        "The columns that the random field depends on."
    );
    public static readonly Option<string[]> Prior = Values(
        "--prior",
        "NAME=PRIOR",
        "A prior, such as \"a=normal(0, 2)\". Repeat for more."
    );
    public static readonly Option<string[]> Fix = Values(
        "--fix",
        "NAME=VALUE",
        "A value that is known. Repeat for more."
    );
    public static readonly Option<string> Kernel = Value(
        "--kernel",
        "KERNEL",
        "exponential, matern32, matern52, matern(NU), gaussian, power-exponential or auto."
    );
    public static readonly Option<bool> Separable = Switch("--separable", "Over several inputs, a product of kernels.");
    public static readonly Option<string> Integration = Choice<IntegrationRule>(
        "--integration",
        "How hyperparameters are integrated out. Default: auto."
    );

    public static readonly Option<string> Out = Value(
        "--out",
        "DIR",
        "The folder for the result. It replaces an earlier result there.",
        true
    );
    public static readonly Option<bool> NoReport = Switch("--no-report", "Write no report.html.");
    public static readonly Option<string[]> At = Values(
        "--at",
        "X=VALUES",
        "Predict at x=1,2,3 or x=0:8:0.1. Repeat for a grid of inputs."
    );
    public static readonly Option<string> Points = Value("--points", "FILE", "Predict at the rows of a table.");
    public static readonly Option<bool> Observed = Switch("--observed", "Add the measurement noise to predictions.");
    public static readonly Option<string> Level = Value(
        "--level",
        "P",
        "The probability inside intervals. Default: 0.95."
    );
    public static readonly Option<string> Part = Choice<ModelPart>("--part", "What to predict. Default: response.");
    public static readonly Option<bool> PlugIn = Switch(
        "--plug-in",
        "Predict with the hyperparameters at their most probable values."
    );

    public static OptionGroup Everywhere => new("Every command", [Seed, Threads, Quiet]);

    /// <summary>What <see cref="FitOptionsOf"/> reads.</summary>
    public static Symbol[] Fitting => [Inputs, Prior, Fix, Kernel, Separable];

    /// <summary>What <see cref="Invocation.Fit"/> reads.</summary>
    public static Option[] Saving => [Out, NoReport, At, Points, Observed, Level, Part, PlugIn];

    /// <summary>The options with those that every kind of fit shares filled in.</summary>
    public static T FitOptionsOf<T>(Invocation call, T options)
        where T : FitOptions =>
        (T)(
            (FitOptions)options with
            {
                Inputs = call.Has(Inputs) ? call.Names(Inputs) : null,
                Priors = call.Assignments(Prior, "\"a=normal(0, 2)\"", text => text),
                Fixed = call.Numbers(Fix),
                Kernel = call.Get(Kernel),
                Separable = call.Get(Separable),
                Seed = call.Seed,
            }
        );

    public static PredictOptions PredictOptionsOf(Invocation call) =>
        new()
        {
            Part = call.Choice<ModelPart>(Part) ?? ModelPart.Response,
            Observed = call.Get(Observed),
            PlugIn = call.Get(PlugIn),
            Level = call.Number(Level) switch
            {
                null => 0.95,
                >= 1e-6 and <= 1 - 1e-9 and var level => level,
                var other => throw new CalibException(
                    $"The level {Words.Show(other.Value)} is not between 0 and 1. For 90% intervals give 0.9."
                ),
            },
        };

    /// <summary>The points of --at or --points, if either is given.</summary>
    public static Table? PointsOf(Invocation call) =>
        (call.Has(At), call.Get(Points)) switch
        {
            (true, not null) => throw new CalibException("Give --at or --points, not both."),
            (true, _) => Invocation.Naming(At, () => Grid.Of(call.Get(At)!)),
            (_, { } file) => call.Read(file),
            _ => null,
        };

    public static Prediction Predict(Invocation call, FittedModel model, Table points, Work work)
    {
        if (
            call.Has(At)
            && points.Columns.FirstOrDefault(name =>
                model.Inputs.Concat(model.OptionalColumns).All(input => points.ColumnFor(input) != name)
            )
                is { } stray
        )
        {
            throw new CalibException(
                $"--at names {Words.Quoted(stray)}, which is not an input. The model's inputs are: {Words.Listed(model.Inputs.Concat(model.OptionalColumns.Where(name => name != model.MachineColumn)))}."
            );
        }

        return
            call.Has(At)
            && model.Inputs.Except(model.OptionalColumns).FirstOrDefault(input => points.ColumnFor(input) is null)
                is { } lacking
            ? throw new CalibException(
                $"--at gives no values for the input {Words.Quoted(lacking)}. Add --at {lacking}=VALUES."
            )
            : model.Predict(points, PredictOptionsOf(call) with { Schedule = ScheduleFlags.TableOf(call) }, work);
    }
}
