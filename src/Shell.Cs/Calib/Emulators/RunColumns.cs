namespace Calib;

/// <summary>Tells apart the columns of a table of runs.</summary>
internal static class RunColumns
{
    private static readonly string[] Bookkeeping = ["run", "replicate", "seed"];

    public static bool IsBookkeeping(string name) => name.Length == 0 || Bookkeeping.Contains(name.ToLowerInvariant());

    /// <summary>The columns that are named, or else all that hold numbers and have no other part to play.</summary>
    public static string[] Inputs(Table runs, IReadOnlyList<string>? named, IEnumerable<string> taken, List<string> notes)
    {
        var others = taken.Select(name => runs[name].Name).ToArray();
        if (named is not null)
        {
            return named.FirstOrDefault(name => others.Contains(runs[name].Name)) is { } both
                ? throw new CalibException($"{Words.Quoted(both)} cannot be an input as well as a response, the noise or the run. Leave it out of --inputs.")
                : [.. named.DistinctBy(name => runs[name].Name)];
        }

        var open = runs.Columns.Where(name => !others.Contains(name) && !IsBookkeeping(name)).ToLookup(name => HoldsNumbers(runs[name]));
        if (open[false].Any())
        {
            notes.Add($"Not inputs, since they hold no numbers: {Words.Briefly(open[false])}.");
        }

        return open[true].Any() ? [.. open[true]] : throw new CalibException($"{runs.Source} has no column of numbers left to be an input. Its columns are {Words.Briefly(runs.Columns)}. Name some with --inputs.");
    }

    // A column with one mistyped cell is still a column of numbers, and reading it will name that cell.
    public static bool HoldsNumbers(Column column) =>
        column.IsNumeric || Enumerable.Range(0, column.Length).Select(column.Text).Any(cell => CellText.IsNumber(cell) || CellText.IsNumber(cell.Replace(',', '.')) || DateText.IsDate(cell));
}
