using Calib.Core;

namespace Calib;

/// <summary>
/// Medians inside their 95% band, along a curve that may meet a pole. What has met it counts as infinite on the side
/// towards which the curve was going, so the band opens smoothly. All three are NaN once that is over half.
/// </summary>
internal sealed class CurveBand(Func<double, double[]> quantiles)
{
    /// <summary>An axis shows at most this many spans of the data beyond them.</summary>
    private const double MostSpans = 1.5;

    public double[] Lower => field ??= quantiles(0.025);

    public double[] Median => field ??= quantiles(0.5);

    public double[] Upper => field ??= quantiles(0.975);

    /// <summary>From each point's distribution where the simulator is defined, and the probability that it is not.</summary>
    public static CurveBand Of((Mixture? Defined, double Lost)[] points)
    {
        var drawn = Array.ConvertAll(points, point => point.Lost < 0.5 ? point.Defined : null);
        var (safest, worst) = (
            points.Where(point => point.Defined is not null).DefaultIfEmpty().MinBy(point => point.Lost).Defined,
            points.Where(point => point.Lost < 0.5).DefaultIfEmpty().MaxBy(point => point.Lost).Defined
        );
        var isRising =
            safest is null
            || worst is null
            || MixtureModule.quantile(worst, 0.5) >= MixtureModule.quantile(safest, 0.5);
        double Quantile(Mixture? defined, double lost, double probability)
        {
            var within = (isRising ? probability : probability - lost) / (1 - lost);
            return defined is null ? double.NaN
                : within >= 1 ? double.PositiveInfinity
                : within <= 0 ? double.NegativeInfinity
                : MixtureModule.quantile(defined, within);
        }

        double[] At(double probability) =>
            [.. drawn.Zip(points, (defined, point) => Quantile(defined, point.Lost, probability))];
        return new(At);
    }

    /// <summary>An axis that keeps the data readable, where the band would flatten them. Otherwise null.</summary>
    public (double Low, double High)? Axis(double[] data)
    {
        // A curve that goes steadily on past the data is followed, though not into a pole.
        double[] medians = [.. Median.Where(double.IsFinite).Order()];
        double[] body = [.. data, .. medians[(medians.Length / 10)..^(medians.Length / 10)]];
        var (least, most) = (body.Min(), body.Max());
        var reach = MostSpans * (most - least);
        double[] ends = [.. Lower.Concat(Upper).Where(end => !double.IsNaN(end)), least, most];
        var margin = 0.03 * (most - least);
        return most > least && (ends.Min() < least - reach || ends.Max() > most + reach)
            ? (Math.Max(ends.Min() - margin, least - reach), Math.Min(ends.Max() + margin, most + reach))
            : null;
    }

    public Plot Draw(Plot plot, double[] x, string? name, Ink ink = Ink.Blue)
    {
        // Well outside the axis, so that the edge still leaves it at the right place.
        var (low, high) = plot.YRange ?? (double.NegativeInfinity, double.PositiveInfinity);
        double Within(double y) => Math.Clamp(y, low - (high - low), high + (high - low));
        return plot.Band(x, Lower.Select(Within), Upper.Select(Within), null, ink)
            .Line(x, Median.Select(Within), name, ink);
    }
}
