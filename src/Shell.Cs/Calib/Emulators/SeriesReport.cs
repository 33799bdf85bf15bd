using Calib.Core;

namespace Calib;

/// <summary>The sections of a dynamic emulator's report, for one state.</summary>
internal static class SeriesReport
{
    private const int Panels = 6,
        ShownPaths = 20,
        ShownRuns = 60;

    public static void Add(Report report, string response, DynamicPosterior series, Execution execution)
    {
        var (data, held, state) = (series.Model.Training, series.Model.Held[series.State], series.State);
        var rows = Enumerable.Range(0, held.Actual.Length).ToLookup(row => held.HeldRuns[row]);
        int[] ranked = [.. rows.OrderBy(run => held.Actual[run.Last()]).Select(run => run.Key)];
        var all = Indices
            .pick(Indices.spaced(data.Series.Length, ShownRuns), data.Series)
            .Aggregate(new Plot("The runs", data.TimeName, response), (plot, run) =>
                plot.Line(run.Times, run.States[state], null, Ink.Grey, faint: true)
            );
        report
            .Section(
                $"Paths of {response}",
                $"The simulator's runs, and the emulator's 95% band for a new run at the inputs of a middling one{(series.Model.Form.IsStepped ? ", with some of its Monte Carlo paths" : "")}."
            )
            .Plots("paths", all, Example(response, series, data.Series[ranked[ranked.Length / 2]], execution));
        report
            .Section(
                $"Held-out runs of {response}",
                "Each is predicted by an emulator that has seen neither it nor its replicates, from the lowest run to the highest. These bands are not widened."
            )
            .Plots(
                "held-out",
                Indices
                    .pick(Indices.spaced(ranked.Length, Panels), ranked)
                    .Select(run =>
                    {
                        double[] Of(double[] values) => Indices.pick([.. rows[run]], values);
                        return new Plot($"run {data.Series[run].RunLabel}", data.TimeName, response) { Small = true }
                            .Band(Of(held.HeldTimes), Of(held.Lowers), Of(held.Uppers))
                            .Line(Of(held.HeldTimes), Of(held.Expected))
                            .Points(Of(held.HeldTimes), Of(held.Actual));
                    })
            );
        var times = Enumerable
            .Range(0, held.Actual.Length)
            .GroupBy(row => held.HeldTimes[row])
            .OrderBy(time => time.Key)
            .ToArray();
        IEnumerable<double> Root(Func<int, double> value) =>
            times.Select(time => Math.Sqrt(time.Average(row => value(row) * value(row))));
        report.Plots(
            "by-time",
            new Plot("Error of held-out runs", data.TimeName, response)
                .Line(
                    times.Select(time => time.Key),
                    Root(row => held.Actual[row] - held.Expected[row]),
                    "root mean squared error"
                )
                .Line(times.Select(time => time.Key), Root(row => held.Spreads[row]), "predicted sd", Ink.Orange, true),
            new Plot("Coverage of held-out runs", data.TimeName, "inside the 95% band (%)") { YRange = (0, 104) }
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

    private static Plot Example(string response, DynamicPosterior series, TimeSeries run, Execution execution)
    {
        var rows = SeriesSetModule.rows(double.NaN, [run]);
        var plot = new Plot($"At the inputs of run {run.RunLabel}", series.Model.Training.TimeName, response);
        if (series.Forecaster.Paths?.Value.Sample(execution, ShownPaths, rows) is { } paths)
        {
            for (var path = 0; path < ShownPaths; path++)
            {
                plot.Line(
                    run.Times,
                    paths.Select(row => row[series.State][path]),
                    path == 0 ? "paths" : null,
                    Ink.Sky,
                    faint: true
                );
            }
        }

        var bands = series.Forecaster.Predict(
            execution,
            [.. series.Model.Held.Select(HeldOutModule.widening)],
            false,
            true,
            rows
        )[series.State];
        return plot.Curve(run.Times, bands, "emulator").Points(run.Times, run.States[series.State], "that run");
    }
}
