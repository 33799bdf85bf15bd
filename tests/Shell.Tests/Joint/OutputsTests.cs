using Calib;

namespace Shell.Tests;

/// <summary>Calibration from runs that have several outputs, or are series.</summary>
public sealed class OutputsTests : Sandbox
{
    private static readonly (double K, double Top)[] Design =
    [
        .. Enumerable.Range(0, 24).Select(run => (0.3 + (0.9 * run / 23), 1 + (2.0 * (7 * run % 24) / 23))),
    ];

    private static readonly double[] Times = [0.3, 0.8, 1.4, 2.1, 2.7, 3.3, 3.9];

    private static Table Series =>
        Design
            .SelectMany(
                (run, label) => Enumerable.Range(0, 9).Select(step => (Label: label, run.K, run.Top, T: 0.5 * step))
            )
            .ToArray()
            is var rows
            ? new Table()
                .With("run", rows.Select(row => (double)row.Label))
                .With("k", rows.Select(row => row.K))
                .With("top", rows.Select(row => row.Top))
                .With("t", rows.Select(row => row.T))
                .With("y", rows.Select(row => Rise(row.K, row.Top, row.T)))
                .With("flow", rows.Select(row => Flow(row.K, row.Top, row.T)))
            : null!;

    private static Table Vectors =>
        new Table()
            .With("k", Design.Select(run => run.K))
            .With("top", Design.Select(run => run.Top))
            .With("early", Design.Select(run => Rise(run.K, run.Top, 0.5)))
            .With("late", Design.Select(run => Rise(run.K, run.Top, 4)))
            .With("flow", Design.Select(run => Flow(run.K, run.Top, 2)));

    private static Table Measured =>
        new Table().With("t", Times).With("y", Times.Select((t, row) => Rise(0.7, 2, t) + (0.01 * Math.Sin(5 * row))));

    [Fact]
    public void ASeriesMeasuredBetweenTheRunsTimesGivesTheFormulasAnswer()
    {
        var (data, runs) = (Write("data.csv", Measured), Write("runs.csv", Series));
        string[] fit = ["fit", data, "--response", "y", "--model", "none", "--out", At("fit")];
        Succeeds([
            .. fit,
            "--simulator",
            "top*(1 - exp(-k*t))",
            "--prior",
            "k=uniform(0.3, 1.2)",
            "--prior",
            "top=uniform(1, 3)",
            "--no-report",
        ]);
        var exact = FittedModel.Load(At("fit"))["k"];
        Assert.Contains(
            "principal components",
            Succeeds([.. fit, "--runs", runs, "--time", "t", "--parameters", "k,top"]).Error
        );
        Assert.Equal(exact.Mean, FittedModel.Load(At("fit"))["k"].Mean, 0.5 * exact.Sd);
        Assert.Equal(
            Rise(0.7, 2, 1.75),
            Succeeds("predict", At("fit"), "--at", "t=1.75").Table.Numbers("mean")[0],
            0.02
        );
        Refuses("reach from t = 0 to 4", "predict", At("fit"), "--at", "t=5");
    }

    [Theory]
    [InlineData("step", 5.0)]
    [InlineData("time-input", 3.6)]
    [InlineData("multi-output", 3.6)]
    public void ASavedEmulatorOfAnyFormIsCalibrated(string form, double last)
    {
        Succeeds(
            "emulate",
            Write("runs.csv", Series),
            "--response",
            "y",
            "--inputs",
            "k,top",
            "--time",
            "t",
            "--dynamic",
            form,
            "--kernel",
            "matern52",
            "--no-report",
            "--out",
            At("emulator")
        );
        var data = Measured
            .With("t", [.. Times[..^1], last])
            .With("y", [.. Measured.Numbers("y")[..^1], Rise(0.7, 2, last)]);
        Succeeds(
            "fit",
            Write("data.csv", data),
            "--runs",
            At("emulator"),
            "--response",
            "y",
            "--model",
            "none",
            "--no-report",
            "--out",
            At("fit")
        );
        Covers(FittedModel.Load(At("fit")), ("k", 0.7, 0.06), ("top", 2, 0.1));
    }

    [Fact]
    public void OutputsThatWereNotMeasuredArePredicted()
    {
        var data = new Table().With("early", [Rise(0.7, 2, 0.5)]).With("late", [Rise(0.7, 2, 4)]);
        string[] fit =
        [
            "fit",
            Write("data.csv", data),
            "--runs",
            Write("runs.csv", Vectors),
            "--response",
            "early,late,flow",
            "--out",
            At("fit"),
        ];
        Assert.Contains("measured once", Succeeds(fit).Error);
        var model = FittedModel.Load(At("fit"));
        Covers(model, ("k", 0.7, 0.1), ("top", 2, 0.15));
        var predicted = Succeeds("predict", At("fit")).Table;
        Assert.Equal(["early", "late", "flow"], predicted.Text("response"));
        Assert.InRange(Flow(0.7, 2, 2), predicted.Numbers("lower")[2], predicted.Numbers("upper")[2]);
        Assert.Equal(["early", "late"], Succeeds("score", At("fit"), At("data.csv")).Table.Text("response"));
        Assert.True(model["late.noise.sd"].Median > model["early.noise.sd"].Median);
        Refuses("for every output", [.. fit, "--fix", "late.noise.sd=0.01"]);
    }

    [Fact]
    public void IntegratingOutTheEmulatorsErrorAgreesWithInferringIt()
    {
        var runs = new SimulatorRuns(Vectors.Rows([.. Enumerable.Range(0, 12).Select(run => 2 * run)]));
        var data = new Table()
            .With("early", [Rise(0.7, 2, 0.5)])
            .With("late", [Rise(0.7, 2, 4)])
            .With("flow", [Flow(0.7, 2, 2)]);
        var options = new FleetOptions { Response = "early,late,flow", Method = InferenceMethod.Mcmc };
        var (collapsed, whole) = (
            Calibration.Fit(data, runs, options),
            Calibration.Fit(data, runs, options with { Model = DiscrepancyModel.None })
        );
        Assert.All(["k", "top", "noise.sd"], name =>
        {
            var (lower, upper) = whole[name].Interval(0.8);
            Assert.Equal(lower, collapsed[name].Interval(0.8).Item1, 0.2 * (upper - lower));
            Assert.Equal(upper, collapsed[name].Interval(0.8).Item2, 0.2 * (upper - lower));
        });
        Near(
            whole.Predict(new Table()).Table.Numbers("upper"),
            collapsed.Predict(new Table()).Table.Numbers("upper"),
            0.01
        );
    }

    [Fact]
    public void AFleetOfSeveralSeriesFindsEachMachine()
    {
        double[] rates = [0.55, 0.7, 0.8, 0.9];
        var rows = rates
            .SelectMany(
                (k, machine) =>
                    Times.Select(
                        (t, row) => (Name: $"m{machine}", K: k, T: t, Noise: Math.Sin((7 * machine) + (5 * row)))
                    )
            )
            .ToArray();
        var data = new Table()
            .With("machine", rows.Select(row => row.Name))
            .With("t", rows.Select(row => row.T))
            .With("y", rows.Select(row => Rise(row.K, 2, row.T) + (0.01 * row.Noise)))
            .With("flow", rows.Select(row => row.T > 3 ? double.NaN : Flow(row.K, 2, row.T) - (50 * row.Noise)));
        var options = new FleetOptions
        {
            Response = "y,flow",
            Machine = "machine",
            Vary = ["k"],
            Model = DiscrepancyModel.None,
            Method = InferenceMethod.Inla,
        };
        var fit = Calibration.Fit(data, new SimulatorRuns(Series) { Time = "t" }, options);
        Covers(fit, ("k[m0]", 0.55, 0.03), ("k[m3]", 0.9, 0.04), ("top", 2, 0.03));
        Assert.InRange(fit["flow.noise.sd"].Median, 20, 70);
        Assert.InRange(fit["y.noise.sd"].Median, 0.004, 0.02);
        fit.Save(At("fit"));
        var next = Succeeds("next", At("fit"), "--at", "t=1,4", "--add", "2").Table;
        Assert.All(next.Text("response"), name => Assert.Contains(name, fit.Responses));
    }

    [Fact]
    public void ACategoryThatBothTablesHaveIsAnInput()
    {
        var metals = Design.Select((_, run) => run % 2 == 0 ? "brass" : "tin").ToArray();
        var runs = new Table()
            .With("k", Design.Select(run => run.K))
            .With("metal", metals)
            .With("y", Design.Zip(metals, (run, metal) => metal == "tin" ? run.K : 3 - run.K));
        var data = Write("data.csv", "metal,y\ntin,0.69\ntin,0.71\ntin,0.7\nbrass,2.31\nbrass,2.29\nbrass,2.3");
        Succeeds("fit", data, "--runs", Write("runs.csv", runs), "--response", "y", "--out", At("fit"));
        Covers(FittedModel.Load(At("fit")), ("k", 0.7, 0.02));
        Assert.Equal(2.3, Succeeds("predict", At("fit"), "--points", data).Table.Numbers("mean")[3], 0.02);
    }

    [Fact]
    public void MeasurementsThatNoRunReachesSuggestTheirUnits()
    {
        var data = Write("data.csv", Measured.With("y", Measured.Numbers("y").Select(y => 1000 * y)));
        var outcome = Succeeds(
            "fit",
            data,
            "--runs",
            Write("runs.csv", Series),
            "--response",
            "y",
            "--time",
            "t",
            "--parameters",
            "k,top",
            "--model",
            "none",
            "--method",
            "inla",
            "--no-report",
            "--out",
            At("fit")
        );
        Assert.Contains("outside what any run gives", outcome.Error);
        Assert.Contains("a factor of 1000", outcome.Error);
    }

    private static double Rise(double k, double top, double t) => top * (1 - Math.Exp(-k * t));

    private static double Flow(double k, double top, double t) => 1000 * top * k * Math.Exp(-k * t);

    /// <summary>Each true value is inside its 99% interval, and the posterior is no wider than said.</summary>
    private static void Covers(FittedModel fit, params (string Name, double Truth, double MostSd)[] expected) =>
        Assert.All(expected, one =>
        {
            var (lower, upper) = fit[one.Name].Interval(0.99);
            Assert.InRange(one.Truth, lower, upper);
            Assert.InRange(fit[one.Name].Sd, 0, one.MostSd);
        });
}
