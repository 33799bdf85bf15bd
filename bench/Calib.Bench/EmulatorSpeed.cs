namespace Calib.Bench;

/// <summary>Fitting 1,000 runs of the piston and predicting 2,000 more, against scikit-learn.</summary>
internal sealed class EmulatorSpeed : IBenchmark
{
    public string Name => "emulate";

    /// <summary>The test RMSE over the test sd, and the coverage, of the emulator in a folder.</summary>
    public static (double Error, double Coverage) Score(string folder, Table test, bool observed = false)
    {
        var model = FittedModel.Load(folder);
        var scores = model.Score(test, new PredictOptions { Observed = observed }).Table;
        return (
            scores.Numbers("rmse")[0] / Core.Statistics.sd(test.Numbers(model.Response)),
            scores.Numbers("coverage")[0]
        );
    }

    public void Run(Bench bench)
    {
        var (train, test) = (Bench.Shared("data/piston-train-1000.csv"), Bench.Shared("data/piston-test.csv"));
        var ours = Bench.Median(5, () =>
            bench.Calib(
                "emulate",
                train,
                "--response",
                "cycle_time",
                "--kernel",
                "matern52",
                "--points",
                test,
                "--no-report",
                "--out",
                "fit"
            )
        );
        Bench.Show("Calib, matern52, whole process, median of 5", ours);
        Bench.Show("Calib, test RMSE / sd (target: 0.0056 or less)", Score(bench.At("fit"), Table.Read(test)).Error);
        var peer = bench.Time("/usr/bin/python3", Bench.Peer("sklearn_emulate.py"), train, test);
        Bench.Show("scikit-learn, whole process", peer);
        Bench.Show("scikit-learn, test RMSE / sd", peer.Printed("error"));
        Bench.Show("ratio, without its start-up (target: 40 or more)", peer.Printed("seconds") / ours.Seconds);
        Bench.Show("ratio of CPU seconds", peer.CpuSeconds / ours.CpuSeconds);
        foreach (
            var (name, held, response) in new[]
            {
                ("piston-train-120", "piston-test", "cycle_time"),
                ("piston-train-1000", "piston-test", "cycle_time"),
                ("ato-train", "ato-test", "profit"),
            }
        )
        {
            Bench.Show(
                $"{name} at the defaults",
                bench.Calib("emulate", Bench.Shared($"data/{name}.csv"), "--response", response, "--out", "fit")
            );
            var (error, coverage) = Score(
                bench.At("fit"),
                Table.Read(Bench.Shared($"data/{held}.csv")),
                response == "profit"
            );
            Bench.Show("  test RMSE / sd", error);
            Bench.Show("  coverage of 95% intervals", coverage);
        }
    }
}
