using System.Diagnostics;
using Calib;

namespace Shell.Tests;

public sealed class DynamicTests : Sandbox
{
    [Theory]
    [InlineData(DynamicMethod.Step)]
    [InlineData(DynamicMethod.TimeInput)]
    [InlineData(DynamicMethod.MultiOutput)]
    [InlineData(DynamicMethod.PerStep)]
    public void SavingLoadingAndThreadsChangeNothing(DynamicMethod method)
    {
        var emulator = Emulator.Fit(
            Decay(1),
            new EmulatorOptions
            {
                Responses = ["y", "z"],
                Time = "t",
                Dynamic = method,
                Kernel = "matern52",
                Paths = 50,
            }
        );
        emulator.Save(At("fit"));
        var (points, loaded) = (Grid.Of("rate=0.25", "t=0,1.5,4"), (Emulator)FittedModel.Load(At("fit")));
        var (before, after) = (
            emulator.Predict(points).Table,
            loaded.Predict(points, work: new Work { Threads = 1 }).Table
        );
        Assert.Equal(["response", "rate", "t", "mean", "sd", "lower", "upper"], after.Columns);
        Assert.All(new[] { "mean", "lower" }, column => Assert.Equal(before.Numbers(column), after.Numbers(column)));
        Assert.Equal(5 * Math.Exp(-1), after.Numbers("mean")[2], 0.2);
        Assert.Equal(after.Numbers("mean")[3..], loaded.For("z").Predict(points).Table.Numbers("mean"));
        Assert.Equal(16, Table.Read(At("fit/validation.csv")).Text("run").Distinct().Count());
        Assert.Contains("Held-out runs of z", File.ReadAllText(At("fit/report.html")));
        var indices = SensitivityAnalysis.Of(loaded.For("y"), new SensitivityOptions { Samples = 512 });
        Assert.Equal(1, indices.Indices.Numbers("total").Single(), 0.03);
        Assert.Contains(indices.Notes, note => note.Contains("t is held at 5", StringComparison.Ordinal));
    }

    [Fact]
    public void AScoredRunStartsFromItsFirstRowAndUsesNoOther()
    {
        Succeeds(
            "emulate",
            Write("runs.csv", Decay(1)),
            "--response",
            "y",
            "--inputs",
            "rate",
            "--time",
            "t",
            "--run",
            "run",
            "--kernel",
            "matern52",
            "--no-report",
            "--out",
            At("fit")
        );
        Assert.Equal(80, Succeeds("score", At("fit"), Write("fresh.csv", Decay(2))).Table.Numbers("n")[0]);
        double[] Means(string rows) =>
            Succeeds("predict", At("fit"), "--points", Write("points.csv", "run,rate,t,y\n" + rows))
                .Table.Numbers("mean");
        var expected = Succeeds("predict", At("fit"), "--at", "rate=0.2", "--at", "t=0,1,2", "--at", "initial.y=4")
            .Table.Numbers("mean");
        Assert.Equal(expected, Means("a,0.2,0,4\na,0.2,1,99\na,0.2,2,\n"));
        Assert.Equal(4 * Math.Exp(-0.4), expected[2], 0.1);
        Refuses("initial.y", "predict", At("fit"), "--at", "rate=0.2", "--at", "t=1", "--at", "y=4");
        Refuses("always above 0", "predict", At("fit"), "--at", "rate=0.2", "--at", "t=1", "--at", "initial.y=-1");
        Refuses("cannot reach", "predict", At("fit"), "--at", "rate=0.2", "--at", "t=1e12");
    }

    [Theory]
    [InlineData("no column 'time'", "--time", "time")]
    [InlineData("different columns", "--time", "y")]
    [InlineData("finds its noise", "--time", "t", "--noise", "rate")]
    [InlineData("number of paths", "--time", "t", "--paths", "1")]
    [InlineData("is for --dynamic step", "--time", "t", "--dynamic", "per-step", "--paths", "100")]
    [InlineData("changes within a run", "--time", "t", "--dynamic", "multi-output")]
    public void BadOptionsAreRefused(string cause, params string[] options) =>
        Refuses(cause, ["emulate", Write("runs.csv", Decay(1)), "--response", "y", "--out", At("fit"), .. options]);

    [SkippableFact]
    public void TheFlocExampleRecoversItsGrowthRateAndCoversNewRuns()
    {
        Program("lmp");
        Skip.If(OperatingSystem.IsWindows(), "The example is a shell script.");
        Write("calib", $"#!/bin/sh\nexec dotnet '{ToolPath}' \"$@\"\n");
        if (!OperatingSystem.IsWindows())
        {
            File.SetUnixFileMode(At("calib"), UnixFileMode.UserRead | UnixFileMode.UserExecute);
        }

        var start = new ProcessStartInfo("sh", ["-c", "sh \"$0\" \"$1\" 2>&1", Example("floc/run.sh"), At("floc")])
        {
            RedirectStandardOutput = true,
        };
        start.Environment["PATH"] = At("") + Path.PathSeparator + start.Environment["PATH"];
        using var process = Process.Start(start)!;
        var output = process.StandardOutput.ReadToEnd();
        process.WaitForExit();
        Assert.True(process.ExitCode == 0, output);
        var (lower, upper) = FittedModel.Load(At("floc/calibration"))["growth"].Interval();
        Assert.InRange(0.18, lower, upper);
        Assert.InRange(upper - lower, 0, 0.05);
        Assert.InRange(Table.Read(At("floc/held-out-scores.csv")).Numbers("coverage")[0], 0.85, 1);
    }

    /// <summary>Two replicates at each of 8 rates, with noise in proportion to y. z adds y up.</summary>
    private static Table Decay(int seed)
    {
        var (random, rows) = (new Calib.Core.Generator(Calib.Core.SeedModule.create(seed)), new List<double[]>());
        for (var run = 0; run < 16; run++)
        {
            var (rate, y, z) = (0.1 + (0.05 * (run / 2)), 5 * Math.Exp(0.02 * random.Normal()), 0.0);
            for (var t = 0; t <= 5; t++)
            {
                rows.Add([run / 2, run % 2, rate, t, y, z]);
                (y, z) = (y * Math.Exp(-rate + (0.02 * random.Normal())), z + y);
            }
        }

        return "run replicate rate t y z"
            .Split(' ')
            .Index()
            .Aggregate(new Table(), (table, column) => table.With(column.Item, rows.Select(row => row[column.Index])));
    }
}
