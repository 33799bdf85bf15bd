using System.Text.Json;
using Calib.Core;

namespace Calib;

/// <summary>The emulators that a fleet was calibrated against, in model.json. Format 1 has one term, which is the output.</summary>
internal static class SurrogateJson
{
    public static void Write(Utf8JsonWriter json, SurrogateSnapshot saved) =>
        json.Object("emulator", () => Members(json, saved));

    public static SurrogateSnapshot? Read(JsonElement state) =>
        state.TryGetProperty("emulator", out var json) ? Snapshot(json) : null;

    private static void Members(Utf8JsonWriter json, SurrogateSnapshot saved)
    {
        json.Put("inputs", saved.Inputs);
        json.Put("parameters", saved.Parameters);
        if (saved.Clock?.Value is var (time, times))
        {
            json.WriteString("time", time);
            json.Put("times", times);
        }

        json.Objects("outputs", saved.Outputs, output =>
        {
            json.WriteString("name", output.Output);
            json.WriteBoolean("log", output.IsLog);
            json.Put("offsets", output.Offsets);
            json.Put("loadings", output.Loadings);
            json.Put("centre", output.Centre);
            json.Put("unit", output.Unit);
        });
        json.Objects("terms", saved.Terms, term =>
        {
            json.Scales(saved.Inputs, term.Scales);
            json.Members(term.Surface);
            json.Put("anchors", term.Anchors);
            json.Put("modes", term.Modes);
        });
        json.Put("shared", saved.Shared);
    }

    private static SurrogateSnapshot Snapshot(JsonElement json)
    {
        TermSnapshot Term(JsonElement term) =>
            new(
                scales: term.Scales(json.Texts("inputs")),
                surface: term.Surface(),
                anchors: term.Rows("anchors"),
                modes: term.Rows("modes")
            );
        static OutputSnapshot Output(JsonElement output) =>
            new(
                output: output.Text("name"),
                isLog: output.Flag("log"),
                offsets: output.Numbers("offsets"),
                loadings: output.Rows("loadings"),
                centre: output.Number("centre"),
                unit: output.Number("unit")
            );
        var hasTerms = json.TryGetProperty("terms", out _);
        return new(
            inputs: json.Texts("inputs"),
            parameters: json.Texts("parameters"),
            clock: Interop.Optional(
                json.TryGetProperty("time", out _) ? Tuple.Create(json.Text("time"), json.Numbers("times")) : null
            ),
            outputs: hasTerms
                ? json.List("outputs", Output)
                :
                [
                    new(
                        output: "",
                        isLog: false,
                        offsets: [0],
                        loadings:
                        [
                            [1],
                        ],
                        centre: 0,
                        unit: 1
                    ),
                ],
            terms: hasTerms ? json.List("terms", Term) : [Term(json)],
            shared: hasTerms ? json.Rows("shared") : []
        );
    }
}
