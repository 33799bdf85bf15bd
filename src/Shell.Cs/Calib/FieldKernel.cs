using Calib.Core;

namespace Calib;

/// <summary>
/// How alike a random field's values are at two points. It converts to its text, so it can be given wherever an option
/// takes a kernel's name.
/// </summary>
public sealed record FieldKernel
{
    private readonly Kernel _kernel;

    private FieldKernel(Kernel kernel) => _kernel = kernel;

    /// <summary>Matern 1/2: rough, like a random walk.</summary>
    public static FieldKernel Exponential => new(KernelModule.exponential);

    /// <summary>Matern 3/2: with a slope everywhere.</summary>
    public static FieldKernel Matern32 => new(KernelModule.matern32);

    /// <summary>Matern 5/2: with a slope and a curvature everywhere.</summary>
    public static FieldKernel Matern52 => new(KernelModule.matern52);

    /// <summary>The smoothest.</summary>
    public static FieldKernel Gaussian => new(KernelModule.gaussian);

    /// <summary>The kernel's name, as the options take it.</summary>
    /// <param name="kernel">The kernel.</param>
    /// <returns>Such as <c>matern32</c>.</returns>
    public static implicit operator string(FieldKernel kernel) => kernel.ToString();

    /// <summary>A Matern kernel of any smoothness.</summary>
    /// <param name="smoothness">From 0.1 to 30.</param>
    /// <returns>The kernel.</returns>
    /// <exception cref="CalibException">The smoothness is out of range.</exception>
    public static FieldKernel Matern(double smoothness) => Parse($"matern({Words.Exactly(smoothness)})");

    /// <summary>The exponential of a power of the distance.</summary>
    /// <param name="power">From 0.1 to 2. Without it, the fit infers the power.</param>
    /// <returns>The kernel.</returns>
    /// <exception cref="CalibException">The power is out of range.</exception>
    public static FieldKernel PowerExponential(double? power = null) =>
        Parse(power is { } given ? $"power-exponential({Words.Exactly(given)})" : "power-exponential");

    /// <summary>The kernel of a name, such as <c>matern(1.2)</c>.</summary>
    /// <param name="text">The name.</param>
    /// <returns>The kernel.</returns>
    /// <exception cref="CalibException">There is no such kernel.</exception>
    public static FieldKernel Parse(string text) => new(KernelModule.parse(text).OrThrow());

    /// <summary>The correlation between two points.</summary>
    /// <param name="distance">Their distance, in lengths of the kernel.</param>
    /// <returns>1 at no distance, falling towards 0.</returns>
    /// <exception cref="CalibException">The kernel's power is not given.</exception>
    public double Correlation(double distance) =>
        Interop.Checked(() => KernelModule.correlation(_kernel, [1], [0], [distance]));

    /// <summary>Whether two kernels have one name.</summary>
    /// <param name="other">The other.</param>
    /// <returns>False for null.</returns>
    public bool Equals(FieldKernel? other) => other?.ToString() == ToString();

    /// <inheritdoc/>
    public override int GetHashCode() => ToString().GetHashCode(StringComparison.Ordinal);

    /// <summary>The kernel's name, as the options take it.</summary>
    /// <returns>Such as <c>matern32</c>.</returns>
    public override string ToString() => _kernel.ToString();
}
