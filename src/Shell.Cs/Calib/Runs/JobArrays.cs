using System.Diagnostics;

namespace Calib;

/// <summary>A task that left the queue without doing its work.</summary>
internal sealed record LostTask(int Task, string Reason, string Log);

/// <summary>
/// Spreads numbered calls of the calib tool over Slurm job arrays. Each array is a script with a unique name in the
/// folder slurm/, by which a later call finds it in the queue, even if this one was killed before it learnt the job's id.
/// </summary>
internal sealed class JobArrays(SlurmOptions options, string root)
{
    private const string TaskList = "set -- ";
    private static readonly TimeSpan Patience = TimeSpan.FromSeconds(60);
    private static readonly string[] OwnOptions =
    [
        "--array",
        "--wait",
        "--wrap",
        "--output",
        "--test-only",
        "--clusters",
    ];
    private readonly SlurmClient _slurm = new(options);
    private readonly string _folder = Path.Combine(Path.GetFullPath(root), "slurm");

    /// <summary>Whether an earlier call ended without seeing its jobs out.</summary>
    public bool MayBeActive => File.Exists(Marker);

    private string Marker => Path.Combine(_folder, "active");

    /// <summary>A word as sh reads it back.</summary>
    public static string Quoted(string word) =>
        word.Length > 0 && word.All(letter => char.IsAsciiLetterOrDigit(letter) || "_-+./:,".Contains(letter))
            ? word
            : $"'{word.Replace("'", @"'\''")}'";

    /// <summary>Refuses options of sbatch that would lose track of the tasks.</summary>
    public static void Check(SlurmOptions options)
    {
        if (
            options.Sbatch.FirstOrDefault(word =>
                OwnOptions.Contains(word.Split('=')[0]) || word is ['-', 'a' or 'W' or 'o' or 'M', ..]
            ) is
            { } own
        )
        {
            throw new CalibException(
                $"The sbatch option {Words.Quoted(own)} cannot be passed on, since Calib submits and follows the arrays itself. Leave it out."
            );
        }
    }

    /// <summary>Runs <c>calib ARGUMENTS TASK</c> for each task that is not done, and waits. Tasks still in the queue are waited for, not repeated.</summary>
    /// <param name="arguments">The tool's arguments, with full paths. The task's number is added last.</param>
    /// <param name="tasks">The tasks' numbers.</param>
    /// <param name="isDone">Whether a task has left its result, which it must write in one step.</param>
    /// <param name="jobs">The most tasks at a time, if there is a limit.</param>
    /// <param name="work">Progress, and cancellation, which cancels the jobs.</param>
    public LostTask[] Run(string[] arguments, int[] tasks, Func<int, bool> isDone, int? jobs, Work work)
    {
        Check(options);
        var (limit, seen) = (_slurm.ArrayLimit(), new Dictionary<int, QueuedTask>());
        var queue = MayBeActive ? Ours().Where(queued => !queued.Value.HasEnded).ToArray() : [];
        Directory.CreateDirectory(_folder);
        File.WriteAllText(Marker, "Jobs of this folder may be in Slurm's queue.\n");
        var open = tasks.Where(task => !isDone(task)).ToHashSet();
        var waiting = new Queue<int[]>(
            tasks.Where(open.Contains).Except(queue.Select(queued => queued.Key)).Chunk(limit)
        );
        var current = queue.Select(queued => queued.Value.Script).ToHashSet();
        var (clock, answered) = (Stopwatch.StartNew(), TimeSpan.Zero);
        try
        {
            for (var active = queue.Length; active > 0 || waiting.Count > 0; )
            {
                // One array's limit on running tasks does not bind another, so under a limit they go one at a time.
                while (
                    waiting.TryPeek(out var chunk)
                    && (jobs is null || active == 0)
                    && TrySubmit(arguments, chunk, jobs, active > 0, current, seen)
                )
                {
                    active += waiting.Dequeue().Length;
                    work.Cancellation.ThrowIfCancellationRequested();
                }

                // Short work is noticed soon, and long work asks the controller seldom.
                work.Cancellation.WaitHandle.WaitOne(
                    TimeSpan.FromSeconds(Math.Clamp(clock.Elapsed.TotalSeconds / 20, 0.3, 30))
                );
                work.Cancellation.ThrowIfCancellationRequested();
                try
                {
                    queue = [.. Ours().Where(queued => current.Contains(queued.Value.Script))];
                    (active, answered) = (queue.Count(queued => !queued.Value.HasEnded), clock.Elapsed);
                    Array.ForEach(queue, queued => seen[queued.Key] = queued.Value);
                }
                catch (IOException) when (clock.Elapsed - answered < 10 * Patience)
                {
                    // A busy controller drops some requests.
                }

                open.RemoveWhere(task => seen.GetValueOrDefault(task)?.State != "PENDING" && isDone(task));
                work.Progress?.Report(
                    new(
                        $"{Words.Count(tasks.Length - open.Count)} of {Words.Count(tasks.Length, "task")} on Slurm",
                        1 - (open.Count / Math.Max(1.0, tasks.Length))
                    )
                );
            }
        }
        catch (Exception failure) when (failure is CalibException || work.Cancellation.IsCancellationRequested)
        {
            Cancel();
            throw;
        }

        // A shared file system can take a while to show what a node wrote.
        for (
            clock.Restart();
            clock.Elapsed < Patience && open.Any(task => seen[task].State == "COMPLETED" && !isDone(task));

        )
        {
            work.Cancellation.WaitHandle.WaitOne(500);
            work.Cancellation.ThrowIfCancellationRequested();
        }

        File.Delete(Marker);
        return [.. open.Where(task => !isDone(task)).Order().Select(task => Lost(task, seen[task]))];
    }

    /// <summary>Cancels this folder's jobs, if it may have any, and waits for them to end.</summary>
    public void Cancel()
    {
        if (!MayBeActive)
        {
            return;
        }

        try
        {
            for (
                var clock = Stopwatch.StartNew();
                Ours().Select(queued => queued.Value).Where(task => !task.HasEnded).ToArray() is { Length: > 0 } live;
                Thread.Sleep(300)
            )
            {
                _slurm.Cancel(
                    clock.Elapsed < 2 * Patience
                        ? live.Select(task => task.Job).Distinct()
                        : throw new IOException("They are slow to end.")
                );
            }
        }
        catch (Exception failure) when (failure is IOException or CalibException)
        {
            throw new IOException(
                $"Slurm may still be running jobs for {root}, and they could not be cancelled. {failure.Message} Once they have ended, delete {Marker}.",
                failure
            );
        }

        File.Delete(Marker);
    }

    private LostTask Lost(int task, QueuedTask last)
    {
        var log = Path.Combine(_folder, $"{last.Job}_{last.Index}.log");
        return new(
            task,
            $"Slurm task {last.Job}_{last.Index} ended{(last.HasEnded ? " as " + last.State : "")} without a result{RunFolder.LastWords(log)}",
            log
        );
    }

    // False where the cluster takes no more jobs for now: most limit how many a user may have queued.
    private bool TrySubmit(
        string[] arguments,
        int[] chunk,
        int? jobs,
        bool othersQueued,
        HashSet<string> current,
        Dictionary<int, QueuedTask> seen
    )
    {
        var name = $"array-{Guid.NewGuid():N}.sh";
        var (script, words) = (
            Path.Combine(_folder, name),
            string.Join(' ', options.Tool.Concat(arguments).Select(Quoted))
        );
        File.WriteAllText(
            script,
            $"#!/bin/sh\n{TaskList}{string.Join(' ', chunk)}\nshift \"$SLURM_ARRAY_TASK_ID\"\nexec {words} \"$1\"\n"
        );
        try
        {
            var job = _slurm.Submit(script, chunk.Length, jobs, Path.Combine(_folder.Replace("%", "%%"), "%A_%a.log"));
            current.Add(name);
            foreach (var (index, task) in chunk.Index())
            {
                seen[task] = new(job, index, "PENDING", name);
            }

            return true;
        }
        catch (IOException full)
            when (othersQueued
                && (
                    full.Message.Contains("Submit", StringComparison.Ordinal)
                    || full.Message.Contains("submit limit", StringComparison.Ordinal)
                )
            )
        {
            File.Delete(script);
            return false;
        }
        catch (IOException refusal)
        {
            throw new CalibException($"{refusal.Message} Check the options given with [[sbatch]].", refusal);
        }
    }

    private IEnumerable<KeyValuePair<int, QueuedTask>> Ours() =>
        from array in _slurm.Queue().GroupBy(task => task.Script)
        let script = Path.Combine(_folder, array.Key)
        where array.Key.StartsWith("array-", StringComparison.Ordinal) && File.Exists(script)
        let tasks = File.ReadLines(script).ElementAt(1)[TaskList.Length..].Split(' ')
        from task in array
        select KeyValuePair.Create(int.Parse(tasks[task.Index]), task);
}
