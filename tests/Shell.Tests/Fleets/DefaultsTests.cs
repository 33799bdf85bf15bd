using System.Text.Json;
using Calib;

namespace Shell.Tests;

/// <summary>Fleets at the defaults, and under each kind of noise, against what others found and against the truth.</summary>
public sealed class DefaultsTests : Sandbox
{
    private static readonly Work Alone = new() { Threads = 1 };

    public static TheoryData<string> Kinds => [.. NoiseRanks.All.Select(kind => kind.Name)];

    [SkippableTheory]
    [InlineData("laser")]
    [InlineData("resistor")]
    [InlineData("deviceb")]
    [InlineData("virkler")]
    public void OutsideFleetsConvergeAndForecastAsWellAsNlme(string name)
    {
        using var problems = JsonDocument.Parse(File.ReadAllText(Shared("cases/fleets/problems.json")));
        var problem = problems.RootElement.GetProperty(name);
        string Text(string key) => problem.GetProperty(key).GetString()!;
        Succeeds(
            "fit",
            Shared($"cases/fleets/{name}-train.csv"),
            "--machine",
            "unit",
            "--response",
            Text("response"),
            "--simulator",
            Text("formula"),
            "--vary",
            Text("vary"),
            "--no-report",
            "--out",
            At("fit")
        );
        var fit = FittedModel.Load(At("fit"));
        Assert.DoesNotContain(fit.TypedWarnings, warning =>
            warning.Kind == WarningKind.Convergence || warning.Kind == WarningKind.Approximation
        );
        Assert.InRange(
            Rmse(Shared($"cases/fleets/{name}-test.csv")),
            0,
            1.1 * problem.GetProperty("nlmeRmse").GetDouble()
        );
        Assert.InRange(fit["noise.sd"].Median, 1e-3, 1);
        Assert.Contains(fit.Parameters, parameter => parameter.Name == "common.sd");
    }

    [SkippableTheory]
    [InlineData("auto")]
    [InlineData("mcmc")]
    public void IndomethIsStansPosterior(string method)
    {
        string Case(string file) => Shared("cases/exact-indometh/" + file);
        Succeeds([
            "fit",
            Case("data.csv"),
            .. File.ReadAllLines(Case("options.txt")),
            "--method",
            method,
            "--no-report",
            "--out",
            At("fit"),
        ]);
        var (fit, parameters, expected) = (
            FittedModel.Load(At("fit")),
            Table.Read(Case("parameters.csv")),
            Table.Read(Case("predictions.csv"))
        );
        foreach (
            var (name, mean, sd) in parameters.Text("name").Zip(parameters.Numbers("mean"), parameters.Numbers("sd"))
        )
        {
            Assert.InRange((fit[name].Mean - mean) / sd, -0.15, 0.15);
        }

        var found = fit.Predict(new Table().With("unit", expected.Text("unit")).With("x", expected.Numbers("x"))).Table;
        foreach (var row in Enumerable.Range(0, expected.RowCount))
        {
            var width = expected.Numbers("upper")[row] - expected.Numbers("lower")[row];
            Assert.All(["lower", "upper"], end =>
                Assert.InRange((found.Numbers(end)[row] - expected.Numbers(end)[row]) / width, -0.08, 0.08)
            );
        }
    }

    [SkippableFact]
    public void AMisplacedPointIsNamedAndStudentsNoiseDiscountsIt()
    {
        string[] Fit(string file) =>
            [
                "fit",
                Shared(file),
                "--machine",
                "unit",
                "--response",
                "increase",
                "--simulator",
                "a*hours",
                "--vary",
                "a",
                "--out",
                At("fit"),
            ];
        Assert.Contains(
            "at line 29 is far from all the others. Without it",
            Succeeds(Fit("cases/fits/outlier/data.csv")).Error
        );
        Assert.Contains("at line 29 is far from all the others", File.ReadAllText(At("fit/report.html")));
        Succeeds([.. Fit("cases/fleets/laser-train.csv"), "--no-report"]);
        var clean = Rmse(Shared("cases/fits/outlier/test.csv"));
        Succeeds([.. Fit("cases/fits/outlier/data.csv"), "--noise", "student", "--no-report"]);
        Assert.Contains(FittedModel.Load(At("fit")).Notes, note =>
            note.Contains("usual weight to line") && note.Contains("29")
        );
        Assert.InRange(Rmse(Shared("cases/fits/outlier/test.csv")), 0, 1.1 * clean);
    }

    [SkippableFact]
    public void ProportionalNoiseIsSuggestedAndRecovered()
    {
        string[] fit =
        [
            "fit",
            Shared("cases/fits/proportional-noise/data.csv"),
            "--machine",
            "id",
            "--response",
            "y",
            "--simulator",
            "100/V*exp(-k*t)",
            "--vary",
            "V,k",
            "--model",
            "none",
            "--no-report",
            "--out",
            At("fit"),
        ];
        Assert.Contains("--noise proportional", Succeeds(fit).Error);
        Succeeds([.. fit, "--noise", "proportional"]);
        var found = FittedModel.Load(At("fit"))["noise.relative"];
        Assert.InRange(0.15, found.Interval().Lower, found.Interval().Upper);
        Assert.InRange(found.Sd, 0, 0.02);
        Assert.True(
            Succeeds("predict", At("fit"), "--at", "t=48", "--at", "id=new", "--observed").Table.Numbers("lower")[0] > 0
        );
    }

    [Fact]
    public void ZerosAtTimeZeroAndCoarseRoundingLeaveTheNoiseStanding()
    {
        var random = new Random(4);
        var rows = Enumerable.Range(0, 8 * 30).Select(row => (Machine: row / 30, X: row % 30 / 10.0)).ToArray();
        double Noise(Func<int, double, double> measure) =>
            Calibration
                .Fit(
                    new Table()
                        .With("machine", rows.Select(row => $"{row.Machine}"))
                        .With("x", rows.Select(row => row.X))
                        .With("y", rows.Select(row => measure(row.Machine, row.X))),
                    Simulator.Formula("a*x"),
                    new FleetOptions
                    {
                        Response = "y",
                        Machine = "machine",
                        Vary = ["a"],
                    },
                    Alone
                )["noise.sd"]
                .Median;
        Assert.InRange(
            Noise(
                (machine, x) =>
                    x == 0 ? 0 : (x * (1 + (0.1 * machine))) + (0.1 * (random.NextDouble() - 0.5) * Math.Sqrt(12))
            ),
            0.08,
            0.12
        );
        Assert.InRange(Noise((machine, x) => Math.Round(x * (2 + (0.2 * machine)))), 1 / Math.Sqrt(12), 0.4);
    }

    [Theory]
    [MemberData(nameof(Kinds))]
    public void TruthsRankUniformlyUnderEachKindOfMeasurement(string name)
    {
        var kind = NoiseRanks.All.Single(one => one.Name == name);
        var draws = ParallelEnumerable
            .Range(0, 20)
            .Select(seed => kind.Draw(seed, seed % 10 == 0 ? InferenceMethod.Mcmc : InferenceMethod.Auto))
            .ToArray();
        Assert.All(draws[0].Keys, key =>
            Assert.InRange(Ranks.Uniformity(Array.ConvertAll(draws, draw => draw[key]), 4), 0.002 / draws[0].Count, 1)
        );
        Assert.InRange(
            draws.SelectMany(draw => draw.Values).Average(rank => rank is >= 0.05 and < 0.95 ? 1.0 : 0),
            0.83,
            0.97
        );
    }

    private double Rmse(string test) => Succeeds("score", At("fit"), test, "--observed").Table.Numbers("rmse")[^1];
}
