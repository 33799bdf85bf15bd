namespace Calib;

/// <summary>Spreads a study's fits over Slurm job arrays. Each task leaves its fit where a local study would.</summary>
internal static class StudyCluster
{
    private const string Plan = "plan.csv";

    /// <summary>Makes every fit that is missing. The arrays' scripts and logs stay if one fails.</summary>
    public static void Run(StudyFits fits, string progress, StudyOptions options, SlurmOptions slurm, Work work)
    {
        var folder = Path.Combine(progress, $"jobs-{fits.Key}");
        Directory.CreateDirectory(folder);
        options.Plan?.Save(Path.Combine(folder, Plan));
        string[] repeats = options.Repeats is { } count ? ["--repeats", $"{count}"] : [];
        var lost = new JobArrays(slurm, folder).Run(
            ["study-task", folder, "--seed", Words.Exactly(options.Seed), .. repeats],
            [.. Enumerable.Range(0, fits.Pieces.Length)],
            fits.IsFinished,
            null,
            work
        );
        if (lost.Length > 0)
        {
            throw new IOException(
                $"{Words.Count(lost.Length, "fit")} of the study did not finish on the cluster. For one: {lost[0].Reason} See {lost[0].Log}. The same command tries them again."
            );
        }

        Directory.Delete(folder, true);
    }

    /// <summary>What one task does, given the folder that <see cref="Run"/> named.</summary>
    public static void RunTask(string folder, StudyOptions options, int task, Work work)
    {
        var plan = Path.Combine(folder, Plan);
        new StudyFits(
            (options with { Plan = File.Exists(plan) ? Table.Read(plan) : null }).Experiments,
            Path.GetDirectoryName(folder)!
        ).Run(task, work);
    }
}
