using Calib;
using MathNet.Numerics.Distributions;
using MathNet.Numerics.LinearAlgebra;

namespace Shell.Tests;

/// <summary>
/// Simulation-based calibration of each kind of noise, of censoring and of correlated parameters, on a nonlinear fleet
/// with both fields. The benchmarks compile this file too.
/// </summary>
internal sealed record NoiseRanks(string Name, NoiseKind Noise, bool Censored = false, bool Correlated = false)
{
    private const int Machines = 8;
    private const int Rows = 6;

    /// <summary>About 40% of the values lie under this.</summary>
    private const double Limit = 1.68;

    public static NoiseRanks[] All =>
        [
            new("proportional", NoiseKind.Proportional),
            new("combined", NoiseKind.Combined),
            new("lognormal", NoiseKind.Lognormal),
            new("student", NoiseKind.Student),
            new("censored", NoiseKind.Constant, Censored: true),
            new("correlated", NoiseKind.Constant, Correlated: true),
        ];

    /// <summary>The posterior probability below each true value, by name, in one fleet drawn from the prior.</summary>
    public Dictionary<string, double> Draw(int seed, InferenceMethod method)
    {
        var random = new Random(seed);
        var (truth, priors) = DrawUnknowns(random);
        var machines = Enumerable.Range(0, Machines + 1).Select(_ => DrawMachine(random, truth)).ToArray();
        truth["rise[0]"] = machines[0].Rise;
        (int Machine, double X)[] rows =
        [
            .. Enumerable.Range(0, Machines * Rows).Select(row => (row / Rows, 3 * random.NextDouble())),
            (0, 4),
            (Machines, 1.5),
        ];
        var fields = DrawFields(random, rows, truth);
        var measured = rows.Select(
                (row, i) =>
                    Measure(
                        random,
                        truth,
                        machines[row.Machine].Top - (machines[row.Machine].Rise * Math.Exp(-truth["k"] * row.X)),
                        fields[i]
                    )
            )
            .ToArray();
        // Such a fleet is refused. Leaving fleets out by their data alone keeps the others' ranks uniform.
        if (Censored && measured[..^2].All(value => value < Limit))
        {
            return Draw(random.Next(), method);
        }

        Table Of(Range range) =>
            new Table()
                .With("machine", rows[range].Select(row => $"{row.Machine}"))
                .With("x", rows[range].Select(row => row.X));
        var cells = measured[..^2]
            .Select(value =>
                Censored && value < Limit
                    ? FormattableString.Invariant($"<{Limit}")
                    : FormattableString.Invariant($"{value:R}")
            );
        var options = new FleetOptions
        {
            Response = "z",
            Machine = "machine",
            Vary = Correlated ? ["top", "rise"] : ["rise"],
            Correlated = Correlated,
            Noise = Noise,
            Scale = DiscrepancyScale.Additive,
            Method = method,
            Priors = priors,
            Seed = seed,
        };
        var work = new Work { Threads = 1 };
        var fit = Calibration.Fit(Of(..^2).With("z", cells), Simulator.Formula("top - rise*exp(-k*x)"), options, work);
        var prediction = fit.Predict(Of(^2..), new PredictOptions { Observed = true }, work);
        var ranks = truth.ToDictionary(
            one => one.Key,
            one => Enumerable.Range(0, 100).Count(k => fit[one.Key].Quantile((k + 0.5) / 100) < one.Value) / 100.0
        );
        ranks["a seen machine, beyond the data"] = prediction.ProbabilityBelow(0, measured[^2]);
        ranks["a new machine"] = prediction.ProbabilityBelow(1, measured[^1]);
        return ranks;
    }

    private static Vector<double> DrawFields(
        Random random,
        (int Machine, double X)[] rows,
        Dictionary<string, double> truth
    )
    {
        double Field(string name, int i, int j)
        {
            var distance = Math.Sqrt(3) * Math.Abs(rows[i].X - rows[j].X) / truth[name + ".length"];
            return Math.Pow(truth[name + ".sd"], 2) * (1 + distance) * Math.Exp(-distance);
        }

        var covariance = Matrix<double>.Build.Dense(rows.Length, rows.Length, (i, j) =>
            Field("common", i, j) + (rows[i].Machine == rows[j].Machine ? Field("own", i, j) : 0) + (i == j ? 1e-12 : 0)
        );
        return covariance.Cholesky().Factor * Vector<double>.Build.Dense(rows.Length, _ => Normal.Sample(random, 0, 1));
    }

    private (Dictionary<string, double> Truth, Dictionary<string, string> Priors) DrawUnknowns(Random random)
    {
        var (truth, priors) = (new Dictionary<string, double>(), new Dictionary<string, string>());
        void Positive(string name, double median, double logSd, bool present = true)
        {
            if (present)
            {
                truth[name] = LogNormal.Sample(random, Math.Log(median), logSd);
                priors[name] = FormattableString.Invariant($"lognormal({Math.Log(median)}, {logSd})");
            }
        }

        (truth["top"], priors["top"]) = (Normal.Sample(random, 2, 0.1), "normal(2, 0.1)");
        (truth["rise"], priors["rise"]) = (Normal.Sample(random, 1, 0.1), "normal(1, 0.1)");
        Positive("k", 1, 0.2);
        Positive("rise.spread", 0.1, 0.3);
        Positive("top.spread", 0.1, 0.3, Correlated);
        Positive("noise.sd", 0.03, 0.3, Noise != NoiseKind.Proportional);
        Positive("noise.relative", 0.02, 0.3, Noise is NoiseKind.Proportional or NoiseKind.Combined);
        Positive("noise.df", 4, 0.4, Noise == NoiseKind.Student);
        Positive("own.sd", 0.03, 0.4);
        Positive("own.length", 1, 0.4);
        Positive("common.sd", 0.04, 0.4);
        Positive("common.length", 1, 0.4);
        if (Correlated)
        {
            // The default prior, whose density is 1 less the square.
            truth["top.rise.correlation"] = (2 * Beta.Sample(random, 2, 2)) - 1;
        }

        return (truth, priors);
    }

    private (double Top, double Rise) DrawMachine(Random random, Dictionary<string, double> truth)
    {
        var (first, second) = (Normal.Sample(random, 0, 1), Normal.Sample(random, 0, 1));
        var correlation = Correlated ? truth["top.rise.correlation"] : 0;
        var rise = (correlation * first) + (Math.Sqrt(1 - (correlation * correlation)) * second);
        return (
            truth["top"] + (truth.GetValueOrDefault("top.spread") * first),
            truth["rise"] + (truth["rise.spread"] * rise)
        );
    }

    private double Measure(Random random, Dictionary<string, double> truth, double simulated, double field)
    {
        var sd = double.Hypot(
            truth.GetValueOrDefault("noise.sd"),
            truth.GetValueOrDefault("noise.relative") * simulated
        );
        var noise =
            Noise == NoiseKind.Student
                ? StudentT.Sample(random, 0, sd, truth["noise.df"])
                : Normal.Sample(random, 0, sd);
        return Noise == NoiseKind.Lognormal ? simulated * Math.Exp(field + noise) : simulated + field + noise;
    }
}
