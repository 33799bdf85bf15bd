using Shell.Tests;

namespace Calib.Bench;

/// <summary>How well <c>calib update</c> does: its alarms, its agreement with a full fit, and its time on 10,000 machines.</summary>
internal sealed class UpdateChecks : IBenchmark
{
    public string Name => "update";

    public void Run(Bench bench)
    {
        foreach (
            var (what, fleets, days, model) in new (string, int, int, DiscrepancyModel?)[]
            {
                ("a day each", 200, 1, DiscrepancyModel.None),
                ("four days each", 100, 4, DiscrepancyModel.None),
                ("the default model", 15, 1, null),
            }
        )
        {
            var (alarms, found) = MonitoredFleet.Alarms(fleets, 10, days, model);
            Bench.Show($"{10 * fleets} updates, {what}: alarms (target: 0.05)", alarms);
            Bench.Show("  jumps of 6 sds found", found);
        }

        Scale(bench);
    }

    /// <summary>Fifty times, 100 machines get the reading that they had lacked.</summary>
    private static void Scale(Bench bench)
    {
        const int updates = 50;
        bench.Calib("simulate", "--machines", "ideal2", "--design", "many", "--count", "10000", "--out", "large");
        var lines = File.ReadAllLines(bench.At("large.csv"));
        var each = (lines.Length - 1) / 10_000;
        int UpdateOf(int line) => line > 0 && line % each == 0 && line / each % 100 < updates ? line / each % 100 : -1;
        string Part(int update)
        {
            File.WriteAllLines(bench.At("part.csv"), lines.Where((_, line) => line == 0 || UpdateOf(line) == update));
            return "part.csv";
        }

        var fit = FleetSpeed.Fit(bench, Part(-1));
        var costs = Enumerable
            .Range(0, updates)
            .Select(update => bench.Calib("update", "fit", Part(update), "--no-report", "--out", "fit"))
            .OrderBy(cost => cost.Seconds)
            .ToArray();
        Bench.Show("10,000 machines: fit", fit);
        Bench.Show("  a reading more for 100 of them, median", costs[updates / 2]);
        Bench.Show("  as a share of the fit's time (target: 0.1)", costs[updates / 2].Seconds / fit.Seconds);
        var updated = FittedModel.Load(bench.At("fit"));
        FleetSpeed.Fit(bench, "large.csv");
        Bench.Show(
            $"  after {updates}, sds from a full fit (target: 0.2)",
            MonitoredFleet.Distance(FittedModel.Load(bench.At("fit")), updated)
        );
    }
}
