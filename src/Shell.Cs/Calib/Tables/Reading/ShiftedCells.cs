using System.Globalization;

namespace Calib;

/// <summary>Finds rows whose cells have moved to the right, because a cell holds the delimiter without quotation marks.</summary>
internal static class ShiftedCells
{
    public static void Check(List<Record> rows, Header header, char? delimiter, TableSource source)
    {
        var named = header.Names.Length;
        var odd = rows.FindIndex(row => row.Cells.Length > named || (delimiter == ' ' && row.Cells.Length < named));
        if (odd >= 0)
        {
            throw Refusal(rows[odd].Line, rows[odd].Cells.Length, named, delimiter, source);
        }

        if (delimiter is null or ' ')
        {
            return;
        }

        // An empty last column leaves room for the shift. Only the count of delimiters shows it then.
        var numbered = NumberedColumns(rows, header.Width, named);
        odd = rows.FindIndex(row =>
            row.Width > header.Width && numbered?[row.Cells.Length - 1] == false && CellText.IsNumber(row.Cells[^1])
        );
        if (odd >= 0)
        {
            throw Refusal(rows[odd].Line, rows[odd].Width, header.Width, delimiter, source);
        }

        if (delimiter == ',' && SplitThousands(rows, named) is { Count: > 0 } split)
        {
            source.Guess(
                $"{source.Name}, {TableSource.Lines(split.Select(row => row.Line))}: a number such as 1,234 seems to be split at its comma, and is read as two cells. If so, save the file without thousands separators."
            );
        }
    }

    private static CalibException Refusal(int line, int cells, int named, char? delimiter, TableSource source)
    {
        var remedy =
            delimiter == ' '
                ? "Write NA for an empty cell, and put quotation marks around a name or a label with a space."
                : "Name every column, and put quotation marks around a cell with the delimiter in it, such as a decimal comma or a thousands separator.";
        return new($"{source.Name}, line {line} has {Words.Count(cells, "cell")}, and the header {named}. {remedy}");
    }

    /// <summary>Which columns hold a number in a row that is no wider than the header. Null unless there are both kinds of row.</summary>
    private static bool[]? NumberedColumns(List<Record> rows, int width, int named) =>
        rows.Exists(row => row.Width > width) && rows.FindAll(row => row.Width <= width) is { Count: > 0 } regular
            ?
            [
                .. Enumerable
                    .Range(0, named)
                    .Select(k => regular.Exists(row => k < row.Cells.Length && CellText.IsNumber(row.Cells[k]))),
            ]
            : null;

    /// <summary>
    /// The rows that are one cell longer than the others, if each has a few thousands and then three digits in a column
    /// where the others have hundreds.
    /// </summary>
    private static List<Record>? SplitThousands(List<Record> rows, int named)
    {
        const double hundreds = 100;
        static double Value(string cell) =>
            double.TryParse(cell, CultureInfo.InvariantCulture, out var value) ? Math.Abs(value) : double.NaN;
        static bool IsSplitAt(string[] cells, int k) =>
            Value(cells[k]) < hundreds && CellText.IsAmbiguous($"{cells[k]},{cells[k + 1].Split('.')[0]}");

        var shorter = rows.FindAll(row => row.Cells.Length == named - 1);
        var longer = shorter.Count == 0 ? [] : rows.FindAll(row => row.Cells.Length == named);
        return Enumerable
            .Range(0, named - 1)
            .Any(k =>
                longer.TrueForAll(row => IsSplitAt(row.Cells, k))
                && shorter.Exists(row => Value(row.Cells[k]) >= hundreds)
            )
            ? longer
            : null;
    }
}
