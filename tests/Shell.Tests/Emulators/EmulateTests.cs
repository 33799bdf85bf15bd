using System.Diagnostics;
using Calib;

namespace Shell.Tests;

public sealed class EmulateTests : Sandbox
{
    private const string Lengths =
        "field.length.mass=45,field.length.area=0.012,field.length.volume=0.0072,field.length.spring=4800,field.length.pressure=60000,field.length.ambient_temp=30,field.length.gas_temp=80";

    [SkippableTheory]
    [InlineData("matern52", "matern52", "")]
    [InlineData("gaussian", "gauss", "")]
    [InlineData("matern52", "matern52", "DOTNET_EnableAVX2=0")]
    [InlineData("matern52", "matern52", "DOTNET_PreferredVectorBitWidth=256")]
    [InlineData("matern52", "matern52", "DOTNET_MaxVectorTBitWidth=512")]
    public void FixedKrigingIsDiceKrigingsAtEveryVectorWidth(string kernel, string prefix, string setting)
    {
        var reference = Shared("reference/piston-fixed.csv");
        var start = new ProcessStartInfo(
            "dotnet",
            [
                ToolPath,
                "emulate",
                Example("piston.csv"),
                "--response",
                "cycle_time",
                "--trend",
                "linear",
                "--noise",
                "none",
                "--kernel",
                kernel,
                "--separable",
                "--fix",
                "field.variance=0.02," + Lengths,
                "--points",
                reference,
                "--no-report",
                "--quiet",
                "--out",
                At("fit"),
            ]
        )
        {
            RedirectStandardError = true,
        };
        if (setting.Split('=') is [var name, var value])
        {
            start.Environment[name] = value;
        }

        using var process = Process.Start(start)!;
        var errors = process.StandardError.ReadToEnd();
        process.WaitForExit();
        Assert.True(process.ExitCode == 0, errors);
        foreach (var column in new[] { "mean", "sd" })
        {
            Assert.All(
                Table
                    .Read(reference)
                    .Numbers($"{prefix}_{column}")
                    .Zip(Table.Read(At("fit/predictions.csv")).Numbers(column)),
                pair => Assert.Equal(1, pair.Second / pair.First, 1e-6)
            );
        }
    }

    [SkippableTheory]
    [InlineData("piston-train-120", "piston-test", "cycle_time", 0.044, 0.88, 1)]
    [InlineData("piston-train-1000", "piston-test", "cycle_time", 0.0056, 0.88, 1)]
    [InlineData("ato-train", "ato-test", "profit", 0.125, 0.92, 0.98)]
    public void TheDefaultsAreAccurateAndCover(
        string train,
        string test,
        string response,
        double error,
        double least,
        double most
    )
    {
        var truth = Shared($"data/{test}.csv");
        Succeeds("emulate", Shared($"data/{train}.csv"), "--response", response, "--no-report", "--out", At("fit"));
        var scores = Succeeds(["score", At("fit"), truth, .. most < 1 ? ["--observed"] : Array.Empty<string>()]).Table;
        Assert.InRange(
            scores.Numbers("rmse")[0] / Calib.Core.Statistics.sd(Table.Read(truth).Numbers(response)),
            0,
            error
        );
        Assert.InRange(scores.Numbers("coverage")[0], least, most);
    }

    [Theory]
    [InlineData("auto", false, ApproximationKind.Auto)]
    [InlineData("replicates", true, ApproximationKind.Auto)]
    [InlineData("variance", false, ApproximationKind.Auto)]
    [InlineData("constant", false, ApproximationKind.Vecchia)]
    public void SavingAndLoadingChangeNothing(string noise, bool twoStage, ApproximationKind approximation)
    {
        var options = new EmulatorOptions
        {
            Responses = ["y", "z"],
            Inputs = ["a", "b"],
            Kernel = "matern52",
            Noise = noise,
            TwoStage = twoStage,
            Keep = twoStage ? 1 : null,
            Approximation = approximation,
            Neighbours = 10,
        };
        var (emulator, points, observed) = (
            Emulator.Fit(Noisy(), options),
            Grid.Of("a=0.2,0.7", "b=0.5"),
            new PredictOptions { Observed = true }
        );
        emulator.Save(At("fit"));
        var (before, after) = (
            emulator.Predict(points, observed).Table,
            FittedModel.Load(At("fit")).Predict(points, observed, new Work { Threads = 1 }).Table
        );
        Assert.Equal(["y", "y", "z", "z"], after.Text("response"));
        Assert.All(new[] { "mean", "sd", "lower" }, column =>
            Assert.Equal(before.Numbers(column), after.Numbers(column))
        );
        Assert.Equal(after.Numbers("mean")[2..], emulator.For("z").Predict(points, observed).Table.Numbers("mean"));
        Assert.Equal(twoStage, File.Exists(At("fit/screening.csv")));
        Assert.Equal(40, Table.Read(At("fit/validation.csv")).RowCount);
        Assert.Contains("z along each input", File.ReadAllText(At("fit/report.html")));
    }

    [Fact]
    public void ThousandsOfNoisyRunsAllCountThroughInducingPoints()
    {
        var (runs, random) = (Grid.Of("x=0:1:0.0002"), new Calib.Core.Generator(Calib.Core.SeedModule.create(1)));
        var emulator = Emulator.Fit(
            runs.With("y", runs.Numbers("x").Select(x => Math.Sin(5 * x) + random.Normal())),
            new EmulatorOptions
            {
                Responses = ["y"],
                Kernel = "gaussian",
                Noise = "constant",
            }
        );
        Assert.Contains(emulator.Notes, note => note.Contains("inducing points", StringComparison.Ordinal));
        emulator.Save(At("fit"), report: false);
        var found = FittedModel.Load(At("fit")).Predict(Grid.Of("x=0.3")).Table;
        Assert.Equal(emulator.Predict(Grid.Of("x=0.3")).Table.Numbers("mean"), found.Numbers("mean"));

        // 200 neighbours could not bring it below 1 / sqrt(200).
        Assert.InRange(found.Numbers("sd")[0], 0.01, 0.05);
        Assert.Equal(Math.Sin(1.5), found.Numbers("mean")[0], 3 * found.Numbers("sd")[0]);
    }

    [Fact]
    public void SeveralResponsesAreScoredApartAndShareNoInputs()
    {
        var runs = Write("runs.csv", Noisy());
        Assert.Contains(
            "from the inputs a, b.",
            Succeeds(
                "emulate",
                runs,
                "--response",
                "y,z",
                "--noise",
                "variance",
                "--kernel",
                "matern52",
                "--no-report",
                "--out",
                At("fit")
            ).Output
        );
        Assert.Equal(["y", "z"], Succeeds("score", At("fit"), runs, "--observed").Table.Text("response"));
        Assert.Contains("z.field.sd", Table.Read(At("fit/parameters.csv")).Text("name"));
        var sds = Succeeds(
            "predict",
            At("fit"),
            "--observed",
            "--points",
            Write("points.csv", "a,b,variance\n0.5,0.5,100\n")
        )
            .Table.Numbers("sd");
        Assert.Equal(10, sds[0], 0.01);
    }

    [Fact]
    public void ColumnsThatARunPrintedAreNoInputs()
    {
        var runs = Noisy();
        var numbers = Enumerable.Range(0, runs.RowCount).ToArray();
        runs = runs.With("run", numbers.Select(row => row % 20 + 1.0))
            .With("replicate", numbers.Select(row => row / 20 + 1.0))
            .With("seed", numbers.Select(row => 7.0 * row))
            .With("label", numbers.Select(_ => "first"));
        var emulator = Emulator.Fit(runs, new EmulatorOptions { Responses = ["y"], Kernel = "matern52" });
        Assert.Equal(["a", "b", "variance"], emulator.Inputs);
        Assert.Equal(2, emulator.Notes.Count(note => note.StartsWith("Not inputs", StringComparison.Ordinal)));
    }

    [Theory]
    [InlineData("x,y\n1,2\n", "too few runs")]
    [InlineData("x,y\n1,2\n1,3\n1,4\n", "too few runs")]
    [InlineData("x,y\n1,2\n2,inf\n3,4\n", "line 3")]
    [InlineData("x,y\n1,2\n2..5,1\n3,4\n4,4\n", "line 3, column 'x'")]
    [InlineData("x,Y2\n1,2\n", "no column 'y'")]
    [InlineData("name,y\na,2\nb,3\n", "no column of numbers")]
    [InlineData("x,v,y\n1,1,2\n2,-1,3\n3,1,3\n", "line 3, column 'v'", "--noise", "v")]
    [InlineData("x,y\n1,2\n2,3\n3,3\n", "--noise cannot be 'costant'", "--noise", "costant")]
    [InlineData("x,y\n1,2\n2,3\n3,3\n", "cannot be an input", "--inputs", "x,y")]
    [InlineData("x,y\n1,2\n2,3\n3,3\n", "--trend constant", "--trend", "quadratic")]
    [InlineData("x,y\n1,2\n2,3\n3,3\n", "--two-stage", "--keep", "1")]
    [InlineData("x,y\n1,2\n2,3\n3,3\n", "must be above 0", "--fix", "field.sd=0")]
    [InlineData("x,y\n1,2\n2,3\n3,3\n", "--time", "--dynamic", "step")]
    public void BadInputIsRefusedAndNothingIsWritten(string table, string cause, params string[] options)
    {
        Refuses(cause, ["emulate", Write("runs.csv", table), "--response", "y", "--out", At("fit"), .. options]);
        Assert.False(Directory.Exists(At("fit")));
    }

    [Theory]
    [InlineData(
        "x,y\n1,1\n2,4\n3,9\n4,16\n4.0000000000001,17\n5,25\n6,36\n7,49\n",
        "jitter is doing the work of noise",
        "--noise",
        "none",
        "--kernel",
        "gaussian"
    )]
    [InlineData("x,y\n1,1\n2,-1\n3,1.2\n4,0.9\n5,-1.1\n6,-0.8\n7,1\n8,-1\n", "predicts poorly")]
    public void ADoubtfulEmulatorSaysSo(string table, string doubt, params string[] options) =>
        Assert.Contains(
            doubt,
            Succeeds(["emulate", Write("runs.csv", table), "--response", "y", "--out", At("fit"), .. options]).Error
        );

    /// <summary>Three replicates at each of 20 points.</summary>
    private static Table Noisy()
    {
        var random = new Calib.Core.Generator(Calib.Core.SeedModule.create(1));
        var (a, b) = (
            Enumerable.Range(0, 60).Select(row => row % 20 / 19.0).ToArray(),
            Enumerable.Range(0, 60).Select(row => row * 7 % 20 / 19.0).ToArray()
        );
        return new Table()
            .With("a", a)
            .With("b", b)
            .With("variance", a.Select(x => 0.01 * (1 + x)))
            .With("y", a.Zip(b, (x, w) => Math.Sin(3 * x) + w + (0.1 * random.Normal())))
            .With("z", a.Zip(b, (x, w) => (x * w) + (0.1 * random.Normal())));
    }
}
