using Shell.Tests;

namespace Calib.Bench;

/// <summary>How well <c>calib when</c> does: on Virkler's specimens, on synthetic fleets, and on 10,000 machines.</summary>
internal sealed class WhenChecks : IBenchmark
{
    public string Name => "when";

    public void Run(Bench bench)
    {
        Virkler(bench);
        Coverage();
        Scale(bench);
    }

    private static void Virkler(Bench bench)
    {
        string[] model =
        [
            "--machine",
            "unit",
            "--response",
            "mm",
            "--simulator",
            "9*(1 - a*b*kcycles)^(-1/b)",
            "--vary",
            "a,b",
        ];
        bench.Calib([
            "fit",
            Bench.Shared("cases/fleets/virkler-train.csv"),
            .. model,
            "--no-report",
            "--out",
            "virkler",
        ]);
        bench.Calib("when", "virkler", "--reaches", "47.4", "--no-report", "--out", "lives");
        var found = Table.Read(bench.At("lives/when.csv"));
        var test = Table.Read(Bench.Shared("cases/fleets/virkler-test.csv"));
        var lives = test.Text("unit")
            .Zip(test.Numbers("kcycles"))
            .GroupBy(
                row => row.First,
                (unit, rows) => (Row: Array.IndexOf(found.Text("unit"), unit), Life: rows.Max(row => row.Second))
            )
            .ToArray();
        var (median, lower, upper) = (found.Numbers("median"), found.Numbers("lower"), found.Numbers("upper"));
        Bench.Show(
            "Virkler's lives, RMSE (target: 4.95; nlme 4.50)",
            Math.Sqrt(lives.Average(one => Math.Pow(median[one.Row] - one.Life, 2)))
        );
        Bench.Show(
            "Their coverage (target: 0.85)",
            lives.Average(one => one.Life >= lower[one.Row] && !(one.Life > upper[one.Row]) ? 1.0 : 0)
        );
    }

    private static void Coverage()
    {
        const int fleets = 500;
        var coverage = new LifeCoverage();
        Enumerable.Range(1, fleets).ToList().ForEach(coverage.Add);
        var mean = coverage.Lives.Average();
        var error = Math.Sqrt(coverage.Lives.Average(share => Math.Pow(share - mean, 2)) / fleets);
        Bench.Show($"{fleets} synthetic fleets, lives covered (target: 0.95)", $"{mean:F3}, standard error {error:F3}");
        Bench.Show(
            "Counts covered, whole numbers (target: 0.95 or more)",
            coverage.Counts.Average(covers => covers ? 1.0 : 0)
        );
    }

    private static void Scale(Bench bench)
    {
        bench.Calib("simulate", "--machines", "ideal2", "--design", "many", "--count", "10000", "--out", "large");
        var fit = FleetSpeed.Fit(bench, "large.csv");
        var when = bench.Calib("when", "fit", "--reaches", "2.5", "--by", "4");
        Bench.Show("10,000 machines: fit", fit);
        Bench.Show("10,000 machines: when", when);
        Bench.Show("CPU time of when / fit (target: 1 or less)", when.CpuSeconds / fit.CpuSeconds);
    }
}
