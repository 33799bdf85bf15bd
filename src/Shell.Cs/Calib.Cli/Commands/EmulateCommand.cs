using System.CommandLine;
using static Calib.Cli.Flags;

namespace Calib.Cli;

internal static class EmulateCommand
{
    private static readonly Argument<string> Runs = Argument(
        "RUNS",
        "A table of the simulator's inputs and results; - for standard input."
    );
    private static readonly Option<string[]> Responses = new("--response")
    {
        HelpName = "Y,Y2",
        Description = "The columns to emulate.",
        Required = true,
    };
    private static readonly Option<string> Trend = Choice<TrendKind>(
        "--trend",
        "The polynomial under the field. Default: constant, or linear with --two-stage or --dynamic step."
    );
    private static readonly Option<string> Noise = Value(
        "--noise",
        "auto|none|constant|replicates|COLUMN",
        "How runs at the same inputs differ; a column holds each row's variance. Default: auto."
    );
    private static readonly Option<string> Estimator = Choice<EstimatorKind>(
        "--estimator",
        "How hyperparameters are estimated. Default: posterior."
    );
    private static readonly Option<string> Starts = Value(
        "--starts",
        "N",
        "Starting points of the search. Default: 3."
    );
    private static readonly Option<bool> TwoStage = Switch(
        "--two-stage",
        "A linear model, and a field over the inputs that it finds to matter."
    );
    private static readonly Option<string> Keep = Value("--keep", "N", "How many inputs --two-stage keeps.");
    private static readonly Option<string> Approximation = Choice<ApproximationKind>(
        "--approximation",
        "Default: auto, which is exact up to 3,000 distinct runs."
    );
    private static readonly Option<string> Neighbours = Value(
        "--neighbours",
        "N",
        "Runs behind each prediction under Vecchia's approximation. Default: 200."
    );

    private static readonly Option<string> Time = Value("--time", "COLUMN", "The time, which makes each run a series.");
    private static readonly Option<string[]> Label = Values(
        "--run",
        "COLUMN",
        "The columns that label a series. Default: run."
    );
    private static readonly Option<string> Dynamic = Choice<DynamicMethod>(
        "--dynamic",
        "How series are emulated; auto takes the form that best predicts held-out runs. Default: step."
    );
    private static readonly Option<string> Scale = Choice<StateScale>(
        "--scale",
        "Whether to emulate the logarithm of a positive response. Default: auto, which the runs decide."
    );
    private static readonly Option<string> Paths = Value(
        "--paths",
        "N",
        "Monte Carlo paths of a step emulator. Default: 500."
    );

    public static Verb Create() =>
        new(
            "emulate",
            "Fit a fast stand-in for a simulator to its runs.",
            "calib emulate examples/piston.csv --response cycle_time --out out/piston",
            Run,
            [
                Runs,
                Responses,
                .. Common.Fitting,
                Trend,
                Noise,
                Estimator,
                Starts,
                TwoStage,
                Keep,
                Approximation,
                Neighbours,
                Time,
                Label,
                Dynamic,
                Scale,
                Paths,
                .. Common.Saving.Where(option => option != Common.Part),
            ]
        );

    private static void Run(Invocation call)
    {
        var standard = new EmulatorOptions { Responses = call.Names(Responses) };
        var options = Common.FitOptionsOf(call, standard) with
        {
            Trend = call.Choice<TrendKind>(Trend),
            Noise = call.Get(Noise) ?? standard.Noise,
            Estimator = call.Choice<EstimatorKind>(Estimator) ?? standard.Estimator,
            Starts = call.Integer(Starts) ?? standard.Starts,
            TwoStage = call.Get(TwoStage),
            Keep = call.Integer(Keep),
            Approximation = call.Choice<ApproximationKind>(Approximation) ?? standard.Approximation,
            Neighbours = call.Integer(Neighbours) ?? standard.Neighbours,
            Time = call.Get(Time),
            Run = call.Has(Label) ? call.Names(Label) : null,
            Dynamic = call.Choice<DynamicMethod>(Dynamic),
            Scale = call.Choice<StateScale>(Scale) ?? standard.Scale,
            Paths = call.Integer(Paths) ?? standard.Paths,
        };
        if (options.Time is null || options.Dynamic is not (null or DynamicMethod.Step or DynamicMethod.Auto))
        {
            call.Refuse("is for --dynamic step", Paths);
        }

        call.Fit(work => Emulator.Fit(call.Read(call.Get(Runs)), options, work));
    }
}
