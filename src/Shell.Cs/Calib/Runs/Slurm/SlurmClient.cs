using System.ComponentModel;
using System.Text.RegularExpressions;
using CliWrap;
using CliWrap.Buffered;

namespace Calib;

/// <summary>One task of a job array, as the controller lists it. A job that is no array has the index -1.</summary>
internal sealed record QueuedTask(string Job, int Index, string State, string Script)
{
    public bool HasEnded =>
        State
            is "COMPLETED"
                or "FAILED"
                or "CANCELLED"
                or "TIMEOUT"
                or "OUT_OF_MEMORY"
                or "NODE_FAIL"
                or "BOOT_FAIL"
                or "DEADLINE"
                or "PREEMPTED"
                or "REVOKED";
}

/// <summary>Slurm's own commands. Accounting is not needed.</summary>
internal sealed partial class SlurmClient(SlurmOptions options)
{
    private const int UsualArraySize = 1001;

    /// <summary>With pauses that double from half a second, a controller has about a minute to answer.</summary>
    private const int MostTries = 8;

    public TimeSpan FirstPause { get; } = TimeSpan.FromSeconds(0.5);

    /// <summary>The cluster that the commands go to, if not the local one.</summary>
    public string? Cluster { get; set; }

    /// <summary>Asks again for as long as the controller is busy or away.</summary>
    public T Patiently<T>(Func<T> ask, CancellationToken cancellation)
    {
        for (var tries = 1; ; tries++)
        {
            cancellation.ThrowIfCancellationRequested();
            try
            {
                return ask();
            }
            catch (SlurmFault fault) when (fault.IsTransient && tries < MostTries)
            {
                cancellation.WaitHandle.WaitOne(FirstPause * (1 << (tries - 1)));
            }
        }
    }

    /// <summary>The most tasks in one array.</summary>
    public int ArrayLimit(CancellationToken cancellation) =>
        Math.Max(
            1,
            ArraySetting()
                .Matches(Patiently(() => Call("scontrol", "show", "config"), cancellation))
                .Select(match => int.Parse(match.Groups[1].Value))
                .DefaultIfEmpty(UsualArraySize)
                .Min()
        );

    /// <summary>Gives the job's id. The user's options come after our defaults, and so replace them.</summary>
    public string Submit(string script, int count, int? jobs, string logs)
    {
        string[] arguments =
        [
            "--job-name=calib",
            .. options.Sbatch,
            "--parsable",
            $"--array=0-{count - 1}{(jobs is null ? "" : $"%{jobs}")}",
            $"--output={logs}",
            script,
        ];
        var answer = Call("sbatch", arguments);
        if (JobId().Match(answer) is not { Success: true } id)
        {
            throw new IOException($"sbatch gave no job id: {Words.Quoted(answer)}");
        }

        // A site's own settings can send a job to another cluster, whose name then follows the id.
        Cluster = id.Groups[2].Success ? id.Groups[2].Value : Cluster;
        return id.Groups[1].Value;
    }

    /// <summary>This user's jobs, a task each, with those that ended in the last few minutes.</summary>
    public QueuedTask[] Queue() =>
        [
            .. Call(
                    "squeue",
                    "--noheader",
                    "--all",
                    "--array",
                    "--states=all",
                    $"--user={Environment.UserName}",
                    "--format=%F|%K|%T|%o"
                )
                .Split('\n')
                .Select(line => line.Trim().Split('|', 4))
                .Select(cells =>
                    cells.Length == 4
                        ? new QueuedTask(
                            cells[0],
                            int.TryParse(cells[1], out var index) ? index : -1,
                            cells[2],
                            Path.GetFileName(cells[3])
                        )
                        : null
                )
                .OfType<QueuedTask>(),
        ];

    public void Cancel(IEnumerable<string> jobs) => Patiently(() => Call("scancel", ["--quiet", .. jobs]), default);

    // Never cancelled: an sbatch that is killed may still have submitted its job.
    private string Call(string program, params string[] arguments)
    {
        try
        {
            var result = CliWrap
                .Cli.Wrap(ChildProcess.Find(program, "", options.Environment.GetValueOrDefault("PATH")) ?? program)
                .WithArguments(Cluster is null ? arguments : [$"--clusters={Cluster}", .. arguments])
                .WithValidation(CommandResultValidation.None)
                .WithEnvironmentVariables(variables =>
                {
                    // A user's defaults for the listing and cancelling commands could hide our tasks, and sbatch must not wait.
                    foreach (
                        var name in Environment
                            .GetEnvironmentVariables()
                            .Keys.Cast<string>()
                            .Where(name => name.Split('_')[0] is "SQUEUE" or "SCANCEL" || name == "SBATCH_WAIT")
                    )
                    {
                        variables.Set(name, null);
                    }

                    variables.Set(
                        options.Environment.ToDictionary(variable => variable.Key, variable => (string?)variable.Value)
                    );
                })
                .ExecuteBufferedAsync()
                .GetAwaiter()
                .GetResult();
            return result.IsSuccess
                ? result.StandardOutput
                : throw new SlurmFault($"{program} failed: {result.StandardError.Trim().ReplaceLineEndings(" ")}");
        }
        catch (Win32Exception missing)
        {
            throw new CalibException(
                $"Slurm's {program} is not on the PATH. Run this on the cluster's login node.",
                missing
            );
        }
    }

    [GeneratedRegex(@"(?:MaxArraySize\s*|max_array_tasks)=\s*(\d{1,9})")]
    private static partial Regex ArraySetting();

    [GeneratedRegex(@"^(\d+)(?:;(\S+))?\s*$", RegexOptions.Multiline)]
    private static partial Regex JobId();
}
