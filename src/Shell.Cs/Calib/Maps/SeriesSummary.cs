using Calib.Core;

namespace Calib;

/// <summary>A run of a dynamic simulator gives a whole series, so runs are chosen by static emulators of each state at a few times.</summary>
internal static class SeriesSummary
{
    private const int Times = 3;

    /// <summary>The model itself, unless it emulates series.</summary>
    public static FittedModel StandIn(FittedModel model, Execution execution, List<string> notes)
    {
        if (model is not Emulator { Parts: [{ Fitted: DynamicPosterior first }, ..] } emulator)
        {
            return model;
        }

        var data = first.Model.Training;
        var (from, to) = (data.Series.Max(run => run.Times[0]), data.Series.Min(run => run.Times[^1]));
        if (data.DriverNames.Length == 0 || data.Forcing.Contains(true) || to <= from)
        {
            throw new CalibException(
                "Runs can be chosen only where their inputs are constant in time and all of them cover some stretch of it. Emulate a summary of each run, from inputs that describe its forcing, and ask that."
            );
        }

        var times = ReportParts.Evenly(from, to, Times + 1)[1..];
        Tuple<string, double[]>[] inputs =
        [
            .. data.DriverNames.Select(
                (name, k) => Tuple.Create(name, Array.ConvertAll(data.Series, run => run.Drivers[k][0]))
            ),
        ];
        var states = emulator
            .Parts.SelectMany(part => times, (part, time) => (((DynamicPosterior)part.Fitted).State, Time: time))
            .ToArray();
        notes.Add(
            $"Each candidate is a whole run. They are judged by emulators of {Words.Briefly(emulator.Responses)} at {data.TimeName} = {Words.Listed(times.Select(time => Words.Show(time)))}, fitted to the same runs."
        );
        return new Emulator(
            [.. states.Select(at => $"{data.StateNames[at.State]} at {Words.Show(at.Time)}")],
            [
                .. states.Select(at =>
                    Core.Emulator.fit(
                            execution,
                            EmulatorModelModule.standard,
                            inputs,
                            Array.ConvertAll(data.Series, run => ValueAt(run, at.State, at.Time))
                        )
                        .OrThrow()
                ),
            ],
            []
        );
    }

    private static double ValueAt(TimeSeries run, int state, double time)
    {
        var (before, values) = (
            Math.Min(run.Times.Length - 2, Array.FindLastIndex(run.Times, earlier => earlier <= time)),
            run.States[state]
        );
        return values[before]
            + (
                (values[before + 1] - values[before])
                * (time - run.Times[before])
                / (run.Times[before + 1] - run.Times[before])
            );
    }
}
