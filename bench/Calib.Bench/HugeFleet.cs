namespace Calib.Bench;

/// <summary>100,000 machines of 50 rows, beside the release on 10,000 of 60.</summary>
internal sealed class HugeFleet : IBenchmark
{
    public string Name => "huge-fleet";

    public void Run(Bench bench)
    {
        string[] Fit(string data) =>
            [
                "fit",
                data,
                "--machine",
                "machine",
                "--response",
                "z",
                "--simulator",
                "theta*x",
                "--preset",
                "lam2019",
                "--no-report",
                "--out",
                "fit",
            ];
        string[] fleet = ["simulate", "--machines", "ideal2", "--design", "many", "--count"];
        bench.Calib([.. fleet, "10000", "--out", "large"]);
        bench.Calib([.. fleet, "100000", "--rows", "50", "--out", "huge"]);
        var (before, ours) = (bench.Release(Fit("large.csv")), bench.Calib(Fit("huge.csv")));
        Bench.Show("The release, 10,000 machines of 60 rows", before);
        Bench.Show("100,000 machines of 50 rows (target: under 2 GB)", ours);
        Bench.Show("  times the release's time (target: 2 or less)", ours.Seconds / before.Seconds);
    }
}
