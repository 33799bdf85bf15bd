using System.Text.Json;
using Calib.Core;

namespace Calib;

/// <summary>A map in model.json: its samples with the most probable hyperparameters, and the nodes that it averages over.</summary>
internal static class MapJson
{
    public static void Write(Utf8JsonWriter json, MapSnapshot map)
    {
        json.Put("inputs", map.Coordinates);
        json.WriteBoolean("axial", map.Geometry.IsAxial);
        if (map.Geometry is Geometry.Oblique oblique)
        {
            json.Put("angle", oblique.angle);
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
            coordinates: json.Texts("inputs"),
            geometry: json.TryGetProperty("angle", out _) ? Geometry.NewOblique(json.Number("angle"))
                : json.IsSet("axial") ? Geometry.Axial
                : Geometry.Isotropic,
            mode: json.GetProperty("mode").Process(),
            nodes: json.List("nodes", node => new MapNode(
                weight: node.Number("weight"),
                field: node.Field(),
                scaleWeights: node.Numbers("scaleWeights"),
                scales: node.Numbers("scales")
            )),
            priors: json.Priors("priors")
        );
        return new FieldMap(new Posterior(new MapPosterior(map), saved.Findings), saved.Names);
    }
}
