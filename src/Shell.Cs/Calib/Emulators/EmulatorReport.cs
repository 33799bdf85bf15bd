using Calib.Core;

namespace Calib;

/// <summary>The sections of an emulator's report.</summary>
internal static class EmulatorReport
{
    private const int MostResponses = 8,
        MostInputs = 12,
        CurvePoints = 60;

    // The share of a plot's range that is left free at each end.
    private const double Margin = 0.04;

    public static void Add(Report report, Emulator emulator, Execution execution)
    {
        foreach (var (response, part) in emulator.Responses.Zip(emulator.Parts).Take(MostResponses))
        {
            if (emulator.Series is not null)
            {
                SeriesReport.Add(report, response, part, execution);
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
        var saved = EmulatorSnapshots.take(part).Value;
        var (inputs, scales, smoothness) = (saved.Inputs, saved.Scales, Inspection.smoothness(part));
        var seen = Array.ConvertAll(Inspection.runs(part), column => column.Item2);
        var levels = ProcessJson.LevelsOf(inputs, scales);
        int[] varied = [.. Enumerable.Range(0, inputs.Length).Where(k => seen[k].Span() > 0)];
        int[] shown = [.. varied.OrderBy(k => smoothness[k]).Take(MostInputs).Order()];
        var slices = Array.ConvertAll(shown, k => Slice(seen, scales, k));
        var curves = Array.ConvertAll(slices, slice =>
            PosteriorModule
                .predict(execution, part, QueryModule.at(inputs.Zip(slice, Tuple.Create)).OrThrow())
                .OrThrow()
                .Distributions.ToArray()
        );
        var low = curves.SelectMany(curve => curve).Min(mixture => MixtureModule.quantile(mixture, 0.02));
        var high = curves.SelectMany(curve => curve).Max(mixture => MixtureModule.quantile(mixture, 0.98));
        Plot Frame(int k, string label, (double, double)? range, bool logarithmic = false) =>
            new(varied.Length == 1 ? label : inputs[k], inputs[k], label)
            {
                Wide = varied.Length == 1,
                Small = varied.Length > 1,
                LogX = scales[k].IsLog,
                LogY = logarithmic,
                Categories = levels.All.GetValueOrDefault(inputs[k]),
                YRange = range,
            };
        Plot Along(int k, int place)
        {
            var isLog = saved.IsLog && low > 0;
            var range = isLog
                ? (low / Math.Pow(high / low, Margin), high * Math.Pow(high / low, Margin))
                : (low - (Margin * (high - low)), high + (Margin * (high - low)));
            var plot = Frame(k, response, varied.Length > 1 && high > low ? range : null, isLog);
            IEnumerable<double> At(double share) =>
                curves[place].Select(mixture => MixtureModule.quantile(mixture, share));
            return scales[k].IsCategories ? plot.Intervals(slices[place][k], At(0.5), At(0.025), At(0.975), null)
                : varied.Length == 1
                    ? plot.Curve(slices[place][k], curves[place], "emulator")
                        .Points(seen[k], Inspection.results(part), "runs")
                : plot.Curve(slices[place][k], curves[place], null);
        }

        var others =
            varied.Length == 1
                ? ""
                : $"The other inputs are at the middle of their ranges{(levels.All.Count > 0 ? ", or at their first level" : "")}. ";
        report
            .Section(
                $"{response} along each input",
                $"{others}The band is the 95% interval of the noise-free response."
            )
            .Plots("slice", shown.Select(Along));
        if (saved.Surface.LogVariance is not null)
        {
            var sds = Array.ConvertAll(slices, slice => Inspection.noiseSds(execution, part, slice));
            var range = (0, 1.05 * sds.Max(curve => curve.Max()));
            var label = saved.IsLog ? "noise sd of the logarithm" : "noise sd";
            report
                .Section($"The noise of {response}", $"The sd of one run, from the second process. {others}")
                .Plots(
                    "noise",
                    shown.Select(
                        (k, place) => Frame(k, label, range).Line(slices[place][k], sds[place], null, Ink.Orange)
                    )
                );
        }

        if (part.Settings.Any(setting => setting.Item1 == "twoStage"))
        {
            report
                .Section(
                    $"Screening for {response}",
                    "Stage 1 is a linear model. The field depends only on the inputs that are kept."
                )
                .Table(EmulatorChecks.Screening(part));
        }

        AddChecks(report, response, EmulatorChecks.Of(part));
    }

    private static void AddChecks(Report report, string response, CrossValidation held)
    {
        var runs = held.Predicted.Zip(held.Actual).Where(run => run.First is not null).ToArray();
        if (runs.Length > 0 && held.Actual.Distinct().Skip(1).Any())
        {
            var from = held.Groups > 0 ? $"the other groups, of which there are {held.Groups}" : "all the others";
            report.Checks(
                [.. runs.Select(run => run.First.Value)],
                [.. runs.Select(run => run.Second)],
                response,
                $"Each distinct run of {response} is predicted from {from}. That tests the emulator among the runs, and cannot show how it does beyond them, or in combinations of the inputs that they lack."
            );
        }
    }

    private static double[][] Slice(double[][] seen, InputScale[] scales, int along)
    {
        double[] Evenly(int k, int count) =>
            scales[k].IsCategories ? [.. seen[k].Distinct().Order()]
            : scales[k].IsLog
                ? [.. ReportParts.Evenly(Math.Log(seen[k].Min()), Math.Log(seen[k].Max()), count).Select(Math.Exp)]
            : ReportParts.Evenly(seen[k].Min(), seen[k].Max(), count);
        var values = Evenly(along, seen.Length == 1 ? 5 * CurvePoints : CurvePoints);
        double Middle(int k) =>
            scales[k].IsCategories || seen[k].Min() == seen[k].Max() ? seen[k].Min() : Evenly(k, 3)[1];
        return [.. seen.Select((_, k) => k == along ? values : [.. Enumerable.Repeat(Middle(k), values.Length)])];
    }
}
