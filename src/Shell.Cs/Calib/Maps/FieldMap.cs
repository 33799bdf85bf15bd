using System.Text.Json;
using Calib.Core;

namespace Calib;

/// <summary>A spatial field, mapped from noisy samples.</summary>
public sealed class FieldMap : FittedModel
{
    internal const string KindName = "map";
    private readonly Lazy<Scores?> _scores;

    internal FieldMap(Posterior posterior, DataNames names)
        : base(posterior, names)
    {
        Snapshot = MapSnapshots.take(posterior).Value;
        _scores = new(() => Core.FieldMap.leaveOneOut(posterior) is { IsOk: true } found ? found.ResultValue : null);
    }

    internal MapSnapshot Snapshot { get; }

    internal CrossValidation Checks => CrossValidationModule.ofPosterior(Posterior).OrThrow();

    /// <summary>Draws to save and show with the map.</summary>
    internal Table? Simulations { get; private init; }

    internal override string Kind => KindName;

    internal override string Title => $"Map of {Response}";

    /// <summary>Fits a map to samples.</summary>
    /// <param name="samples">The coordinates and values. Rows with an empty cell are left out, and counted in the notes.</param>
    /// <param name="options">The columns and the model.</param>
    /// <param name="work">Threads, progress and cancellation.</param>
    /// <returns>The map, which predicts at any place.</returns>
    /// <exception cref="CalibException">The samples or the options cannot be used.</exception>
    /// <exception cref="OperationCanceledException">The work was cancelled.</exception>
    public static FieldMap Fit(Table samples, MapOptions options, Work? work = null)
    {
        var (model, inputs) = (options.ToCore(), options.Inputs ?? []);
        var rows = MapColumns.Rows(samples, options.Response, inputs);
        var fitted = Core.FieldMap.fit(
            Work.ExecutionOf(work),
            model,
            rows.Named(inputs),
            rows.Numbers(options.Response)
        );
        var names = new DataNames(options.Response, null);
        var posterior = fitted.IsOk
            ? fitted.ResultValue
            : throw new CalibException($"{samples.Source}: {fitted.ErrorValue}");
        var wild = WildRows.InFit(rows, inputs, options.Response, new FieldMap(posterior, names).Validation());
        return new(posterior.WithNotes([.. rows.Notes]).WithWild(wild).WithWarningsOf(rows), names);
    }

    /// <summary>The table of validation.csv: each place, the <c>actual</c> mean of its samples, and its <c>mean</c> and <c>sd</c> as predicted from the other places, or from the other groups where places cluster.</summary>
    /// <returns>A row for each place that was checked, in the order of the coordinates.</returns>
    public Table Validation()
    {
        var checks = Checks;
        return Coordinates([.. checks.Places.Select(column => column.Item2)], name =>
                name is "actual" or "mean" or "sd"
            )
            .With("actual", checks.Actual)
            .With("mean", checks.Predicted.Select(one => MixtureModule.mean(one.Value)))
            .With("sd", checks.Predicted.Select(one => MixtureModule.sd(one.Value)));
    }

    /// <summary>Draws whole fields that agree with the samples, without noise.</summary>
    /// <param name="points">The coordinates at which to draw.</param>
    /// <param name="count">How many fields.</param>
    /// <param name="seed">The seed.</param>
    /// <param name="work">Threads, progress and cancellation.</param>
    /// <returns>The coordinates, and then the columns <c>draw_1</c>, <c>draw_2</c> and so on.</returns>
    /// <exception cref="CalibException">
    /// A coordinate is missing, or the count or the points are past a limit.
    /// </exception>
    /// <exception cref="OperationCanceledException">The work was cancelled.</exception>
    public Table Simulate(Table points, int count, int seed = 1, Work? work = null)
    {
        var rows = Usable(points);
        var query = QueryOf(rows, new());
        var draws = Core.FieldMap.simulate(Work.ExecutionOf(work), seed, count, Posterior, query).OrThrow();
        var places = Coordinates([.. Inputs.Select(rows.Numbers)], name =>
            name.StartsWith("draw_", StringComparison.Ordinal)
        );
        return draws.Index().Aggregate(places, (table, draw) => table.With($"draw_{draw.Index + 1}", draw.Item));
    }

    /// <summary>This map with fields that saving writes to simulations.csv.</summary>
    /// <param name="simulations">What <see cref="Simulate"/> gave.</param>
    /// <returns>A copy. This map is unchanged.</returns>
    public FieldMap With(Table simulations) => new(Posterior, Names) { Simulations = simulations };

    internal override IEnumerable<string> Describe()
    {
        yield return $"Mapped {Response} over {Words.Listed(Inputs)} from {Words.Count(Snapshot.Mode.Response.Length, "place")}: a {Settings["trend"]} trend, a field around it (field.*), and noise.";
        if (_scores.Value is { } scores)
        {
            yield return $"{(Checks.Groups > 0 ? $"With each of {Checks.Groups} groups left out whole, the" : "Leave-one-out")} RMSE is {Words.Show(scores.Rmse)}, where the samples' sd is {Words.Show(Snapshot.Mode.Response.Sd())}, and the 95% intervals cover {Words.Percent(scores.Coverage, 1)}.";
        }
    }

    internal override void WriteState(Utf8JsonWriter json) => MapJson.Write(json, Snapshot);

    internal override void AddTo(Report report, Prediction? predictions, Execution execution) =>
        MapReport.Add(report, this, predictions, execution);

    internal override IEnumerable<(string Name, Table? Table)> Tables() =>
        [("validation.csv", Validation()), ("simulations.csv", Simulations)];

    internal override void AddToSummary(Utf8JsonWriter json)
    {
        if (_scores.Value is { } scores)
        {
            json.Object("leaveOneOut", () =>
            {
                json.WriteNumber("n", scores.Count);
                json.Put("rmse", scores.Rmse);
                json.Put("crps", scores.Crps);
                json.Put("coverage", scores.Coverage);
            });
        }
    }

    private Table Coordinates(double[][] points, Func<string, bool> isTaken) =>
        Inputs
            .Index()
            .Aggregate(new Table(), (table, input) =>
                table.With(isTaken(input.Item) ? input.Item + "_input" : input.Item, points[input.Index])
            );
}
