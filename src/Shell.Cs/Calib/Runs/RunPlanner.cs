using System.Globalization;

namespace Calib;

/// <summary>Checks a design and a command against each other, before anything is run or written.</summary>
internal static class RunPlanner
{
    public static RunPlan Plan(Table design, RunOptions options, List<string> warnings)
    {
        CheckSizes(design, options);
        var (command, collect) = (
            CommandText.Split(options.Command),
            options.Collect is null ? [] : CommandText.Split(options.Collect)
        );
        string[] columns =
        [
            .. design.Columns.Select(name =>
                RunPlan.OwnColumns.FirstOrDefault(own => own.Equals(name, StringComparison.OrdinalIgnoreCase)) ?? name
            ),
        ];
        var known = columns.Union(RunPlan.OwnColumns).ToArray();
        var used = command.Concat(collect).SelectMany(CommandText.Names).ToHashSet();
        if (used.FirstOrDefault(name => !known.Contains(name) && CommandText.IsName(name)) is { } unknown)
        {
            var guess = Words.Nearest(unknown, known) is { } near
                ? $"Did you mean {{{near}}}?"
                : $"To keep it as text, write {{{{{unknown}}}}}.";
            throw new CalibException(
                $"The command has {{{unknown}}}, but {design.Source} has no such column. It may use {Words.Listed(known)}. {guess}"
            );
        }

        foreach (var file in options.Files)
        {
            var names = RunFiles.Names(file).ToHashSet();
            used.UnionWith(names);
            warnings.AddRange(
                names
                    .Where(name => !known.Contains(name) && Words.Nearest(name, known) is not null)
                    .Select(name =>
                        $"{file} has {{{name}}}, which is left as it is. Did you mean {{{Words.Nearest(name, known)}}}?"
                    )
            );
        }

        var cells = design.Columns.Select(name => Cells(design, name)).ToArray();
        CheckCells(design, columns, cells, used, options.Replicates);
        foreach (
            var (name, values) in columns
                .Zip(cells)
                .Where(column =>
                    used.Contains(column.First) && column.Second.Count(CellText.IsNumber) * 2 >= column.Second.Length
                )
        )
        {
            if (Array.FindIndex(values, value => !CellText.IsNumber(value)) is >= 0 and var row)
            {
                warnings.Add(
                    $"{design.Place(row)}, column {Words.Quoted(name)}: {Words.Quoted(values[row])} is not a number like the others. It was passed on as it is."
                );
            }
        }

        if (columns.Except(RunPlan.OwnColumns).Except(used).ToArray() is { Length: > 0 } idle)
        {
            warnings.Add(
                $"No command or file uses {Words.Briefly(idle.Select(name => $"{{{name}}}"))}, so those values of the design do not reach the simulator."
            );
        }

        if (options.Replicates > 1 && !used.Contains("seed") && !used.Contains("replicate"))
        {
            warnings.Add(
                "No command or file uses {seed}, so the replicates differ only if the simulator seeds itself."
            );
        }

        var files = options.Files.Select(file => Tuple.Create(Path.GetFileName(file), RunFiles.Hash(file))).ToArray();
        if (
            files
                .GroupBy(file => file.Item1)
                .FirstOrDefault(same =>
                    same.Count() > 1 || same.Key.StartsWith(RunFolder.Prefix, StringComparison.Ordinal)
                ) is
            { } clash
        )
        {
            throw new CalibException(
                $"Two files in a run's folder could have the name {Words.Quoted(clash.Key)}. Rename one, and begin no name with {RunFolder.Prefix}"
            );
        }

        return new RunPlan(
            command,
            collect,
            files,
            columns,
            [.. Enumerable.Range(0, design.RowCount).Select(row => Array.ConvertAll(cells, column => column[row]))],
            options.Seed
        )
        {
            Replicates = options.Replicates,
            Retries = options.Retries,
            Timeout = options.Timeout,
            Origin = Environment.CurrentDirectory,
            Tool = [.. options.Tool ?? []],
        };
    }

    /// <summary>A column's text, with a decimal point wherever its file had another way to write a number.</summary>
    public static string[] Cells(Table table, string name)
    {
        var (cells, column) = (table.Text(name), table[name]);
        if (
            column.IsNumeric
            || !cells.Any(cell => cell.AsSpan().ContainsAny(',', '\u2212'))
            || !cells.All(cell => CellText.IsNumber(cell) || CellText.IsMissing(cell))
        )
        {
            return cells;
        }

        return
        [
            .. cells.Zip(table.Numbers(name), (cell, value) =>
                double.IsNaN(value)
                || (
                    double.TryParse(cell, NumberStyles.Float, CultureInfo.InvariantCulture, out var plain)
                    && plain == value
                )
                    ? cell
                    : Words.Exactly(value)
            ),
        ];
    }

    /// <summary>Refuses a program that is not there. A cluster's nodes may have programs that this machine lacks.</summary>
    public static void CheckPrograms(RunPlan plan)
    {
        foreach (var (words, first) in new[] { (plan.Command, true), (plan.Collect, false) })
        {
            // The first command may make the program that collects.
            if (
                words.Length > 0
                && !words[0].Contains('{')
                && (first || !words[0].Contains('/'))
                && !plan.Files.Any(file => words[0] == file.Item1 || words[0] == "./" + file.Item1)
                && RunFolder.Resolve(plan, words, plan.Origin) is null
            )
            {
                throw new CalibException(
                    $"There is no program {Words.Quoted(words[0])}{(words[0].Contains('/') ? "" : " on the PATH")}. Install it, or give its path."
                );
            }
        }
    }

    private static void CheckSizes(Table design, RunOptions options)
    {
        var fault =
            design.RowCount == 0 ? $"{design.Source} has no rows. Make a design with calib design."
            : options.Replicates is < 1 or > RunPlan.MostReplicates
                ? $"The number of replicates must be from 1 to {Words.Count(RunPlan.MostReplicates)}."
            : design.RowCount > RunPlan.MostRows || (long)design.RowCount * options.Replicates > RunPlan.MostRuns
                ? $"The limits are {Words.Count(RunPlan.MostRows)} rows and {Words.Count(RunPlan.MostRuns)} runs in one folder. Split the design."
            : options.Jobs is < 1 ? "The number of jobs must be 1 or more."
            : options.Retries is < 0 or > 100 ? "The number of retries must be from 0 to 100."
            : options.Timeout is { TotalSeconds: <= 0 or > 4e6 }
                ? "The time-out must be above 0 and at most 4,000,000 seconds."
            : null;
        _ = fault is null ? 0 : throw new CalibException(fault);
    }

    private static void CheckCells(
        Table design,
        string[] columns,
        string[][] cells,
        HashSet<string> used,
        int replicates
    )
    {
        foreach (var (name, values) in columns.Zip(cells))
        {
            if (
                Array.FindIndex(values, value => value.Length == 0 || value.Contains('\0')) is >= 0 and var row
                && (used.Contains(name) || name == "run")
            )
            {
                throw new CalibException(
                    $"{design.Place(row)}, column {Words.Quoted(name)} has no usable value. Fill it in, or remove the row."
                );
            }

            if (name is "seed" or "replicate" && replicates > 1)
            {
                throw new CalibException(
                    $"{design.Source} has a column {name} of its own, which every replicate would share. Remove the column, or leave out [[replicates]]."
                );
            }
        }
    }
}
