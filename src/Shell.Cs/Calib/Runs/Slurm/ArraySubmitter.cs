namespace Calib;

/// <summary>Hands tasks to Slurm in arrays as large as it takes, and each task once.</summary>
/// <param name="slurm">The cluster.</param>
/// <param name="folder">Where the scripts go.</param>
/// <param name="words">The call of a task, without its number.</param>
/// <param name="jobs">The most tasks at a time, if there is a limit.</param>
/// <param name="cancellation">Ends the waits.</param>
internal sealed class ArraySubmitter(
    SlurmClient slurm,
    ArrayFolder folder,
    string[] words,
    int? jobs,
    CancellationToken cancellation
)
{
    private readonly int _largest = slurm.ArrayLimit(cancellation);
    private int _size = int.MaxValue;
    private bool _wasRefusedAlone;

    /// <summary>Submits the first of the tasks, and gives them as queued. None where the cluster has no room for now.</summary>
    public (int Number, QueuedTask Task)[] Submit(IReadOnlyCollection<int> waiting)
    {
        // Every task of an array counts towards a limit on queued jobs, and users cannot always ask what that limit is.
        for (_size = Math.Min(_size, Math.Min(_largest, waiting.Count)); ; _size /= 2)
        {
            try
            {
                int[] tasks = [.. waiting.Take(_size)];
                var (job, script) = slurm.Patiently(() => SubmitOnce(tasks), cancellation);
                _size *= 2;
                _wasRefusedAlone = false;
                return [.. tasks.Select((task, index) => (task, new QueuedTask(job, index, "PENDING", script)))];
            }
            catch (SlurmFault full) when (full.IsQueueFull && _size > 1)
            {
                cancellation.ThrowIfCancellationRequested();
            }
            catch (SlurmFault refusal) when (!refusal.IsTransient)
            {
                return refusal.IsQueueFull && MayFindRoom(refusal)
                    ? []
                    : throw new CalibException($"{refusal.Message} Check the options given with [[sbatch]].", refusal);
            }
        }
    }

    /// <summary>Not if one task is refused twice while the user has no job, since none can end and make room.</summary>
    private bool MayFindRoom(SlurmFault refusal)
    {
        var before = _wasRefusedAlone;
        _wasRefusedAlone =
            !refusal.IsSharedLimit && slurm.Patiently(slurm.Queue, cancellation).All(task => task.HasEnded);
        return !(before && _wasRefusedAlone);
    }

    private (string Job, string Script) SubmitOnce(int[] tasks)
    {
        var script = folder.Write(words, tasks);
        var name = Path.GetFileName(script);
        try
        {
            var job = slurm.Submit(script, tasks.Length, jobs, folder.Logs);
            if (slurm.Cluster != folder.Cluster)
            {
                folder.Mark(slurm.Cluster);
            }

            return (job, name);
        }
        catch (SlurmFault fault) when (fault.IsTransient)
        {
            // The answer was lost, but the request may have got through, or may yet.
            cancellation.WaitHandle.WaitOne(slurm.FirstPause);
            if (Find(name) is { } accepted)
            {
                return (accepted, name);
            }

            folder.Withdraw(name);
            for (; Find(name, liveOnly: true) is { } late; cancellation.WaitHandle.WaitOne(slurm.FirstPause))
            {
                slurm.Cancel([late]);
            }

            throw;
        }
        catch (SlurmFault)
        {
            File.Delete(script);
            throw;
        }
    }

    private string? Find(string script, bool liveOnly = false)
    {
        try
        {
            return slurm
                .Patiently(slurm.Queue, cancellation)
                .FirstOrDefault(task => task.Script == script && !(liveOnly && task.HasEnded))
                ?.Job;
        }
        catch (SlurmFault silence)
        {
            // Submitting again without knowing could start each task twice.
            throw new IOException(
                $"{silence.Message} Slurm may have taken the jobs. The same command follows them.",
                silence
            );
        }
    }
}
