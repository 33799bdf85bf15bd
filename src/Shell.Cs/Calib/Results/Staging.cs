using System.Runtime.InteropServices;

namespace Calib;

/// <summary>A hidden folder beside a result's place, which is filled and then takes that place in one step.</summary>
internal sealed class Staging : IDisposable
{
    private readonly string _target;

    // Held for as long as the folder is in use. The system releases it when a process is killed.
    private readonly FileStream _lock;

    public Staging(string target)
    {
        var (parent, prefix) = (
            Directory.CreateDirectory(Path.GetDirectoryName(target)!).FullName,
            $".{Path.GetFileName(target)}.calib-"
        );
        foreach (
            var abandoned in Directory
                .GetFiles(parent, "*.lock")
                .Where(file => Path.GetFileName(file).StartsWith(prefix, StringComparison.Ordinal))
        )
        {
            Quietly(() =>
            {
                using var free = Lock(abandoned, FileMode.Open);
                Directory.Delete(Path.ChangeExtension(abandoned, "partial"), true);
            });
        }

        (_target, Folder) = (target, Path.Combine(parent, $"{prefix}{Guid.NewGuid():N}.partial"));
        _lock = Lock(Path.ChangeExtension(Folder, "lock"), FileMode.CreateNew);
    }

    /// <summary>Where to write. It does not exist yet.</summary>
    public string Folder { get; }

    /// <summary>Afterwards the earlier result, if any, is in <see cref="Folder"/>. Linux exchanges the two in one step.</summary>
    public void Commit()
    {
        if (!Directory.Exists(_target))
        {
            Directory.Move(Folder, _target);
        }
        else if (!TryExchange(Folder, _target))
        {
            var earlier = Path.ChangeExtension(Folder, "earlier");
            Directory.Move(_target, earlier);
            try
            {
                Directory.Move(Folder, _target);
            }
            finally
            {
                Directory.Move(earlier, Directory.Exists(_target) ? Folder : _target);
            }
        }
    }

    public void Dispose()
    {
        Quietly(() => Directory.Delete(Folder, true));
        _lock.Dispose();
    }

    private static FileStream Lock(string path, FileMode mode) =>
        new(path, mode, FileAccess.ReadWrite, FileShare.None, 0, FileOptions.DeleteOnClose);

    // Tidying up must not fail a write, or hide the reason why one failed.
    private static void Quietly(Action tidy)
    {
        try
        {
            tidy();
        }
        catch (Exception failure) when (failure is IOException or UnauthorizedAccessException) { }
    }

    private static bool TryExchange(string a, string b)
    {
        const int currentFolder = -100,
            exchange = 2;
        try
        {
            return OperatingSystem.IsLinux() && Rename(currentFolder, a, currentFolder, b, exchange) == 0;
        }
        catch (Exception missing) when (missing is EntryPointNotFoundException or DllNotFoundException)
        {
            return false;
        }
    }

    [DllImport("libc", EntryPoint = "renameat2")]
    private static extern int Rename(
        int fromFolder,
        [MarshalAs(UnmanagedType.LPUTF8Str)] string from,
        int toFolder,
        [MarshalAs(UnmanagedType.LPUTF8Str)] string to,
        uint flags
    );
}
