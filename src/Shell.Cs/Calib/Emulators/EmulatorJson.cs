using System.Text.Json;
using Calib.Core;

namespace Calib;

/// <summary>An emulator's part of model.json.</summary>
internal static class EmulatorJson
{
    public static void Write(Utf8JsonWriter json, Emulator emulator)
    {
        json.Put("inputs", emulator.Inputs);
        if (emulator.Series is { } series)
        {
            json.Put("run", emulator.RunNames);
            json.Object("dynamic", () => SeriesJson.Write(json, series));
        }

        json.Objects("responses", emulator.Responses.Zip(emulator.Parts), pair =>
        {
            json.WriteString("name", pair.First);
            json.Object("findings", () => FindingsJson.Write(json, pair.Second));
            if (EmulatorSnapshots.take(pair.Second)?.Value is { } surface)
            {
                json.WriteString("noiseColumn", surface.NoiseColumn?.Value);
                json.WriteBoolean("log", surface.IsLog);
                json.Scales(surface.Inputs, surface.Scales);
                json.Members(surface.Surface);
            }
        });
    }

    public static Emulator Read(JsonElement json)
    {
        var inputs = json.Texts("inputs");
        var names = json.List("responses", part => part.Text("name"));
        var findings = json.List("responses", part => FindingsJson.Read(part.GetProperty("findings")));
        if (json.TryGetProperty("dynamic", out var dynamic))
        {
            // It has all of its states in their order, or the one that was picked by its name.
            var series = SeriesJson.Read(dynamic);
            int[] states =
            [
                .. names.Select(
                    (name, k) => names.Length == series.States.Length ? k : Array.IndexOf(series.States, name)
                ),
            ];
            return new Emulator(names, SeriesSnapshots.restore(series, states, findings), json.Texts("run"));
        }

        var surfaces = json.List("responses", part => new EmulatorSnapshot(
            inputs: inputs,
            scales: part.Scales(inputs),
            isLog: part.IsSet("log"),
            noiseColumn: Interop.Optional(part.OptionalText("noiseColumn")),
            surface: part.Surface()
        ));
        return new Emulator(names, [.. surfaces.Zip(findings, EmulatorSnapshots.restore)], []);
    }
}
