namespace Calib;

/// <summary>How to use a Slurm cluster. The result folder must be on a file system that its nodes share.</summary>
public sealed record SlurmOptions
{
    /// <summary>Passed to <c>sbatch</c> as they are, such as <c>--partition=short</c>.</summary>
    public IReadOnlyList<string> Sbatch { get; init; } = [];

    /// <summary>The words that start the calib tool on a node.</summary>
    public IReadOnlyList<string> Tool { get; init; } = ["calib"];

    /// <summary>The environment variables to add for Slurm's commands, such as <c>SLURM_CONF</c>.</summary>
    public IReadOnlyDictionary<string, string> Environment { get; init; } = new Dictionary<string, string>();

    /// <summary>The words of a line of options, which is split at spaces outside quotation marks.</summary>
    /// <param name="options">Such as <c>--partition=short</c>, and more after spaces.</param>
    /// <returns>The words, without their quotation marks.</returns>
    /// <exception cref="CalibException">A quotation mark is not closed.</exception>
    public static string[] Split(string options) => CommandText.Split(options);
}

/// <summary>What to run for each row of a design.</summary>
/// <param name="Command">
/// A program and its arguments, split at spaces outside quotation marks. <c>{NAME}</c> stands for a column of the
/// design, or for <c>run</c>, <c>replicate</c> or <c>seed</c>. No shell reads it.
/// </param>
public sealed record RunOptions(string Command)
{
    /// <summary>Files to copy into each run's folder, with each <c>{NAME}</c> in them filled in.</summary>
    public IReadOnlyList<string> Files { get; init; } = [];

    /// <summary>A second command that prints the run's result as CSV. Without it, the first must.</summary>
    public string? Collect { get; init; }

    /// <summary>How many times each row is run, each with its own seed.</summary>
    public int Replicates { get; init; } = 1;

    /// <summary>The most runs at a time. The default is one a thread, and no limit under Slurm.</summary>
    public int? Jobs { get; init; }

    /// <summary>How long each command of a run may take.</summary>
    public TimeSpan? Timeout { get; init; }

    /// <summary>How many more times a run that fails is tried, with the same seed.</summary>
    public int Retries { get; init; }

    /// <summary>The seed from which the runs' seeds are drawn.</summary>
    public int Seed { get; init; } = 1;

    /// <summary>Runs as Slurm job arrays, and not on this machine.</summary>
    public SlurmOptions? Slurm { get; init; }

    /// <summary>What a command that begins with <c>calib</c> starts, where that is not the one on the PATH.</summary>
    public IReadOnlyList<string>? Tool { get; init; }
}
