using System.Text.Json;
using Calib.Core;

namespace Calib;

/// <summary>A joint calibration in model.json: its model, its data, and the draws at which it predicts.</summary>
internal static class JointJson
{
    public static void Write(Utf8JsonWriter json, JointSnapshot joint)
    {
        json.Put("kernel", joint.Kernel);
        json.Put("inputs", joint.Places);
        json.WriteBoolean("fbc", joint.Fbc);
        json.Put("priors", joint.Priors);
        json.Put("jitter", joint.Jitter);
        json.Object("data", () =>
        {
            json.Put("columns", joint.Columns);
            json.Put("response", joint.Response);
            json.Put("runs", joint.Runs);
            json.Put("output", joint.Output);
        });
        json.Put("quantities", joint.Quantities);
        json.Put("best", joint.Best);
        json.Put("nodes", joint.Nodes);
    }

    public static JointFit Read(SavedModel saved)
    {
        var (json, rows) = (saved.State, saved.State.GetProperty("data"));
        var joint = new JointSnapshot(
            kernel: json.Kernel("kernel"),
            places: json.Texts("inputs"),
            fbc: json.Flag("fbc"),
            priors: json.Priors("priors"),
            jitter: json.Number("jitter"),
            columns: rows.Columns("columns"),
            response: rows.Numbers("response"),
            runs: rows.Columns("runs"),
            output: rows.Numbers("output"),
            quantities: json.Texts("quantities"),
            best: json.Numbers("best"),
            nodes: json.Rows("nodes")
        );
        return new JointFit(JointSnapshots.restore(joint, saved.Findings).OrDamaged(), saved.Names);
    }
}
