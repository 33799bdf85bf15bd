using System.Globalization;
using System.Text;
using System.Text.RegularExpressions;
using ExcelDataReader;

namespace Calib;

/// <summary>Reads a named sheet of an Excel workbook, or the first visible one that has a table on it.</summary>
internal static partial class WorkbookRecords
{
    /// <summary>The records by which a sheet is judged.</summary>
    private const int Glanced = 200;

    public static bool IsWorkbook(ReadOnlySpan<byte> bytes) =>
        bytes is [0x50, 0x4B, 3, 4, ..] or [0xD0, 0xCF, 0x11, 0xE0, ..];

    /// <summary>Splits <c>book.xlsx#runs</c> into the file and the sheet.</summary>
    public static (string File, string? Sheet) SheetOf(string path) =>
        !File.Exists(path) && NamedSheet().Match(path) is { Success: true } named
            ? (named.Groups[1].Value, named.Groups[2].Value)
            : (path, null);

    public static List<Record> Read(ArraySegment<byte> bytes, TableSource source, string? sheet)
    {
        Encoding.RegisterProvider(CodePagesEncodingProvider.Instance);
        try
        {
            using var package = bytes[0] == 0x50 ? new WorkbookPackage(bytes) : null;
            package?.Check(source.Name);
            using var stream = new MemoryStream(bytes.Array!, bytes.Offset, bytes.Count);
            using var reader = ExcelReaderFactory.CreateReader(stream);
            var chosen = Choose(Glance(reader, source), source, sheet);
            while (reader.Name != chosen && reader.NextResult()) { }

            return TableReader.Bounded(Rows(reader, package?.Errors(chosen), source), source.Name);
        }
        catch (Exception failure) when (failure is not (CalibException or OutOfMemoryException))
        {
            throw new CalibException(
                $"{source.Name} is damaged, locked by a password, or not an Excel workbook. Save the sheet as CSV.",
                failure
            );
        }
    }

    private static List<Sheet> Glance(IExcelDataReader reader, TableSource source)
    {
        var sheets = new List<Sheet>();
        var unheard = new TableSource(source.Name, source.Options);
        do
        {
            Record[] head = reader.ResultsCount > 1 ? [.. Rows(reader, null, unheard).Take(Glanced)] : [];
            sheets.Add(new(reader.Name, reader.VisibleState is "visible" or null, head));
        } while (reader.NextResult());
        reader.Reset();
        return sheets;
    }

    private static string Choose(List<Sheet> sheets, TableSource source, string? named)
    {
        var visible = sheets.FindAll(sheet => sheet.IsVisible);
        var tables = visible.FindAll(sheet => sheet.Numbered.Length > 1);
        bool GivesWay(Sheet sheet) => sheet.HoldsSettings && tables.Exists(other => !other.HoldsSettings);
        var chosen = named is null
            ? tables.Find(sheet => !GivesWay(sheet)) ?? visible.Find(sheet => sheet.Head.Length > 0) ?? sheets[0]
            : sheets.Find(sheet => named.Equals(sheet.Name, StringComparison.OrdinalIgnoreCase))
                ?? throw new CalibException(
                    $"{source.Name} names no sheet of that workbook. It has {Sheet.Listed(sheets)}."
                );
        var others = sheets.FindAll(sheet => !ReferenceEquals(sheet, chosen));
        if (others.Count == 0)
        {
            return chosen.Name;
        }

        var file = named is null ? source.Name : source.Name[..^(named.Length + 1)];
        source.Elsewhere =
            $" That is the sheet {Words.Quoted(chosen.Name)}. The workbook also has {Sheet.Listed(others)}: to read one, write {file}#SHEET.";
        if (named is null)
        {
            source.Notes.Add(
                $"{file} has {sheets.Count} sheets, of which {Words.Quoted(chosen.Name)} is read. For another, write {file}#SHEET."
            );
            if (
                others.FindAll(sheet => tables.Contains(sheet) && sheet.Names.SequenceEqual(chosen.Names))
                is [_, ..] alike
            )
            {
                source.Guess(
                    $"Only the sheet {Words.Quoted(chosen.Name)} of {file} is read, though {Sheet.Listed(alike)} has the same columns. Say which is meant, as {file}#SHEET."
                );
            }
        }

        return chosen.Name;
    }

    private static IEnumerable<Record> Rows(
        IExcelDataReader reader,
        ILookup<int, (int Column, string Text)>? errors,
        TableSource source
    )
    {
        var width = Math.Min(reader.FieldCount, Limits.Columns + 1);
        var merges = (reader.MergeCells ?? [])
            .Where(range => range.ToRow > range.FromRow && range.FromColumn < width)
            .ToLookup(range => range.FromRow + 1);

        // For each column, the cell that is merged downwards, and the last line that it covers.
        var merged = new (string Text, int Until)[width];
        for (var line = 1; reader.Read(); line++)
        {
            string[] cells = [.. Enumerable.Range(0, width).Select(column => Text(reader, column, source.Options))];
            foreach (var (column, text) in (errors?[line] ?? []).Where(error => error.Column <= width))
            {
                cells[column - 1] = text;
            }

            foreach (var range in merges[line])
            {
                merged[range.FromColumn] = (cells[range.FromColumn], range.ToRow + 1);
            }

            if (Array.TrueForAll(cells, string.IsNullOrWhiteSpace))
            {
                continue;
            }

            if (reader.RowHeight == 0)
            {
                source.HiddenLines.Add(line);
            }

            string[] shown = [.. cells.Select((cell, k) => line <= merged[k].Until ? merged[k].Text : cell)];
            if (Record.Of(line, shown) is { Cells.Length: > 0 } record)
            {
                yield return record;
            }
        }
    }

    private static string Text(IExcelDataReader reader, int column, TableOptions options) =>
        reader.GetValue(column) switch
        {
            // A label such as 007 is often the number 7 in the format 000.
            double number
                when reader.GetNumberFormatString(column) is { Length: > 1 } format
                    && format.All(letter => letter == '0')
                    && double.IsInteger(number) => number.ToString(format, CultureInfo.InvariantCulture),
            double number when options.Decimal == DecimalSign.Comma => Words.Exactly(number).Replace('.', ','),

            // A true number must not look like text that has a thousands separator.
            double number when CellText.IsAmbiguous(Words.Exactly(number)) => Words.Exactly(number) + "0",
            double number => Words.Exactly(number),
            DateTime moment => moment.ToString(
                IsTimeOfDay(moment, reader.GetNumberFormatString(column)) ? "HH:mm:ss.FFF"
                    : moment.TimeOfDay.Ticks == 0 ? "yyyy-MM-dd"
                    : "yyyy-MM-dd HH:mm:ss.FFF",
                CultureInfo.InvariantCulture
            ),
            TimeSpan time =>
                $"{(long)time.TotalHours}:{new DateTime(time.Duration().Ticks).ToString("mm:ss.FFF", CultureInfo.InvariantCulture)}",
            var other => Convert.ToString(other, CultureInfo.InvariantCulture) ?? "",
        };

    /// <summary>A time without a date falls on the workbook's day 0, which is in 1899 or is the first of 1904.</summary>
    private static bool IsTimeOfDay(DateTime moment, string? format) =>
        moment.Year < 1900 || (moment is { Year: 1904, DayOfYear: 1 } && !format.AsSpan().ContainsAny("yY"));

    [GeneratedRegex(@"^(.+\.xls[xmb]?)#(.+)$", RegexOptions.IgnoreCase)]
    private static partial Regex NamedSheet();

    private sealed record Sheet(string Name, bool IsVisible, Record[] Head)
    {
        public Record[] Numbered { get; } = Array.FindAll(Head, record => record.Cells.Any(CellText.IsNumber));

        /// <summary>Each line has a name of its own, and one value.</summary>
        public bool HoldsSettings =>
            Numbered.All(record => !TableLayout.IsValue(record.Lead) && record.Cells.Count(TableLayout.IsValue) == 1)
            && Numbered.DistinctBy(record => record.Lead).Count() == Numbered.Length;

        public string[] Names =>
            Head.TakeWhile(record => !record.Cells.Any(CellText.IsNumber)).LastOrDefault().Cells ?? [Name];

        public static string Listed(List<Sheet> sheets) =>
            Words.Listed(sheets.Take(30).Select(sheet => Words.Quoted(sheet.Name)));
    }
}
