using System.Text.Json;
using Calib.Core;

namespace Calib;

/// <summary>A simulator calibrated against one machine or a fleet.</summary>
public sealed partial class FleetFit : FittedModel
{
    internal const string KindName = "fleet";
    private readonly Lazy<FleetSnapshot> _snapshot;
    private readonly Lazy<CategoryColumn[]> _categories;

    internal FleetFit(Posterior posterior, DataNames names)
        : base(posterior, names)
    {
        _snapshot = new(() => CalibrationSnapshots.fleet(posterior).Value);
        Emulators = CalibrationSnapshots.surrogate(posterior)?.Value;
        _categories = new(() => [.. CategoryColumn.Of(Snapshot.Simulator).Select(column => column.In(Snapshot))]);
    }

    /// <summary>The responses. With more than one, tables of predictions and of scores gain a column <c>response</c>.</summary>
    public IReadOnlyList<string> Responses =>
        Emulators?.Outputs is { Length: > 1 } outputs ? [.. outputs.Select(output => output.Output)]
        : Snapshot.Responses is [_, ..] named ? [.. named]
        : [Response];

    internal FleetSnapshot Snapshot => _snapshot.Value;

    internal bool HasCommonField => Snapshot is { Discrepancy.IsShared: true, CommonIsDropped: false };

    /// <summary>The emulators that stand for the simulator, if it is known by its runs.</summary>
    internal SurrogateSnapshot? Emulators { get; }

    internal override Levels Levels =>
        Emulators is null ? Levels.None : ProcessJson.LevelsOf(Emulators.Inputs, Emulators.Terms[0].Scales);

    internal override IReadOnlyList<string> SimulatorParameters => Snapshot.Simulator.Parameters;

    internal override string Kind => KindName;

    internal override string Title => $"Calibration of {Words.Briefly(Responses)}";

    internal override IEnumerable<string> Describe()
    {
        var (simulator, machines) = (Snapshot.Simulator, Snapshot.Labels.Length);
        var measured = Words.Briefly(Responses);
        var source = SimulatorSnapshots.take(simulator) switch
        {
            { Formula.Value: var text } when text.AsSpan().ContainsAny("=#\n") => $"the formulas for {measured}",
            { Equations.Value: var text } when text.AsSpan().ContainsAny('#', '\n') =>
                $"the ODE of {Words.Briefly(simulator.StateNames)}",
            { Formula.Value: var text } => $"{measured} = {text}",
            { Equations.Value: var text } => text,
            { Imported.Value.Item1: var name } => $"the FMU {name}",
            _ when Emulators is not null => $"an emulator of {measured}",
            _ => $"a function for {measured}",
        };
        string Named(string noun, string[] names) =>
            names.Length == 0
                ? $"No {noun}s"
                : $"{char.ToUpperInvariant(noun[0])}{noun[1..]}{(names.Length > 1 ? "s" : "")}: {Words.Listed(names)}";
        yield return $"Calibrated {source} against {Words.Count(Snapshot.Response.Length, "measurement")}{(machines > 0 ? " of " + Words.Count(machines, "machine") : "")}.";
        yield return $"{Named("input", [.. simulator.InputNames.Intersect(Inputs)])}. {(simulator.HistoryNames.Length > 0 ? $"Logged: {Words.Listed(simulator.HistoryNames)}. " : "")}{Named("parameter", simulator.OwnParameters)}."
            + (Snapshot.Varying.Length > 0 ? $" Each machine has its own {Words.Listed(Snapshot.Varying)}." : "");
    }

    internal override IEnumerable<string> Assumptions()
    {
        var machines = Snapshot.Labels.Length;
        yield return HasCommonField
            ? "What the simulator misses is a part common to all machines (common.*) and each machine's own (own.*)."
        : Snapshot.Discrepancy.IsShared
            ? "What the simulator misses is each machine's own discrepancy (own.*). A part common to all was tried and dropped, so common.sd is 0, and its length shows only its prior."
        : Snapshot.Discrepancy.IsPooled
            ? $"What the simulator misses is {(machines > 1 ? "each" : "the")} machine's own discrepancy (own.*)."
        : Snapshot.Discrepancy.IsIndividual
            ? "Each machine is fitted alone, with its own parameters and discrepancy (own.*)."
        : "The simulator is taken to be right, apart from noise.";
        if (Snapshot.Varying.Length > 0)
        {
            yield return "A parameter's .spread is its sd between machines.";
        }

        if (Snapshot.Observations.Any(kind => !kind.IsConstant))
        {
            var kinds = Snapshot.Observations.Zip(Responses, (kind, name) => $"{FleetOptions.NameOf(kind)} for {name}");
            yield return $"The noise is {(Snapshot.Observations.Distinct().ToArray() is [var kind] ? FleetOptions.NameOf(kind) : Words.Listed(kinds))}."
                + (
                    Snapshot.Observations.Any(one => one.IsLogNormal)
                        ? " Under lognormal noise, sds are of logarithms."
                        : ""
                );
        }

        if (Snapshot.Censoring.Count(side => !side.IsExact) is > 0 and var censored)
        {
            yield return $"Censored, and so taken as bounds: {Words.Count(censored, "measurement")}.";
        }
    }

    internal override (FittedModel Model, Table Points) Under(Table? schedule, Table points, bool areMeasured)
    {
        var (posterior, rows) = Futures.Of(this, schedule, points);
        return (
            posterior == Posterior ? this : new FleetFit(posterior, Names),
            areMeasured
                ? ScheduleTable.Measured(rows, Futures.ColumnsOf(Snapshot.Simulator), ColumnsIn(rows).Values)
                : rows
        );
    }

    internal override bool IsOfMachine(Parameter parameter) =>
        base.IsOfMachine(parameter) && !Snapshot.Simulator.Parameters.Contains(parameter.Name);

    internal override void WriteState(Utf8JsonWriter json) => FleetJson.Write(json, Snapshot, Emulators);

    internal override void AddTo(Report report, Prediction? predictions, Execution execution)
    {
        if (Emulators?.Outputs.Length > 1)
        {
            OutputsReport.Add(report, this, execution);
        }
        else
        {
            new FleetReport(this, report, execution).Add(predictions);
        }
    }
}
