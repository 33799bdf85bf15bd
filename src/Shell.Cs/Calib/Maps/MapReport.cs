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
        var (map, inputs) = (fit.Map, fit.Inputs);
        if (inputs.Count == 1)
        {
            var along = ReportParts.Evenly(map.Mode.Sites.Points[0].Min(), map.Mode.Sites.Points[0].Max(), 400);
            var curve = fit.PredictRows(new Table().With(inputs[0], along), new(), execution).Distributions;
            report
                .Section("Map", "The noise-free field, inside its 95% band.")
                .Plots(
                    "map",
                    new Plot(fit.Response, inputs[0], fit.Response) { Wide = true }
                        .Curve(along, curve, "field")
                        .Points(map.Mode.Sites.Points[0], map.Mode.Sites.Responses[0], "samples")
                );
        }
        else
        {
            AddMaps(report, fit, predictions, execution);
        }

        AddVariogram(report, map, execution);
        if (map.LeaveOneOut is { Length: > 1 } checks)
        {
            report.Checks(
                [.. checks.Select(check => check.Item2)],
                [.. checks.Select(check => map.Mode.Sites.Responses[0][check.Item1])],
                fit.Response,
                map.Groups > 0
                    ? $"The places come in {map.Groups} groups, and each is predicted from the other groups."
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
        var (places, inputs) = (fit.Map.Places, fit.Inputs);
        var raster = RasterOf(fit, predictions?.Points);
        if (raster is null)
        {
            double[] Axis(int k) =>
                Core.Statistics.span(places[k]) > 0
                    ? ReportParts.Evenly(places[k].Min(), places[k].Max(), Side)
                    : ReportParts
                        .Evenly(-0.5, 0.5, Side)
                        .Select(share => places[k][0] + (share * VariogramModule.diameter(places)))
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

    private static void AddVariogram(Report report, MapPosterior map, Execution execution)
    {
        var (sites, field) = (SitesModule.first(MostPaired, map.Mode.Sites), map.Mode.Field);
        var trend = MatrixModule.times(
            TrendBasisModule.matrix(map.Mode.Basis, sites.Points),
            map.Kriging(0).Coefficients.Item1
        );
        var bins = VariogramModule.estimate(
            execution,
            Trend.Constant,
            null,
            null,
            map.Inputs.Zip(sites.Points, Tuple.Create),
            Core.Vector.minus(sites.Responses[0], trend)
        );
        if (
            bins.IsOk
            && bins.ResultValue.Pairs.Length > 2
            && field.Lengths.Distinct().Count() == 1
            && !field.Kernel.Separable
        )
        {
            var curve = new VariogramCurve(
                field.Kernel,
                field.Noise * field.Noise * sites.Shares.Average(),
                field.Sd * field.Sd,
                field.Lengths[0],
                0
            );
            report
                .Section(
                    "Variogram",
                    "The samples about the trend, and the most probable model. It is fitted to the samples and not to these points, so it may part from them at long distances, where they are erratic."
                )
                .Plots("variogram", Variogram.PlotOf(bins.ResultValue, "Variogram", curve.At, field.Kernel.ToString()));
        }
    }
}
