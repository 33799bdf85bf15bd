using Calib.Core;

namespace Calib;

/// <summary>Finds the library's kind of model for a posterior.</summary>
internal static class ModelKinds
{
    /// <summary>What the core fitted, under these names of its responses. Only an emulator has a posterior for each.</summary>
    public static FittedModel Of(string[] responses, Posterior[] parts)
    {
        if (
            parts.Length == 0
            || responses.Any(string.IsNullOrWhiteSpace)
            || responses.Distinct().Count() < parts.Length
        )
        {
            throw new CalibException("Give at least one posterior, and each a response's name of its own.");
        }

        var names = new DataNames(responses[0], parts[0].Machines.IsEmpty ? null : "machine");
        return parts switch
        {
            [var one] when CalibrationSnapshots.fleet(one) is not null => new FleetFit(one, names),
            [var one] when JointSnapshots.take(one) is not null => new JointFit(one, names),
            [var one] when MapSnapshots.take(one) is not null => new FieldMap(one, names),
            _ when parts.All(part => EmulatorSnapshots.take(part) is not null && part.Inputs.Equals(parts[0].Inputs)) =>
                new Emulator(responses, parts, []),
            _ when SeriesSnapshots.take(parts)?.Value is var (series, states)
                    && states.SequenceEqual(Enumerable.Range(0, series.States.Length)) => new Emulator(
                responses,
                parts,
                ["run"]
            ),
            _ => throw new CalibException(
                "These posteriors are not one model. Give one fit, static emulators of the same inputs, or all the states of a dynamic emulator in their order."
            ),
        };
    }
}
