using Calib.Core;

namespace Calib;

/// <summary>Names the rows whose value or place is far from all the rest, as a slip of the hand or a code for "missing" is.</summary>
internal static class WildRows
{
    // Fewer rows have no bulk to be far from.
    private const int LeastRows = 7;

    // A wild cell lies this many spans of the bulk beyond it.
    private const double Spans = 5;

    // A wild error is this many of its own sds, which it has itself inflated, and this many times the median error.
    private const double Sds = 2;
    private const double Medians = 10;

    private const int MostNamed = 3;

    /// <summary>Cells far outside the rest of their column. Columns that hold no numbers are passed over.</summary>
    public static IEnumerable<Warning> InColumns(Table rows, IEnumerable<string> columns) =>
        columns.Distinct().Where(name => RunColumns.HoldsNumbers(rows[name])).SelectMany(name => InColumn(rows, name));

    /// <summary>Those, or else the row that the others predict worst, if it is far off. It is unremarkable in its column.</summary>
    /// <param name="rows">The rows that were fitted.</param>
    /// <param name="inputs">Their inputs.</param>
    /// <param name="response">Their response.</param>
    /// <param name="validation">The inputs first, and then each distinct row's actual value and its mean and sd as predicted without it.</param>
    public static IEnumerable<Warning> InFit(
        Table rows,
        IReadOnlyList<string> inputs,
        string response,
        Table validation
    )
    {
        Warning[] plain = [.. InColumns(rows, [.. inputs, response])];
        var (actual, means, sds) = (validation.Numbers("actual"), validation.Numbers("mean"), validation.Numbers("sd"));
        if (plain.Length > 0 || actual.Length < 2 * LeastRows)
        {
            return plain;
        }

        var errors = Array.ConvertAll([.. actual.Zip(means)], pair => Math.Abs(pair.First - pair.Second));
        var worst = Enumerable.Range(0, errors.Length).MaxBy(k => sds[k] > 0 ? errors[k] / sds[k] : 0);
        double[] sorted = [.. actual.Order()];
        var quartiles = sorted[3 * sorted.Length / 4] - sorted[sorted.Length / 4];
        var values = rows.Numbers(response);
        var places = inputs
            .Index()
            .Where(input => RunColumns.HoldsNumbers(rows[input.Item]))
            .Select(input => (Values: rows.Numbers(input.Item), Worst: validation.All[input.Index].Value(worst)))
            .ToArray();
        bool IsThere(int row) =>
            places.All(input => Math.Abs(input.Values[row] - input.Worst) <= 1e-12 * Math.Abs(input.Worst));
        return
            errors[worst] > Sds * sds[worst]
            && errors[worst] > Math.Max(quartiles, Medians * errors.Order().ElementAt(errors.Length / 2))
            && Enumerable
                .Range(0, values.Length)
                .Where(IsThere)
                .OrderByDescending(row => Math.Abs(values[row] - means[worst]))
                .ToArray()
                is [var row, ..]
            ? [Named(rows, row, response, $"the other rows predict about {Words.Show(means[worst])} there")]
            : [];
    }

    /// <summary>The fit with some wild rows named. They explain a poor fit, so no other cause is blamed for it.</summary>
    public static Posterior WithWild(this Posterior posterior, IEnumerable<Warning> wild) =>
        wild.ToArray() is { Length: > 0 } named ? posterior.WithWarnings(named, WarningKind.PoorFit) : posterior;

    private static IEnumerable<Warning> InColumn(Table rows, string name)
    {
        var cells = Array.ConvertAll(rows.Measurements(name), cell => cell.IsMissing ? double.NaN : cell.Value);
        double[] sorted = [.. cells.Where(double.IsFinite).Order()];
        if (sorted.Length < LeastRows)
        {
            return [];
        }

        var trimmed = Math.Max(1, sorted.Length / 20);
        var (low, high) = (sorted[trimmed], sorted[^(trimmed + 1)]);

        // A tail that climbs by steps, as over decades, is part of the bulk.
        bool Joins(double gap, double ratio) =>
            gap <= Spans * (high - low)
            || (low > 0 && sorted[sorted.Length / 2] < low + (0.2 * (high - low)) && ratio < high / low);
        for (var k = sorted.Length - trimmed; k < sorted.Length && Joins(sorted[k] - high, sorted[k] / high); k++)
        {
            high = sorted[k];
        }

        for (var k = trimmed - 1; k >= 0 && Joins(low - sorted[k], double.PositiveInfinity); k--)
        {
            low = sorted[k];
        }

        return high == low
            ? []
            : Enumerable
                .Range(0, rows.RowCount)
                .Where(row => (cells[row] < low || cells[row] > high))
                .Take(MostNamed)
                .Select(row => Named(rows, row, name, $"the rest lie from {Words.Show(low)} to {Words.Show(high)}"));
    }

    private static Warning Named(Table rows, int row, string name, string against) =>
        // The reader has already named the usual codes for a missing value.
        rows.TypedWarnings.FirstOrDefault(named =>
            named.Text.StartsWith($"{rows.Place(row)}, column {Words.Quoted(name)}", StringComparison.Ordinal)
        )
        ?? new(
            WarningKind.Data,
            $"{rows.Place(row)}, column {Words.Quoted(name)}: {rows[name].Text(row)} is wild, since {against}. It can sway the whole fit. Correct it, or leave its row out."
        );
}
