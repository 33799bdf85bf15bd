using System.Text.Json;
using Calib;

namespace Shell.Tests;

public sealed class SearchTests : Sandbox
{
    private const string Jump = "x,y\n0,0.1\n1,-0.1\n2,0\n3,0.1\n4,2.1\n5,1.9\n6,2\n7,2.1\n";

    [Fact]
    public void TheTableListsMaximaBestFirstAndTheNoteNamesAnOpenSide()
    {
        var outcome = Succeeds(
            "search",
            Write("jump.csv", Jump),
            "--response",
            "y",
            "--simulator",
            "top/(1 + exp(-rank*(x - m)))"
        );
        Assert.StartsWith("rank,log_likelihood,starts,top,parameter.rank,m", outcome.Output);
        var table = Table.Read(Write("found.csv", outcome.Output));
        Assert.Equal(table.Numbers("log_likelihood").OrderDescending(), table.Numbers("log_likelihood"));
        Assert.InRange(table.Numbers("m")[0], 3, 4);
        Assert.Contains("bound rank from below only", outcome.Error);
    }

    [Theory]
    [InlineData("undefined on the data", "--simulator", "a*log(-1 - x^2)")]
    [InlineData("inside its prior's bounds", "--simulator", "exp(a*x)", "--prior", "a=uniform(0,1)", "--start", "a=2")]
    [InlineData("cannot be searched", "--runs", "runs.csv")]
    public void BadInputIsRefused(string cause, params string[] options) =>
        Refuses(cause, ["search", Write("jump.csv", Jump), "--response", "y", .. options]);

    [SkippableFact]
    public void EveryNistProblemReachesItsCertifiedResidualAndTheFitDescribesThatOptimum()
    {
        using var problems = JsonDocument.Parse(File.ReadAllText(Shared("cases/nist/problems.json")));
        Assert.Equal(27, problems.RootElement.EnumerateObject().Count());
        Assert.All(problems.RootElement.EnumerateObject(), problem =>
        {
            var data = Table.Read(Shared($"cases/nist/{problem.Name}.csv"));
            var simulator = Simulator.Formula(problem.Value.GetProperty("formula").GetString()!);
            var options = new FleetOptions { Response = "y", Model = DiscrepancyModel.None };
            var certified = problem.Value.GetProperty("residualSd").GetDouble();
            double rows = data.Numbers("y").Length;
            var freedom = rows - problem.Value.GetProperty("certified").EnumerateObject().Count();
            var height = Calibration.Search(data, simulator, options).Table.Numbers("log_likelihood")[0];
            var variance = Math.Exp((-2 * height / rows) - 1) / (2 * Math.PI);

            // Lanczos1's residuals are the rounding of its data, which doubles hold to three figures.
            Assert.Equal(1, Math.Sqrt(variance * rows / freedom) / certified, certified < 1e-12 ? 1e-2 : 1e-6);
            var noise = Calibration.Fit(data, simulator, options)["noise.sd"];
            Assert.True(
                certified < 1e-12 || Math.Abs(noise.Median - certified) < noise.Sd,
                $"{problem.Name}: {noise.Median}"
            );
        });
    }

    [SkippableTheory]
    [InlineData("sharp-sigmoid", "a/(1+exp(-r*(x-m)))", "m", 13, 14)]
    [InlineData("change-point", "a + b*step(x - c)", "c", 27, 28)]
    [InlineData(
        "tiny-bounded",
        "R/sqrt(1+(w*R*C)^2)",
        "C",
        2.18e-11,
        2.22e-11,
        "--prior",
        "C=uniform(0,1)",
        "--start",
        "C=2e-11"
    )]
    public void HardStartsComeOutRight(
        string name,
        string formula,
        string parameter,
        double low,
        double high,
        params string[] options
    )
    {
        var outcome = Succeeds([
            "fit",
            Shared($"cases/fits/{name}/data.csv"),
            "--response",
            "y",
            "--simulator",
            formula,
            "--model",
            "none",
            "--no-report",
            "--out",
            At("out"),
            .. options,
        ]);
        Assert.InRange(FittedModel.Load(At("out"))[parameter].Median, low, high);
        Assert.DoesNotContain("Warning", outcome.Error);
    }
}
