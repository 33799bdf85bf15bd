using Calib.Core;

namespace Calib;

/// <summary>The model of one machine and its simulator's runs, sampled jointly (Kennedy and O'Hagan 2001).</summary>
/// <remarks>The default kernel is the power exponential, with a length and a power for each input.</remarks>
public sealed record JointOptions : FitOptions
{
    /// <summary>The column of measurements.</summary>
    public required string Response { get; init; }

    /// <summary>Whether the model has a discrepancy. Without one, the simulator is taken to be right.</summary>
    public bool Discrepancy { get; init; } = true;

    /// <summary>The priors, names and scales of the FBC package's vignette, where nothing else is set.</summary>
    public bool Fbc { get; init; }

    /// <summary>The values at which every chain starts, for some quantities or classes of them.</summary>
    public IReadOnlyDictionary<string, double> Start { get; init; } = new Dictionary<string, double>();

    /// <summary>The chains.</summary>
    public SamplingOptions Sampling { get; init; } = new();

    internal JointModel ToCore(string[]? inputs)
    {
        var model = Fbc ? JointModelModule.fbc(JointModelModule.standard) : JointModelModule.standard;
        model = CoreKernel() is { } kernel ? JointModelModule.withKernel(kernel, model) : model;
        model = (Discrepancy ? inputs : []) is { } places ? JointModelModule.withInputs(places, model) : model;

        // What is given last counts, where the options' first does.
        model = Enumerable
            .Reverse(CorePriors())
            .Aggregate(model, (sofar, prior) => JointModelModule.withPrior(prior.Item1, prior.Item2, sofar));
        model = Start
            .Reverse()
            .Aggregate(model, (sofar, start) => JointModelModule.withStart(start.Key, start.Value, sofar));
        return JointModelModule.withSeed(Seed, JointModelModule.withSampling(Sampling.ToCore(), model));
    }
}
