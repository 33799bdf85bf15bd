using Calib.Core;

namespace Calib;

/// <summary>Plots of a fitted fleet along its inputs.</summary>
internal sealed class FleetCurves
{
    private const int Steps = 70;
    private const int StepsWithEvents = 280;
    private const int MostOwnCurves = 12;
    private const int MostRows = 1500;
    private readonly FleetFit _fit;
    private readonly Execution _execution;
    private readonly Dictionary<string, double[]> _columns;
    private readonly int[] _rows;
    private readonly Lazy<double[]> _residuals;

    public FleetCurves(FleetFit fit, Execution execution)
    {
        (_fit, _execution) = (fit, execution);
        _columns = fit.Inputs.ToDictionary(name => name, name => Columns.find(Data.Columns, name));
        Inputs =
        [
            .. fit
                .Inputs.Select(name => (Name: name, Values: _columns[name].Distinct().Take(1000).Count()))
                .Where(input => input.Values > 1)
                .OrderByDescending(input => input.Values)
                .Select(input => input.Name),
        ];
        _rows = [.. new Generator(SeedModule.create(1)).Permutation(Data.Response.Length).Take(MostRows)];
        _residuals = new(() =>
            [
                .. Predict(Part.Simulator, Indices.pick(_rows, Data.Machine), name =>
                        Indices.pick(_rows, _columns[name])
                    )
                    .Select((simulated, i) => Data.Response[_rows[i]] - Mean(simulated)),
            ]
        );
    }

    /// <summary>The inputs that vary, those with the most values first.</summary>
    public string[] Inputs { get; }

    private FleetData Data => _fit.Fleet.Data;

    private bool IsFleet => Data.Labels.Length > 1;

    /// <summary>The range of the first input that the data and any predictions span.</summary>
    public (double From, double To) Reach(Prediction? predictions)
    {
        double[] all = [.. _columns[Inputs[0]], .. predictions?.Points.Numbers(Inputs[0]) ?? []];
        return (all.Min(), all.Max());
    }

    /// <summary>All the data, the simulator, and the prediction for a new machine or the only one.</summary>
    public Plot Overview(string input, (double From, double To)? reach)
    {
        var x = Along(input, reach);
        var plot = new Plot(IsFleet ? "The fleet" : "The machine", input, _fit.Response) { Wide = Inputs.Length == 1 };
        if (IsFleet && Data.Schedules.Length > 0)
        {
            // A new machine has no schedule, and so no one curve.
            foreach (var machine in Indices.spaced(Data.Labels.Length, MostOwnCurves))
            {
                var own = FromStart(machine, input, x);
                plot.Line(
                    own,
                    Slice(Part.Response, machine, input, own, _rows).Select(Mean),
                    machine == 0 ? "fitted machines" : null,
                    Ink.Blue
                );
            }

            return plot.Points(Indices.pick(_rows, _columns[input]), Indices.pick(_rows, Data.Response), "measured");
        }

        return plot.Curve(
                x,
                Slice(Part.Response, IsFleet ? -1 : 0, input, x, _rows),
                IsFleet ? "a new machine" : "prediction"
            )
            .Points(Indices.pick(_rows, _columns[input]), Indices.pick(_rows, Data.Response), "measured")
            .Line(
                x,
                Slice(Part.Simulator, IsFleet ? -1 : 0, input, x, _rows).Select(Mean),
                "simulator",
                Ink.Orange,
                true
            );
    }

    /// <summary>One machine along the first input. Where its other inputs move too, no one curve fits, so each row gets an interval.</summary>
    public Plot Machine(int machine, (double From, double To) reach)
    {
        int[] all = [.. Enumerable.Range(0, Data.Machine.Length).Where(row => Data.Machine[row] == machine)];
        var (input, rows) = (Inputs[0], Indices.pick(Indices.spaced(all.Length, 200), all));
        var (plot, at) = (
            new Plot($"{_fit.Names.Machine} {Data.Labels[machine]}", input, _fit.Response) { Small = true },
            Indices.pick(rows, _columns[input])
        );
        if (Inputs.Skip(1).All(other => Core.Statistics.span(Indices.pick(rows, _columns[other])) == 0))
        {
            var x = FromStart(machine, input, Along(input, reach));
            plot.Curve(x, Slice(Part.Response, machine, input, x, rows), null)
                .Line(x, Slice(Part.Simulator, machine, input, x, rows).Select(Mean), null, Ink.Orange, true);
        }
        else
        {
            var each = Predict(Part.Response, [.. rows.Select(_ => machine)], name =>
                Indices.pick(rows, _columns[name])
            );
            double[] Bound(double share) =>
                [.. each.Select(mixture => mixture is null ? double.NaN : MixtureModule.quantile(mixture, share))];
            plot.Intervals(at, each.Select(Mean), Bound(0.025), Bound(0.975));
        }

        return plot.Points(at, Indices.pick(rows, Data.Response));
    }

    /// <summary>What the simulator leaves of the measurements, with the common discrepancy or the only machine's.</summary>
    public Plot Discrepancy(string input)
    {
        var (model, x) = (_fit.Model.Discrepancy, Along(input, null));
        var plot = new Plot(
            model.IsShared ? "The common discrepancy" : "What the simulator misses",
            input,
            $"{_fit.Response} - simulator"
        )
        {
            Wide = Inputs.Length == 1,
        }
            .Horizontal(0)
            .Points(Indices.pick(_rows, _columns[input]), _residuals.Value, "measured - simulator", Ink.Grey);
        return model.IsShared
                ? plot.Curve(
                    x,
                    Slice(Part.CommonDiscrepancy, Data.Schedules.Length > 0 ? 0 : -1, input, x, _rows),
                    "common discrepancy",
                    Ink.Green
                )
            : model.IsPooled && !IsFleet
                ? plot.Curve(x, Slice(Part.Discrepancy, 0, input, x, _rows), "discrepancy", Ink.Green)
            : plot;
    }

    private static double Mean(Mixture? mixture) => mixture is null ? double.NaN : MixtureModule.mean(mixture);

    private double[] Along(string input, (double From, double To)? reach)
    {
        var (from, to) = reach ?? (_columns[input].Min(), _columns[input].Max());
        return Array.ConvertAll(ReportParts.Evenly(from, to, Data.Schedules.Length > 0 ? StepsWithEvents : Steps), x =>
            Math.Clamp(x, from, to)
        );
    }

    /// <summary>Where each machine has its own clock, the times from its start on.</summary>
    private double[] FromStart(int machine, string input, double[] x) =>
        _fit.Model.Simulator is { ScheduleColumns.OwnClocks: true } simulator && input == simulator.InputNames[0]
            ? Array.FindAll(x, time => time >= Data.Schedules[machine].Origin + simulator.Traits.InitialTime.Value)
            : x;

    /// <summary>Along one input, with the others at their medians over some rows.</summary>
    private Mixture?[] Slice(Part part, int machine, string input, double[] x, int[] rows) =>
        Predict(part, [.. x.Select(_ => machine)], name =>
            name == input
                ? x
                :
                [
                    .. Enumerable.Repeat(
                        rows.Select(row => _columns[name][row]).Order().ElementAt(rows.Length / 2),
                        x.Length
                    ),
                ]
        );

    /// <summary>Null where the simulator is likely to be undefined. The machine -1 is a new one.</summary>
    private Mixture?[] Predict(Part part, int[] machines, Func<string, double[]> values)
    {
        var labels =
            Data.Labels.Length == 0
                ? null
                : Array.ConvertAll(machines, machine => machine < 0 ? "" : Data.Labels[machine]);
        var query = new Query(
            machines.Length,
            [.. _columns.Keys.Select(name => Tuple.Create(name, values(name)))],
            Interop.Optional(labels),
            part,
            false,
            false,
            null
        );
        return Array.ConvertAll(FleetChecks.sketch(_fit.Fleet, machines[0] < 0).TryPredict(_execution, query), found =>
            found.Item2 < 0.02 ? found.Item1?.Value : null
        );
    }
}
