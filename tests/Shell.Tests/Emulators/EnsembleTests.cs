using Calib;

namespace Shell.Tests;

/// <summary>Emulators, maps and sensitivity on tables with the faults that real ones have.</summary>
public sealed class EnsembleTests : Sandbox
{
    private static readonly double[] A = Spread(40, 1),
        B = Spread(40, 17);

    [Fact]
    public void AResponseOverDecadesIsEmulatedOnTheLogScaleUnlessItsUnitsAreUsed()
    {
        var runs = Write("runs.csv", Runs((a, b) => Math.Exp((7 * a) + Math.Sin(3 * b))));
        Assert.Contains("logarithm of the response", Emulate(runs).Error);
        var predicted = Succeeds("predict", At("fit"), "--at", "a=0.05,0.9", "--at", "b=0.5").Table;
        Assert.Equal(1, predicted.Numbers("mean")[0] / Math.Exp(0.35 + Math.Sin(1.5)), 0.01);
        Assert.All(predicted.Numbers("lower"), lower => Assert.True(lower > 0));
        Assert.DoesNotContain("logarithm", Emulate(runs, "--fix", "noise.sd=0.1").Error);
        Assert.DoesNotContain("logarithm", Emulate(runs, "--scale", "linear").Error);
        Refuses(
            "no logarithm",
            "emulate",
            Write("signed.csv", Runs((a, b) => a - b)),
            "--response",
            "y",
            "--scale",
            "log",
            "--out",
            At("fit")
        );
    }

    [Fact]
    public void AnInputSpreadOverItsLogarithmIsTakenSo()
    {
        var runs = Runs((a, b) => Math.Sin(5 * a) + b).With("a", A.Select(a => Math.Pow(10, -5 * a)));
        Assert.Contains("logarithm of a", Emulate(Write("runs.csv", runs)).Error);
        Assert.Equal(
            Math.Sin(4) + 0.5,
            Succeeds("predict", At("fit"), "--at", "a=1e-4", "--at", "b=0.5").Table.Numbers("mean")[0],
            0.001
        );
        Refuses("cannot be 0", "predict", At("fit"), "--at", "a=0", "--at", "b=0.5");
    }

    [Fact]
    public void ACategoryIsEmulatedPredictedAndAnalysedByItsLabels()
    {
        string[] metals = ["steel", "brass", "tin"];
        double[] levels = [0, 3, 1];
        var runs = Runs((a, _) => a)
            .With("metal", A.Select((_, run) => metals[run % 3]))
            .With("y", A.Select((a, run) => a + levels[run % 3]));
        Assert.Contains(
            "metal is a category",
            Succeeds("emulate", Write("runs.csv", runs), "--response", "y", "--out", At("fit")).Error
        );
        var predicted = Succeeds(
            "predict",
            At("fit"),
            "--points",
            Write("at.csv", "a,b,metal\n0.5,0.5,brass\n0.5,0.5,tin")
        ).Table;
        Assert.Equal(["brass", "tin"], predicted.Text("metal"));
        Near([3.5, 1.5], predicted.Numbers("mean"), 0.001);
        Refuses(
            "no run has the level 'gold'",
            "predict",
            At("fit"),
            "--points",
            Write("at.csv", "a,b,metal\n0.5,0.5,gold")
        );

        // The levels' variance is 14/9, and that of a is 1/12.
        Assert.Equal(0.95, Succeeds("sensitivity", At("fit"), "--samples", "2048").Table.Numbers("total")[2], 0.02);
    }

    [Fact]
    public void FaultsOfTheDesignAreNamed()
    {
        string Doubts(Table runs) => Emulate(Write("runs.csv", runs)).Error;
        Table Of(double[] a, double[] b) =>
            new Table().With("a", a).With("b", b).With("y", a.Zip(b, (x, z) => x + (x * z) + z));
        Assert.Contains("only two levels of b", Doubts(Of(A, [.. B.Select(b => b < 0.5 ? -1.0 : 1)])));
        Assert.Contains("one input at a time", Doubts(Of([0, 1, 2, 3, -1, 0, 0, 0, 0], [0, 0, 0, 0, 0, 1, 2, 3, -1])));
        Assert.Contains(
            "predict other, as they would an output",
            Doubts(Of(A, B).With("other", A.Zip(B, (a, b) => Math.Exp(3 * a * b))))
        );
        Assert.DoesNotContain("Warning", Doubts(Of(A, B)));
    }

    [Fact]
    public void TiedInputsShareOneIndexAndGroupsCanBeAskedFor()
    {
        Assert.Contains(
            "a, twin are tied",
            Emulate(Write("runs.csv", Runs((a, b) => a + b).With("twin", A.Select(a => a * a)))).Error
        );
        var tied = Succeeds("sensitivity", At("fit"), "--samples", "2048", "--shapley");
        Assert.Contains("are tied", tied.Error);
        Assert.Equal(["a+twin", "b"], tied.Table.Text("input"));
        Near([0.5, 0.5], tied.Table.Numbers("total"), 0.06);
        Near([0.5, 0.5], tied.Table.Numbers("shapley"), 0.08);

        string[] formula =
        [
            "sensitivity",
            "--range",
            "a=-1:1",
            "--range",
            "b=-1:1",
            "--range",
            "c=-1:1",
            "--simulator",
        ];
        Near([0.25, 0.75], Succeeds([.. formula, "a*b + c", "--group", "pair=a,b"]).Table.Numbers("first"), 0.02);
        Refuses("not among the inputs", [.. formula, "a*b + c", "--group", "a,d"]);
        Refuses("is constant", [.. formula, "sin(a*b + c)^2 + cos(a*b + c)^2 - 1"]);
    }

    [Fact]
    public void AWildValueOrPlaceIsNamedWithItsLine()
    {
        var runs = Runs((a, b) => 20 + Math.Sin(4 * a) + b);
        string Slipped(string column, Func<double, double> slip) =>
            Write(
                "runs.csv",
                runs.With(column, runs.Numbers(column).Select((value, row) => row == 14 ? slip(value) : value))
            );
        Assert.Contains("line 16, column 'y'", Emulate(Slipped("y", y => y * 10)).Error);
        Assert.Contains("line 16, column 'y'", Emulate(Slipped("y", y => y - 2)).Error);
        Assert.Contains(
            "line 16, column 'a'",
            Succeeds(
                "map",
                Slipped("a", a => a * 100),
                "--response",
                "y",
                "--inputs",
                "a,b",
                "--no-report",
                "--out",
                At("fit")
            ).Error
        );
        Assert.Contains(
            "line 16",
            Succeeds(
                "fit",
                Slipped("y", y => y * 10),
                "--response",
                "y",
                "--simulator",
                "c + d*a",
                "--model",
                "none",
                "--no-report",
                "--out",
                At("fit")
            ).Error
        );
    }

    [Fact]
    public void AMapFindsAnObliqueDirectionAndKeepsItWhenSaved()
    {
        static double Ridges(double x, double y) => Math.Sin(9 * (x - y)) + (0.2 * (x + y));
        var (x, y) = (Spread(60, 1), Spread(60, 23));
        var samples = new Table().With("x", x).With("y", y).With("z", x.Zip(y, Ridges));
        var options = new MapOptions
        {
            Response = "z",
            Inputs = ["x", "y"],
            Kernel = "matern52",
        };
        var map = FieldMap.Fit(samples, options);
        Assert.InRange(double.Parse(map.Settings["angle"]), 40, 50);
        map.Save(At("map"));
        var truth = Runs(Ridges).With("x", A).With("z", A.Zip(B, Ridges)).With("y", B);
        double Error(FittedModel model) => model.Score(truth).Table.Numbers("rmse")[0];
        Assert.Equal(Error(map), Error(FittedModel.Load(At("map"))), 1e-9);
        Assert.True(2 * Error(map) < Error(FieldMap.Fit(samples, options with { Isotropic = true })));
    }

    [SkippableTheory]
    [InlineData("emulate", "positive-decades/runs", 0.033, 0.9)]
    [InlineData("emulate", "log-input/runs", 6e-6, 0.9)]
    [InlineData("emulate", "categorical/runs", 0.019, 0.9)]
    [InlineData("emulate", "irsn/train", 0.05, 0.9)]
    [InlineData("map", "sic97/train", 1.03 * 55.1, 0.9, "--inputs", "x,y")]
    [InlineData("map", "boreholes/samples", 0.2, 0.8, "--inputs", "x,y,depth")]
    [InlineData("emulate", "uvic/train", 1.1 * 0.0165, 0.9, "--time", "year", "--dynamic", "auto")]
    public void RealEnsemblesArePredictedWell(
        string verb,
        string table,
        double rmse,
        double coverage,
        params string[] options
    )
    {
        var path = Shared($"cases/emulators/{table}.csv");
        Succeeds([verb, path, "--response", verb == "map" ? "z" : "y", .. options, "--no-report", "--out", At("fit")]);
        var scores = Succeeds(
            "score",
            At("fit"),
            Path.Combine(Path.GetDirectoryName(path)!, "test.csv"),
            "--observed"
        ).Table;
        Assert.InRange(scores.Numbers("rmse")[0], 0, rmse);
        Assert.InRange(scores.Numbers("coverage")[0], coverage, 1);
    }

    private static double[] Spread(int count, int step) =>
        [.. Enumerable.Range(0, count).Select(k => ((k * step % count) + 0.5) / count)];

    private static Table Runs(Func<double, double, double> simulate) =>
        new Table().With("a", A).With("b", B).With("y", A.Zip(B, simulate));

    private Outcome Emulate(string runs, params string[] options) =>
        Succeeds([
            "emulate",
            runs,
            "--response",
            "y",
            "--kernel",
            "matern52",
            "--no-report",
            "--out",
            At("fit"),
            .. options,
        ]);
}
