namespace Calib;

/// <summary>Reads the options that a user passes on to sbatch, which takes any unambiguous start of a name.</summary>
internal static class SbatchOptions
{
    private static readonly string[] Own = ["--array", "--wait", "--wrap", "--output", "--test-only"];

    /// <summary>Refuses those that would lose track of the tasks.</summary>
    public static void Check(SlurmOptions options)
    {
        static bool IsOwn(string word) =>
            word is ['-', 'a' or 'W' or 'o', ..]
            || (
                word.Split('=')[0] is { Length: > 3 } name
                && Own.Any(own => own.StartsWith(name, StringComparison.Ordinal))
            );
        if (options.Sbatch.FirstOrDefault(IsOwn) is { } given)
        {
            throw new CalibException(
                $"The sbatch option {Words.Quoted(given)} cannot be passed on, since Calib submits and follows the arrays itself. Leave it out."
            );
        }

        if (Cluster(options) is { } cluster && (cluster == "all" || cluster.Contains(',')))
        {
            throw new CalibException(
                $"The jobs could go to any of the clusters {Words.Quoted(cluster)}, and Calib follows them on one. Name just one, with [[sbatch]] or in SBATCH_CLUSTERS."
            );
        }
    }

    /// <summary>The cluster that sbatch is told to use, if not the local one. An option overrides the environment.</summary>
    public static string? Cluster(SlurmOptions options)
    {
        string? Variable(string name) =>
            (options.Environment.GetValueOrDefault(name) ?? Environment.GetEnvironmentVariable(name)) is [_, ..] value
                ? value
                : null;
        var named = options.Sbatch.Select(
            (word, k) =>
                word.Split('=', 2) switch
                {
                    ["-M" or "--cluster" or "--clusters"] => options.Sbatch.ElementAtOrDefault(k + 1),
                    ["--cluster" or "--clusters", var value] => value,
                    [['-', 'M', .. var value]] => value,
                    _ => null,
                }
        );
        return named.LastOrDefault(name => name is not null)
            ?? Variable("SBATCH_CLUSTERS")
            ?? Variable("SLURM_CLUSTERS");
    }
}
