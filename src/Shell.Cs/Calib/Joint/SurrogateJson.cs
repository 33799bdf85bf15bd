using System.Text.Json;
using Calib.Core;

namespace Calib;

/// <summary>The emulator that a fleet was calibrated against, in model.json.</summary>
internal static class SurrogateJson
{
    public static void Write(Utf8JsonWriter json, Surrogate surrogate) => json.Object("emulator", () =>
        {
            json.Put("inputs", surrogate.Names);
            json.Put("parameters", surrogate.Parameters);
            json.Members(surrogate.Surface);
            json.Put("anchors", surrogate.Anchors);
            json.Put("modes", surrogate.Modes);
        });

    public static Surrogate? Read(JsonElement state) =>
        state.TryGetProperty("emulator", out var json)
            ? new Surrogate(
                json.Texts("inputs"),
                json.Texts("parameters"),
                json.Surface(),
                json.Rows("anchors"),
                json.Rows("modes")
            )
            : null;
}
