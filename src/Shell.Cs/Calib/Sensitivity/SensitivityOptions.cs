namespace Calib;

/// <summary>How Sobol indices are estimated.</summary>
public enum SobolMethod
{
    /// <summary>Saltelli et al. (2010): products for the first-order index, and Jansen's squares for the total.</summary>
    Saltelli,

    /// <summary>Jansen (1999): squared differences for both.</summary>
    Jansen,

    /// <summary>Martinez (2011): correlation coefficients for both.</summary>
    Martinez,
}

/// <summary>What a sensitivity analysis varies, and how finely.</summary>
public sealed record SensitivityOptions
{
    /// <summary>The inputs' ranges. An emulator's default is the range of its runs.</summary>
    public IReadOnlyList<InputRange> Ranges { get; init; } = [];

    /// <summary>Inputs that are held still. A dynamic emulator's time is held at the runs' last, unless given here or as a range.</summary>
    public IReadOnlyDictionary<string, double> Fixed { get; init; } = new Dictionary<string, double>();

    /// <summary>Inputs that get one index together, under the group's name.</summary>
    public IReadOnlyDictionary<string, IReadOnlyList<string>> Groups { get; init; } =
        new Dictionary<string, IReadOnlyList<string>>();

    /// <summary>Adds Shapley effects, which share out all of the variance even where an emulator's inputs depend on one another.</summary>
    public bool Shapley { get; init; }

    /// <summary>The estimator.</summary>
    public SobolMethod Estimator { get; init; }

    /// <summary>The points in each sample. The model is evaluated this many times (inputs + 2).</summary>
    public int Samples { get; init; } = 16384;

    /// <summary>The probability inside the bootstrap intervals.</summary>
    public double Level { get; init; } = 0.95;

    /// <summary>The seed of the points and of the bootstrap.</summary>
    public int Seed { get; init; } = 1;
}
