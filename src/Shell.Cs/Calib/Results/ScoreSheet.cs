using Calib.Core;

namespace Calib;

/// <summary>How well predictions did against true values.</summary>
public sealed class ScoreSheet
{
    internal ScoreSheet(Table table, IEnumerable<Warning> warnings, IEnumerable<string> notes) =>
        (Table, TypedWarnings, Notes) = (table, [.. warnings], Wording.Apply(notes));

    /// <summary>Any grouping columns, then <c>n, rmse, mse, crps, coverage, coverage_p, width</c>.</summary>
    public Table Table { get; }

    /// <summary>Reasons to doubt the predictions.</summary>
    public IReadOnlyList<string> Warnings => Warning.Texts(TypedWarnings);

    /// <summary>The same, each with its kind.</summary>
    public IReadOnlyList<Warning> TypedWarnings { get; }

    /// <summary>What was assumed or left out.</summary>
    public IReadOnlyList<string> Notes { get; }

    internal static PointScore[] Points(Prediction prediction, double[] truths, Execution execution) =>
        execution.Parallel(truths.Length, row =>
            ScoresModule.point(prediction.Level, prediction.Distributions[row], truths[row])
        );

    /// <summary>One row for each combination of values in the columns <paramref name="by"/>, in the order of first use.</summary>
    internal static Table Grouped(Table rows, IReadOnlyList<string> by, PointScore[] points, double level)
    {
        var keys = by.Select(rows.Text).ToArray();
        var groups = Enumerable
            .Range(0, points.Length)
            .GroupBy(row => string.Join('\0', keys.Select(key => key[row])))
            .ToArray();
        var scores = Array.ConvertAll(groups, group => ScoresModule.ofPoints(level, points.Pick(group)));
        var table = by.Index()
            .Aggregate(new Table(), (sofar, key) =>
                sofar.With(key.Item, groups.Select(group => keys[key.Index][group.First()]))
            );
        (string Name, Func<Scores, double> Value)[] columns =
        [
            ("n", s => s.Count),
            ("rmse", s => s.Rmse),
            ("mse", s => s.Mse),
            ("crps", s => s.Crps),
            ("coverage", s => s.Coverage),
            ("coverage_p", s => s.CoverageP),
            ("width", s => s.Width),
        ];
        table = new Table(
            [
                .. by.Distinct()
                    .Select(name =>
                        table[name].Renamed(columns.Any(column => column.Name == name) ? name + "_group" : name)
                    ),
            ],
            "the scores",
            null,
            []
        );
        return columns.Aggregate(table, (sofar, column) => sofar.With(column.Name, scores.Select(column.Value)));
    }
}
