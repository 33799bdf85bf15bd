namespace Calib;

/// <summary>A simulator known through a table of its runs.</summary>
/// <remarks>
/// Columns that the measurements also have are the inputs, and the others are the parameters, apart from the
/// output and the columns <c>run</c>, <c>replicate</c> and <c>seed</c>.
/// </remarks>
/// <param name="Table">One row for each run.</param>
public sealed record SimulatorRuns(Table Table)
{
    /// <summary>The column of outputs. By default it has the name of the measured response.</summary>
    public string? Output { get; init; }

    /// <summary>The parameters' columns, where the table has others, such as further outputs, that are to be left out.</summary>
    public IReadOnlyList<string>? Parameters { get; init; }

    /// <summary>The column of times, where each run is a series with a row for each time. The measurements have it too.</summary>
    public string? Time { get; init; }

    /// <summary>Decides which columns are inputs and which parameters.</summary>
    /// <param name="data">The measurements.</param>
    /// <param name="names">Their response and machine, which are not inputs.</param>
    /// <param name="declared">Names that the user has treated as parameters.</param>
    /// <param name="categories">Whether text that both tables have may be an input.</param>
    internal MatchedRuns Match(Table data, DataNames names, IEnumerable<string> declared, bool categories = false)
    {
        var output =
            Output is null && Table.Find(names.Response) is null
                ? throw new CalibException(
                    $"{Table.Source} has no column {Words.Quoted(names.Response)}. Its columns are {Words.Briefly(Table.Columns)}. Name the runs' output with [[output]]."
                )
                : Table[Output ?? names.Response].Name;
        var notes = new List<string>();
        var chosen = Parameters?.Select(name => Table[name].Name).ToArray();
        if (chosen?.FirstOrDefault(name => name == output || data.Find(name) is not null) is { } misused)
        {
            throw new CalibException(
                $"{Words.Quoted(misused)} cannot be a parameter, since it is the output or a column of {data.Source}. Rename one of the columns."
            );
        }

        // In a table that `calib run` wrote, what follows the output was printed too.
        string[] printed =
        [
            .. RunColumns.Printed(Table, Time is not null),
            .. Table.Columns.Take(3).SequenceEqual(["run", "replicate", "seed"])
                ? Table.Columns.SkipWhile(name => name != output)
                : [],
        ];
        bool IsLabel(string name) =>
            RunColumns.IsBookkeeping(name)
            || !(RunColumns.HoldsNumbers(Table[name]) || (categories && SharedCategories(data).Contains(name)))
            || (data.Find(name) is null && (printed.Contains(name) || NumbersTheRows(name)));
        var others = Table.Columns.Where(name => name != output).ToArray();
        var used = others
            .Where(name =>
                chosen?.Contains(name) is true || (!IsLabel(name) && (chosen is null || data.Find(name) is not null))
            )
            .ToArray();
        if (
            others.Except(used).Where(name => Time is null || !RunColumns.IsBookkeeping(name)).ToArray() is
            { Length: > 0 } ignored
        )
        {
            notes.Add($"Of {Table.Source}, these columns are not used: {Words.Briefly(ignored)}.");
        }

        var (inputs, parameters) = MatchedRuns.Split(used, data, names, [.. declared, .. chosen ?? []], notes);
        var rows = Levels.Of(Table, used).Complete(Table, [output, .. used]);
        return new MatchedRuns(rows, output, inputs, parameters, [.. rows.Notes, .. notes]);
    }

    /// <summary>The columns of categories that the measurements have too.</summary>
    internal string[] SharedCategories(Table data) =>
        [.. Table.Columns.Where(name => data.Find(name) is not null && RunColumns.IsCategory(Table[name]))];

    private bool NumbersTheRows(string name) =>
        name == Table.Columns[0]
        && Table.Columns.Count > 3
        && Table.Text(name) is var cells
        && cells.Index().All(cell => cell.Item == $"{cell.Index + (cells[0] == "0" ? 0 : 1)}");
}

/// <summary>Complete runs, with each column's role.</summary>
internal sealed record MatchedRuns(Table Rows, string Output, string[] Inputs, string[] Parameters, string[] Notes)
{
    /// <summary>A simulator's columns that the measurements have, and the rest. A near miss is refused as a likely slip.</summary>
    public static (string[] Inputs, string[] Parameters) Split(
        IReadOnlyList<string> columns,
        Table data,
        DataNames names,
        string[] declared,
        List<string> notes
    )
    {
        var reserved = new[] { names.Response, names.Machine }
            .OfType<string>()
            .Select(name => data[name].Name)
            .ToArray();
        bool IsInput(string name) => data.Find(name)?.Name is { } found && (found == name || !columns.Contains(found));
        var (inputs, parameters) = (columns.Where(IsInput).ToArray(), columns.Where(name => !IsInput(name)).ToArray());
        if (inputs.FirstOrDefault(name => reserved.Contains(data[name].Name)) is { } misused)
        {
            throw new CalibException(
                $"The runs have a column {Words.Quoted(misused)}, which is the response or the machine of {data.Source}. Rename it, or leave it out."
            );
        }

        notes.AddRange(
            inputs
                .Where(name => data[name].Name != name)
                .Select(name => $"{name} is read from the column {Words.Quoted(data[name].Name)}.")
        );
        var unused = data.Columns.Except(reserved).Except(inputs.Select(name => data[name].Name)).ToArray();
        foreach (var name in parameters.Except(declared))
        {
            if (
                (
                    Words.Nearest(name, unused) ?? unused.FirstOrDefault(other => ColumnNames.DifferInUnit(name, other))
                ) is
                { } near
            )
            {
                throw new CalibException(
                    $"The runs have {Words.Quoted(name)}, and {data.Source} has {Words.Quoted(near)}. If they are one input, give them one name and one unit. If {name} is a parameter, say so with [[parameters]] or a prior."
                );
            }
        }

        return inputs.Length > 0 || unused.Length == 0 || parameters.Except(declared).Count() < 2
            ? (inputs, parameters)
            : throw new CalibException(
                $"The runs ({Words.Briefly(columns)}) share no input with {data.Source} ({Words.Briefly(unused)}). Give each input the same name in both."
            );
    }
}
