namespace Calib;

/// <summary>One column: numbers that a program gave, or text that becomes numbers when they are asked for.</summary>
internal sealed class Column(string name, double[]? values, string[]? cells, DecimalMark mark = DecimalMark.Point)
{
    /// <summary>Sums of squares of anything larger would overflow.</summary>
    private const double Largest = 1e100;

    private static readonly TableOptions Unstated = new();
    private ColumnValues? _read;

    public string Name => name;

    /// <summary>What other lines of the header call it.</summary>
    public string[] Aliases { get; init; } = [];

    public TableOptions Options { get; init; } = Unstated;

    public int Length => values?.Length ?? cells!.Length;

    /// <summary>Whether the column was given as numbers.</summary>
    public bool IsNumeric => values is not null;

    /// <summary>How dates or times were turned into numbers, once they have been.</summary>
    public string? Note => _read?.Unit is { } unit ? $"The column {Words.Quoted(name)} is read as {unit}." : null;

    public string Text(int row) =>
        values is null ? cells![row] ?? ""
        : double.IsNaN(values[row]) ? ""
        : Words.Exactly(values[row]);

    public double Value(int row) => values![row];

    public bool LacksLabel(int row) =>
        values is null ? CellText.LacksLabel(cells![row] ?? "") : double.IsNaN(values[row]);

    /// <summary>The column's own array, which callers leave as it is.</summary>
    public double[] Numbers(Table table)
    {
        var read = Read(table);
        var censored = Array.FindIndex(read.Sides ?? [], side => side != Censoring.None);
        return censored < 0
            ? read.Numbers
            : throw Refusal(
                table,
                censored,
                "is not a number. Only the response of a calibration may be censored. Correct it, or empty the cell to leave its row out."
            );
    }

    public Measurement[] Measurements(Table table)
    {
        var read = Read(table);
        return [.. read.Numbers.Select((value, row) => new Measurement(value, read.Sides?[row] ?? Censoring.None))];
    }

    /// <summary>The guesses that reading it as numbers takes.</summary>
    public IEnumerable<Warning> Doubts(Table table) =>
        Read(table).Doubts.Select(text => new Warning(WarningKind.Reading, text));

    public Column Renamed(string other) => new(other, values, cells, mark) { Options = Options, _read = _read };

    public Column Pick(int[] rows)
    {
        T[]? Some<T>(T[]? all) => all is null ? null : Array.ConvertAll(rows, row => all[row]);
        return new Column(name, Some(values), Some(cells), mark)
        {
            Aliases = Aliases,
            Options = Options,
            _read = _read is null ? null : _read with { Numbers = Some(_read.Numbers)!, Sides = Some(_read.Sides) },
        };
    }

    /// <summary>Some columns as one, each read by itself. A row is a column's index and a row of it.</summary>
    public static Column Stacked(string name, Column[] parts, Table table, (int Part, int Row)[] rows)
    {
        var read = Array.ConvertAll(parts, part => part.Read(table));
        return new(name, null, Array.ConvertAll(rows, at => parts[at.Part].Text(at.Row)))
        {
            _read = new(
                Array.ConvertAll(rows, at => read[at.Part].Numbers[at.Row]),
                Array.ConvertAll(rows, at => read[at.Part].Sides?[at.Row] ?? Censoring.None),
                read[0].Unit,
                [.. read.SelectMany(part => part.Doubts)]
            ),
        };
    }

    private ColumnValues Read(Table table)
    {
        if (_read is not null)
        {
            return _read;
        }

        string Place(int[] rows) =>
            $"{table.Source}, {TableSource.Lines(rows.Select(table.LineOf), table.LineWord)}, column {Words.Quoted(name)}";
        var read = values is null
            ? ColumnValues.Read(new(cells!, Options, Place, (row, fault) => Refusal(table, row, fault)), mark)
            : new(values, null, null, []);
        var wild = Array.FindIndex(read.Numbers, value => Math.Abs(value) > Largest);
        return _read =
            wild < 0
                ? read
                : throw Refusal(
                    table,
                    wild,
                    "is infinite, or too large to compute with. Correct it, or empty the cell to leave its row out."
                );
    }

    private CalibException Refusal(Table table, int row, string fault) =>
        new($"{table.Place(row)}, column {Words.Quoted(name)}: {Words.Quoted(Text(row))} {fault}");
}
