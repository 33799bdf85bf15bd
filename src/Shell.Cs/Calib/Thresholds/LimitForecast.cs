using Calib.Core;

namespace Calib;

/// <summary>When each machine's true response first reaches a limit.</summary>
public sealed class LimitForecast
{
    private const string Past = "past";
    private const string MayNever = "may never";
    private static readonly string[] Figures =
    [
        "median",
        "lower",
        "upper",
        "probability",
        "last",
        "remaining",
        "state",
    ];

    private LimitForecast(FittedModel model, LimitOptions options, Table at, Query query, Crossings found)
    {
        Model = model;
        Options = options;
        Query = query;
        Found = found;
        Varied = [.. Given(model, at).Where(input => at.Text(input).Distinct().Skip(1).Any())];
        Table = Tabulated([.. found.Each]);
        NewMachine = found.NewMachine?.Value is { } fresh ? Tabulated([fresh]) : null;
        Count = CountBy(Deadline);
        TypedWarnings = [.. at.TypedWarnings, .. Warning.Of(found.TypedWarnings), .. DoubtsOfFit(model)];
        Findings = [.. Sentences()];
        string[] held =
            options.Schedule is null
            && model is FleetFit fleet
            && Futures.ColumnsOf(fleet.Snapshot.Simulator).Length > 0
                ?
                [
                    "No future is given, so each history holds its last value, and no more events happen. Give one with [[schedule]].",
                ]
                : [];
        Notes = Wording.Apply([.. at.Notes, .. found.Notes, .. held]);
    }

    /// <summary>
    /// A row for each machine: <c>median</c>, <c>lower</c> and <c>upper</c> of the crossing, which are empty past
    /// <see cref="Until"/>; its <c>probability</c> by the deadline; the machine's <c>last</c> row; the median
    /// <c>remaining</c> from there; and its <c>state</c>, which is <c>ahead</c>, <c>past</c> or <c>may never</c>.
    /// </summary>
    public Table Table { get; }

    /// <summary>The same for a new member of the fleet, unless machines were named or the model cannot draw one.</summary>
    public Table? NewMachine { get; }

    /// <summary>The input that moves.</summary>
    public string Along => Found.Along;

    /// <summary>How far the paths were followed.</summary>
    public double Until => Found.Until;

    /// <summary>How many rows of <see cref="Table"/> are past the limit by the deadline. The interval allows for what machines share.</summary>
    public (double Mean, int Lower, int Upper) Count { get; }

    /// <summary>Reasons to doubt the result.</summary>
    public IReadOnlyList<string> Warnings => Warning.Texts(TypedWarnings);

    /// <summary>The same, each with its kind.</summary>
    public IReadOnlyList<Warning> TypedWarnings { get; }

    /// <summary>What was assumed.</summary>
    public IReadOnlyList<string> Notes { get; }

    internal FittedModel Model { get; }

    internal LimitOptions Options { get; }

    internal Query Query { get; }

    internal Crossings Found { get; }

    /// <summary>What the table comes to, in sentences.</summary>
    internal string[] Findings { get; }

    internal double Deadline => Options.By ?? Until;

    internal string Response => Options.Response ?? (Model as FleetFit)?.Responses[0] ?? Model.Response;

    /// <summary>The other inputs that differ between the rows that were asked for.</summary>
    private string[] Varied { get; }

    private double Tail => 0.5 * (1 - Options.Level);

    /// <summary>Follows joint draws of each machine's true response to where they first reach a limit.</summary>
    /// <param name="model">A fitted model. It is not changed, so many threads may use it at once.</param>
    /// <param name="options">The limit, and where to look.</param>
    /// <param name="work">Threads, progress and cancellation.</param>
    /// <returns>Each machine's crossing and remaining life, and the count for the fleet.</returns>
    /// <exception cref="CalibException">The options do not suit the model.</exception>
    /// <exception cref="OperationCanceledException">The work was cancelled.</exception>
    public static LimitForecast Of(FittedModel model, LimitOptions options, Work? work = null)
    {
        PredictOptions.Checked(options.Level);
        model = model is Emulator emulator && options.Response is { } one ? emulator.For(one) : model;
        (model, var asked) = model.Under(options.Schedule, options.At ?? new(), false);
        var at = Usable(model, asked);
        var query = QueryModule.at(model.Levels.Named(at, Given(model, at))).OrThrow();
        if (model.MachineColumn is { } machine && at.Find(machine) is not null)
        {
            query = QueryModule.forMachines(at.Text(machine), query);
        }

        var responses = model is FleetFit fleet ? fleet.Responses : [model.Response];
        if (
            options.Response is null
                ? responses.Count > 1 || model is Emulator { Responses.Count: > 1 }
                : !responses.Contains(options.Response)
        )
        {
            throw new CalibException(
                responses.Count == 1 && options.Response is not null
                    ? $"The model's only response is {Words.Quoted(responses[0])}. Leave out [[response]]."
                    : $"Say which response has the limit, with [[response]]: {Words.Listed((model as Emulator)?.Responses ?? responses)}."
            );
        }

        if (responses.Count > 1)
        {
            query = QueryModule.forResponses(Enumerable.Repeat(options.Response!, Math.Max(1, at.RowCount)), query);
        }

        var inputs = model.Inputs.Aggregate(new Table(), (table, name) => table.With(name, Array.Empty<double>()));
        var along = options.Along is { } name ? inputs.ColumnFor(name) ?? name : null;
        var found = FirstCrossing.find(Work.ExecutionOf(work), model.Posterior, options.ToCore(along), query).OrThrow();
        return new(model, options, at, query, found);
    }

    /// <summary>The crossing of each path of one machine, and infinity where there is none. Draws of one index belong together.</summary>
    /// <param name="row">A row of <see cref="Table"/>, counted from 0.</param>
    /// <returns>A value of the input for each path.</returns>
    /// <exception cref="CalibException">There is no such row.</exception>
    public IReadOnlyList<double> Draws(int row) =>
        Found.Each.ElementAtOrDefault(row)?.Draws
        ?? throw new CalibException($"There is no row {row}. Rows count from 0.");

    /// <summary>Writes when.csv, count.csv, summary.json and a report, whole or not at all.</summary>
    /// <param name="folder">Where. It must not hold a fitted model.</param>
    /// <param name="report">Whether to write report.html and its plots.</param>
    /// <param name="work">Threads, progress and cancellation.</param>
    /// <exception cref="CalibException">
    /// The folder holds something that is no earlier result, or cannot be written.
    /// </exception>
    /// <exception cref="IOException">Writing failed. What was there is untouched.</exception>
    /// <exception cref="OperationCanceledException">The work was cancelled.</exception>
    public void Save(string folder, bool report = true, Work? work = null)
    {
        var curve = CountCurve();
        var settings = new Dictionary<string, string>
        {
            ["reaches"] = Words.Exactly(Options.Reaches),
            ["along"] = Along,
            ["by"] = Words.Exactly(Deadline),
            ["until"] = Words.Exactly(Until),
            ["paths"] = $"{Found.Each[0].Draws.Count}",
            ["seed"] = $"{Options.Seed}",
        };
        TableFolder.Write(
            folder,
            "when",
            [("when.csv", Table), ("count.csv", curve)],
            Warnings,
            [.. Findings, .. Notes],
            settings,
            report ? () => LimitReport.Of(this, curve, Work.ExecutionOf(work)) : null,
            json => json.Object("count", () =>
                {
                    json.Put("mean", Count.Mean);
                    json.WriteNumber("lower", Count.Lower);
                    json.WriteNumber("upper", Count.Upper);
                })
        );
    }

    /// <summary>What the table comes to, a sentence on each line.</summary>
    /// <returns>Lines for a person to read.</returns>
    public override string ToString() => string.Join('\n', Findings);

    internal string NameOf(Crossing one) =>
        Words.Listed([
            one.Machine?.Value ?? (Model is Emulator ? "the run" : "the machine"),
            .. one
                .Held.Where(input => Varied.Contains(input.Item1))
                .Select(input => $"{input.Item1} = {TextOf(input)}"),
        ]);

    /// <summary>Whoever acts on these figures may never have seen the fit, so what makes it unreliable is said again.</summary>
    private static IEnumerable<Warning> DoubtsOfFit(FittedModel model)
    {
        WarningKind[] grave =
        [
            WarningKind.Convergence,
            WarningKind.Approximation,
            WarningKind.Search,
            WarningKind.PoorFit,
        ];
        return model
            .TypedWarnings.Where(warning => grave.Contains(warning.Kind))
            .Select(warning => new Warning(warning.Kind, $"Of the fit: {warning.Neutral}"));
    }

    private static Table Usable(FittedModel model, Table at)
    {
        string[] known = [.. model.Inputs, .. model.OptionalColumns];
        if (at.Columns.FirstOrDefault(column => known.All(name => at.ColumnFor(name) != column)) is { } stray)
        {
            throw new CalibException(
                $"[[at]] names {Words.Quoted(stray)}, which is not an input. The model has: {Words.Listed(known)}."
            );
        }

        at = model is FleetFit fleet ? fleet.Encoded(at, onlyGiven: true) : at;
        string[] labels = model.MachineColumn is { } machine && at.Find(machine) is not null ? [machine] : [];
        return model.Levels.Complete(at, Given(model, at), labels);
    }

    /// <summary>The inputs that are held at a value, with a step emulator's first states.</summary>
    private static IEnumerable<string> Given(FittedModel model, Table at) =>
        model.Inputs.Concat(model is Emulator ? model.OptionalInputs : []).Where(input => at.Find(input) is not null);

    private string TextOf(Tuple<string, double> input) =>
        Model.Levels.All.GetValueOrDefault(input.Item1)?[(int)input.Item2]
        ?? (Model as FleetFit)?.TextOf(input.Item1, input.Item2)
        ?? Words.Exactly(input.Item2);

    private string StateOf(Crossing one) =>
        one.Last?.Value is { } last && one.ProbabilityBy(last) >= 0.5 ? Past
        : double.IsInfinity(one.Quantile(1 - Tail)) ? MayNever
        : "ahead";

    private Table Tabulated(Crossing[] each)
    {
        static double Shown(double value) => double.IsFinite(value) ? value : double.NaN;
        static string Apart(string name) => Figures.Contains(name) ? name + "_input" : name;
        var table = Model.MachineColumn is { } machine
            ? new Table().With(Apart(machine), each.Select(one => one.Machine.Value))
            : new Table();
        foreach (var name in Varied)
        {
            table = table.With(Apart(name), each.Select(one => TextOf(one.Held.First(input => input.Item1 == name))));
        }

        var medians = Array.ConvertAll(each, one => Shown(one.Quantile(0.5)));
        var lasts = Array.ConvertAll(each, one => one.Last.OrNull() ?? double.NaN);
        return table
            .With("median", medians)
            .With("lower", each.Select(one => Shown(one.Quantile(Tail))))
            .With("upper", each.Select(one => Shown(one.Quantile(1 - Tail))))
            .With("probability", each.Select(one => one.ProbabilityBy(Deadline)))
            .With("last", lasts)
            .With("remaining", medians.Zip(lasts, (median, last) => Math.Max(0, median - last)))
            .With("state", each.Select(StateOf));
    }

    private (double Mean, int Lower, int Upper) CountBy(double deadline)
    {
        var counts = Found.CountBy(deadline);
        Array.Sort(counts);
        var outside = Math.Max(0, (int)(Tail * (counts.Length + 1)) - 1);
        return (counts.Average(), counts[outside], counts[^(outside + 1)]);
    }

    /// <summary>From a little before the first machine may cross to where nearly all that will have done so.</summary>
    private Table CountCurve()
    {
        const int points = 60;
        double[] ends =
        [
            .. Found
                .Each.SelectMany(one => new[] { one.Quantile(0.005), one.Quantile(0.5) })
                .Where(double.IsFinite)
                .Order(),
        ];
        double[] late = [.. Found.Each.Select(one => one.Quantile(0.95)).Where(double.IsFinite).Order()];
        var from = Math.Min(ends.FirstOrDefault(Deadline), Options.By ?? Until);
        var to = Math.Max(late.Length > 0 ? late[(int)(0.99 * late.Length)] : Until, Options.By ?? from);
        var along = to > from ? ReportParts.Evenly(from, to, points) : [from];
        var counts = Array.ConvertAll(along, CountBy);
        return new Table()
            .With(Along is "mean" or "lower" or "upper" ? Along + "_input" : Along, along)
            .With("mean", counts.Select(count => count.Mean))
            .With("lower", counts.Select(count => (double)count.Lower))
            .With("upper", counts.Select(count => (double)count.Upper));
    }

    private IEnumerable<string> Sentences()
    {
        var limit = $"{Response} = {Words.Exactly(Options.Reaches)}";
        var level = $"{Words.Show(100 * Options.Level)}% interval";
        var (deadline, horizon) = (
            $"{Along} = {Words.Show(Deadline, 0.01 * Deadline)}",
            $"{Along} = {Words.Show(Until)}"
        );
        var byState = Found.Each.ToLookup(StateOf, NameOf);
        string Some(IEnumerable<string> names) =>
            Found.Each.Count == 1
                ? names.Single()
                : $"{Words.Count(names.Count())} of {Words.Count(Found.Each.Count)} ({Words.Briefly(names)})";
        if (Found.Each.Count > 1 && Varied.Length == 0 && Options.By is not null)
        {
            yield return $"By {deadline}, {Words.Fixed(Count.Mean, 1)} of the {Words.Count(Found.Each.Count, "machine")} are expected to have reached {limit} ({level} {Words.Count(Count.Lower)} to {Words.Count(Count.Upper)}).";
        }

        if (byState[Past].Any())
        {
            yield return $"Already past {limit} at the last row: {Some(byState[Past])}.";
        }

        if (byState[MayNever].Any())
        {
            yield return $"May never reach {limit}, or not by {horizon}, where the search ends: {Some(byState[MayNever])}.";
        }

        if (Found.NewMachine?.Value is { } fresh)
        {
            string At(double probability) =>
                fresh.Quantile(probability) is < double.PositiveInfinity and var x
                    ? Words.Show(x)
                    : $"past {Words.Show(Until)}";
            yield return $"For a new machine the median {Along} is {At(0.5)} ({level} {At(Tail)} to {At(1 - Tail)}).";
        }

        if (Options.By is null)
        {
            yield return $"With no deadline, each probability is of reaching {limit} by {horizon}.";
        }
    }
}
