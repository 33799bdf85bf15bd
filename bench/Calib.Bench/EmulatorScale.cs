namespace Calib.Bench;

/// <summary>Emulators of 5,000 and 50,000 runs of the piston's 7 inputs, at the defaults.</summary>
internal sealed class EmulatorScale : IBenchmark
{
    public string Name => "emulate-scale";

    public void Run(Bench bench)
    {
        var costs = Array.ConvertAll([5_000, 50_000], runs =>
        {
            Piston.Runs(7, runs, 1).Save(bench.At("runs.csv"));
            var cost = bench.Calib("emulate", "runs.csv", "--response", "cycle_time", "--out", "fit");
            var (error, coverage) = EmulatorSpeed.Score(bench.At("fit"), Piston.Runs(7, 2000, 2));
            Bench.Show($"{runs:N0} runs (target: under 2,000 MB)", cost);
            Bench.Show("  test RMSE / sd", error);
            Bench.Show("  coverage of 95% intervals", coverage);
            return cost;
        });
        Bench.Show("ratio of the times (target: 15 or less)", costs[1].Seconds / costs[0].Seconds);
    }
}
