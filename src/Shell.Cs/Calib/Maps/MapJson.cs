using System.Text.Json;
using Calib.Core;

namespace Calib;

/// <summary>A map in model.json: its samples with the most probable hyperparameters, and the nodes that it averages over.</summary>
internal static class MapJson
{
    public static void Write(Utf8JsonWriter json, MapPosterior map)
    {
        json.Put("inputs", map.Inputs);
        json.Put("priors", map.Priors);
        json.Object("mode", () => json.Members(map.Mode));
        json.Objects("nodes", map.Nodes, node =>
        {
            json.Put("weight", node.Weight);
            json.Put("kernel", node.Field.Kernel);
            json.Put("sd", node.Field.Sd);
            json.Put("lengths", node.Field.Lengths);
            json.Put("noise", node.Field.Noise);
            json.Put("jitter", node.Field.Jitter);
            json.Put("scaleWeights", node.ScaleWeights);
            json.Put("scales", node.Scales);
        });
    }

    public static FieldMap Read(SavedModel saved)
    {
        var json = saved.State;
        var nodes = json.List("nodes", node => new MapNode(
            node.Number("weight"),
            new Field(
                node.Kernel("kernel"),
                node.Number("sd"),
                node.Numbers("lengths"),
                node.Number("noise"),
                node.Number("jitter")
            ),
            node.Numbers("scaleWeights"),
            node.Numbers("scales")
        ));
        return new FieldMap(
            new Posterior(
                new MapPosterior(
                    json.Texts("inputs"),
                    json.GetProperty("mode").Process(),
                    nodes,
                    json.Priors("priors")
                ),
                saved.Findings
            ),
            saved.Names
        );
    }
}
