using Calib;

namespace Shell.Tests;

public sealed class RunTests : RunSandbox
{
    [SkippableFact]
    public void EachRunHasItsOwnSeedAtAnyNumberOfJobs()
    {
        Succeeds(Simulate(3, "one", "--replicates", "2", "--jobs", "1"));
        Succeeds(Simulate(3, "many", "--replicates", "2", "--jobs", "5"));
        Assert.Equal(File.ReadAllText(At("one/runs.csv")), File.ReadAllText(At("many/runs.csv")));
        var runs = Table.Read(At("one/runs.csv"));
        Assert.Equal(["run", "replicate", "seed", "x", "t", "y"], runs.Columns);
        Assert.Equal(
            runs.Numbers("t").Select((t, i) => t == 0 ? Math.Pow(runs.Numbers("x")[i], 2) : runs.Numbers("seed")[i]),
            runs.Numbers("y")
        );
        Assert.Equal(6, runs.Numbers("seed").Distinct().Count());
    }

    [Fact]
    public void SeedsAreDistinctAndSuitLammps()
    {
        var plan = new RunPlan(["a"], [], [], [], [.. Enumerable.Repeat(Array.Empty<string>(), 1000)], -5)
        {
            Replicates = 100,
        };
        var seeds = plan.Tasks.Select(task => int.Parse(plan.ValuesOf(task)["seed"])).ToHashSet();
        Assert.Equal(100_000, seeds.Count);
        Assert.True(seeds.Min() >= 1 && seeds.Max() <= 900_000_000);
    }

    [SkippableFact]
    public void FailuresAreListedAndOnlyTheyAreRunAgain()
    {
        Array.ForEach(["fail-2", "once-3"], name => Write(name, ""));
        var outcome = Run(Simulate(3, "out", "--retries", "1"));
        var failed = Table.Read(At("out/failed.csv"));
        Assert.Equal(
            (1, "2", "sh exited with code 3: no convergence", "2"),
            (outcome.Code, failed.Text("run").Single(), failed.Text("reason")[0], failed.Text("attempts")[0])
        );
        Assert.Equal("no convergence\n", File.ReadAllText(failed.Text("log")[0]));
        Assert.Equal([1, 1, 3, 3], Table.Read(At("out/runs.csv")).Numbers("run"));
        File.Delete(At("fail-2"));
        Assert.Contains("grown by 1 run", Succeeds(Simulate(4, "out")).Error);
        Assert.Equal(["1", "2", "2", "2", "3", "3", "4"], Starts);
        Assert.Single(File.ReadAllLines(At("out/failed.csv")));
    }

    [SkippableFact]
    public void ATimeOutEndsEveryProcessOfTheRun()
    {
        Write("hang-1", "");
        Assert.Contains("timed out after 2 s", Run(Simulate(1, "out", "--timeout", "2")).Error);
        GrandchildEnds();
    }

    [SkippableTheory]
    [InlineData("TERM", 130)]
    [InlineData("KILL", 137)]
    public void ChildrenEndWithTheToolAndTheSameCommandResumes(string signal, int code)
    {
        Write("hang-2", "");
        var arguments = Simulate(3, "out", "--jobs", "1");
        using var tool = Launch(arguments);
        Until(() => File.Exists(At("pid")), "the second run hangs");
        Refuses("Another calib run", arguments);
        Signal(tool, signal);
        Assert.Equal(code, tool.ExitCode);
        GrandchildEnds();
        File.Delete(At("hang-2"));
        Succeeds(arguments);
        Assert.Equal(["1", "2", "2", "3"], Starts);
        Assert.Equal(6, Table.Read(At("out/runs.csv")).RowCount);
    }

    [SkippableFact]
    public void AChangeIsNoticedAndLosesNothing()
    {
        var arguments = Simulate(2, "out");
        Succeeds(arguments);
        var before = File.ReadAllText(At("out/runs.csv"));
        Refuses("the command has changed", [.. arguments.Select(word => word.Replace("{seed}", "1"))]);
        Refuses("the seed has changed", [.. arguments, "--seed", "2"]);
        Write("design.csv", "x\n1\n5\n");
        Refuses("row 2 of the design has changed", arguments);
        Write("sim.sh", "true");
        Refuses("'sim.sh' has changed", arguments);
        Assert.Equal(before, File.ReadAllText(At("out/runs.csv")));
    }

    [SkippableFact]
    public void AValueStaysAValue()
    {
        string[] values = ["two words", "a; touch made", "$(touch made)", "it's \"so\"", "{seed}", "*", "007", "é"];
        Write("in.txt", "${v} {v} {{v}} {other}\r\n");
        Write("keep.sh", "printf %s \"$1\" >got; echo count; echo $#");
        var options = new RunOptions($"'{Program("sh")}' keep.sh {{v}}") { Files = [At("in.txt"), At("keep.sh")] };
        var results = Runner.Run(new Table().With("v", values), options, At("out"));
        Assert.Equal(values.Select(_ => 1.0), results.Runs.Numbers("count"));
        Assert.Equal(values, Table.Read(At("out/runs.csv")).Text("v"));
        Assert.Equal(values, values.Select((_, k) => File.ReadAllText(At($"out/runs/000{k + 1}-1/got"))));
        Assert.Equal("${v} two words {v} {other}\r\n", File.ReadAllText(At("out/runs/0001-1/in.txt")));
        Assert.Empty(Directory.GetFiles(At("out"), "made", SearchOption.AllDirectories));
    }

    [SkippableFact]
    public void OutputIsCheckedAndColumnsAreKeptApart()
    {
        Program("printf");
        var design = Write("design.csv", "run;a;b\n7;0,5;1\n9;1,5;2\n");
        var outcome = Succeeds("run", design, "--command", "printf a,b,y{run}\\n{a},0,1\\n", "--out", At("out"));
        Assert.Equal(
            ["run", "replicate", "seed", "a", "b", "b_result", "y7", "y9"],
            Table.Read(At("out/runs.csv")).Columns
        );
        Assert.Equal(["0.5", "1.5"], Table.Read(At("out/runs.csv")).Text("a"));
        Assert.All(["uses {b}", "b_result", "Only some runs"], part => Assert.Contains(part, outcome.Error));
        Assert.Contains(
            "'(4)' is not a number",
            Succeeds(
                "run",
                Write("odd.csv", "a\n1\n2\n(4)\n"),
                "--command",
                "printf y\\n1\\n%.0s {a}",
                "--out",
                At("odd")
            ).Error
        );
        Assert.Contains("has no header", Run("run", design, "--command", "printf {a}", "--out", At("bare")).Error);
        Assert.Contains(
            "no column of numbers",
            Run("run", design, "--command", "printf all\\nwell", "--out", At("bare")).Error
        );
    }

    [Theory]
    [InlineData("Did you mean {growth}", "dotnet {grwoth}")]
    [InlineData("no shell reads it", "dotnet {growth} > out.csv")]
    [InlineData("never closes", "dotnet 'a")]
    [InlineData("no program 'no-such-simulator'", "no-such-simulator")]
    [InlineData("line 3, column 'gap'", "dotnet {gap}")]
    [InlineData("replicates must be", "dotnet", "--replicates", "0")]
    [InlineData("time-out must be", "dotnet", "--timeout", "-1")]
    [InlineData("no file absent.in", "dotnet", "--file", "absent.in")]
    [InlineData("without --slurm", "dotnet", "--sbatch", "-p short")]
    public void RefusesBeforeItWritesAnything(string cause, string command, params string[] more)
    {
        Refuses(
            cause,
            ["run", Write("design.csv", "growth,gap\n1,1\n2,\n"), "--command", command, "--out", At("out"), .. more]
        );
        Assert.False(Path.Exists(At("out")));
    }

    [Fact]
    public void RefusesAFolderOfOtherThings() =>
        Refuses(
            "not part of earlier runs",
            "run",
            Write("design.csv", "x\n1\n"),
            "--command",
            "dotnet",
            "--out",
            At("")
        );

    [SkippableFact]
    public void RunsLammpsAndCollectsItsDump()
    {
        string[] arguments =
        [
            "run",
            Write("design.csv", "growth,frames\n0.05,6\n0.25,6\n0.2,0\n"),
            "--file",
            Shared("data/lammps/floc.in"),
            "--collect",
            "calib floc floc.dump",
            "--out",
            At("out"),
        ];
        Assert.Equal(
            1,
            Run([
                .. arguments,
                "--command",
                $"'{Program("lmp")}' -in floc.in -var frames {{frames}} -var growth {{growth}} -var seed {{seed}}",
            ]).Code
        );
        var mass = Table.Read(At("out/runs.csv")).Numbers("mass");
        Assert.Equal(14, mass.Length);
        Assert.True(mass[13] / mass[7] > 1.3 * mass[6] / mass[0]);
        Assert.Contains("ERROR", Table.Read(At("out/failed.csv")).Text("reason").Single());
    }
}
