using Calib.Core;

namespace Calib;

/// <summary>The sections of a fleet's report. Its size does not grow with the fleet's.</summary>
internal sealed class FleetReport
{
    private const int MostPanels = 6;
    private const int MostResponses = 8;

    /// <summary>A machine stands out when it lies this many sds from the fleet's prediction for a new one.</summary>
    private const double Far = 2.5;

    private readonly FleetFit _fit;
    private readonly Report _report;
    private readonly Execution _execution;
    private readonly FleetCurves[] _curves;

    public FleetReport(FleetFit fit, Report report, Execution execution)
    {
        (_fit, _report, _execution) = (fit, report, execution);
        _curves =
        [
            .. Enumerable
                .Range(0, Shown)
                .Select(k => new FleetCurves(fit, k, execution))
                .Where(curves => curves.Inputs.Length > 0),
        ];
    }

    private string[] Labels => _fit.Snapshot.Labels;

    /// <summary>The responses that get plots.</summary>
    private int Shown => Math.Min(_fit.Responses.Count, MostResponses);

    /// <summary>The panels of each response, which share those of one.</summary>
    private int Panels => Math.Max(1, MostPanels / Shown);

    public void Add(Prediction? predictions)
    {
        var departures = Labels.Length > 1 ? Inspection.departures(_fit.Posterior) : [];
        int[] ranked = [.. Enumerable.Range(0, departures.Length).OrderByDescending(machine => departures[machine])];
        AddFindings();
        AddFit(predictions, ranked);
        AddDiscrepancy();
        AddMachines(departures, ranked);
        _report.Parameters(_fit);
        AddChecks();
    }

    private void AddChecks()
    {
        var data = _fit.Snapshot;
        var held = Inspection
            .heldOut(_execution, _fit.Posterior)
            .GroupBy(row => data.Which.ElementAtOrDefault(row.Item2));
        foreach (var rows in held.Where(rows => rows.Key < Shown).OrderBy(rows => rows.Key))
        {
            var response = _fit.Responses[rows.Key];
            _report.Checks(
                [.. rows.Select(row => row.Item1)],
                [.. rows.Select(row => data.Response[row.Item2])],
                response,
                "Rows were held out, a tenth at a time, and predicted from the rest.",
                _fit.Responses.Count > 1 ? $"Checks of {response}" : "Checks"
            );
        }
    }

    private void AddFindings()
    {
        Parameter? Named(string name) => _fit.Parameters.FirstOrDefault(parameter => parameter.Name == name);
        var values = _fit
            .Snapshot.Simulator.Parameters.Select(Named)
            .OfType<Parameter>()
            .Take(8)
            .Select(parameter =>
            {
                var (lower, upper) = parameter.Interval();
                var spread = Named(parameter.Name + ".spread") is { } between
                    ? $", and differs between machines by about {Words.Show(between.Median)}"
                    : "";
                return $"{parameter.Name} has a median of {Words.Show(parameter.Median, parameter.Sd)} (95% interval {Words.Show(lower, parameter.Sd)} to {Words.Show(upper, parameter.Sd)}){spread}";
            })
            .ToArray();
        if (values.Length > 0)
        {
            _report.Finding(string.Join("; ", values) + ".");
        }

        foreach (var (k, response) in _fit.Responses.Take(Shown).Index())
        {
            var prefix = _fit.Responses.Count > 1 ? response + "." : "";
            (string Name, string What)[] sizes =
            [
                .. _fit.HasCommonField ? new[] { ("common.sd", "the error that all machines share") } : [],
                ("own.sd", Labels.Length > 1 ? "each machine's own error" : "the simulator's error"),
                ("noise.sd", "the measurement noise"),
            ];
            string[] typical =
            [
                .. sizes
                    .Where(size => Named(prefix + size.Name) is not null)
                    .Select(size => $"{Words.Show(Named(prefix + size.Name)!.Median)} for {size.What}"),
                .. Named(prefix + "noise.relative") is { } share
                    ? new[] { $"{Words.Percent(share.Median, 1)} of the value for the noise that grows with it" }
                    : [],
            ];
            var unit = _fit.Snapshot.Observations[k].IsLogNormal
                ? $"the logarithm of {response}"
                : $"the units of {response}";
            if (typical.Length > 0)
            {
                _report.Finding($"Typical sizes, in {unit}: {Words.Listed(typical)}.");
            }
        }
    }

    private void AddFit(Prediction? predictions, int[] ranked)
    {
        if (_curves.Length == 0)
        {
            return;
        }

        var reaches = Array.ConvertAll(_curves, curves => curves.Reach(predictions));
        var held = _fit.Inputs.Count > 1 ? " Along each input, the others are held at their medians." : "";
        var some =
            _fit.Responses.Count > Shown
                ? $" The first {Shown} of the {_fit.Responses.Count} responses are shown."
                : "";
        _report
            .Section(
                "The data and the fit",
                $"Lines are medians. Bands hold 95% of the probability for the true {(Shown > 1 ? "response" : _fit.Responses[0])}, without measurement noise.{held}{some}"
            )
            .Plots(
                "fit",
                _curves.SelectMany(
                    (curves, k) =>
                        curves
                            .Inputs.Take(Panels)
                            .Select((input, place) => curves.Overview(input, place == 0 ? reaches[k] : null))
                )
            );
        if (ranked.Length == 0)
        {
            return;
        }

        var machines = ReportParts.Spaced(ranked, Math.Max(3, Panels));
        _report
            .Text(
                ranked.Length > machines.Length
                    ? $"{machines.Length} of the {Words.Count(ranked.Length)} machines, from the most unusual to the most typical:"
                    : "Each machine, from the most unusual to the most typical:"
            )
            .Plots(
                "machine",
                _curves.SelectMany(
                    (curves, k) =>
                        machines.Where(curves.Measures).Select(machine => curves.Machine(machine, reaches[k]))
                )
            );
    }

    private void AddDiscrepancy()
    {
        if (_curves.Length == 0)
        {
            return;
        }

        var what =
            _fit.HasCommonField
                ? " The band is the part that all machines share: where it leaves zero, the simulator is wrong for the whole fleet."
            : _fit.Snapshot.Discrepancy.IsShared
                ? " A part that machines share was tried, and dropped because it did not help the forecast. To keep it, give [[model shared]]."
            : _fit.Snapshot.Discrepancy.IsAbsent
                ? " This model takes them for noise, so a pattern here calls for a discrepancy."
            : Labels.Length > 1
                ? " This model has no part that machines share, so a pattern common to them calls for [[model shared]]."
            : " The band is the discrepancy: where it leaves zero, the simulator is wrong.";
        var scale = _curves.Any(curves => curves.IsLogarithmic) ? ", as logarithms under lognormal noise" : "";
        _report
            .Section(
                "Where the simulator is wrong",
                $"The points are the measurements less the calibrated simulator{scale}.{what}"
            )
            .Plots("discrepancy", _curves.SelectMany(curves => curves.Inputs.Take(Panels).Select(curves.Discrepancy)));
    }

    private void AddMachines(double[] departures, int[] ranked)
    {
        if (ranked.Length == 0)
        {
            return;
        }

        var far = ranked.Where(machine => departures[machine] > Far).Select(machine => Labels[machine]).ToArray();
        _report.Finding(
            far.Length == 0
                ? "No machine stands out from the fleet."
                : $"{Words.Count(far.Length, "machine")} of {Words.Count(Labels.Length)} stand{(far.Length == 1 ? "s" : "")} out from the fleet: {Words.Briefly(far)}. By chance alone, up to 1 in 80 would."
        );
        var top = ranked.Take(12).ToArray();
        var bars = new Plot("The most unusual machines", _fit.Names.Machine!, "distance (sds)")
        {
            Categories = Array.ConvertAll(top, machine => Labels[machine]),
            YRange = (0, 1.08 * Math.Max(Far, departures[top[0]])),
        }
            .Bars(top.Select((_, place) => (double)place), top.Select(machine => departures[machine]), 0.7)
            .Horizontal(Far);
        var values = _fit
            .Parameters.Where(_fit.IsOfMachine)
            .GroupBy(parameter =>
                _fit.Snapshot.Simulator.Parameters.FirstOrDefault(name =>
                    parameter.Name.StartsWith(name + "[", StringComparison.Ordinal)
                ) ?? ""
            )
            .Where(group => group.Key.Length > 0)
            .Take(5)
            .Select(group => OwnValues(group.Key, [.. group]));
        _report
            .Section(
                "Machines that stand out",
                $"A machine's distance is how far its measurements lie from what the fleet predicts for a new machine. About 1 is usual, and over {Words.Show(Far)} is rare."
            )
            .Plots("machines", [bars, .. values]);
    }

    private Plot OwnValues(string name, Parameter[] each)
    {
        Parameter[] sorted = [.. each.OrderBy(parameter => parameter.Median)];
        var shown = ReportParts.Spaced([.. Enumerable.Range(0, sorted.Length)], 100);
        var (chosen, named) = (Array.ConvertAll(shown, place => sorted[place]), sorted.Length <= 24);
        return new Plot(
            $"Each machine's {name}, with its 95% interval",
            named ? _fit.Names.Machine! : "machines, in order",
            name
        )
        {
            Categories = named ? [.. chosen.Select(parameter => parameter.Name[(name.Length + 1)..^1])] : null,
        }.Intervals(
            shown.Select(place => place + (named ? 0.0 : 1.0)),
            chosen.Select(p => p.Median),
            chosen.Select(p => p.Interval().Lower),
            chosen.Select(p => p.Interval().Upper)
        );
    }
}
