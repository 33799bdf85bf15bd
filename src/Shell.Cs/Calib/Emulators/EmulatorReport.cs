using Calib.Core;

namespace Calib;

/// <summary>The sections of an emulator's report.</summary>
internal static class EmulatorReport
{
    private const int MostResponses = 8,
        MostInputs = 12,
        CurvePoints = 60;

    public static void Add(Report report, Emulator emulator, Execution execution)
    {
        foreach (var (response, part) in emulator.Responses.Zip(emulator.Parts).Take(MostResponses))
        {
            if (part.Fitted is DynamicPosterior series)
            {
                SeriesReport.Add(report, response, series, execution);
            }
            else
            {
                AddSurface(report, response, part, execution);
            }
        }

        if (emulator.Parameters.Count > 0)
        {
            report
                .Section(
                    "Hyperparameters and trend",
                    "A length far beyond its input's range means an effect that is small or nearly linear. The intervals are Laplace's approximation at the estimate."
                )
                .Table(SummaryText.Parameters(emulator.Parameters, 0.95), most: 100);
        }
    }

    private static void AddSurface(Report report, string response, Posterior part, Execution execution)
    {
        var surface = (SurfacePosterior)part.Fitted;
        var (emulation, sites) = (surface.Emulation(execution), surface.Surface.Process.Sites);
        var varied = Enumerable
            .Range(0, surface.Inputs.Length)
            .Where(k => Core.Statistics.span(sites.Points[k]) > 0)
            .ToArray();
        var shown = varied
            .OrderBy(k => surface.Surface.Process.Field.Lengths[k] / Core.Statistics.span(sites.Points[k]))
            .Take(MostInputs)
            .Order()
            .ToArray();
        var slices = Array.ConvertAll(shown, k => Slice(sites, k));
        var curves = Array.ConvertAll(slices, slice => emulation.Predict(execution, slice, false, false, []));
        var (low, high) = (
            curves.SelectMany(curve => curve).Min(m => MixtureModule.quantile(m, 0.02)),
            curves.SelectMany(curve => curve).Max(m => MixtureModule.quantile(m, 0.98))
        );
        report
            .Section(
                $"{response} along each input",
                varied.Length > 1
                    ? "The other inputs are at the middle of their ranges. The band is the 95% interval of the noise-free response."
                    : "The band is the 95% interval of the noise-free response."
            )
            .Plots(
                "slice",
                shown.Select(
                    (k, place) =>
                        varied.Length == 1
                            ? new Plot(response, surface.Inputs[k], response) { Wide = true }
                                .Curve(slices[place][k], curves[place], "emulator")
                                .Points(sites.Points[k], sites.Responses[0], "runs")
                            : new Plot(surface.Inputs[k], surface.Inputs[k], response)
                            {
                                Small = true,
                                YRange =
                                    high > low ? (low - (0.04 * (high - low)), high + (0.04 * (high - low))) : null,
                            }.Curve(slices[place][k], curves[place], null)
                )
            );
        if (surface.Surface.LogVariance is not null)
        {
            var sds = Array.ConvertAll(slices, slice =>
                Array.ConvertAll(emulation.NoiseVariances(execution, slice), Math.Sqrt)
            );
            report
                .Section(
                    $"The noise of {response}",
                    "The sd of one run, from the second process, with the other inputs at the middle of their ranges."
                )
                .Plots(
                    "noise",
                    shown.Select(
                        (k, place) =>
                            new Plot(surface.Inputs[k], surface.Inputs[k], "noise sd")
                            {
                                Small = true,
                                YRange = (0, 1.05 * sds.Max(curve => curve.Max())),
                            }.Line(slices[place][k], sds[place], null, Ink.Orange)
                    )
                );
        }

        if (part.Findings.Settings.Any(setting => setting.Item1 == "twoStage"))
        {
            report
                .Section(
                    $"Screening for {response}",
                    "Stage 1 is a linear model. The field depends only on the inputs that are kept."
                )
                .Table(EmulatorChecks.Screening(part));
        }

        var found = emulation.LeaveOneOut();
        var rows = Enumerable.Range(0, found.Means.Length).Where(i => double.IsFinite(found.Variances[i])).ToArray();
        if (rows.Length > 0 && Core.Statistics.span(sites.Responses[0]) > 0)
        {
            report.Checks(
                [.. rows.Select(i => MixtureModule.normal(found.Means[i], Math.Sqrt(found.Variances[i])))],
                Indices.pick(rows, sites.Responses[0]),
                response,
                $"Each distinct run of {response} is predicted from all the others."
            );
        }
    }

    private static double[][] Slice(Sites sites, int along) =>
        [
            .. sites.Points.Select(
                (column, k) =>
                    k == along
                        ? ReportParts.Evenly(
                            column.Min(),
                            column.Max(),
                            sites.Points.Length == 1 ? 5 * CurvePoints : CurvePoints
                        )
                        : [.. Enumerable.Repeat(0.5 * (column.Min() + column.Max()), CurvePoints)]
            ),
        ];
}
