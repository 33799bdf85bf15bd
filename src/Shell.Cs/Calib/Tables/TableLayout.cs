using System.Text.RegularExpressions;

namespace Calib;

/// <summary>Finds the header among a file's first records.</summary>
internal static partial class TableLayout
{
    /// <summary>A number, a date or a mark for a missing value: something that a header would not hold.</summary>
    public static bool IsValue(string cell) => CellText.IsNumber(cell) || cell is "NA" or "NaN" or "#N/A" || DateText.IsDate(cell);

    /// <summary>The columns' names, and the index of the first record below them.</summary>
    public static (string[] Names, int FirstRow) Header(List<Record> records, string name)
    {
        var head = records.Take(200).ToArray();
        var valued = head.Where(record => record.Cells.Any(IsValue)).ToArray();
        var plain = Array.FindAll(valued, record => !record.IsComment);
        var width = (plain.Length > 0 ? plain : valued.Length > 0 ? valued : head).GroupBy(record => Filled(record.Cells)).MaxBy(group => (group.Count(), group.Key))!.Key;
        bool IsRow(Record record) => !record.IsComment && Filled(record.Cells) >= width && record.Cells.Any(IsValue);
        bool IsNames(string[] cells, int least) => Filled(cells) >= least && !cells.Any(IsValue);

        // The header is the last full line of words above the first full row, unless that line holds units.
        var above = Array.FindIndex(head, IsRow) is >= 0 and var first ? head[..first] : head[..1];
        var full = Enumerable.Range(0, above.Length).Where(i => !above[i].IsComment && IsNames(above[i].Cells, width)).ToArray();
        if (full.Length > 1 && above[full[^1]].Cells.All(Unit().IsMatch))
        {
            return (above[full[^2]].Cells, full[^1] + 1);
        }

        if (full.Length > 0)
        {
            return (above[full[^1]].Cells, full[^1] + 1);
        }

        for (var i = above.Length - 1; i >= 0; i--)
        {
            var cells = above[i].Cells;
            string[] uncommented = cells[0].TrimStart('#', ' ') is { Length: > 0 } word ? [word, .. cells[1..]] : cells[1..];
            if (above[i].IsComment && IsNames(uncommented, width))
            {
                return (uncommented, i + 1);
            }

            if (IsNames(cells, Math.Max(1, width - 1)))
            {
                return (HasRowNames(records[(i + 1)..], cells.Length) ? ["", .. cells] : cells, i + 1);
            }
        }

        // Some names may be numbers, as long as their columns show a word above numbers too.
        var start = Array.FindIndex(head, IsRow);
        return start >= 0 && start + 1 < head.Length && head[start].Cells.Zip(head[start + 1].Cells).Any(pair => pair.First.Length > 0 && !IsValue(pair.First) && IsValue(pair.Second))
            ? (head[start].Cells, start + 1)
            : throw new CalibException($"{name} has no header. Put the columns' names in a line above the values.");
    }

    private static int Filled(string[] cells) => cells.Count(cell => cell.Length > 0);

    // R's write.table leaves out the name of its first column, whose entries all differ and are never fractions.
    private static bool HasRowNames(List<Record> rows, int named) =>
        rows.Count(row => row.Cells.Length == named + 1) > rows.Count / 2
        && rows.DistinctBy(row => row.Cells[0]).Count() == rows.Count
        && !rows.Exists(row => row.Cells[0].AsSpan().ContainsAny('.', ',') && CellText.IsNumber(row.Cells[0]));

    [GeneratedRegex(@"^(\(.*\)|\[.*\]|-?|%|.*[/°^²³].*|[mkMGµunc]?(m|g|s|N|Pa|Hz|V|A|W|J|K|l|L|bar|mol)|min|h|d|sec|deg|rad|rpm|ppm|psi|in|ft|id)$")]
    private static partial Regex Unit();
}
