using Calib;

namespace Shell.Tests;

public sealed class RunsFitTests : Sandbox
{
    private static readonly Table Field = Table.Read(Example("drop-field.csv"));
    private static readonly Table Runs = Table.Read(Example("drop-runs.csv"));

    [SkippableTheory]
    [InlineData("ball", "time", 0.072)]
    [InlineData("spotweld", "diameter", 0.448)]
    public void RealDataConvergeAndSetTheNoise(string name, string response, double replicates)
    {
        var field = Table.Read(Shared($"data/{name}-field.csv"));
        var fit = Calibration.Fit(
            field,
            new SimulatorRuns(Table.Read(Shared($"data/{name}-runs.csv"))),
            new JointOptions { Response = response }
        );
        Assert.All(fit.Parameters, parameter => Assert.InRange(parameter.Rhat!.Value, 0.99, 1.01));
        Assert.Contains(fit.Notes, note => note.StartsWith("The sampler converged", StringComparison.Ordinal));
        Assert.InRange(fit["noise.sd"].Mean / replicates, 0.85, 1.15);
        Assert.InRange(fit.Score(field, new PredictOptions { Observed = true }).Table.Numbers("coverage")[0], 0.9, 1);
    }

    [Fact]
    public void TheFolderHoldsEverythingAndPredictsAgain()
    {
        Succeeds([
            .. Arguments(Field, Runs).Where(word => word != "--no-report"),
            "--preset",
            "fbc",
            "--sampler",
            "gibbs",
            "--at",
            "height=1,3",
        ]);
        var draws = Table.Read(At("out/draws.csv"));
        Assert.Equal(
            "chain,draw,gravity,thetaS1,thetaS2,alphaS1,alphaS2,thetaB1,alphaB1,sigma2S,sigma2B,sigma2E,muB,log_posterior",
            string.Join(',', draws.Columns)
        );
        Assert.Equal(200, draws.RowCount);
        Assert.Subset(
            Table.Read(At("out/parameters.csv")).Columns.ToHashSet(),
            new HashSet<string> { "median", "mode", "ess", "rhat", "q10", "q25", "q75", "q90" }
        );
        Assert.Contains("acceptance.thetaS2", File.ReadAllText(At("out/summary.json")));
        Assert.All(["posterior", "trace", "fit"], plot => Assert.True(File.Exists(At($"out/plots/{plot}-1.svg"))));
        Assert.Equal(
            File.ReadAllText(At("out/predictions.csv")),
            Succeeds("predict", At("out"), "--at", "height=1,3").Output
        );
        double[] Means(string part) =>
            Succeeds("predict", At("out"), "--at", "height=1,3", "--part", part).Table.Numbers("mean");
        Near(Means("response"), [.. Means("simulator").Zip(Means("discrepancy"), (a, b) => a + b)], 1e-9);
    }

    [Fact]
    public void ColumnsMatchByNameAndBookkeepingIsLeftOut()
    {
        var plain = Succeeds(Arguments(Field, Runs)).Output;
        var order = Enumerable.Range(1, Runs.RowCount).Select(run => (double)run).ToArray();
        var other = new Table()
            .With("run", order)
            .With("time", Runs.Numbers("time"))
            .With("gravity", Runs.Numbers("gravity"))
            .With("height", Runs.Numbers("height"))
            .With("seed", order)
            .With("host", order.Select(_ => "node"));
        Assert.Equal(
            plain,
            Succeeds(Arguments(Field.With("remark", Field.Text("time").Select(_ => "ok")), other)).Output
        );
        Assert.Equal(
            plain,
            Succeeds([.. Arguments(Field, other.With("speed", order)), "--parameters", "gravity"]).Output
        );
    }

    [Fact]
    public void DoubtfulResultsWarn()
    {
        Assert.Contains(
            "outside the runs' range of height",
            Succeeds(Arguments(Changed(Field, "height", h => 2 * h), Runs)).Error
        );
        Assert.Contains(
            "piles up at the lower edge",
            Succeeds([.. Arguments(Changed(Field, "time", t => 1.3 * t), Runs), "--model", "none"]).Error
        );
        Assert.Contains("rests on the priors", Succeeds(Arguments(Field.Rows([4]), Runs)).Error);
        Assert.Contains("are identical", Succeeds(Arguments(Field.Rows([0, 0, 9, 9, 20, 20]), Runs)).Error);
        Assert.Contains(
            "as its logarithm",
            Succeeds(
                Arguments(Changed(Field, "height", h => Math.Exp(2 * h)), Changed(Runs, "height", h => Math.Exp(2 * h)))
            ).Error
        );
        Assert.DoesNotMatch("outside|piles up", Succeeds(Arguments(Field, Runs)).Error);
    }

    [Theory]
    [InlineData(0, 0, "")]
    [InlineData(1e-9, 0, "")]
    [InlineData(1e-9, 0, "fbc")]
    [InlineData(0, 0.001, "")]
    public void RepeatedRunsAndAConstantColumnChangeLittle(double apart, double differing, string preset)
    {
        var rows = Runs.Rows([.. Enumerable.Range(0, Runs.RowCount), 0, 1, 2]);
        IEnumerable<double> Moved(string name, double by) =>
            rows.Numbers(name).Select((value, i) => i < Runs.RowCount ? value : value + by);
        var runs = rows.With("height", Moved("height", apart))
            .With("time", Moved("time", differing))
            .With("mass", Moved("time", 0).Select(_ => 2.0));
        var outcome = Succeeds([
            .. Arguments(Field, runs),
            "--at",
            "height=2",
            .. preset.Length > 0 ? ["--preset", preset] : Array.Empty<string>(),
        ]);
        Assert.Contains("leaves out mass", outcome.Error);
        Assert.InRange(Table.Read(At("out/predictions.csv")).Numbers("mean")[0], 0.63, 0.68);
    }

    [Fact]
    public void AParameterDesignedOverDecadesIsFittedByItsLogarithm()
    {
        Succeeds([.. Arguments(Field, Runs), "--model", "none"]);
        var plain = FittedModel.Load(At("out"))["gravity"];
        foreach (
            var options in new string[][] { [], ["--prior", "gravity=lognormal(9, 3)", "--start", "gravity=5000"] }
        )
        {
            var outcome = Succeeds([
                .. Arguments(Field, Changed(Runs, "gravity", Math.Exp)),
                "--model",
                "none",
                .. options,
            ]);
            Assert.Contains("spread over the logarithm of gravity", outcome.Error);
            Assert.DoesNotContain("piles up", outcome.Error);
            Assert.Equal(plain.Median, Math.Log(FittedModel.Load(At("out"))["gravity"].Median), 0.5 * plain.Sd);
        }
    }

    [Fact]
    public void AHugeOffsetMovesTheParameterWithIt()
    {
        Succeeds([
            .. Arguments(
                Changed(Field, "time", t => t + 1e9),
                Changed(Changed(Runs, "gravity", g => g + 1e9), "time", t => t + 1e9)
            ),
            "--prior",
            "gravity=normal(1000000009.8, 0.1)",
        ]);
        Assert.InRange(FittedModel.Load(At("out"))["gravity"].Mean - 1e9, 9.6, 10);
    }

    [Theory]
    [InlineData("must be above 0", "--fix", "noise.variance=-1")]
    [InlineData("cannot be fixed at 0", "--fix", "noise.sd=0")]
    [InlineData("does not have", "--prior", "gravty=normal(9, 1)")]
    [InlineData("same quantity", "--fix", "noise.sd=0.1,sigma2E=0.1")]
    [InlineData("is a power", "--prior", "alphaS=uniform(1, 3)")]
    [InlineData("inside its prior's bounds", "--start", "gravity=20")]
    [InlineData("under the name", "--start", "thetaS=2")]
    [InlineData("against an emulator", "--vary", "gravity")]
    [InlineData("for a fleet", "--preset", "lam2019")]
    [InlineData("cannot be a parameter", "--parameters", "height")]
    [InlineData("no column 'fall'", "--output", "fall")]
    public void BadOptionsAreNamed(string cause, string option, string value) =>
        Refuses(cause, [.. Arguments(Field, Runs), option, value]);

    [Fact]
    public void BadTablesAreNamed()
    {
        Table Renamed(Table table, string from, string to) =>
            table.Columns.Aggregate(new Table(), (sofar, name) =>
                sofar.With(name == from ? to : name, table.Numbers(name))
            );
        Refuses("If they are one input", Arguments(Renamed(Field, "height", "heigth"), Runs));
        Refuses("one unit", Arguments(Renamed(Field, "height", "height (ft)"), Renamed(Runs, "height", "height (m)")));
        Refuses("share no input", Arguments(Renamed(Field, "height", "h"), Runs));
        Refuses("with --output", Arguments(Field, Renamed(Runs, "time", "t")));
        Refuses("at least 3 runs", Arguments(Field, Runs.Rows([0])));
        Refuses("Every run gives", Arguments(Field, Changed(Runs, "time", _ => 1)));
        Refuses("no parameter to calibrate", Arguments(Field, Changed(Runs, "gravity", _ => 9.8)));
        Refuses(
            "line 2, column 'gravity'",
            Arguments(
                Field,
                Changed(Runs, "gravity", g => g == Runs.Numbers("gravity")[0] ? double.PositiveInfinity : g)
            )
        );
        Refuses("at most 2000", [.. Arguments(Field, Exact(2100)), "--method", "mcmc"]);
        Assert.False(Directory.Exists(At("out")));
    }

    [Fact]
    public void ManyRunsAreEmulatedFirst()
    {
        Assert.Contains("emulated first", Succeeds([.. Arguments(Field, Exact(320)), "--model", "none"]).Error);
        Assert.InRange(FittedModel.Load(At("out"))["gravity"].Mean, 8.8, 9.4);
    }

    [Fact]
    public void AFleetTakesRunsOrTheirSavedEmulator()
    {
        string[] Fleet(string runs, string folder) =>
            [
                "fit",
                Example("drop-fleet.csv"),
                "--machine",
                "ball",
                "--response",
                "time",
                "--runs",
                runs,
                "--vary",
                "gravity",
                "--model",
                "none",
                "--method",
                "inla",
                "--at",
                "height=1,5",
                "--out",
                At(folder),
            ];
        Succeeds("emulate", Example("drop-runs.csv"), "--response", "time", "--no-report", "--out", At("emulator"));
        Assert.Contains("the emulator's error", Succeeds(Fleet(Example("drop-runs.csv"), "table")).Error);
        Succeeds([.. Fleet(At("emulator"), "saved"), "--no-report"]);
        var predictions = File.ReadAllText(At("table/predictions.csv"));
        Assert.Equal(predictions, File.ReadAllText(At("saved/predictions.csv")));
        Assert.Equal(predictions, Succeeds("predict", At("saved"), "--at", "height=1,5").Output);
        Assert.InRange(FittedModel.Load(At("table"))["gravity[b1]"].Mean, 8, 10);
        Assert.Equal(
            2,
            Succeeds("next", At("saved"), "--candidates", Example("drop-fleet.csv"), "--add", "2").Table.RowCount
        );
        Refuses("not an emulator", Fleet(At("table"), "again"));
    }

    [Fact]
    public void TheVignettesHelpersHaveCounterparts()
    {
        double[][] x =

            [
                [1, 3, 5],
                [2, 2, 6],
                [1, 4, 1],
            ],
            y =

            [
                [7, 3, 0],
                [2, 2, 4],
            ];
        double[] Rounded(double[][]? other) =>
            [
                .. Statistics
                    .Correlation(x, other, [1, 2, 3], [2, 1, 2])
                    .SelectMany(row => row)
                    .Select(value => Math.Round(value, 5)),
            ];
        Assert.Equal([1, 0.00248, 0, 0.00248, 1, 0, 0, 0, 1], Rounded(null));
        Assert.Equal([0, 0.00248, 0, 0.00001, 0, 0], Rounded(y));
        Assert.Equal(Math.Exp(-6), Statistics.Correlation(x, null, [2], [1])[0][1], 1e-14);
        Assert.Throws<ArgumentException>(() => Statistics.Correlation(x, y, [1, 2], [2]));
        Assert.Equal(1.968, Math.Exp(Statistics.LogPrior("beta(2, 5)")(0.1)), 3);
        Assert.Equal(6.4, Statistics.Mode([0, 1.5, 6.2, 6.4, 6.6, 10], 10), 1e-12);
        Assert.Equal(3, Statistics.Mode([3, 3, 3, 3, 8]));
        Assert.Equal(
            2,
            Statistics.Mode(
                Enumerable.Range(1, 9999).Select(k => MathNet.Numerics.Distributions.Gamma.InvCDF(3, 1, k / 1e4))
            ),
            0.15
        );
    }

    private static Table Changed(Table table, string column, Func<double, double> change) =>
        table.With(column, table.Numbers(column).Select(change));

    private static Table Exact(int count)
    {
        var points = Enumerable
            .Range(0, count)
            .Select(k => (Height: 0.2 + (4.3 * k / count), Gravity: 6 + (8 * (k * 0.618034 % 1))))
            .ToArray();
        return new Table()
            .With("height", points.Select(p => p.Height))
            .With("gravity", points.Select(p => p.Gravity))
            .With("time", points.Select(p => Math.Sqrt(2 * p.Height / p.Gravity)));
    }

    private string[] Arguments(Table field, Table runs) =>
        [
            "fit",
            Write("field.csv", field),
            "--runs",
            Write("runs.csv", runs),
            "--response",
            "time",
            "--chains",
            "2",
            "--warmup",
            "100",
            "--draws",
            "100",
            "--no-report",
            "--out",
            At("out"),
        ];
}
