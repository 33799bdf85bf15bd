using System.Text;

namespace Calib;

/// <summary>Opens and decodes users' files, with a named error for each way in which that fails.</summary>
internal static class InputFile
{
    public static FileStream Open(string path)
    {
        try
        {
            return Directory.Exists(path)
                ? throw new CalibException($"{path} is a folder. Name a file.")
                : new FileStream(path, FileMode.Open, FileAccess.Read, FileShare.ReadWrite);
        }
        catch (Exception failure) when (failure is FileNotFoundException or DirectoryNotFoundException or ArgumentException)
        {
            throw new CalibException($"There is no file {(path.Length == 0 ? "''" : path)}. Check the path.", failure);
        }
        catch (Exception failure) when (failure is IOException or UnauthorizedAccessException)
        {
            throw new CalibException($"{path} cannot be read: {failure.Message}", failure);
        }
    }

    /// <summary>All of a stream. <paramref name="watch"/> sees every byte once, and a file's before any are held.</summary>
    public static ArraySegment<byte> Bytes(Stream stream, string name, int most = Limits.FileBytes, Action<ReadOnlySpan<byte>>? watch = null)
    {
        CalibException TooLarge() => new($"{name} is larger than the limit of {Words.Count(most / 1_000_000)} MB. Leave out the columns or rows that are not needed.");

        var buffer = new byte[1 << 16];
        void Pass(Action<ReadOnlySpan<byte>> take)
        {
            var total = 0L;
            for (int count; (count = stream.ReadAtLeast(buffer, buffer.Length, false)) > 0;)
            {
                take((total += count) > most ? throw TooLarge() : buffer.AsSpan(0, count));
            }
        }

        var length = stream.CanSeek ? stream.Length - stream.Position : 0;
        if (length > most)
        {
            throw TooLarge();
        }

        if (length > 0 && watch is not null)
        {
            var start = stream.Position;
            Pass(watch);
            (stream.Position, watch) = (start, null);
        }

        var all = new MemoryStream((int)Math.Max(0, length));
        Pass(watch + all.Write);
        return new ArraySegment<byte>(all.GetBuffer(), 0, (int)all.Length);
    }

    /// <summary>UTF-8, UTF-16 or UTF-32 with a mark; UTF-16 by its zero bytes; UTF-8 where valid; or else Windows-1252.</summary>
    public static TextReader Decode(ArraySegment<byte> bytes)
    {
        var head = bytes.AsSpan(0, Math.Min(bytes.Count, 400));
        var encoding = head.Count((byte)0) > head.Length / 4 ? head.IndexOf((byte)0) % 2 == 0 ? Encoding.BigEndianUnicode : Encoding.Unicode
            : System.Text.Unicode.Utf8.IsValid(bytes) ? Encoding.UTF8
            : CodePagesEncodingProvider.Instance.GetEncoding(1252)!;
        return new StreamReader(new MemoryStream(bytes.Array!, bytes.Offset, bytes.Count), encoding, true, 1 << 16);
    }

    public static string Text(string path)
    {
        using var stream = Open(path);
        using var reader = Decode(Bytes(stream, path));
        return reader.ReadToEnd();
    }
}
