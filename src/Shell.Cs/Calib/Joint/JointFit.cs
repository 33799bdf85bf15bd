using System.Text.Json;
using Calib.Core;

namespace Calib;

/// <summary>One machine calibrated from runs of its simulator.</summary>
public sealed class JointFit : FittedModel
{
    internal const string KindName = "joint";

    internal JointFit(Posterior posterior, DataNames names)
        : base(posterior, names) { }

    internal JointPosterior Joint => (JointPosterior)Posterior.Fitted;

    internal override IReadOnlyList<string> SimulatorParameters =>
        JointLayoutModule.names(Joint.Target.Layout.Parameters);

    internal override string Kind => KindName;

    internal override string Title => $"Calibration of {Response} from runs";

    internal override IEnumerable<string> Describe()
    {
        var (layout, data) = (Joint.Target.Layout, Joint.Data);
        string Named(string noun, ColumnScaling[] rulers) =>
            rulers.Length == 0
                ? $"No {noun.ToLowerInvariant()}s"
                : $"{noun}{(rulers.Length > 1 ? "s" : "")}: {Words.Listed(JointLayoutModule.names(rulers))}";
        yield return $"Calibrated {Words.Count(data.Output.Length, "run")} of a simulator against {Words.Count(data.Response.Length, "measurement")} of {Response}.";
        yield return $"{Named("Input", layout.Inputs)}. {Named("Parameter", layout.Parameters)}.";
    }

    internal override IEnumerable<string> Assumptions()
    {
        yield return (Joint.Target.Model.Fbc, Joint.Target.Layout.Places.Length > 0) switch
        {
            (true, _) =>
                "As in FBC's vignette, S marks the simulator's process, B the discrepancy and E the noise, all in scaled units.",
            (_, true) =>
                "The simulator between its runs is a random field (field.*), and what it misses is the discrepancy (own.*).",
            _ =>
                "The simulator between its runs is a random field (field.*), and is taken to be right, apart from noise.",
        };
    }

    internal override void WriteState(Utf8JsonWriter json) => JointJson.Write(json, Joint);

    internal override void AddTo(Report report, Prediction? predictions, Execution execution) =>
        new JointReport(this, report, execution).Add();
}
