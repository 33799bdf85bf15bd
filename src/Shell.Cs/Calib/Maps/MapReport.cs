using Calib.Core;

namespace Calib;

/// <summary>The sections of a map's report.</summary>
internal static class MapReport
{
    private const int Side = 64,
        DrawsShown = 4,
        MostPaired = 5000;

    public static void Add(Report report, FieldMap fit, Prediction? predictions, Execution execution)
    {
        var (map, inputs) = (fit.Snapshot, fit.Inputs);
        if (inputs.Count == 1)
        {
            var along = ReportParts.Evenly(map.Mode.Points[0].Min(), map.Mode.Points[0].Max(), 400);
            var curve = fit.PredictRows(new Table().With(inputs[0], along), new(), execution).Distributions;
            report
                .Section("Map", "The noise-free field, inside its 95% band.")
                .Plots(
                    "map",
                    new Plot(fit.Response, inputs[0], fit.Response) { Wide = true }
                        .Curve(along, curve, "field")
                        .Points(map.Mode.Points[0], map.Mode.Response, "samples")
                );
        }
        else
        {
            AddMaps(report, fit, predictions, execution);
        }

        AddVariogram(report, fit, execution);
        if (fit.Checks is { Actual.Count: > 1 } checks)
        {
            report.Checks(
                [.. checks.Predicted.Select(one => one.Value)],
                [.. checks.Actual],
                fit.Response,
                checks.Groups > 0
                    ? $"The places come in {checks.Groups} groups, and each is predicted from the other groups."
                    : "Each place is predicted from the others."
            );
        }

        report.Parameters(fit);
    }

    /// <summary>The points as pixels, if they are a grid over a map's two coordinates.</summary>
    public static Raster? RasterOf(FittedModel fit, Table? points) =>
        fit.Inputs is [var x, var y] && points?.Find(x) is not null && points.Find(y) is not null
            ? Raster.Of(points.Numbers(x), points.Numbers(y))
            : null;

    // The user's own grid where there is one, and otherwise a grid over the samples' box.
    private static void AddMaps(Report report, FieldMap fit, Prediction? predictions, Execution execution)
    {
        var (places, inputs) = (fit.Snapshot.Mode.Points[..fit.Inputs.Count], fit.Inputs);
        var raster = RasterOf(fit, predictions?.Points);
        if (raster is null)
        {
            double[] Axis(int k) =>
                places[k].Span() > 0
                    ? ReportParts.Evenly(places[k].Min(), places[k].Max(), Side)
                    : ReportParts
                        .Evenly(-0.5, 0.5, Side)
                        .Select(share =>
                            places[k][0] + (share * Math.Sqrt(places.Sum(axis => axis.Span() * axis.Span())))
                        )
                        .ToArray();
            var (across, up, cells) = (Axis(0), Axis(1), Enumerable.Range(0, Side * Side).ToArray());
            var grid = inputs
                .Index()
                .Aggregate(new Table(), (table, input) => table.With(
                        input.Item,
                        input.Index switch
                        {
                            0 => cells.Select(k => across[k / Side]),
                            1 => cells.Select(k => up[k % Side]),
                            _ => Enumerable.Repeat(places[input.Index].Average(), cells.Length),
                        }
                    ));
            (predictions, raster) = (
                fit.PredictRows(grid, new(), execution),
                Raster.Of(grid.Numbers(inputs[0]), grid.Numbers(inputs[1]))
            );
        }

        if (raster is null)
        {
            return;
        }

        Plot Of(string title, Func<Mixture, double> figure, string label) =>
            raster
                .Draw(title, inputs, Array.ConvertAll(predictions!.Distributions, figure.Invoke), label)
                .Points(places[0], places[1], null, Ink.Red, 1.6);
        report
            .Section(
                "Map",
                "The dots are the samples. The sd is least near them."
                    + (inputs.Count > 2 ? $" {Words.Listed(inputs.Skip(2))}: held at the samples' mean." : "")
            )
            .Plots(
                "map",
                Of("Mean", MixtureModule.mean, fit.Response),
                Of("Standard deviation", MixtureModule.sd, "sd")
            );
        if (fit.Simulations is { } draws && RasterOf(fit, draws) is { } drawn)
        {
            report
                .Section(
                    "Simulations",
                    "Each is one field that agrees with the samples. The mean is smoother than any of them."
                )
                .Plots(
                    "simulation",
                    draws
                        .Columns.Skip(2)
                        .Take(DrawsShown)
                        .Select(name =>
                            drawn.Draw(name.Replace("draw_", "Draw "), inputs, draws.Numbers(name), fit.Response)
                        )
                );
        }
    }

    private static void AddVariogram(Report report, FieldMap fit, Execution execution)
    {
        var (samples, field) = (fit.Snapshot.Mode, fit.Snapshot.Mode.Field);
        static double[] Some(double[] values) => [.. values.Take(MostPaired)];
        var bins = VariogramModule.estimate(
            execution,
            Trend.Constant,
            null,
            null,
            fit.Inputs.Zip(samples.Points.Select(Some), Tuple.Create),
            Some(Inspection.residuals(fit.Posterior))
        );
        if (
            bins.IsOk
            && bins.ResultValue.Bins.Length > 2
            && field.Lengths.Distinct().Count() == 1
            && !KernelModule.isSeparable(field.Kernel)
        )
        {
            var nugget = field.Noise * field.Noise * Some(samples.Shares).Average();
            double Curve(double distance) =>
                nugget
                + (
                    field.Sd
                    * field.Sd
                    * (1 - KernelModule.correlation(field.Kernel, field.Lengths[..1], [0], [distance]))
                );
            report
                .Section(
                    "Variogram",
                    "The samples about the trend, and the most probable model. It is fitted to the samples and not to these points, so it may part from them at long distances, where they are erratic."
                )
                .Plots("variogram", Variogram.PlotOf(bins.ResultValue, "Variogram", Curve, field.Kernel.ToString()));
        }
    }
}
