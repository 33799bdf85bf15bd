namespace Calib;

/// <summary>Writes text files as UTF-8 with line feeds.</summary>
internal static class OutputFile
{
    public static void Write(string path, Action<TextWriter> write)
    {
        using var stream = File.Create(path);
        Write(stream, write);
    }

    /// <summary>Writes beside the file, flushes to the disk and then renames, so that a failure or a power cut leaves what was there.</summary>
    public static void Replace(string path, Action<TextWriter> write)
    {
        if (!IsPath(path) || Directory.Exists(path) || Path.EndsInDirectorySeparator(path))
        {
            throw new CalibException($"{Words.Quoted(path)} is not the name of a file. Name one to write.");
        }

        if (Permissions.IsProtected(path))
        {
            throw new CalibException($"{path} is write-protected. Name another file, or allow writing to that one.");
        }

        var partial = $"{Placeable(Path.GetFullPath(path), path)}.{Path.GetRandomFileName()}.partial";
        try
        {
            Directory.CreateDirectory(Path.GetDirectoryName(partial)!);
            using (var stream = File.Create(partial))
            {
                Permissions.Inherit(path, partial);
                Write(stream, write);
                stream.Flush(true);
            }

            File.Move(partial, path, true);
        }
        catch (Exception failure) when (IsWriteFault(failure))
        {
            throw Failed(path, failure);
        }
        finally
        {
            if (File.Exists(partial))
            {
                File.Delete(partial);
            }
        }
    }

    /// <summary>Whether the system could take the text as a path at all.</summary>
    public static bool IsPath(string path) => path.Length > 0 && !path.Contains('\0');

    /// <summary>The full path, unless a file stands where one of its folders should.</summary>
    public static string Placeable(string full, string shown)
    {
        for (var folder = Path.GetDirectoryName(full); folder is not null; folder = Path.GetDirectoryName(folder))
        {
            if (File.Exists(folder))
            {
                throw new CalibException($"{shown} cannot be made, since {folder} is a file. Name another place.");
            }
        }

        return full;
    }

    /// <summary>.NET reports a file past the size that the system allows as an argument out of range.</summary>
    public static bool IsWriteFault(Exception failure) =>
        failure is IOException or UnauthorizedAccessException
        || (failure is ArgumentOutOfRangeException && failure.Message.Contains("file length"));

    public static IOException Failed(string path, Exception failure) =>
        new(
            $"{path} could not be written: {failure.Message.Split(" : '")[0].TrimEnd('.')}. What was there is untouched. Free some space, or name a place whose parent folder can be written to.",
            failure
        );

    private static void Write(Stream stream, Action<TextWriter> write)
    {
        using var writer = new StreamWriter(stream, new System.Text.UTF8Encoding(false), 1 << 16, true)
        {
            NewLine = "\n",
        };
        write(writer);
    }
}
