using System.Diagnostics;
using Shell.Tests;

namespace Calib.Bench;

/// <summary>What Calib adds to an FMU that takes 1 ms a simulation, and how many simulations a fit takes.</summary>
internal sealed class FmuSpeed : IBenchmark
{
    public string Name => "fmu";

    public void Run(Bench bench)
    {
        var unit = TankUnit.Build(
            Path.Combine("tests", "Shell.Tests", "Fmus", "unit.c"),
            bench.At("tank.fmu"),
            3,
            "SPIN=1000"
        );
        (double Seconds, double Inside, int Simulations) Fit(int machines, int cores)
        {
            using var fmu = Fmu.Open(unit, new() { Tool = [bench.Tool], Workers = cores });
            var options = new FleetOptions
            {
                Response = "level",
                Machine = "tank",
                Vary = machines > 1 ? ["pipe.k"] : [],
            };
            var clock = Stopwatch.StartNew();
            Calibration.Fit(
                Levels(machines),
                Simulator.Of(fmu, ["pipe.k", "gain[1,2]", "level0"]),
                options,
                new() { Threads = cores }
            );
            return (clock.Elapsed.TotalSeconds, fmu.Workers.Seconds, fmu.Simulations);
        }

        Bench.Show("Simulations for 3 parameters (target: 2,000 or fewer)", Fit(1, 1).Simulations);
        var (one, two) = (Fit(8, 1), Fit(8, 2));
        Bench.Show("8 machines with --vary, on one core", $"{one.Seconds:F2} s, {one.Simulations} simulations");
        Bench.Show("  share inside the FMU (target: 0.8 or more)", one.Inside / one.Seconds);
        Bench.Show("  times faster on two cores (target: 1.7 or more)", one.Seconds / two.Seconds);
    }

    private static Table Levels(int machines)
    {
        var random = new Random(1);
        var rows = new List<(string Tank, double Time, double Inflow, double Level)>();
        for (var machine = 0; machine < machines; machine++)
        {
            var (k, level) = (0.25 + (0.1 * random.NextDouble()), 2.0);
            for (var step = 0; step < 21; step++)
            {
                var inflow = step is > 5 and < 12 ? 1 + (0.1 * machine) : 0;
                rows.Add(($"{machine}", 0.5 * step, inflow, level + (0.2 * (random.NextDouble() - 0.5))));
                level = (1.5 * inflow / k) + ((level - (1.5 * inflow / k)) * Math.Exp(-0.5 * k));
            }
        }

        return new Table()
            .With("tank", rows.Select(row => row.Tank))
            .With("time", rows.Select(row => row.Time))
            .With("inflow", rows.Select(row => row.Inflow))
            .With("level", rows.Select(row => row.Level));
    }
}
