namespace Calib.Bench;

/// <summary>The least effective sample size a CPU second, against Stan's on the same model.</summary>
internal abstract class StanSpeed(string model, int target) : IBenchmark
{
    public string Name => model;

    public void Run(Bench bench)
    {
        double Rate(string what, params string[] options)
        {
            var cost = bench.Calib([
                "fit",
                .. Arguments(),
                "--method",
                "mcmc",
                "--no-report",
                "--threads",
                "1",
                "--out",
                "fit",
                .. options,
            ]);
            var least = FittedModel
                .Load(bench.At("fit"))
                .Parameters.Where(one => !one.Name.Contains('['))
                .Min(one => one.Ess!.Value);
            Bench.Show($"Calib, {what}, whole process", $"{cost}; least ESS {least:F0}");
            return least / cost.CpuSeconds;
        }

        var (ours, longer) = (Rate("defaults"), Rate("4 chains of 20,000", "--draws", "20000"));

        // Compiling takes Stan most of a minute. It is not counted, and is kept for the next run.
        var stan = bench.Time(
            "Rscript",
            Bench.Shared("peers/stan_speed.R"),
            model,
            Path.Combine(AppContext.BaseDirectory, model + ".rds")
        );
        Bench.Show(
            "Stan, warm-up and 2,000 draws alone",
            $"{stan.Printed("seconds"):F1} CPU s; least ESS {stan.Printed("ess"):F0}"
        );
        Bench.Show("ratio at Calib's defaults", ours / stan.Printed("rate"));
        Bench.Show($"ratio on the long run (target: {target} or more)", longer / stan.Printed("rate"));
    }

    protected abstract string[] Arguments();
}

/// <summary>A nonlinear fleet with both fields: Kwan et al. (1976).</summary>
internal sealed class IndomethSpeed() : StanSpeed("indometh", 25)
{
    protected override string[] Arguments() =>
        [
            Bench.Shared("cases/exact-indometh/data.csv"),
            .. File.ReadAllLines(Bench.Shared("cases/exact-indometh/options.txt")),
        ];
}

/// <summary>An ODE with two responses and lognormal noise.</summary>
internal sealed class LynxSpeed() : StanSpeed("lynx", 15)
{
    protected override string[] Arguments() =>
        [
            Bench.Shared("cases/dynamics/lynx-hare/data.csv"),
            "--equations",
            Bench.Shared("cases/dynamics/lynx-hare/equations.txt"),
            "--response",
            "hare,lynx",
            "--time",
            "t",
            "--noise",
            "lognormal",
            "--model",
            "none",
        ];
}
