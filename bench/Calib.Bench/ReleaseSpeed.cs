namespace Calib.Bench;

/// <summary>The release's own benchmarks, by this tool and by the released one. None may be a tenth slower.</summary>
internal sealed class ReleaseSpeed : IBenchmark
{
    public string Name => "release";

    public void Run(Bench bench)
    {
        void Compare(string name, params string[] arguments)
        {
            var pairs = Enumerable
                .Range(0, 3)
                .Select(_ => (Ours: bench.Calib(arguments).CpuSeconds, Before: bench.Release(arguments).CpuSeconds))
                .ToArray();
            var (ours, before) = (pairs.Min(pair => pair.Ours), pairs.Min(pair => pair.Before));
            Bench.Show(name, $"{ours:F2} CPU s; the release {before:F2}; ratio {ours / before:F2}");
        }

        string[] quietly = ["--no-report", "--threads", "1", "--out", "fit"];
        string[] Thesis(string file) =>
            [
                "fit",
                file,
                "--machine",
                "machine",
                "--response",
                "z",
                "--simulator",
                "theta*x",
                "--preset",
                "lam2019",
                "--at",
                "x=1,2,3,6,8",
                .. quietly,
            ];
        Compare("fleet", Thesis(Bench.Shared("data/ideal2-mixed.csv")));
        bench.Calib("simulate", "--machines", "ideal2", "--design", "mixed", "--count", "1000", "--out", "large");
        Compare("fleet-scaling, 1,000 machines", Thesis("large.csv"));
        Compare(
            "joint",
            [
                "fit",
                Bench.Shared("data/ball-field.csv"),
                "--runs",
                Bench.Shared("data/ball-runs.csv"),
                "--response",
                "time",
                "--preset",
                "fbc",
                "--draws",
                "5000",
                .. quietly,
            ]
        );
        Compare(
            "emulate",
            [
                "emulate",
                Bench.Shared("data/piston-train-1000.csv"),
                "--response",
                "cycle_time",
                "--kernel",
                "matern52",
                .. quietly,
            ]
        );
        Compare(
            "map",
            ["map", Bench.Shared("data/meuse.csv"), "--response", "log_zinc", "--inputs", "x,y", .. quietly]
        );
    }
}
