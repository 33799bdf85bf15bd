using System.Text.Json;
using Calib.Core;

namespace Calib;

/// <summary>The names of the data's response and machine columns.</summary>
internal sealed record DataNames(string Response, string? Machine)
{
    /// <summary>For data in the long form, the column that names each row's response.</summary>
    public string? Which { get; init; }

    /// <summary>The column of known sds, or those of each response with commas between them.</summary>
    public string? NoiseSd { get; init; }
}

/// <summary>A fitted model of any kind: a calibration, an emulator or a map.</summary>
public abstract class FittedModel
{
    private protected FittedModel(Posterior posterior, DataNames names)
    {
        (Posterior, Names) = (posterior, names);
        Parameters = [.. posterior.Estimates.Select(estimate => new Parameter(estimate))];
    }

    /// <summary>The simulator's parameters, the hyperparameters, and then each machine's own values.</summary>
    public IReadOnlyList<Parameter> Parameters { get; }

    /// <summary>The columns that a table of points must have.</summary>
    public IReadOnlyList<string> Inputs => [.. Posterior.Inputs];

    /// <summary>The columns that it may have as well, such as the machine's.</summary>
    public IReadOnlyList<string> OptionalColumns => [.. OptionalInputs.Prepend(Names.Machine).OfType<string>()];

    /// <summary>The name of the column of the machines' labels, where the data had one.</summary>
    public string? MachineColumn => Names.Machine;

    /// <summary>The name of the response.</summary>
    public string Response => Names.Response;

    /// <summary>The machines' labels; empty unless the data named them.</summary>
    public IReadOnlyList<string> Machines => [.. Posterior.Machines];

    /// <summary>The log marginal likelihood of the data, where the method gives one.</summary>
    public double? LogEvidence => Posterior.LogEvidence.OrNull();

    /// <summary>Reasons to doubt the result.</summary>
    public IReadOnlyList<string> Warnings => Warning.Texts(TypedWarnings);

    /// <summary>The same, each with its kind.</summary>
    public IReadOnlyList<Warning> TypedWarnings => Warning.Of(Posterior.TypedWarnings);

    /// <summary>What the fit chose, assumed or left out.</summary>
    public IReadOnlyList<string> Notes => Wording.Apply(Posterior.Notes);

    /// <summary>The settings used.</summary>
    public IReadOnlyDictionary<string, string> Settings =>
        Posterior
            .Settings.DistinctBy(setting => setting.Item1)
            .ToDictionary(setting => setting.Item1, setting => setting.Item2);

    /// <summary>After MCMC, the columns <c>chain</c>, <c>draw</c> and one for each parameter. A loaded model has none: they are in draws.csv.</summary>
    public Table? Draws => Posterior.Draws?.Value is { } draws ? ResultTables.Draws(draws, true) : null;

    internal Posterior Posterior { get; }

    internal DataNames Names { get; }

    /// <summary>The <c>kind</c> in model.json.</summary>
    internal abstract string Kind { get; }

    /// <summary>The heading of the summary and the report.</summary>
    internal abstract string Title { get; }

    /// <summary>The inputs that are categories.</summary>
    internal virtual Levels Levels => Levels.None;

    /// <summary>Columns that a table of points may have, beside the inputs.</summary>
    internal virtual IEnumerable<string> OptionalInputs => [];

    /// <summary>The posterior of one quantity.</summary>
    /// <param name="name">Its name in <see cref="Parameters"/>.</param>
    /// <returns>Its mean, sd, quantiles and density.</returns>
    /// <exception cref="CalibException">The model has no quantity of that name.</exception>
    public Parameter this[string name] =>
        Parameters.FirstOrDefault(parameter => parameter.Name == name)
        ?? throw new CalibException(
            $"The model has no parameter {Words.Quoted(name)}. It has {Words.Briefly(Parameters.Select(parameter => parameter.Name))}."
        );

    /// <summary>Opens a saved model.</summary>
    /// <param name="path">A result folder, or its model.json.</param>
    /// <param name="simulator">The simulator again, where it was a delegate.</param>
    /// <returns>
    /// A <see cref="FleetFit"/>, <see cref="JointFit"/>, <see cref="Emulator"/> or <see cref="FieldMap"/>.
    /// </returns>
    /// <exception cref="CalibException">The file is missing, damaged, or from a newer version.</exception>
    public static FittedModel Load(string path, Simulator? simulator = null) => ModelFile.Read(path, simulator);

    /// <summary>Predicts at each row of a table. Where a fleet's machine column is absent, it predicts for every machine.</summary>
    /// <param name="points">The inputs, and perhaps the machine.</param>
    /// <param name="options">What to predict.</param>
    /// <param name="work">Threads, progress and cancellation.</param>
    /// <returns>A distribution at each point. Rows with an empty cell are left out, with a note.</returns>
    /// <exception cref="CalibException">
    /// An input is missing, the options do not suit the model, or the simulator is undefined at a point.
    /// </exception>
    /// <exception cref="OperationCanceledException">The work was cancelled.</exception>
    public Prediction Predict(Table points, PredictOptions? options = null, Work? work = null)
    {
        var (model, logged) = Under(options?.Schedule, points, false);
        return model.PredictRows(ForEachMachine(Usable(logged)), options ?? new(), Work.ExecutionOf(work));
    }

    /// <summary>Scores predictions against the response column of a table.</summary>
    /// <param name="truth">The inputs, the response, and a fleet's machine.</param>
    /// <param name="options">What to predict. Set <see cref="PredictOptions.Observed"/> for noisy measurements.</param>
    /// <param name="by">Columns whose values group the rows.</param>
    /// <param name="work">Threads, progress and cancellation.</param>
    /// <returns>A row of scores for each group, or one for the whole table.</returns>
    /// <exception cref="CalibException">A column is missing, or the rows cannot be predicted.</exception>
    /// <exception cref="OperationCanceledException">The work was cancelled.</exception>
    public ScoreSheet Score(
        Table truth,
        PredictOptions? options = null,
        IReadOnlyList<string>? by = null,
        Work? work = null
    )
    {
        var (model, measured) = Under(options?.Schedule, truth, true);
        return model.ScoreRows(measured, options ?? new(), by ?? [], Work.ExecutionOf(work));
    }

    /// <summary>The table of parameters.csv.</summary>
    /// <param name="level">The probability between <c>lower</c> and <c>upper</c>.</param>
    /// <returns>The columns <c>name, mean, sd, lower, upper, median</c>, and after MCMC its diagnostics.</returns>
    /// <exception cref="CalibException">The level is not between 0 and 1.</exception>
    public Table ParameterTable(double level = 0.95) => ResultTables.Parameters(Parameters, level);

    /// <summary>Writes a result folder, whole or not at all. It replaces an earlier result, and nothing else.</summary>
    /// <param name="folder">Where.</param>
    /// <param name="predictions">Goes into predictions.csv, and sets the level of the parameters' intervals.</param>
    /// <param name="report">Whether to write report.html and its plots.</param>
    /// <param name="work">Threads, progress and cancellation.</param>
    /// <exception cref="CalibException">
    /// The folder holds something that is no earlier result, or cannot be written.
    /// </exception>
    /// <exception cref="IOException">Writing failed. What was there is untouched.</exception>
    /// <exception cref="OperationCanceledException">The work was cancelled.</exception>
    public void Save(string folder, Prediction? predictions = null, bool report = true, Work? work = null) =>
        Save(folder, predictions?.Level ?? 0.95, predictions, report, work);

    /// <summary>A short summary, as the command line prints it.</summary>
    /// <returns>The <see cref="Summary"/> with 95% intervals.</returns>
    public override string ToString() => Summary();

    /// <summary>A short summary, as the command line prints it.</summary>
    /// <param name="level">The probability inside its intervals.</param>
    /// <returns>
    /// Lines for a person to read. Their layout may change, so a program reads <see cref="Parameters"/>.
    /// </returns>
    /// <exception cref="CalibException">The level is not between 0 and 1.</exception>
    public string Summary(double level = 0.95) => SummaryText.Of(this, level);

    /// <summary>Draws of all the <see cref="Parameters"/> together, whichever method fitted them.</summary>
    /// <param name="count">The number of draws.</param>
    /// <param name="seed">The seed.</param>
    /// <param name="work">Threads, progress and cancellation.</param>
    /// <returns>The column <c>draw</c>, and one for each parameter.</returns>
    /// <exception cref="CalibException">The count is below 1, or makes too large a table.</exception>
    /// <exception cref="OperationCanceledException">The work was cancelled.</exception>
    public Table DrawParameters(int count, int seed = 1, Work? work = null) =>
        ResultTables.Draws(JointDraws.ofEstimates(Work.ExecutionOf(work), seed, count, Posterior).OrThrow(), false);

    /// <summary>Writes a result folder, with the parameters' intervals at a level of their own.</summary>
    /// <param name="folder">Where.</param>
    /// <param name="level">The probability inside the parameters' intervals.</param>
    /// <param name="predictions">Goes into predictions.csv.</param>
    /// <param name="report">Whether to write report.html and its plots.</param>
    /// <param name="work">Threads, progress and cancellation.</param>
    /// <exception cref="CalibException">
    /// The folder holds something that is no earlier result, or cannot be written.
    /// </exception>
    /// <exception cref="IOException">Writing failed. What was there is untouched.</exception>
    /// <exception cref="OperationCanceledException">The work was cancelled.</exception>
    public void Save(
        string folder,
        double level,
        Prediction? predictions = null,
        bool report = true,
        Work? work = null
    ) => Save(folder, level, predictions, report, work, null);

    /// <summary>Writes a result folder, with what an update adds to it.</summary>
    internal void Save(
        string folder,
        double level,
        Prediction? predictions,
        bool report,
        Work? work,
        UpdatedFit? update
    )
    {
        string[] warnings = [.. (update?.Warnings ?? []).Union(Warnings).Union(predictions?.Warnings ?? [])];
        string[] notes = [.. (update?.Notes ?? []).Union(Notes).Union(predictions?.Notes ?? [])];
        void Fill(ResultFolder files)
        {
            files.Add(ModelFile.Name, (Stream stream) => ModelFile.Write(stream, this));
            foreach (
                var (name, table) in Tables()
                    .Concat([
                        ("parameters.csv", ParameterTable(level)),
                        ("predictions.csv", predictions?.Table),
                        ("draws.csv", Draws),
                        ("surprise.csv", update?.Surprises),
                    ])
            )
            {
                if (table is not null)
                {
                    files.Add(name, table);
                }
            }

            if (report)
            {
                var page = new Report(Title, Describe().Concat(Assumptions()), warnings, notes);
                update?.AddTo(page);
                Interop
                    .Guard(() =>
                    {
                        AddTo(page, predictions, Work.ExecutionOf(work));
                        return page;
                    })
                    .Settings(Settings)
                    .Save(files);
            }

            work?.Cancellation.ThrowIfCancellationRequested();
        }

        ResultFolder.Write(folder, Fill, json =>
        {
            json.WriteString("kind", Kind);
            if (LogEvidence is { } evidence)
            {
                json.Put("logEvidence", evidence);
            }

            FindingsJson.WriteRemarks(json, warnings, notes, Posterior);
            AddToSummary(json);
            update?.AddToSummary(json);
        });
    }

    /// <summary>Whether a quantity is one machine's value.</summary>
    internal virtual bool IsOfMachine(Parameter parameter) => parameter.Name.EndsWith(']');

    /// <summary>The names of the simulator's own parameters. Null unless the model is a calibration.</summary>
    internal virtual IReadOnlyList<string>? SimulatorParameters => null;

    /// <summary>The response that each of the rows asks for, where the posterior has several.</summary>
    internal virtual string[]? ResponsesOf(Table rows) => null;

    /// <summary>The points for every machine, unless they name their machines.</summary>
    internal Table ForEachMachine(Table rows)
    {
        if (Names.Machine is not { } machine || rows.Find(machine) is not null)
        {
            return rows;
        }

        var (labels, each) = (Posterior.Machines.ToArray(), Math.Max(1, rows.RowCount));
        int[] all = [.. Enumerable.Range(0, Grid.Checked((double)labels.Length * each))];
        return rows.Rows(Array.ConvertAll(all, row => row % each)).With(machine, all.Select(row => labels[row / each]));
    }

    /// <summary>Sentences that say what was fitted to what.</summary>
    internal abstract IEnumerable<string> Describe();

    /// <summary>Sentences that say what a calibration's hyperparameters describe.</summary>
    internal virtual IEnumerable<string> Assumptions() => [];

    /// <summary>Writes the members of the kind's own object in model.json.</summary>
    internal abstract void WriteState(Utf8JsonWriter json);

    /// <summary>Adds the kind's sections to its report.</summary>
    internal abstract void AddTo(Report report, Prediction? predictions, Execution execution);

    /// <summary>Further files of the result folder.</summary>
    internal virtual IEnumerable<(string Name, Table? Table)> Tables() => [];

    /// <summary>Further members of summary.json.</summary>
    internal virtual void AddToSummary(Utf8JsonWriter json) { }

    /// <summary>The model under a future schedule, and the points, less any rows of a table of measurements that only log something.</summary>
    internal virtual (FittedModel Model, Table Points) Under(Table? schedule, Table points, bool areMeasured) =>
        schedule is null
            ? (this, points)
            : throw new CalibException("Only a fit with histories or events takes [[schedule]].");

    /// <summary>The rows that have every input, and a label where there is a machine column.</summary>
    internal virtual Table Usable(Table points, params string[] numbers) =>
        Levels.Complete(
            points,
            [.. Inputs, .. numbers],
            Names.Machine is { } machine && points.Find(machine) is not null ? [machine] : []
        );

    /// <summary>One prediction for each of the rows, which are complete.</summary>
    internal virtual Prediction PredictRows(Table rows, PredictOptions options, Execution execution)
    {
        PredictOptions.Checked(options.Level);
        var query = QueryOf(rows, options);
        var answer = PosteriorModule.predict(execution, Posterior, query).OrThrow();
        return new Prediction(
            new Table([.. Shown(rows)], rows.Source, null, []),
            [.. answer.Distributions],
            options.Level,
            execution,
            [.. rows.TypedWarnings, .. Warning.Of(answer.TypedWarnings)],
            [.. rows.Notes, .. answer.Notes]
        )
        {
            Draw = Prediction.DrawsOf([Posterior], query),
        };
    }

    /// <summary>The columns that say, in results, where each of the rows is.</summary>
    internal virtual IEnumerable<Column> Shown(Table rows)
    {
        var machine = Names.Machine is { } name ? rows.Find(name)?.Renamed(name) : null;
        return Inputs.Select(input => Levels.Shown(rows, input)).Prepend(machine).OfType<Column>();
    }

    internal virtual ScoreSheet ScoreRows(
        Table truth,
        PredictOptions options,
        IReadOnlyList<string> by,
        Execution execution
    )
    {
        var rows = Usable(truth, Response);
        var prediction = PredictRows(rows, options, execution);
        var points = ScoreSheet.Points(prediction, rows.Numbers(Response), execution);
        return new ScoreSheet(
            ScoreSheet.Grouped(rows, by, points, options.Level),
            prediction.TypedWarnings,
            prediction.Notes
        );
    }

    /// <summary>The query of some complete rows, with any further columns of theirs.</summary>
    internal Query QueryOf(Table rows, PredictOptions options, params string[] further)
    {
        var part = options.Part switch
        {
            ModelPart.Simulator => Part.Simulator,
            ModelPart.Discrepancy => Part.Discrepancy,
            ModelPart.Common => Part.CommonDiscrepancy,
            _ => Part.Response,
        };
        var columns = Levels.Named(rows, [.. Inputs, .. further]);
        var query = Interop.QueryAt(columns, Math.Max(1, rows.RowCount), part, options.Observed);
        if (Names.Machine is { } machine && rows.Find(machine) is not null)
        {
            query = QueryModule.forMachines(rows.Text(machine), query);
        }

        query = ResponsesOf(rows) is { } responses ? QueryModule.forResponses(responses, query) : query;
        return options.PlugIn ? QueryModule.plugIn(query) : query;
    }
}
