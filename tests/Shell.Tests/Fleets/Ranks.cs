using Calib;
using MathNet.Numerics.Distributions;
using MathNet.Numerics.LinearAlgebra;

namespace Shell.Tests;

/// <summary>
/// Simulation-based calibration (Talts et al. 2018): draw everything from the prior, fit, and find where the truth
/// ranks in the posterior. The ranks of a correct fit are uniform. The benchmarks compile this file too.
/// </summary>
internal static class Ranks
{
    private const int Machines = 8;
    private const int Rows = 6;

    /// <summary>Lognormal priors, as a median and the sd of the logarithm.</summary>
    private static readonly (string Name, double Median, double LogSd)[] Priors =
    [
        ("top", 2, 0.1),
        ("k", 1, 0.2),
        ("noise.sd", 0.02, 0.3),
        ("own.sd", 0.04, 0.4),
        ("own.length", 1, 0.4),
        ("common.sd", 0.05, 0.4),
        ("common.length", 1, 0.4),
    ];

    /// <summary>The quantities that are ranked: these, a machine's own value, and two predictions.</summary>
    public static string[] Names =>
        [
            .. Priors.Select(prior => prior.Name),
            "rise",
            "rise.spread",
            "rise[0]",
            "a seen machine, beyond the data",
            "a new machine",
        ];

    /// <summary>The posterior probability below each true value, in one nonlinear fleet with both fields.</summary>
    public static double[] Draw(int seed)
    {
        var random = new Random(seed);
        var truth = Priors.ToDictionary(
            prior => prior.Name,
            prior => LogNormal.Sample(random, Math.Log(prior.Median), prior.LogSd)
        );
        (truth["rise"], truth["rise.spread"]) = (
            Normal.Sample(random, 1, 0.1),
            LogNormal.Sample(random, Math.Log(0.1), 0.3)
        );
        var rises = Enumerable
            .Range(0, Machines + 1)
            .Select(_ => Normal.Sample(random, truth["rise"], truth["rise.spread"]))
            .ToArray();
        truth["rise[0]"] = rises[0];
        (int Machine, double X)[] rows =
        [
            .. Enumerable.Range(0, Machines * Rows).Select(row => (row / Rows, 3 * random.NextDouble())),
            (0, 4),
            (Machines, 1.5),
        ];
        double Field(string name, int i, int j) =>
            Math.Sqrt(3) * Math.Abs(rows[i].X - rows[j].X) / truth[name + ".length"] is var d
                ? Math.Pow(truth[name + ".sd"], 2) * (1 + d) * Math.Exp(-d)
                : 0;
        var fields =
            Matrix<double>
                .Build.Dense(rows.Length, rows.Length, (i, j) =>
                    Field("common", i, j)
                    + (rows[i].Machine == rows[j].Machine ? Field("own", i, j) : 0)
                    + (i == j ? 1e-12 : 0)
                )
                .Cholesky()
                .Factor * Vector<double>.Build.Dense(rows.Length, _ => Normal.Sample(random, 0, 1));
        var z = rows.Select((row, i) => truth["top"] - (rises[row.Machine] * Math.Exp(-truth["k"] * row.X)) + fields[i])
            .ToArray();
        Table Of(Range range) =>
            new Table()
                .With("machine", rows[range].Select(row => $"{row.Machine}"))
                .With("x", rows[range].Select(row => row.X));
        var priors = Priors
            .Append(("rise.spread", 0.1, 0.3))
            .ToDictionary(
                prior => prior.Item1,
                prior => FormattableString.Invariant($"lognormal({Math.Log(prior.Item2)}, {prior.Item3})")
            );
        priors["rise"] = "normal(1, 0.1)";
        var work = new Work { Threads = 1 };
        var fit = Calibration.Fit(
            Of(..^2).With("z", z[..^2].Select(value => Normal.Sample(random, value, truth["noise.sd"]))),
            Simulator.Formula("top - rise*exp(-k*x)"),
            new FleetOptions
            {
                Response = "z",
                Machine = "machine",
                Vary = ["rise"],
                Scale = DiscrepancyScale.Additive,
                Priors = priors,
                Seed = seed,
            },
            work
        );
        var prediction = fit.Predict(Of(^2..), null, work);
        return
        [
            .. Names[..^2]
                .Select(name =>
                    Enumerable.Range(0, 200).Count(k => fit[name].Quantile((k + 0.5) / 200) < truth[name]) / 200.0
                ),
            prediction.ProbabilityBelow(0, z[^2]),
            prediction.ProbabilityBelow(1, z[^1]),
        ];
    }

    /// <summary>The p-value of Pearson's test that ranks fall evenly into bins.</summary>
    public static double Uniformity(double[] ranks, int bins)
    {
        var expected = (double)ranks.Length / bins;
        var statistic = Enumerable
            .Range(0, bins)
            .Sum(bin =>
                Math.Pow(ranks.Count(rank => Math.Min(bins - 1, (int)(rank * bins)) == bin) - expected, 2) / expected
            );
        return 1 - ChiSquared.CDF(bins - 1, statistic);
    }
}
