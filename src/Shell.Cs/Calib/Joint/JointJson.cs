using System.Text.Json;
using Calib.Core;

namespace Calib;

/// <summary>A joint calibration in model.json: its model, its data, and the draws at which it predicts.</summary>
internal static class JointJson
{
    public static void Write(Utf8JsonWriter json, JointPosterior joint)
    {
        var (model, data) = (joint.Target.Model, joint.Data);
        json.Put("kernel", model.Kernel);
        json.Put("inputs", JointLayoutModule.names(joint.Target.Layout.Places));
        json.WriteBoolean("fbc", model.Fbc);
        json.Put("priors", model.Priors.DistinctBy(prior => prior.Item1));
        json.Put("jitter", joint.Jitter);
        json.Object("data", () =>
        {
            json.Put("columns", data.Field);
            json.Put("response", data.Response);
            json.Put("runs", data.Runs);
            json.Put("output", data.Output);
        });
        json.Put("quantities", joint.Target.Coordinates.Select(quantity => quantity.Scaling.Name));
        json.Put("best", joint.Best);
        json.Put("nodes", joint.Nodes);
    }

    public static JointFit Read(SavedModel saved)
    {
        var (json, defaults) = (saved.State, JointModelModule.standard);
        var model = new JointModel(
            json.Kernel("kernel"),
            json.Texts("inputs"),
            json.Flag("fbc"),
            json.Priors("priors"),
            defaults.Starts,
            defaults.Sampling,
            defaults.Seed
        );
        var rows = json.GetProperty("data");
        var data = JointDataModule
            .create(rows.Columns("columns"), rows.Numbers("response"), rows.Columns("runs"), rows.Numbers("output"))
            .OrThrow();
        var (target, best, nodes) = (
            new JointTarget(model, JointLayoutModule.create(model, data)),
            json.Numbers("best"),
            json.Rows("nodes")
        );
        return nodes.Length > 0 && nodes.Append(best).All(node => node.Length == target.Coordinates.Length)
            ? new JointFit(
                new Posterior(new JointPosterior(target, data, json.Number("jitter"), nodes, best), saved.Findings),
                saved.Names
            )
            : throw new FormatException("nodes");
    }
}
