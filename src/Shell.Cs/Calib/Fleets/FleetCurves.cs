using Calib.Core;

namespace Calib;

/// <summary>Plots of one response of a fitted fleet along its inputs. Every curve is a median.</summary>
internal sealed class FleetCurves
{
    private const int Steps = 70;
    private const int StepsWithEvents = 280;
    private const int MostOwnCurves = 12;
    private const int MostRows = 1500;
    private const int MostRowsOfMachine = 200;
    private const int NewMachine = -1;

    private readonly FleetFit _fit;
    private readonly FleetSnapshot _data;
    private readonly int _response;
    private readonly Execution _execution;
    private readonly Dictionary<string, double[]> _columns;
    private readonly int[] _all;
    private readonly int[] _rows;
    private readonly Lazy<double[]> _residuals;

    public FleetCurves(FleetFit fit, int response, Execution execution)
    {
        _fit = fit;
        _data = fit.Snapshot;
        _response = response;
        _execution = execution;
        _columns = _data
            .Columns.Where(column => fit.Inputs.Contains(column.Item1))
            .ToDictionary(c => c.Item1, c => c.Item2);
        _all =
        [
            .. Enumerable
                .Range(0, _data.Response.Length)
                .Where(row => _data.Which.Length == 0 || _data.Which[row] == response),
        ];
        _rows = [.. _all.OrderBy(row => SplitMix.Mix((ulong)row)).Take(MostRows)];
        Inputs =
        [
            .. fit
                .Inputs.Except(_data.Simulator.Categories.Select(split => split.Item1))
                .Select(name => (Name: name, Values: Column(name, _all).Distinct().Take(1000).Count()))
                .Where(input => input.Values > 1)
                .OrderByDescending(input => input.Values)
                .Select(input => input.Name),
        ];
        _residuals = new(Residuals);
    }

    /// <summary>The inputs that vary, those with the most values first.</summary>
    public string[] Inputs { get; }

    public string Response => _fit.Responses[_response];

    /// <summary>Whether the discrepancy multiplies, and so is shown as a logarithm.</summary>
    public bool IsLogarithmic => _data.Observations[_response].IsLogNormal;

    private bool IsFleet => _data.Labels.Length > 1;

    private bool HasSchedules => _data.Schedules.Length > 0;

    /// <summary>The range of the first input that the data and any predictions span.</summary>
    public (double From, double To) Reach(Prediction? predictions)
    {
        double[] all = [.. Column(Inputs[0], _all), .. predictions?.Points.Numbers(Inputs[0]) ?? []];
        return (all.Min(), all.Max());
    }

    /// <summary>All the data, the simulator, and the prediction for a new machine or the only one.</summary>
    public Plot Overview(string input, (double From, double To)? reach)
    {
        var x = Along(input, reach);
        var title = IsFleet ? "The fleet" : "The machine";
        var isWide = Inputs.Length == 1 && _fit.Responses.Count == 1;
        if (IsFleet && HasSchedules)
        {
            // A new machine has no schedule, and so no one curve.
            var each = new Plot(title, input, Response) { Wide = isWide };
            foreach (var machine in ReportParts.Spaced([.. Enumerable.Range(0, _data.Labels.Length)], MostOwnCurves))
            {
                var own = FromStart(machine, input, x);
                each.Line(
                    own,
                    Slice(Part.Response, machine, input, own, _rows).Median,
                    machine == 0 ? "fitted machines" : null
                );
            }

            return Measured(each, input, _rows, "measured");
        }

        var whose = IsFleet ? NewMachine : 0;
        var band = Slice(Part.Response, whose, input, x, _rows);
        var plot = new Plot(title, input, Response) { Wide = isWide, YRange = band.Axis(Values(_rows)) };
        band.Draw(plot, x, IsFleet ? "a new machine" : "prediction");
        return Measured(plot, input, _rows, "measured")
            .Line(x, Slice(Part.Simulator, whose, input, x, _rows).Median, "simulator", Ink.Orange, true);
    }

    public bool Measures(int machine) => _all.Any(row => _data.Machine[row] == machine);

    /// <summary>One machine along the first input. Where its other inputs move too, no one curve fits, so each row gets an interval.</summary>
    public Plot Machine(int machine, (double From, double To) reach)
    {
        var input = Inputs[0];
        var rows = ReportParts.Spaced(Array.FindAll(_all, row => _data.Machine[row] == machine), MostRowsOfMachine);
        var title = $"{_fit.MachineColumn} {_data.Labels[machine]}";
        if (_columns.Keys.Any(other => other != input && Column(other, rows).Distinct().Skip(1).Any()))
        {
            var each = Predict(Part.Response, [.. rows.Select(_ => machine)], name => Column(name, rows));
            var bars = new Plot(title, input, Response) { Small = true };
            return Measured(
                bars.Intervals(Column(input, rows), each.Median, each.Lower, each.Upper),
                input,
                rows,
                null
            );
        }

        var x = FromStart(machine, input, Along(input, reach));
        var band = Slice(Part.Response, machine, input, x, rows);
        var plot = new Plot(title, input, Response) { Small = true, YRange = band.Axis(Values(rows)) };
        band.Draw(plot, x, null).Line(x, Slice(Part.Simulator, machine, input, x, rows).Median, null, Ink.Orange, true);
        return Measured(plot, input, rows, null);
    }

    /// <summary>What the simulator leaves of the measurements, with the common discrepancy or the only machine's.</summary>
    public Plot Discrepancy(string input)
    {
        var x = Along(input, null);
        var title = _fit.HasCommonField ? "The common discrepancy" : "What the simulator misses";
        var label = IsLogarithmic ? $"log({Response} / simulator)" : $"{Response} - simulator";
        var plot = new Plot(title, input, label) { Wide = Inputs.Length == 1 && _fit.Responses.Count == 1 }
            .Horizontal(0)
            .Points(
                Column(input, _rows),
                _residuals.Value,
                IsLogarithmic ? "measured" : "measured - simulator",
                Ink.Grey
            );
        return _fit.HasCommonField
                ? Slice(Part.CommonDiscrepancy, HasSchedules ? 0 : NewMachine, input, x, _rows)
                    .Draw(plot, x, "common discrepancy", Ink.Green)
            : _data.Discrepancy.IsPooled && !IsFleet
                ? Slice(Part.Discrepancy, 0, input, x, _rows).Draw(plot, x, "discrepancy", Ink.Green)
            : plot;
    }

    private double[] Column(string input, int[] rows) => Array.ConvertAll(rows, row => _columns[input][row]);

    private double[] Values(int[] rows) => Array.ConvertAll(rows, row => _data.Response[row]);

    private bool IsExact(int row) => _data.Censoring.Length == 0 || _data.Censoring[row].IsExact;

    private Plot Measured(Plot plot, string input, int[] rows, string? name)
    {
        var exact = Array.FindAll(rows, IsExact);
        int[] censored = [.. rows.Except(exact)];
        plot.Points(Column(input, exact), Values(exact), name);
        return censored.Length == 0
            ? plot
            : plot.Points(Column(input, censored), Values(censored), name is null ? null : "censored at", Ink.Red);
    }

    private double[] Residuals()
    {
        var simulated = Predict(Part.Simulator, Array.ConvertAll(_rows, row => _data.Machine[row]), name =>
            Column(name, _rows)
        );
        return [.. _rows.Zip(simulated.Median, (row, level) => !IsExact(row) ? double.NaN
                : IsLogarithmic ? Math.Log(_data.Response[row] / level)
                : _data.Response[row] - level)];
    }

    private double[] Along(string input, (double From, double To)? reach)
    {
        var (from, to) = reach ?? (Column(input, _all).Min(), Column(input, _all).Max());
        return Array.ConvertAll(ReportParts.Evenly(from, to, HasSchedules ? StepsWithEvents : Steps), x =>
            Math.Clamp(x, from, to)
        );
    }

    /// <summary>Where each machine has its own clock, the times from its start on.</summary>
    private double[] FromStart(int machine, string input, double[] x) =>
        _data.Simulator is { ScheduleColumns.OwnClocks: true } simulator && input == simulator.InputNames[0]
            ? Array.FindAll(x, time =>
                time >= _data.Schedules[machine].Origin + SimulatorSnapshots.take(simulator).InitialTime.Value
            )
            : x;

    /// <summary>Along one input, with the others at their medians over some rows.</summary>
    private CurveBand Slice(Part part, int machine, string input, double[] x, int[] rows) =>
        Predict(part, [.. x.Select(_ => machine)], name =>
            name == input ? x : [.. Enumerable.Repeat(Column(name, rows).Order().ElementAt(rows.Length / 2), x.Length)]
        );

    private CurveBand Predict(Part part, int[] machines, Func<string, double[]> values)
    {
        var query = QueryModule.ofPart(
            part,
            QueryModule.at(_columns.Keys.Select(name => Tuple.Create(name, values(name)))).OrThrow()
        );
        if (_data.Labels.Length > 0)
        {
            query = QueryModule.forMachines(
                machines.Select(machine => machine < 0 ? "" : _data.Labels[machine]),
                query
            );
        }

        query = _data.Which.Length == 0 ? query : QueryModule.forResponses(machines.Select(_ => Response), query);
        var found = Inspection.sketch(_execution, _fit.Posterior, machines.Contains(NewMachine), query);
        return CurveBand.Of([.. found.Select(point => (point.Item1?.Value, point.Item2))]);
    }
}
