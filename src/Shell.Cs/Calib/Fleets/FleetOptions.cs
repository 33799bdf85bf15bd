using Calib.Core;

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
public sealed partial record FleetOptions : FitOptions
{
    /// <summary>
    /// The column of measurements, whose cells may be censored, like <c>&lt;0.5</c>. For several responses, their columns
    /// with commas between them.
    /// </summary>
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

    internal static string NameOf(Discrepancy discrepancy) =>
        Enum.GetValues<DiscrepancyModel>()
            .First(model => ToCore(model).Equals(discrepancy))
            .ToString()
            .ToLowerInvariant();

    internal FleetModel ToCore(Core.Simulator simulator)
    {
        var model = FleetModelModule.create(simulator);
        model = WithMeasurements(model);
        model = WithFields(model, Inputs?.Count ?? simulator.Inputs.Length);
        model = Lam2019 ? FleetModelModule.lam2019(model) : model;

        // The prior that is given last counts, where the options' first does.
        model = Enumerable
            .Reverse(CorePriors())
            .Aggregate(model, (sofar, prior) => FleetModelModule.withPrior(prior.Item1, prior.Item2, sofar));
        model = Start.Aggregate(model, (sofar, start) => FleetModelModule.withStart(start.Key, start.Value, sofar));
        model = FleetModelModule.withIntegration(ToCore(Integration), model);
        model = FleetModelModule.withMethod(ToCore(Method), model);
        model = FleetModelModule.withSampling(Sampling.ToCore(), model);
        return FleetModelModule.withSeed(Seed, model);
    }

    private static Core.Scale ToCore(DiscrepancyScale scale) =>
        scale switch
        {
            DiscrepancyScale.Additive => Core.Scale.Additive,
            DiscrepancyScale.Relative => Core.Scale.Relative,
            _ => Core.Scale.Auto,
        };

    private static Core.Method ToCore(InferenceMethod method) =>
        method switch
        {
            InferenceMethod.Inla => Core.Method.Inla,
            InferenceMethod.Mcmc => Core.Method.Mcmc,
            _ => Core.Method.Auto,
        };

    private FleetModel WithFields(FleetModel model, int inputs)
    {
        Kernel[] kernels = Kernel switch
        {
            null => [KernelModule.matern32],
            "auto" => [KernelModule.exponential, KernelModule.matern32, KernelModule.matern52, KernelModule.gaussian],
            _ => [KernelModule.parse(Kernel).OrThrow()],
        };
        model = FleetModelModule.withKernels(
            Separable && inputs > 1 ? kernels.Select(KernelModule.separable) : kernels,
            model
        );
        model = Model is null ? model : FleetModelModule.withDiscrepancy(ToCore(Model), model);
        model = Scale is { } scale ? FleetModelModule.withScale(ToCore(scale), model) : model;
        model = Inputs is null ? model : FleetModelModule.withInputs(Inputs, model);
        model = Orthogonal ? FleetModelModule.orthogonal(model) : model;
        return FleetModelModule.withKnots(Knots, model);
    }
}
