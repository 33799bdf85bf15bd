using Calib.Core;

namespace Calib;

/// <summary>How hyperparameters are integrated out.</summary>
public enum IntegrationRule
{
    /// <summary>A grid where the posterior is not Gaussian, or adaptive importance sampling; it checks its own error.</summary>
    Auto,

    /// <summary>INLA's central composite design.</summary>
    Ccd,

    /// <summary>A grid over every hyperparameter.</summary>
    Grid,

    /// <summary>None: the hyperparameters are held at their mode.</summary>
    Mode,
}

/// <summary>What every kind of fit can be told.</summary>
public abstract record FitOptions
{
    private protected FitOptions() { }

    /// <summary>Priors by name, such as <c>["noise.sd"] = "lognormal(-4, 1)"</c>.</summary>
    public IReadOnlyDictionary<string, string> Priors { get; init; } = new Dictionary<string, string>();

    /// <summary>Parameters and hyperparameters whose values are known.</summary>
    public IReadOnlyDictionary<string, double> Fixed { get; init; } = new Dictionary<string, double>();

    /// <summary>The columns that the random field depends on, in place of the default.</summary>
    public IReadOnlyList<string>? Inputs { get; init; }

    /// <summary>
    /// <c>exponential</c>, <c>matern32</c>, <c>matern52</c>, <c>matern(NU)</c>, <c>gaussian</c>,
    /// <c>power-exponential</c> or <c>auto</c>, in place of the default.
    /// </summary>
    public string? Kernel { get; init; }

    /// <summary>Over several inputs, the kernel is a product and not a function of the scaled distance.</summary>
    public bool Separable { get; init; }

    /// <summary>The seed of everything random.</summary>
    public int Seed { get; init; } = 1;

    internal static Integration ToCore(IntegrationRule rule) =>
        rule switch
        {
            IntegrationRule.Ccd => Integration.Ccd,
            IntegrationRule.Grid => Integration.Grid,
            IntegrationRule.Mode => Integration.Mode,
            _ => Integration.Auto,
        };

    /// <summary>The priors and the fixed values together.</summary>
    internal Tuple<string, Prior>[] CorePriors()
    {
        if (Priors.Keys.FirstOrDefault(Fixed.ContainsKey) is { } both)
        {
            throw new CalibException($"{Words.Quoted(both)} has both a prior and a fixed value. Keep one.");
        }

        return
        [
            .. Priors
                .Concat(Fixed.Select(known => KeyValuePair.Create(known.Key, $"fixed({Words.Exactly(known.Value)})")))
                .Select(prior =>
                    PriorModule.parse(prior.Value) is var parsed && parsed.IsOk
                        ? Tuple.Create(prior.Key, parsed.ResultValue)
                        : throw new CalibException($"For {prior.Key}: {parsed.ErrorValue}")
                ),
        ];
    }

    /// <summary>The kernel that is named; null for the default and for <c>auto</c>.</summary>
    internal Kernel? CoreKernel() =>
        Kernel is null or "auto" ? null : KernelModule.parse(Kernel).OrThrow().SeparableIf(Separable);
}
