using Calib.Core;

namespace Calib;

/// <summary>The sections of a joint calibration's report.</summary>
internal sealed class JointReport(JointFit fit, Report report, Execution execution)
{
    private const int MostInputs = 6;
    private readonly JointSnapshot _data = fit.Snapshot;
    private readonly Posterior _quick = Inspection.thinned(200, fit.Posterior);

    private Parameter[] Calibrated =>
        [.. fit.Parameters.IntersectBy(fit.SimulatorParameters, parameter => parameter.Name)];

    public void Add()
    {
        foreach (var parameter in Calibrated.Take(MostInputs))
        {
            var ((lower, upper), ran) = (parameter.Interval(), _data.Runs.Find(parameter.Name));
            report.Finding(
                $"{parameter.Name} is {Words.Show(parameter.Median, parameter.Sd)}, and with 95% probability between {Words.Show(lower, parameter.Sd)} and {Words.Show(upper, parameter.Sd)}. The runs span {Words.Show(ran.Min())} to {Words.Show(ran.Max())}."
            );
        }

        var measured = Predict(_data.Columns, _data.Response.Length, Part.Response, true);
        AddFit(measured);
        report.Parameters(fit);
        AddDraws();
        report.Checks(
            measured,
            _data.Response,
            fit.Response,
            "Each measurement is set against its prediction, noise included. The fit has seen them, so this flatters it a little."
        );
        var checks = CrossValidationModule.ofPosterior(fit.Posterior).OrThrow();
        var (outputs, predicted) = (checks.Actual, checks.Predicted.Select(one => one.Value).ToArray());
        report
            .Section(
                "The runs",
                "Each run is predicted from the others. Points near the diagonal mean that there are runs enough to know the simulator between them."
            )
            .Plots(
                "runs",
                new Plot("Runs, each left out", $"predicted {fit.Response}", $"simulated {fit.Response}")
                    .Diagonal()
                    .Points(predicted.Select(MixtureModule.mean), outputs, null, Ink.Orange),
                new Plot("Their standardised errors", $"predicted {fit.Response}", "error / sd")
                    .Horizontal(-2)
                    .Horizontal(2)
                    .Points(
                        predicted.Select(MixtureModule.mean),
                        predicted.Zip(outputs, (mixture, output) =>
                            (output - MixtureModule.mean(mixture)) / MixtureModule.sd(mixture)
                        ),
                        null,
                        Ink.Orange
                    )
            );
    }

    private static double[] Bound(Mixture[] distributions, double probability) =>
        Array.ConvertAll(distributions, mixture => MixtureModule.quantile(mixture, probability));

    private Mixture[] Predict(Tuple<string, double[]>[] columns, int count, Part part, bool observed = false) =>
        [
            .. PosteriorModule
                .predict(execution, _quick, Interop.QueryAt(columns, count, part, observed))
                .OrThrow()
                .Distributions,
        ];

    private void AddFit(Mixture[] measured)
    {
        var inputs = fit.Inputs.Take(MostInputs).ToArray();
        if (inputs.Length == 0)
        {
            return;
        }

        var alone = fit.Inputs.Count == 1;
        report.Section(
            "Fit",
            alone
                ? "The response is the simulator at the calibrated parameters plus the discrepancy. Bands hold 95%."
                : "Each measurement beside its fitted value, with a 95% interval that includes the noise."
        );
        if (!alone)
        {
            var (lower, upper) = (Bound(measured, 0.025), Bound(measured, 0.975));
            report.Plots(
                "fitted",
                inputs.Select(name =>
                {
                    var x = _data.Columns.Find(name);
                    var aside = 0.02 * x.Span();
                    return new Plot($"Fit against {name}", name, fit.Response) { Small = inputs.Length > 2 }
                        .Points(x, _data.Response, "measured")
                        .Intervals(
                            x.Select(at => at + aside),
                            measured.Select(MixtureModule.mean),
                            lower,
                            upper,
                            "fitted"
                        );
                })
            );
            report.Text(
                "Along each input, with the others at their medians: the response, the calibrated simulator, and the discrepancy between them. Bands hold 95%."
            );
        }

        var slices = Array.ConvertAll(inputs, name => Slice(name, alone, inputs.Length > 2));
        report.Plots(
            "fit",
            [.. slices.Select(slice => slice.Fit), .. slices.Select(slice => slice.Discrepancy).OfType<Plot>()]
        );
    }

    private (Plot Fit, Plot? Discrepancy) Slice(string name, bool alone, bool small)
    {
        var (measured, ran) = (
            _data.Columns.Find(name),
            _data.Runs.FirstOrDefault(column => column.Item1 == name)?.Item2 ?? []
        );
        var x = ReportParts.Evenly(measured.Concat(ran).Min(), measured.Concat(ran).Max(), 40);
        var points = Array.ConvertAll(_data.Columns, column =>
            Tuple.Create(
                column.Item1,
                column.Item1 == name
                    ? x
                    : [.. Enumerable.Repeat(column.Item2.Order().ElementAt(column.Item2.Length / 2), x.Length)]
            )
        );
        var plot = new Plot($"{fit.Response} along {name}", name, fit.Response) { Small = small };
        if (alone)
        {
            plot.Points(ran, _data.Output, "runs", Ink.Grey, 1.6).Points(measured, _data.Response, "measured");
        }

        var discrepancy =
            _data.Places.Length == 0
                ? null
                : new Plot($"Discrepancy along {name}", name, "discrepancy") { Small = small }
                    .Horizontal(0)
                    .Curve(x, Predict(points, x.Length, Part.Discrepancy), null, Ink.Green);
        plot = discrepancy is null
            ? plot
            : plot.Curve(x, Predict(points, x.Length, Part.Simulator), "simulator", Ink.Orange);
        return (plot.Curve(x, Predict(points, x.Length, Part.Response), "response"), discrepancy);
    }

    private void AddDraws()
    {
        var all = fit.Parameters;
        if (all.Count == 0 || fit.Posterior.Draws?.Value is not { } draws)
        {
            return;
        }

        string Span(Parameter parameter, double level) =>
            parameter.Interval(level) is var (lower, upper)
                ? $"{Words.Show(lower, parameter.Sd)} to {Words.Show(upper, parameter.Sd)}"
                : "";
        var table = new Table()
            .With("parameter", all.Select(p => p.Name))
            .With("mean", all.Select(p => Words.Show(p.Mean, p.Sd)))
            .With("median", all.Select(p => Words.Show(p.Median, p.Sd)))
            .With("mode", all.Select(p => Words.Show(p.Mode, p.Sd)))
            .With("sd", all.Select(p => Words.Show(p.Sd)))
            .With("50% interval", all.Select(p => Span(p, 0.5)))
            .With("80% interval", all.Select(p => Span(p, 0.8)));
        report.Table(table, "Medians, modes, and 50% and 80% intervals", 200);

        var kept = ReportParts.Spaced([.. Enumerable.Range(0, draws.Count)], 250);
        double[] Some(string name) =>
            [.. Enumerable.Range(0, draws.Chains).SelectMany(chain => draws.Trace(chain, name).Pick(kept))];
        var pairs = Calibrated.SelectMany(
            (first, k) =>
                Calibrated
                    .Skip(k + 1)
                    .Select(second =>
                        new Plot($"{second.Name} against {first.Name}", first.Name, second.Name)
                        {
                            Small = true,
                        }.Points(Some(first.Name), Some(second.Name), null, Ink.Blue)
                    )
        );
        var density = Enumerable
            .Range(0, Math.Min(draws.Chains, Plot.Inks.Count))
            .Aggregate(new Plot("Log posterior", "draw", "log posterior") { Small = true }, (plot, chain) =>
                plot.Line(
                    kept.Select(draw => draw + 1.0),
                    draws.Trace(chain, "log_posterior").Pick(kept),
                    null,
                    Plot.Inks[chain],
                    faint: true
                )
            );
        report.Plots("draws", [density, .. pairs.Take(8)]);
    }
}
