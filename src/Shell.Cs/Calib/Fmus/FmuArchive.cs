using System.IO.Compression;
using System.Runtime.InteropServices;
using System.Security.Cryptography;

namespace Calib;

/// <summary>An FMU's file: checked when it is opened, and unpacked only when it is first simulated.</summary>
internal sealed class FmuArchive : IDisposable
{
    /// <summary>Of the file, and of all that it unpacks to.</summary>
    private const long MostBytes = 1_000_000_000;
    private const int MostEntries = 100_000;

    private readonly FileStream _file;
    private readonly ZipArchive _zip;

    public FmuArchive(string path)
    {
        Source = path;
        _file = InputFile.Open(path);
        try
        {
            Hash =
                !_file.CanSeek || _file.Length > MostBytes
                    ? throw TooLarge()
                    : Convert.ToHexStringLower(SHA256.HashData(_file));
            _zip = Reading(() => new ZipArchive(_file, ZipArchiveMode.Read, true));
            Description = Reading(() =>
            {
                CheckEntries();
                var entry = _zip.GetEntry(FmuDescription.FileName)
                    ?? throw new CalibException(
                        $"{path} is not an FMU: it has no {FmuDescription.FileName} at its top."
                    );
                using var stream = entry.Open();
                return new FmuDescription(stream, path);
            });
        }
        catch
        {
            _file.Dispose();
            throw;
        }
    }

    public string Source { get; }

    /// <summary>SHA-256, in hexadecimal.</summary>
    public string Hash { get; }

    public FmuDescription Description { get; }

    /// <summary>The path inside the archive of the library for this platform.</summary>
    public string Library()
    {
        var (system, older, ending) =
            OperatingSystem.IsWindows() ? ("windows", "win64", ".dll")
            : OperatingSystem.IsMacOS() ? ("darwin", "darwin64", ".dylib")
            : ("linux", "linux64", ".so");
        string[] own =
            RuntimeInformation.ProcessArchitecture == Architecture.Arm64
                ? [$"aarch64-{system}", .. OperatingSystem.IsMacOS() ? [older] : Array.Empty<string>()]
                : [$"x86_64-{system}", older];
        string[] names = [.. _zip.Entries.Select(NameOf)];
        var found = own.Select(platform => $"binaries/{platform}/{Description.Identifier}{ending}")
            .FirstOrDefault(names.Contains);
        string[] platforms =
        [
            .. names
                .Select(name => name.Split('/'))
                .Where(parts => parts is ["binaries", _, not ""])
                .Select(parts => parts[1])
                .Distinct(),
        ];
        return found
            ?? throw new CalibException(
                $"{Source} has no binary {Description.Identifier}{ending} for this platform, "
                    + $"{(Description.Version == 2 ? own[^1] : own[0])}. "
                    + "It has "
                    + $"{(platforms.Length == 0 ? "no binaries at all" : "binaries for " + Words.Listed(platforms))}. "
                    + "Export it again for this platform, or run Calib on one of those."
            );
    }

    /// <summary>Every entry becomes a plain file, so no link can lead out of the folder.</summary>
    public void Unpack(string folder) =>
        Reading(() =>
        {
            foreach (var entry in _zip.Entries)
            {
                var target = Path.Combine(folder, NameOf(entry));
                Directory.CreateDirectory(Path.GetDirectoryName(target)!);
                if (!Path.EndsInDirectorySeparator(target))
                {
                    Unpack(entry, target);
                }
            }

            return folder;
        });

    public void Dispose()
    {
        _zip.Dispose();
        _file.Dispose();
    }

    private static string NameOf(ZipArchiveEntry entry) => entry.FullName.Replace('\\', '/');

    private static void Unpack(ZipArchiveEntry entry, string target)
    {
        using var packed = entry.Open();
        using var file = File.Create(target);
        var buffer = new byte[1 << 16];
        while (packed.Read(buffer) is > 0 and var count)
        {
            file.Write(buffer, 0, count);
            if (file.Position > entry.Length)
            {
                throw new InvalidDataException("an entry is longer than it says");
            }
        }

        if (
            !OperatingSystem.IsWindows()
            && ((UnixFileMode)(entry.ExternalAttributes >> 16)).HasFlag(UnixFileMode.UserExecute)
        )
        {
            File.SetUnixFileMode(
                file.SafeFileHandle,
                UnixFileMode.UserRead | UnixFileMode.UserWrite | UnixFileMode.UserExecute
            );
        }
    }

    private T Reading<T>(Func<T> read)
    {
        try
        {
            return read();
        }
        catch (Exception failure) when (failure is InvalidDataException or NotSupportedException)
        {
            throw new CalibException(
                $"{Source} is not an FMU, or is damaged: it cannot be read as a zip archive.",
                failure
            );
        }
    }

    private CalibException TooLarge() =>
        new(
            $"{Source} is not a plain file within the limit of an FMU: {Words.Count((int)(MostBytes / 1_000_000))} MB "
                + $"and {Words.Count(MostEntries, "file")}, packed or unpacked. Export it with fewer resources."
        );

    private void CheckEntries()
    {
        if (_zip.Entries.Count > MostEntries || _zip.Entries.Sum(entry => Math.Abs((double)entry.Length)) > MostBytes)
        {
            throw TooLarge();
        }

        foreach (var name in _zip.Entries.Select(NameOf))
        {
            var hasDrive = name is [_, ':', ..] || (OperatingSystem.IsWindows() && name.Contains(':'));
            if (name is "" or ['/', ..] || hasDrive || name.Contains('\0') || name.Split('/').Contains(".."))
            {
                throw new CalibException(
                    $"{Source} is refused: its entry {Words.Quoted(name)} would unpack outside its folder."
                );
            }
        }
    }
}
