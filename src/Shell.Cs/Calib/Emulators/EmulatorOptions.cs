using Calib.Core;
using Microsoft.FSharp.Core;

namespace Calib;

/// <summary>The polynomial around which a field varies.</summary>
public enum TrendKind
{
    /// <summary>One level.</summary>
    Constant,

    /// <summary>A slope in each input.</summary>
    Linear,

    /// <summary>Slopes, and the product of each pair of inputs.</summary>
    Bilinear,

    /// <summary>Slopes, products and squares.</summary>
    Quadratic,
}

/// <summary>How an emulator's hyperparameters are estimated.</summary>
public enum EstimatorKind
{
    /// <summary>The mode of their marginal posterior under weak priors. Predictions allow for their uncertainty.</summary>
    Posterior,

    /// <summary>Restricted maximum likelihood, with the estimates plugged in.</summary>
    Reml,

    /// <summary>Maximum likelihood, with the estimates plugged in.</summary>
    Ml,
}

/// <summary>Whether an emulator's algebra is exact.</summary>
public enum ApproximationKind
{
    /// <summary>Exact up to 3,000 distinct runs, and above that Vecchia's or inducing points, whichever predicts better.</summary>
    Auto,

    /// <summary>Exact, for up to 12,000 distinct runs.</summary>
    Exact,

    /// <summary>Vecchia's likelihood, and predictions from the nearest runs.</summary>
    Vecchia,
}

/// <summary>How a time series is emulated.</summary>
public enum DynamicMethod
{
    /// <summary>One step, applied again and again. It alone reaches beyond the runs' last time.</summary>
    Step,

    /// <summary>Time is one more input.</summary>
    TimeInput,

    /// <summary>Each time is an output, and all share one correlation over the inputs.</summary>
    MultiOutput,

    /// <summary>An emulator of its own for each time.</summary>
    PerStep,

    /// <summary>Whichever of the others best predicts runs that are held out.</summary>
    Auto,
}

/// <summary>The scale on which positive responses are emulated.</summary>
public enum StateScale
{
    /// <summary>For each response and input, the one that the runs favour.</summary>
    Auto,

    /// <summary>Their own, and the inputs' own.</summary>
    Linear,

    /// <summary>Their logarithms, so that they stay above 0.</summary>
    Log,
}

/// <summary>What to emulate, and how. <see cref="FitOptions.Inputs"/> defaults to every other column of numbers but <c>run</c>, <c>replicate</c> and <c>seed</c>.</summary>
public sealed record EmulatorOptions : FitOptions
{
    /// <summary>The columns to emulate.</summary>
    public required IReadOnlyList<string> Responses { get; init; }

    /// <summary>The default is a constant, or a linear trend in a two-stage or step emulator.</summary>
    public TrendKind? Trend { get; init; }

    /// <summary><c>auto</c>, <c>none</c>, <c>constant</c>, <c>replicates</c>, or a column that holds each row's noise variance.</summary>
    public string Noise { get; init; } = "auto";

    /// <summary>How the hyperparameters are estimated.</summary>
    public EstimatorKind Estimator { get; init; }

    /// <summary>A linear model of all inputs, and a field over those with the largest standardised coefficients.</summary>
    public bool TwoStage { get; init; }

    /// <summary>How many inputs a two-stage emulator's field keeps. The default is each with a tenth of the largest coefficient.</summary>
    public int? Keep { get; init; }

    /// <summary>Whether the algebra is exact.</summary>
    public ApproximationKind Approximation { get; init; }

    /// <summary>The runs behind each prediction under Vecchia's approximation.</summary>
    public int Neighbours { get; init; } = 200;

    /// <summary>The starting points of the search for hyperparameters.</summary>
    public int Starts { get; init; } = 3;

    /// <summary>The column of times, which makes the runs time series and the responses their states.</summary>
    public string? Time { get; init; }

    /// <summary>The columns that together label a series. The default is <c>run</c>, and <c>replicate</c> is added where it is needed.</summary>
    public IReadOnlyList<string>? Run { get; init; }

    /// <summary>How the series are emulated. With a <see cref="Time"/>, the default is <see cref="DynamicMethod.Step"/>.</summary>
    public DynamicMethod? Dynamic { get; init; }

    /// <summary>The scale on which positive responses are emulated.</summary>
    public StateScale Scale { get; init; }

    /// <summary>The Monte Carlo paths behind a step emulator's predictions.</summary>
    public int Paths { get; init; } = 500;

    internal string? NoiseColumn => Noise is "auto" or "none" or "constant" or "replicates" ? null : Noise;

    internal static Trend ToCore(TrendKind trend) =>
        trend switch
        {
            TrendKind.Linear => Core.Trend.Linear,
            TrendKind.Bilinear => Core.Trend.Bilinear,
            TrendKind.Quadratic => Core.Trend.Quadratic,
            _ => Core.Trend.Constant,
        };

    internal EmulatorModel ToCore(Levels levels)
    {
        if (Keep is not null && (!TwoStage || Keep < 1))
        {
            throw new CalibException(
                "[[keep]] says how many inputs [[two-stage]] keeps. Give both, and keep 1 or more."
            );
        }

        var noise = Noise switch
        {
            "auto" => Core.Noise.Auto,
            "none" => Core.Noise.Absent,
            "constant" => Core.Noise.Constant,
            "replicates" => Core.Noise.Replicates,
            _ => Core.Noise.NewGiven(Noise),
        };
        var estimator = Estimator switch
        {
            EstimatorKind.Ml => Core.Estimator.Ml,
            EstimatorKind.Reml => Core.Estimator.Reml,
            _ => Core.Estimator.Posterior,
        };
        var approximation = Approximation switch
        {
            ApproximationKind.Exact => Core.Approximation.Exact,
            ApproximationKind.Vecchia => Core.Approximation.Vecchia,
            _ => Core.Approximation.Auto,
        };
        var model = EmulatorModelModule.standard;
        model =
            CoreKernel() is { } kernel ? EmulatorModelModule.withKernels([kernel], model)
            : Separable ? EmulatorModelModule.separable(model)
            : model;
        model = Trend is { } trend ? EmulatorModelModule.withTrend(ToCore(trend), model) : model;
        model = TwoStage ? EmulatorModelModule.twoStage(FSharpOption<int>.Some(Keep ?? 0), model) : model;
        model = Scale == StateScale.Auto ? model : EmulatorModelModule.withLogStates(Scale == StateScale.Log, model);
        model = EmulatorModelModule.withNoise(noise, model);
        model = EmulatorModelModule.withEstimator(estimator, model);
        model = EmulatorModelModule.withApproximation(approximation, model);
        model = EmulatorModelModule.withNeighbours(Neighbours, model);
        model = EmulatorModelModule.withStarts(Starts, model);
        model = levels.All.Aggregate(model, (sofar, input) =>
            EmulatorModelModule.withCategories(input.Key, input.Value, sofar)
        );
        model = CorePriors()
            .Reverse()
            .Aggregate(model, (sofar, prior) => EmulatorModelModule.withPrior(prior.Item1, prior.Item2, sofar));
        return EmulatorModelModule.withSeed(Seed, model);
    }
}
