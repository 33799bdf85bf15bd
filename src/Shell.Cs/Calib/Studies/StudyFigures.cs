using Calib.Core;

namespace Calib;

/// <summary>The kinds of figure in Lam (2019), for one fleet and the models fitted to it.</summary>
internal sealed class StudyFigures(IReadOnlyList<(Experiment Experiment, Forecast[] Forecasts)> fits)
{
    private bool IsMixed => fits[0].Experiment.Fleet.Design == SyntheticDesign.Mixed;

    /// <summary>The true curves of some machines, and the simulator.</summary>
    public static Plot Machines(SimulationOptions fleet)
    {
        var x = ReportParts.Evenly(0, 8, 65);
        var curves = SimulatedFleet
            .Draw(fleet with { Design = SyntheticDesign.Few, Count = 25, Rows = null }, x)
            .Truth.Numbers("z")
            .Chunk(x.Length);
        return curves
            .Aggregate(new Plot(fleet.Name().Split(',')[0], "effort x", "work z") { Small = true }, (plot, z) =>
                plot.Line(x, z, null, Ink.Grey, faint: true)
            )
            .Line([0, 8], [0, 8 * SimulatedFleet.Efficiency], "simulator", Ink.Red)
            .Vertical(4);
    }

    /// <summary>The first repeat's intervals and truths by machine, less the mean of the shared model or else the last.</summary>
    public IEnumerable<Plot> Predictions() =>
        (IsMixed ? new[] { 1.0, 2 } : [2.0, 6]).Select(x =>
        {
            var each = fits.Select(fit =>
                    fit.Forecasts.Where(forecast => forecast.Repeat == 1 && forecast.X == x).Take(100).ToArray()
                )
                .ToArray();
            var centre = fits.Index()
                .LastOrDefault(fit => fit.Item.Experiment.Model == StudyModel.Shared, fits.Index().Last());
            var machines = each[0].Select(forecast => forecast.Machine + 1.0).ToArray();
            IEnumerable<double> Centred(int model, Func<Forecast, double> value) =>
                each[model].Zip(each[centre.Index], (own, other) => value(own) - other.Mean);
            var plot = new Plot(
                $"95% intervals at x = {Words.Show(x)}",
                "machine",
                $"z - mean of {centre.Item.Experiment.Label}"
            );
            foreach (var (k, fit) in fits.Index())
            {
                // The later models often lie on top of the earlier ones, so every second one is dashed.
                plot.Line(
                        machines,
                        Centred(k, forecast => forecast.Lower),
                        fit.Experiment.Label,
                        InkOf(k),
                        k % 2 == 1,
                        thin: true
                    )
                    .Line(machines, Centred(k, forecast => forecast.Upper), null, InkOf(k), k % 2 == 1, thin: true);
            }

            return plot.Points(machines, Centred(0, forecast => forecast.Truth), "truth");
        });

    /// <summary>The logarithms of CRPS, squared error and width: by point, and for the mixed design by case at x = 2.</summary>
    public IEnumerable<Plot> Boxes()
    {
        (string Name, Func<PointScore, double> Value)[] measures =
        [
            ("CRPS", score => score.Crps),
            ("Squared error", score => score.SquaredError),
            ("Interval width", score => score.Width),
        ];
        var byPoint = measures.Select(measure =>
            Boxes($"{measure.Name} by point", "x", measure, _ => true, forecast => forecast.X)
        );
        return IsMixed
            ? byPoint.Concat(
                measures.Select(measure =>
                    Boxes(
                        $"{measure.Name} by case, at x = 2",
                        "case",
                        measure,
                        forecast => forecast.X == 2,
                        forecast => forecast.Case
                    )
                )
            )
            : byPoint;
    }

    private static Ink InkOf(int model) => Plot.Inks[model % Plot.Inks.Count];

    private Plot Boxes(
        string title,
        string axis,
        (string Name, Func<PointScore, double> Value) measure,
        Func<Forecast, bool> shown,
        Func<Forecast, double> key
    )
    {
        double[] keys = [.. fits[0].Forecasts.Select(key).Distinct().Order()];
        var (plot, width) = (
            new Plot(title, axis, measure.Name.Replace("Sq", "sq").Replace("In", "in"))
            {
                Small = true,
                LogY = true,
                Categories = Array.ConvertAll(keys, Words.Show),
            },
            0.84 / fits.Count
        );
        foreach (var (k, fit) in fits.Index())
        {
            var groups = fit
                .Forecasts.Where(shown)
                .GroupBy(key, forecast => Math.Max(1e-12, measure.Value(forecast.Score)));
            plot.Boxes(
                groups.Select(group =>
                    (Array.IndexOf(keys, group.Key) + (width * (k - ((fits.Count - 1) / 2.0))), group.ToArray())
                ),
                0.8 * width,
                fit.Experiment.Label,
                InkOf(k)
            );
        }

        return plot;
    }
}
