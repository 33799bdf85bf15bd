using Calib.Core;
using Microsoft.FSharp.Core;

namespace Calib;

/// <summary>Building blocks of a calibration that are of use alone: FBC's <c>correlation</c>, <c>prior_builder</c> and <c>pmode</c>.</summary>
public static class Statistics
{
    /// <summary>The power-exponential correlation exp(-sum of theta_k |d_k|^alpha_k) between rows.</summary>
    /// <param name="left">One point in each row.</param>
    /// <param name="right">Other points; null for <paramref name="left"/> again.</param>
    /// <param name="theta">A scale for each column, or one for all.</param>
    /// <param name="alpha">A power for each column, or one for all.</param>
    /// <returns>A row for each row of <paramref name="left"/>, and a column for each of the other's.</returns>
    /// <exception cref="ArgumentException">The sizes disagree, or a scale or a power is out of range.</exception>
    public static double[][] Correlation(double[][] left, double[][]? right, double[] theta, double[] alpha) =>
        Joint.correlation(theta, alpha, left, right ?? left);

    /// <summary>A prior's log density, which is minus infinity outside its support.</summary>
    /// <param name="prior">Such as <c>beta(2, 5)</c>.</param>
    /// <returns>The log density as a function of the value.</returns>
    /// <exception cref="CalibException">It does not parse.</exception>
    public static Func<double, double> LogPrior(string prior)
    {
        var parsed = PriorModule.parse(prior).OrThrow();
        return value => PriorModule.logDensity(parsed, value);
    }

    /// <summary>A sample's mode: the mean of the values in the fullest of some equal bins.</summary>
    /// <param name="values">The sample.</param>
    /// <param name="bins">By default, as many as suit the sample's size and spread.</param>
    /// <returns>The mode, in the values' units.</returns>
    /// <exception cref="ArgumentException">There are no values, or one is not finite.</exception>
    public static double Mode(IEnumerable<double> values, int? bins = null) =>
        Joint.mode(bins is { } count ? FSharpOption<int>.Some(count) : null, [.. values]);
}
