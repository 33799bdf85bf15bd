using System.Globalization;

namespace Calib;

/// <summary>Writes CSV in which text stays text.</summary>
internal static class CsvOutput
{
    public static void Write(TextWriter writer, Column[] columns, int rows, bool header = true)
    {
        writer.Write(header ? string.Join(',', columns.Select(column => Cell(column.Name))) + '\n' : "");
        Span<char> digits = stackalloc char[32];
        for (var row = 0; row < rows; row++)
        {
            for (var k = 0; k < columns.Length; k++)
            {
                if (!columns[k].IsNumeric)
                {
                    writer.Write(Cell(columns[k].Text(row)));
                }
                else if (
                    !double.IsNaN(columns[k].Value(row))
                    && columns[k].Value(row).TryFormat(digits, out var length, default, CultureInfo.InvariantCulture)
                )
                {
                    writer.Write(digits[..length]);
                }

                writer.Write(k + 1 < columns.Length ? ',' : '\n');
            }
        }
    }

    /// <summary>Takes off the apostrophe that <see cref="Cell"/> puts on.</summary>
    public static string Unguarded(string cell) =>
        cell.StartsWith('\'') && IsFormula(cell.AsSpan().TrimStart('\'')) ? cell[1..] : cell;

    // A spreadsheet would run text that begins like a formula, unless an apostrophe comes first.
    private static string Cell(string text)
    {
        var safe =
            IsFormula(text.AsSpan().TrimStart('\''))
            && !double.TryParse(text, NumberStyles.Float, CultureInfo.InvariantCulture, out _)
                ? "'" + text
                : text;
        return safe is ['#' or '%' or '!' or '/', ..] || safe.AsSpan().ContainsAny(",\";\t\r\n")
            ? $"\"{safe.Replace("\"", "\"\"")}\""
            : safe;
    }

    private static bool IsFormula(ReadOnlySpan<char> text) => text is ['=' or '+' or '-' or '@' or '\t' or '\r', ..];
}
