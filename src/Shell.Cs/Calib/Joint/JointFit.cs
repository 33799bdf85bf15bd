using System.Text.Json;
using Calib.Core;

namespace Calib;

/// <summary>One machine calibrated from runs of its simulator.</summary>
public sealed class JointFit : FittedModel
{
    internal const string KindName = "joint";

    internal JointFit(Posterior posterior, DataNames names)
        : base(posterior, names) => Snapshot = JointSnapshots.take(posterior).Value;

    internal JointSnapshot Snapshot { get; }

    internal override IReadOnlyList<string> SimulatorParameters =>
        [.. Snapshot.Runs.Select(column => column.Item1).Except(Snapshot.Columns.Select(column => column.Item1))];

    internal override string Kind => KindName;

    internal override string Title => $"Calibration of {Response} from runs";

    internal override IEnumerable<string> Describe()
    {
        var data = Snapshot;
        string[] inputs = [.. data.Runs.Select(column => column.Item1).Except(SimulatorParameters)];
        static string Named(string noun, IReadOnlyList<string> names) =>
            names.Count == 0
                ? $"No {noun.ToLowerInvariant()}s"
                : $"{noun}{(names.Count > 1 ? "s" : "")}: {Words.Listed(names)}";
        yield return $"Calibrated {Words.Count(data.Output.Length, "run")} of a simulator against {Words.Count(data.Response.Length, "measurement")} of {Response}.";
        yield return $"{Named("Input", inputs)}. {Named("Parameter", SimulatorParameters)}.";
    }

    internal override IEnumerable<string> Assumptions()
    {
        yield return (Snapshot.Fbc, Snapshot.Places.Length > 0) switch
        {
            (true, _) =>
                "As in FBC's vignette, S marks the simulator's process, B the discrepancy and E the noise, all in scaled units.",
            (_, true) =>
                "The simulator between its runs is a random field (field.*), and what it misses is the discrepancy (own.*).",
            _ =>
                "The simulator between its runs is a random field (field.*), and is taken to be right, apart from noise.",
        };
    }

    internal override void WriteState(Utf8JsonWriter json) => JointJson.Write(json, Snapshot);

    internal override void AddTo(Report report, Prediction? predictions, Execution execution) =>
        new JointReport(this, report, execution).Add();
}
