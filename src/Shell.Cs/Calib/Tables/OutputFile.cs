namespace Calib;

/// <summary>Writes text files as UTF-8 with line feeds.</summary>
internal static class OutputFile
{
    public static void Write(string path, Action<TextWriter> write)
    {
        using var writer = new StreamWriter(path, false, new System.Text.UTF8Encoding(false), 1 << 16) { NewLine = "\n" };
        write(writer);
    }

    /// <summary>Writes beside the file and then renames, so that a failure leaves what was there.</summary>
    public static void Replace(string path, Action<TextWriter> write)
    {
        if (path.Length == 0 || Directory.Exists(path) || Path.EndsInDirectorySeparator(path))
        {
            throw new CalibException($"{Words.Quoted(path)} is not the name of a file. Name one to write.");
        }

        Directory.CreateDirectory(Path.GetDirectoryName(Path.GetFullPath(path))!);
        var partial = $"{path}.{Path.GetRandomFileName()}.partial";
        try
        {
            Write(partial, write);
            File.Move(partial, path, true);
        }
        finally
        {
            File.Delete(partial);
        }
    }
}
