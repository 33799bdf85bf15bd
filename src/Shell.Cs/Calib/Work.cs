using Calib.Core;
using Microsoft.FSharp.Core;

namespace Calib;

/// <summary>How far a piece of work has come.</summary>
/// <param name="Stage">What is being done.</param>
/// <param name="Share">The share that is done, from 0 to 1.</param>
public readonly record struct WorkProgress(string Stage, double Share);

/// <summary>How work is carried out. Nothing here changes a result.</summary>
public sealed record Work
{
    /// <summary>The most threads to use. The default is one for each core.</summary>
    public int Threads { get; init; } = Environment.ProcessorCount;

    /// <summary>Receives progress, from any thread. Within one call its share never falls.</summary>
    public IProgress<WorkProgress>? Progress { get; init; }

    /// <summary>Stops the work with an <see cref="OperationCanceledException"/>.</summary>
    public CancellationToken Cancellation { get; init; }

    internal static Execution ExecutionOf(Work? work)
    {
        work ??= new Work();
        if (work.Threads < 1)
        {
            throw new CalibException("The number of threads must be 1 or more.");
        }

        var execution = ExecutionModule.withThreads(work.Threads, ExecutionModule.standard);
        execution = ExecutionModule.withCancellation(work.Cancellation, execution);
        return ExecutionModule.withProgress(FuncConvert.FromAction(work.Reporter()), execution);
    }

    /// <summary>Reports the progress of one call, held at the furthest that it has reached.</summary>
    internal Action<string, double> Reporter()
    {
        var gate = new Lock();
        var furthest = 0.0;
        return (stage, share) =>
        {
            lock (gate)
            {
                furthest = share > furthest ? Math.Min(1, share) : furthest;
                Progress?.Report(new(stage, furthest));
            }
        };
    }

    /// <summary>The work of several calls that each report the whole, held at the furthest that any has reached.</summary>
    internal Work Forwards() => this with { Progress = new Relay(Reporter()) };

    /// <summary>The work of one stage, whose progress is a stretch of the whole.</summary>
    internal static Work? Within(Work? work, double from, double until) =>
        work?.Progress is { } whole
            ? work with
            {
                Progress = new Relay(
                    (stage, share) => whole.Report(new(stage, Math.Min(until, from + (share * (until - from)))))
                ),
            }
            : work;

    private sealed class Relay(Action<string, double> report) : IProgress<WorkProgress>
    {
        public void Report(WorkProgress value) => report(value.Stage, value.Share);
    }
}
