using System.Text.Json;

namespace Calib.Bench;

/// <summary>How often the search reaches the certified residual of NIST's 27 nonlinear regressions, at ten seeds.</summary>
internal sealed class SearchNist : IBenchmark
{
    private const int Seeds = 10;

    public string Name => "search-nist";

    public void Run(Bench bench)
    {
        using var problems = JsonDocument.Parse(File.ReadAllText(Bench.Shared("cases/nist/problems.json")));
        var (reached, described, runs) = (0, 0, 0);
        var times = new List<double>();
        foreach (var problem in problems.RootElement.EnumerateObject())
        {
            var data = Table.Read(Bench.Shared($"cases/nist/{problem.Name}.csv"));
            var simulator = Simulator.Formula(problem.Value.GetProperty("formula").GetString()!);
            var certified = problem.Value.GetProperty("residualSd").GetDouble();
            double rows = data.Numbers("y").Length;
            var freedom = rows - problem.Value.GetProperty("certified").EnumerateObject().Count();
            var work = new Work { Threads = 1 };
            var (hits, fits, seconds) = (0, 0, 0.0);
            for (var seed = 1; seed <= Seeds; seed++)
            {
                var options = new FleetOptions
                {
                    Response = "y",
                    Model = DiscrepancyModel.None,
                    Seed = seed,
                };
                var before = Environment.CpuUsage.TotalTime;
                var height = Calibration.Search(data, simulator, options, work).Table.Numbers("log_likelihood")[0];
                seconds += (Environment.CpuUsage.TotalTime - before).TotalSeconds;
                var sd = Math.Sqrt(Math.Exp((-2 * height / rows) - 1) / (2 * Math.PI) * rows / freedom);

                // Lanczos1's residuals are the rounding of its data: doubles hold three figures of them, and a fit
                // keeps its noise above them.
                var isRounding = certified < 1e-12;
                hits += Math.Abs((sd / certified) - 1) < (isRounding ? 1e-2 : 1e-6) ? 1 : 0;
                var noise = Calibration.Fit(data, simulator, options, work)["noise.sd"];
                fits += (isRounding ? noise.Median < 1e-6 : Math.Abs(noise.Median - certified) < noise.Sd) ? 1 : 0;
            }

            Bench.Show(
                problem.Name,
                $"search {hits}, fit {fits} of {Seeds}; {1000 * seconds / Seeds:F0} CPU ms a search"
            );
            (reached, described, runs) = (reached + hits, described + fits, runs + Seeds);
            times.Add(1000 * seconds / Seeds);
        }

        Bench.Show("searches that reach the certified residual (target: all)", $"{reached} of {runs}");
        Bench.Show("fits whose noise is that residual's (target: all)", $"{described} of {runs}");
        Bench.Show("median CPU ms of a search", times.Order().ElementAt(times.Count / 2));
    }
}
