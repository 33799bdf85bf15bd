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
        catch (Exception failure)
            when (failure is FileNotFoundException or DirectoryNotFoundException or ArgumentException)
        {
            throw new CalibException($"There is no file {(path.Length == 0 ? "''" : path)}. Check the path.", failure);
        }
        catch (Exception failure) when (failure is IOException or UnauthorizedAccessException)
        {
            throw new CalibException($"{path} cannot be read: {failure.Message}", failure);
        }
    }

    /// <summary>All of a stream. <paramref name="watch"/> sees every byte once, and a file's before any are held.</summary>
    public static ArraySegment<byte> Bytes(
        Stream stream,
        string name,
        int most = Limits.FileBytes,
        Action<ReadOnlySpan<byte>>? watch = null
    )
    {
        CalibException TooLarge() =>
            new(
                $"{name} is larger than the limit of {Words.Count(most / 1_000_000)} MB. Leave out the columns or rows that are not needed."
            );

        var buffer = new byte[1 << 16];
        void Pass(Action<ReadOnlySpan<byte>> take)
        {
            var total = 0L;
            for (int count; (count = stream.ReadAtLeast(buffer, buffer.Length, false)) > 0; )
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

    /// <summary>UTF-8, UTF-16 or UTF-32 with a mark; UTF-16 by its zero bytes; UTF-8 where mostly valid; or else Windows-1252. <paramref name="guessed"/> is told of a guess.</summary>
    public static TextReader Decode(ArraySegment<byte> bytes, Action<string>? guessed = null)
    {
        var head = bytes.AsSpan(0, Math.Min(bytes.Count, 400));
        var encoding =
            head is [0xFF, 0xFE, ..] or [0xFE, 0xFF, ..] || head.Count((byte)0) > head.Length / 4
                ? head.IndexOf((byte)0) % 2 == 0
                    ? Encoding.BigEndianUnicode
                    : Encoding.Unicode
                : Encoding.UTF8;
        if (encoding == Encoding.UTF8 && !System.Text.Unicode.Utf8.IsValid(bytes))
        {
            var mostly = head.StartsWith(Encoding.UTF8.Preamble) || IsMostlyUtf8(bytes);
            encoding = mostly ? encoding : CodePagesEncodingProvider.Instance.GetEncoding(1252)!;
            guessed?.Invoke(
                mostly
                    ? "has stray bytes that are not UTF-8. They are read as \uFFFD."
                    : "is not UTF-8, so it is read as Windows-1252."
            );
        }

        return new StreamReader(new MemoryStream(bytes.Array!, bytes.Offset, bytes.Count), encoding, true, 1 << 16);
    }

    public static string Text(string path)
    {
        using var stream = Open(path);
        using var reader = Decode(Bytes(stream, path));
        return reader.ReadToEnd();
    }

    private static bool IsMostlyUtf8(ReadOnlySpan<byte> bytes)
    {
        var balance = 0;
        while (bytes.IndexOfAnyInRange((byte)0x80, (byte)0xFF) is >= 0 and var next)
        {
            balance +=
                Rune.DecodeFromUtf8(bytes[next..], out _, out var length) == System.Buffers.OperationStatus.Done
                    ? 1
                    : -1;
            bytes = bytes[(next + length)..];
        }

        return balance > 0;
    }
}
