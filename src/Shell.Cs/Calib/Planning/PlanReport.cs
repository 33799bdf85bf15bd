using Calib.Core;

namespace Calib;

/// <summary>The report of a plan.</summary>
internal static class PlanReport
{
    private const int Paths = 6,
        MostPanels = 12;

    public static Report Make(SamplePlan plan, Table curve)
    {
        var options = plan.Options;
        var answer =
            plan.Length is { } length
                ? $"{Words.Count(plan.Runs, "run")} can reach a RAUV of {Words.Show(options.Target!.Value)} if no length is shorter than {Words.Show(length)}."
            : options.Design is not null
                ? $"This design of {Words.Count(plan.Runs, "run")} has a RAUV of {Words.Show(plan.Rauv!.Value)}."
            : options.Target is { } target
                ? $"A RAUV of {Words.Show(target)} needs at least {Words.Count(plan.Runs, "run")}."
            : $"{Words.Count(plan.Runs, "run")} leave a RAUV of at least {Words.Show(plan.Rauv!.Value)}.";
        var report = new Report(
            "How many runs",
            [
                answer,
                "The RAUV is the emulator's typical predictive sd, as a share of the sd that it had before any runs.",
            ],
            [],
            plan.Notes
        );
        var plot = new Plot("The least RAUV of any design", "runs", "RAUV") { Wide = true, LogY = true }
            .Vertical(plan.Runs)
            .Line(curve.Numbers("runs"), curve.Numbers("rauv").Select(rauv => Math.Max(1e-6, rauv)), "lower bound");
        plot = options.Target is { } level ? plot.Horizontal(level) : plot;
        report
            .Section(
                "Accuracy against runs",
                plan.Sizes.Length > 0 ? "For the lengths at the middle of their ranges." : null
            )
            .Plots(
                "curve",
                options.Design is null
                    ? plot
                    : plot.Points([plan.Runs], [plan.Rauv!.Value], "this design", Ink.Orange, 4)
            );
        if (plan.Sizes.Length > 0)
        {
            report
                .Section(
                    "Runs under uncertain lengths",
                    "Each draw of the lengths needs its own number of runs. The dashed line is the plan's."
                )
                .Plots("sizes", Histogram("Runs needed", plan, false));
        }

        var distinct = plan.Lengths.Index().GroupBy(input => input.Item).Take(MostPanels).ToArray();
        string Name(int k) => plan.Names.ElementAtOrDefault(k) ?? $"input {k + 1}";
        var middle = plan.Lengths.Order().ElementAt(plan.Lengths.Length / 2);
        return report
            .Section(
                "Do the lengths look right?",
                "Draws from the field along one input. The simulator should be no more wiggly than these; if it is, shorten that length."
            )
            .Plots(
                "paths",
                distinct.Select(same =>
                    Draws(
                        plan,
                        same.Key,
                        same.Count() > 2
                            ? $"{same.Count()} inputs"
                            : Words.Listed(same.Select(input => Name(input.Index)))
                    )
                )
            )
            .Section("Other lengths, for comparison")
            .Plots(
                "other",
                new[] { 0.25, 0.5, 2 }.Select(factor =>
                    Draws(plan, factor * middle, $"{Words.Show(factor)} times the median")
                )
            );
    }

    /// <summary>A robust plan's sizes, without the far tail.</summary>
    public static Plot Histogram(string title, SamplePlan plan, bool small)
    {
        var (least, most) = (plan.Sizes[0], Math.Min(plan.Sizes[^1], 2 * plan.Runs));
        var width = 1 + ((most - least) / 40);
        var bins = plan.Sizes.Where(size => size <= most).CountBy(size => (size - least) / width).ToArray();
        return new Plot(title, "runs", "draws") { Wide = !small, Small = small }
            .Vertical(plan.Runs)
            .Bars(
                bins.Select(bin => least + (bin.Key * width) + (0.5 * (width - 1))),
                bins.Select(bin => (double)bin.Value),
                0.92 * width
            );
    }

    private static Plot Draws(SamplePlan plan, double length, string title)
    {
        var places = ReportParts.Evenly(0, 1, 161);
        return SampleSize
            .samplePaths(plan.Options.Seed, plan.Kernel, length, places, Paths)
            .Index()
            .Aggregate(
                new Plot(
                    $"{title}: {Words.Show(SamplePlan.InConvention(plan.Options, plan.Kernel, length))}",
                    "share of the range",
                    "field / sd"
                )
                {
                    Small = true,
                    YRange = (-3.2, 3.2),
                },
                (plot, path) => plot.Line(places, path.Item, null, Plot.Inks[path.Index])
            );
    }
}
