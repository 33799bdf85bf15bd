namespace Calib;

/// <summary>Runs a simulator for each row of a design, on this machine or a Slurm cluster.</summary>
public static class Runner
{
    private const string LockName = ".calib-run.lock",
        RunsName = "runs.csv",
        FailedName = "failed.csv";
    private const int MostLocalJobs = 1024;

    /// <summary>Long enough for a signal to reach us on a busy machine, and short beside any real simulation.</summary>
    private static readonly TimeSpan SettlingHere = TimeSpan.FromSeconds(0.1);

    /// <summary>Slurm signals a task's processes one by one, and a second is nothing beside its queue.</summary>
    private static readonly TimeSpan SettlingOnCluster = TimeSpan.FromSeconds(1);

    /// <summary>
    /// Runs each row and replicate in a folder of its own, and writes runs.csv and failed.csv. Called again with the
    /// same folder, it does only the runs that have no result yet. Cancelling ends the simulators, and keeps what is done.
    /// </summary>
    /// <param name="design">A row for each setting of the simulator's inputs.</param>
    /// <param name="options">The command, and how to run it.</param>
    /// <param name="folder">A new or empty folder, or the one of an earlier call.</param>
    /// <param name="work">Threads, progress and cancellation.</param>
    /// <returns>What the runs printed, and the runs that failed. A failed run throws nothing.</returns>
    /// <exception cref="CalibException">The design or command cannot be used, or differs from the one that the folder's runs had.</exception>
    /// <exception cref="IOException">The folder could not be written.</exception>
    /// <exception cref="OperationCanceledException">The work was cancelled.</exception>
    public static RunResults Run(Table design, RunOptions options, string folder, Work? work = null)
    {
        work ??= new();
        _ = Work.ExecutionOf(work);
        List<string> warnings = [.. design.Doubts.Select(doubt => doubt.Text)],
            notes = [.. design.Notes];
        var plan = RunPlanner.Plan(design, options, warnings);
        if (options.Slurm is null)
        {
            RunPlanner.CheckPrograms(plan);
        }
        else
        {
            SbatchOptions.Check(options.Slurm);
        }

        var root = Claimed(folder);
        using var sole = Locked(root, folder);
        var arrays = new JobArrays(options.Slurm ?? new(), root);
        Begin(plan, options, root, folder, arrays, notes);
        ClearDamaged(plan, root, warnings);
        var tasks = Array.FindAll(plan.Tasks, task => !new RunFolder(root, task).IsFinished);
        if (options.Slurm is null)
        {
            RunHere(plan, root, tasks, Math.Min(MostLocalJobs, options.Jobs ?? work.Threads), work);
        }
        else
        {
            RunOnSlurm(plan, root, tasks, arrays, options.Jobs, work);
        }

        var results = new RunResults(plan, root, (plan.Rows.Length * plan.Replicates) - tasks.Length, warnings, notes);
        results.Failed.Save(Path.Combine(root, FailedName));
        results.Runs.Save(Path.Combine(root, RunsName));
        return results;
    }

    /// <summary>Does one run of a folder that <see cref="Run"/> has planned. Each task on a cluster calls this.</summary>
    /// <param name="folder">The folder of the runs.</param>
    /// <param name="task">The run's number in the plan.</param>
    /// <param name="cancellation">Ends the simulator.</param>
    /// <exception cref="CalibException">The folder has no plan, or no such run.</exception>
    public static void RunTask(string folder, int task, CancellationToken cancellation)
    {
        var plan = RunPlan.Read(folder);
        new RunFolder(
            Path.GetFullPath(folder),
            plan.Tasks.Contains(task) ? task : throw new CalibException($"The plan in {folder} has no task {task}.")
        ).Execute(plan, SettlingOnCluster, cancellation);
    }

    private static string Claimed(string folder)
    {
        if (!OutputFile.IsPath(folder) || File.Exists(folder))
        {
            throw new CalibException($"{Words.Quoted(folder)} is not a folder. Name a new folder for the runs.");
        }

        var root = Path.TrimEndingDirectorySeparator(Directory.CreateDirectory(folder).FullName);
        root = Directory.ResolveLinkTarget(root, true)?.FullName ?? root;
        return
            !File.Exists(Path.Combine(root, LockName))
            && !File.Exists(Path.Combine(root, RunPlan.Name))
            && Directory.EnumerateFileSystemEntries(root).FirstOrDefault() is { } foreign
            ? throw new CalibException(
                $"The folder {folder} holds {Words.Quoted(Path.GetFileName(foreign))}, which is not part of earlier runs. Name another folder."
            )
            : root;
    }

    private static FileStream Locked(string root, string folder)
    {
        try
        {
            return new FileStream(
                Path.Combine(root, LockName),
                FileMode.OpenOrCreate,
                FileAccess.ReadWrite,
                FileShare.None
            );
        }
        catch (IOException held) when (File.Exists(Path.Combine(root, LockName)))
        {
            throw new CalibException($"Another calib run is at work in {folder}. Wait for it, or stop it.", held);
        }
    }

    private static void Begin(
        RunPlan plan,
        RunOptions options,
        string root,
        string folder,
        JobArrays arrays,
        List<string> notes
    )
    {
        var earlier = File.Exists(Path.Combine(root, RunPlan.Name)) ? RunPlan.Read(root) : null;
        var change = earlier is null ? null : plan.ChangeFrom(earlier);

        // A run that got as far as collecting has done its costly part.
        bool HasWork(int task) =>
            new RunFolder(root, task) is var run && (run.IsFinished || run.Failure?.Log.Contains("collect.") == true);
        if (change is not null && (arrays.MayBeActive || earlier!.Tasks.Any(HasWork)))
        {
            throw new CalibException(
                $"{folder} holds earlier runs, but {change}. Name another folder, or delete that one to start again."
            );
        }

        if (options.Slurm is null)
        {
            arrays.Cancel();
        }

        if (change is not null)
        {
            notes.Add($"Started again in {folder}, where no run had finished, since {change}.");
            Array.ForEach(earlier!.Tasks, task => new RunFolder(root, task).Clear());
        }
        else if (earlier is not null && plan.Tasks.Length - earlier.Tasks.Length is > 0 and var more)
        {
            notes.Add(
                $"The design or its replicates have grown by {Words.Count(more, "run")}. The earlier runs are kept."
            );
        }

        // Tables of an earlier call must not pass for the result of one that is interrupted.
        File.Delete(Path.Combine(root, RunsName));
        File.Delete(Path.Combine(root, FailedName));
        foreach (var (source, (name, hash)) in options.Files.Zip(plan.Files))
        {
            var kept = Path.Combine(Directory.CreateDirectory(Path.Combine(root, RunFiles.Folder)).FullName, name);
            if (!File.Exists(kept) || RunFiles.Hash(kept) != hash)
            {
                File.Delete(kept);
                File.Copy(source, kept);
            }
        }

        plan.Save(root);
    }

    private static void ClearDamaged(RunPlan plan, string root, List<string> warnings)
    {
        var damaged = Array.FindAll(plan.Tasks, task =>
            new RunFolder(root, task) is { IsFinished: true } run && run.ReadResult() is null
        );
        Array.ForEach(damaged, task => new RunFolder(root, task).Clear());
        if (damaged.Length > 0)
        {
            warnings.Add(
                $"Repeated {Words.Count(damaged.Length, "run")} whose result was damaged: {Words.Briefly(damaged.Select(RunPlan.FolderOf))}."
            );
        }
    }

    // Threads of their own, since each only waits, and the shared pool grows too slowly for that.
    private static void RunHere(RunPlan plan, string root, int[] tasks, int jobs, Work work)
    {
        var (next, done, total) = (-1, 0, plan.Rows.Length * plan.Replicates);
        using var stop = CancellationTokenSource.CreateLinkedTokenSource(work.Cancellation);
        var report = work.Reporter();
        void Report(int count) =>
            report(
                $"{Words.Count(total - tasks.Length + count)} of {Words.Count(total, "run")}",
                (double)(total - tasks.Length + count) / total
            );
        void Drain()
        {
            try
            {
                for (int k; (k = Interlocked.Increment(ref next)) < tasks.Length; )
                {
                    new RunFolder(root, tasks[k]).Execute(plan, SettlingHere, stop.Token);
                    Report(Interlocked.Increment(ref done));
                }
            }
            catch (OperationCanceledException)
            {
                // Whatever cancelled is thrown below.
            }
            catch
            {
                stop.Cancel();
                throw;
            }
        }

        Report(0);
        Task.WhenAll(
                Enumerable
                    .Range(0, Math.Min(jobs, tasks.Length))
                    .Select(_ => Task.Factory.StartNew(Drain, TaskCreationOptions.LongRunning))
            )
            .GetAwaiter()
            .GetResult();
        work.Cancellation.ThrowIfCancellationRequested();
    }

    // A task retries its own simulator. Only those that Slurm ended, by a limit or a failed node, are submitted again.
    private static void RunOnSlurm(RunPlan plan, string root, int[] tasks, JobArrays arrays, int? jobs, Work work)
    {
        RunFolder At(int task) => new(root, task);
        Array.ForEach(Array.FindAll(tasks, task => At(task) is { HasEnded: true, IsFinished: false }), task =>
            At(task).Clear()
        );
        work = work.Forwards();
        for (var attempt = 1; tasks.Length > 0 || arrays.MayBeActive; attempt++)
        {
            var lost = arrays.Run(["run-task", root], tasks, task => At(task).HasEnded, jobs, work);
            tasks = attempt > plan.Retries ? [] : [.. lost.Select(task => task.Task)];
            foreach (var task in attempt > plan.Retries ? lost : [])
            {
                At(task.Task).Fail(new(task.Reason, Path.GetRelativePath(root, task.Log), attempt));
            }
        }
    }
}
