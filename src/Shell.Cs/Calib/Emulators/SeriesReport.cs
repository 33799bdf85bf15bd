using Calib.Core;

namespace Calib;

/// <summary>The sections of a dynamic emulator's report, for one state.</summary>
internal static class SeriesReport
{
    private const int Panels = 6,
        ShownPaths = 20,
        ShownRuns = 60;

    public static void Add(Report report, string response, Posterior part, Execution execution)
    {
        var (data, states) = SeriesSnapshots.take([part]).Value;
        var (state, held) = (states[0], data.HeldOut[states[0]]);
        var rows = Enumerable.Range(0, held.Actual.Length).ToLookup(row => held.Runs[row]);
        int[] ranked = [.. rows.OrderBy(run => held.Actual[run.Last()]).Select(run => run.Key)];
        var all = ReportParts
            .Spaced(data.Runs, ShownRuns)
            .Aggregate(new Plot("The runs", data.Time, response), (plot, run) =>
                plot.Line(run.Times, run.States[state], null, Ink.Grey, faint: true)
            );
        Plot Example(int place)
        {
            var (run, (bands, paths)) = (data.Runs[place], Inspection.rerun(execution, part, place, ShownPaths));
            var plot = new Plot($"At the inputs of run {run.Label}", data.Time, response);
            foreach (var (k, path) in paths.Index())
            {
                plot.Line(run.Times, path, k == 0 ? "paths" : null, Ink.Sky, faint: true);
            }

            return plot.Curve(run.Times, bands, "emulator").Points(run.Times, run.States[state], "that run");
        }

        report
            .Section(
                $"Paths of {response}",
                $"The simulator's runs, and the emulator's 95% band for a new run at the inputs of a middling one{(data.Step is not null ? ", with some of its Monte Carlo paths" : "")}."
            )
            .Plots("paths", all, Example(ranked[ranked.Length / 2]));
        report
            .Section(
                $"Held-out runs of {response}",
                "Each is predicted by an emulator that has seen neither it nor its replicates, from the lowest run to the highest. These bands are not widened."
            )
            .Plots(
                "held-out",
                ReportParts
                    .Spaced(ranked, Panels)
                    .Select(run =>
                    {
                        double[] Of(double[] values) => values.Pick(rows[run]);
                        return new Plot($"run {data.Runs[run].Label}", data.Time, response) { Small = true }
                            .Band(Of(held.Times), Of(held.Lowers), Of(held.Uppers))
                            .Line(Of(held.Times), Of(held.Means))
                            .Points(Of(held.Times), Of(held.Actual));
                    })
            );
        var times = Enumerable
            .Range(0, held.Actual.Length)
            .GroupBy(row => held.Times[row])
            .OrderBy(time => time.Key)
            .ToArray();
        IEnumerable<double> Root(Func<int, double> value) =>
            times.Select(time => Math.Sqrt(time.Average(row => value(row) * value(row))));
        report.Plots(
            "by-time",
            new Plot("Error of held-out runs", data.Time, response)
                .Line(
                    times.Select(time => time.Key),
                    Root(row => held.Actual[row] - held.Means[row]),
                    "root mean squared error"
                )
                .Line(times.Select(time => time.Key), Root(row => held.Sds[row]), "predicted sd", Ink.Orange, true),
            new Plot("Coverage of held-out runs", data.Time, "inside the 95% band (%)") { YRange = (0, 104) }
                .Horizontal(95)
                .Line(
                    times.Select(time => time.Key),
                    times.Select(time =>
                        time.Average(row =>
                            held.Lowers[row] <= held.Actual[row] && held.Actual[row] <= held.Uppers[row] ? 100 : 0
                        )
                    )
                )
        );
    }
}
