namespace Calib;

/// <summary>The one table reader: from a file's bytes to named columns of text.</summary>
internal static class TableReader
{
    public static Table Read(Stream stream, string name, string? sheet)
    {
        var (bytes, notes) = (InputFile.Bytes(stream, name, watch: new TextSize(name).Add), new List<string>());
        var delimiter = WorkbookRecords.IsWorkbook(bytes) ? (char?)null : TextRecords.Delimiter(bytes, name);
        var records = delimiter is { } known
            ? Bounded(
                TextRecords.Split(InputFile.Decode(bytes, fault => notes.Add($"{name} {fault}")), known, name),
                name
            )
            : WorkbookRecords.Read(bytes, name, sheet, notes);
        if (records.Count == 0)
        {
            throw new CalibException($"{name} is empty. It needs a line of column names, and rows of values below it.");
        }

        var (names, first) = TableLayout.Header(records, delimiter, name, notes);
        var rows = Body(records[first..], names, name, notes);
        if (rows.Count > Limits.Rows)
        {
            throw TooManyCells(name);
        }

        if (
            rows.FindIndex(row =>
                row.Cells.Length > names.Length || (delimiter == ' ' && row.Cells.Length < names.Length)
            )
            is >= 0
                and var odd
        )
        {
            var remedy =
                delimiter == ' '
                    ? "Write NA for an empty cell, and put quotation marks around a name or a label with a space."
                    : "Name every column, and put quotation marks around a cell with the delimiter in it, such as a decimal comma.";
            throw new CalibException(
                $"{name}, line {rows[odd].Line} has {Words.Count(rows[odd].Cells.Length, "cell")}, and the header {names.Length}. {remedy}"
            );
        }

        if ((long)rows.Count * names.Length > Limits.Cells)
        {
            throw TooManyCells(name);
        }

        var cells = new string[names.Length][];
        for (var k = 0; k < names.Length; k++)
        {
            cells[k] = new string[rows.Count];
            for (var row = 0; row < rows.Count; row++)
            {
                cells[k][row] = k < rows[row].Cells.Length ? rows[row].Cells[k] : "";
            }
        }

        var marks = Marks(cells, delimiter);
        var columns = Enumerable
            .Range(0, names.Length)
            .Where(k => names[k].Length > 0)
            .Select(k => new Column(names[k].ReplaceLineEndings(" "), null, cells[k], marks[k]));
        return new Table([.. columns], name, [.. rows.Select(row => row.Line)], [.. notes]);
    }

    public static List<Record> Bounded(IEnumerable<Record> records, string name)
    {
        var kept = new List<Record>();
        long cells = 0;
        foreach (var record in records)
        {
            cells += record.Cells.Length <= Limits.Columns ? record.Cells.Length : throw TooManyColumns(name);
            kept.Add(
                kept.Count <= Limits.Rows + 200 && cells <= Limits.Cells + Limits.Columns
                    ? record
                    : throw TooManyCells(name)
            );
        }

        return kept;
    }

    public static CalibException TooManyColumns(string name) =>
        new(
            $"{name} has more than the limit of {Words.Count(Limits.Columns)} columns. Leave out those that are not needed."
        );

    public static CalibException TooManyCells(string name) =>
        new(
            $"{name} has more than the limit of {Words.Count(Limits.Rows)} rows or {Words.Count(Limits.Cells)} cells. Average the rows, or leave out columns."
        );

    // Drops comments and repeats of the header. Where most rows begin with #, it is part of a label.
    private static List<Record> Body(List<Record> records, string[] names, string name, List<string> notes)
    {
        var hashed = records.FindAll(record =>
            record.IsComment && record.Cells.Length == names.Length && record.Cells.Skip(1).Any(CellText.IsNumber)
        );

        // A label is one word that goes on after the sign, and is no number that someone has commented out.
        var labelled =
            hashed.Count > records.Count / 2
            && hashed.TrueForAll(record => record.Cells[0] is ['#', not ' ', ..] && !record.Cells[0].Contains('.'));
        records.RemoveAll(record =>
            (record.IsComment && !(labelled && record.Cells.Length == names.Length))
            || record.Cells.AsSpan().SequenceEqual(names)
        );
        while (records.Count > 1 && IsFooter(records[^1].Cells, records[0].Cells))
        {
            notes.Add(
                $"Left out line {records[^1].Line} of {name}, which is a summary or a remark below the table ({Words.Quoted(records[^1].Cells[0])})."
            );
            records.RemoveAt(records.Count - 1);
        }

        if (hashed.Count > 0 && !labelled)
        {
            notes.Add(
                $"Left out {Words.Count(hashed.Count, "row")} of {name} marked as a comment by # (line {Words.Briefly(hashed.Select(record => $"{record.Line}"))})."
            );
        }

        return records.Count > 0
            ? records
            : throw new CalibException($"{name} has a header but no rows. Add the values below it.");
    }

    private static bool IsFooter(string[] cells, string[] firstRow) =>
        (IsSummary(cells[0]) && !IsSummary(firstRow[0]))
        || (cells is [var only] && firstRow.Length > 1 && !TableLayout.IsValue(only));

    private static bool IsSummary(string label) =>
        label.TrimEnd(':').ToLowerInvariant() is "total" or "totals" or "grand total" or "sum" or "average";

    // A column that does not show its decimal mark takes the other columns', or else the one that suits the delimiter.
    private static DecimalMark[] Marks(string[][] columns, char? delimiter)
    {
        var commas = Array.ConvertAll(columns, cells =>
            Array.Exists(cells, cell => cell.Contains(',') && CellText.IsNumber(cell))
        );
        if (!commas.Contains(true))
        {
            return new DecimalMark[columns.Length];
        }

        var own = Array.ConvertAll(columns, CellText.MarkOf);
        var shown = own.OfType<DecimalMark>().Distinct().ToArray();
        var usual =
            shown.Length == 1 ? shown[0]
            : shown.Length == 0 && delimiter == ';' ? DecimalMark.Comma
            : DecimalMark.Unknown;
        return
        [
            .. own.Select(
                (mark, k) =>
                    mark
                    ?? (
                        commas[k] ? usual
                        : usual == DecimalMark.Point ? DecimalMark.Point
                        : DecimalMark.Unknown
                    )
            ),
        ];
    }
}
