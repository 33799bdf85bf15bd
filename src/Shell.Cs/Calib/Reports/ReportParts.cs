using Calib.Core;

namespace Calib;

/// <summary>Sections that the reports of every kind of model share.</summary>
internal static class ReportParts
{
    private const int MostPanels = 18;

    public static double[] Evenly(double from, double to, int count) =>
        [.. Enumerable.Range(0, count).Select(k => from + ((to - from) * k / (count - 1)))];

    /// <summary>At most so many of the items, evenly spaced from the first to the last.</summary>
    public static T[] Spaced<T>(T[] items, int most) =>
        items.Length <= most
            ? items
            : [.. Enumerable.Range(0, most).Select(k => items[(long)k * (items.Length - 1) / Math.Max(1, most - 1)])];

    /// <summary>The median of each distribution as a line, inside its 95% band. A null distribution leaves a gap.</summary>
    public static Plot Curve(
        this Plot plot,
        double[] x,
        IReadOnlyList<Mixture?> distributions,
        string? name,
        Ink ink = Ink.Blue
    )
    {
        double[] Each(Func<Mixture, double> figure) =>
            [.. distributions.Select(mixture => mixture is null ? double.NaN : figure(mixture))];
        return plot.Band(
                x,
                Each(mixture => MixtureModule.quantile(mixture, 0.025)),
                Each(mixture => MixtureModule.quantile(mixture, 0.975)),
                null,
                ink
            )
            .Line(x, Each(mixture => MixtureModule.quantile(mixture, 0.5)), name, ink);
    }

    /// <summary>The table of parameters, each one's prior against its posterior, and after MCMC the chains' traces.</summary>
    public static Report Parameters(this Report report, FittedModel model)
    {
        var (own, hyperparameters) = SummaryText.Shown(model);
        Parameter[] shown = [.. own, .. hyperparameters];
        if (shown.Length == 0)
        {
            return report;
        }

        report.Section(
            "Parameters",
            "Where a posterior is much narrower than its prior, the data have decided. Where the two are alike, the prior has."
        );
        if (own.Length > 0)
        {
            report.Table(SummaryText.Parameters(own, 0.95));
        }

        if (hyperparameters.Length > 0)
        {
            report
                .Text(SummaryText.AboutHyperparameters)
                .Table(SummaryText.Parameters(hyperparameters, 0.95, "hyperparameter"));
        }

        report.Plots(
            "posterior",
            shown.Where(parameter => parameter.Sd > 0).Take(MostPanels).Select(parameter => Density(model, parameter))
        );
        return model.Posterior.Draws?.Value is { } draws
            ? report
                .Section("Chains", "Chains that have converged overlap, and show no drift.")
                .Plots("trace", shown.Take(MostPanels).Select(parameter => Trace(draws, parameter.Name)))
            : report;
    }

    /// <summary>Residuals and coverage, from predictions of measurements that include the noise.</summary>
    public static Report Checks(
        this Report report,
        IReadOnlyList<Mixture> predicted,
        IReadOnlyList<double> measured,
        string response,
        string text,
        string heading = "Checks"
    )
    {
        // Quantiles stand for the mean and the sd, which a heavy tail or a pole leaves without meaning.
        const double oneSd = 0.841345;
        var means = predicted.Select(mixture => MixtureModule.quantile(mixture, 0.5)).ToArray();
        double SdTowards(int i) =>
            Math.Abs(MixtureModule.quantile(predicted[i], measured[i] > means[i] ? oneSd : 1 - oneSd) - means[i]);
        var errors = means.Select((centre, i) => (measured[i] - centre) / SdTowards(i)).ToArray();
        var distances = predicted
            .Select((mixture, i) => Math.Abs((2 * MixtureModule.cdf(mixture, measured[i])) - 1))
            .ToArray();
        var levels = Evenly(0, 100, 41);
        double Covered(double percent) =>
            distances.Count(distance => distance <= percent / 100) / (double)distances.Length;
        return report
            .Section(
                heading,
                $"{text} The 95% intervals hold {Words.Percent(Covered(95), 1)} of these {Words.Count(means.Length)} values. Errors should scatter evenly, mostly between -2 and 2, and coverage should follow the diagonal."
            )
            .Plots(
                "check",
                new Plot("Measured against predicted", $"predicted {response}", response) { Small = true }
                    .Diagonal()
                    .Points(means, measured, null, Ink.Blue),
                new Plot("Standardised errors", $"predicted {response}", "error / sd") { Small = true }
                    .Horizontal(-2)
                    .Horizontal(2)
                    .Points(means, errors, null, Ink.Blue),
                new Plot("Coverage", "interval (%)", "values inside (%)") { Small = true }
                    .Diagonal()
                    .Line(levels, levels.Select(level => 100 * Covered(level)))
            );
    }

    private static Plot Density(FittedModel model, Parameter parameter)
    {
        var (low, high) = parameter.Interval(0.998);
        var logarithmic = low > 0 && high > 50 * low;
        var (from, to) = logarithmic ? (Math.Log(low), Math.Log(high)) : (low, high);

        // The margins stop at a bound, such as the 0 of a quantity that is positive.
        var (least, most) = (parameter.Quantile(1e-12), parameter.Quantile(1 - 1e-12));
        var x = Evenly(from - (0.15 * (to - from)), to + (0.15 * (to - from)), 120)
            .Select(u => logarithmic ? Math.Exp(u) : u)
            .Where(value => value >= least && value <= most)
            .ToArray();
        double[] Heights(Func<double, double> density) =>
            [
                .. x.Select(value => density(value) * (logarithmic ? value : 1))
                    .Select(height => double.IsFinite(height) ? height : 0),
            ];
        // A light running mean takes out the ripples that a posterior made of points has.
        var rough = Heights(parameter.Density);
        var posterior = rough
            .Select((_, i) => rough[Math.Max(0, i - 2)..Math.Min(rough.Length, i + 3)].Average())
            .ToArray();
        var plot = new Plot(parameter.Name, parameter.Name, logarithmic ? "density of the log" : "density")
        {
            Small = true,
            LogX = logarithmic,
        }
            .Band(x, new double[x.Length], posterior)
            .Line(x, posterior, "posterior");
        return PosteriorModule.priorDensity(parameter.Name, model.Posterior)?.Value is { } prior
            ? plot.Line(x, Heights(prior.Invoke), "prior", Ink.Orange, true)
            : plot;
    }

    private static Plot Trace(Draws draws, string name)
    {
        var kept = Spaced([.. Enumerable.Range(0, draws.Count)], 250);
        return Enumerable
            .Range(0, Math.Min(draws.Chains, Plot.Inks.Count))
            .Aggregate(new Plot(name, "draw", name) { Small = true }, (plot, chain) =>
                plot.Line(
                    kept.Select(draw => draw + 1.0),
                    Spaced(draws.Trace(chain, name), kept.Length),
                    null,
                    Plot.Inks[chain],
                    faint: true
                )
            );
    }
}
