using Calib.Core;

namespace Calib;

/// <summary>
/// What is believed of one number before the data are seen. It converts to its text, so it can be given wherever an
/// option takes a prior: <c>["k"] = PriorDistribution.LogNormal(0, 1)</c>.
/// </summary>
/// <remarks>Each method throws <see cref="CalibException"/> on arguments that its family does not allow.</remarks>
public sealed record PriorDistribution
{
    private readonly Prior _prior;

    private PriorDistribution(Func<Prior> create) => _prior = Interop.Checked(create);

    /// <summary>The prior's text, as the options take it.</summary>
    /// <param name="prior">The prior.</param>
    /// <returns>Such as <c>normal(0, 2)</c>.</returns>
    public static implicit operator string(PriorDistribution prior) => prior.ToString();

    /// <summary>The prior of a text, such as <c>cauchy(0, 2)</c>. Every family can be made this way.</summary>
    /// <param name="text">The text.</param>
    /// <returns>The prior.</returns>
    /// <exception cref="CalibException">The family is unknown, or an argument is out of range.</exception>
    public static PriorDistribution Parse(string text) => new(() => PriorModule.parse(text ?? "").OrThrow());

    /// <summary>A normal distribution.</summary>
    /// <param name="mean">Its centre.</param>
    /// <param name="sd">Its standard deviation.</param>
    /// <returns>The prior.</returns>
    /// <exception cref="CalibException">The sd is not above 0, or a number is out of range.</exception>
    public static PriorDistribution Normal(double mean, double sd) => new(() => PriorModule.normal(mean, sd));

    /// <summary>A positive number whose logarithm is normal.</summary>
    /// <param name="logMean">The mean of the logarithm.</param>
    /// <param name="logSd">The sd of the logarithm.</param>
    /// <returns>The prior.</returns>
    /// <exception cref="CalibException">The sd is not above 0, or a number is out of range.</exception>
    public static PriorDistribution LogNormal(double logMean, double logSd) =>
        new(() => PriorModule.logNormal(logMean, logSd));

    /// <summary>The positive half of a normal distribution about 0.</summary>
    /// <param name="scale">That distribution's sd.</param>
    /// <returns>The prior.</returns>
    /// <exception cref="CalibException">The scale is not above 0, or a number is out of range.</exception>
    public static PriorDistribution HalfNormal(double scale) => new(() => PriorModule.halfNormal(scale));

    /// <summary>The positive half of a Cauchy distribution about 0.</summary>
    /// <param name="scale">The median.</param>
    /// <returns>The prior.</returns>
    /// <exception cref="CalibException">The scale is not above 0, or a number is out of range.</exception>
    public static PriorDistribution HalfCauchy(double scale) => new(() => PriorModule.halfCauchy(scale));

    /// <summary>Student's t distribution.</summary>
    /// <param name="df">The degrees of freedom. The fewer, the heavier the tails.</param>
    /// <param name="location">Its centre.</param>
    /// <param name="scale">Its width.</param>
    /// <returns>The prior.</returns>
    /// <exception cref="CalibException">
    /// The degrees of freedom or the scale is not above 0, or a number is out of range.
    /// </exception>
    public static PriorDistribution Student(double df, double location, double scale) =>
        new(() => PriorModule.student(df, location, scale));

    /// <summary>Equally likely between two bounds.</summary>
    /// <param name="lower">The least value.</param>
    /// <param name="upper">The greatest.</param>
    /// <returns>The prior.</returns>
    /// <exception cref="CalibException">The bounds are not finite and rising.</exception>
    public static PriorDistribution Uniform(double lower, double upper) => new(() => PriorModule.uniform(lower, upper));

    /// <summary>Equally likely in each decade between two bounds.</summary>
    /// <param name="lower">The least value, above 0.</param>
    /// <param name="upper">The greatest.</param>
    /// <returns>The prior.</returns>
    /// <exception cref="CalibException">The bounds are not above 0, finite and rising.</exception>
    public static PriorDistribution LogUniform(double lower, double upper) =>
        new(() => PriorModule.logUniform(lower, upper));

    /// <summary>An exponential distribution.</summary>
    /// <param name="rate">One over its mean.</param>
    /// <returns>The prior.</returns>
    /// <exception cref="CalibException">The rate is not above 0, or a number is out of range.</exception>
    public static PriorDistribution Exponential(double rate) => new(() => PriorModule.exponential(rate));

    /// <summary>A gamma distribution, with mean shape times scale.</summary>
    /// <param name="shape">The larger, the narrower.</param>
    /// <param name="scale">Its unit.</param>
    /// <returns>The prior.</returns>
    /// <exception cref="CalibException">The shape or the scale is not above 0, or a number is out of range.</exception>
    public static PriorDistribution Gamma(double shape, double scale) => new(() => PriorModule.gamma(shape, scale));

    /// <summary>An inverse gamma distribution, with mode scale / (shape + 1).</summary>
    /// <param name="shape">The larger, the narrower.</param>
    /// <param name="scale">Its unit.</param>
    /// <returns>The prior.</returns>
    /// <exception cref="CalibException">The shape or the scale is not above 0, or a number is out of range.</exception>
    public static PriorDistribution InverseGamma(double shape, double scale) =>
        new(() => PriorModule.inverseGamma(shape, scale));

    /// <summary>A beta distribution, between 0 and 1.</summary>
    /// <param name="a">The weight towards 1.</param>
    /// <param name="b">The weight towards 0.</param>
    /// <returns>The prior.</returns>
    /// <exception cref="CalibException">A shape is not above 0, or a number is out of range.</exception>
    public static PriorDistribution Beta(double a, double b) => new(() => PriorModule.beta(a, b));

    /// <summary>The part of this prior between two bounds.</summary>
    /// <param name="lower">The least value, if any.</param>
    /// <param name="upper">The greatest, if any.</param>
    /// <returns>A new prior, scaled to a total of 1.</returns>
    /// <exception cref="CalibException">Next to no probability lies between the bounds.</exception>
    public PriorDistribution Truncated(
        double lower = double.NegativeInfinity,
        double upper = double.PositiveInfinity
    ) => new(() => PriorModule.truncated(lower, upper, _prior));

    /// <summary>The log density, which is minus infinity outside the support.</summary>
    /// <param name="value">Where it is taken.</param>
    /// <returns>The natural logarithm of the density.</returns>
    public double LogDensity(double value) => PriorModule.logDensity(_prior, value);

    /// <summary>The probability of a number up to this one.</summary>
    /// <param name="value">The number.</param>
    /// <returns>From 0 to 1.</returns>
    public double Cdf(double value) => PriorModule.cdf(_prior, value);

    /// <summary>Whether two priors have one text.</summary>
    /// <param name="other">The other.</param>
    /// <returns>False for null.</returns>
    public bool Equals(PriorDistribution? other) => other?.ToString() == ToString();

    /// <inheritdoc/>
    public override int GetHashCode() => ToString().GetHashCode(StringComparison.Ordinal);

    /// <summary>The prior's text, as the options take it.</summary>
    /// <returns>Such as <c>normal(0, 2)</c>.</returns>
    public override string ToString() => _prior.ToString();
}
