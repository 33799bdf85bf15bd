using System.Text;

namespace Calib;

/// <summary>The short summary of a fit, and tables laid out for reading.</summary>
internal static class SummaryText
{
    private const int MostRows = 24;

    public static string Of(FittedModel model, double level)
    {
        var text = new StringBuilder().AppendJoin('\n', model.Describe()).Append("\n\n");
        var shown = Shown(model);
        if (shown.Length > 0)
        {
            text.Append(Aligned(Parameters(shown, level)));
        }

        if (model.Parameters.Count > shown.Length)
        {
            text.Append($"...and {Words.Count(model.Parameters.Count - shown.Length)} more, in parameters.csv.\n");
        }

        if (model.LogEvidence is { } evidence)
        {
            text.Append($"\nLog evidence: {Words.Fixed(evidence, 2)}\n");
        }

        return text.ToString().TrimEnd();
    }

    /// <summary>The parameters of the whole fleet, or where there are none the first machines'.</summary>
    public static Parameter[] Shown(FittedModel model) =>
        [
            .. model.Parameters.Where(parameter => !model.IsOfMachine(parameter)).ToArray() is { Length: > 0 } shared
                ? shared.Take(MostRows)
                : model.Parameters.Take(MostRows / 2),
        ];

    /// <summary>Rounded for reading.</summary>
    public static Table Parameters(IReadOnlyList<Parameter> parameters, double level)
    {
        var table = new Table()
            .With("parameter", parameters.Select(p => p.Name))
            .With("mean", parameters.Select(p => Words.Show(p.Mean, p.Sd)))
            .With("sd", parameters.Select(p => Words.Show(p.Sd)))
            .With(
                $"{Words.Show(100 * level)}% interval",
                parameters.Select(p =>
                    p.Interval(level) is var (lower, upper)
                        ? $"{Words.Show(lower, p.Sd)} to {Words.Show(upper, p.Sd)}"
                        : ""
                )
            );
        return parameters.Any(p => p.Rhat is not null)
            ? table
                .With("ess", parameters.Select(p => Math.Round(p.Ess ?? double.NaN)))
                .With("rhat", parameters.Select(p => p.Rhat is { } rhat ? Words.Fixed(rhat, 3) : ""))
            : table;
    }

    /// <summary>A column's cells for reading: numbers with the figures that tell them apart.</summary>
    public static string[] Cells(Column column, bool lines = false)
    {
        var rows = Enumerable.Range(0, column.Length);
        var values = column.IsNumeric ? rows.Select(column.Value).Where(double.IsFinite).ToArray() : [];
        var spread = values.Length > 1 ? (values.Max() - values.Min()) / 100 : 0;
        return
        [
            .. rows.Select(row =>
                column.IsNumeric
                && double.IsFinite(column.Value(row))
                && !(double.IsInteger(column.Value(row)) && Math.Abs(column.Value(row)) < 1e10)
                    ? Words.Show(column.Value(row), spread)
                    : string.Concat(
                        column
                            .Text(row)
                            .Select(letter => char.IsControl(letter) && !(lines && letter == '\n') ? ' ' : letter)
                    )
            ),
        ];
    }

    /// <summary>Whether a column reads best set to the right.</summary>
    public static bool IsFigures(string[] cells) =>
        cells.Take(50).All(cell => cell.Length == 0 || CellText.IsNumber(cell.Trim('<', '%')));

    public static string Aligned(Table table)
    {
        var columns = table
            .Columns.Select(name =>
            {
                var cells = Cells(table[name]);
                var (width, right) = (cells.Append(name).Max(cell => cell.Length), IsFigures(cells));
                return cells.Prepend(name).Select(cell => right ? cell.PadLeft(width) : cell.PadRight(width)).ToArray();
            })
            .ToArray();
        return string.Concat(
            Enumerable
                .Range(0, table.RowCount + 1)
                .Select(row => string.Join("  ", columns.Select(column => column[row])).TrimEnd() + "\n")
        );
    }
}
