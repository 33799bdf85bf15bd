using Calib;

namespace Shell.Tests;

/// <summary>One kind of fitted model: small data with the columns machine, x, w and z, and the command that fits them.</summary>
/// <param name="Command">The words before and after the data's file.</param>
/// <param name="Tolerance">How far a mean may move, in its sds, when only rounding changes. A sampler then takes another path.</param>
internal sealed record Kind(string[] Command, double Tolerance = 0.05)
{
    public static IReadOnlyDictionary<string, Kind> All { get; } =
        new Dictionary<string, Kind>
        {
            ["fleet"] = new(["fit", "--machine", "machine", "--simulator", "a*w", "--inputs", "x", "--vary", "a"], 0.1),
            ["fleet-individual"] = new(
                [
                    "fit",
                    "--machine",
                    "machine",
                    "--simulator",
                    "a*w",
                    "--inputs",
                    "x",
                    "--model",
                    "individual",
                    "--scale",
                    "additive",
                ],
                0.1
            ),
            ["fleet-ode-mcmc"] = new(
                [
                    "fit",
                    "--ode",
                    "y' = a - k*y; y(0) = 0",
                    "--time",
                    "w",
                    "--model",
                    "none",
                    "--method",
                    "mcmc",
                    "--draws",
                    "250",
                ],
                0.25
            ),
            ["fleet-emulator"] = new(
                [
                    "fit",
                    "--machine",
                    "machine",
                    "--runs",
                    "RUNS",
                    "--model",
                    "pooled",
                    "--scale",
                    "additive",
                    "--method",
                    "inla",
                ],
                0.25
            ),
            ["joint"] = new(["fit", "--runs", "RUNS", "--draws", "250"], 0.25),
            ["emulator"] = new(["emulate", "--inputs", "x"]),
            ["emulator-dynamic"] = new(
                ["emulate", "--inputs", "size", "--time", "step", "--run", "machine", "--dynamic", "step"],
                0.25
            ),
            ["map"] = new(["map", "--inputs", "x,size"]),
        };

    public static TheoryData<string> Names => [.. All.Keys];

    /// <summary>Six machines of five rows. Here x and w are the same input: tests move x's origin, and leave w's.</summary>
    public static Table Data { get; } = Rows(30, 0.02);

    /// <summary>Where to predict.</summary>
    public static Table Points { get; } = Rows(30, 0).Rows([1, 8, 19, 27]);

    /// <summary>Runs of a simulator with a parameter a.</summary>
    public static Table Runs { get; } =
        Enumerable.Range(0, 16).Select(i => (X: 0.2 * i, A: 0.5 + (i * 7 % 16 / 16.0))).ToArray() is var runs
            ? new Table()
                .With("x", runs.Select(run => run.X))
                .With("a", runs.Select(run => run.A))
                .With("z", runs.Select(run => 2 * (1 - Math.Exp(-0.5 * run.A * run.X))))
            : new Table();

    private static Table Rows(int count, double noise)
    {
        var rows = Enumerable
            .Range(0, count)
            .Select(i =>
                (
                    Machine: i / 5,
                    Step: i % 5,
                    X: 0.2 + (0.55 * (i % 5)) + (0.07 * (i / 5)),
                    Error: noise * Math.Sin(i * i)
                )
            )
            .ToArray();
        return new Table()
            .With("machine", rows.Select(row => $"m{row.Machine}"))
            .With("step", rows.Select(row => (double)row.Step))
            .With("size", rows.Select(row => row.Machine * 5 % 6 / 6.0))
            .With("x", rows.Select(row => row.X))
            .With("w", rows.Select(row => row.X))
            .With("z", rows.Select(row => ((2 + (0.02 * row.Machine)) * (1 - Math.Exp(-0.5 * row.X))) + row.Error));
    }
}
