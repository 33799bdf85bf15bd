using System.Text.Json;
using Calib.Core;
using Microsoft.FSharp.Core;

namespace Calib;

/// <summary>A map in model.json: its samples with the most probable hyperparameters, and the nodes that it averages over.</summary>
internal static class MapJson
{
    public static void Write(Utf8JsonWriter json, MapSnapshot map)
    {
        json.Put("inputs", map.Inputs);
        json.WriteBoolean("axial", map.IsAxial);
        if (map.Angle?.Value is { } angle)
        {
            json.Put("angle", angle);
        }

        json.Put("priors", map.Priors);
        json.Object("mode", () => json.Members(map.Mode));
        json.Objects("nodes", map.Nodes, node =>
        {
            json.Put("weight", node.Weight);
            json.Members(node.Field);
            json.Put("scaleWeights", node.ScaleWeights);
            json.Put("scales", node.Scales);
        });
    }

    public static FieldMap Read(SavedModel saved)
    {
        var json = saved.State;
        var map = new MapSnapshot(
            inputs: json.Texts("inputs"),
            isAxial: json.IsSet("axial"),
            angle: json.Has("angle") ? FSharpOption<double>.Some(json.Number("angle")) : null,
            mode: json.GetProperty("mode").Process(),
            nodes: json.List("nodes", node => new MapNodeSnapshot(
                weight: node.Number("weight"),
                field: node.Field(),
                scaleWeights: node.Numbers("scaleWeights"),
                scales: node.Numbers("scales")
            )),
            priors: json.Priors("priors")
        );
        return new FieldMap(MapSnapshots.restore(map, saved.Findings), saved.Names);
    }
}
