namespace Calib.Bench;

/// <summary>How a fit's time and memory grow with the length of the machines' logs.</summary>
internal sealed class LongLogs : IBenchmark
{
    private const int Machines = 100;
    private const int Measurements = 50;
    private const double Life = 1000;

    public string Name => "long-logs";

    public void Run(Bench bench)
    {
        var (shorter, longer) = (Fit(bench, 1000), Fit(bench, 10_000));
        Bench.Show("100 machines, 1,000 logged loads each", shorter);
        Bench.Show("100 machines, 10,000 each (target: under 1 GB)", longer);
        Bench.Show("  times the CPU time (target: 12 or less)", longer.CpuSeconds / shorter.CpuSeconds);
    }

    /// <summary>The fleet follows wear' = k load^2 (1 + wear), with k differing between machines.</summary>
    private static Cost Fit(Bench bench, int logged)
    {
        var random = new Random(1);
        using (var log = File.CreateText(bench.At("log.csv")))
        using (var data = File.CreateText(bench.At("wear.csv")))
        {
            log.WriteLine("unit,t,load");
            data.WriteLine("unit,t,wear");
            for (var machine = 0; machine < Machines; machine++)
            {
                var rate = 0.0008 + (0.0004 * random.NextDouble());
                var exposure = 0.0;
                for (var entry = 0; entry < logged; entry++)
                {
                    var load = Math.Round(
                        0.8 + (0.4 * Math.Sin(machine + (10.0 * entry / logged))) + (0.2 * random.NextDouble()),
                        3
                    );
                    log.WriteLine($"{machine},{Life * entry / logged},{load}");
                    exposure += load * load * Life / logged;
                    if ((entry + 1) % (logged / Measurements) == 0)
                    {
                        var noise = 0.02 * (random.NextDouble() + random.NextDouble() + random.NextDouble() - 1.5);
                        data.WriteLine(
                            $"{machine},{Life * (entry + 1) / logged},{Math.Exp(rate * exposure) - 1 + noise:F5}"
                        );
                    }
                }
            }
        }

        return bench.Calib(
            "fit",
            "wear.csv",
            "--machine",
            "unit",
            "--response",
            "wear",
            "--ode",
            "wear' = k*load^n*(1 + wear); wear(0) = 0",
            "--time",
            "t",
            "--schedule",
            "log.csv",
            "--history",
            "load",
            "--vary",
            "k",
            "--no-report",
            "--out",
            "out"
        );
    }
}
