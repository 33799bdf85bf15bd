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
        var options = new FleetOptions
        {
            Response = "early,late,flow",
            Method = InferenceMethod.Mcmc,
            Priors = data.Columns.ToDictionary(
                name => name + ".noise.sd",
                name => name == "flow" ? "lognormal(2, 0.5)" : "lognormal(-4, 0.5)"
            ),
        };

        // A discrepancy, however slight, is inferred together with the error.
        var (collapsed, whole) = (
            Calibration.Fit(data, runs, options),
            Calibration.Fit(data, runs, options with { Fixed = new Dictionary<string, double> { ["own.sd"] = 1e-4 } })
        );
        Assert.Null(collapsed.LogEvidence);
        Assert.NotNull(whole.LogEvidence);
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

    [Theory]
    [InlineData("y")]
    [InlineData("y,flow")]
    public void AParameterHasAValueForEachCategory(string response)
    {
        var rows = new[] { ("brass", 0.5), ("tin", 0.9) }
            .SelectMany(metal => Times.Select((t, row) => (Name: metal.Item1, K: metal.Item2, T: t, Row: row)))
            .ToArray();
        var data = new Table()
            .With("metal", rows.Select(row => row.Name))
            .With("t", rows.Select(row => row.T))
            .With("y", rows.Select(row => Rise(row.K, 2, row.T) + (0.01 * Math.Sin(5 * row.Row))));
        string[] runs = ["--runs", Write("runs.csv", Series), "--time", "t", "--parameters", "k,top"];
        string[] fit = ["fit", Write("data.csv", data), .. runs, "--response", response, "--model", "none"];
        Succeeds([.. fit, "--per", "k=metal", "--out", At("fit")]);
        Covers(FittedModel.Load(At("fit")), ("k[brass]", 0.5, 0.02), ("k[tin]", 0.9, 0.03), ("top", 2, 0.03));
        var predicted = Succeeds("predict", At("fit"), "--at", "metal=brass,tin", "--at", "t=2").Table;
        Near([Rise(0.5, 2, 2), Rise(0.9, 2, 2)], predicted.Numbers("mean")[..2], 0.02);
        Refuses("cannot have a value for each category", [.. fit, "--per", "rate=metal", "--out", At("other")]);
    }

    [Fact]
    public void AnOutputOverDecadesHasItsErrorIntegratedOutToo()
    {
        static double Growth(double k, double top) => top * Math.Exp(8 * k);
        var runs = new SimulatorRuns(Vectors.With("growth", Design.Select(run => Growth(run.K, run.Top))));
        var data = new Table().With("late", [Rise(0.7, 2, 4)]).With("growth", [Growth(0.7, 2)]);
        var options = new FleetOptions { Response = "early,late,flow,growth", Model = DiscrepancyModel.None };
        var fit = Calibration.Fit(data, runs, options);
        Assert.Contains(fit.Notes, note => note.Contains("log scale: growth"));
        Assert.Null(fit.LogEvidence);
        Covers(fit, ("k", 0.7, 0.15), ("top", 2, 0.3));
    }

    [Theory]
    [InlineData("step")]
    [InlineData("time-input")]
    [InlineData("per-step")]
    public void AnEmulatorOfSeriesSaysWhenARunReachesALimit(string form)
    {
        string[] series = ["--response", "y", "--inputs", "k,top", "--time", "t", "--kernel", "matern52"];
        Succeeds(["emulate", Write("runs.csv", Series), .. series, "--dynamic", form, "--no-report", "--out", At("e")]);
        string[] when = ["when", At("e"), "--reaches", "1.5", "--draws", "200", "--at", "top=2"];
        var found = Succeeds([.. when, "--at", "k=0.31,0.6,1", "--out", At("when")]).Table;
        Assert.Equal(["may never", "ahead", "ahead"], found.Text("state"));
        Near([Math.Log(4) / 0.6, Math.Log(4)], found.Numbers("median")[1..], 0.06);
        Refuses("A new run needs a value of k", when);
    }

    [Fact]
    public void OnAGridAParameterThatIsNotLearntDoesNotPileUp()
    {
        var rows = (
            from k in new[] { 0.3, 0.5, 0.7, 0.9, 1.1 }
            from idle in new[] { 1.0, 2, 3 }
            from t in Times
            select (K: k, Idle: idle, T: t)
        ).ToArray();
        var runs = new Table()
            .With("k", rows.Select(row => row.K))
            .With("idle", rows.Select(row => row.Idle))
            .With("t", rows.Select(row => row.T))
            .With("y", rows.Select(row => Rise(row.K, 2, row.T) + (1e-4 * row.Idle)));
        string Doubts(Table data) =>
            string.Join(
                ' ',
                Calibration
                    .Fit(
                        data,
                        new SimulatorRuns(runs) { Time = "t" },
                        new FleetOptions { Response = "y", Model = DiscrepancyModel.None }
                    )
                    .Warnings
            );
        Assert.DoesNotContain("piles up", Doubts(Measured));
        var fast = Measured.With("y", Times.Select((t, row) => Rise(1.12, 2, t) + (0.01 * Math.Sin(5 * row))));
        Assert.Contains("k piles up at the upper edge", Doubts(fast));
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
