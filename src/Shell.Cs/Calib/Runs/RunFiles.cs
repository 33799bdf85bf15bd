using System.Security.Cryptography;
using System.Text;

namespace Calib;

/// <summary>The files that go into each run's folder. Text is filled in; anything else is copied.</summary>
internal static class RunFiles
{
    /// <summary>The folder that keeps them as they were when the runs began.</summary>
    public const string Folder = "files";

    private const int LargestTemplate = 64_000_000;

    public static string Hash(string path)
    {
        using var stream = InputFile.Open(path);
        return Convert.ToHexStringLower(SHA256.HashData(stream));
    }

    public static IEnumerable<string> Names(string path) =>
        Template(path) is var (text, _) ? CommandText.Names(text) : [];

    public static void Place(string source, string target, IReadOnlyDictionary<string, string> values)
    {
        // The copy brings the permissions, so that a script stays a program.
        File.Copy(source, target, true);
        new FileInfo(target).IsReadOnly = false;
        if (
            Template(source) is var (text, encoding)
            && CommandText.Fill(text, values, false) is var filled
            && filled != text
        )
        {
            File.WriteAllBytes(target, encoding.GetBytes(filled));
        }
    }

    // Each of these encodings gives back the bytes that it read, with any mark and line ends.
    private static (string Text, Encoding Encoding)? Template(string path)
    {
        using var stream = InputFile.Open(path);
        if (stream.Length > LargestTemplate)
        {
            return null;
        }

        var bytes = InputFile.Bytes(stream, path).AsSpan();
        var encoding =
            bytes is [0xFF, 0xFE, ..] ? Encoding.Unicode
            : bytes.Contains((byte)0) ? null
            : System.Text.Unicode.Utf8.IsValid(bytes) ? Encoding.UTF8
            : Encoding.Latin1;
        return encoding is null ? null : (encoding.GetString(bytes), encoding);
    }
}
