namespace Calib;

/// <summary>Says what a calibration's warnings put in doubt, and the one thing to do first.</summary>
internal static class Doubts
{
    private const string AsItSays = "Make the change that its warning names, and fit again.";

    /// <summary>Causes before their effects: parameters that the data cannot separate also stall a sampler.</summary>
    private static readonly (WarningKind Kind, string Doubt, string Step)[] ByUrgency =
    [
        (WarningKind.Reading, "how the table was read", "Check the line that its warning names against your file."),
        (WarningKind.Data, "some of the data", "Check the rows or columns that the warning names."),
        (
            WarningKind.Search,
            "whether these values fit best",
            "Give values near those that you expect, with [[start]]."
        ),
        (WarningKind.PriorConflict, "a prior that the data contradict", "Check that prior and its units."),
        (WarningKind.Undefined, "values at which the simulator fails", "Rule those values out with [[prior]]."),
        (WarningKind.Extrapolation, "values beyond the simulator's runs", "Add runs where the warning says."),
        (WarningKind.FewData, "all that rests on so few rows", "State what you already know with [[prior]]."),
        (WarningKind.PoorFit, "whether the model describes the data", AsItSays),
        (
            WarningKind.Identifiability,
            "the parameters' values, which the data do not pin down",
            "State what you know of the parameters that the warning names, with [[prior]]."
        ),
        (WarningKind.Convergence, "the intervals, which had not settled", "Fit again with more [[draws]]."),
        (WarningKind.Approximation, "the intervals, which were computed roughly", AsItSays),
    ];

    /// <summary>No line where there is no warning.</summary>
    public static string[] Of(IReadOnlyList<Warning> warnings)
    {
        if (warnings.Count == 0)
        {
            return [];
        }

        var found = ByUrgency.Where(entry => warnings.Any(warning => warning.Kind == entry.Kind)).ToList();
        if (warnings.Any(warning => found.TrueForAll(entry => entry.Kind != warning.Kind)))
        {
            found.Add((WarningKind.Other, "what the warnings name", "Read them before you use the result."));
        }

        return
        [
            $"In doubt: {string.Join("; ", found.Select(entry => entry.Doubt))}.",
            Wording.Apply($"Next: {found[0].Step}"),
        ];
    }
}
