using Calib.Core;

namespace Calib;

/// <summary>Where to measure next, and which samples could be spared, for any kind of fit.</summary>
public sealed class NextMeasurements
{
    private const string Which = "response";
    private static readonly string[] OwnColumns = ["mean_sd", "gain", "loss", "travel"];
    private readonly List<Warning> _warnings = [];
    private readonly List<string> _notes = [];

    private NextMeasurements(FittedModel model, NextOptions options, Execution execution)
    {
        var given = options.Candidates
            ?? (options.Add == 0 ? options.Targets : null)
            ?? throw new CalibException(
                "Say where measurements may be made, with [[candidates FILE]] or [[at X=VALUES]]."
            );
        model = SeriesSummary.StandIn(model, execution, _notes);
        Outlook = Next.outlookOf(execution, model is Emulator emulator ? emulator.Parts : [model.Posterior]);
        var candidates = ForResponses(PointsOf(model, given, [.. options.From.Keys]));
        (Model, Options) = (model, options);
        Targets = options.Targets is null ? candidates : ForResponses(PointsOf(model, options.Targets, []));
        Query QueryOf(Table rows, IEnumerable<string> further)
        {
            var query = QueryModule.at(model.Levels.Named(rows, model.Inputs.Union(further))).OrThrow();
            query = model.Names.Machine is { } machine ? QueryModule.forMachines(rows.Text(machine), query) : query;
            return Outlook.Responses.Length > 0 ? QueryModule.forResponses(rows.Text(Which), query) : query;
        }

        var plan = NextPlanModule.among(QueryOf(candidates, options.From.Keys));
        plan = NextPlanModule.withSeed(options.Seed, NextPlanModule.withTargets(QueryOf(Targets, []), plan));
        plan = NextPlanModule.withRoute(
            options.From.Select(start => Tuple.Create(start.Key, start.Value)),
            options.Travel ?? double.PositiveInfinity,
            plan
        );
        _warnings.AddRange(candidates.TypedWarnings.Union(Targets.TypedWarnings));
        _notes.AddRange(candidates.Notes.Union(Targets.Notes));
        if (options.Add > 0)
        {
            AddSteps = Next.addFor(execution, Outlook, options.Add, plan);
            Added = Scored(candidates.Rows([.. AddSteps.Rows]), AddSteps, "gain", -1);
            Added = options.From.Count > 0 ? Added.With("travel", AddSteps.Travelled) : Added;
        }

        if (options.Drop > 0)
        {
            DropSteps = Next.dropFor(execution, Outlook, options.Drop, plan);
            var places = model
                .Inputs.Index()
                .Select(input => model.Levels.Labelled(input.Item, DropSteps.Columns[input.Index]));
            Column[] machine = model.Names.Machine is { } name
                ? [new(name, null, [.. DropSteps.Columns[^1].Select(place => model.Machines[(int)place])])]
                : [];
            Column[] response =
                Outlook.Responses.Length > 0
                    ? [new(Which, null, [.. DropSteps.Columns[^2].Select(place => Outlook.Responses[(int)place])])]
                    : [];
            Dropped = Scored(
                new Table([.. machine, .. response, .. places], "the samples", null, []),
                DropSteps,
                "loss",
                1
            );
        }

        MeanSd = (AddSteps ?? DropSteps)!.MeanSdBefore;
        Remark(candidates);
    }

    /// <summary>The chosen candidates in order, with the <c>mean_sd</c> after each, its fall so far as the share <c>gain</c>, and on a route the <c>travel</c> so far.</summary>
    public Table Added { get; } = new();

    /// <summary>The samples to drop in order, with the <c>mean_sd</c> after each, and its rise so far as the share <c>loss</c>.</summary>
    public Table Dropped { get; } = new();

    /// <summary>The posterior sd as it is now, averaged over the targets.</summary>
    public double MeanSd { get; }

    /// <summary>Reasons to doubt the choice.</summary>
    public IReadOnlyList<string> Warnings => Warning.Texts(TypedWarnings);

    /// <summary>The same, each with its kind.</summary>
    public IReadOnlyList<Warning> TypedWarnings => _warnings;

    /// <summary>What was found, assumed or left out.</summary>
    public IReadOnlyList<string> Notes => _notes;

    internal FittedModel Model { get; }

    internal NextOptions Options { get; }

    internal Table Targets { get; }

    internal DesignPosterior Outlook { get; }

    internal NextSteps? AddSteps { get; }

    internal NextSteps? DropSteps { get; }

    /// <summary>Chooses the measurements that most lower the expected posterior sd, averaged over the targets.</summary>
    /// <param name="model">A calibration, an emulator or a map.</param>
    /// <param name="options">The candidates, the targets, and how many to choose.</param>
    /// <param name="work">Threads, progress and cancellation.</param>
    /// <returns>The rows to add and to drop, with the sd that each would leave.</returns>
    /// <exception cref="CalibException">The points or the options cannot be used.</exception>
    /// <exception cref="OperationCanceledException">The work was cancelled.</exception>
    public static NextMeasurements Choose(FittedModel model, NextOptions options, Work? work = null) =>
        options.Add < 0 || options.Drop < 0 || options is { Add: 0, Drop: 0 }
            ? throw new CalibException(
                "Ask for 1 or more measurements with [[add N]], or samples to drop with [[drop N]]."
            )
        : options.Add == 0 && (options.From.Count > 0 || options.Travel is not null)
            ? throw new CalibException("A route needs stops. Give [[add N]].")
        : Interop.Guard(() => new NextMeasurements(model, options, Work.ExecutionOf(work)));

    /// <summary>Writes next.csv, drop.csv and a report of the gain against the cost.</summary>
    /// <param name="folder">Where. It replaces an earlier result of this kind, and nothing else.</param>
    /// <param name="work">Threads, progress and cancellation.</param>
    /// <exception cref="CalibException">
    /// The folder holds something that is no earlier result, or cannot be written.
    /// </exception>
    /// <exception cref="IOException">Writing failed. What was there is untouched.</exception>
    /// <exception cref="OperationCanceledException">The work was cancelled.</exception>
    public void Save(string folder, Work? work = null) =>
        TableFolder.Write(
            folder,
            "next",
            [.. new[] { ("next.csv", Added), ("drop.csv", Dropped) }.Where(file => file.Item2.RowCount > 0)],
            Warnings,
            Notes,
            [],
            () => NextReport.Of(this, Work.ExecutionOf(work)),
            json => json.Put("meanSd", MeanSd)
        );

    private static Table PointsOf(FittedModel model, Table points, string[] further)
    {
        var rows = model.Usable(points, further);
        if (model.Names.Machine is not { } machine || rows.Find(machine) is not null)
        {
            return rows;
        }

        var (labels, each) = (model.Machines, Math.Max(1, rows.RowCount));
        int[] all = [.. Enumerable.Range(0, Grid.Checked((double)labels.Count * each))];
        var repeated = rows.Rows(Array.ConvertAll(all, row => row % each));
        return new Table(
            [
                new(machine, null, [.. all.Select(row => labels[row / each])]),
                .. repeated.Columns.Select(name => repeated[name]),
            ],
            rows.Source,
            null,
            [.. rows.Notes]
        );
    }

    private static Table Scored(Table rows, NextSteps steps, string change, int sign)
    {
        var columns = rows.Columns.Select(name => new Column(
            OwnColumns.Contains(name) ? name + "_input" : name,
            null,
            RunPlanner.Cells(rows, name)
        ));
        var table = new Table(
            [.. columns.Select(column => rows.Find(column.Name) is { IsNumeric: true } numbers ? numbers : column)],
            rows.Source,
            null,
            []
        );
        return table
            .With("mean_sd", steps.MeanSds)
            .With(change, steps.MeanSds.Select(sd => sign * ((sd / steps.MeanSdBefore) - 1)));
    }

    // Without the column that names a response, each point may be measured for any of them.
    private Table ForResponses(Table rows)
    {
        var (names, each) = (Outlook.Responses, Math.Max(1, rows.RowCount));
        int[] all = [.. Enumerable.Range(0, Grid.Checked((double)names.Length * each))];
        return names.Length == 0 || rows.Find(Which) is not null
            ? rows
            : rows.Rows(Array.ConvertAll(all, row => row % each)).With(Which, all.Select(row => names[row / each]));
    }

    private void Remark(Table candidates)
    {
        if (Outlook.Responses.Length > 0)
        {
            _notes.Add("Each response's sd counts in units of that response's own scatter.");
        }

        if (Model is Emulator { Surfaces: [{ IsLog: true }] })
        {
            _notes.Add("The sds are of the response's logarithm, which is what is emulated.");
        }

        string Change(NextSteps steps) => $"from {Words.Show(MeanSd)} to {Words.Show(steps.MeanSds.Last())}";
        var over = $"the mean sd over {Words.Count(Targets.RowCount, "target")}";
        if (AddSteps is not null)
        {
            var route = Options.From.Count > 0 ? $", on a route of {Words.Show(AddSteps.Travelled.Last())}," : "";
            _notes.Add(
                $"With {Words.Count(Added.RowCount, "more measurement")}{route} {over} is expected to fall {Change(AddSteps)}."
            );
            _warnings.AddRange(
                Added.RowCount == Options.Add
                    ? []
                    :
                    [
                        new Warning(
                            WarningKind.Incomplete,
                            $"Only {Added.RowCount} of the {Options.Add} are chosen: {(Options.Travel is null ? "" : "no more fit within the distance to travel, or ")}the other candidates add nothing."
                        ),
                    ]
            );
            _warnings.AddRange(
                AddSteps.MeanSds.Last() < 0.999 * MeanSd
                    ? []
                    :
                    [
                        new Warning(
                            WarningKind.Data,
                            "These measurements hardly lower the sd. Either the data cover the targets well already, or the candidates are far from the targets: check their units."
                        ),
                    ]
            );
        }

        if (DropSteps is not null)
        {
            _notes.Add($"Without {Words.Count(Dropped.RowCount, "sample")}, {over} would rise {Change(DropSteps)}.");
            _warnings.AddRange(
                Dropped.RowCount == Options.Drop
                    ? []
                    :
                    [
                        new Warning(
                            WarningKind.Incomplete,
                            $"Only {Dropped.RowCount} samples can be dropped: the fit needs the rest."
                        ),
                    ]
            );
        }

        if (
            Columns
                .extrapolation(
                    1,
                    [.. Model.Inputs],
                    Outlook.Samples,
                    [.. Model.Levels.Named(Targets, Model.Inputs).Select(column => column.Item2)]
                )
                ?.Value is
            { } far
        )
        {
            _warnings.Add(Warning.Of(far));
        }

        if (Model is Emulator { Responses.Count: > 1 })
        {
            _notes.Add("The sd is the root mean square over the responses, each as a share of its sd in the runs.");
        }

        if (
            Model.Names.Machine is { } machine
            && candidates.Text(machine).Concat(Targets.Text(machine)).Except(Model.Machines).ToArray()
                is { Length: > 0 } unseen
        )
        {
            _notes.Add($"The fit never saw {Words.Briefly(unseen)}: taken as new members of the fleet.");
        }
    }
}
