using System.ComponentModel;
using System.Text.RegularExpressions;
using CliWrap;
using CliWrap.Buffered;

namespace Calib;

/// <summary>One task of a job array, as the controller lists it.</summary>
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

    /// <summary>The most tasks in one array.</summary>
    public int ArrayLimit() =>
        Math.Max(
            1,
            ArraySetting()
                .Matches(Call("scontrol", "show", "config"))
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
        return JobId().Match(answer) is { Success: true } id
            ? id.Groups[1].Value
            : throw new IOException($"sbatch gave no job id: {Words.Quoted(answer)}");
    }

    /// <summary>This user's array tasks, with those that ended in the last few minutes.</summary>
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
                    cells.Length == 4 && int.TryParse(cells[1], out var index)
                        ? new QueuedTask(cells[0], index, cells[2], Path.GetFileName(cells[3]))
                        : null
                )
                .OfType<QueuedTask>(),
        ];

    public void Cancel(IEnumerable<string> jobs) => Call("scancel", ["--quiet", .. jobs]);

    // Never cancelled: an sbatch that is killed may still have submitted its job.
    private string Call(string program, params string[] arguments)
    {
        try
        {
            var result = CliWrap
                .Cli.Wrap(program)
                .WithArguments(arguments)
                .WithValidation(CommandResultValidation.None)
                .WithEnvironmentVariables(variables =>
                {
                    // A user's defaults for the listing and cancelling commands could hide our tasks.
                    foreach (
                        var name in Environment
                            .GetEnvironmentVariables()
                            .Keys.Cast<string>()
                            .Where(name => name.Split('_')[0] is "SQUEUE" or "SCANCEL")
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
                : throw new IOException($"{program} failed: {result.StandardError.Trim().ReplaceLineEndings(" ")}");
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

    [GeneratedRegex(@"^(\d+)(;.*)?\s*$", RegexOptions.Multiline)]
    private static partial Regex JobId();
}
