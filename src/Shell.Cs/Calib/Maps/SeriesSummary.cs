using Calib.Core;

namespace Calib;

/// <summary>A run of a dynamic simulator gives a whole series, so runs are chosen by static emulators of each state at a few times.</summary>
internal static class SeriesSummary
{
    private const int Times = 3;

    /// <summary>The model itself, unless it emulates series.</summary>
    public static FittedModel StandIn(FittedModel model, Execution execution, List<string> notes)
    {
        if (model is not Emulator { Series: { } data } emulator)
        {
            return model;
        }

        var (from, to) = (data.Runs.Max(run => run.Times[0]), data.Runs.Min(run => run.Times[^1]));
        if (data.Inputs.Length == 0 || data.Forcing.Length > 0 || to <= from)
        {
            throw new CalibException(
                "Runs can be chosen only where their inputs are constant in time and all of them cover some stretch of it. Emulate a summary of each run, from inputs that describe its forcing, and ask that."
            );
        }

        var times = ReportParts.Evenly(from, to, Times + 1)[1..];
        int[] firsts = [.. data.Runs.Select((_, run) => data.Runs.Take(run).Sum(earlier => earlier.Times.Length))];
        var inputs = data.Inputs.Zip(emulator.Seen, (name, seen) => Tuple.Create(name, seen.Pick(firsts)));
        var standard = new EmulatorOptions { Responses = [] }.ToCore(emulator.Levels);
        var states = SeriesSnapshots
            .take(emulator.Parts)
            .Value.Item2.SelectMany(_ => times, (state, time) => (State: state, Time: time))
            .ToArray();
        notes.Add(
            $"Each candidate is a whole run. They are judged by emulators of {Words.Briefly(emulator.Responses)} at {data.Time} = {Words.Listed(times.Select(time => Words.Show(time)))}, fitted to the same runs."
        );
        return new Emulator(
            [.. states.Select(at => $"{data.States[at.State]} at {Words.Show(at.Time)}")],
            [
                .. states.Select(at =>
                    Core.Emulator.fit(
                            execution,
                            standard,
                            inputs,
                            Array.ConvertAll(data.Runs, run => ValueAt(run, at.State, at.Time))
                        )
                        .OrThrow()
                ),
            ],
            []
        );
    }

    private static double ValueAt(RunSnapshot run, int state, double time)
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
