using System.Text.Json;

namespace Calib.Bench;

/// <summary>A fleet that is split into rows to fit and rows to forecast, with nlme's error on those where it has one.</summary>
internal sealed record OutsideFleet(
    string Name,
    string Stem,
    string Machine,
    string Response,
    string Formula,
    string Vary,
    double? Nlme
)
{
    public static OutsideFleet[] Nine()
    {
        using var problems = JsonDocument.Parse(File.ReadAllText(Bench.Shared("cases/fleets/problems.json")));
        return
        [
            .. problems
                .RootElement.EnumerateObject()
                .Select(problem => new OutsideFleet(
                    problem.Name,
                    Bench.Shared($"cases/fleets/{problem.Name}"),
                    "unit",
                    problem.Value.GetProperty("response").GetString()!,
                    problem.Value.GetProperty("formula").GetString()!,
                    problem.Value.GetProperty("vary").GetString()!,
                    problem.Value.GetProperty("nlmeRmse") is { ValueKind: JsonValueKind.Number } rmse
                        ? rmse.GetDouble()
                        : null
                )),
        ];
    }

    public static OutsideFleet Fatigue =>
        new("fatigue", Bench.Shared("data/fatigue"), "unit", "length", "(1 - a*b*cycles)^(-1/b)", "a,b", 0.0402);

    public static OutsideFleet Dialyzer =>
        new(
            "dialyzer",
            Bench.Shared("data/dialyzer"),
            "dialyzer",
            "rate",
            "(top + gain*(flow-200)/100) * (1 - exp(-k*(pressure-p0)))",
            "top,k",
            5.67
        );

    public string[] Fit(string file) =>
        [
            "fit",
            file,
            "--machine",
            Machine,
            "--response",
            Response,
            "--simulator",
            Formula,
            "--vary",
            Vary,
            "--out",
            "fit",
        ];

    public string[] FitQuietly() => [.. Fit(Stem + "-train.csv"), "--no-report", "--threads", "1"];
}

/// <summary>Forecasts of other people's fleets at the defaults, against nlme's.</summary>
internal sealed class OutsideForecasts : IBenchmark
{
    public string Name => "outside";

    public void Run(Bench bench)
    {
        var nine = Array.ConvertAll(OutsideFleet.Nine(), fleet => Score(bench, fleet));
        Score(bench, OutsideFleet.Fatigue);
        Score(bench, OutsideFleet.Dialyzer);
        Bench.Show(
            "geometric mean of the ratios to nlme (target: 0.95 or less)",
            Math.Exp(nine.Select(one => one.Ratio).OfType<double>().Average(Math.Log))
        );
        Bench.Show("the nine's mean coverage (target: 0.9 or more)", nine.Average(one => one.Coverage));
    }

    private static (double? Ratio, double Coverage) Score(Bench bench, OutsideFleet fleet)
    {
        var cost = bench.Calib(fleet.FitQuietly());
        var settled = FittedModel
            .Load(bench.At("fit"))
            .TypedWarnings.All(warning =>
                warning.Kind != WarningKind.Convergence && warning.Kind != WarningKind.Approximation
            );
        File.WriteAllText(
            bench.At("scores.csv"),
            bench.Calib("score", "fit", fleet.Stem + "-test.csv", "--observed").Output
        );
        var scores = Table.Read(bench.At("scores.csv"));
        var (rmse, coverage) = (scores.Numbers("rmse")[^1], scores.Numbers("coverage")[^1]);
        Bench.Show(
            fleet.Name,
            $"RMSE {rmse:G3}, {rmse / fleet.Nlme:F2} of nlme's; covers {100 * coverage:F0}%; {(settled ? "converged" : "NOT CONVERGED")}; {cost}"
        );
        return (rmse / fleet.Nlme, coverage);
    }
}

/// <summary>The fleets that were slow in the release, beside it.</summary>
internal sealed class OutsideSpeed : IBenchmark
{
    public string Name => "outside-speed";

    public void Run(Bench bench)
    {
        void Compare(string name, string[] arguments, int runs)
        {
            var (ours, before) = (
                Bench.Median(3, () => bench.Calib(arguments)),
                Bench.Median(runs, () => bench.Release(arguments))
            );
            Bench.Show(
                name,
                $"{ours}; the release {before.CpuSeconds:F1} CPU s; ratio {ours.CpuSeconds / before.CpuSeconds:F3}"
            );
        }

        Compare(
            "the README's command (target: 0.33)",
            OutsideFleet.Fatigue.Fit(Path.GetFullPath("examples/fatigue.csv")),
            3
        );
        string[] slow = ["deviceb", "resistor", "virkler", "cow", "warfarin", "yield"];
        foreach (var fleet in OutsideFleet.Nine().Where(fleet => slow.Contains(fleet.Name)))
        {
            Compare($"{fleet.Name} (target: 0.1)", fleet.FitQuietly(), 1);
        }
    }
}
