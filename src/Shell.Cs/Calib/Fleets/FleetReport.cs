using Calib.Core;

namespace Calib;

/// <summary>The sections of a fleet's report. Its size does not grow with the fleet's.</summary>
internal sealed class FleetReport
{
    private const int MostPanels = 6;

    /// <summary>A machine stands out when it lies this many sds from the fleet's prediction for a new one.</summary>
    private const double Far = 2.5;

    private readonly FleetFit _fit;
    private readonly Report _report;
    private readonly Execution _execution;
    private readonly FleetCurves _curves;

    public FleetReport(FleetFit fit, Report report, Execution execution) =>
        (_fit, _report, _execution, _curves) = (fit, report, execution, new FleetCurves(fit, execution));

    private string[] Labels => _fit.Fleet.Data.Labels;

    public void Add(Prediction? predictions)
    {
        var departures = Labels.Length > 1 ? FleetChecks.departures(_fit.Fleet) : [];
        int[] ranked = [.. Enumerable.Range(0, departures.Length).OrderByDescending(machine => departures[machine])];
        AddFindings();
        AddFit(predictions, ranked);
        AddDiscrepancy();
        AddMachines(departures, ranked);
        _report.Parameters(_fit);
        var held = FleetChecks.crossValidate(_execution, _fit.Fleet);
        if (held.Length > 0)
        {
            _report.Checks(
                [.. held.Select(row => row.Item1)],
                [.. held.Select(row => row.Item2)],
                _fit.Response,
                "Rows were held out, a tenth at a time, and predicted from the rest."
            );
        }
    }

    private void AddFindings()
    {
        Parameter? Named(string name) => _fit.Parameters.FirstOrDefault(parameter => parameter.Name == name);
        var values = _fit
            .Model.Simulator.ParameterNames.Select(Named)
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

        (string Name, string What)[] sizes =
        [
            ("common.sd", "the error that all machines share"),
            ("own.sd", Labels.Length > 1 ? "each machine's own error" : "the simulator's error"),
            ("noise.sd", "the measurement noise"),
        ];
        var typical = sizes
            .Where(size => Named(size.Name) is not null)
            .Select(size => $"{Words.Show(Named(size.Name)!.Median)} for {size.What}")
            .ToArray();
        if (typical.Length > 0)
        {
            _report.Finding($"Typical sizes, in the units of {_fit.Response}: {Words.Listed(typical)}.");
        }
    }

    private void AddFit(Prediction? predictions, int[] ranked)
    {
        if (_curves.Inputs.Length == 0)
        {
            return;
        }

        var reach = _curves.Reach(predictions);
        _report
            .Section(
                "The data and the fit",
                $"Bands hold 95% of the probability for the true {_fit.Response}, without measurement noise.{(_curves.Inputs.Length > 1 ? " Along each input, the others are held at their medians." : "")}"
            )
            .Plots(
                "fit",
                _curves
                    .Inputs.Take(MostPanels)
                    .Select(input => _curves.Overview(input, input == _curves.Inputs[0] ? reach : null))
                    .ToArray()
            );
        if (ranked.Length > 0)
        {
            _report
                .Text(
                    ranked.Length > MostPanels
                        ? $"{MostPanels} of the {Words.Count(ranked.Length)} machines, from the most unusual to the most typical:"
                        : "Each machine, from the most unusual to the most typical:"
                )
                .Plots(
                    "machine",
                    Indices
                        .pick(Indices.spaced(ranked.Length, MostPanels), ranked)
                        .Select(machine => _curves.Machine(machine, reach))
                        .ToArray()
                );
        }
    }

    private void AddDiscrepancy()
    {
        if (_curves.Inputs.Length == 0)
        {
            return;
        }

        var what =
            _fit.Model.Discrepancy.IsShared
                ? " The band is the part that all machines share: where it leaves zero, the simulator is wrong for the whole fleet."
            : _fit.Model.Discrepancy.IsAbsent
                ? " This model takes them for noise, so a pattern here calls for a discrepancy."
            : Labels.Length > 1
                ? " This model has no part that machines share, so a pattern common to them calls for [[model shared]]."
            : " The band is the discrepancy: where it leaves zero, the simulator is wrong.";
        _report
            .Section(
                "Where the simulator is wrong",
                "The points are the measurements less the calibrated simulator." + what
            )
            .Plots("discrepancy", _curves.Inputs.Take(MostPanels).Select(_curves.Discrepancy).ToArray());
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
            Categories = Indices.pick(top, Labels),
            YRange = (0, 1.08 * Math.Max(Far, departures[top[0]])),
        }
            .Bars(top.Select((_, place) => (double)place), Indices.pick(top, departures), 0.7)
            .Horizontal(Far);
        var values = _fit
            .Parameters.Where(parameter => parameter.IsOfMachine)
            .GroupBy(parameter => parameter.Name[..parameter.Name.IndexOf('[')])
            .Where(group => _fit.Model.Simulator.ParameterNames.Contains(group.Key))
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
        var shown = Indices.spaced(sorted.Length, 100);
        var (chosen, named) = (Indices.pick(shown, sorted), sorted.Length <= 24);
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
