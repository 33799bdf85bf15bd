using Calib.Core;

namespace Calib;

/// <summary>What an emulator says of its own fit.</summary>
internal static class EmulatorChecks
{
    public static CrossValidation Of(Posterior part) => CrossValidationModule.ofPosterior(part).OrThrow();

    public static IEnumerable<string> Describe(Emulator emulator)
    {
        var how = emulator.Series is { } series
            ? $", by the {series.Method} method on {Words.Count(series.Runs.Length, "run")}"
            : "";
        yield return $"Emulated {Words.Listed(emulator.Responses)} from the input{(emulator.Inputs.Count > 1 ? "s" : "")} {Words.Listed(emulator.Inputs)}{how}.";
        foreach (var (k, response) in emulator.Responses.Index())
        {
            var found = Of(emulator.Parts[k]);
            yield return emulator.Series is not null
                ? $"Held out whole, {Words.Count(found.Groups, "run")} of {response} are predicted with an error of {Words.Show(100 * found.RelativeError)}% of their sd, and {Words.Percent(found.Coverage, 1)} of their values are inside the 95% bands before any widening."
                : $"{HowLeftOut(found)}, {Words.Count(found.Actual.Count, "distinct run")} of {(emulator.Surfaces[k].IsLog ? "log " : "")}{response} are predicted with an error of {Words.Show(100 * found.RelativeError)}% of their sd, and {Words.Percent(found.Coverage, 1)} are inside their 95% intervals.";
        }
    }

    /// <summary>The table of validation.csv.</summary>
    public static Table Table(Posterior part)
    {
        if (SeriesSnapshots.take([part])?.Value is (var series, [var state]))
        {
            var held = series.HeldOut[state];
            var rows = Tabulated([new Column(series.Time, held.Times, null)], held.Actual, held.Means, held.Sds)
                .With("lower", held.Lowers)
                .With("upper", held.Uppers);
            return new Table(
                [new Column("run", null, [.. held.Runs.Select(run => series.Runs[run].Label)]), .. rows.All],
                rows.Source,
                null,
                []
            );
        }

        var found = Of(part);
        var saved = EmulatorSnapshots.take(part).Value;
        var levels = ProcessJson.LevelsOf(saved.Inputs, saved.Scales);
        return Tabulated(
            found.Places.Select(column => levels.Labelled(column.Item1, column.Item2)),
            [.. found.Actual],
            [
                .. found.Predicted.Zip(found.Actual, (one, actual) =>
                    one is null ? actual : MixtureModule.mean(one.Value)
                ),
            ],
            [.. found.Predicted.Select(one => one is null ? double.PositiveInfinity : MixtureModule.sd(one.Value))]
        );
    }

    /// <summary>Stage 1 of a two-stage emulator.</summary>
    public static Table Screening(Posterior part)
    {
        var columns = Inspection.screening(part);
        return new Table()
            .With("input", columns.Select(column => column.Item1))
            .With("standardised_coefficient", columns.Select(column => column.Item2))
            .With("kept", columns.Select(column => column.Item3 ? "yes" : "no"));
    }

    private static string HowLeftOut(CrossValidation found) =>
        found.Groups > 0 ? $"Left out in {found.Groups} whole groups" : "Left out one at a time";

    private static Table Tabulated(IEnumerable<Column> inputs, double[] actual, double[] means, double[] sds) =>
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
