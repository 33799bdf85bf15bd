using Shell.Tests;

namespace Calib.Bench;

/// <summary>Simulation-based calibration of a nonlinear fleet, over 1,000 fleets drawn from the prior.</summary>
internal sealed class FleetRanks : IBenchmark
{
    public string Name => "fleet-ranks";

    public void Run(Bench bench)
    {
        var draws = ParallelEnumerable.Range(1000, 1000).Select(Ranks.Draw).ToArray();
        foreach (var (k, name) in Ranks.Names.Index())
        {
            var ranks = Array.ConvertAll(draws, draw => draw[k]);
            Bench.Show(
                name,
                $"uniform with p = {Ranks.Uniformity(ranks, 20):F3}; 90% intervals cover {100.0 * ranks.Count(rank => rank is >= 0.05 and < 0.95) / ranks.Length:F1}%"
            );
        }
    }
}
