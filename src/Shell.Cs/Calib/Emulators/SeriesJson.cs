using System.Text.Json;
using Calib.Core;

namespace Calib;

/// <summary>A dynamic emulator's part of model.json.</summary>
internal static class SeriesJson
{
    public static void Write(Utf8JsonWriter json, SeriesSnapshot series)
    {
        json.WriteString("method", series.Method);
        json.WriteString("time", series.Time);
        json.Put("inputs", series.Inputs);
        json.Scales(series.Inputs, series.Scales);
        json.Put("logged", series.Logged);
        json.Put("forcing", series.Forcing);
        json.Put("states", series.States);
        json.Objects("runs", series.Runs, run =>
        {
            json.WriteString("label", run.Label);
            json.Put("times", run.Times);
            json.Put("inputs", run.Inputs);
            json.Put("states", run.States);
        });
        json.Objects("heldOut", series.HeldOut, held =>
        {
            json.Put("runs", held.Runs);
            json.Put("columns", [held.Times, held.Actual, held.Means, held.Sds, held.Lowers, held.Uppers]);
        });
        if (series.Step?.Value is { } step)
        {
            json.Object("step", () => WriteStep(json, step));
        }
        else if (series.Slices.Length > 0)
        {
            json.Objects("slices", series.Slices, slices =>
            {
                json.Put("times", slices.Times);
                json.Objects("surfaces", slices.Surfaces, json.Members);
            });
        }
        else
        {
            json.Objects("surfaces", series.Surfaces, json.Members);
        }
    }

    public static SeriesSnapshot Read(JsonElement json) =>
        new(
            method: json.Text("method"),
            time: json.Text("time"),
            inputs: json.Texts("inputs"),
            scales: json.Scales(json.Texts("inputs")),
            forcing: json.Texts("forcing"),
            states: json.Texts("states"),
            logged: json.Has("logged") ? json.Texts("logged") : [],
            runs: json.List("runs", ReadRun),
            heldOut: json.List("heldOut", ReadHeldOut),
            surfaces: json.Has("surfaces") ? json.List("surfaces", ProcessJson.Surface) : [],
            slices: json.Has("slices") ? json.List("slices", ReadSlices) : [],
            step: Interop.Optional(json.TryGetProperty("step", out var step) ? ReadStep(step) : null)
        );

    private static RunSnapshot ReadRun(JsonElement json) =>
        new(json.Text("label"), json.Numbers("times"), json.Rows("inputs"), json.Rows("states"));

    private static SlicesSnapshot ReadSlices(JsonElement json) =>
        new(json.Numbers("times"), json.List("surfaces", ProcessJson.Surface));

    private static HeldOutSnapshot ReadHeldOut(JsonElement json) =>
        json.Rows("columns") is [var times, var actual, var means, var sds, var lowers, var uppers]
            ? new(json.Integers("runs"), times, actual, means, sds, lowers, uppers)
            : throw new FormatException("columns");

    private static void WriteStep(Utf8JsonWriter json, StepSnapshot step)
    {
        json.Put("firstTime", step.FirstTime);
        json.Put("interval", step.Interval);
        json.WriteBoolean("clocked", step.Clocked);
        json.Objects("laws", step.Laws, law =>
        {
            json.WriteBoolean("onLogs", law.OnLogs);
            json.Object("change", () => json.Members(law.Change));
            if (law.Opening?.Value is { } opening)
            {
                json.Object("opening", () => json.Members(opening));
            }

            json.Put("openingMean", law.OpeningMean);
            json.Put("openingSd", law.OpeningSd);
        });
        json.Put("mixing", step.Mixing);
        json.WriteNumber("paths", step.Paths);
        json.WriteNumber("seed", step.Seed);
    }

    private static StepSnapshot ReadStep(JsonElement json) =>
        new(
            firstTime: json.Number("firstTime"),
            interval: json.Number("interval"),
            clocked: json.Flag("clocked"),
            laws: json.List("laws", law => new LawSnapshot(
                onLogs: law.Flag("onLogs"),
                change: law.GetProperty("change").Surface(),
                opening: Interop.Optional(law.TryGetProperty("opening", out var opening) ? opening.Surface() : null),
                openingMean: law.Number("openingMean"),
                openingSd: law.Number("openingSd")
            )),
            mixing: json.Rows("mixing"),
            paths: json.Integer("paths"),
            seed: json.Integer("seed")
        );
}
