using System.Runtime.Versioning;
using Calib;

namespace Shell.Tests;

/// <summary>The loopback cluster behind wrappers of its clients, which fail as a busy or limited cluster's do.</summary>
[UnsupportedOSPlatform("windows")]
public sealed class BusyClusterTests : RunSandbox
{
    private const string TimedOut = "echo 'error: Socket timed out on send/recv operation' >&2; exit 1";
    private const string OverPolicy =
        "echo \"sbatch: error: Batch job submission failed: Job violates accounting/QOS policy (job submit limit, user's size and/or time limits)\" >&2; exit 1";

    [SkippableTheory]
    [InlineData("")]
    [InlineData("real \"$@\" >/dev/null")]
    public void ALostAnswerIsRetriedAndNoTaskRunsTwice(string beforeFailing)
    {
        Wrap("sbatch", $"if [ $call = 2 ]; then {beforeFailing}\n{TimedOut}; fi");
        Wrap("scontrol", $"if [ $call = 1 ]; then {TimedOut}; fi");
        Wrap("squeue", $"if [ $call = 1 ]; then {TimedOut}; fi");
        Assert.Equal(7, RunOnCluster(7).Finished);
        Assert.Equal(["1", "2", "3", "4", "5", "6", "7"], Starts);
        Assert.Equal(beforeFailing.Length == 0 ? 3 : 2, Calls("sbatch").Length);
    }

    [SkippableFact]
    public void ARequestThatGetsThroughLateDoesNothing()
    {
        Wrap(
            "sbatch",
            $"if [ $call = 1 ]; then {TimedOut}; fi\nif [ $call = 2 ]; then real $(head -n 1 \"$0.calls\") >/dev/null; fi"
        );
        Assert.Equal(2, RunOnCluster(2).Finished);
        Assert.Equal(["1", "2"], Starts);
        Assert.Equal(4, Directory.GetFiles(At("out/slurm"), "*.log").Length);
    }

    [SkippableFact]
    public void UnderASubmitLimitSmallerArraysGoAsRoomAppears()
    {
        Wrap(
            "sbatch",
            $$"""
            last=$(echo "$*" | sed 's/.*--array=0-\([0-9]*\).*/\1/')
            queued=$(squeue --noheader --array --format=%o | grep -c '{{At("out")}}')
            if [ $((queued + last + 1)) -gt 2 ]; then echo 'sbatch: error: QOSMaxSubmitJobPerUserLimit' >&2; {{OverPolicy}}; fi
            """
        );
        Assert.Equal(5, RunOnCluster(5).Finished);
        Assert.Equal(["1", "2", "3", "4", "5"], Starts);
    }

    [SkippableFact]
    public void ALimitThatWaitingCannotMeetIsAnError()
    {
        Wrap("sbatch", $"echo 'sbatch: error: QOSMaxWallDurationPerJobLimit' >&2; {OverPolicy}");
        Assert.Contains("QOSMaxWallDuration", Assert.Throws<CalibException>(() => RunOnCluster(4)).Message);
        Assert.Single(Calls("sbatch"));
    }

    [SkippableTheory]
    [InlineData("other", "")]
    [InlineData("", "--cluster=other")]
    [InlineData("", "")]
    public void TasksAreFollowedOnTheClusterThatTookThem(string variable, string option)
    {
        // The loopback cluster plays the other one, and the local one has an empty queue.
        const string Strip =
            "named=; for word; do shift; case $word in --cluster*) named=$word ;; *) set -- \"$@\" \"$word\" ;; esac; done";
        Wrap("sbatch", $"{Strip}\nunset SBATCH_CLUSTERS; echo \"$(real \"$@\");other\"; exit");
        Wrap("squeue", $"{Strip}\n[ \"$named\" = --clusters=other ] || exit 0");
        Wrap("scontrol", Strip);
        Assert.Equal(2, RunOnCluster(2, variable, option).Finished);
        Assert.Equal(["1", "2"], Starts);
        Assert.Single(Calls("sbatch"));
    }

    [Theory]
    [InlineData("--clusters=a,b", "Name just one")]
    [InlineData("-Mall", "Name just one")]
    [InlineData("--wra=true", "cannot be passed on")]
    public void OptionsThatWouldLoseTheTasksAreRefused(string option, string cause) =>
        Assert.Contains(
            cause,
            Assert.Throws<CalibException>(() => SbatchOptions.Check(new() { Sbatch = [option] })).Message
        );

    private string[] Calls(string client) => File.ReadAllLines(At($"bin/{client}.calls"));

    /// <summary>The script runs first, with the call's number and the function <c>real</c>.</summary>
    private void Wrap(string client, string script)
    {
        SlurmTests.NeedCluster();
        Directory.CreateDirectory(At("bin"));
        var wrapper = Write(
            $"bin/{client}",
            $$"""
            #!/bin/sh
            real() { '{{Program(client)}}' "$@"; }
            echo "$*" >>"$0.calls"
            call=$(wc -l <"$0.calls")
            {{script}}
            real "$@"
            """
        );
        File.SetUnixFileMode(wrapper, UnixFileMode.UserRead | UnixFileMode.UserWrite | UnixFileMode.UserExecute);
    }

    private RunResults RunOnCluster(int rows, string cluster = "", string option = "")
    {
        Simulate(rows, "out");
        var variables = new Dictionary<string, string>
        {
            ["PATH"] = $"{At("bin")}:{Environment.GetEnvironmentVariable("PATH")}",
        };
        if (cluster.Length > 0)
        {
            variables["SBATCH_CLUSTERS"] = cluster;
        }

        var slurm = new SlurmOptions
        {
            Tool = ToolCommand,
            Sbatch = option.Length == 0 ? [] : [option],
            Environment = variables,
        };
        var options = new RunOptions("sh sim.sh {x} {seed}")
        {
            Files = [At("sim.sh")],
            Retries = 1,
            Slurm = slurm,
        };
        return Runner.Run(Table.Read(At("design.csv")), options, At("out"));
    }
}
