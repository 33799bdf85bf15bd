namespace Calib;

/// <summary>
/// The folder slurm/. Each array is a script with a unique name there, by which a later call finds it in the queue, even
/// if this one was killed before it learnt the job's id.
/// </summary>
internal sealed class ArrayFolder(string root)
{
    private const string TaskList = "set -- ";
    private const string ClusterLine = "Cluster: ";
    private readonly string _folder = Path.Combine(Path.GetFullPath(root), "slurm");

    /// <summary>It stands for as long as jobs may be in the queue.</summary>
    public string Marker => Path.Combine(_folder, "active");

    /// <summary>The cluster of those jobs, if not the local one.</summary>
    public string? Cluster =>
        File.Exists(Marker)
            ? File.ReadLines(Marker)
                .FirstOrDefault(line => line.StartsWith(ClusterLine, StringComparison.Ordinal))
                ?[ClusterLine.Length..]
            : null;

    /// <summary>The names of the logs, as sbatch takes them.</summary>
    public string Logs => Path.Combine(_folder.Replace("%", "%%"), "%A_%a.log");

    public string Log(QueuedTask task) => Path.Combine(_folder, $"{task.Job}_{task.Index}.log");

    public void Mark(string? cluster) =>
        OutputFile.Replace(Marker, writer =>
            writer.Write(
                $"Jobs of this folder may be in Slurm's queue.\n{(cluster is null ? "" : $"{ClusterLine}{cluster}\n")}"
            )
        );

    /// <summary>Writes a script that calls the words with one of the tasks' numbers. Gives its path.</summary>
    public string Write(IEnumerable<string> words, int[] tasks)
    {
        var script = Path.Combine(_folder, $"array-{Guid.NewGuid():N}.sh");
        string[] lines =
        [
            "#!/bin/sh",
            TaskList + string.Join(' ', tasks),
            $"[ ! -e {JobArrays.Quoted(Withdrawal(script))} ] || exit 0",
            "shift \"$SLURM_ARRAY_TASK_ID\"",
            $"exec {string.Join(' ', words.Select(JobArrays.Quoted))} \"$1\"",
        ];
        OutputFile.Replace(script, writer => Array.ForEach(lines, writer.WriteLine));
        return script;
    }

    /// <summary>Makes a script's tasks do nothing, should the controller yet accept it.</summary>
    public void Withdraw(string script) => File.WriteAllText(Withdrawal(script), "");

    public bool IsWithdrawn(string script) => File.Exists(Withdrawal(script));

    /// <summary>The queue's tasks that are this folder's, each with its own number.</summary>
    public IEnumerable<(int Number, QueuedTask Task)> Ours(QueuedTask[] queue) =>
        from array in queue.GroupBy(task => task.Script)
        let script = Path.Combine(_folder, array.Key)
        where array.Key.StartsWith("array-", StringComparison.Ordinal) && File.Exists(script)
        let numbers = File.ReadLines(script).ElementAt(1)[TaskList.Length..].Split(' ')
        from task in array
        where task.Index >= 0
        select (int.Parse(numbers[task.Index]), task);

    private string Withdrawal(string script) => Path.Combine(_folder, Path.ChangeExtension(script, "withdrawn"));
}
