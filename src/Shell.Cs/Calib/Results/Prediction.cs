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
        (Points, Distributions, Level, TypedWarnings, Notes) = (
            points,
            distributions,
            PredictOptions.Checked(level),
            [.. warnings],
            Wording.Apply(notes)
        );
        _table = new Lazy<Table>(() =>
        {
            var bounds = execution.Parallel(distributions.Length, row =>
                MixtureModule.interval(level, distributions[row])
            );

            // An input named like one of the results keeps its values under a longer name.
            var table = new Table(
                [
                    .. points.Columns.Select(name =>
                        points[name].Renamed(name is "mean" or "sd" or "lower" or "upper" ? name + "_input" : name)
                    ),
                ],
                "the predictions",
                null,
                []
            );
            return table
                .With("mean", Array.ConvertAll(distributions, MixtureModule.mean))
                .With("sd", Array.ConvertAll(distributions, MixtureModule.sd))
                .With("lower", bounds.Select(bound => bound.Item1))
                .With("upper", bounds.Select(bound => bound.Item2));
        });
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

    /// <summary>The value with this probability below it.</summary>
    /// <param name="row">A row of <see cref="Table"/>, counted from 0.</param>
    /// <param name="probability">Strictly between 0 and 1.</param>
    public double Quantile(int row, double probability) => MixtureModule.quantile(Distributions[row], probability);

    /// <summary>The probability of a value up to this one.</summary>
    /// <param name="row">A row of <see cref="Table"/>, counted from 0.</param>
    /// <param name="value">The bound.</param>
    public double ProbabilityBelow(int row, double value) => MixtureModule.cdf(Distributions[row], value);
}
