namespace Calib;

/// <summary>The short summary of a fit, and tables laid out for reading.</summary>
internal static class SummaryText
{
    private const int MostRows = 24;

    public const string AboutHyperparameters =
        "The hyperparameters describe how the measurements scatter about the simulator.";

    /// <summary>What was fitted, the user's own parameters, the hyperparameters, and then what is in doubt.</summary>
    public static string Of(FittedModel model, double level)
    {
        var (own, hyperparameters) = Shown(model);
        string[] left = [.. model.Parameters.Except([.. own, .. hyperparameters]).Select(parameter => parameter.Name)];
        string Rows(Parameter[] parameters, string heading) =>
            parameters.Length == 0 ? "" : Aligned(Parameters(parameters, level, heading));
        string[] paragraphs =
        [
            Lines(model.Describe()),
            Rows(own, "parameter")
                + (
                    left.Length == 0
                        ? ""
                        : $"...and {Words.Count(left.Length)} more, such as {left[0]}, in parameters.csv."
                ),
            Lines(
                hyperparameters.Length == 0 ? model.Assumptions() : model.Assumptions().Prepend(AboutHyperparameters)
            ),
            Rows(hyperparameters, "hyperparameter"),
            model.LogEvidence is { } evidence ? $"Log evidence: {Words.Fixed(evidence, 2)}" : "",
            model.SimulatorParameters is null ? "" : Lines(Doubts.Of(model.TypedWarnings)),
        ];
        return string.Join("\n\n", paragraphs.Where(text => text.Length > 0).Select(text => text.TrimEnd()));
    }

    /// <summary>
    /// The quantities of the whole fleet, or where there are none the first machines'. Only a calibration sets its
    /// hyperparameters apart.
    /// </summary>
    public static (Parameter[] Own, Parameter[] Hyperparameters) Shown(FittedModel model)
    {
        Parameter[] shared = [.. model.Parameters.Where(parameter => !model.IsOfMachine(parameter))];
        var (all, most) = shared.Length > 0 ? (shared, MostRows) : (model.Parameters, MostRows / 4);
        var names = model.SimulatorParameters;
        bool IsOwn(Parameter parameter) =>
            names?.Any(name =>
                parameter.Name == name || parameter.Name.StartsWith(name + "[", StringComparison.Ordinal)
            )
            ?? true;
        return ([.. all.Where(IsOwn).Take(most)], [.. all.Where(parameter => !IsOwn(parameter)).Take(most)]);
    }

    /// <summary>Rounded for reading.</summary>
    public static Table Parameters(IReadOnlyList<Parameter> parameters, double level, string heading = "parameter")
    {
        var table = new Table()
            .With(heading, parameters.Select(p => p.Name))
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

    private static string Lines(IEnumerable<string> sentences) => string.Join('\n', sentences);
}
