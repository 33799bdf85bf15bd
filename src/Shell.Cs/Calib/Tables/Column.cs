namespace Calib;

/// <summary>One column: numbers that a program gave, or text that becomes numbers when they are asked for.</summary>
internal sealed class Column(string name, double[]? values, string[]? cells, DecimalMark mark = DecimalMark.Point)
{
    private double[]? _numbers;
    private Censoring[]? _sides;

    public string Name => name;

    public int Length => values?.Length ?? cells!.Length;

    /// <summary>Whether the column was given as numbers.</summary>
    public bool IsNumeric => values is not null;

    /// <summary>How dates or times were turned into numbers, once they have been.</summary>
    public string? Note { get; private set; }

    public string Text(int row) =>
        values is null ? cells![row] ?? ""
        : double.IsNaN(values[row]) ? ""
        : Words.Exactly(values[row]);

    public double Value(int row) => values![row];

    public bool LacksLabel(int row) =>
        values is null ? CellText.LacksLabel(cells![row] ?? "") : double.IsNaN(values[row]);

    /// <summary>The column's own array, which callers leave as it is.</summary>
    public double[] Numbers(Func<int, string> place)
    {
        var numbers = _numbers ??= Parse(place);
        var censored = _sides is null ? -1 : Array.FindIndex(_sides, side => side != Censoring.None);
        return censored < 0
            ? numbers
            : throw new CalibException(
                $"{place(censored)}, column {Words.Quoted(name)}: {Words.Quoted(Text(censored))} is not a number. Only the response of a calibration may be censored. Correct it, or empty the cell to leave its row out."
            );
    }

    public Measurement[] Measurements(Func<int, string> place) =>
        [.. (_numbers ??= Parse(place)).Select((value, row) => new Measurement(value, _sides?[row] ?? default))];

    public Column Renamed(string other) =>
        new(other, values, cells, mark)
        {
            _numbers = _numbers,
            _sides = _sides,
            Note = Note,
        };

    public Column Pick(int[] rows)
    {
        T[]? Some<T>(T[]? all) => all is null ? null : Array.ConvertAll(rows, row => all[row]);
        return new Column(name, Some(values), Some(cells), mark)
        {
            _numbers = Some(_numbers),
            _sides = Some(_sides),
            Note = Note,
        };
    }

    private double[] Parse(Func<int, string> place)
    {
        CalibException Refusal(int row, string fault) =>
            new($"{place(row)}, column {Words.Quoted(name)}: {Words.Quoted(Text(row))} {fault}");

        var numbers = values ?? new double[Length];
        if (cells is not null && DateText.Describe(cells) is { } unit)
        {
            numbers = DateText.Parse(cells, Refusal);
            Note = $"The column {Words.Quoted(name)} is read as {unit}.";
        }
        else if (cells is not null)
        {
            for (var row = 0; row < numbers.Length; row++)
            {
                var (side, text) = Measurement.Split(cells[row] ?? "");
                if (CellText.Parse(text, mark, out numbers[row]) is { } fault)
                {
                    throw Refusal(row, fault);
                }

                if (side != Censoring.None)
                {
                    _sides ??= new Censoring[Length];
                    _sides[row] = double.IsNaN(numbers[row])
                        ? throw Refusal(row, "is not a number. Put the limit after the sign.")
                        : side;
                }
            }
        }

        // Sums of squares of anything larger would overflow.
        var wild = Array.FindIndex(numbers, value => Math.Abs(value) > 1e100);
        return wild < 0
            ? numbers
            : throw Refusal(
                wild,
                "is infinite, or too large to compute with. Correct it, or empty the cell to leave its row out."
            );
    }
}
