using Calib;
using MathNet.Numerics.Distributions;

namespace Shell.Tests;

public sealed class WhenTests : Sandbox
{
    private static readonly double[] X = [1, 2, 3, 4, 5];
    private static readonly double[] Y = [2.3, 3.6, 6.4, 7.7, 10.2];

    [Theory]
    [InlineData(1, 20)]
    [InlineData(-1, 20)]
    [InlineData(1, 7)]
    public void AStraightLineAgreesWithTheClosedForm(double sign, double limit)
    {
        // The slope is normal, and the line is past the limit at x exactly if the slope is over limit / x.
        var precision = (X.Sum(x => x * x) / 0.25) + (1 / 100.0);
        var slope = new Normal(X.Zip(Y, (x, y) => x * y).Sum() / 0.25 / precision, Math.Sqrt(1 / precision));
        var fit = Fit(X, [.. Y.Select(y => sign * y)], "a*x", new() { ["noise.sd"] = 0.5 });
        var by = 1.02 * limit / slope.Mean;
        var table = LimitForecast
            .Of(
                fit,
                new()
                {
                    Reaches = sign * limit,
                    By = by,
                    Draws = 40_000,
                }
            )
            .Table;
        var sd = limit * slope.StdDev / (slope.Mean * slope.Mean);
        foreach (var (column, p) in new[] { ("median", 0.5), ("lower", 0.975), ("upper", 0.025) })
        {
            Assert.Equal(limit / slope.InverseCumulativeDistribution(p), table.Numbers(column)[0], 0.05 * sd);
        }

        Assert.Equal(1 - slope.CumulativeDistribution(limit / by), table.Numbers("probability")[0], 0.01);
        Assert.Equal(Math.Max(0, table.Numbers("median")[0] - 5), table.Numbers("remaining")[0]);
        Assert.Equal(limit < 10 ? "past" : "ahead", table.Text("state")[0]);
    }

    [Fact]
    public void IntervalsOfLivesAndOfTheCountCover()
    {
        var coverage = new LifeCoverage();
        Enumerable.Range(1, 40).ToList().ForEach(coverage.Add);
        Assert.InRange(coverage.Lives.Average(), 0.9, 0.995);
        Assert.InRange(coverage.Counts.Count(covers => covers), 35, 40);
    }

    [Fact]
    public void APathThatRunsToAPoleHasCrossed()
    {
        var fit = Fit(
            X,
            [.. X.Select(x => Math.Pow(1 - (0.1 * x), -0.5))],
            "(1 - a*x)^(-0.5)",
            new() { ["noise.sd"] = 1e-3 }
        );
        var table = LimitForecast.Of(fit, new() { Reaches = 1e6 }).Table;
        Assert.Equal(10, table.Numbers("median")[0], 0.05);
        Assert.Equal(1, table.Numbers("probability")[0]);
    }

    [Fact]
    public void ASlowMachineIsFollowedPastTheFleetsPole()
    {
        double[] rates = [0.1, 0.11, 0.12, 0.09, 0.04];
        var rows = (from unit in Enumerable.Range(0, rates.Length) from x in X select (Unit: unit, X: x)).ToArray();
        var data = new Table()
            .With("unit", rows.Select(row => (double)row.Unit))
            .With("x", rows.Select(row => row.X))
            .With(
                "y",
                rows.Select((row, k) => Math.Pow(1 - (rates[row.Unit] * row.X), -0.5) + (1e-3 * Math.Sin(7 * k)))
            );
        var options = new FleetOptions
        {
            Machine = "unit",
            Response = "y",
            Vary = ["a"],
            Scale = DiscrepancyScale.Relative,
        };
        var fit = Calibration.Fit(data, Simulator.Formula("(1 - a*x)^(-0.5)"), options);
        var medians = LimitForecast.Of(fit, new() { Reaches = 3 }).Table.Numbers("median");
        Assert.Equal((1 - (1.0 / 9)) / 0.04, medians[4], 1.0);
    }

    [Fact]
    public void ALimitThatMayNeverBeReachedOrWasPassedFromTheStartIsSaidToBeSo()
    {
        var fit = Fit(X, [.. X.Select(x => 3 * (1 - Math.Exp(-x)))], "a*(1 - exp(-x))", new() { ["noise.sd"] = 0.2 });
        var found = LimitForecast.Of(fit, new() { Reaches = 3.05 });
        Assert.Equal((double.NaN, "may never"), (found.Table.Numbers("upper")[0], found.Table.Text("state")[0]));
        Assert.Equal(1 - Normal.CDF(fit["a"].Mean, fit["a"].Sd, 3.05), found.Table.Numbers("probability")[0], 0.03);
        Assert.Contains("May never reach y = 3.05", found.ToString());

        var passed = LimitForecast.Of(fit, new() { Reaches = 1 });
        Assert.Equal("past", passed.Table.Text("state")[0]);
        Assert.Contains("`Direction`", Assert.Single(passed.Warnings));
        var falling = LimitForecast.Of(fit, new() { Reaches = 1, Direction = LimitDirection.Falling });
        Assert.Equal(0, falling.Table.Numbers("probability")[0]);
    }

    [Fact]
    public void OtherInputsStayAsInTheLastRowUnlessGiven()
    {
        var rows = (from load in new[] { 1.0, 2.0 } from t in X select (load, t)).ToArray();
        var data = new Table()
            .With("pump", rows.Select(row => $"p{row.load}"))
            .With("load", rows.Select(row => row.load))
            .With("t", rows.Select(row => row.t))
            .With("wear", rows.Select(row => 0.5 * row.load * row.t));
        string[] model = ["--response", "wear", "--machine", "pump", "--simulator", "a*load*t", "--model", "none"];
        Succeeds([
            "fit",
            Write("data.csv", data),
            .. model,
            "--fix",
            "noise.sd=0.001",
            "--no-report",
            "--out",
            At("fit"),
        ]);
        string[] when = ["when", At("fit"), "--reaches", "10"];
        var held = Succeeds([.. when, "--by", "15", "--out", At("when")]);
        Assert.Equal(["pump", "median", "lower", "upper", "probability"], held.Table.Columns.Take(5));
        Near([20, 10], held.Table.Numbers("median"), 1e-3);
        Assert.All(["load is held", "1.0 of the 2 machines"], part => Assert.Contains(part, held.Error));
        Assert.Equal(held.Output, File.ReadAllText(At("when/when.csv")));
        Assert.Contains("In order of urgency", File.ReadAllText(At("when/report.html")));
        Assert.Equal(held.Output, Succeeds([.. when, "--by", "15", "--threads", "1"]).Output);

        var given = Succeeds([.. when, "--at", "pump=p1,spare", "--at", "load=1,4"]).Table;
        Near([20, 5, 20, 5], given.Numbers("median"), 1e-3);
        Assert.Equal([1, 4, 1, 4], given.Numbers("load"));
        Refuses("needs a value of load", [.. when, "--at", "pump=spare"]);
        Refuses("not an input", [.. when, "--along", "speed"]);
        Refuses("not an input", [.. when, "--at", "speed=1"]);
        Refuses("cannot be held", [.. when, "--along", "t", "--at", "t=1"]);
        Refuses("--by lies past --until", [.. when, "--by", "9", "--until", "8"]);
        Refuses("nothing to follow", [.. when, "--until", "0"]);
        Refuses("only response", [.. when, "--response", "noise"]);
        Refuses("holds a fitted model", [.. when, "--out", At("fit")]);
    }

    [Fact]
    public void ALargeFleetsFewerPointsAndPathsFindTheSameLives()
    {
        var rows = (from machine in Enumerable.Range(0, 1001) from x in X[..2] select (machine, x)).ToArray();
        static double Rate(int machine) => 1 + (machine / 1000.0);
        var data = new Table()
            .With("machine", rows.Select(row => $"{row.machine}"))
            .With("x", rows.Select(row => row.x))
            .With("y", rows.Select(row => Rate(row.machine) * row.x * row.x));
        var options = new FleetOptions
        {
            Response = "y",
            Machine = "machine",
            Vary = ["a"],
            Model = DiscrepancyModel.None,
            Fixed = new Dictionary<string, double> { ["noise.sd"] = 0.01, ["a.spread"] = 0.3 },
        };
        var fit = Calibration.Fit(data, Simulator.Formula("a*x^2"), options);
        var found = LimitForecast.Of(
            fit,
            new()
            {
                Reaches = 54,
                By = 6,
                Draws = 200,
            }
        );
        Near(
            [.. Enumerable.Range(0, 1001).Select(machine => Math.Sqrt(54 / Rate(machine)))],
            found.Table.Numbers("median"),
            1e-3
        );
        Assert.Equal(500.5, found.Count.Mean, 1.0);
    }

    [Fact]
    public void AFutureScheduleMovesTheCrossing()
    {
        var data = Write("data.csv", "t,load,y\n0,1,\n1,1,0.5\n2,2,1\n3,2,2\n4,2,3");
        string[] model = ["--response", "y", "--ode", "y' = k*load; y(0) = 0", "--time", "t", "--history", "load"];
        Succeeds([
            "fit",
            data,
            .. model,
            "--model",
            "none",
            "--fix",
            "noise.sd=0.001",
            "--no-report",
            "--out",
            At("fit"),
        ]);
        var held = Succeeds("when", At("fit"), "--reaches", "9");
        Near([10], held.Table.Numbers("median"), 1e-3);
        Assert.Contains("holds its last value", held.Error);
        var future = Write("future.csv", "t,load\n5,10");
        Near([6], Succeeds("when", At("fit"), "--reaches", "9", "--schedule", future).Table.Numbers("median"), 1e-3);
    }

    [Fact]
    public void ManyThreadsMayAskOneModel()
    {
        var fit = Fit(X, Y, "a*x", []);
        double Median(int _) => LimitForecast.Of(fit, new() { Reaches = 20, Draws = 200 }).Table.Numbers("median")[0];
        Assert.Single(Enumerable.Range(0, 8).AsParallel().Select(Median).Distinct());
    }

    private static FleetFit Fit(double[] x, double[] y, string formula, Dictionary<string, double> known) =>
        Calibration.Fit(
            new Table().With("x", x).With("y", y),
            Simulator.Formula(formula),
            new FleetOptions
            {
                Response = "y",
                Model = DiscrepancyModel.None,
                Priors = new Dictionary<string, string> { ["a"] = "normal(0, 10)" },
                Start = new Dictionary<string, double> { ["a"] = 0.05 },
                Fixed = known,
            }
        );
}
