using System.ComponentModel;
using System.Diagnostics;
using CliWrap;

namespace Calib;

/// <summary>Runs one program in a folder, with its output in files, and leaves none of its processes behind.</summary>
internal static class ChildProcess
{
    private static readonly TimeSpan Grace = TimeSpan.FromSeconds(2);

    /// <summary>The full path of a program that is named by a path from <paramref name="folder"/>, or is on the PATH.</summary>
    public static string? Find(string program, string folder, string? path = null)
    {
        string[] endings = OperatingSystem.IsWindows() ? ["", ".exe", ".com"] : [""];
        var folders =
            Path.GetFileName(program) != program
                ? [folder]
                : (path ?? Environment.GetEnvironmentVariable("PATH") ?? "").Split(
                    Path.PathSeparator,
                    StringSplitOptions.RemoveEmptyEntries
                );
        return folders
            .SelectMany(place => endings.Select(ending => Path.GetFullPath(Path.Combine(place, program + ending))))
            .FirstOrDefault(File.Exists);
    }

    /// <summary>Null if the program succeeded, and otherwise the reason, which reads on from its name.</summary>
    public static string? Run(
        string[] words,
        string folder,
        string output,
        string error,
        TimeSpan? timeout,
        CancellationToken cancellation
    )
    {
        if (OperatingSystem.IsWindows() && BatchFault(words) is { } fault)
        {
            return fault;
        }

        using var limit = CancellationTokenSource.CreateLinkedTokenSource(cancellation);
        limit.CancelAfter(timeout ?? Timeout.InfiniteTimeSpan);
        using var printed = new FileStream(output, FileMode.Create, FileAccess.Write, FileShare.ReadWrite);
        using var errors = new FileStream(error, FileMode.Create, FileAccess.Write, FileShare.ReadWrite);
        try
        {
            var code = OperatingSystem.IsWindows()
                ? OnWindows(words, folder, printed, errors, limit.Token)
                : InGroup(words, folder, printed, errors, limit.Token);
            return code == 0 ? null
                : code > 0 ? $"exited with code {code}"
                : $"was ended by signal {-code}";
        }
        catch (OperationCanceledException) when (!cancellation.IsCancellationRequested)
        {
            return $"timed out after {Words.Show(timeout!.Value.TotalSeconds)} s";
        }
        catch (Win32Exception failure)
        {
            const int noFormat = 8,
                forbidden = 13;
            return $"could not be started ({failure.Message}{failure.NativeErrorCode switch { noFormat => "; a script needs a #! line", forbidden => "; try chmod +x", _ => "" }})";
        }
    }

    /// <summary>Windows hands a batch file's arguments to its shell, and no quoting makes every character safe there.</summary>
    public static string? BatchFault(string[] words) =>
        Path.GetExtension(words[0].TrimEnd('.', ' ')).ToLowerInvariant() is ".bat" or ".cmd"
        && Array.Find(words[1..], word => word.AsSpan().ContainsAny("&|<>^%!\"()\r\n")) is { } risky
            ? $"was not started, since a shell would read its argument {Words.Quoted(risky)} as code. Call the program itself, or pass the value in a file"
            : null;

    private static int InGroup(
        string[] words,
        string folder,
        FileStream output,
        FileStream error,
        CancellationToken limit
    )
    {
        using var group = new ProcessGroup();
        var id = group.Start(words, folder, output.SafeFileHandle, error.SafeFileHandle);
        var ended = Task.Factory.StartNew(
            () => ProcessGroup.Wait(id),
            CancellationToken.None,
            TaskCreationOptions.LongRunning,
            TaskScheduler.Default
        );
        try
        {
            Task.WaitAny([ended], limit);
            return ended.GetAwaiter().GetResult();
        }
        catch (OperationCanceledException)
        {
            // Launchers such as mpirun put their children in other groups, and pass this signal on to them.
            group.AskToEnd();
            if (Task.WaitAny([ended], Grace) < 0)
            {
                KillTree(id);
            }

            throw;
        }
    }

    private static void KillTree(int id)
    {
        try
        {
            using var process = Process.GetProcessById(id);
            process.Kill(true);
        }
        catch (Exception gone) when (gone is ArgumentException or InvalidOperationException or AggregateException)
        {
            // It ended meanwhile, or is beyond reach. The group is killed next in any case.
        }
    }

    private static int OnWindows(string[] words, string folder, Stream output, Stream error, CancellationToken limit) =>
        CliWrap
            .Cli.Wrap(words[0])
            .WithArguments(words[1..])
            .WithWorkingDirectory(folder)
            .WithValidation(CommandResultValidation.None)
            .WithStandardOutputPipe(PipeTarget.ToStream(output))
            .WithStandardErrorPipe(PipeTarget.ToStream(error))
            .ExecuteAsync(limit)
            .GetAwaiter()
            .GetResult()
            .ExitCode & int.MaxValue;
}
