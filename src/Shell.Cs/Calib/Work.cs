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

    /// <summary>Receives progress, from any thread.</summary>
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

        var report = FuncConvert.FromAction<string, double>((stage, share) => work.Progress?.Report(new(stage, share)));
        return new Execution(work.Threads, work.Cancellation, report);
    }
}
