using System.Text.RegularExpressions;

namespace Calib;

/// <summary>Finds the header among a file's first records.</summary>
internal static partial class TableLayout
{
    /// <summary>A number, a date or a mark for a missing value: something that a header would not hold.</summary>
    public static bool IsValue(string cell) =>
        CellText.IsNumber(cell)
        || cell is "NA" or "NaN" or "nan" or "N/A" or "n/a" or "#N/A" or "NULL" or "null"
        || DateText.IsDate(cell);

    /// <summary>The columns' names, and the index of the first record below them. A column that numbers the rows has no name.</summary>
    public static (string[] Names, int FirstRow) Header(
        List<Record> records,
        char? delimiter,
        string name,
        List<string> notes
    )
    {
        var (names, first) = Find([.. records.Take(200)], delimiter, name);
        while (first < records.Count && IsUnits(records[first].Cells, delimiter))
        {
            notes.Add($"Line {records[first++].Line} of {name} is taken to hold units.");
        }

        names = delimiter == ' ' ? WithUnitsJoined(names) : names;
        if (
            delimiter is not null
            && HasRowNames(records[first..].FindAll(record => !record.IsComment), names.Length, delimiter, name)
        )
        {
            notes.Add(
                $"The rows of {name} have one cell more than its header, so the first is taken for R's row name."
            );
            names = ["", .. names];
        }

        return ([.. names.Select(column => RowNumbers().IsMatch(column) ? "" : column)], first);
    }

    private static (string[] Names, int FirstRow) Find(Record[] head, char? delimiter, string name)
    {
        var width = UsualWidth(head);
        bool IsRow(Record record) => !record.IsComment && Filled(record.Cells) >= width && record.Cells.Any(IsValue);
        bool IsFull(int i) => !head[i].IsComment && IsNames(head[i].Cells, width);

        // The header is the last full line of words above the first full row, unless that line holds units.
        var start = Array.FindIndex(head, IsRow);
        var full = Enumerable.Range(0, start < 0 ? 1 : start).Where(IsFull).ToArray();
        if (full.Length > 0)
        {
            var chosen = full.Length > 1 && IsUnits(head[full[^1]].Cells, delimiter) ? full[^2] : full[^1];
            return (head[chosen].Cells, chosen + 1);
        }

        // Lines such as "Operator,7" can stand above the header too.
        var later = Enumerable
            .Range(0, head.Length / 2)
            .Take(40)
            .FirstOrDefault(i => IsFull(i) && IsRow(head[i + 1]), -1);
        return later >= 0 ? (head[later].Cells, later + 1)
            : Partial(head[..(start < 0 ? 1 : start)], width) is { } partial ? partial
            : start >= 0 && start + 1 < head.Length && HasWordAboveNumber(head[start], head[start + 1])
                ? (head[start].Cells, start + 1)
            : throw new CalibException($"{name} has no header. Put the columns' names in a line above the values.");
    }

    private static int Filled(string[] cells) => cells.Count(cell => cell.Length > 0);

    private static bool IsNames(string[] cells, int least) => Filled(cells) >= least && !cells.Any(IsValue);

    private static int UsualWidth(Record[] head)
    {
        var valued = Array.FindAll(head, record => record.Cells.Any(IsValue));
        var plain = Array.FindAll(valued, record => !record.IsComment);
        return (
            plain.Length > 0 ? plain
            : valued.Length > 0 ? valued
            : head
        ).GroupBy(record => Filled(record.Cells)).MaxBy(group => (group.Count(), group.Key))!.Key;
    }

    // A header that is a comment, as NumPy and LAMMPS write it, or that lacks the first column's name.
    private static (string[] Names, int FirstRow)? Partial(Record[] above, int width)
    {
        for (var i = above.Length - 1; i >= 0; i--)
        {
            var cells = above[i].Cells;
            string[] uncommented = cells[0].TrimStart('#', '%', '!', '/', ' ') is { Length: > 0 } word
                ? [word, .. cells[1..]]
                : cells[1..];
            if (above[i].IsComment && IsNames(uncommented, width))
            {
                return (uncommented, i + 1);
            }

            if (IsNames(cells, Math.Max(1, width - 1)))
            {
                return (cells, i + 1);
            }
        }

        return null;
    }

    // Some names may be numbers, as long as another column shows a word above a number.
    private static bool HasWordAboveNumber(Record header, Record row) =>
        header.Cells.Zip(row.Cells).Any(pair => pair.First.Length > 0 && !IsValue(pair.First) && IsValue(pair.Second));

    // Between blanks any sentence has many cells, so there each must be a unit. Elsewhere most must.
    private static bool IsUnits(string[] cells, char? delimiter) =>
        cells.Length > 1
        && !cells.Any(IsValue)
        && (delimiter == ' ' ? cells.All(Unit().IsMatch) : 2 * cells.Count(Unit().IsMatch) > cells.Length);

    // Blanks split "length (mm)" in two.
    private static string[] WithUnitsJoined(string[] names) =>
        names.Aggregate(Array.Empty<string>(), (joined, name) =>
            joined.Length > 0 && name is ['(', .., ')'] or ['[', .., ']']
                ? [.. joined[..^1], $"{joined[^1]} {name}"]
                : [.. joined, name]
        );

    // R's write.table leaves out the name of its first column, whose entries all differ and are never fractions.
    private static bool HasRowNames(List<Record> rows, int named, char? delimiter, string name)
    {
        if (
            rows.Count(row => row.Cells.Length == named + 1) <= rows.Count / 2
            || rows.DistinctBy(row => row.Cells[0]).Count() < rows.Count
            || rows.Exists(row => row.Cells[0].AsSpan().ContainsAny('.', ',') && CellText.IsNumber(row.Cells[0]))
        )
        {
            return false;
        }

        return delimiter != ',' || rows[0].IsQuoted || rows.Exists(row => row.Cells.Any(cell => cell.Contains('.')))
            ? true
            : throw new CalibException(
                $"{name}, line {rows[0].Line} has one cell more than the header, which could be a row's name or a decimal comma. Name every column, or save the file with decimal points or semicolons."
            );
    }

    [GeneratedRegex(
        @"^(\(.*\)|\[.*\]|-?|%|.*[/°^²³].*|[mkMGµμunc]?(m|g|s|N|Pa|Hz|V|A|W|J|K|l|L|bar|mol)|min|h|d|sec|deg|rad|rpm|ppm|psi|in|ft|id)$"
    )]
    private static partial Regex Unit();

    // What pandas, R and spreadsheets call a column of row numbers.
    [GeneratedRegex(@"^(#|Unnamed: [0-9]+|\.\.\.[0-9]+|row\.?names)$")]
    private static partial Regex RowNumbers();
}
