namespace Calib;

/// <summary>Tells apart the columns of a table of runs.</summary>
internal static class RunColumns
{
    private static readonly string[] Bookkeeping = ["run", "replicate", "seed"];

    public static bool IsBookkeeping(string name) => name.Length == 0 || Bookkeeping.Contains(name.ToLowerInvariant());

    /// <summary>For each row, its values in some columns as one label.</summary>
    public static string[] Labels(Table rows, IEnumerable<string> columns) =>
        columns
            .Select(rows.Text)
            .Aggregate(Enumerable.Repeat("", rows.RowCount), (labels, cells) =>
                labels.Zip(cells, (label, cell) => label.Length == 0 ? cell : $"{label}/{cell}")
            )
            .ToArray();

    /// <summary>In a table that <c>calib run</c> wrote, a column that changes within a run or between its replicates was printed by the simulator.</summary>
    public static string[] Printed(Table runs, bool series)
    {
        if (
            !Bookkeeping.All(runs.Columns.Contains)
            || (!series && Labels(runs, ["run", "replicate"]).Distinct().Count() < runs.RowCount)
        )
        {
            return [];
        }

        var labels = runs.Text("run");
        return
        [
            .. runs.Columns.Where(name =>
                !IsBookkeeping(name) && labels.Zip(runs.Text(name)).Distinct().Count() > labels.Distinct().Count()
            ),
        ];
    }

    /// <summary>The columns that are named, or else all that have no other part to play and hold numbers, or categories that <paramref name="telling"/> finds to matter.</summary>
    public static string[] Inputs(
        Table runs,
        IReadOnlyList<string>? named,
        IEnumerable<string> taken,
        bool series,
        List<string> notes,
        Func<string[], string[], IEnumerable<string>>? telling = null
    )
    {
        var others = taken.Select(name => runs[name].Name).ToArray();
        if (named is not null)
        {
            return named.FirstOrDefault(name => others.Contains(runs[name].Name)) is { } both
                ? throw new CalibException(
                    $"{Words.Quoted(both)} cannot be an input as well as a response, the noise or the run. Leave it out of [[inputs]]."
                )
                : [.. named.DistinctBy(name => runs[name].Name)];
        }

        string[] printed = [.. Printed(runs, series).Except(others)];
        if (printed.Length > 0)
        {
            notes.Add(
                $"Not inputs, since they are not the same throughout a design row's runs: {Words.Briefly(printed)}."
            );
        }

        var open = runs
            .Columns.Except(others)
            .Except(printed)
            .Where(name => !IsBookkeeping(name))
            .ToLookup(name => HoldsNumbers(runs[name]));
        string[] texts = [.. open[false].Where(name => IsCategory(runs[name]))];
        string[] categories = texts.Length > 0 && telling is not null ? [.. telling([.. open[true]], texts)] : [];
        if (open[false].Except(categories).ToArray() is { Length: > 0 } left)
        {
            var remedy = left.Intersect(texts).Any() ? " To use one as a category, name it with [[inputs]]." : "";
            notes.Add($"Not inputs, since they hold no numbers: {Words.Briefly(left)}.{remedy}");
        }

        return open[true].Any() || categories.Length > 0 || series
            ? [.. runs.Columns.Intersect([.. open[true], .. categories])]
            : throw new CalibException(
                $"{runs.Source} has no column of numbers left to be an input. Its columns are {Words.Briefly(runs.Columns)}. Name some with [[inputs]]."
            );
    }

    /// <summary>Text with a few labels that each come several times, and not a name or a remark for each row.</summary>
    public static bool IsCategory(Column column) =>
        !HoldsNumbers(column)
        && Levels.LabelsOf(column).Length is >= 2 and <= 30 and var count
        && 3 * count <= column.Length;

    // A column with one mistyped cell is still a column of numbers, and reading it will name that cell.
    public static bool HoldsNumbers(Column column) =>
        column.IsNumeric
        || Enumerable
            .Range(0, column.Length)
            .Select(column.Text)
            .Any(cell => CellText.IsNumber(cell) || CellText.IsNumber(cell.Replace(',', '.')) || DateText.IsDate(cell));
}
