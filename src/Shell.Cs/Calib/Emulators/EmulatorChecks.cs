using Calib.Core;

namespace Calib;

/// <summary>What an emulator says of its own fit.</summary>
internal static class EmulatorChecks
{
    public static Validation Summary(IFitted fitted)
    {
        if (fitted is DynamicPosterior series)
        {
            return HeldOutModule.summary(series.Model.Held[series.State]);
        }

        var surface = (SurfacePosterior)fitted;
        return SurfaceFindings.validate(
            surface.Emulation(ExecutionModule.standard).LeaveOneOut(),
            surface.Surface.Process.Sites.Responses[0]
        );
    }

    public static IEnumerable<string> Describe(Emulator emulator)
    {
        var how = emulator.Dynamic?.Model is { } model
            ? $", by the {DynamicEmulator.name(model.Dynamics)} method on {Words.Count(model.Training.Series.Length, "run")}"
            : "";
        yield return $"Emulated {Words.Listed(emulator.Responses)} from the input{(emulator.Inputs.Count > 1 ? "s" : "")} {Words.Listed(emulator.Inputs)}{how}.";
        foreach (var (response, part) in emulator.Responses.Zip(emulator.Parts))
        {
            var found = Summary(part.Fitted);
            yield return part.Fitted is DynamicPosterior series
                ? $"Held out whole, {Words.Count(series.Model.Held[series.State].HeldRuns.Distinct().Count(), "run")} of {response} are predicted with an error of {Words.Show(100 * found.RelativeError)}% of their sd, and {Words.Percent(found.Coverage, 1)} of their values are inside the 95% bands before any widening."
                : $"Left out one at a time, {Words.Count(found.Count, "distinct run")} of {response} are predicted with an error of {Words.Show(100 * found.RelativeError)}% of their sd, and {Words.Percent(found.Coverage, 1)} are inside their 95% intervals.";
        }
    }

    public static Table Table(IFitted fitted, Execution execution)
    {
        if (fitted is DynamicPosterior { Model: var model } series)
        {
            var held = model.Held[series.State];
            var rows = Of([model.Training.TimeName], [held.HeldTimes], held.Actual, held.Expected, held.Spreads)
                .With("lower", held.Lowers)
                .With("upper", held.Uppers);
            return new Table(
                [
                    new Column("run", null, [.. held.HeldRuns.Select(run => model.Training.Series[run].RunLabel)]),
                    .. rows.Columns.Select(name => rows[name]),
                ],
                rows.Source,
                null,
                []
            );
        }

        var surface = (SurfacePosterior)fitted;
        var (sites, found) = (surface.Surface.Process.Sites, surface.Emulation(execution).LeaveOneOut());
        var order = Points.order(Points.slice(0, found.Means.Length, sites.Points), found.Means.Length);
        return Of(
            surface.Inputs,
            Points.pick(order, sites.Points),
            Indices.pick(order, sites.Responses[0]),
            Indices.pick(order, found.Means),
            [.. order.Select(i => Math.Sqrt(found.Variances[i]))]
        );
    }

    /// <summary>Stage 1 of a two-stage emulator.</summary>
    public static Table Screening(Posterior part)
    {
        var surface = (SurfacePosterior)part.Fitted;
        return new Table()
            .With("input", surface.Inputs)
            .With("standardised_coefficient", SurfaceFitModule.standardisedCoefficients(surface.Surface.Process.Sites))
            .With(
                "kept",
                surface.Surface.Process.Field.Lengths.Select(length => double.IsFinite(length) ? "yes" : "no")
            );
    }

    private static Table Of(string[] inputs, double[][] points, double[] actual, double[] means, double[] sds) =>
        new Table(
            [
                .. inputs.Select(
                    (name, k) =>
                        new Column(
                            name is "actual" or "mean" or "sd" or "lower" or "upper" ? name + "_input" : name,
                            points[k],
                            null
                        )
                ),
            ],
            "the validation",
            null,
            []
        )
            .With("actual", actual)
            .With("mean", means)
            .With("sd", sds);
}
