using Calib;

namespace Shell.Tests;

public sealed class StudyTests : Sandbox
{
    private const string SmallPlan =
        "machines,design,model,count,repeats\nideal1,few,pooled,10,4\nideal2,mixed,none,10,3\n";

    [Fact]
    public void TheMixedDesignHasTheSixCasesAndRepeatsKeepTheirLocations()
    {
        Succeeds("simulate", "--machines", "ideal2", "--design", "mixed", "--out", At("new/one"));
        Succeeds("simulate", "--machines", "ideal2", "--design", "mixed", "--repeat", "2", "--out", At("two"));
        var (one, two) = (Table.Read(At("new/one.csv")), Table.Read(At("two.csv")));
        Assert.Equal(["machine", "x", "z"], one.Columns);
        Assert.Equal((3260, 500), (one.RowCount, Table.Read(At("two-truth.csv")).RowCount));
        Assert.Equal(one.Numbers("x"), two.Numbers("x"));
        Assert.Empty(one.Numbers("z").Intersect(two.Numbers("z")));
        var places = one.Text("machine").Zip(one.Numbers("x")).ToLookup(row => row.First, row => row.Second);
        Assert.Equal(
            [60, 5, 5, 5, 6, 5],
            new[] { "m050", "m051", "m070", "m071", "m090", "m100" }.Select(machine => places[machine].Count())
        );
        Assert.All(new[] { ("m060", 0.2, 1.5), ("m061", 1.5, 2.5), ("m080", 2.5, 4) }, machine =>
            Assert.All(places[machine.Item1], x => Assert.InRange(x, machine.Item2, machine.Item3))
        );
        Assert.Equal((3, 3), (places["m081"].Count(x => x <= 1), places["m081"].Count(x => x >= 3)));
    }

    [Fact]
    public void TheFieldsHaveTheThesissCovariance()
    {
        var options = new SimulationOptions
        {
            Machines = SyntheticMachines.Ideal2,
            Design = SyntheticDesign.Few,
            Count = 2,
            CommonShare = 0.3,
        };
        var fields = Enumerable
            .Range(0, 6000)
            .Select(repeat => SimulatedFleet.Draw(options with { Repeat = repeat }).Truth)
            .Select(truth => truth.Numbers("z").Zip(truth.Numbers("x"), (z, x) => z - (0.65 * x)).ToArray())
            .ToArray();
        double Covariance(int i, int j) => fields.Average(field => field[i] * field[j]);
        Near(
            [0.08, 0.08 * (1 + Math.Sqrt(6)) * Math.Exp(-Math.Sqrt(6)), 0.024, 0.024],
            [Covariance(4, 4), Covariance(0, 1), Covariance(1, 6), Covariance(4, 9)],
            0.05
        );
    }

    [Fact]
    public void TheSimpleMachinesHaveAOfMean20AndSd2()
    {
        var truth = SimulatedFleet
            .Draw(
                new SimulationOptions
                {
                    Machines = SyntheticMachines.Simple,
                    Design = SyntheticDesign.Few,
                    Count = 4000,
                }
            )
            .Truth;
        var a = truth.Numbers("z").Chunk(5).Select(z => 1 / ((0.65 / z[0]) - 1)).ToArray();
        Assert.Equal(20, a.Average(), 0.1);
        Assert.Equal(2, Math.Sqrt(a.Average(value => Math.Pow(value - 20, 2))), 0.1);
    }

    [Fact]
    public void ThePlanIsTable43()
    {
        var scored = StudyPlan.Thesis(null, 1).Where(experiment => !experiment.Aside).ToArray();
        Assert.Equal(13 * 4, scored.Length);
        Assert.Equal(
            [
                "ideal1, few design: individual 10",
                "ideal2 (common share 0.5), few design: individual 10",
                "ideal2 (common share 0.5), mixed design: shared 100",
            ],
            scored
                .Where(experiment => experiment.Repeats > 1)
                .Select(experiment => $"{experiment.Fleet.Name()}: {experiment.Label} {experiment.Repeats}")
        );
        Assert.All(StudyPlan.Thesis(3, 1), experiment => Assert.Equal(3, experiment.Runs));
    }

    [Fact]
    public void AnInterruptedStudyResumesWithTheSameNumbers()
    {
        var plan = Write("plan.csv", SmallPlan);
        Succeeds("study", plan, "--out", At("whole"));
        using var stop = new CancellationTokenSource();
        void StopMidway(WorkProgress progress)
        {
            if (progress.Share > 0.4)
            {
                stop.Cancel();
            }
        }

        var work = new Work
        {
            Threads = 1,
            Cancellation = stop.Token,
            Progress = new Watcher(StopMidway),
        };
        Assert.ThrowsAny<OperationCanceledException>(() =>
            FleetStudy.Run(At("out"), new StudyOptions { Plan = Table.Read(plan) }, work)
        );
        var kept = Directory.GetFiles(At("out.progress"));
        Assert.Equal(3, kept.Length);
        File.WriteAllText(kept[0], "truth,mean,lower,upper,crps\n1,2");
        Succeeds("study", plan, "--out", At("out"));
        Assert.Equal(File.ReadAllText(At("whole/scores.csv")), File.ReadAllText(At("out/scores.csv")));
        Assert.StartsWith(
            "machines,common_share,design,model,case,x,n,mse,crps,coverage,coverage_p,width",
            File.ReadAllText(At("out/scores.csv"))
        );
        Assert.False(Directory.Exists(At("out.progress")));
    }

    [SkippableFact]
    public void SlurmGivesTheSameScores()
    {
        SlurmTests.NeedCluster();
        var plan = Write("plan.csv", SmallPlan);
        Succeeds("study", plan, "--no-report", "--out", At("local"));
        Succeeds("study", plan, "--no-report", "--slurm", "--out", At("out"));
        Assert.Equal(File.ReadAllText(At("local/repeats.csv")), File.ReadAllText(At("out/repeats.csv")));
    }

    [Theory]
    [InlineData("machines,design\nideal1,few\n", "no column 'model'")]
    [InlineData("machines,design,model\nideal3,few,shared\n", "line 2: machines cannot be 'ideal3'")]
    [InlineData("machines,design,model,repeat\nideal1,few,shared,2\n", "'repeat'")]
    [InlineData("machines,design,model,count\nideal1,many,shared,9000000\n", "rows in all")]
    public void ABadPlanIsRefused(string plan, string cause) =>
        Refuses(cause, "study", Write("plan.csv", plan), "--out", At("out"));

    [Fact]
    public void TheDefaultCoversBeyondTheSimpleMachinesDataWherePooledDoesNot()
    {
        var plan = new Table()
            .With("machines", ["simple", "simple", "simple"])
            .With("design", ["few", "few", "few"])
            .With("model", ["default", "shared", "pooled"]);
        var scores = FleetStudy
            .Run(
                At("out"),
                new StudyOptions
                {
                    Plan = plan,
                    Repeats = 3,
                    Report = false,
                }
            )
            .Scores;
        var (coverage, crps) = (scores.Numbers("coverage"), scores.Numbers("crps"));
        Assert.All(coverage[..5], share => Assert.InRange(share, 0.9, 1));
        Assert.All(new[] { 3, 4 }, far => Assert.True(crps[far] < 0.5 * crps[5 + far] && coverage[10 + far] < 0.05));
    }

    [Fact]
    public void AVerdictFollowsTheIntervalBetweenRepeats()
    {
        // Student's t with 3 degrees of freedom has the 97.5% point 3.182446.
        Assert.Equal(2.5 + (3.182446 * Math.Sqrt(5.0 / 12)), BetweenRepeats.Mean([1, 2, 3, 4]).Upper, 5);
        var results = StudyPlan
            .Thesis(4, 1)
            .ToDictionary(
                experiment => experiment,
                experiment =>
                    (
                        from repeat in Enumerable.Range(1, 4)
                        from @case in Enumerable.Range(1, 6)
                        from x in SimulatedFleet.Targets
                        select new Forecast(
                            repeat,
                            @case,
                            @case,
                            x,
                            0,
                            0,
                            -1,
                            1,
                            (experiment.Model == StudyModel.Individual ? 2 : 1) + (0.01 * repeat)
                        )
                    ).ToArray()
            );
        var verdicts = new ThesisConclusions(results)
            .All()
            .Select(claim => ThesisConclusions.Verdict(claim.Evidence))
            .ToArray();
        Assert.Equal(["does not hold", "does not hold", "holds", "holds", "holds"], verdicts[..5]);
        Assert.Equal("undecided", verdicts[9]);
    }
}
