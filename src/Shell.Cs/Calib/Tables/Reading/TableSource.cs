namespace Calib;

/// <summary>A file that is being read, and what its reader has to say of it.</summary>
internal sealed class TableSource(string name, TableOptions options)
{
    public string Name => name;

    public TableOptions Options => options;

    public List<string> Notes { get; } = [];

    public List<Warning> Warnings { get; } = [];

    /// <summary>The lines below the table that are not rows.</summary>
    public List<Record> Remarks { get; } = [];

    /// <summary>The rows that a workbook does not show.</summary>
    public HashSet<int> HiddenLines { get; } = [];

    /// <summary>A sentence on where else the table may be, for the end of an error. It begins with a space.</summary>
    public string Elsewhere { get; set; } = "";

    /// <summary>Such as "line 4" or "lines 4, 9".</summary>
    public static string Lines(IEnumerable<int> lines, string word = "line") =>
        lines.Select(line => $"{line}").ToArray() is var all && all.Length == 1
            ? $"{word} {all[0]}"
            : $"{word}s {Words.Briefly(all)}";

    public void Guess(string text) => Warnings.Add(new(WarningKind.Reading, text));
}
