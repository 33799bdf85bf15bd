namespace Calib;

/// <summary>A column's text, and how to speak of its cells.</summary>
/// <param name="Cells">The text.</param>
/// <param name="Options">What the user has stated.</param>
/// <param name="Place">The file, the lines of some rows, and the column.</param>
/// <param name="Refusal">The error for a row, given what is wrong with its cell.</param>
internal sealed record CellSource(
    string[] Cells,
    TableOptions Options,
    Func<int[], string> Place,
    Func<int, string, CalibException> Refusal
)
{
    /// <summary>The first row with a value, or -1.</summary>
    public int First { get; } = Array.FindIndex(Cells, cell => !CellText.IsMissing(cell ?? ""));

    public double[] Map(Func<string, double> read) =>
        Array.ConvertAll(Cells, cell => CellText.IsMissing(cell ?? "") ? double.NaN : read(cell!));
}

/// <summary>A column as numbers.</summary>
/// <param name="Numbers">NaN for an empty cell.</param>
/// <param name="Sides">Null unless a cell is censored.</param>
/// <param name="Unit">What dates or times were turned into.</param>
/// <param name="Doubts">Each guess that was made.</param>
internal sealed record ColumnValues(double[] Numbers, Censoring[]? Sides, string? Unit, string[] Doubts)
{
    public static ColumnValues Read(CellSource column, DecimalMark mark) =>
        column.First < 0 || !DateText.IsDate(column.Cells[column.First]) ? Plain(column, mark)
        : ClockText.IsTime(column.Cells[column.First]) ? ClockText.Read(column)
        : DateText.Read(column);

    private static ColumnValues Plain(CellSource column, DecimalMark mark)
    {
        var numbers = new double[column.Cells.Length];
        Censoring[]? sides = null;
        for (var row = 0; row < numbers.Length; row++)
        {
            var (side, text) = Measurement.Split(column.Cells[row] ?? "");
            if (CellText.Parse(text, mark, out numbers[row]) is { } fault)
            {
                throw column.Refusal(row, fault);
            }

            if (side != Censoring.None)
            {
                sides ??= new Censoring[numbers.Length];
                sides[row] = double.IsNaN(numbers[row])
                    ? throw column.Refusal(row, "is not a number. Put the limit after the sign.")
                    : side;
            }
        }

        string?[] doubts = [GuessedMark(column, numbers), MissingCodes.Doubt(column, numbers)];
        return new(numbers, sides, null, [.. doubts.OfType<string>()]);
    }

    /// <summary>
    /// A column that shows no mark of its own, with cells such as 1,010 that are read as thousands, or are read as
    /// fractions beside whole hundreds.
    /// </summary>
    private static string? GuessedMark(CellSource column, double[] numbers)
    {
        if (column.Options.Decimal is not null || DecimalMarks.Shown(column.Cells) is not null)
        {
            return null;
        }

        var row = Array.FindIndex(column.Cells, cell => CellText.IsAmbiguous(cell ?? ""));
        bool IsHundreds(int other) =>
            Math.Abs(numbers[other]) is >= 100 and < 1000 && !CellText.IsAmbiguous(column.Cells[other]);
        var isDoubtful =
            row >= 0
            && (
                Math.Abs(numbers[row]) >= 1000
                || (Math.Abs(numbers[row]) < 100 && Enumerable.Range(0, numbers.Length).Any(IsHundreds))
            );
        return isDoubtful
            ? $"{column.Place([row])}: {Words.Quoted(column.Cells[row])} is read as {Words.Exactly(numbers[row])}, though the column does not show its decimal mark. State it with [[decimal]]."
            : null;
    }
}
