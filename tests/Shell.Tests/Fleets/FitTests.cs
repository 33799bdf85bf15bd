using System.Globalization;
using System.Text.Json;
using Calib;

namespace Shell.Tests;

public sealed class FitTests : Sandbox
{
    private const string Quadratic = "1 + a*cycles + b*cycles^2";

    [Fact]
    public void FitPredictAndScoreKeepToTheContract()
    {
        var summary = Succeeds([.. Fatigue(Quadratic), "--at", "cycles=0.05,0.1"]).Output;
        Assert.Contains("Input: cycles. Parameters: a, b.", summary);
        Assert.Equal(["name", "mean", "sd", "lower", "upper", "median"], Table.Read(At("out/parameters.csv")).Columns);
        Assert.Equal(
            ["a", "b", "noise.sd", "own.sd", "own.length", "common.sd", "common.length"],
            Table.Read(At("out/parameters.csv")).Text("name")
        );
        Assert.True(
            JsonDocument
                .Parse(File.ReadAllText(At("out/summary.json")))
                .RootElement.GetProperty("logEvidence")
                .GetDouble() > 0
        );
        var predicted = Succeeds("predict", At("out/model.json"), "--at", "cycles=0.05,0.1");
        Assert.Equal(["unit", "cycles", "mean", "sd", "lower", "upper"], predicted.Table.Columns);
        Assert.Equal(File.ReadAllText(At("out/predictions.csv")), predicted.Output);
        double[] Means(string part) =>
            Succeeds("predict", At("out"), "--at", "cycles=0.05,0.1", "--part", part).Table.Numbers("mean");
        Near(predicted.Table.Numbers("mean"), [.. Means("simulator").Zip(Means("discrepancy"), (a, b) => a + b)], 1e-9);
        var scores = Succeeds("score", At("out"), Example("fatigue.csv"), "--observed", "--by", "unit").Table;
        Assert.Equal(["unit", "n", "rmse", "mse", "crps", "coverage", "coverage_p", "width"], scores.Columns);
        Assert.Equal(262, scores.Numbers("n").Sum());
    }

    [Fact]
    public void LabelsStayLabelsAndAnUnseenMachineGetsTheFleetsPrediction()
    {
        var data = Write(
            "ids.csv",
            "id,x,z\n1,1,1.1\n1,2,2.3\n1,3,3.2\n10,1,0.8\n10,3,2.7\n2,1,1\n2,2,\n2,3,3.05\n007,2,2.5\n7,2,1.6\n"
        );
        Assert.Contains(
            "Left out 1 row",
            Succeeds(
                "fit",
                data,
                "--machine",
                "id",
                "--response",
                "z",
                "--simulator",
                "a*x",
                "--vary",
                "a",
                "--no-report",
                "--out",
                At("out")
            ).Error
        );
        Assert.Equal(["1", "2", "007", "7", "10"], FittedModel.Load(At("out")).Machines);
        var asked = Succeeds("predict", At("out"), "--points", Write("points.csv", "id,x\n007,2\nnew,2\n7,2\n"));
        Assert.Contains("never saw new", asked.Error);
        Assert.Equal(asked.Output, Succeeds("predict", At("out"), "--at", "id=007,new,7", "--at", "x=2").Output);
        var (means, sds) = (asked.Table.Numbers("mean"), asked.Table.Numbers("sd"));
        Assert.True(means[0] > means[1] && means[1] > means[2] && sds[1] > sds[0] && sds[1] > sds[2]);
    }

    [Theory]
    [InlineData("x,z\n1,1\n2,3\n3,4\n", "y", "a*x", "has no column 'y'")]
    [InlineData("x,z\n1,1\n2,abc\n3,4\n", "z", "a*x", "line 3")]
    [InlineData("x,z\n1,1\n2,Inf\n3,4\n", "z", "a*x", "line 3")]
    [InlineData("x,z\n1,1\n2,3\n3,4\n", "z", "a*(x", "formula")]
    [InlineData("", "z", "a*x", "empty")]
    [InlineData("x,z\n1,2\n2,2\n3,2\n", "z", "a*x", "in every row")]
    [InlineData("x,z\n1,2\n", "z", "a*x", "at least 2 rows")]
    [InlineData("pressure,z\n1,1\n2,3\n3,4\n", "z", "a*presure", "pressure")]
    [InlineData("x,z\n1,1\n2,3\n3,4\n", "z", "log(-x)*a", "undefined")]
    public void BadInputIsRefusedWithItsCause(string table, string response, string formula, string cause)
    {
        Refuses(
            cause,
            "fit",
            Write("bad.csv", table),
            "--response",
            response,
            "--simulator",
            formula,
            "--out",
            At("out")
        );
        Assert.False(Directory.Exists(At("out")));
    }

    [Theory]
    [InlineData("noise.variance", "--fix", "noise.variance=-1")]
    [InlineData("'c' is not a parameter", "--vary", "c")]
    [InlineData("own.lenght", "--prior", "own.lenght=lognormal(0, 1)")]
    [InlineData("Widen --knots", "--knots", "0:0.05:0.01")]
    [InlineData("not an input", "--at", "x=1")]
    public void BadOptionsAreRefusedWithTheirCause(string cause, string option, string value) =>
        Refuses(cause, [.. Fatigue(Quadratic), "--model", "pooled", option, value]);

    [Fact]
    public void AFormulaAnOdeAndADelegateGiveOnePosterior()
    {
        var (data, options) = (
            Table.Read(Example("fatigue.csv")),
            new FleetOptions
            {
                Response = "length",
                Machine = "unit",
                Vary = ["a"],
                Model = DiscrepancyModel.None,
            }
        );
        var function = Simulator.Function(["cycles"], ["a"], (x, p) => Math.Exp(p[0] * x[0]));
        var fits = new[] { Simulator.Formula("exp(a*cycles)"), Simulator.Ode("y' = a*y; y(0) = 1", "cycles"), function }
            .Select(simulator => Calibration.Fit(data, simulator, options))
            .ToArray();
        Assert.All(fits, fit =>
            Near([.. fits[0].Parameters.Select(p => p.Mean)], [.. fit.Parameters.Select(p => p.Mean)], 1e-4)
        );
        fits[2].Save(At("out"), report: false);
        Refuses("delegate", "predict", At("out"), "--at", "cycles=0.1");
        Assert.Equal(
            fits[2].Predict(data).Table.Numbers("mean"),
            FittedModel.Load(At("out"), function).Predict(data).Table.Numbers("mean")
        );
    }

    [Theory]
    [InlineData("exponential")]
    [InlineData("matern52")]
    [InlineData("matern(0.8)")]
    [InlineData("gaussian")]
    [InlineData("power-exponential")]
    [InlineData("auto")]
    public void EveryKernelFindsADiscrepancyOverTwoInputs(string kernel)
    {
        var random = new Random(5);
        double[][] points =
        [
            .. Enumerable.Range(0, 60).Select(_ => new[] { random.NextDouble(), 10 * random.NextDouble() }),
        ];
        Table Of(double[][] some, double noise) =>
            new Table()
                .With("x", some.Select(p => p[0]))
                .With("y", some.Select(p => p[1]))
                .With(
                    "z",
                    some.Select(p =>
                        p[0] + (0.3 * Math.Sin((2 * p[0]) + (0.3 * p[1]))) + (noise * (random.NextDouble() - 0.5))
                    )
                );
        var fit = Calibration.Fit(
            Of(points[..40], 0.02),
            Simulator.Formula("a*x"),
            new FleetOptions
            {
                Response = "z",
                Inputs = ["x", "y"],
                Kernel = kernel,
                Separable = kernel == "matern52",
                Scale = DiscrepancyScale.Additive,
            }
        );
        Assert.InRange(fit.Score(Of(points[40..], 0)).Table.Numbers("rmse")[0], 0, 0.04);
    }

    [Fact]
    public void McmcWritesItsDrawsAndDiagnostics()
    {
        Succeeds([.. Fatigue(Quadratic), "--model", "none", "--method", "mcmc", "--chains", "2", "--draws", "300"]);
        var draws = Table.Read(At("out/draws.csv"));
        Assert.Equal(["chain", "draw", "a", "b", "noise.sd"], draws.Columns.Take(5));
        Assert.Equal(600, draws.RowCount);
        Assert.Equal(["mode", "ess", "rhat"], Table.Read(At("out/parameters.csv")).Columns.Skip(6).Take(3));
    }

    [Fact]
    public void CompareRecommendsAForm()
    {
        Succeeds("simulate", "--machines", "simple", "--design", "few", "--count", "12", "--out", At("fleet"));
        var compared = Succeeds(
            "compare",
            At("fleet.csv"),
            "--machine",
            "machine",
            "--response",
            "z",
            "--simulator",
            "theta*x",
            "--model",
            "shared"
        );
        Assert.Equal(["model", "scale", "log_evidence", "cv_crps", "cv_coverage"], compared.Table.Columns);
        Assert.Equal(["additive", "relative"], compared.Table.Text("scale"));
        Assert.Contains("Use --model shared --scale", compared.Error);
    }

    [Fact]
    public void TheLibraryIgnoresTheLocaleReportsProgressAndCanBeCancelled()
    {
        var (data, options, before) = (
            Table.Read(Example("fatigue.csv")),
            new FleetOptions { Response = "length", Model = DiscrepancyModel.None },
            CultureInfo.CurrentCulture
        );
        var expected = Calibration.Fit(data, Simulator.Formula("1.5*a*cycles"), options).ToString();
        CultureInfo.CurrentCulture = new CultureInfo("")
        {
            NumberFormat = { NumberDecimalSeparator = ",", NegativeSign = "\u2212" },
        };
        try
        {
            Calibration
                .Fit(Table.Read(Example("fatigue.csv")), Simulator.Formula("1.5*a*cycles"), options)
                .Save(At("out"));
            Assert.Equal(expected, FittedModel.Load(At("out")).ToString());
        }
        finally
        {
            CultureInfo.CurrentCulture = before;
        }

        using var stop = new CancellationTokenSource();
        Assert.ThrowsAny<OperationCanceledException>(() =>
            Calibration.Fit(
                data,
                Simulator.Formula(Quadratic),
                options,
                new Work { Progress = new Watcher(_ => stop.Cancel()), Cancellation = stop.Token }
            )
        );
    }

    [Fact]
    public void TruthsDrawnFromThePriorRankUniformly()
    {
        var draws = ParallelEnumerable.Range(0, 60).Select(Ranks.Draw).ToArray();
        Assert.All(Ranks.Names.Index(), named =>
            Assert.InRange(
                Ranks.Uniformity(Array.ConvertAll(draws, draw => draw[named.Index]), 5),
                0.01 / Ranks.Names.Length,
                1
            )
        );
    }

    private string[] Fatigue(string formula) =>
        [
            "fit",
            Example("fatigue.csv"),
            "--machine",
            "unit",
            "--response",
            "length",
            "--simulator",
            formula,
            "--no-report",
            "--out",
            At("out"),
        ];
}
