using System.Text.RegularExpressions;

namespace Calib;

/// <summary>A table's header.</summary>
/// <param name="Names">The columns' names. A column that numbers the rows has none.</param>
/// <param name="Width">Its cells, with the empty ones at its end.</param>
/// <param name="FirstRow">The index of the first record below it.</param>
/// <param name="Others">Lines of words beside it, which could as well be the names.</param>
internal sealed record Header(string[] Names, int Width, int FirstRow, string[][] Others)
{
    public string[] Aliases(int column) =>
        [.. Others.Where(line => line.Length == Names.Length).Select(line => line[column]).Where(name => name != "")];
}

/// <summary>Finds the header among a file's first records.</summary>
internal static partial class TableLayout
{
    /// <summary>The records in which the header is looked for.</summary>
    private const int Searched = 200;

    /// <summary>A shorter unit, such as g or h, could be a parameter of the user's formula, so it names no column.</summary>
    private const int ShortestUnitAlias = 4;

    /// <summary>A number, a date or a mark for a missing value: something that a header would not hold.</summary>
    public static bool IsValue(string cell) =>
        CellText.IsNumber(cell)
        || cell is "NA" or "NaN" or "nan" or "NAN" or "N/A" or "n/a" or "#N/A" or "NULL" or "null"
        || DateText.IsDate(cell);

    public static Header Of(List<Record> records, char? delimiter, TableSource source)
    {
        var (names, at) = source.Options.HeaderLine is { } line
            ? Stated(records, line, source.Name)
            : Find([.. records.Take(Searched)], delimiter, source.Name);
        var others = source.Options.HeaderLine is null ? WordsAbove(records, at) : [];
        var first = at + 1;
        for (; first < records.Count && HoldsUnits(records, first, delimiter, source); first++)
        {
            source.Notes.Add($"Line {records[first].Line} of {source.Name} is taken to hold units.");
            others.Add(Array.ConvertAll(records[first].Cells, unit => unit.Length < ShortestUnitAlias ? "" : unit));
        }

        names = delimiter == ' ' ? WithUnitsJoined(names) : names;
        var width = Math.Max(names.Length, records[at].Width);
        if (delimiter is { } known && HasRowNames(records.Skip(first), names.Length, known, source))
        {
            names = ["", .. names];
            width++;
        }

        return new([.. names.Select(name => RowNumbers().IsMatch(name) ? "" : name)], width, first, [.. others]);
    }

    private static (string[] Names, int At) Stated(List<Record> records, int line, string name) =>
        records.FindIndex(record => record.Line == line) is >= 0 and var at
            ? (records[at].IsComment ? Uncommented(records[at].Cells) : records[at].Cells, at)
            : throw new CalibException($"{name} has nothing on line {line}. Check [[header-line]].");

    private static (string[] Names, int At) Find(Record[] head, char? delimiter, string name)
    {
        var width = UsualWidth(head);
        bool IsRow(Record record) => !record.IsComment && record.Filled >= width && record.Cells.Any(IsValue);
        bool IsFull(int i) => !head[i].IsComment && IsNames(head[i].Cells, width);

        // Lines such as "Gain,2" look like rows. The table begins where a line of names follows such settings.
        var from = 0;
        var start = Array.FindIndex(head, IsRow);
        for (var i = start + 1; start >= 0 && i < head.Length; i++)
        {
            var next = IsFull(i) ? Array.FindIndex(head, i, IsRow) : -1;
            var isHeaded = Enumerable.Range(from, start - from).Any(IsFull);
            var isRepeat = next >= 0 && head[from..start].Any(above => above.Cells.SequenceEqual(head[i].Cells));
            if (next >= 0 && !isRepeat && (AreSettings(head, start, i, next) || (!isHeaded && i < head.Length / 2)))
            {
                from = i;
                start = i = next;
            }
        }

        // The header is the last full line of words above the first row, unless that holds units or is a remark.
        var full = Enumerable.Range(from, start < 0 ? 1 : start - from).Where(IsFull).ToArray();
        if (full.Length > 0)
        {
            var at = full.LastOrDefault(i => !Units.Fill(head[i].Cells, delimiter) && !head[i].MayBeComment, -1);
            at =
                at >= 0 && (at == full[^1] || !IsApart(head, at, full[^1]))
                    ? at
                    : full.First(i => !IsApart(head, i, full[^1]));
            return (head[at].Cells, at);
        }

        return Partial(head[..(start < 0 ? 1 : start)], width) is { } partial ? partial
            : start >= 0 && start + 1 < head.Length && HasWordAboveNumber(head[start], head[start + 1])
                ? (head[start].Cells, start)
            : throw new CalibException(
                $"{name} has no header. Put the columns' names in a line above the values, or say where they are with [[header-line]]."
            );
    }

    /// <summary>Whether two empty lines or more lie between two records, so that they are not parts of one header.</summary>
    private static bool IsApart(Record[] head, int upper, int lower) =>
        head[lower].Line - head[upper].Line > lower - upper + 1;

    /// <summary>
    /// Whether the records from <paramref name="start"/> up to a line of names are settings: each begins with a word,
    /// and what follows either begins with a value, or is longer and set apart.
    /// </summary>
    private static bool AreSettings(Record[] head, int start, int names, int nextRow) =>
        head[start..names].All(record => record.IsComment || !IsValue(record.Lead))
        && (
            IsValue(head[nextRow].Lead)
            || (
                head.Length - nextRow > names - start
                && head[start..names].DistinctBy(record => record.Lead).Count() == names - start
                && (head[names].Line > head[names - 1].Line + 1 || head[names].Filled > head[names - 1].Filled)
            )
        );

    /// <summary>Lines of words just above the header. The header itself may be their units, in words that we do not know.</summary>
    private static List<string[]> WordsAbove(List<Record> records, int at)
    {
        var lines = new List<string[]>();
        for (var i = at - 1; i >= 0 && records[i].Line == records[i + 1].Line - 1; i--)
        {
            if (records[i].IsComment || records[i].MayBeComment || !IsNames(records[i].Cells, 2))
            {
                break;
            }

            lines.Add(records[i].Cells);
        }

        return lines;
    }

    /// <summary>Below a header that the user has pointed to, any line of words above a row of numbers will do.</summary>
    private static bool HoldsUnits(List<Record> records, int i, char? delimiter, TableSource source) =>
        Units.Fill(records[i].Cells, delimiter)
        || (
            source.Options.HeaderLine is not null
            && !records[i].IsComment
            && IsNames(records[i].Cells, 2)
            && records.Skip(i).Take(4).Any(record => record.Cells.Any(IsValue))
        );

    private static bool IsNames(string[] cells, int least) =>
        cells.Count(cell => cell.Length > 0) >= least && !cells.Any(IsValue);

    private static int UsualWidth(Record[] head)
    {
        var valued = Array.FindAll(head, record => record.Cells.Any(IsValue));
        var plain = Array.FindAll(valued, record => !record.IsComment);
        var counted =
            plain.Length > 0 ? plain
            : valued.Length > 0 ? valued
            : head;
        return counted.GroupBy(record => record.Filled).MaxBy(group => (group.Count(), group.Key))!.Key;
    }

    private static string[] Uncommented(string[] cells) =>
        cells[0].TrimStart('#', '%', '!', '/', ' ') is { Length: > 0 } word ? [word, .. cells[1..]] : cells[1..];

    // A header that is a comment, as NumPy and LAMMPS write it, or that lacks the first column's name.
    private static (string[] Names, int At)? Partial(Record[] above, int width)
    {
        for (var i = above.Length - 1; i >= 0; i--)
        {
            if (above[i].IsComment && IsNames(Uncommented(above[i].Cells), width))
            {
                return (Uncommented(above[i].Cells), i);
            }

            if (IsNames(above[i].Cells, Math.Max(1, width - 1)))
            {
                return (above[i].Cells, i);
            }
        }

        return null;
    }

    // Some names may be numbers, as long as another column shows a word above a number.
    private static bool HasWordAboveNumber(Record header, Record row) =>
        header.Cells.Zip(row.Cells).Any(pair => pair.First.Length > 0 && !IsValue(pair.First) && IsValue(pair.Second));

    // Blanks split "length (mm)" in two.
    private static string[] WithUnitsJoined(string[] names) =>
        names.Aggregate(Array.Empty<string>(), (joined, name) =>
            joined.Length > 0 && name is ['(', .., ')'] or ['[', .., ']']
                ? [.. joined[..^1], $"{joined[^1]} {name}"]
                : [.. joined, name]
        );

    // R's write.table leaves out the name of its first column, whose entries all differ and are never fractions.
    private static bool HasRowNames(IEnumerable<Record> records, int named, char delimiter, TableSource source)
    {
        var rows = records.Any(record => record.Cells.Length > named)
            ? records.Where(record => !record.IsComment).ToList()
            : [];
        if (
            rows.Count(row => row.Cells.Length == named + 1) <= rows.Count / 2
            || rows.DistinctBy(row => row.Cells[0]).Count() < rows.Count
            || rows.Exists(row => row.Cells[0].AsSpan().ContainsAny('.', ',') && CellText.IsNumber(row.Cells[0]))
        )
        {
            return false;
        }

        // R quotes its row names unless told not to, and it then mostly writes blanks or tabs.
        var taken =
            $"The rows of {source.Name} have one cell more than its header, so the first is taken for R's row name.";
        if (rows[0].IsQuoted)
        {
            source.Notes.Add(taken);
        }
        else if (delimiter is ' ' or '\t' || !IsValue(rows[0].Cells[0]))
        {
            source.Guess($"{taken} If it is the last column that has no name, give it one.");
        }
        else
        {
            throw new CalibException(
                $"{source.Name}, line {rows[0].Line} has one cell more than the header, which could be a last column with no name, a row's name or a decimal comma. Name every column, or save the file with decimal points."
            );
        }

        return true;
    }

    // What pandas, R and spreadsheets call a column of row numbers.
    [GeneratedRegex(@"^(#|Unnamed: [0-9]+|\.\.\.[0-9]+|row\.?names)$")]
    private static partial Regex RowNumbers();
}
