using Calib;

namespace Shell.Tests;

/// <summary>A run is kept whole or not at all, with all that it said.</summary>
public sealed class KeptRunTests : RunSandbox
{
    [SkippableFact]
    public void RandomSignalsKeepNoPartialRunAndLoseNoFinishedOne()
    {
        Skip.IfNot(OperatingSystem.IsLinux(), "The test looks for processes in /proc.");
        var rounds = new SignalRounds(ToolCommand, Directory.CreateDirectory(At("signals")).FullName);
        rounds.Play(6, 1);
        Assert.Equal((0, 0), (rounds.Partial, rounds.Lost));
        Assert.True(rounds.Finished >= 12);
    }

    [SkippableFact]
    public void ASimulatorThatStopsEarlyJustBeforeTheSignalReachesUsIsNotKept()
    {
        Program("sh");
        Write("sim.sh", "printf 't,y\\n0,1\\n'");
        using var source = new CancellationTokenSource();
        var watcher = new Thread(() =>
        {
            SpinWait.SpinUntil(() => File.Exists(At("out/runs/0001-1/calib-run.receipt")), TimeSpan.FromMinutes(1));
            source.Cancel();
        });
        watcher.Start();
        var plan = new RunPlan(
            [Program("sh"), At("sim.sh")],
            [],
            [],
            [],
            [
                [],
            ],
            1
        );
        var run = new RunFolder(At("out"), 0);
        Assert.Throws<OperationCanceledException>(() => run.Execute(plan, TimeSpan.FromSeconds(2), source.Token));
        watcher.Join();
        Assert.False(run.HasEnded);
    }

    [SkippableTheory]
    [InlineData(0, false)]
    [InlineData(8, false)]
    [InlineData(0, true)]
    public void ADamagedResultIsRunAgain(int bytesLeft, bool isOfFirstRelease)
    {
        var arguments = Simulate(3, "out");
        Succeeds(arguments);
        var (whole, result) = (File.ReadAllText(At("out/runs.csv")), At("out/runs/0002-1/calib-run.result.csv"));
        File.WriteAllBytes(result, File.ReadAllBytes(result)[..bytesLeft]);
        Array.ForEach(
            isOfFirstRelease ? Directory.GetFiles(At("out"), "*.receipt", SearchOption.AllDirectories) : [],
            File.Delete
        );
        Assert.Contains("damaged: runs/0002-1", Succeeds([.. arguments, "--quiet"]).Error);
        Assert.Equal(["1", "2", "2", "3"], Starts);
        Assert.Equal(whole, File.ReadAllText(At("out/runs.csv")));
    }

    [SkippableTheory]
    [InlineData("part,y\\na,1\\nb,2\\ntotal,3", 3, "")]
    [InlineData("t,y\\n0,1\\n1,2\\ntotal,3", 3, "'total' among its numbers")]
    [InlineData("t,y\\n0,1\\n1,2\\nstopped at the wall", 2, "stopped at the wall")]
    [InlineData("Warning: coarse mesh\\nt,y\\n0,1", 1, "In runs/0001-1: Warning: coarse mesh")]
    [InlineData("ERROR,y\\n0,1\\nError: 1e-5", 1, "Error: 1e-5")]
    [InlineData("t,y\\n0,1\\n1,2\\nERROR: diverged", 0, "reports an error: ERROR: diverged")]
    [InlineData("t,y\\n0,1\\n# Fatal error: no memory, at t=1\\n1,2", 0, "reports an error")]
    public void NothingThatARunPrintsVanishes(string printed, int rows, string said)
    {
        var design = Write("design.csv", "x\n1\n");
        var outcome = Run(
            "run",
            design,
            "--command",
            $"'{Program("printf")}' '{printed}%.0s' {{x}}",
            "--quiet",
            "--out",
            At("out")
        );
        Assert.Equal((rows == 0 ? 1 : 0, rows + 1), (outcome.Code, File.ReadAllLines(At("out/runs.csv")).Length));
        Assert.Contains(said, outcome.Error);
    }

    [SkippableFact]
    public void ACollectorsWarningsAreToldAgainOnAResume()
    {
        var collector = Write(
            "collect.sh",
            "cat calib-run.out; echo 'Note: fine' >&2; echo 'the last frame is cut off' >&2"
        );
        var arguments = Simulate(2, "out", "--collect", $"sh '{collector}'", "--quiet");
        const string expected = "Warning: In runs/0001-1, runs/0002-1: the last frame is cut off";
        Assert.Equal(expected, Succeeds(arguments).Error.Trim());
        Assert.Equal(expected, Succeeds(arguments).Error.Trim());
    }

    [SkippableFact]
    public void AProgramStartsInItsFolderWithAnOldCLibrary()
    {
        Skip.If(OperatingSystem.IsWindows(), "There are no process groups.");
        var folder = Directory.CreateDirectory(At("a $folder")).FullName;
        using (var output = File.Create(At("printed")))
        {
            using var group = new ProcessGroup { SpawnsInFolder = false };
            string[] words = [Program("sh"), "-c", "printf %s \"$0\" >here; exit 3", "$(touch made); *"];
            Assert.Equal(
                3,
                ProcessGroup.Wait(group.Start(words, folder, output.SafeFileHandle, output.SafeFileHandle))
            );
        }

        Assert.Equal("$(touch made); *", File.ReadAllText(Assert.Single(Directory.GetFiles(folder))));
    }

    [Fact]
    public void ABatchFileGetsNoArgumentThatItsShellWouldRead()
    {
        Assert.Contains("'1 & del x'", ChildProcess.BatchFault([@"C:\sim.BAT", "0.5", "1 & del x"]));
        Assert.NotNull(ChildProcess.BatchFault(["sim.cmd", "%PATH%"]));
        Assert.Null(ChildProcess.BatchFault(["sim.bat", "0.5", "two words"]));
        Assert.Null(ChildProcess.BatchFault(["sim.exe", "1 & 2"]));
    }
}
