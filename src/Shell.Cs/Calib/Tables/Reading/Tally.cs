namespace Calib;

/// <summary>How a cell agrees with a statistic of some rows.</summary>
/// <param name="Statistic">Its name.</param>
/// <param name="Digits">How unlikely so close a match is by chance, as a power of ten.</param>
internal readonly record struct Agreement(string Statistic, double Digits);

/// <summary>The running statistics of one column over a block of rows.</summary>
internal struct Tally
{
    public const string Sum = "sum";
    public const string Mean = "mean";

    private double _sum;
    private double _mean;
    private double _squares;

    public int Count { get; private set; }

    public double Low { get; private set; }

    public double High { get; private set; }

    public readonly double Largest => Math.Max(High, -Low);

    /// <summary>As in a regular grid or a factorial design, whose centre point is the mean of the others.</summary>
    public readonly bool IsSymmetric => Math.Abs(_mean - (0.5 * (Low + High))) <= 1e-9 * Largest;

    public void Add(double value)
    {
        if (!double.IsFinite(value))
        {
            return;
        }

        Low = Count == 0 ? value : Math.Min(Low, value);
        High = Count == 0 ? value : Math.Max(High, value);
        Count++;
        _sum += value;
        var step = value - _mean;
        _mean += step / Count;
        _squares += step * (value - _mean);
    }

    /// <summary>The statistic that a cell is, to its last printed place.</summary>
    /// <param name="value">The cell.</param>
    /// <param name="place">The size of its last printed place.</param>
    /// <param name="anyStatistic">Whether to try those too that ordinary rows often equal, such as the maximum.</param>
    public readonly Agreement? Match(double value, double place, bool anyStatistic)
    {
        var slack = (0.5 * place) + (1e-9 * Math.Abs(value));
        var span = High - Low;
        Agreement? Near(string name, double statistic, double room, double within) =>
            Math.Abs(value - statistic) <= within ? new(name, Math.Max(0, Math.Log10(room / (2 * within)))) : null;

        // A spreadsheet sums the digits that it hides as well.
        var rounded = place < 1 ? slack * Math.Sqrt(Count) : slack;
        var found =
            Count < 2
                ? null
                : Near(Sum, _sum, Math.Abs(_sum), slack)
                    ?? Near(Mean, _mean, span, slack)
                    ?? Near(Sum, _sum, Math.Abs(_sum), rounded)
                    ?? Near("sd", Math.Sqrt(_squares / (Count - 1)), span, slack);
        return found is not null || !anyStatistic || Count == 0
            ? found
            : Near("sd", Math.Sqrt(_squares / Count), span, slack)
                ?? Near("variance", _squares / Math.Max(1, Count - 1), span, slack)
                ?? Near("minimum", Low, 0, slack)
                ?? Near("maximum", High, 0, slack)
                ?? Near("count", Count, 0, slack);
    }
}
