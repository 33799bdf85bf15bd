namespace Calib.Bench;

/// <summary>How a fit's time and memory grow with the machines, and with each machine's rows.</summary>
internal sealed class FleetScaling : IBenchmark
{
    public string Name => "fleet-scaling";

    public void Run(Bench bench)
    {
        Cost Fit(int runs, string design, params string[] size)
        {
            bench.Calib(["simulate", "--machines", "ideal2", "--design", design, .. size, "--out", "fleet"]);
            return Bench.Median(runs, () => FleetSpeed.Fit(bench, "fleet.csv"));
        }

        var unit = Bench.Median(5, () => FleetSpeed.Fit(bench, Bench.Shared("data/ideal2-mixed.csv")));
        Bench.Show("ideal2-mixed", unit);
        var (hundred, thousand) = (Fit(3, "mixed"), Fit(3, "mixed", "--count", "1000"));
        Bench.Show("100 machines, mixed design", hundred);
        Bench.Show("1,000 machines, mixed design", thousand);
        Bench.Show("  times the time (target: 12 or less)", thousand.Seconds / hundred.Seconds);
        Bench.Show("  times the memory (target: 12 or less)", thousand.Megabytes / hundred.Megabytes);
        foreach (
            var (what, flag) in new[]
            {
                ("10,000 machines of 60 rows", "--count"),
                ("100 machines of 10,000 rows", "--rows"),
            }
        )
        {
            var cost = Fit(1, "many", flag, "10000");
            Bench.Show(what, cost);
            Bench.Show("  times ideal2-mixed (target: 250 or less, in 2 GB)", cost.Seconds / unit.Seconds);
        }
    }
}
