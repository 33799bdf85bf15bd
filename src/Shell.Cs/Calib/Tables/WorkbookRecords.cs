using System.Globalization;
using System.IO.Compression;
using System.Text;
using ExcelDataReader;

namespace Calib;

/// <summary>Reads a named sheet of an Excel workbook, or the first visible one that has a table on it.</summary>
internal static class WorkbookRecords
{
    public static bool IsWorkbook(ReadOnlySpan<byte> bytes) =>
        bytes is [0x50, 0x4B, 3, 4, ..] or [0xD0, 0xCF, 0x11, 0xE0, ..];

    /// <summary>Splits <c>book.xlsx#runs</c> into the file and the sheet.</summary>
    public static (string File, string? Sheet) SheetOf(string path) =>
        !File.Exists(path)
        && System.Text.RegularExpressions.Regex.Match(path, @"(?i)^(.+\.xls[xmb]?)#(.+)$") is { Success: true } named
            ? (named.Groups[1].Value, named.Groups[2].Value)
            : (path, null);

    public static List<Record> Read(ArraySegment<byte> bytes, string name, string? sheet, List<string> notes)
    {
        Encoding.RegisterProvider(CodePagesEncodingProvider.Instance);
        try
        {
            using var stream = new MemoryStream(bytes.Array!, bytes.Offset, bytes.Count);
            if (bytes[0] == 0x50)
            {
                using var archive = new ZipArchive(stream, ZipArchiveMode.Read, true);
                if (archive.Entries.Sum(entry => (double)entry.Length) > 2.0 * Limits.FileBytes)
                {
                    throw new CalibException(
                        $"{name} unpacks to more than the limit of {Limits.FileBytes / 500_000} MB. Save the sheet as CSV."
                    );
                }
            }

            stream.Position = 0;
            using var reader = ExcelReaderFactory.CreateReader(stream);
            var (sheets, fallback) = (new List<string>(), new List<Record>());
            do
            {
                sheets.Add(reader.Name);
                var wanted = sheet is null
                    ? reader.VisibleState is "visible" or null
                    : sheet.Equals(reader.Name, StringComparison.OrdinalIgnoreCase);
                var records = wanted ? TableReader.Bounded(Sheet(reader), name) : [];
                fallback = fallback.Count == 0 ? records : fallback;
                if (
                    wanted
                    && (sheet is not null || records.Where(record => record.Cells.Any(CellText.IsNumber)).Skip(1).Any())
                )
                {
                    if (sheet is null && reader.ResultsCount > 1)
                    {
                        notes.Add(
                            $"{name} has {reader.ResultsCount} sheets, of which {Words.Quoted(reader.Name)} is read. For another, write {name}#SHEET."
                        );
                    }

                    return records;
                }
            } while (reader.NextResult());
            return sheet is null
                ? fallback
                : throw new CalibException(
                    $"{name} names no sheet of that workbook. It has {Words.Briefly(sheets.Select(Words.Quoted))}."
                );
        }
        catch (Exception failure) when (failure is not (CalibException or OutOfMemoryException))
        {
            throw new CalibException(
                $"{name} is damaged, locked by a password, or not an Excel workbook. Save the sheet as CSV.",
                failure
            );
        }
    }

    private static IEnumerable<Record> Sheet(IExcelDataReader reader)
    {
        for (var line = 1; reader.Read(); line++)
        {
            var cells = Enumerable
                .Range(0, Math.Min(reader.FieldCount, Limits.Columns + 1))
                .Select(column => Text(reader, column));
            if (Record.Of(line, [.. cells]) is { Cells.Length: > 0 } record)
            {
                yield return record;
            }
        }
    }

    private static string Text(IExcelDataReader reader, int column) =>
        reader.GetValue(column) switch
        {
            // A label such as 007 is often the number 7 in the format 000.
            double number
                when reader.GetNumberFormatString(column) is { Length: > 1 } format
                    && format.All(letter => letter == '0')
                    && double.IsInteger(number) => number.ToString(format, CultureInfo.InvariantCulture),

            // A true number must not look like text that has a thousands separator.
            double number when CellText.IsAmbiguous(Words.Exactly(number)) => Words.Exactly(number) + "0",
            double number => Words.Exactly(number),
            DateTime moment => moment.ToString(
                moment.Year < 1900 ? "HH:mm:ss.FFF"
                    : moment.TimeOfDay.Ticks == 0 ? "yyyy-MM-dd"
                    : "yyyy-MM-dd HH:mm:ss.FFF",
                CultureInfo.InvariantCulture
            ),
            TimeSpan time =>
                $"{(long)time.TotalHours}:{new DateTime(time.Duration().Ticks).ToString("mm:ss.FFF", CultureInfo.InvariantCulture)}",
            var other => Convert.ToString(other, CultureInfo.InvariantCulture) ?? "",
        };
}
