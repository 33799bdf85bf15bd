namespace Calib.Bench;

/// <summary>The whole fit of the mixed design, against TMB's search for the mode alone.</summary>
internal sealed class FleetSpeed : IBenchmark
{
    public string Name => "fleet";

    /// <summary>The shared model under the thesis's priors, with predictions for every machine.</summary>
    public static Cost Fit(Bench bench, string data) =>
        bench.Calib(
            "fit",
            data,
            "--machine",
            "machine",
            "--response",
            "z",
            "--simulator",
            "theta*x",
            "--model",
            "shared",
            "--preset",
            "lam2019",
            "--at",
            "x=1,2,3,6,8",
            "--no-report",
            "--out",
            "fit"
        );

    public void Run(Bench bench)
    {
        var data = Bench.Shared("data/ideal2-mixed.csv");
        var ours = Bench.Median(7, () => Fit(bench, data));
        Bench.Show("Calib, whole process, median of 7", ours);
        var peer = bench.Time("Rscript", Bench.Shared("peers/fleet_tmb.R"), data).Printed("seconds");
        Bench.Show("TMB, seconds for the mode", peer);
        Bench.Show("ratio (target: 50 or more)", peer / ours.Seconds);
    }
}
