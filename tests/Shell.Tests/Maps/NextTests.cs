using Calib;

namespace Shell.Tests;

public sealed class NextTests : Sandbox
{
    [Theory]
    [InlineData(DiscrepancyModel.Shared, true)]
    [InlineData(DiscrepancyModel.Pooled, true)]
    [InlineData(DiscrepancyModel.Individual, false)]
    [InlineData(DiscrepancyModel.None, true)]
    public void AFleetsPredictedSdIsARefits(DiscrepancyModel model, bool varies)
    {
        var known = new Dictionary<string, double>
        {
            ["noise.sd"] = 0.1,
            ["a.spread"] = 0.3,
            ["own.sd"] = 0.2,
            ["own.length"] = 1,
            ["common.sd"] = 0.4,
            ["common.length"] = 2,
        };
        bool Has(string name) =>
            name[0] switch
            {
                'a' => varies,
                'o' => model != DiscrepancyModel.None,
                'c' => model == DiscrepancyModel.Shared,
                _ => true,
            };
        var options = new FleetOptions
        {
            Response = "z",
            Machine = "machine",
            Model = model,
            Scale = model == DiscrepancyModel.None ? null : DiscrepancyScale.Additive,
            Vary = varies ? ["a"] : [],
            Priors = new Dictionary<string, string> { ["a"] = "normal(1, 2)" },
            Fixed = known.Where(value => Has(value.Key)).ToDictionary(),
        };
        FleetFit Fit(IEnumerable<(string Machine, double X)> rows) =>
            Calibration.Fit(
                new Table()
                    .With("machine", rows.Select(row => row.Machine))
                    .With("x", rows.Select(row => row.X))
                    .With("z", rows.Select(row => row.X + Math.Sin(row.X))),
                Simulator.Formula("a*x"),
                options
            );
        static IEnumerable<(string, double)> Rows(Table table) => table.Text("machine").Zip(table.Numbers("x"));
        var earlier = Enumerable.Range(0, 18).Select(k => ($"m{k % 3}", 0.3 + (0.15 * k))).ToArray();
        var targets = Fit(earlier).Predict(Grid.Of("x=0.5:5:0.5")).Points;
        targets =
            model == DiscrepancyModel.Individual
                ? targets
                : targets.With("machine", targets.Text("machine").Select((name, row) => row % 5 == 4 ? "new" : name));
        var next = NextMeasurements.Choose(
            Fit(earlier),
            new()
            {
                Candidates = targets,
                Add = 4,
                Drop = 3,
            }
        );
        double MeanSd(IEnumerable<(string, double)> rows) => Fit(rows).Predict(targets).Table.Numbers("sd").Average();
        Near(
            [MeanSd(earlier), MeanSd(earlier.Concat(Rows(next.Added))), MeanSd(earlier.Except(Rows(next.Dropped)))],
            [next.MeanSd, next.Added.Numbers("mean_sd")[^1], next.Dropped.Numbers("mean_sd")[^1]],
            1e-3
        );
    }

    [SkippableFact]
    public void OnTheMixedDesignTheChoiceBeatsTheBestOfTwentyRandomOnes()
    {
        var fit = Calibration.Fit(
            Table.Read(Shared("data/ideal2-mixed.csv")),
            Simulator.Formula("theta*x"),
            new FleetOptions
            {
                Response = "z",
                Machine = "machine",
                Lam2019 = true,
                Integration = IntegrationRule.Mode,
            }
        );
        var (targets, random) = (fit.Predict(Grid.Of("x=1,2,3")).Points, new Random(1));
        double After(Table candidates) =>
            NextMeasurements
                .Choose(
                    fit,
                    new()
                    {
                        Candidates = candidates,
                        Targets = targets,
                        Add = 20,
                    }
                )
                .Added.Numbers("mean_sd")[^1];
        Assert.True(
            After(targets)
                < Enumerable
                    .Range(0, 20)
                    .Min(_ => After(targets.Rows([.. Enumerable.Range(0, 300).OrderBy(_ => random.Next()).Take(20)])))
        );
    }

    [Fact]
    public void AnEmulatorGetsRunsInItsGap()
    {
        double[] x = [0, 0.05, 0.1, 0.15, 0.2, 0.25, 0.251, 0.3, 0.8, 0.85, 0.9, 0.95, 1];
        var runs = new Table()
            .With("x", x)
            .With("y", x.Select(at => Math.Sin(9 * at)))
            .With("w", x.Select(at => 1e6 * Math.Cos(7 * at)));
        Succeeds(
            "emulate",
            Write("runs.csv", runs),
            "--response",
            "y,w",
            "--kernel",
            "matern52",
            "--noise",
            "none",
            "--no-report",
            "--out",
            At("fit")
        );
        Assert.All(Succeeds("next", At("fit"), "--at", "x=0:1:0.01", "--add", "2").Table.Numbers("x"), at =>
            Assert.InRange(at, 0.35, 0.75)
        );
        Assert.InRange(
            Succeeds("next", At("fit"), "--at", "x=0:1:0.01", "--drop", "1", "--response", "y").Table.Numbers("x")[0],
            0,
            0.251
        );
        var one = ((Emulator)FittedModel.Load(At("fit"))).For("w");
        Near(
            [one.Predict(Grid.Of("x=0:1:0.01")).Table.Numbers("sd").Average()],
            [NextMeasurements.Choose(one, new() { Candidates = Grid.Of("x=0:1:0.01"), Add = 1 }).MeanSd],
            1e-6
        );
    }

    [Theory]
    [InlineData("step")]
    [InlineData("multi-output")]
    public void AnEmulatorOfSeriesGetsWholeRunsInItsGap(string method)
    {
        var runs = Grid.Of("rate=0.1,0.15,0.2,0.25,0.3,0.8,0.85,0.9,0.95,1", "t=0:4:1");
        runs = runs.With("run", runs.Text("rate"))
            .With("y", runs.Numbers("rate").Zip(runs.Numbers("t"), (rate, t) => t * Math.Sin(8 * rate)));
        Succeeds(
            "emulate",
            Write("runs.csv", runs),
            "--response",
            "y",
            "--time",
            "t",
            "--run",
            "run",
            "--dynamic",
            method,
            "--kernel",
            "matern52",
            "--no-report",
            "--out",
            At("fit")
        );
        var next = Succeeds("next", At("fit"), "--at", "rate=0.1:1:0.01", "--add", "1");
        Assert.InRange(next.Table.Numbers("rate").Single(), 0.45, 0.65);
        Assert.Contains("whole run", next.Error);
    }

    [Fact]
    public void ACalibrationFromRunsPredictsTheSdOfARefit()
    {
        var (random, design) = (new Random(2), Grid.Of("x=0:1:0.25", "a=1:3:0.5"));
        var runs = Write("runs.csv", design.With("z", design.Numbers("x").Zip(design.Numbers("a"), (x, a) => a * x)));
        double Fit(double[] x)
        {
            var field = Write(
                "field.csv",
                new Table().With("x", x).With("z", x.Select(at => (2 * at) + (0.1 * (random.NextDouble() - 0.5))))
            );
            Succeeds(
                "fit",
                field,
                "--runs",
                runs,
                "--response",
                "z",
                "--model",
                "none",
                "--fix",
                "noise.sd=0.05",
                "--at",
                "x=0:1:0.1",
                "--no-report",
                "--out",
                At("fit")
            );
            return Table.Read(At("fit/predictions.csv")).Numbers("sd").Average();
        }

        double[] earlier = [0.1, 0.2, 0.3, 0.4];
        var before = Fit(earlier);
        var next = NextMeasurements.Choose(
            FittedModel.Load(At("fit")),
            new()
            {
                Candidates = Grid.Of("x=0:1:0.1"),
                Add = 2,
                Drop = 1,
            }
        );
        Assert.Equal([1, 0.9], next.Added.Numbers("x"));
        Near([before], [next.MeanSd], 0.1);
        Near([Fit([.. earlier, 1, 0.9])], [next.Added.Numbers("mean_sd")[^1]], 0.15);
    }

    [Fact]
    public void ARouteKeepsTheCandidatesColumnsAndHasAReport()
    {
        Succeeds(
            "map",
            Example("meuse/samples.csv"),
            "--response",
            "log_zinc",
            "--inputs",
            "x,y",
            "--integration",
            "mode",
            "--no-report",
            "--out",
            At("map")
        );
        var cells = Grid.Of("x=179000:181000:250", "y=330000:333000:250");
        string[] next =
        [
            "next",
            At("map"),
            "--candidates",
            Write("cells.csv", cells.With("site", cells.Text("x").Select(x => "0" + x))),
        ];
        var route = Succeeds([
            .. next,
            "--add",
            "4",
            "--drop",
            "2",
            "--from",
            "x=179000,y=330000",
            "--travel",
            "1500",
            "--out",
            At("plan"),
        ]);
        Assert.Equal(["x", "y", "site", "mean_sd", "gain", "travel"], route.Table.Columns);
        Assert.Equal(route.Output, File.ReadAllText(At("plan/next.csv")));
        Assert.StartsWith("01", route.Table.Text("site")[0]);
        Assert.Equal(2, Table.Read(At("plan/drop.csv")).RowCount);
        Assert.Contains("Gain against distance", File.ReadAllText(At("plan/report.html")));
        Assert.Contains(
            "Only 2 of the 4",
            Succeeds([.. next, "--add", "4", "--from", "x=179000,y=330000", "--travel", "300"]).Error
        );
        Assert.Contains(
            "far extrapolations",
            Succeeds("next", At("map"), "--at", "x=179,180", "--at", "y=330", "--add", "1").Error
        );
        Refuses("holds a fitted model", [.. next, "--add", "1", "--out", At("map")]);
        Refuses("needs a start", [.. next, "--add", "1", "--travel", "10"]);
        Refuses("no column 'east'", [.. next, "--add", "1", "--from", "east=0"]);
        Refuses("1 to 117", [.. next, "--add", "118"]);
        Refuses("--add N", next);
        Refuses("--candidates FILE", "next", At("map"), "--add", "1");
    }
}
