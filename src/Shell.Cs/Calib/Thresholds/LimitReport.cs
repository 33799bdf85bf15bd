using Calib.Core;

namespace Calib;

/// <summary>The report of when machines reach a limit. Its size does not grow with the fleet's.</summary>
internal static class LimitReport
{
    private const int MostListed = 25;
    private const int MostFolded = 500;
    private const int MostPaths = 9;

    public static Report Of(LimitForecast forecast, Table curve, Execution execution)
    {
        var each = forecast.Found.Each;
        var states = forecast.Table.Text("state");

        // Those that are past the limit come first, and then those with the least life left after their last row.
        double Soonest(int row) => each[row].Quantile(0.5) - (each[row].Last.OrNull() ?? double.NegativeInfinity);
        int[] order =
        [
            .. Enumerable
                .Range(0, each.Count)
                .OrderBy(Soonest)
                .ThenByDescending(row => each[row].ProbabilityBy(forecast.Until)),
        ];
        var past = Array.FindAll(order, row => states[row] == "past");
        int[] ahead = [.. order.Except(past)];
        var title = $"When {forecast.Response} reaches {Words.Exactly(forecast.Options.Reaches)}";
        var report = new Report(title, forecast.Findings, [.. forecast.Warnings], [.. forecast.Notes]);
        report.Section(
            "In order of urgency",
            $"The median is the {forecast.Along} at which the true response first reaches the limit, between lower and upper with probability {Words.Show(100 * forecast.Options.Level)}%. Remaining counts from the machine's last row. An empty cell lies past the end of the search. when.csv has every machine."
        );
        if (past.Length > 0 && each.Count > MostListed)
        {
            report.Table(
                forecast.Table.Rows(past),
                $"Already past the limit: {Words.Count(past.Length, "machine")}",
                MostFolded
            );
            order = ahead.Length > 0 ? ahead : order;
        }

        report.Table(forecast.Table.Rows(order), null, MostListed);
        if (order.Length > MostListed)
        {
            report.Table(forecast.Table.Rows(order[MostListed..]), "The next most urgent", MostFolded);
        }

        Crossing[] shown = [.. ahead.Concat(past).Take(MostPaths).Select(row => each[row])];
        var bands = FirstCrossing
            .bands(execution, forecast.Model.Posterior, forecast.Query, forecast.Found, shown)
            .OrThrow();
        report
            .Section(
                each.Count > MostPaths ? $"The paths of the next {MostPaths} to reach it" : "The paths",
                "The line is the median of the true response, in its 95% band, and the points are measurements. The orange bar on the limit is the crossing's interval."
            )
            .Plots("path", shown.Zip(bands, (one, band) => Path(forecast, one, band)));
        return report
            .Section(
                each.Count > 1 ? "The fleet" : "The probability",
                each.Count > 1
                    ? "How many machines are past the limit. The band allows for what they share: if the simulator is off for one, it may be off for all."
                    : "The probability of having reached the limit."
            )
            .Plots("count", Count(forecast, curve));
    }

    private static Plot Path(LimitForecast forecast, Crossing one, PathBand band)
    {
        var limit = forecast.Options.Reaches;
        var measured = Array.ConvertAll(band.Measured, row => row.Item2);

        // Past the limit a path may run to a pole, which would flatten all the rest.
        double[] near =
        [
            limit,
            .. measured,
            .. band.Median.Where(y => one.IsRising ? y < limit : y > limit).DefaultIfEmpty(band.Median[0]),
        ];
        var (low, high) = (near.Where(double.IsFinite).Min(), near.Where(double.IsFinite).Max());
        var margin = high > low ? 0.15 * (high - low) : 1;
        double Within(double y) =>
            Math.Clamp(
                double.IsNaN(y)
                    ? one.IsRising
                        ? high + margin
                        : low - margin
                    : y,
                low - margin,
                high + margin
            );
        var tail = 0.5 * (1 - forecast.Options.Level);
        var plot = new Plot(
            $"{forecast.Model.MachineColumn} {forecast.NameOf(one)}".Trim(),
            forecast.Along,
            forecast.Response
        )
        {
            Small = forecast.Found.Each.Count > 1,
            YRange = (low - margin, high + margin),
        };
        plot.Band(band.Along, band.Lower.Select(Within), band.Upper.Select(Within))
            .Line(band.Along, band.Median)
            .Points(band.Measured.Select(row => row.Item1), measured)
            .Horizontal(limit);
        double[] interval = [one.Quantile(tail), Math.Min(one.Quantile(1 - tail), band.Along[^1])];
        return interval[0] <= interval[1]
            ? plot.Line(interval, [limit, limit], null, Ink.Orange).Points(interval, [limit, limit], null, Ink.Orange)
            : plot;
    }

    private static Plot Count(LimitForecast forecast, Table curve)
    {
        var along = curve.Numbers(curve.Columns[0]);
        var isFleet = forecast.Found.Each.Count > 1;
        var plot = new Plot("Past the limit", forecast.Along, isFleet ? "machines" : "probability") { Wide = true };
        plot = isFleet ? plot.Band(along, curve.Numbers("lower"), curve.Numbers("upper")) : plot;
        plot.Line(along, curve.Numbers("mean"));
        return forecast.Options.By is { } deadline ? plot.Vertical(deadline) : plot;
    }
}
