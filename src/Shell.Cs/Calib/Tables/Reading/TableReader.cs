using System.Globalization;

namespace Calib;

/// <summary>The one table reader: from a file's bytes to named columns of text.</summary>
internal static class TableReader
{
    /// <summary>Lines above the header, and comments, are not rows.</summary>
    private const int SpareRecords = 200;

    public static Table Read(Stream stream, TableSource source, string? sheet)
    {
        if (source.Options.HeaderLine < 1)
        {
            throw new CalibException("[[header-line]] counts lines from 1.");
        }

        var size = new TextSize(source.Name);
        try
        {
            return Parse(InputFile.Bytes(stream, source.Name, watch: size.Add), source, sheet);
        }
        catch (OutOfMemoryException)
        {
            // More memory would not help a table that is past a limit, so that is the cause to name.
            size.CheckAll(stream);
            throw;
        }
        catch (CalibException refusal) when (source.Elsewhere.Length > 0)
        {
            throw new CalibException(refusal.Message + source.Elsewhere, refusal);
        }
    }

    public static List<Record> Bounded(IEnumerable<Record> records, string name)
    {
        var kept = new List<Record>();
        long cells = 0;
        foreach (var record in records)
        {
            // A label that goes on down its column is held once.
            var above = kept.Count == 0 ? [] : kept[^1].Cells;
            for (var k = 0; k < Math.Min(above.Length, record.Cells.Length); k++)
            {
                record.Cells[k] = record.Cells[k] == above[k] ? above[k] : record.Cells[k];
            }

            cells += record.Cells.Length <= Limits.Columns ? record.Cells.Length : throw TooManyColumns(name);
            var fits = kept.Count <= Limits.Rows + SpareRecords && cells <= Limits.Cells + Limits.Columns;
            kept.Add(fits ? record : throw TooManyCells(name));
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

    private static Table Parse(ArraySegment<byte> bytes, TableSource source, string? sheet)
    {
        char? delimiter = WorkbookRecords.IsWorkbook(bytes) ? null : TextRecords.Delimiter(bytes, source);
        var (header, cells, lines) = Split(bytes, delimiter, source, sheet);
        var name = source.Name;
        var marks = DecimalMarks.Of(cells, delimiter, source.Options.Decimal);
        EmptyTheCodes(cells, marks, source.Options.Missing);
        var kept = SummaryRows.Without(cells, marks, lines, source);
        if (kept.Length < lines.Length)
        {
            cells = Array.ConvertAll(cells, column => Array.ConvertAll(kept, row => column[row]));
            lines = Array.ConvertAll(kept, row => lines[row]);
        }

        if (Array.FindAll(lines, source.HiddenLines.Contains) is { Length: > 0 } hidden)
        {
            source.Guess(
                $"{name} hides {TableSource.Lines(hidden)}, by hand or by a filter. Hidden rows are read like the rest. Delete those that are not data, or show them."
            );
        }

        var columns = Enumerable
            .Range(0, header.Names.Length)
            .Where(k => header.Names[k].Length > 0)
            .Select(k => new Column(header.Names[k].ReplaceLineEndings(" "), null, cells[k], marks[k])
            {
                Options = source.Options,
                Aliases = header.Aliases(k),
            });
        return new Table([.. columns], name, lines, [.. source.Notes])
        {
            Doubts = [.. source.Warnings],
            Elsewhere = source.Elsewhere,
        };
    }

    /// <summary>The cells below the header, by column, and each row's line.</summary>
    private static (Header Header, string[][] Cells, int[] Lines) Split(
        ArraySegment<byte> bytes,
        char? delimiter,
        TableSource source,
        string? sheet
    )
    {
        var name = source.Name;
        var records = delimiter is { } known
            ? Bounded(TextRecords.Read(bytes, known, source), name)
            : WorkbookRecords.Read(bytes, source, sheet);
        if (records.Count == 0 && source.Options.HeaderLine is null)
        {
            throw new CalibException($"{name} is empty. It needs a line of column names, and rows of values below it.");
        }

        var header = TableLayout.Of(records, delimiter, source);
        records.RemoveRange(0, header.FirstRow);
        var rows = Body(records, header.Names, source);
        if (rows.Count > Limits.Rows || (long)rows.Count * header.Names.Length > Limits.Cells)
        {
            throw TooManyCells(name);
        }

        ShiftedCells.Check(rows, header, delimiter, source);
        return (header, Transposed(rows, header.Names.Length), [.. rows.Select(row => row.Line)]);
    }

    /// <summary>Drops comments, repeats of the header, and remarks below the table.</summary>
    private static List<Record> Body(List<Record> records, string[] names, TableSource source)
    {
        var hashed = records.FindAll(record =>
            record.IsComment && record.Cells.Length == names.Length && record.Cells.Skip(1).Any(CellText.IsNumber)
        );

        // Where most rows begin with #, it is part of a label: one word that goes on after the sign, and is no number
        // that someone has commented out.
        var labelled =
            hashed.Count > records.Count / 2
            && hashed.TrueForAll(record => record.Cells[0] is ['#', not ' ', ..] && !record.Cells[0].Contains('.'));
        records.RemoveAll(record =>
            (record.IsComment && !(labelled && record.Cells.Length == names.Length))
            || (record.MayBeComment && !record.Cells.Any(TableLayout.IsValue))
            || record.Cells.AsSpan().SequenceEqual(names)
        );
        while (records.Count > 1 && IsRemark(records[^1], records[0]))
        {
            source.Remarks.Insert(0, records[^1]);
            records.RemoveAt(records.Count - 1);
        }

        source.Notes.AddRange(
            source.Remarks.Select(remark =>
                $"Left out line {remark.Line} of {source.Name}, which is a remark below the table ({Words.Quoted(remark.Cells[^1])})."
            )
        );
        if (hashed.Count > 0 && !labelled)
        {
            source.Notes.Add(
                $"Left out {Words.Count(hashed.Count, "row")} of {source.Name} marked as a comment by # (line {Words.Briefly(hashed.Select(record => $"{record.Line}"))})."
            );
        }

        return records.Count > 0
            ? records
            : throw new CalibException($"{source.Name} has a header but no rows. Add the values below it.");
    }

    /// <summary>One cell of words, at or before the table's left edge.</summary>
    private static bool IsRemark(Record record, Record firstRow) =>
        record.Filled == 1
        && firstRow.Filled > 1
        && record.Cells.Length <= 1 + Array.FindIndex(firstRow.Cells, cell => cell.Length > 0)
        && !TableLayout.IsValue(record.Cells[^1]);

    private static string[][] Transposed(List<Record> rows, int width)
    {
        var cells = new string[width][];
        for (var k = 0; k < width; k++)
        {
            cells[k] = new string[rows.Count];
            for (var row = 0; row < rows.Count; row++)
            {
                cells[k][row] = k < rows[row].Cells.Length ? rows[row].Cells[k] : "";
            }
        }

        return cells;
    }

    /// <summary>A code that is a number stands for every spelling of that number.</summary>
    private static void EmptyTheCodes(string[][] columns, DecimalMark[] marks, IReadOnlyList<string> codes)
    {
        if (codes.Count == 0)
        {
            return;
        }

        var texts = codes.Select(code => code.Trim()).ToHashSet(StringComparer.OrdinalIgnoreCase);
        var values = texts
            .Select(code => double.TryParse(code, CultureInfo.InvariantCulture, out var value) ? value : double.NaN)
            .Where(double.IsFinite)
            .ToHashSet();
        foreach (var (cells, mark) in columns.Zip(marks))
        {
            for (var row = 0; row < cells.Length; row++)
            {
                var isCode =
                    texts.Contains(cells[row])
                    || (CellText.Parse(cells[row], mark, out var value) is null && values.Contains(value));
                cells[row] = isCode ? "" : cells[row];
            }
        }
    }
}
