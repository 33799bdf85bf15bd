using Calib;

namespace Shell.Tests;

/// <summary>
/// Draws fleets from the very model that is then fitted: a slope for each machine, and a common and an own random field.
/// The intervals of their lives, and of the count of those past the limit, should then cover as often as they claim.
/// </summary>
internal sealed class LifeCoverage
{
    private const int Machines = 12;
    private const double Step = 0.05;
    private const int Points = 800;
    private const double Limit = 10;

    /// <summary>For each fleet, the share of its machines whose life is inside its interval.</summary>
    public List<double> Lives { get; } = [];

    /// <summary>For each fleet, whether its count is.</summary>
    public List<bool> Counts { get; } = [];

    public void Add(int seed)
    {
        var random = new Random(seed);
        double Normal() =>
            Math.Sqrt(-2 * Math.Log(1 - random.NextDouble())) * Math.Cos(2 * Math.PI * random.NextDouble());

        // A Matern 3/2 field is white noise that has been smoothed twice by an exponential.
        double[] Field(double sd, double length)
        {
            var keep = Math.Exp(-Math.Sqrt(3) * Step / length);
            var scale = sd * Math.Sqrt(Math.Pow(1 - (keep * keep), 3) / (1 + (keep * keep)));
            var (once, twice) = (0.0, 0.0);
            return
            [
                .. Enumerable
                    .Range(0, 2 * Points)
                    .Select(_ => scale * (twice = (keep * twice) + (once = (keep * once) + Normal())))
                    .ToArray()[Points..],
            ];
        }

        var (centre, common) = (1 + (0.1 * Normal()), Field(0.5, 4));
        double[] PathOf(double slope) => [.. Field(0.3, 3).Select((own, k) => (slope * k * Step) + common[k] + own)];
        var paths = Enumerable.Range(0, Machines).Select(_ => PathOf(centre + (0.1 * Normal()))).ToArray();
        var rows = (
            from machine in Enumerable.Range(0, Machines)
            from k in Enumerable.Range(1, 6)
            select (machine, at: 20 * k)
        ).ToArray();
        var data = new Table()
            .With("machine", rows.Select(row => $"{row.machine}"))
            .With("x", rows.Select(row => row.at * Step))
            .With("y", rows.Select(row => paths[row.machine][row.at] + (0.1 * Normal())));
        var options = new FleetOptions
        {
            Response = "y",
            Machine = "machine",
            Vary = ["a"],
            Model = DiscrepancyModel.Shared,
            Scale = DiscrepancyScale.Additive,
            Kernel = FieldKernel.Matern32,
            Method = InferenceMethod.Inla,
            Priors = new Dictionary<string, string> { ["a"] = "normal(1, 0.1)" },
            Fixed = new Dictionary<string, double>
            {
                ["a.spread"] = 0.1,
                ["noise.sd"] = 0.1,
                ["common.sd"] = 0.5,
                ["common.length"] = 4,
                ["own.sd"] = 0.3,
                ["own.length"] = 3,
            },
        };
        var fit = Calibration.Fit(data, Simulator.Formula("a*x"), options);
        var found = LimitForecast.Of(
            fit,
            new()
            {
                Reaches = Limit,
                By = 10,
                Until = 39,
                Draws = 400,
                Seed = seed,
            }
        );
        var lives = Array.ConvertAll(paths, path => Step * (Array.FindIndex(path, y => y >= Limit) - 0.5));
        var (lower, upper) = (found.Table.Numbers("lower"), found.Table.Numbers("upper"));
        Lives.Add(
            lives.Index().Count(life => life.Item >= lower[life.Index] && life.Item <= upper[life.Index])
                / (double)Machines
        );
        var count = lives.Count(life => life <= 10);
        Counts.Add(count >= found.Count.Lower && count <= found.Count.Upper);
    }
}
