using Calib.Core;

namespace Calib;

/// <summary>The report of a sensitivity analysis.</summary>
internal static class SensitivityReport
{
    private const int MostInputs = 24;

    public static Report Make(
        (string Name, SensitivityResult Found)[] outputs,
        SensitivityInputs varied,
        Table effects,
        IReadOnlyList<string> warnings,
        IReadOnlyList<string> notes
    )
    {
        var report = new Report(
            $"Sensitivity of {Words.Briefly(outputs.Select(output => output.Name))}",
            [
                "A first-order index is the share of the output's variance that an input causes alone. A total index adds its interactions, so an input with a total near 0 can be held fixed.",
            ],
            warnings,
            notes
        );
        var (responses, inputs, values, means) = (
            effects.Text("response"),
            effects.Text("input"),
            effects.Numbers("value"),
            effects.Numbers("mean")
        );
        foreach (var (output, found) in outputs)
        {
            var indices = found.Indices;
            var ranked = indices.OrderByDescending(index => index.Total).Take(MostInputs).ToArray();
            var (label, alone) = (
                output.Length > 20 ? "output" : output,
                Math.Clamp(indices.Sum(index => index.FirstOrder), 0, 1)
            );
            IEnumerable<double> Places(double shift) => ranked.Select((_, k) => k + shift);
            report
                .Finding(
                    $"{ranked[0].Factor} matters most to {output}, with a part in {Words.Percent(ranked[0].Total)} of its variance. Inputs acting alone explain {Words.Percent(alone)}, and interactions the rest."
                )
                .Section($"Sobol indices of {output}")
                .Plots(
                    "indices",
                    new Plot("Shares of the variance", "", "index")
                    {
                        Wide = true,
                        Categories = [.. ranked.Select(index => index.Factor)],
                        YRange = FromZero(
                            ranked.SelectMany(index => new[] { index.FirstOrderInterval, index.TotalInterval })
                        ),
                    }
                        .Horizontal(0)
                        .Intervals(
                            Places(-0.1),
                            ranked.Select(index => index.FirstOrder),
                            ranked.Select(index => index.FirstOrderInterval.Item1),
                            ranked.Select(index => index.FirstOrderInterval.Item2),
                            "first order"
                        )
                        .Intervals(
                            Places(0.1),
                            ranked.Select(index => index.Total),
                            ranked.Select(index => index.TotalInterval.Item1),
                            ranked.Select(index => index.TotalInterval.Item2),
                            "total",
                            Ink.Orange
                        )
                );
            AddShapley(report, output, [.. found.Shapley.OrderByDescending(effect => effect.Share).Take(MostInputs)]);
            var rows = Enumerable.Range(0, means.Length).Where(row => responses[row] == output).ToArray();
            var (low, high) = (rows.Min(row => means[row]), rows.Max(row => means[row]));
            report
                .Section($"Main effects on {output}", "The output's mean over all other inputs, on one scale.")
                .Plots(
                    "effect",
                    varied
                        .Ranges.Select(range =>
                            (Range: range, Own: rows.Where(row => inputs[row] == range.Name).ToArray())
                        )
                        .OrderByDescending(input => input.Own.Max(row => means[row]) - input.Own.Min(row => means[row]))
                        .Take(MostInputs)
                        .Select(input =>
                        {
                            var plot = new Plot(input.Range.Name, input.Range.Name, $"mean {label}")
                            {
                                Small = true,
                                LogX = input.Range.Log,
                                Categories = varied.Levels.All.GetValueOrDefault(input.Range.Name),
                                YRange =
                                    high > low ? (low - (0.05 * (high - low)), high + (0.05 * (high - low))) : null,
                            };
                            var (x, y) = (input.Own.Select(row => values[row]), input.Own.Select(row => means[row]));
                            return plot.Categories is null ? plot.Line(x, y) : plot.Intervals(x, y, y, y, null);
                        })
                );
        }

        return report;
    }

    private static void AddShapley(Report report, string output, ShapleyEffect[] effects)
    {
        if (effects.Length > 0)
        {
            var plot = new Plot("Fair shares of the variance", "", "Shapley effect")
            {
                Wide = true,
                Categories = [.. effects.Select(effect => effect.Name)],
                YRange = FromZero(effects.Select(effect => effect.Bounds)),
            };
            report
                .Section(
                    $"Shapley effects on {output}",
                    "They sum to one. What inputs cause together, or by going together, is split between them."
                )
                .Plots(
                    "shapley",
                    plot.Horizontal(0)
                        .Intervals(
                            effects.Select((_, k) => (double)k),
                            effects.Select(effect => effect.Share),
                            effects.Select(effect => effect.Bounds.Item1),
                            effects.Select(effect => effect.Bounds.Item2),
                            null
                        )
                );
        }
    }

    /// <summary>Shares are seen against zero, so that close ones look close.</summary>
    private static (double, double) FromZero(IEnumerable<Tuple<double, double>> intervals)
    {
        double[] ends = [0, .. intervals.SelectMany(one => new[] { one.Item1, one.Item2 }).Where(double.IsFinite)];
        var margin = 0.04 * Math.Max(ends.Span(), 0.01);
        return (ends.Min() - margin, ends.Max() + margin);
    }
}
