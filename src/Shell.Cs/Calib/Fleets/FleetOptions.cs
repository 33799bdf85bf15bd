using Calib.Core;
using Microsoft.FSharp.Core;

namespace Calib;

/// <summary>What the machines of a fleet have in common, beyond the simulator.</summary>
public enum DiscrepancyModel
{
    /// <summary>A field common to all machines, and each machine's own: Model 2 of Lam (2019).</summary>
    Shared,

    /// <summary>Each machine's own field, with hyperparameters in common: Model 1 of Lam (2019).</summary>
    Pooled,

    /// <summary>Each machine is fitted alone.</summary>
    Individual,

    /// <summary>No discrepancy: the simulator and noise.</summary>
    None,
}

/// <summary>Whether the discrepancy grows with the simulator's output.</summary>
public enum DiscrepancyScale
{
    /// <summary>Both, weighed by their evidence.</summary>
    Auto,

    /// <summary>The same size everywhere.</summary>
    Additive,

    /// <summary>In proportion to the simulator's output.</summary>
    Relative,
}

/// <summary>How a posterior is computed.</summary>
public enum InferenceMethod
{
    /// <summary>Nested Laplace approximations, checked, with MCMC in their place where they are poor.</summary>
    Auto,

    /// <summary>Nested Laplace approximations, checked, with a warning where they are poor.</summary>
    Inla,

    /// <summary>Markov chain Monte Carlo.</summary>
    Mcmc,
}

/// <summary>The model of one machine or a fleet, apart from its simulator.</summary>
public sealed record FleetOptions : FitOptions
{
    /// <summary>The column of measurements.</summary>
    public required string Response { get; init; }

    /// <summary>The column of machines' labels. Without it, the data are one machine.</summary>
    public string? Machine { get; init; }

    /// <summary>The discrepancy. The default is <see cref="DiscrepancyModel.Shared"/>.</summary>
    public DiscrepancyModel? Model { get; init; }

    /// <summary>Parameters that differ between machines.</summary>
    public IReadOnlyList<string> Vary { get; init; } = [];

    /// <summary>The discrepancy's scale. The default is both, or additive under <see cref="Lam2019"/>.</summary>
    public DiscrepancyScale? Scale { get; init; }

    /// <summary>Makes the discrepancy orthogonal to the simulator's gradient (Plumlee 2017), so that the parameters mean the best fit.</summary>
    public bool Orthogonal { get; init; }

    /// <summary>The priors and additive scale of Lam (2019), where nothing else is set.</summary>
    public bool Lam2019 { get; init; }

    /// <summary>Where the search for some parameters begins.</summary>
    public IReadOnlyDictionary<string, double> Start { get; init; } = new Dictionary<string, double>();

    /// <summary>Computes the fields by finite elements on these knots, in place of the exact solution.</summary>
    public IReadOnlyList<double> Knots { get; init; } = [];

    /// <summary>How the hyperparameters are integrated out.</summary>
    public IntegrationRule Integration { get; init; }

    /// <summary>Laplace approximations or MCMC.</summary>
    public InferenceMethod Method { get; init; }

    /// <summary>The chains, where MCMC is used.</summary>
    public SamplingOptions Sampling { get; init; } = new();

    internal static Discrepancy ToCore(DiscrepancyModel? model) =>
        model switch
        {
            DiscrepancyModel.Pooled => Discrepancy.Pooled,
            DiscrepancyModel.Individual => Discrepancy.Individual,
            DiscrepancyModel.None => Discrepancy.Absent,
            _ => Discrepancy.Shared,
        };

    internal FleetModel ToCore(Core.Simulator simulator)
    {
        var inputs = Inputs?.Count ?? simulator.InputNames.Length;
        Kernel[] smooth =
        [
            KernelModule.exponential,
            KernelModule.matern32,
            KernelModule.matern52,
            KernelModule.gaussian,
        ];
        Kernel[] kernels = Kernel == "auto" ? smooth : [CoreKernel() ?? KernelModule.matern32];
        var scale = Scale switch
        {
            null => null,
            DiscrepancyScale.Additive => Core.Scale.Additive,
            DiscrepancyScale.Relative => Core.Scale.Relative,
            _ => Core.Scale.Auto,
        };
        var method = Method switch
        {
            InferenceMethod.Inla => Core.Method.Inla,
            InferenceMethod.Mcmc => Core.Method.Mcmc,
            _ => Core.Method.Auto,
        };
        return new FleetModel(
            simulator,
            ToCore(Model),
            [.. Vary.Distinct()],
            Inputs is null ? null : FSharpOption<string[]>.Some([.. Inputs.Distinct()]),
            Interop.Optional(scale),
            Array.ConvertAll(kernels, kernel => new Kernel(kernel.Shape, Separable && inputs > 1)),
            Orthogonal,
            Lam2019,
            CorePriors(),
            [.. Start.Select(start => Tuple.Create(start.Key, start.Value))],
            [.. Knots.Distinct().Order()],
            ToCore(Integration),
            method,
            Sampling.ToCore(),
            Seed
        );
    }
}
