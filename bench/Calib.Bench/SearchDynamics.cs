using Calib.Core;
using Microsoft.FSharp.Core;

namespace Calib.Bench;

/// <summary>The search on published ODE problems at ten seeds, against multi-start least squares in SciPy.</summary>
internal abstract class SearchDynamics(string problem, double goal, string? peerSeconds) : IBenchmark
{
    private const int Seeds = 10;

    public string Name => $"search-{problem}";

    public void Run(Bench bench)
    {
        var folder = Bench.Shared($"cases/dynamics/{problem}");
        var (model, data) = Read(folder);
        var execution = ExecutionModule.withThreads(1, ExecutionModule.standard);
        var (reached, whole, first) = (0, 0.0, 0.0);
        for (var seed = 1; seed <= Seeds; seed++)
        {
            var seeded = FleetModelModule.withSeed(seed, model);
            whole += Seconds(() =>
                reached += Search.maxima(execution, seeded, data).ResultValue.Maxima.Head.LogLikelihood > goal ? 1 : 0
            );
            first += peerSeconds is null ? 0 : Seconds(() => Reach(execution, seeded, data));
        }

        Bench.Show($"seeds that reach {goal:F3} (target: 9 or more)", $"{reached} of {Seeds}");
        Bench.Show("CPU seconds of a whole search, with its profiles", whole / Seeds);
        if (peerSeconds is not null)
        {
            var scipy = bench.Time("/usr/bin/python3", Bench.Shared("peers/search_scipy.py"), folder, peerSeconds);

            // Where SciPy never gets there, its whole time is a lower bound.
            var each = scipy.Printed("seconds") / Math.Max(1, scipy.Printed("reached"));
            Bench.Show("SciPy", scipy.Output.Trim());
            Bench.Show("CPU seconds until it is first reached, Calib", first / Seeds);
            Bench.Show("the same for SciPy", each);
            Bench.Show("ratio (target: 20 or more)", each * Seeds / first);
        }
    }

    private static double Seconds(Action work)
    {
        var before = Environment.CpuUsage.TotalTime;
        work();
        return (Environment.CpuUsage.TotalTime - before).TotalSeconds;
    }

    private static (FleetModel Model, FleetData Data) Read(string folder)
    {
        var table = Table.Read(Path.Combine(folder, "data.csv"));
        string[] inputs = [.. File.ReadLines(Path.Combine(folder, "data.csv")).First().Split(',')];
        var isKnown = inputs.Contains("sd");
        inputs = [.. inputs.Except(["output", "y", "sd"])];
        var outputs = table.Text("output");
        var text = File.ReadAllText(Path.Combine(folder, "equations.txt"));
        var simulator = SimulatorModule.equations(text, "t", outputs.Distinct(), inputs).ResultValue;
        var columns = inputs.Select(name => Tuple.Create(name, table.Numbers(name)));
        var data = FleetDataModule.withResponses(
            outputs,
            FleetDataModule.single(columns, table.Numbers("y")).ResultValue
        );
        return (
            FleetModelModule.withDiscrepancy(Discrepancy.Absent, FleetModelModule.create(simulator)),
            (isKnown ? FleetDataModule.withSds(table.Numbers("sd"), data.ResultValue) : data).ResultValue
        );
    }

    /// <summary>The search's own rounds, up to the first that reaches the goal.</summary>
    private void Reach(Execution execution, FleetModel model, FleetData data)
    {
        var adapted = FleetModelModule.adapt(data, model).Item1;
        var landscape = LandscapeModule.create(execution, adapted, FleetModelModule.rowsOf(adapted, data));
        var seed = SeedModule.split(0, SeedModule.create(model.Seed));
        var rounds = Maxima.explore(execution, seed, landscape, new FSharpOption<double>[landscape.Lower.Length]).Item2;
        _ = rounds.First(round => round.Basins.Any(basin => basin.Top.Altitude > goal));
    }
}

internal sealed class SearchBruno() : SearchDynamics("bruno", 46.688 - 0.1, "20");

internal sealed class SearchBoehm() : SearchDynamics("boehm", -138.222 - 0.1, "90");

internal sealed class SearchSneyd() : SearchDynamics("sneyd", 319.792 - 0.5, null);

internal sealed class SearchCrauste() : SearchDynamics("crauste", -190.964 - 0.5, null);
