using Calib.Core;

namespace Calib;

/// <summary>The posterior of one named quantity, in the user's units.</summary>
public sealed class Parameter
{
    internal Parameter(Estimate estimate) => Estimate = estimate;

    /// <summary>Such as <c>a</c>, one machine's <c>a[m07]</c>, or <c>noise.sd</c>.</summary>
    public string Name => Estimate.Name;

    /// <summary>The posterior mean.</summary>
    public double Mean => Estimate.Mean;

    /// <summary>The posterior standard deviation.</summary>
    public double Sd => Estimate.Sd;

    /// <summary>The posterior median.</summary>
    public double Median => Estimate.Median;

    /// <summary>The value of highest posterior density.</summary>
    public double Mode => Estimate.Mode;

    /// <summary>The bulk effective sample size, after MCMC.</summary>
    public double? Ess => Estimate.Ess.OrNull();

    /// <summary>The effective sample size of the 5% and 95% quantiles, after MCMC.</summary>
    public double? TailEss => Estimate.TailEss.OrNull();

    /// <summary>The rank-normalised split R-hat, after MCMC.</summary>
    public double? Rhat => Estimate.Rhat.OrNull();

    internal Estimate Estimate { get; }

    /// <summary>The value with this posterior probability below it.</summary>
    /// <param name="probability">Strictly between 0 and 1.</param>
    /// <returns>The value, in the quantity's own units.</returns>
    /// <exception cref="CalibException">The probability is out of range.</exception>
    public double Quantile(double probability) => Interop.Checked(() => Estimate.Quantile(probability));

    /// <summary>The posterior density.</summary>
    /// <param name="value">Where.</param>
    /// <returns>The probability for each unit of the quantity.</returns>
    public double Density(double value) => Estimate.Density(value);

    /// <summary>The central interval.</summary>
    /// <param name="level">The probability inside it.</param>
    /// <returns>The bounds, with equal probability below the one and above the other.</returns>
    /// <exception cref="CalibException">The level is not between 0 and 1.</exception>
    public (double Lower, double Upper) Interval(double level = 0.95) =>
        (Quantile(0.5 - (0.5 * PredictOptions.Checked(level))), Quantile(0.5 + (0.5 * level)));
}
