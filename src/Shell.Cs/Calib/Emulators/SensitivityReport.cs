using Calib.Core;

namespace Calib;

/// <summary>The report of a sensitivity analysis.</summary>
internal static class SensitivityReport
{
    private const int MostInputs = 24;

    public static Report Make(
        string[] outputs,
        SobolIndex[][] found,
        Extent[] extents,
        Table effects,
        IReadOnlyList<string> warnings,
        IReadOnlyList<string> notes
    )
    {
        var report = new Report(
            $"Sensitivity of {Words.Briefly(outputs)}",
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
        foreach (var (output, indices) in outputs.Zip(found))
        {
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
            var rows = Enumerable.Range(0, means.Length).Where(row => responses[row] == output).ToArray();
            var (low, high) = (rows.Min(row => means[row]), rows.Max(row => means[row]));
            report
                .Section($"Main effects on {output}", "The output's mean over all other inputs, on one scale.")
                .Plots(
                    "effect",
                    ranked.Select(index =>
                    {
                        int[] own = [.. rows.Where(row => inputs[row] == index.Factor)];
                        return new Plot(index.Factor, index.Factor, $"mean {label}")
                        {
                            Small = true,
                            LogX = extents.First(extent => extent.Input == index.Factor).Logarithmic,
                            YRange = high > low ? (low - (0.05 * (high - low)), high + (0.05 * (high - low))) : null,
                        }.Line(Indices.pick(own, values), Indices.pick(own, means));
                    })
                );
        }

        return report;
    }
}
