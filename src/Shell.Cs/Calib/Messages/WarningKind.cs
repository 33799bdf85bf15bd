namespace Calib;

/// <summary>What a warning is about. Later versions may add kinds.</summary>
/// <param name="Name">The name of the kind, as a saved model holds it.</param>
public readonly record struct WarningKind(string Name)
{
    /// <summary>Of no known kind, as in a model saved by the first release.</summary>
    public static WarningKind Other => new(nameof(Other));

    /// <summary>Markov chains have not converged, or have diverged.</summary>
    public static WarningKind Convergence => new(nameof(Convergence));

    /// <summary>A numerical approximation is too coarse here.</summary>
    public static WarningKind Approximation => new(nameof(Approximation));

    /// <summary>The best fit may not have been found, or has a rival.</summary>
    public static WarningKind Search => new(nameof(Search));

    /// <summary>The data cannot tell some quantities apart.</summary>
    public static WarningKind Identifiability => new(nameof(Identifiability));

    /// <summary>There are too few rows, runs or samples.</summary>
    public static WarningKind FewData => new(nameof(FewData));

    /// <summary>The data disagree with a prior.</summary>
    public static WarningKind PriorConflict => new(nameof(PriorConflict));

    /// <summary>The model describes or predicts the data poorly.</summary>
    public static WarningKind PoorFit => new(nameof(PoorFit));

    /// <summary>The result reaches beyond the data or the runs.</summary>
    public static WarningKind Extrapolation => new(nameof(Extrapolation));

    /// <summary>The simulator has no value somewhere.</summary>
    public static WarningKind Undefined => new(nameof(Undefined));

    /// <summary>Something in the data looks like a mistake, or is missing.</summary>
    public static WarningKind Data => new(nameof(Data));

    /// <summary>A file could be read in more than one way, and one was taken.</summary>
    public static WarningKind Reading => new(nameof(Reading));

    /// <summary>Less was done than was asked for.</summary>
    public static WarningKind Incomplete => new(nameof(Incomplete));

    /// <summary>New readings are not what the fit predicted.</summary>
    public static WarningKind Surprise => new(nameof(Surprise));

    /// <summary>The name.</summary>
    /// <returns>The same as <see cref="Name"/>.</returns>
    public override string ToString() => Name;
}
