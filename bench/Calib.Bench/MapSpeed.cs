namespace Calib.Bench;

/// <summary>A map of 29,116 cells from 500 samples, against gstat's kriging call alone.</summary>
internal sealed class MapSpeed : IBenchmark
{
    public string Name => "map";

    public void Run(Bench bench)
    {
        var field = new SeaField(1);
        SeaField.TableOf(field.Measure(field.Scattered(600).Distinct().Take(500))).Save(bench.At("samples.csv"));
        SeaField.Cells.Save(bench.At("grid.csv"));
        string[] map =
        [
            "map",
            "samples.csv",
            "--response",
            "z",
            "--inputs",
            "x,y",
            "--points",
            "grid.csv",
            "--no-report",
            "--out",
            "map",
        ];
        var integrated = Bench.Median(3, () => bench.Calib(map));
        var known = Bench.Median(5, () =>
            bench.Calib([
                .. map,
                "--trend",
                "linear",
                "--kernel",
                "exponential",
                "--fix",
                "field.variance=1,field.length=60,noise.variance=0.01",
            ])
        );
        var peer = bench.Time("Rscript", Bench.Peer("map_gstat.R"), "samples.csv", "grid.csv", "1", "60", "0.01");
        var (ours, theirs) = (Table.Read(bench.At("map/predictions.csv")), Table.Read(bench.At("gstat.csv")));
        Bench.Show("Calib, fixed hyperparameters, whole process", known);
        Bench.Show("Calib, integrated at the defaults, whole process", integrated);
        Bench.Show("gstat, whole process", peer);
        Bench.Show("gstat, seconds in krige", peer.Printed("seconds"));
        Bench.Show(
            "largest difference in a mean or sd",
            theirs.Columns.Max(name => ours.Numbers(name).Zip(theirs.Numbers(name), (a, b) => Math.Abs(a - b)).Max())
        );
        Bench.Show("ratio, fixed (target: 5 or more)", peer.Printed("seconds") / known.Seconds);
        Bench.Show("ratio, integrated (target: 6 or more)", peer.Printed("seconds") / integrated.Seconds);
    }
}
