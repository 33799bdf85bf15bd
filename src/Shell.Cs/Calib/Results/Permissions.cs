using System.Runtime.InteropServices;

namespace Calib;

/// <summary>Who may read and write a result. What replaces one is no more public than it was.</summary>
internal static class Permissions
{
    private const UnixFileMode Group = UnixFileMode.GroupRead | UnixFileMode.GroupWrite | UnixFileMode.GroupExecute;

    /// <summary>By its own marks, which hold even for a user who could override them.</summary>
    public static bool IsProtected(string path) =>
        OperatingSystem.IsWindows()
            ? File.Exists(path) && new FileInfo(path).IsReadOnly
            : Path.Exists(path) && !File.GetUnixFileMode(path).HasFlag(UnixFileMode.UserWrite);

    /// <summary>Gives a new file or folder the mode and the group of the one that it will replace, if there is one.</summary>
    public static void Inherit(string earlier, string fresh)
    {
        if (OperatingSystem.IsWindows() || !Path.Exists(earlier))
        {
            return;
        }

        const int groupAt = 24;
        const uint sameOwner = uint.MaxValue;
        var mode = File.GetUnixFileMode(earlier);
        if (Status(earlier) is { } status && Chown(fresh, sameOwner, BitConverter.ToUInt32(status, groupAt)) != 0)
        {
            // The rights were meant for a group that we cannot give it to.
            mode &= ~Group;
        }

        // Some file systems have one mode for all, and refuse to set even that.
        if (File.GetUnixFileMode(fresh) != mode)
        {
            File.SetUnixFileMode(fresh, mode);
        }
    }

    /// <summary>Whether another file system is mounted here, where the system tells.</summary>
    public static bool IsMountPoint(string folder)
    {
        const int attributesAt = 8;
        const ulong mountRoot = 0x2000;
        return Status(folder) is { } status && (BitConverter.ToUInt64(status, attributesAt) & mountRoot) != 0;
    }

    /// <summary>Linux's statx, whose layout is the same on every processor.</summary>
    private static byte[]? Status(string path)
    {
        const int currentFolder = -100;
        const uint basicFields = 0x7FF;
        var status = new byte[256];
        try
        {
            return OperatingSystem.IsLinux() && Statx(currentFolder, path, 0, basicFields, status) == 0 ? status : null;
        }
        catch (Exception missing) when (missing is EntryPointNotFoundException or DllNotFoundException)
        {
            return null;
        }
    }

    [DllImport("libc", EntryPoint = "statx")]
    private static extern int Statx(
        int folder,
        [MarshalAs(UnmanagedType.LPUTF8Str)] string path,
        int flags,
        uint mask,
        [Out] byte[] status
    );

    [DllImport("libc", EntryPoint = "chown")]
    private static extern int Chown([MarshalAs(UnmanagedType.LPUTF8Str)] string path, uint owner, uint group);
}
