using System.Globalization;
using CsvHelper;
using CsvHelper.Configuration;

namespace Calib;

/// <summary>One line of a file.</summary>
/// <param name="Line">Its number, from 1.</param>
/// <param name="Cells">Its cells, without the empty ones at the end.</param>
/// <param name="Width">The count of its cells, with those.</param>
/// <param name="IsQuoted">Whether it begins with a quotation mark.</param>
internal readonly record struct Record(int Line, string[] Cells, int Width, bool IsQuoted)
{
    public int Filled => Cells.Length - Cells.AsSpan().Count("");

    /// <summary>The first cell that is not empty.</summary>
    public string Lead => Array.Find(Cells, cell => cell.Length > 0)!;

    /// <summary>A comment of MATLAB, Fortran or C with the delimiter in it, or else a name such as "% strain".</summary>
    public bool MayBeComment => !IsQuoted && Cells[0] is ['%' or '!', ..] or ['/', '/', ..];

    /// <summary>A spreadsheet's errors, such as #N/A and #DIV/0!, are values.</summary>
    public bool IsComment =>
        Cells[0] is ['#' or '%' or '!', ..] or ['/', '/', ..]
        && !(IsQuoted && Cells.Length > 1)
        && Cells[0] is not ("#N/A" or ['#', >= 'A' and <= 'Z', >= 'A' and <= 'Z', .., '!' or '?'])
        && (Cells[0][0] == '#' || Cells.Length == 1 || Cells[0].Length <= 2);

    public static Record Of(int line, string[] cells, bool quoted = false)
    {
        var width = 0;
        for (var k = 0; k < cells.Length; k++)
        {
            cells[k] = CsvOutput.Unguarded(cells[k].Trim().Trim('\uFEFF', '\u200B', '\u001A'));
            width = cells[k].Length > 0 ? k + 1 : width;
        }

        return new Record(line, width == cells.Length ? cells : cells[..width], cells.Length, quoted);
    }
}

/// <summary>Splits delimited text into records.</summary>
internal static class TextRecords
{
    private const int SampleLength = 100_000;

    /// <summary>The delimiter under which the first lines look most like a table of numbers. A space means any run of blanks.</summary>
    public static char Delimiter(ArraySegment<byte> bytes, TableSource source)
    {
        using var reader = InputFile.Decode(bytes);
        for (var line = 1; line < source.Options.HeaderLine && reader.ReadLine() is not null; line++) { }

        var buffer = new char[SampleLength];
        var sample = new string(buffer, 0, reader.ReadBlock(buffer));
        if (sample.TrimEnd('\0').Contains('\0'))
        {
            throw new CalibException($"{source.Name} is not text or an Excel workbook. Save it as CSV.");
        }

        if (
            sample.StartsWith("sep=", StringComparison.OrdinalIgnoreCase)
            && sample.Length > 4
            && "\t;,| :".Contains(sample[4])
        )
        {
            return sample[4];
        }

        var lines = sample.Split(['\r', '\n'], StringSplitOptions.RemoveEmptyEntries).Take(60).ToArray();
        var head = string.Join('\n', lines);
        if (IsOneColumnWithCommas([.. lines.Where(line => !line.StartsWith('#'))]))
        {
            return ';';
        }

        var candidates = "\t;,| "
            .Where(delimiter => head.Contains(delimiter) || (delimiter == ' ' && head.Contains('\t')))
            .ToArray();
        return candidates.Length switch
        {
            0 => ',',
            1 when candidates[0] != ' ' => candidates[0],
            _ => candidates
                .Append(',')
                .MaxBy(delimiter => Merit([.. Split(new StringReader(head), delimiter, null)], delimiter)),
        };
    }

    /// <summary>The records that are not empty.</summary>
    public static IEnumerable<Record> Read(ArraySegment<byte> bytes, char delimiter, TableSource source)
    {
        var text = InputFile.Decode(bytes, fault => source.Notes.Add($"{source.Name} {fault}"));
        return Split(text, delimiter, source.Name, source.Options.HeaderLine ?? 1);
    }

    /// <summary>With no <paramref name="name"/>, faults are passed over.</summary>
    private static IEnumerable<Record> Split(TextReader text, char delimiter, string? name, int firstLine = 1)
    {
        var lines = new TextLines(text, delimiter, firstLine);
        var records = delimiter == ' ' ? SplitAtBlanks(lines) : SplitAt(lines, delimiter, name);
        return records.Where(record => record.Cells.Length > 0);
    }

    // A name over 0,5 and 1,25. Were the whole parts 1, 2, 3..., they could be R's row names, and that is left to be refused.
    private static bool IsOneColumnWithCommas(string[] lines) =>
        lines.Length > 1
        && !lines[0].Contains(',')
        && lines
            .Skip(1)
            .All(line =>
                !line.AsSpan().ContainsAny(". \t") && line.AsSpan().Count(',') <= 1 && TableLayout.IsValue(line)
            )
        && lines.Skip(1).Where((line, i) => !line.StartsWith($"{i + 1},", StringComparison.Ordinal)).Any();

    // Lines of one width count most, a header of that width next, and cells that are numbers settle the rest.
    private static double Merit(Record[] records, char delimiter)
    {
        var rows = records.Where(record => !record.IsComment).ToArray();
        if (rows.Length == 0)
        {
            return 0;
        }

        var usual = rows.GroupBy(record => record.Cells.Length).MaxBy(group => (group.Count(), group.Key))!;
        var values = usual.Average(record => record.Cells.Count(TableLayout.IsValue) / (double)usual.Key);
        var headed = usual.Any(record => !record.Cells.Any(TableLayout.IsValue));
        var split = usual.Key > 1 ? 1 : values;
        return split
            * ((usual.Count() / (double)rows.Length) + (headed ? 0.5 : 0) + values - (delimiter == ' ' ? 0.3 : 0));
    }

    private static IEnumerable<Record> SplitAt(TextReader reader, char delimiter, string? name)
    {
        var configuration = new CsvConfiguration(CultureInfo.InvariantCulture)
        {
            Delimiter = delimiter.ToString(),
            BadDataFound = null,
            TrimOptions = TrimOptions.Trim,
            WhiteSpaceChars = [' '],
            IgnoreBlankLines = false,
            BufferSize = 1 << 16,
        };
        using var parser = new CsvParser(reader, configuration);
        for (var line = 1; parser.Read(); line++)
        {
            if (name is not null && parser.Count > Limits.Columns)
            {
                throw TableReader.TooManyColumns(name);
            }

            var cells = parser.Record!;
            var breaks = 0;
            foreach (var cell in cells)
            {
                breaks += Math.Max(cell.AsSpan().Count('\n'), cell.AsSpan().Count('\r'));
            }

            // A stray quote would swallow the rows up to the next one, or to the end of the file.
            if (name is not null && breaks > 0 && Array.Exists(cells, cell => SwallowsRows(cell, delimiter)))
            {
                throw new CalibException(
                    $"{name}, line {line}: a quotation mark opens a cell that runs on over the rows below. Close it or remove it."
                );
            }

            yield return Record.Of(line, cells, parser.RawRecord.StartsWith('"'));
            line += breaks;
        }
    }

    private static bool SwallowsRows(string cell, char delimiter) =>
        cell.Split('\r', '\n')
            .Skip(1)
            .Any(line => line.Contains(delimiter) && line.Split(delimiter).Any(CellText.IsNumber));

    private static IEnumerable<Record> SplitAtBlanks(TextReader reader)
    {
        var line = 0;
        while (reader.ReadLine() is { } text)
        {
            // The odd pieces between quotation marks are cells as they stand.
            var cells = text.Split('"')
                .SelectMany(
                    (piece, index) =>
                        index % 2 == 1 ? [piece] : piece.Split([' ', '\t'], StringSplitOptions.RemoveEmptyEntries)
                );
            yield return Record.Of(
                ++line,
                [.. cells.TakeWhile((cell, k) => k <= Limits.Columns && (k == 0 || cell != "#"))],
                text.StartsWith('"')
            );
        }
    }
}
