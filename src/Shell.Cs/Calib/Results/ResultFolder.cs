using System.Text.Encodings.Web;
using System.Text.Json;

namespace Calib;

/// <summary>Writes a folder of results whole or not at all. Its summary.json lists its files, which marks it as replaceable.</summary>
public sealed class ResultFolder
{
    private const string Summary = "summary.json";
    private readonly string _staging;

    private ResultFolder(string staging) => _staging = staging;

    /// <summary>Refuses, before any long work, a place where its result could not be saved.</summary>
    /// <param name="path">The folder, which need not exist.</param>
    /// <param name="isForModel">Whether the result is a fitted model. No other result may replace one.</param>
    /// <exception cref="CalibException">The folder holds something else, or cannot be written.</exception>
    public static void EnsureUsable(string path, bool isForModel = true)
    {
        var parent = Path.GetDirectoryName(Check(isForModel ? path : TableFolder.Check(path)));
        while (parent is not null && !Directory.Exists(parent))
        {
            parent = Path.GetDirectoryName(parent);
        }

        try
        {
            // Only trying tells, with read-only mounts, access lists and quotas about.
            var trial = Path.Combine(parent ?? path, $".calib-{Guid.NewGuid():N}");
            File.Create(trial, 1, FileOptions.DeleteOnClose).Dispose();
        }
        catch (Exception failure) when (OutputFile.IsWriteFault(failure))
        {
            throw new CalibException(
                $"{path} cannot be written, since nothing can be made in {parent}. Name a place whose parent folder can be written to.",
                failure
            );
        }
    }

    /// <summary>Refuses a place that holds anything but an earlier result. Gives its full path.</summary>
    internal static string Check(string path)
    {
        if (!OutputFile.IsPath(path) || File.Exists(path))
        {
            throw new CalibException($"{Words.Quoted(path)} is not a folder. Name a new folder for the result.");
        }

        var full = Path.TrimEndingDirectorySeparator(Path.GetFullPath(path));
        if (!Directory.Exists(full))
        {
            return OutputFile.Placeable(full, path);
        }

        full = Directory.ResolveLinkTarget(full, true)?.FullName ?? full;
        if (Permissions.IsMountPoint(full))
        {
            throw new CalibException(
                $"{path} is a mount point, which a result cannot replace. Name a folder inside it."
            );
        }

        var own = Listed(full);
        if (
            Files(full)
                .FirstOrDefault(file =>
                    !own.Contains(file) && Path.GetFileName(file) is not (".DS_Store" or "Thumbs.db")
                ) is
            { } foreign
        )
        {
            throw new CalibException(
                $"The folder {path} holds {Words.Quoted(foreign)}, which is not part of an earlier result. Name another folder, or move that file."
            );
        }

        var within = Directory.EnumerateFileSystemEntries(full, "*", SearchOption.AllDirectories);
        if (within.Prepend(full).FirstOrDefault(Permissions.IsProtected) is { } guarded)
        {
            throw new CalibException(
                $"{guarded} is write-protected. Name another folder, or allow writing to that one."
            );
        }

        return !(Environment.CurrentDirectory + Path.DirectorySeparatorChar).StartsWith(
            full + Path.DirectorySeparatorChar,
            StringComparison.Ordinal
        )
            ? full
            : throw new CalibException("The result would replace the current folder. Name a folder inside it.");
    }

    /// <summary>Fills a new folder beside <paramref name="path"/>, and then puts it in that place.</summary>
    internal static void Write(string path, Action<ResultFolder> fill, Action<Utf8JsonWriter> summary)
    {
        var target = Check(path);
        try
        {
            using var staging = new Staging(target);
            var folder = new ResultFolder(Directory.CreateDirectory(staging.Folder).FullName);
            Permissions.Inherit(target, staging.Folder);
            fill(folder);
            string[] files = [.. Files(staging.Folder).Append(Summary).Order(StringComparer.Ordinal)];
            folder.Add(Summary, (Stream stream) =>
            {
                using var json = new Utf8JsonWriter(
                    stream,
                    new JsonWriterOptions
                    {
                        Indented = true,
                        NewLine = "\n",
                        Encoder = JavaScriptEncoder.UnsafeRelaxedJsonEscaping,
                    }
                );
                json.Object(null, () =>
                {
                    summary(json);
                    json.Put("files", files);
                });
            });
            Check(path);
            foreach (var fresh in Directory.GetFileSystemEntries(staging.Folder, "*", SearchOption.AllDirectories))
            {
                Permissions.Inherit(Path.Combine(target, Path.GetRelativePath(staging.Folder, fresh)), fresh);
            }

            staging.Commit();
        }
        catch (Exception failure) when (OutputFile.IsWriteFault(failure))
        {
            throw OutputFile.Failed(path, failure);
        }
    }

    internal void Add(string name, Table table) => OutputFile.Write(PathOf(name), table.WriteCsv);

    internal void Add(string name, string text) => OutputFile.Write(PathOf(name), writer => writer.Write(text));

    internal void Add(string name, Action<Stream> write)
    {
        using var stream = File.Create(PathOf(name));
        write(stream);
        stream.Flush(true);
    }

    private static IEnumerable<string> Files(string folder) =>
        Directory
            .EnumerateFiles(folder, "*", SearchOption.AllDirectories)
            .Select(file => Path.GetRelativePath(folder, file).Replace('\\', '/'));

    private static string[] Listed(string folder)
    {
        try
        {
            using var summary = JsonDocument.Parse(File.ReadAllText(Path.Combine(folder, Summary)));
            return summary.RootElement.Texts("files");
        }
        catch (Exception failure)
            when (failure
                    is IOException
                        or JsonException
                        or KeyNotFoundException
                        or InvalidOperationException
                        or FormatException
            )
        {
            return [];
        }
    }

    private string PathOf(string name)
    {
        var path = Path.Combine(_staging, name);
        Directory.CreateDirectory(Path.GetDirectoryName(path)!);
        return path;
    }
}
