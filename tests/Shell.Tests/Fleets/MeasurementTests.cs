using System.Globalization;
using Calib;

namespace Shell.Tests;

/// <summary>Several responses, kinds of noise, censored cells and categories, from the table to the report.</summary>
public sealed class MeasurementTests : Sandbox
{
    private static readonly string[] Plain = ["--model", "none", "--method", "inla"];
    private readonly Random _random = new(1);

    [Fact]
    public void WideAndLongResponsesGiveOneFitAndEachIsPredictedAndScored()
    {
        var rows = Enumerable
            .Range(1, 12)
            .Select(t => (t, u: (2.0 * t) + (0.1 * Normal()), v: (200.0 / t) + (3 * Normal())))
            .ToArray();
        var wide = Csv("wide.csv", "t,u,v", rows.Select(row => Line(row.t, row.u, row.t % 3 == 0 ? "" : row.v)));
        var stacked = rows.Select(row => Line(row.t, "u", row.u))
            .Concat(rows.Where(row => row.t % 3 > 0).Select(row => Line(row.t, "v", row.v)));
        var longForm = Csv("long.csv", "t,what,y", stacked);
        string[] model = ["--simulator", "u = a*t; v = 100*a/t", .. Plain];
        Assert.Contains(
            "20 measurements",
            Succeeds(["fit", wide, "--response", "u,v", .. model, "--out", At("wide")]).Output
        );
        Succeeds(["fit", longForm, "--response", "y", "--which", "what", .. model, "--no-report", "--out", At("long")]);
        Assert.Equal(File.ReadAllText(At("wide/parameters.csv")), File.ReadAllText(At("long/parameters.csv")));
        var fit = (FleetFit)FittedModel.Load(At("wide"));
        Assert.Equal(["u", "v"], fit.Responses);
        Assert.InRange(fit["v.noise.sd"].Median / fit["u.noise.sd"].Median, 10, 90);
        Assert.All(["Checks of u", "Checks of v"], part =>
            Assert.Contains(part, File.ReadAllText(At("wide/report.html")))
        );

        var predicted = Succeeds("predict", At("long"), "--at", "t=1,4").Table;
        Assert.Equal(["response", "t", "mean"], predicted.Columns.Take(3));
        Assert.Equal(["u", "u", "v", "v"], predicted.Text("response"));
        Near([2, 8, 200, 50], predicted.Numbers("mean"), 0.01);
        Near([50], Succeeds("predict", At("wide"), "--at", "t=4", "--at", "response=v").Table.Numbers("mean"), 0.01);

        // Both responses rest on the one parameter, so each draw has them in its ratio.
        var draws = Succeeds("predict", At("wide"), "--at", "t=1", "--draws", "50").Table;
        Assert.Equal(["draw", "response", "t", "value"], draws.Columns);
        Assert.All(draws.Numbers("value").Chunk(2), pair => Assert.Equal(100, pair[1] / pair[0], 1e-6));

        var scores = Succeeds("score", At("wide"), wide, "--observed");
        Assert.Equal([12, 8], scores.Table.Numbers("n"));
        Assert.Equal(["u", "v"], scores.Table.Text("response"));
        Assert.Equal(scores.Output, Succeeds("score", At("long"), longForm, "--observed").Output);
        Assert.Equal(scores.Output, Succeeds("score", At("long"), wide, "--observed").Output);
        Near([25], Succeeds("when", At("wide"), "--response", "v", "--reaches", "8").Table.Numbers("median"), 0.01);
        Refuses("Say which response", "when", At("wide"), "--reaches", "8");
        Refuses("not a response", "predict", At("wide"), "--at", "t=1", "--at", "response=w");
        Refuses(
            "not a response",
            ["fit", wide, "--response", "u,v", .. model, "--noise", "w=student", "--out", At("no")]
        );
        Refuses("the one column", ["fit", wide, "--response", "u,v", "--which", "t", .. model, "--out", At("no")]);
    }

    [Fact]
    public void KnownSdsGiveTheWeightedMean()
    {
        var data = Csv("data.csv", "y,sd", ["1,0.1", "2,0.2", "4,1"]);
        Succeeds([
            "fit",
            data,
            "--response",
            "y",
            "--simulator",
            "mu",
            "--noise-sd",
            "sd",
            "--prior",
            "mu=normal(0, 1000)",
            .. Plain,
            "--out",
            At("out"),
        ]);
        var mu = FittedModel.Load(At("out"))["mu"];
        Near([154 / 126.0, Math.Sqrt(1 / 126.0)], [mu.Mean, mu.Sd], 1e-4);
        Refuses(
            "line 3",
            [
                "fit",
                Csv("zero.csv", "y,sd", ["1,1", "2,0"]),
                "--response",
                "y",
                "--simulator",
                "mu",
                "--noise-sd",
                "sd",
                "--out",
                At("no"),
            ]
        );
    }

    [Fact]
    public void CensoredCellsAreBoundsAsByQuadrature()
    {
        string[] cells = ["<0.5", "0.9", "<0.5", "1.4", "0.7", ">2", "<0.5", "1.1"];
        var data = Csv("data.csv", "y", cells);
        string[] known = ["--fix", "noise.sd=0.8", "--prior", "mu=normal(0, 10)"];
        Succeeds(["fit", data, "--response", "y", "--simulator", "mu", .. known, .. Plain, "--out", At("out")]);
        static double Below(double bound, double mu) => MathNet.Numerics.Distributions.Normal.CDF(mu, 0.8, bound);
        static double Density(double mu) =>
            Math.Pow(Below(0.5, mu), 3)
            * (1 - Below(2, mu))
            * Math.Exp((-mu * mu / 200) - new[] { 0.9, 1.4, 0.7, 1.1 }.Sum(y => Math.Pow(y - mu, 2) / 1.28));
        var grid = Grid.Values("-2:4:0.01");
        Assert.Equal(
            grid.Sum(mu => mu * Density(mu)) / grid.Sum(Density),
            FittedModel.Load(At("out"))["mu"].Mean,
            0.02
        );
        var scores = Succeeds("score", At("out"), data, "--observed");
        Assert.Equal([4], scores.Table.Numbers("n"));
        Assert.Contains("4 censored values", scores.Error);
    }

    [Fact]
    public void CompareFindsLognormalNoiseWhosePredictionsStayPositive()
    {
        var data = Csv(
            "data.csv",
            "t,y",
            Grid.Values("0.25:10:0.25").Select(t => Line(t, 50 * Math.Exp((-0.6 * t) + (0.3 * Normal()))))
        );
        string[] model = [data, "--response", "y", "--simulator", "a*exp(-k*t)", .. Plain];
        var compared = Succeeds([
            "compare",
            .. model,
            "--noise",
            "constant,lognormal,student",
            "--prior",
            "noise.df=gamma(2, 10)",
        ]);
        Assert.Equal(["constant", "lognormal", "student"], compared.Table.Text("noise"));
        Assert.Contains("Use --model none --noise lognormal", compared.Error);
        Succeeds(["fit", .. model, "--noise", "y=lognormal", "--at", "t=12", "--observed", "--out", At("out")]);
        var fit = FittedModel.Load(At("out"));
        Assert.Equal(compared.Table.Numbers("log_evidence")[1], fit.LogEvidence!.Value, 1e-6);
        Assert.InRange(fit["noise.sd"].Median, 0.2, 0.4);
        Assert.InRange(Table.Read(At("out/predictions.csv")).Numbers("lower")[0], 0.01, 0.035);
        Refuses("calib compare", ["fit", .. model, "--noise", "constant,student", "--out", At("no")]);
        File.AppendAllText(data, "\n11,0");
        Refuses("line 42", ["fit", .. model, "--noise", "lognormal", "--out", At("no")]);
    }

    [Fact]
    public void AParameterHasAValueForEachCategory()
    {
        var rows =
            from unit in Enumerable.Range(1, 4)
            from t in Enumerable.Range(1, 5)
            select Line(unit, unit > 2 ? "brass" : "steel", t, 1 + ((unit > 2 ? 3 : 2) * t) + (0.02 * Normal()));
        var data = Csv("data.csv", "unit,metal,t,y", rows);
        string[] model =
        [
            "--response",
            "y",
            "--machine",
            "unit",
            "--simulator",
            "b + a*t",
            "--per",
            "a=metal",
            .. Plain,
        ];
        Assert.Contains(
            "a[steel]",
            Succeeds(["fit", data, .. model, "--prior", "a=lognormal(1, 1)", "--out", At("out")]).Output
        );
        var fit = FittedModel.Load(At("out"));
        Near([3, 2], [fit["a[brass]"].Mean, fit["a[steel]"].Mean], 0.01);

        var own = Succeeds("predict", At("out"), "--at", "t=2").Table;
        Assert.Equal(["steel", "steel", "brass", "brass"], own.Text("metal"));
        Near([5, 5, 7, 7], own.Numbers("mean"), 0.01);
        Near(
            [7],
            Succeeds("predict", At("out"), "--at", "t=2", "--at", "unit=9", "--at", "metal=brass")
                .Table.Numbers("mean"),
            0.01
        );
        Assert.Equal(["steel", "brass"], Succeeds("score", At("out"), data, "--by", "metal").Table.Text("metal"));
        Near([9, 9, 6, 6], Succeeds("when", At("out"), "--reaches", "19").Table.Numbers("median"), 0.01);
        Refuses("no category 'tin'", "predict", At("out"), "--at", "t=2", "--at", "metal=tin");
        Refuses("needs a value of metal", "predict", At("out"), "--at", "t=2", "--at", "unit=9");
    }

    [Fact]
    public void ANewMachineUsesTheCorrelation()
    {
        // Every line passes close to the one point at t = 2, so a new machine is nearly known there.
        var rows =
            from unit in Enumerable.Range(1, 25)
            let slope = 1 + (0.5 * Normal())
            let level = 5 + (0.2 * Normal())
            from t in new[] { 0, 1, 3, 4 }
            select Line(unit, t, level + (slope * (t - 2)) + (0.05 * Normal()));
        string[] fit =
        [
            "fit",
            Csv("data.csv", "unit,t,y", rows),
            "--response",
            "y",
            "--machine",
            "unit",
            "--simulator",
            "b + a*t",
            .. Plain,
        ];
        Succeeds([.. fit, "--vary", "a,b", "--correlated", "--no-report", "--out", At("out")]);
        Assert.InRange(FittedModel.Load(At("out"))["a.b.correlation"].Median, -1, -0.9);
        Assert.InRange(
            Succeeds("predict", At("out"), "--at", "t=2", "--at", "unit=new").Table.Numbers("sd")[0],
            0.1,
            0.4
        );
        Refuses("at least two parameters", [.. fit, "--vary", "a", "--correlated", "--out", At("no")]);
    }

    [Fact]
    public void ABandOpensSmoothlyTowardsAPoleAndItsAxisIsClipped()
    {
        Calib.Core.Mixture? Around(double mean) => Calib.Core.MixtureModule.normal(mean, 1);
        var band = CurveBand.Of([(Around(0), 0), (Around(1), 0.02), (Around(2), 0.1), (Around(3), 0.6)]);
        Assert.Equal(1 + MathNet.Numerics.Distributions.Normal.InvCDF(0, 1, 0.975 / 0.98), band.Upper[1], 1e-6);
        Assert.Equal(2 + MathNet.Numerics.Distributions.Normal.InvCDF(0, 1, 0.5 / 0.9), band.Median[2], 1e-6);
        Assert.Equal([double.PositiveInfinity, double.NaN], band.Upper[2..]);
        Assert.InRange(band.Axis([0, 2])!.Value.High, 4, 6);
    }

    private static string Line(params object[] cells) =>
        string.Join(',', cells.Select(cell => Convert.ToString(cell, CultureInfo.InvariantCulture)));

    private double Normal() => MathNet.Numerics.Distributions.Normal.Sample(_random, 0, 1);

    private string Csv(string name, string header, IEnumerable<string> lines) =>
        Write(name, string.Join('\n', lines.Prepend(header)));
}
