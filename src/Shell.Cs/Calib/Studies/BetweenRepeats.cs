using Calib.Core;
using MathNet.Numerics.Distributions;

namespace Calib;

/// <summary>A figure with its 95% interval from the spread between repeats, by Student's t. One repeat gives none: NaN.</summary>
internal readonly record struct BetweenRepeats(double Value, double Lower, double Upper)
{
    public static BetweenRepeats Mean(IEnumerable<double> repeats)
    {
        double[] values = [.. repeats];
        var (mean, count) = (values.Average(), values.Length);
        var margin =
            count < 2
                ? double.NaN
                : StudentT.InvCDF(0, 1, count - 1, 0.975)
                    * Math.Sqrt(values.Sum(value => (value - mean) * (value - mean)) / (count - 1) / count);
        return new(mean, mean - margin, mean + margin);
    }

    /// <summary>Coverage, in percent.</summary>
    public static BetweenRepeats Coverage(IEnumerable<Forecast> forecasts) =>
        Mean(Each(forecasts, scores => 100 * scores.Coverage)) is var found
            ? found with
            {
                Lower = Math.Max(0, found.Lower),
                Upper = Math.Min(100, found.Upper),
            }
            : default;

    /// <summary>The geometric mean of one model's CRPS over another's, on the repeats that both have.</summary>
    public static BetweenRepeats CrpsRatio(IEnumerable<Forecast> above, IEnumerable<Forecast> below)
    {
        var logs = Mean(
            Each(above, scores => scores.Crps).Zip(Each(below, scores => scores.Crps), (a, b) => Math.Log(a / b))
        );
        return new(Math.Exp(logs.Value), Math.Exp(logs.Lower), Math.Exp(logs.Upper));
    }

    public static IEnumerable<double> Each(IEnumerable<Forecast> forecasts, Func<Scores, double> figure) =>
        forecasts.GroupBy(forecast => forecast.Repeat).Select(repeat => figure(repeat.Scored()));

    public string Show(int decimals) =>
        Words.Fixed(Value, decimals)
        + (double.IsNaN(Lower) ? "" : $" ({Words.Fixed(Lower, decimals)} to {Words.Fixed(Upper, decimals)})");
}
