namespace Calib;

/// <summary>Tables with a column for each machine.</summary>
internal static class WideTables
{
    /// <summary>Two columns with like names are as often two inputs.</summary>
    private const int LeastMachines = 3;

    public static Table Stack(Table table, IEnumerable<string> shared, string machine, string response)
    {
        var kept = shared.Select(name => table[name]).Distinct().ToArray();
        var rest = table.All.Except(kept).ToLookup(HoldsNumbers);
        var machines = rest[true].ToArray();
        if (machines.Length == 0)
        {
            throw new CalibException(
                $"{table.Source} has no column of numbers left to be a machine. Give [[wide]] only the columns of inputs."
            );
        }

        if (machine == response || kept.Any(column => column.Name == machine || column.Name == response))
        {
            throw new CalibException(
                $"In a wide table, {Words.Quoted(machine)} and {Words.Quoted(response)} name new columns, so they must differ from each other and from the inputs."
            );
        }

        if (machines.CountBy(column => column.Name).FirstOrDefault(name => name.Value > 1).Key is { } twice)
        {
            throw new CalibException($"{table.Source} has two columns named {Words.Quoted(twice)}. Rename one.");
        }

        (int Part, int Row)[] cells =
        [
            .. machines.SelectMany(
                (column, k) =>
                    Enumerable
                        .Range(0, table.RowCount)
                        .Where(row => !CellText.IsMissing(column.Text(row)))
                        .Select(row => (k, row))
            ),
        ];
        if (cells.Length > Limits.Rows)
        {
            throw TableReader.TooManyCells(table.Source);
        }

        string[] notes =
        [
            $"{table.Source} is read as {Words.Count(machines.Length, "machine")}, a column each: {Words.Briefly(machines.Select(column => column.Name))}.",
            .. rest[false]
                .Select(column => $"The column {Words.Quoted(column.Name)} holds no numbers, and is left out."),
        ];
        var rows = Array.ConvertAll(cells, cell => cell.Row);
        Column[] columns =
        [
            new(machine, null, Array.ConvertAll(cells, cell => machines[cell.Part].Name)),
            .. kept.Select(column => column.Pick(rows)),
            Column.Stacked(response, machines, table, cells),
        ];
        return table.Derived(columns, Array.ConvertAll(rows, table.LineOf), notes);
    }

    /// <summary>
    /// A sentence for a table in which several columns of numbers differ only by a number or a last letter in their
    /// names, or else all but the first hold values of one size. It begins with a space.
    /// </summary>
    public static string Suggestion(Table table)
    {
        var numeric = table.All.Where(HoldsNumbers).ToArray();
        var alike = numeric.GroupBy(column => Stem(column.Name)).MaxBy(group => group.Count())?.ToArray() ?? [];
        if (alike.Length < LeastMachines || !AreOfOneSize(alike))
        {
            alike = [.. numeric.Skip(1)];
        }

        var inputs = numeric.Except(alike).Select(column => column.Name).ToArray();
        return alike.Length >= LeastMachines && inputs.Length > 0 && AreOfOneSize(alike)
            ? $" If {Words.Briefly(alike.Select(column => Words.Quoted(column.Name)))} are machines, a column each, give [[wide {string.Join(',', inputs)}]]."
            : "";
    }

    private static bool HoldsNumbers(Column column) =>
        Enumerable
            .Range(0, column.Length)
            .Select(column.Text)
            .Any(cell => CellText.IsNumber(cell) || DateText.IsDate(cell));

    private static string Stem(string name) =>
        name.Any(char.IsAsciiDigit) ? string.Concat(name.Where(letter => !char.IsAsciiDigit(letter)))
        : name is [] or [_] or [.., ' ' or '_' or '-', _] && name.Any(char.IsAsciiLetterUpper) ? name[..^1]
        : name;

    private static bool AreOfOneSize(Column[] columns)
    {
        const double widestRatio = 3;
        static double Size(Column column) =>
            Enumerable
                .Range(0, Math.Min(column.Length, 1000))
                .Select(row =>
                    CellText.Parse(column.Text(row).Replace(',', '.'), DecimalMark.Point, out var value) is null
                        ? value
                        : double.NaN
                )
                .Where(double.IsFinite)
                .DefaultIfEmpty()
                .Average(Math.Abs);
        var sizes = Array.ConvertAll(columns, Size);
        return sizes.Max() <= widestRatio * sizes.Min();
    }
}
