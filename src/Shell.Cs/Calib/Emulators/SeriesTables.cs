using Calib.Core;

namespace Calib;

/// <summary>Carries tables to and from a dynamic emulator.</summary>
internal static class SeriesTables
{
    /// <summary>The column that gives a state's value at the start of a run.</summary>
    public static string Initial(string state) => "initial." + state;

    public static Emulator Fit(Table runs, string[] responses, EmulatorOptions options, Execution execution)
    {
        var time = options.Time
            ?? throw new CalibException("A dynamic emulator needs the column of times. Name it with [[time]].");
        string[] labels =
        [
            .. options.Run is { Count: > 0 } named ? named
            : runs.Find("run") is not null ? ["run"]
            : throw new CalibException(
                $"{runs.Source} has no column 'run'. Name the column that labels the runs with [[run]]."
            ),
        ];
        if (
            responses.Concat(labels).Any(name => runs[name] == runs[time])
            || responses.Any(name => labels.Any(label => runs[label] == runs[name]))
        )
        {
            throw new CalibException("The time, the run and the responses must be different columns.");
        }

        if (
            runs.Find("replicate") is { } replicate
            && RunColumns.Labels(runs, [.. labels, time]).Distinct().Count() < runs.RowCount
        )
        {
            labels = [.. labels.Append(replicate.Name).DistinctBy(name => runs[name].Name)];
        }

        var notes = new List<string>();
        var inputs = RunColumns.Inputs(
            runs,
            options.Inputs,
            [.. responses, .. labels, .. options.Inputs is null ? [time] : Array.Empty<string>()],
            true,
            notes
        );
        inputs = [.. inputs.Select(name => runs[name] == runs[time] ? time : name)];
        var levels = Levels.Of(runs, inputs);
        var rows = levels.Complete(runs, [time, .. responses, .. inputs], labels);
        var dynamics = options.Dynamic switch
        {
            DynamicMethod.TimeInput => Dynamics.TimeInput,
            DynamicMethod.MultiOutput => Dynamics.MultiOutput,
            DynamicMethod.PerStep => Dynamics.PerStep,
            DynamicMethod.Auto => Dynamics.Auto,
            _ => Dynamics.Step,
        };
        var fitted = DynamicEmulator.fit(
            execution,
            options.ToCore(levels),
            dynamics,
            options.Paths,
            RunColumns.Labels(rows, labels),
            time,
            rows.Numbers(time),
            levels.Named(rows, inputs),
            rows.Named(responses)
        );
        return fitted.IsOk
            ? new Emulator(
                responses,
                [
                    .. fitted.ResultValue.Select(part =>
                        part.WithNotes([.. rows.Notes, .. notes])
                            .WithWarnings(WildRows.InColumns(rows, [time, .. inputs, .. responses]))
                            .WithWarningsOf(rows)
                    ),
                ],
                labels
            )
            : throw new CalibException($"{runs.Source}: {fitted.ErrorValue}");
    }

    public static Prediction Predict(Emulator emulator, Table rows, PredictOptions options, Execution execution)
    {
        var (answers, notes, query) = Answer(emulator, rows, options, execution, out _);
        var labels = emulator.RunNames.Select(rows.Find).OfType<Column>();
        var points = new Table(
            [
                .. labels,
                .. emulator
                    .Inputs.Concat(emulator.OptionalInputs.Where(name => rows.Find(name) is not null))
                    .Select(name => emulator.Levels.Shown(rows, name)),
            ],
            rows.Source,
            null,
            []
        );
        return new Prediction(
            emulator.Stacked([.. answers.Select(_ => points)]),
            [.. answers.SelectMany(answer => answer.Distributions)],
            options.Level,
            execution,
            answers.SelectMany(answer => Warning.Of(answer.TypedWarnings)).Distinct(),
            notes
        )
        {
            // One seed for all states, since a step emulator's move along the same paths.
            Draw = (within, seed, count) =>
                Array
                    .ConvertAll(emulator.Parts, part =>
                        JointDraws.ofPredictions(within, seed, count, part, query).OrThrow()
                    )
                    .Aggregate((sofar, next) => [.. sofar.Zip(next, (a, b) => a.Concat(b).ToArray())]),
        };
    }

    /// <summary>A row that a run was started from is not scored.</summary>
    public static ScoreSheet Score(
        Emulator emulator,
        Table truth,
        PredictOptions options,
        IReadOnlyList<string> by,
        Execution execution
    )
    {
        string[] given =
        [
            .. emulator.Responses.Where(name => truth.Find(name) is not null).DefaultIfEmpty(emulator.Response),
        ];
        var rows = emulator.Usable(truth, given);
        var (answers, notes, _) = Answer(emulator, rows, options, execution, out var starts);
        int[] scored = [.. Enumerable.Range(0, rows.RowCount).Except(starts)];
        if (scored.Length == 0)
        {
            throw new CalibException(
                $"{truth.Source} has only the runs' first rows, so there is nothing to score. Add later times."
            );
        }

        var tables = Array.ConvertAll(given, name =>
        {
            var (found, actual) = (
                answers[emulator.Responses.ToList().IndexOf(name)].Distributions,
                rows.Numbers(name)
            );
            return ScoreSheet.Grouped(
                rows.Rows(scored),
                by,
                execution.Parallel(scored.Length, k =>
                    ScoresModule.point(options.Level, found[scored[k]], actual[scored[k]])
                ),
                options.Level
            );
        });
        return new ScoreSheet(
            emulator.Responses.Count == 1 ? tables[0] : Emulator.Stacked(given, tables),
            answers.SelectMany(answer => Warning.Of(answer.TypedWarnings)).Distinct(),
            notes
        );
    }

    private static (Predictions[] Answers, string[] Notes, Query Query) Answer(
        Emulator emulator,
        Table rows,
        PredictOptions options,
        Execution execution,
        out int[] starts
    )
    {
        PredictOptions.Checked(options.Level);
        var series = emulator.Series!;
        var labels = RunColumns.Labels(rows, emulator.RunNames.Where(name => rows.Find(name) is not null));
        var query = QueryModule.forMachines(labels, emulator.QueryOf(rows, options));
        var (used, drawn) = (new SortedSet<int>(), new List<string>());
        if (series.Step?.Value is { } step)
        {
            var times = rows.Numbers(series.Time);
            var constants = RunColumns.Labels(rows, series.Inputs.Except(series.Forcing));
            var runs = Enumerable.Range(0, rows.RowCount).GroupBy(row => (labels[row], constants[row])).ToArray();
            foreach (var (state, law) in series.States.Zip(step.Laws))
            {
                var initial = rows.Find(Initial(state)) is null
                    ? [.. times.Select(_ => double.NaN)]
                    : rows.Numbers(Initial(state));
                var values = rows.Find(state) is null ? null : rows.Numbers(state);
                foreach (var run in runs.Where(run => values is not null && run.All(row => double.IsNaN(initial[row]))))
                {
                    if (
                        run.Where(row => Math.Abs(times[row] - step.FirstTime) <= 0.01 * step.Interval).ToArray()
                            is [var first]
                        && !double.IsNaN(values![first])
                    )
                    {
                        run.ToList().ForEach(row => initial[row] = values[first]);
                        used.Add(first);
                    }
                }

                query = Interop.Checked(() => QueryModule.startingFrom(state, initial, query));
                if (law.OpeningSd > 0 && initial.Any(double.IsNaN))
                {
                    drawn.Add(
                        $"The first value of {state} is predicted from the runs' first values. To set it, give {Initial(state)}."
                    );
                }
            }
        }

        starts = [.. used];
        string[] notes =
            used.Count == 0
                ? []
                :
                [
                    $"{Words.Count(used.Count, "run")} started from the state in their first row. No later value of a state is used.",
                ];
        return (
            [.. DynamicEmulator.predict(execution, emulator.Parts, query).OrThrow()],
            [.. rows.Notes, .. notes, .. drawn],
            query
        );
    }
}
