using Calib.Core;

namespace Calib;

/// <summary>A predictive distribution at each of some points.</summary>
public sealed class Prediction
{
    private readonly Lazy<Table> _table;

    internal Prediction(
        Table points,
        Mixture[] distributions,
        double level,
        Execution execution,
        IEnumerable<Warning> warnings,
        IEnumerable<string> notes
    )
    {
        Points = points;
        Distributions = distributions;
        Level = PredictOptions.Checked(level);
        TypedWarnings = [.. warnings];
        Notes = Wording.Apply(notes);

        // The table may be asked for long after the call has returned, when its token no longer has a say.
        var later = ExecutionModule.withCancellation(CancellationToken.None, execution);
        _table = new Lazy<Table>(() => Tabulated(later));
    }

    /// <summary>The machine and input columns, then <c>mean</c>, <c>sd</c>, <c>lower</c> and <c>upper</c>.</summary>
    public Table Table => _table.Value;

    /// <summary>The probability between <c>lower</c> and <c>upper</c>.</summary>
    public double Level { get; }

    /// <summary>Reasons to doubt the predictions.</summary>
    public IReadOnlyList<string> Warnings => Warning.Texts(TypedWarnings);

    /// <summary>The same, each with its kind.</summary>
    public IReadOnlyList<Warning> TypedWarnings { get; }

    /// <summary>What was assumed or left out.</summary>
    public IReadOnlyList<string> Notes { get; }

    internal Table Points { get; }

    internal Mixture[] Distributions { get; }

    /// <summary>Given an execution, a seed and a count: joint draws, each with a value for every row of the points.</summary>
    internal Func<Execution, int, int, double[][]>? Draw { get; init; }

    /// <summary>The value with this probability below it.</summary>
    /// <param name="row">A row of <see cref="Table"/>, counted from 0.</param>
    /// <param name="probability">Strictly between 0 and 1.</param>
    /// <returns>The value, in the response's units.</returns>
    /// <exception cref="CalibException">There is no such row, or the probability is out of range.</exception>
    public double Quantile(int row, double probability) =>
        Interop.Checked(() => MixtureModule.quantile(At(row), probability));

    /// <summary>The probability of a value up to this one.</summary>
    /// <param name="row">A row of <see cref="Table"/>, counted from 0.</param>
    /// <param name="value">The bound.</param>
    /// <returns>From 0 to 1.</returns>
    /// <exception cref="CalibException">There is no such row.</exception>
    public double ProbabilityBelow(int row, double value) => MixtureModule.cdf(At(row), value);

    /// <summary>
    /// Draws at all the points together, so that each draw is one possible curve for each machine. Use them for a
    /// question about several points at once, such as a sum or a maximum.
    /// </summary>
    /// <param name="count">The number of draws.</param>
    /// <param name="seed">The seed.</param>
    /// <param name="work">Threads, progress and cancellation.</param>
    /// <returns>The columns <c>draw</c>, the points' and <c>value</c>, which is empty where a draw's simulator is undefined.</returns>
    /// <exception cref="CalibException">The count is below 1, or makes too large a table.</exception>
    /// <exception cref="OperationCanceledException">The work was cancelled.</exception>
    public Table Draws(int count, int seed = 1, Work? work = null)
    {
        var each = Distributions.Length;
        if (count < 1 || (double)count * each > Limits.Rows)
        {
            throw new CalibException(
                $"Ask for at least one draw, and for at most {Words.Count(Limits.Rows)} values in all. There are {Words.Count(each, "point")}."
            );
        }

        var draw = Draw ?? throw new CalibException("This kind of model gives no joint draws.");
        var draws = draw(Work.ExecutionOf(work), seed, count);
        int[] rows = [.. Enumerable.Range(0, count * each)];
        var points = Array.ConvertAll(rows, row => row % each);
        Column[] columns =
        [
            new("draw", Array.ConvertAll(rows, row => 1.0 + (row / each)), null),
            .. PointsBeside("draw", "value").Select(column => column.Pick(points)),
            new("value", [.. draws.SelectMany(values => values)], null),
        ];
        return new Table(columns, "the draws", null, []);
    }

    /// <summary>Draws of posteriors that are independent of each other, side by side.</summary>
    internal static Func<Execution, int, int, double[][]> DrawsOf(IReadOnlyList<Posterior> parts, Query query) =>
        (execution, seed, count) =>
        {
            // Far apart, so that the second part at one seed is not the first at the next.
            const int stride = 1_000_003;
            var each = parts
                .Select(
                    (part, k) => JointDraws.ofPredictions(execution, seed + (k * stride), count, part, query).OrThrow()
                )
                .ToArray();
            return [.. Enumerable.Range(0, count).Select(draw => each.SelectMany(part => part[draw]).ToArray())];
        };

    private Mixture At(int row) =>
        row >= 0 && row < Distributions.Length
            ? Distributions[row]
            : throw new CalibException(
                $"There is no row {row}. The prediction has {Words.Count(Distributions.Length, "row")}, counted from 0."
            );

    /// <summary>An input named like one of the results keeps its values under a longer name.</summary>
    private IEnumerable<Column> PointsBeside(params string[] results) =>
        Points.Columns.Select(name => Points[name].Renamed(results.Contains(name) ? name + "_input" : name));

    private Table Tabulated(Execution execution)
    {
        var bounds = execution.Parallel(Distributions.Length, row => MixtureModule.interval(Level, Distributions[row]));
        return new Table([.. PointsBeside("mean", "sd", "lower", "upper")], "the predictions", null, [])
            .With("mean", Array.ConvertAll(Distributions, MixtureModule.mean))
            .With("sd", Array.ConvertAll(Distributions, MixtureModule.sd))
            .With("lower", bounds.Select(bound => bound.Item1))
            .With("upper", bounds.Select(bound => bound.Item2));
    }
}
