using Calib.Core;

namespace Calib;

/// <summary>The report of where to measure next.</summary>
internal static class NextReport
{
    public static Report Of(NextMeasurements next, Execution execution)
    {
        var report = new Report("Where to measure next", next.Notes, [.. next.Warnings], []);
        if (next.AddSteps is { } added)
        {
            double[] sds = [next.MeanSd, .. added.MeanSds];
            Plot[] byTravel =
                next.Options.From.Count > 0
                    ? [Curve("Gain against distance", "distance travelled", added.Travelled.Prepend(0), sds)]
                    : [];
            report
                .Section("Gain against cost", "Where the curve levels off, further measurements buy little.")
                .Plots(
                    "gain",
                    [
                        Curve("Gain against number", "measurements added", sds.Select((_, k) => (double)k), sds),
                        .. byTravel,
                    ]
                )
                .Table(next.Added, "The measurements, in order", 500);
        }

        if (Places(next, execution) is { } places)
        {
            report.Section("Where").Plots("places", places);
        }

        if (next.DropSteps is { } dropped)
        {
            double[] sds = [next.MeanSd, .. dropped.MeanSds];
            report
                .Section(
                    "Samples that could be dropped",
                    "Each is the least missed once those before it have gone. Close samples also tell noise from field, which this does not count."
                )
                .Plots("loss", Curve("Loss against number", "samples dropped", sds.Select((_, k) => (double)k), sds))
                .Table(next.Dropped, "The samples, in order", 500);
        }

        return report;
    }

    private static Plot Curve(string title, string cost, IEnumerable<double> costs, double[] sds) =>
        new Plot(title, cost, "mean sd").Line(costs, sds).Points(costs, sds, null, Ink.Blue);

    // Over the first two inputs, or over a fleet's first input and its machines.
    private static Plot? Places(NextMeasurements next, Execution execution)
    {
        var (model, start) = (next.Model, next.Options.From);
        var up = model.Machines.Count > 1 ? model.Inputs.Count : 1;
        if (model.Inputs.Count < (model.Machines.Count > 1 ? 1 : 2))
        {
            return null;
        }

        var plot =
            model is FieldMap && MapReport.RasterOf(model, next.Targets) is { } raster
                ? raster.Draw(
                    "The sd now, and the plan",
                    model.Inputs,
                    Array.ConvertAll(model.PredictRows(next.Targets, new(), execution).Distributions, MixtureModule.sd),
                    "sd"
                )
                : new Plot(
                    "The plan",
                    model.Inputs[0],
                    model.Inputs.ElementAtOrDefault(up) ?? "machine's number, from 0"
                )
                {
                    IsMap = model is FieldMap,
                };
        plot.Points(next.Outlook.Samples[0], next.Outlook.Samples[up], "so far", Ink.Grey, 1.8);
        if (next.DropSteps?.Columns is { } dropped)
        {
            plot.Points(dropped[0], dropped[up], "to drop", Ink.Purple, 3);
        }

        if (next.AddSteps?.Columns is not { } added)
        {
            return plot;
        }

        return (
            model.Machines.Count <= 1
            && start.TryGetValue(model.Inputs[0], out var x)
            && start.TryGetValue(model.Inputs[1], out var y)
                ? plot.Line(added[0].Prepend(x), added[1].Prepend(y), null, Ink.Red)
                : plot
        ).Points(added[0], added[up], "to add", Ink.Red, 3.2);
    }
}
