using System.Diagnostics;

namespace Calib;

/// <summary>A task that left the queue without doing its work.</summary>
internal sealed record LostTask(int Task, string Reason, string Log);

/// <summary>Spreads numbered calls of the calib tool over Slurm job arrays, and follows them to their end.</summary>
internal sealed class JobArrays(SlurmOptions options, string root)
{
    /// <summary>A shared file system can take this long to show what a node wrote.</summary>
    private static readonly TimeSpan FileDelay = TimeSpan.FromMinutes(1);
    private static readonly TimeSpan LongestSilence = TimeSpan.FromMinutes(10);
    private static readonly TimeSpan LongestCancelling = TimeSpan.FromMinutes(2);
    private readonly SlurmClient _slurm = new(options);
    private readonly ArrayFolder _folder = new(root);

    /// <summary>Whether an earlier call ended without seeing its jobs out.</summary>
    public bool MayBeActive => File.Exists(_folder.Marker);

    /// <summary>A word as sh reads it back.</summary>
    public static string Quoted(string word) =>
        word.Length > 0 && word.All(letter => char.IsAsciiLetterOrDigit(letter) || "_-+./:,".Contains(letter))
            ? word
            : $"'{word.Replace("'", @"'\''")}'";

    /// <summary>Runs <c>calib ARGUMENTS TASK</c> for each task that is not done, and waits. Tasks still in the queue are waited for, not repeated.</summary>
    /// <param name="arguments">The tool's arguments, with full paths. The task's number is added last.</param>
    /// <param name="tasks">The tasks' numbers.</param>
    /// <param name="isDone">Whether a task has left its result, which it must write in one step.</param>
    /// <param name="jobs">The most tasks at a time, if there is a limit.</param>
    /// <param name="work">Progress, and cancellation, which cancels the jobs.</param>
    public LostTask[] Run(string[] arguments, int[] tasks, Func<int, bool> isDone, int? jobs, Work work)
    {
        SbatchOptions.Check(options);
        var asked = SbatchOptions.Cluster(options);
        _slurm.Cluster = _folder.Cluster ?? asked;
        if (asked is not null && asked != _slurm.Cluster)
        {
            throw new CalibException(
                $"Jobs for {root} may still be on the cluster {Words.Quoted(_slurm.Cluster!)}. Resume there, before using {Words.Quoted(asked)}."
            );
        }

        var submitter = new ArraySubmitter(_slurm, _folder, [.. options.Tool, .. arguments], jobs, work.Cancellation);
        var seen = new Dictionary<int, QueuedTask>();
        foreach (var (number, task) in MayBeActive ? Live(work.Cancellation) : [])
        {
            _ = _folder.IsWithdrawn(task.Script) || seen.TryAdd(number, task);
        }

        _folder.Mark(_slurm.Cluster);
        var open = tasks.Where(task => !isDone(task)).ToHashSet();
        try
        {
            Follow(submitter, tasks, open, seen, isDone, jobs is not null, work);
        }
        catch (Exception failure) when (failure is CalibException || work.Cancellation.IsCancellationRequested)
        {
            Cancel();
            throw;
        }

        var clock = Stopwatch.StartNew();
        while (clock.Elapsed < FileDelay && open.Any(task => seen[task].State == "COMPLETED" && !isDone(task)))
        {
            Pause(TimeSpan.FromSeconds(0.5), work);
        }

        File.Delete(_folder.Marker);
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
            _slurm.Cluster = _folder.Cluster ?? _slurm.Cluster;
            for (var clock = Stopwatch.StartNew(); Live(default) is [_, ..] live; Thread.Sleep(300))
            {
                _slurm.Cancel(
                    clock.Elapsed < LongestCancelling
                        ? live.Select(queued => queued.Task.Job).Distinct()
                        : throw new IOException("They are slow to end.")
                );
            }
        }
        catch (Exception failure) when (failure is IOException or CalibException)
        {
            throw new IOException(
                $"Slurm may still be running jobs for {root}, and they could not be cancelled. {failure.Message} Once they have ended, delete {_folder.Marker}.",
                failure
            );
        }

        File.Delete(_folder.Marker);
    }

    private static void Pause(TimeSpan time, Work work)
    {
        work.Cancellation.WaitHandle.WaitOne(time);
        work.Cancellation.ThrowIfCancellationRequested();
    }

    /// <summary>Submits what is open and not yet <paramref name="seen"/> as room appears, until nothing is left in the queue.</summary>
    private void Follow(
        ArraySubmitter submitter,
        int[] tasks,
        HashSet<int> open,
        Dictionary<int, QueuedTask> seen,
        Func<int, bool> isDone,
        bool oneAtATime,
        Work work
    )
    {
        var waiting = tasks.Where(task => open.Contains(task) && !seen.ContainsKey(task)).ToList();
        var report = work.Reporter();
        var clock = Stopwatch.StartNew();
        var answered = TimeSpan.Zero;
        for (var active = seen.Count; active > 0 || waiting.Count > 0; )
        {
            // One array's limit on running tasks does not bind another, so under a limit they go one at a time.
            while (waiting.Count > 0 && !(oneAtATime && active > 0) && submitter.Submit(waiting) is [_, ..] queued)
            {
                Array.ForEach(queued, each => seen[each.Number] = each.Task);
                waiting.RemoveRange(0, queued.Length);
                active += queued.Length;
                work.Cancellation.ThrowIfCancellationRequested();
            }

            // Short work is noticed soon, and long work asks the controller seldom.
            Pause(TimeSpan.FromSeconds(Math.Clamp(clock.Elapsed.TotalSeconds / 20, 0.3, 30)), work);
            try
            {
                var queue = _folder
                    .Ours(_slurm.Queue())
                    .Where(each => seen.GetValueOrDefault(each.Number)?.Script == each.Task.Script)
                    .ToArray();
                Array.ForEach(queue, each => seen[each.Number] = each.Task);
                active = queue.Count(each => !each.Task.HasEnded);
                answered = clock.Elapsed;
            }
            catch (IOException) when (clock.Elapsed - answered < LongestSilence)
            {
                // A busy controller drops some requests.
            }

            open.RemoveWhere(task => seen.TryGetValue(task, out var last) && last.State != "PENDING" && isDone(task));
            var stage =
                active == 0 && waiting.Count > 0 && !oneAtATime
                    ? "waiting for room in Slurm's queue"
                    : $"{Words.Count(tasks.Length - open.Count)} of {Words.Count(tasks.Length, "task")} on Slurm";
            report(stage, 1 - (open.Count / Math.Max(1.0, tasks.Length)));
        }
    }

    private (int Number, QueuedTask Task)[] Live(CancellationToken cancellation) =>
        [.. _folder.Ours(_slurm.Patiently(_slurm.Queue, cancellation)).Where(each => !each.Task.HasEnded)];

    private LostTask Lost(int task, QueuedTask last)
    {
        var log = _folder.Log(last);
        return new(
            task,
            $"Slurm task {last.Job}_{last.Index} ended{(last.HasEnded ? " as " + last.State : "")} without a result{RunFolder.LastWords(log)}",
            log
        );
    }
}
