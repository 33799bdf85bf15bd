using Calib.Core;

namespace Calib;

/// <summary>What an emulator says of its own fit.</summary>
internal static class EmulatorChecks
{
    public static Validation Summary(IFitted fitted)
    {
        var surface = (SurfacePosterior)fitted;
        return SurfaceFindings.validate(surface.Emulation(ExecutionModule.standard).LeaveOneOut(), surface.Surface.Process.Sites.Responses[0]);
    }

    public static IEnumerable<string> Describe(Emulator emulator)
    {
        yield return $"Emulated {Words.Listed(emulator.Responses)} from the input{(emulator.Inputs.Count > 1 ? "s" : "")} {Words.Listed(emulator.Inputs)}.";
        foreach (var (response, part) in emulator.Responses.Zip(emulator.Parts))
        {
            var found = Summary(part.Fitted);
            yield return $"Left out one at a time, {Words.Count(found.Count, "distinct run")} of {response} are predicted with an error of {Words.Show(100 * found.RelativeError)}% of their sd, and {Words.Percent(found.Coverage, 1)} are inside their 95% intervals.";
        }
    }

    public static Table Table(IFitted fitted, Execution execution)
    {
        var surface = (SurfacePosterior)fitted;
        var (sites, found) = (surface.Surface.Process.Sites, surface.Emulation(execution).LeaveOneOut());
        var order = Points.order(Points.slice(0, found.Means.Length, sites.Points), found.Means.Length);
        return Of(surface.Inputs, Points.pick(order, sites.Points), Sample.pick(order, sites.Responses[0]), Sample.pick(order, found.Means), [.. order.Select(i => Math.Sqrt(found.Variances[i]))]);
    }

    /// <summary>Stage 1 of a two-stage emulator.</summary>
    public static Table Screening(Posterior part)
    {
        var surface = (SurfacePosterior)part.Fitted;
        return new Table().With("input", surface.Inputs).With("standardised_coefficient", SurfaceFitModule.standardisedCoefficients(surface.Surface.Process.Sites))
            .With("kept", surface.Surface.Process.Field.Lengths.Select(length => double.IsFinite(length) ? "yes" : "no"));
    }

    private static Table Of(string[] inputs, double[][] points, double[] actual, double[] means, double[] sds) =>
        new Table([.. inputs.Select((name, k) => new Column(name is "actual" or "mean" or "sd" ? name + "_input" : name, points[k], null))], "the validation", null, [])
            .With("actual", actual).With("mean", means).With("sd", sds);
}
