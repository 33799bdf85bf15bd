using Calib.Core;
using Microsoft.FSharp.Core;

namespace Calib.Bench;

/// <summary>Calibration on the flyer plate's 12 outputs from all 1,000 runs, against emulating those outputs.</summary>
internal sealed class FlyerSpeed : IBenchmark
{
    public string Name => "flyer-plate";

    public void Run(Bench bench)
    {
        var (field, runs) = (
            Bench.Shared("cases/emulators/flyer-plate/field.csv"),
            Bench.Shared("cases/emulators/flyer-plate/runs.csv")
        );
        string[] common =
        [
            "--response",
            string.Join(',', Table.Read(field).Columns),
            "--no-report",
            "--threads",
            "1",
            "--out",
            "fit",
        ];
        var emulating = bench.Calib(["emulate", runs, .. common]);
        var fitting = bench.Calib(["fit", field, "--runs", runs, .. common]);
        Bench.Show("emulating the 12 outputs", emulating);
        Bench.Show("calibrating on the measured shots (target: under 500 MB)", fitting);
        Bench.Show(
            "  warnings of convergence",
            FittedModel.Load(bench.At("fit")).TypedWarnings.Count(warning => warning.Kind == WarningKind.Convergence)
        );
        Bench.Show("ratio of the CPU times (target: 3 or less)", fitting.CpuSeconds / emulating.CpuSeconds);
    }
}

/// <summary>Held-out runs of the flyer plate, with 1% noise, as the measurements. CALIB_REPEATS sets how many.</summary>
internal sealed class FlyerCoverage : IBenchmark
{
    private const int Held = 20;

    public string Name => "flyer-coverage";

    public void Run(Bench bench)
    {
        var all = Table.Read(Bench.Shared("cases/emulators/flyer-plate/runs.csv"));
        var (parameters, outputs) = (all.Columns.Take(11).ToArray(), all.Columns.Skip(11).ToArray());
        var repeats = int.TryParse(Environment.GetEnvironmentVariable("CALIB_REPEATS"), out var asked)
            ? Math.Clamp(asked, 1, Held)
            : Held;
        // The table runs from the middle of the box to its corners, so the runs held out are spread through it.
        int[] held = [.. Enumerable.Range(0, Held).Select(k => ((2 * (7 * k % Held)) + 1) * all.RowCount / (2 * Held))];
        var rest = all.Rows([.. Enumerable.Range(0, all.RowCount).Except(held)]);
        var runs = OutputRunsModule
            .ofTable(EmulatorModelModule.standard, rest.Named(parameters), rest.Named(outputs))
            .OrThrow();
        var describe = FuncConvert.FromFunc<Core.Simulator, FleetModel>(FleetModelModule.create);
        var unconverged = 0;
        var random = new Random(1);
        double Normal() =>
            Math.Sqrt(-2 * Math.Log(1 - random.NextDouble())) * Math.Cos(2 * Math.PI * random.NextDouble());
        var found = held.Take(repeats)
            .SelectMany(row =>
            {
                var measured = Array.ConvertAll(outputs, name => all.Numbers(name)[row] * (1 + (0.01 * Normal())));
                var data = FleetDataModule.withResponses(outputs, FleetDataModule.single([], measured).OrThrow());
                var fit = Emulated.fitOutputs(ExecutionModule.standard, runs, describe, data.OrThrow()).OrThrow();
                unconverged += fit.TypedWarnings.Any(warning => warning.Kind == Core.WarningKind.Convergence) ? 1 : 0;
                return parameters.Select(name =>
                {
                    var (estimate, values) = (PosteriorModule.tryFind(name, fit).Value, all.Numbers(name));
                    var (lower, upper) = (estimate.Quantile(0.025), estimate.Quantile(0.975));
                    return (
                        Name: name,
                        Covered: lower <= values[row] && values[row] <= upper,
                        Share: (upper - lower) / (values.Max() - values.Min())
                    );
                });
            })
            .ToArray();
        Bench.Show(
            $"coverage of {found.Length} true values (target: 0.9 or more)",
            found.Average(one => one.Covered ? 1.0 : 0)
        );
        Bench.Show($"fits of {repeats} that warn of convergence", unconverged);
        foreach (var same in found.GroupBy(one => one.Name))
        {
            Bench.Show($"  {same.Key}: width of the 95% interval over the runs' range", same.Average(one => one.Share));
        }
    }
}

/// <summary>The uvic series through its principal components, against the release with the year as one more input.</summary>
internal sealed class SeriesSpeed : IBenchmark
{
    public string Name => "uvic";

    public void Run(Bench bench)
    {
        string[] fit =
        [
            "fit",
            Bench.Shared("cases/emulators/uvic/field.csv"),
            "--runs",
            Bench.Shared("cases/emulators/uvic/train.csv"),
            "--response",
            "y",
            "--no-report",
            "--threads",
            "1",
        ];
        var ours = bench.Calib([.. fit, "--time", "year", "--out", "fit"]);
        var model = FittedModel.Load(bench.At("fit"));
        Bench.Show("as series (target: under 500 MB)", ours);
        foreach (var (name, truth) in new[] { ("kv", 0.4), ("sens", 1.1426), ("aerosol", 0) })
        {
            var (lower, upper) = model[name].Interval();
            Bench.Show($"  {name} = {truth}: 95% interval", $"{lower:G3} to {upper:G3}");
        }

        var other = bench.Release([.. fit, "--out", "other"]);
        Bench.Show("the release, with the year as an input", other);
        Bench.Show("ratio of the CPU times (target: 15 or more)", other.CpuSeconds / ours.CpuSeconds);
    }
}
