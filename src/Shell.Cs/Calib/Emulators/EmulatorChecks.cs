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

        return ((SurfacePosterior)fitted).Held.Summary;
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
                : $"{HowLeftOut((SurfacePosterior)part.Fitted)}, {Words.Count(found.Count, "distinct run")} of {(((SurfacePosterior)part.Fitted).Snapshot.IsLog ? "log " : "")}{response} are predicted with an error of {Words.Show(100 * found.RelativeError)}% of their sd, and {Words.Percent(found.Coverage, 1)} are inside their 95% intervals.";
        }
    }

    public static Table Table(IFitted fitted)
    {
        if (fitted is DynamicPosterior { Model: var model } series)
        {
            var held = model.Held[series.State];
            var rows = Of(
                    [new Column(model.Training.TimeName, held.HeldTimes, null)],
                    held.Actual,
                    held.Expected,
                    held.Spreads
                )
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
        var runs = surface.Held;
        var levels = ProcessJson.LevelsOf(surface.Inputs, surface.Snapshot.Coding.InputScales);
        var order = Points.order(runs.Places, runs.Results.Length);
        double[] Each(Func<Mixture, double> figure, Func<int, double> otherwise) =>
            Array.ConvertAll(order, run =>
                runs.Predicted[run]?.Value is { } predicted ? figure(predicted) : otherwise(run)
            );
        return Of(
            surface.Inputs.Zip(Points.pick(order, runs.Places), levels.Labelled),
            Indices.pick(order, runs.Results),
            Each(MixtureModule.mean, run => runs.Results[run]),
            Each(MixtureModule.sd, _ => double.PositiveInfinity)
        );
    }

    /// <summary>Stage 1 of a two-stage emulator.</summary>
    public static Table Screening(Posterior part)
    {
        var surface = (SurfacePosterior)part.Fitted;
        return new Table()
            .With("input", InputCodingModule.columnNames(surface.Snapshot.Coding))
            .With("standardised_coefficient", SurfaceFitModule.standardisedCoefficients(surface.Surface.Process.Sites))
            .With(
                "kept",
                surface.Surface.Process.Field.Lengths.Select(length => double.IsFinite(length) ? "yes" : "no")
            );
    }

    private static string HowLeftOut(SurfacePosterior surface) =>
        surface.Held.Groups > 0 ? $"Left out in {surface.Held.Groups} whole groups" : "Left out one at a time";

    private static Table Of(IEnumerable<Column> inputs, double[] actual, double[] means, double[] sds) =>
        new Table(
            [
                .. inputs.Select(input =>
                    input.Name is "actual" or "mean" or "sd" or "lower" or "upper"
                        ? input.Renamed(input.Name + "_input")
                        : input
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
