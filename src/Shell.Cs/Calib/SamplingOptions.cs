using Calib.Core;

namespace Calib;

/// <summary>How a chain proposes its moves.</summary>
public enum SamplerKind
{
    /// <summary>From a mixture fitted to the posterior.</summary>
    Auto,

    /// <summary>Adaptive Metropolis-within-Gibbs, one coordinate at a time.</summary>
    Gibbs,
}

/// <summary>How Markov chains are run. By default they run until they have converged, or to a cap.</summary>
public sealed record SamplingOptions
{
    /// <summary>The number of chains.</summary>
    public int Chains { get; init; } = 4;

    /// <summary>Keeps exactly this many draws of each chain.</summary>
    public int? Draws { get; init; }

    /// <summary>The iterations of each chain that tune the sampler and are dropped.</summary>
    public int? Warmup { get; init; }

    /// <summary>Keeps every so many iterations.</summary>
    public int Thin { get; init; } = 1;

    /// <summary>The sampler.</summary>
    public SamplerKind Sampler { get; init; }

    internal Sampling ToCore() =>
        Interop.Checked(() =>
        {
            var sampling = SamplingModule.withThin(Thin, SamplingModule.withChains(Chains, SamplingModule.standard));
            sampling = Draws is { } draws ? SamplingModule.withDraws(draws, sampling) : sampling;
            sampling = Warmup is { } warmup ? SamplingModule.withWarmup(warmup, sampling) : sampling;
            return Sampler == SamplerKind.Gibbs ? SamplingModule.withGibbs(sampling) : sampling;
        });
}
