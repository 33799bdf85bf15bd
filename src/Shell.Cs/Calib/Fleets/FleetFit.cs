using System.Text.Json;
using Calib.Core;

namespace Calib;

/// <summary>A simulator calibrated against one machine or a fleet.</summary>
public sealed class FleetFit : FittedModel
{
    internal const string KindName = "fleet";

    internal FleetFit(Posterior posterior, DataNames names)
        : base(posterior, names) { }

    internal FleetPosterior Fleet =>
        Posterior.Fitted is EmulatedPosterior emulated ? emulated.Fleet : (FleetPosterior)Posterior.Fitted;

    internal FleetModel Model => Fleet.Priors.Model;

    internal override string Kind => KindName;

    internal override string Title => $"Calibration of {Response}";

    internal override IEnumerable<string> Describe()
    {
        var (simulator, machines) = (Model.Simulator, Fleet.Data.Labels.Length);
        var source = simulator.Source switch
        {
            SimulatorSource.Formula { formula: var text } when text.AsSpan().ContainsAny("=#\n") =>
                $"the formulas for {Response}",
            SimulatorSource.Equations { equations: var text } when text.AsSpan().ContainsAny('#', '\n') =>
                $"the ODE of {Words.Briefly(simulator.StateNames)}",
            SimulatorSource.Formula formula => $"{Response} = {formula.formula}",
            SimulatorSource.Equations ode => ode.equations,
            SimulatorSource.Imported fmu => $"the FMU {fmu.name}",
            SimulatorSource.Emulated => $"an emulator of {Response}",
            _ => $"a function for {Response}",
        };
        string Named(string noun, string[] names) =>
            names.Length == 0
                ? $"No {noun}s"
                : $"{char.ToUpperInvariant(noun[0])}{noun[1..]}{(names.Length > 1 ? "s" : "")}: {Words.Listed(names)}";
        yield return $"Calibrated {source} against {Words.Count(Fleet.Data.Response.Length, "measurement")}{(machines > 0 ? " of " + Words.Count(machines, "machine") : "")}.";
        yield return $"{Named("input", simulator.InputNames)}. {(simulator.HistoryNames.Length > 0 ? $"Logged: {Words.Listed(simulator.HistoryNames)}. " : "")}{Named("parameter", simulator.OwnParameters)}."
            + (
                Model.Varying.Length > 0
                    ? $" Each machine has its own {Words.Listed(Model.Varying)}; .spread is the sd between machines."
                    : ""
            );
        yield return Model.Discrepancy.IsShared
            ? "What the simulator misses is a part common to all machines (common.*) and each machine's own (own.*)."
        : Model.Discrepancy.IsPooled
            ? $"What the simulator misses is {(machines > 1 ? "each" : "the")} machine's own discrepancy (own.*)."
        : Model.Discrepancy.IsIndividual
            ? "Each machine is fitted alone, with its own parameters and discrepancy (own.*)."
        : "The simulator is taken to be right, apart from noise.";
    }

    internal override (FittedModel Model, Table Points) Under(Table? schedule, Table points, bool areMeasured)
    {
        var (posterior, rows) = Futures.Of(this, schedule, points);
        return (
            posterior == Posterior ? this : new FleetFit(posterior, Names),
            areMeasured ? ScheduleTable.Measured(rows, Futures.ColumnsOf(Model.Simulator), [Response]) : rows
        );
    }

    internal override void WriteState(Utf8JsonWriter json) =>
        FleetJson.Write(json, FleetSnapshots.take(Fleet), (Posterior.Fitted as EmulatedPosterior)?.Surrogate);

    internal override void AddTo(Report report, Prediction? predictions, Execution execution) =>
        new FleetReport(this, report, execution).Add(predictions);
}
