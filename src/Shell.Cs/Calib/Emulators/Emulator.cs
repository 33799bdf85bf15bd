using System.Text.Json;
using Calib.Core;

namespace Calib;

/// <summary>A fast stand-in for a simulator, which says how sure it is. With several responses, its tables gain a column <c>response</c>.</summary>
public sealed class Emulator : FittedModel
{
    internal const string KindName = "emulator";

    internal Emulator(string[] responses, Posterior[] parts, string[] runColumns)
        : base(
            parts.Length == 1 ? parts[0] : FindingsSnapshots.replace(Merged(responses, parts), parts[0]),
            new DataNames(responses[0], null)
        )
    {
        (Responses, Parts, RunNames) = (responses, parts, runColumns);
        Series = SeriesSnapshots.take(parts)?.Value.Item1;
        Surfaces = Series is null ? Array.ConvertAll(parts, part => EmulatorSnapshots.take(part).Value) : [];
    }

    /// <summary>The columns that it emulates.</summary>
    public IReadOnlyList<string> Responses { get; }

    /// <summary>One for each response.</summary>
    internal Posterior[] Parts { get; }

    /// <summary>The columns that label a series; empty unless the emulator is dynamic.</summary>
    internal string[] RunNames { get; }

    /// <summary>Null unless the emulator is dynamic.</summary>
    internal SeriesSnapshot? Series { get; }

    /// <summary>One for each response, unless it is.</summary>
    internal EmulatorSnapshot[] Surfaces { get; }

    /// <summary>The values that each of the inputs has in the runs.</summary>
    internal double[][] Seen => Array.ConvertAll(Inspection.runs(Parts[0]), column => column.Item2);

    /// <summary>How the field sees each input.</summary>
    internal InputScale[] InputScales => Series is null ? Surfaces[0].Scales : [.. Series.Scales, InputScale.Linear];

    internal override Levels Levels => ProcessJson.LevelsOf(Inputs, InputScales);

    internal override IEnumerable<string> OptionalInputs =>
        Series?.Step is not null ? Series.States.Select(SeriesTables.Initial) : [];

    internal override string Kind => KindName;

    internal override string Title => $"Emulator of {Words.Briefly(Responses)}";

    /// <summary>Fits an emulator to a simulator's runs.</summary>
    /// <param name="runs">The inputs and responses. Rows with an empty cell are left out, and counted in the notes.</param>
    /// <param name="options">The columns and the model.</param>
    /// <param name="work">Threads, progress and cancellation.</param>
    /// <returns>The emulator, with its checks on runs that were left out.</returns>
    /// <exception cref="CalibException">The runs or the options cannot be used.</exception>
    /// <exception cref="OperationCanceledException">The work was cancelled.</exception>
    public static Emulator Fit(Table runs, EmulatorOptions options, Work? work = null)
    {
        string[] responses = [.. options.Responses.DistinctBy(name => runs[name].Name)];
        if (responses.Length == 0)
        {
            throw new CalibException("Name at least one response.");
        }

        if (options.Time is not null || options.Dynamic is not null || options.Run is not null)
        {
            return SeriesTables.Fit(runs, responses, options, Work.ExecutionOf(work));
        }

        var notes = new List<string>();
        string[] noise = options.NoiseColumn is { } column ? [CheckedNoise(runs, column, responses)] : [];
        var inputs = RunColumns.Inputs(runs, options.Inputs, [.. responses, .. noise], false, notes, (numbers, texts) =>
            Telling(runs, responses, numbers, texts, options, work)
        );
        var levels = Levels.Of(runs, inputs);
        Posterior FitOne(string response, int k)
        {
            var rows = levels.Complete(runs, [response, .. inputs, .. noise]);
            var share = Work.ExecutionOf(Work.Within(work, k / (double)responses.Length, (k + 1.0) / responses.Length));
            var fitted = Core.Emulator.fit(
                share,
                options.ToCore(levels),
                levels.Named(rows, [.. inputs, .. noise]),
                rows.Numbers(response)
            );
            return fitted.IsOk
                ? fitted
                    .ResultValue.WithNotes([.. rows.Notes, .. notes])
                    .WithWild(WildRows.InFit(rows, inputs, response, EmulatorChecks.Table(fitted.ResultValue)))
                    .WithWarningsOf(rows)
                : throw new CalibException($"{runs.Source}, column {Words.Quoted(response)}: {fitted.ErrorValue}");
        }

        return new Emulator(responses, [.. responses.Select(FitOne)], []);
    }

    /// <summary>The emulator of one of the responses.</summary>
    /// <param name="response">Its name.</param>
    /// <returns>An emulator of that response alone. Nothing is fitted again.</returns>
    /// <exception cref="CalibException">It has no such response.</exception>
    public Emulator For(string response) =>
        Responses.ToList().IndexOf(response) is >= 0 and var k
            ? new Emulator([response], [Parts[k]], RunNames)
            : throw new CalibException(
                $"The emulator has no response {Words.Quoted(response)}. It has {Words.Briefly(Responses)}."
            );

    /// <summary>The table of validation.csv: the inputs, the <c>actual</c> response, and its <c>mean</c> and <c>sd</c> as predicted from the other runs.</summary>
    /// <param name="work">Threads, progress and cancellation.</param>
    /// <returns>A row for each run that was checked. Several responses add a column <c>response</c>.</returns>
    public Table Validation(Work? work = null) => Stacked([.. Parts.Select(part => EmulatorChecks.Table(part))]);

    internal override IEnumerable<string> Describe() => EmulatorChecks.Describe(this);

    internal override void WriteState(Utf8JsonWriter json) => EmulatorJson.Write(json, this);

    internal override void AddTo(Report report, Prediction? predictions, Execution execution) =>
        EmulatorReport.Add(report, this, execution);

    internal override IEnumerable<(string Name, Table? Table)> Tables() =>
        [
            ("validation.csv", Validation()),
            (
                "screening.csv",
                Series is null && Parts[0].Settings.Any(setting => setting.Item1 == "twoStage")
                    ? Stacked([.. Parts.Select(EmulatorChecks.Screening)])
                    : null
            ),
        ];

    internal override void AddToSummary(Utf8JsonWriter json) => json.Objects("validation", Responses.Zip(Parts), pair =>
        {
            var found = EmulatorChecks.Of(pair.Second);
            json.WriteString("response", pair.First);
            json.Put("relativeError", found.RelativeError);
            json.Put("coverage", found.Coverage);
        });

    internal override Prediction PredictRows(Table rows, PredictOptions options, Execution execution)
    {
        PredictOptions.Checked(options.Level);
        if (Series is not null)
        {
            return SeriesTables.Predict(this, rows, options, execution);
        }

        string[] noise =
            Surfaces[0].NoiseColumn?.Value is { } name
            && options.Observed
            && rows.Find(name) is not null
            && !rows.Numbers(name).Any(double.IsNaN)
                ? [name]
                : [];
        var query = QueryOf(rows, options, noise);
        var answers = Array.ConvertAll(Parts, part => PosteriorModule.predict(execution, part, query).OrThrow());
        var points = new Table([.. Inputs.Select(name => Levels.Shown(rows, name))], rows.Source, null, []);
        return new Prediction(
            Stacked([.. Parts.Select(_ => points)]),
            [.. answers.SelectMany(answer => answer.Distributions)],
            options.Level,
            execution,
            rows.TypedWarnings.Union(answers.SelectMany(answer => Warning.Of(answer.TypedWarnings))),
            rows.Notes.Union(answers.SelectMany(answer => answer.Notes))
        )
        {
            Draw = Prediction.DrawsOf(Parts, query),
        };
    }

    internal override ScoreSheet ScoreRows(
        Table truth,
        PredictOptions options,
        IReadOnlyList<string> by,
        Execution execution
    )
    {
        if (Series is not null)
        {
            return SeriesTables.Score(this, truth, options, by, execution);
        }

        if (Parts.Length == 1)
        {
            return base.ScoreRows(truth, options, by, execution);
        }

        string[] given = [.. Responses.Where(name => truth.Find(name) is not null).DefaultIfEmpty(Response)];
        var sheets = Array.ConvertAll(given, name => For(name).ScoreRows(truth, options, by, execution));
        return new ScoreSheet(
            Stacked(given, [.. sheets.Select(sheet => sheet.Table)]),
            sheets.SelectMany(sheet => sheet.TypedWarnings).Distinct(),
            sheets.SelectMany(sheet => sheet.Notes).Distinct()
        );
    }

    /// <summary>One table for each response, one below the other.</summary>
    internal static Table Stacked(IReadOnlyList<string> responses, Table[] tables)
    {
        var label = new Column(
            tables[0].Columns.Contains("response") ? "response_name" : "response",
            null,
            [.. tables.SelectMany((table, k) => Enumerable.Repeat(responses[k], table.RowCount))]
        );
        var columns = tables[0]
            .Columns.Select(name =>
                tables[0][name].IsNumeric
                    ? new Column(
                        name,
                        [.. tables.SelectMany(table => Enumerable.Range(0, table.RowCount).Select(table[name].Value))],
                        null
                    )
                    : new Column(name, null, [.. tables.SelectMany(table => table.Text(name))])
            );
        return new Table([label, .. columns], tables[0].Source, null, []);
    }

    internal Table Stacked(Table[] tables) => tables.Length == 1 ? tables[0] : Stacked(Responses, tables);

    // Of some columns of text, those that help to predict a response.
    private static IEnumerable<string> Telling(
        Table runs,
        string[] responses,
        string[] numbers,
        string[] texts,
        EmulatorOptions options,
        Work? work
    )
    {
        var levels = Levels.Of(runs, texts);
        bool Matters(string text, string response) =>
            levels.Complete(runs, [response, .. numbers, .. texts]) is { RowCount: > 0 } rows
            && Scales.matters(
                Work.ExecutionOf(work),
                options.ToCore(levels),
                levels.Named(rows, [.. numbers, .. texts]),
                rows.Numbers(response),
                text
            );
        return texts.Where(text => responses.Any(response => Matters(text, response)));
    }

    private static string CheckedNoise(Table runs, string column, string[] responses)
    {
        if (runs.Find(column) is null || responses.Any(name => runs[name] == runs[column]))
        {
            throw new CalibException(
                $"[[noise]] cannot be {Words.Quoted(column)}. Give auto, none, constant, replicates, or a column of noise variances. {runs.Source} has {Words.Listed(runs.Columns.Take(30))}."
            );
        }

        return Array.FindIndex(runs.Numbers(column), variance => variance < 0) is >= 0 and var row
            ? throw new CalibException(
                $"{runs.Place(row)}, column {Words.Quoted(column)}: a noise variance cannot be negative. Correct it."
            )
            : column;
    }

    // What holds for every response is said once, and the rest under the response's name.
    private static FindingsSnapshot Merged(string[] responses, Posterior[] parts)
    {
        var all = Array.ConvertAll(parts, FindingsSnapshots.take);
        T[] Each<T>(Func<FindingsSnapshot, T[]> items, Func<string, T, T> named) =>
            [
                .. all.Zip(responses)
                    .SelectMany(part =>
                        items(part.First)
                            .Select(item =>
                                all.All(other => items(other).Contains(item)) ? item : named(part.Second, item)
                            )
                    )
                    .Distinct(),
            ];
        static EstimateSnapshot Renamed(string response, EstimateSnapshot one) =>
            new($"{response}.{one.Name}", one.Transform, one.Bounds, one.Weights, one.Means, one.Sds, one.Convergence);
        return new(
            Each(found => found.Estimates, Renamed),
            double.NaN,
            Each(found => found.Warnings, (response, warning) => new(warning.Kind, $"{response}: {warning.Text}")),
            Each(found => found.Notes, (response, text) => $"{response}: {text}"),
            Each(found => found.Settings, (response, setting) => new($"{response}.{setting.Item1}", setting.Item2))
        );
    }
}
