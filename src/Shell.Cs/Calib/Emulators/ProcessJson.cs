using System.Text.Json;
using Calib.Core;
using Microsoft.FSharp.Collections;

namespace Calib;

/// <summary>Gaussian processes in model.json: their data and hyperparameters, from which they are factored again.</summary>
internal static class ProcessJson
{
    public static void Members(this Utf8JsonWriter json, ProcessSnapshot process)
    {
        json.Put("points", process.Points);
        json.Put("response", process.Response);
        foreach (
            var (name, values, usual) in new[]
            {
                ("known", process.Known, 0),
                ("shares", process.Shares, 1),
                ("scatter", process.Scatter, 0),
                ("repeats", process.Repeats, 0),
            }
        )
        {
            if (values.Any(value => value != usual))
            {
                json.Put(name, values);
            }
        }

        json.Put("centres", process.Centres);
        json.Put("halfSpans", process.HalfSpans);
        json.Objects("terms", process.Terms, term => json.Put("inputs", term));
        json.Members(process.Field);
        json.WriteNumber("neighbours", process.Neighbours);
        json.WriteNumber("inducing", process.Inducing);
        json.Put("uncertainty", process.Uncertainty);
    }

    public static void Members(this Utf8JsonWriter json, SurfaceSnapshot surface)
    {
        json.Object("process", () => json.Members(surface.Process));
        json.Put("noiseVariance", surface.NoiseVariance);
        if (surface.LogVariance?.Value is { } second)
        {
            json.Object("logVariance", () => json.Members(second));
        }

        json.Put("unexplained", surface.Unexplained);
        json.Put("freedom", surface.Freedom);
        json.Put("widening", surface.Widening);
        json.WriteBoolean("guardsFaces", surface.GuardsFaces);
    }

    public static ProcessSnapshot Process(this JsonElement json)
    {
        var response = json.Numbers("response");
        double[] Each(string name, double usual) =>
            json.TryGetProperty(name, out var values) ? values.Numbers() : [.. response.Select(_ => usual)];
        return new(
            points: json.Rows("points"),
            response: response,
            known: Each("known", 0),
            shares: Each("shares", 1),
            scatter: Each("scatter", 0),
            repeats: Each("repeats", 0),
            centres: json.Numbers("centres"),
            halfSpans: json.Numbers("halfSpans"),
            terms: json.List("terms", term => term.Integers("inputs")),
            field: json.Field(),
            neighbours: json.Integer("neighbours"),
            uncertainty: json.Rows("uncertainty"),
            inducing: json.Integer("inducing")
        );
    }

    public static SurfaceSnapshot Surface(this JsonElement json) =>
        new(
            process: json.GetProperty("process").Process(),
            noiseVariance: json.Number("noiseVariance"),
            logVariance: Interop.Optional(json.TryGetProperty("logVariance", out var second) ? second.Process() : null),
            unexplained: json.Number("unexplained"),
            freedom: json.Number("freedom"),
            widening: json.Number("widening"),
            guardsFaces: json.IsSet("guardsFaces")
        );

    /// <summary>A flag that format 1 lacks, where it is false.</summary>
    public static bool IsSet(this JsonElement json, string name) =>
        json.TryGetProperty(name, out var flag) && flag.GetBoolean();

    public static void Members(this Utf8JsonWriter json, FieldSnapshot field)
    {
        json.Put("kernel", field.Kernel);
        json.Put("sd", field.Sd);
        json.Put("lengths", field.Lengths);
        json.Put("noise", field.Noise);
        json.Put("jitter", field.Jitter);
    }

    public static FieldSnapshot Field(this JsonElement json) =>
        new(
            kernel: json.Kernel("kernel"),
            sd: json.Number("sd"),
            lengths: json.Numbers("lengths"),
            noise: json.Number("noise"),
            jitter: json.Number("jitter")
        );

    /// <summary>The inputs that are not taken as they stand.</summary>
    public static void Scales(this Utf8JsonWriter json, string[] inputs, InputScale[] scales) =>
        json.Objects("inputScales", inputs.Zip(scales).Where(input => !input.Second.IsLinear), input =>
        {
            json.WriteString("input", input.First);
            if (input.Second is InputScale.Categories categories)
            {
                json.Put("levels", categories.levels);
            }
        });

    public static InputScale[] Scales(this JsonElement json, string[] inputs)
    {
        var scales = (
            json.TryGetProperty("inputScales", out _) ? json.List("inputScales", one => one) : []
        ).ToDictionary(
            one => one.Text("input"),
            one =>
                one.TryGetProperty("levels", out _)
                    ? InputScale.NewCategories(ListModule.OfSeq(one.Texts("levels")))
                    : InputScale.Log
        );
        return Array.ConvertAll(inputs, input => scales.GetValueOrDefault(input, InputScale.Linear));
    }

    public static Levels LevelsOf(IEnumerable<string> inputs, InputScale[] scales) =>
        new(
            inputs
                .Zip(scales)
                .Where(input => input.Second.IsCategories)
                .ToDictionary(input => input.First, input => ((InputScale.Categories)input.Second).levels.ToArray())
        );
}
