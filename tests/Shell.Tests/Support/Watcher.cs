using Calib;

namespace Shell.Tests;

/// <summary>Hears of progress at once, on the thread that made it.</summary>
internal sealed class Watcher(Action<WorkProgress> hear) : IProgress<WorkProgress>
{
    public void Report(WorkProgress value) => hear(value);
}
