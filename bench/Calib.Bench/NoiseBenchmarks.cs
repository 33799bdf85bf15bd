using MathNet.Numerics.Distributions;
using Shell.Tests;

namespace Calib.Bench;

/// <summary>Simulation-based calibration of each kind of noise, of censoring and of correlation.</summary>
internal sealed class NoiseRanksAtLength : IBenchmark
{
    private const int Fleets = 200;

    public string Name => "noise-ranks";

    public void Run(Bench bench)
    {
        foreach (var kind in NoiseRanks.All)
        {
            var draws = ParallelEnumerable
                .Range(1000, Fleets)
                .Select(seed => kind.Draw(seed, InferenceMethod.Auto))
                .ToArray();
            var each = draws[0].Keys.ToDictionary(name => name, name => Array.ConvertAll(draws, draw => draw[name]));
            var least = each.MinBy(one => Ranks.Uniformity(one.Value, 10));
            var covered = each
                .Values.SelectMany(ranks => ranks)
                .Average(rank => rank is >= 0.05 and < 0.95 ? 100.0 : 0);
            Bench.Show(
                kind.Name,
                $"90% intervals cover {covered:F1}%; the least of {each.Count} p-values is {Ranks.Uniformity(least.Value, 10):F3}, for {least.Key}"
            );
        }
    }
}

/// <summary>What another kind of noise, and a second response, cost beside one response with constant noise.</summary>
internal sealed class NoiseSpeed : IBenchmark
{
    private const int Machines = 40;
    private const int Rows = 15;

    public string Name => "noise-speed";

    public void Run(Bench bench)
    {
        var random = new Random(1);
        var rates = Enumerable.Range(0, Machines).Select(_ => LogNormal.Sample(random, 0, 0.2)).ToArray();
        var rows = Enumerable
            .Range(0, Machines * Rows)
            .Select(row => (Machine: row / Rows, X: 0.2 * (1 + (row % Rows))))
            .ToArray();
        IEnumerable<double> Measured(double top) =>
            rows.Select(row =>
                top
                - Math.Exp(-rates[row.Machine] * row.X)
                + (0.03 * Math.Sin((2 * row.X) + row.Machine))
                + Normal.Sample(random, 0, 0.02)
            );
        using (var file = File.CreateText(bench.At("fleet.csv")))
        {
            new Table()
                .With("machine", rows.Select(row => $"{row.Machine}"))
                .With("x", rows.Select(row => row.X))
                .With("y", Measured(2))
                .With("z", Measured(3))
                .WriteCsv(file);
        }

        string[] Fit(string simulator, string response, params string[] options) =>
            [
                "fit",
                "fleet.csv",
                "--machine",
                "machine",
                "--response",
                response,
                "--simulator",
                simulator,
                "--vary",
                "k",
                "--no-report",
                "--threads",
                "1",
                "--out",
                "fit",
                .. options,
            ];
        double Seconds(string[] arguments) => Bench.Median(3, () => bench.Calib(arguments)).CpuSeconds;
        const string One = "top - exp(-k*x)";
        var plain = Seconds(Fit(One, "y"));
        Bench.Show("constant noise, CPU s", plain);
        Bench.Show("  as a ratio to the release (target: 1 or less)", plain / bench.Release(Fit(One, "y")).CpuSeconds);
        foreach (var kind in new[] { "proportional", "combined", "lognormal", "student" })
        {
            Bench.Show($"{kind}, as a ratio (target: 5 or less)", Seconds(Fit(One, "y", "--noise", kind)) / plain);
        }

        Bench.Show(
            "two responses, as a ratio (target: 3 or less)",
            Seconds(Fit("y = top - exp(-k*x); z = other - exp(-k*x)", "y,z")) / plain
        );
    }
}
