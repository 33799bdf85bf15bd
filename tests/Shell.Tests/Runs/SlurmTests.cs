using Calib;

namespace Shell.Tests;

/// <summary>Runs on the cluster of .ci/cluster, whose arrays hold five tasks, and on no other.</summary>
public sealed class SlurmTests : RunSandbox
{
    private string[] Arrays => Directory.GetFiles(At("out/slurm"), "*.sh");

    private QueuedTask[] Live =>
        [
            .. new SlurmClient(new())
                .Queue()
                .Where(task => !task.HasEnded && Arrays.Any(script => script.EndsWith(task.Script))),
        ];

    [SkippableFact]
    public void SplitsArraysResumesAndMatchesALocalRun()
    {
        var arguments = OnCluster(7, "--sbatch", "--job-name=passed-on --time=5");
        Write("fail-6", "");
        Assert.Contains("exited with code 3: no convergence", Run(arguments).Error);
        Assert.Equal(2, Arrays.Length);
        File.Delete(At("fail-6"));
        Succeeds(arguments);
        Assert.Equal(["1", "2", "3", "4", "5", "6", "6", "7"], Starts);
        Succeeds(Simulate(7, "local"));
        Assert.Equal(File.ReadAllText(At("local/runs.csv")), File.ReadAllText(At("out/runs.csv")));
    }

    [SkippableFact]
    public void AnInterruptCancelsTheJobs()
    {
        var arguments = OnCluster(3, "--jobs", "1");
        Write("hang-2", "");
        using var tool = Launch(arguments);
        Until(() => File.Exists(At("pid")), "the second run hangs");
        Signal(tool, "TERM");
        Assert.Equal(130, tool.ExitCode);
        Assert.Empty(Live);
        GrandchildEnds();
        File.Delete(At("hang-2"));
        Succeeds(arguments);
        Assert.Equal(["1", "2", "2", "3"], Starts);
    }

    [SkippableFact]
    public async Task AfterAKillTheResumeWaitsForJobsInTheQueue()
    {
        var arguments = OnCluster(2);
        Write("hang-2", "");
        using var tool = Launch(arguments);
        Until(() => File.Exists(At("pid")), "the second run hangs");
        Signal(tool, "KILL");
        var marked = File.GetLastWriteTimeUtc(At("out/slurm/active"));
        var resumed = Task.Run(() => Succeeds(arguments));
        Until(() => File.GetLastWriteTimeUtc(At("out/slurm/active")) > marked, "the resume has seen the queue");
        File.Delete(At("hang-2"));
        await resumed;
        Assert.Equal(["1", "2"], Starts);
        Assert.Single(Arrays);
    }

    [SkippableFact]
    public void ATaskThatNeverStartsItsRunIsListedAndRetried()
    {
        OnCluster(1);
        var options = new RunOptions("true {x}")
        {
            Retries = 1,
            Slurm = new() { Tool = ["no-such-tool"] },
        };
        var failed = Runner.Run(Table.Read(At("design.csv")), options, At("out")).Failed;
        Assert.Contains("ended as FAILED without a result", failed.Text("reason").Single());
        Assert.Contains("no-such-tool", File.ReadAllText(failed.Text("log")[0]));
        Assert.Equal(2, Arrays.Length);
    }

    [SkippableFact]
    public void OptionsReachSbatch()
    {
        Refuses("invalid partition", OnCluster(1, "--sbatch=--partition=absent"));
        Refuses("cannot be passed on", OnCluster(1, "--sbatch", "--array=1-3"));
        Assert.False(File.Exists(At("out/slurm/active")));
    }

    [SkippableFact]
    public void LammpsGivesTheSameRunsThereAsHere()
    {
        OnCluster(1);
        string[] arguments =
        [
            "run",
            Write("growth.csv", "growth\n0.2\n"),
            "--replicates",
            "2",
            "--file",
            Shared("data/lammps/floc.in"),
            "--collect",
            "calib floc floc.dump",
            "--command",
            $"'{Program("lmp")}' -in floc.in -var frames 4 -var growth {{growth}} -var seed {{seed}}",
        ];
        Succeeds([.. arguments, "--out", At("it's 100%a out"), "--slurm"]);
        Succeeds([.. arguments, "--out", At("local")]);
        Assert.Equal(File.ReadAllText(At("local/runs.csv")), File.ReadAllText(At("it's 100%a out/runs.csv")));
    }

    internal static void NeedCluster()
    {
        var settings = Environment.GetEnvironmentVariable("SLURM_CONF");
        Skip.IfNot(
            File.Exists(settings) && File.ReadLines(settings).Contains("ClusterName=calib"),
            "SLURM_CONF does not name a cluster that .ci/cluster started."
        );
    }

    private string[] OnCluster(int rows, params string[] more)
    {
        NeedCluster();
        return Simulate(rows, "out", ["--slurm", .. more]);
    }
}
