namespace Calib;

/// <summary>What the runs of a design gave.</summary>
public sealed class RunResults
{
    internal RunResults(RunPlan plan, string folder, int reused, List<string> warnings, List<string> notes)
    {
        var runs = plan
            .Tasks.Select(task => (Task: task, Folder: new RunFolder(folder, task), Values: plan.ValuesOf(task)))
            .Select(run => (run.Task, run.Folder, run.Values, Printed: run.Folder.ReadResult()))
            .ToLookup(run => run.Printed is not null);
        string[] names = [.. RunPlan.OwnColumns.Union(plan.Columns)];
        var failures = runs[false].Select(run => run.Folder.Failure ?? new("The run left no result", "", 0)).ToArray();
        Failed = new Table(
            [
                .. names.Select(name => new Column(
                    name is "reason" or "log" or "attempts" ? name + "_input" : name,
                    null,
                    [.. runs[false].Select(run => run.Values[name])]
                )),
                new("reason", null, [.. failures.Select(failure => failure.Reason)]),
                new("attempts", [.. failures.Select(failure => (double)failure.Attempts)], null),
                new(
                    "log",
                    null,
                    [.. failures.Select(failure => failure.Log.Length == 0 ? "" : Path.Combine(folder, failure.Log))]
                ),
            ],
            "failed.csv",
            null,
            []
        );
        Runs = Joined(names, [.. runs[true].Select(run => (run.Values, run.Printed!))], warnings);
        warnings.AddRange(Gathered(runs[true].SelectMany(run => run.Folder.Warnings.Select(text => (run.Task, text)))));
        (Finished, Reused, Notes) = (runs[true].Count(), reused, notes);
        TypedWarnings = [.. warnings.Select(text => new Warning(WarningKind.Data, text))];
    }

    /// <summary>The table of runs.csv: <c>run</c>, <c>replicate</c>, <c>seed</c>, the design's columns, and each row that a run printed.</summary>
    public Table Runs { get; }

    /// <summary>The table of failed.csv: each failed run's values, <c>reason</c>, <c>attempts</c> and <c>log</c>.</summary>
    public Table Failed { get; }

    /// <summary>How many runs have a result.</summary>
    public int Finished { get; }

    /// <summary>How many of those had it already, and were not repeated.</summary>
    public int Reused { get; }

    /// <summary>Reasons to doubt the results.</summary>
    public IReadOnlyList<string> Warnings => Warning.Texts(TypedWarnings);

    /// <summary>The same, each with its kind.</summary>
    public IReadOnlyList<Warning> TypedWarnings { get; }

    /// <summary>What was assumed.</summary>
    public IReadOnlyList<string> Notes { get; }

    /// <summary>Each warning once, with the runs that gave it.</summary>
    private static IEnumerable<string> Gathered(IEnumerable<(int Task, string Text)> warnings)
    {
        const int mostShown = 10;
        var groups = warnings.GroupBy(warning => warning.Text, warning => RunPlan.FolderOf(warning.Task)).ToArray();
        var shown = groups.Take(mostShown).Select(group => $"In {Words.Briefly(group)}: {group.Key}");
        return groups.Length <= mostShown
            ? shown
            : shown.Append(
                $"{Words.Count(groups.Length - mostShown)} more warnings are in the runs' {RunFolder.Prefix}receipt files."
            );
    }

    private static Table Joined(
        string[] names,
        (Dictionary<string, string> Values, Table Printed)[] runs,
        List<string> warnings
    )
    {
        var columns = names
            .Select(name => new Column(
                name,
                null,
                [.. runs.SelectMany(run => Enumerable.Repeat(run.Values[name], run.Printed.RowCount))]
            ))
            .ToList();
        var printed = runs.SelectMany(run => run.Printed.Columns).CountBy(name => name).ToArray();
        foreach (var (name, _) in printed)
        {
            string[] cells =
            [
                .. runs.SelectMany(run =>
                    run.Printed.Columns.Contains(name)
                        ? run.Printed.Text(name)
                        : Enumerable.Repeat("", run.Printed.RowCount)
                ),
            ];
            var (given, free) = (columns.Find(column => column.Name == name), name);
            if (given is not null && cells.Index().All(cell => IsEcho(cell.Item, given.Text(cell.Index))))
            {
                continue;
            }

            while (
                columns.Exists(column => column.Name == free)
                || (free != name && printed.Any(other => other.Key == free))
            )
            {
                free += "_result";
            }

            columns.Add(new Column(free, null, cells));
            warnings.AddRange(
                free == name
                    ? []
                    :
                    [
                        $"The runs printed a column {Words.Quoted(name)} with other values than they were given. It is kept as {Words.Quoted(free)}.",
                    ]
            );
            var undefined = cells.Count(cell =>
                cell.TrimStart('-', '+').ToUpperInvariant() is "NAN" or "INF" or "INFINITY"
            );
            warnings.AddRange(
                undefined == 0
                    ? []
                    : [$"The column {Words.Quoted(free)} is not a finite number in {Words.Count(undefined, "row")}."]
            );
        }

        if (printed.Where(column => column.Value < runs.Length).ToArray() is { Length: > 0 } partial)
        {
            warnings.Add(
                $"Only some runs printed {Words.Briefly(partial.Select(column => Words.Quoted(column.Key)))}. The others have empty cells there."
            );
        }

        return new Table([.. columns], "runs.csv", null, []);
    }

    // A simulator that repeats its input may round it, as C's %g does to six figures.
    private static bool IsEcho(string printed, string given) =>
        printed == given
        || printed.Length == 0
        || (
            CellText.Parse(printed, DecimalMark.Point, out var a) is null
            && CellText.Parse(given, DecimalMark.Point, out var b) is null
            && Math.Abs(a - b) <= 5e-6 * Math.Abs(b)
        );
}
