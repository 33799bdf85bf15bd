using System.CommandLine;
using static Calib.Cli.Flags;

namespace Calib.Cli;

/// <summary>The options of commands that can spread their work over a cluster.</summary>
internal static class SlurmFlags
{
    public static readonly Option<bool> Slurm = Switch("--slurm", "Run as Slurm job arrays, and wait for them.");
    public static readonly Option<string[]> Sbatch = Values(
        "--sbatch",
        "OPTIONS",
        "Options for sbatch, such as \"--partition=short --time=10\"."
    );

    /// <summary>Null without --slurm.</summary>
    public static SlurmOptions? Of(Invocation call)
    {
        if (call.Get(Slurm))
        {
            return new()
            {
                Sbatch = Invocation.Naming(Sbatch, () =>
                    (call.Get(Sbatch) ?? []).SelectMany(SlurmOptions.Split).ToArray()
                ),
                Tool = Executable.Self,
            };
        }

        call.Refuse("has no effect without --slurm", Sbatch);
        return null;
    }
}
