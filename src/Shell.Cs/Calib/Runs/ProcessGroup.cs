using System.Collections;
using System.ComponentModel;
using System.IO.Pipes;
using System.Runtime.InteropServices;

namespace Calib;

/// <summary>
/// A POSIX process group that cannot outlive this process. Its leader only waits on a pipe that we hold, and ends the
/// group when the pipe closes, as it does even after <c>kill -9</c>. .NET's own Process cannot join a group.
/// </summary>
internal sealed class ProcessGroup : IDisposable
{
    private const int Kill = 9,
        Terminate = 15,
        Interrupted = 4;
    private const string Guard =
        "trap '' HUP INT TERM; cd /; read -r line; kill -s TERM 0; /bin/sleep 0.5; kill -s KILL 0";

    // The words stay arguments of this script, so the shell reads none of them.
    private const string MoveAndStart = "cd \"$0\" && exec \"$@\"";
    private readonly AnonymousPipeServerStream _lifeline = new(PipeDirection.Out, HandleInheritability.None);
    private readonly int _leader;

    public ProcessGroup()
    {
        using var nothing = File.OpenHandle("/dev/null", FileMode.Open, FileAccess.Write, FileShare.ReadWrite);
        using var waitingEnd = _lifeline.ClientSafePipeHandle;
        _leader = Spawn(["/bin/sh", "-c", Guard], null, [waitingEnd, nothing, nothing], 0);
    }

    /// <summary>Whether the C library can start a program in another folder, as glibc can from 2.29 on.</summary>
    public bool SpawnsInFolder { get; init; } =
        NativeLibrary.TryGetExport(
            NativeLibrary.GetMainProgramHandle(),
            nameof(posix_spawn_file_actions_addchdir_np),
            out _
        );

    /// <summary>Starts a program in the group, with no input. Gives its process id.</summary>
    /// <exception cref="Win32Exception">It could not be started.</exception>
    public int Start(string[] words, string folder, SafeHandle output, SafeHandle error)
    {
        using var nothing = File.OpenHandle("/dev/null", FileMode.Open, FileAccess.Read, FileShare.ReadWrite);
        return SpawnsInFolder
            ? Spawn(words, folder, [nothing, output, error], _leader)
            : Spawn(["/bin/sh", "-c", MoveAndStart, folder, .. words], null, [nothing, output, error], _leader);
    }

    /// <summary>Waits for a process. Gives its exit code, or minus the signal that ended it.</summary>
    public static int Wait(int process)
    {
        int status;
        while (waitpid(process, out status, 0) < 0)
        {
            if (Marshal.GetLastPInvokeError() is var cause && cause != Interrupted)
            {
                throw new Win32Exception(cause);
            }
        }

        return (status & 0x7F) == 0 ? (status >> 8) & 0xFF : -(status & 0x7F);
    }

    public void AskToEnd() => _ = kill(-_leader, Terminate);

    /// <summary>Kills whatever is left in the group. The leader is waited for last, so its id cannot have been reused.</summary>
    public void Dispose()
    {
        _ = kill(-_leader, Kill);
        _ = waitpid(_leader, out _, 0);
        _lifeline.Dispose();
    }

    private static int Spawn(string[] words, string? folder, SafeHandle[] streams, int group)
    {
        // The same on Linux and macOS: set the group, give every signal its default action, and block none.
        const short flags = 2 | 4 | 8;
        const int opaque = 1024;
        var texts = new List<nint>();
        nint[] Native(IEnumerable<string> all)
        {
            var first = texts.Count;
            texts.AddRange(all.Select(Marshal.StringToCoTaskMemUTF8));
            return [.. texts[first..], 0];
        }

        static void Check(int error) => _ = error == 0 ? 0 : throw new Win32Exception(error);

        var actions = Marshal.AllocHGlobal(3 * opaque);
        var (attributes, signals) = (actions + opaque, actions + (2 * opaque));
        Check(posix_spawn_file_actions_init(actions) | posix_spawnattr_init(attributes));
        try
        {
            for (var k = 0; k < streams.Length; k++)
            {
                Check(posix_spawn_file_actions_adddup2(actions, (int)streams[k].DangerousGetHandle(), k));
            }

            Check(folder is null ? 0 : posix_spawn_file_actions_addchdir_np(actions, Native([folder])[0]));
            Check(
                sigfillset(signals)
                    | posix_spawnattr_setsigdefault(attributes, signals)
                    | sigemptyset(signals)
                    | posix_spawnattr_setsigmask(attributes, signals)
            );
            Check(posix_spawnattr_setpgroup(attributes, group) | posix_spawnattr_setflags(attributes, flags));
            var variables = Environment
                .GetEnvironmentVariables()
                .Cast<DictionaryEntry>()
                .Where(variable => variable.Key is not "PWD")
                .Select(variable => $"{variable.Key}={variable.Value}");
            var arguments = Native(words);
            Check(
                posix_spawn(
                    out var process,
                    arguments[0],
                    actions,
                    attributes,
                    arguments,
                    Native(folder is null ? variables : variables.Append("PWD=" + folder))
                )
            );
            return process;
        }
        finally
        {
            _ = posix_spawn_file_actions_destroy(actions) | posix_spawnattr_destroy(attributes);
            Marshal.FreeHGlobal(actions);
            texts.ForEach(Marshal.FreeCoTaskMem);
        }
    }

    [DllImport("libc")]
    private static extern int posix_spawn(
        out int process,
        nint path,
        nint actions,
        nint attributes,
        nint[] arguments,
        nint[] environment
    );

    [DllImport("libc")]
    private static extern int posix_spawn_file_actions_init(nint actions);

    [DllImport("libc")]
    private static extern int posix_spawn_file_actions_destroy(nint actions);

    [DllImport("libc")]
    private static extern int posix_spawn_file_actions_adddup2(nint actions, int from, int to);

    [DllImport("libc")]
    private static extern int posix_spawn_file_actions_addchdir_np(nint actions, nint folder);

    [DllImport("libc")]
    private static extern int posix_spawnattr_init(nint attributes);

    [DllImport("libc")]
    private static extern int posix_spawnattr_destroy(nint attributes);

    [DllImport("libc")]
    private static extern int posix_spawnattr_setflags(nint attributes, short flags);

    [DllImport("libc")]
    private static extern int posix_spawnattr_setpgroup(nint attributes, int group);

    [DllImport("libc")]
    private static extern int posix_spawnattr_setsigdefault(nint attributes, nint signals);

    [DllImport("libc")]
    private static extern int posix_spawnattr_setsigmask(nint attributes, nint signals);

    [DllImport("libc")]
    private static extern int sigfillset(nint signals);

    [DllImport("libc")]
    private static extern int sigemptyset(nint signals);

    [DllImport("libc")]
    private static extern int kill(int process, int signal);

    [DllImport("libc", SetLastError = true)]
    private static extern int waitpid(int process, out int status, int options);
}
