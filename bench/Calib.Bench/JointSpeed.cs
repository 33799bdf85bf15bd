using System.Globalization;

namespace Calib.Bench;

/// <summary>Effective draws of gravity a CPU second on the ball data under FBC's model, against Stan on the same model.</summary>
internal sealed class JointSpeed : IBenchmark
{
    public string Name => "joint";

    public void Run(Bench bench)
    {
        var (field, runs) = (Bench.Shared("data/ball-field.csv"), Bench.Shared("data/ball-runs.csv"));
        double Rate(string what, params string[] options)
        {
            var cost = bench.Calib([
                "fit",
                field,
                "--runs",
                runs,
                "--response",
                "time",
                "--preset",
                "fbc",
                "--no-report",
                "--threads",
                "1",
                "--out",
                "fit",
                .. options,
            ]);
            var gravity = FittedModel.Load(bench.At("fit"))["gravity"];
            Bench.Show(
                $"Calib, {what}, whole process",
                $"{cost}; gravity {gravity.Mean:F2}, sd {gravity.Sd:F2}, ESS {gravity.Ess:F0}"
            );
            Bench.Show("  effective draws a CPU second", gravity.Ess!.Value / cost.CpuSeconds);
            return gravity.Ess.Value / cost.CpuSeconds;
        }

        var (ours, longer) = (Rate("defaults"), Rate("4 chains of 20,000", "--draws", "20000"));
        Rate("--sampler gibbs", "--sampler", "gibbs");

        // Compiling takes Stan most of a minute. It is not counted, and is kept for the next run.
        var model = Bench.Peer("joint.stan");
        var compiled = Path.Combine(
            AppContext.BaseDirectory,
            string.Create(CultureInfo.InvariantCulture, $"joint-{File.GetLastWriteTimeUtc(model).Ticks}.rds")
        );
        var stan = bench.Time("Rscript", Bench.Peer("joint_stan.R"), field, runs, model, compiled, "2000");
        var peer = stan.Printed("ess") / stan.Printed("seconds");
        Bench.Show(
            "Stan, warm-up and 2,000 draws alone",
            $"{stan.Printed("seconds"):F1} CPU s; gravity {stan.Printed("mean"):F2}, sd {stan.Printed("sd"):F2}, ESS {stan.Printed("ess"):F0}"
        );
        Bench.Show("  effective draws a CPU second", peer);
        Bench.Show("ratio at Calib's defaults (target: 60 or more)", ours / peer);
        Bench.Show("ratio on the long run", longer / peer);
    }
}
