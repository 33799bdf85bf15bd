using System.Text.Json;
using Calib.Core;

namespace Calib;

/// <summary>An emulator's part of model.json.</summary>
internal static class EmulatorJson
{
    public static void Write(Utf8JsonWriter json, Emulator emulator)
    {
        json.Put("inputs", emulator.Inputs);
        if (emulator.Dynamic is { } series)
        {
            json.Put("run", emulator.RunNames);
            json.Object("dynamic", () => SeriesJson.Write(json, series.Model));
        }

        json.Objects("responses", emulator.Responses.Zip(emulator.Parts), pair =>
        {
            json.WriteString("name", pair.First);
            json.Object("findings", () => FindingsJson.Write(json, pair.Second.Findings));
            if (pair.Second.Fitted is SurfacePosterior surface)
            {
                json.WriteString("noiseColumn", surface.Snapshot.NoiseColumn?.Value);
                json.WriteBoolean("log", surface.Snapshot.IsLog);
                json.Scales(surface.Snapshot.Coding);
                json.Members(surface.Surface);
            }
        });
    }

    public static Emulator Read(JsonElement json)
    {
        var inputs = json.Texts("inputs");
        var states = json.TryGetProperty("dynamic", out var dynamic)
            ? DynamicPosterior.All(SeriesJson.Read(dynamic))
            : null;
        IFitted Fitted(JsonElement part) =>
            states is null
                ? new SurfacePosterior(
                    new SurfaceSnapshot(
                        coding: part.Coding(inputs),
                        isLog: part.IsSet("log"),
                        noiseColumn: Interop.Optional(part.OptionalText("noiseColumn")),
                        surface: part.Surface()
                    ),
                    null
                )
                : states.First(state => state.Model.Training.StateNames[state.State] == part.Text("name"));
        return new Emulator(
            json.List("responses", part => part.Text("name")),
            json.List("responses", part => new Posterior(
                Fitted(part),
                FindingsJson.Read(part.GetProperty("findings"))
            )),
            states is null ? [] : json.Texts("run")
        );
    }
}
