using System.Text.Json;
using Calib.Core;

namespace Calib;

/// <summary>Gaussian processes in model.json: their data and hyperparameters, from which they are factored again.</summary>
internal static class ProcessJson
{
    public static void Members(this Utf8JsonWriter json, GaussianProcess process)
    {
        var (sites, basis, field) = (process.Sites, process.Basis, process.Field);
        json.Put("points", sites.Points);
        json.Put("response", sites.Responses[0]);
        foreach (
            var (name, values, usual) in new[]
            {
                ("known", sites.Known, 0),
                ("shares", sites.Shares, 1),
                ("scatter", sites.Scatter[0], 0),
                ("repeats", sites.Repeats, 0),
            }
        )
        {
            if (values.Any(value => value != usual))
            {
                json.Put(name, values);
            }
        }

        json.Put("centres", basis.Centres);
        json.Put("halfSpans", basis.HalfSpans);
        json.Objects("terms", basis.Terms, term => json.Put("inputs", term));
        json.Put("kernel", field.Kernel);
        json.Put("sd", field.Sd);
        json.Put("lengths", field.Lengths);
        json.Put("noise", field.Noise);
        json.Put("jitter", field.Jitter);
        json.WriteNumber("neighbours", process.Neighbours);
        json.WriteNumber("inducing", process.Inducing);
        json.Put("uncertainty", process.Uncertainty);
    }

    public static void Members(this Utf8JsonWriter json, ResponseSurface surface)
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
    }

    public static GaussianProcess Process(this JsonElement json)
    {
        var response = json.Numbers("response");
        double[] Each(string name, double usual) =>
            json.TryGetProperty(name, out var values) ? values.Numbers() : [.. response.Select(_ => usual)];
        return new GaussianProcess(
            new Sites(
                json.Rows("points"),
                [response],
                Each("known", 0),
                Each("shares", 1),
                [Each("scatter", 0)],
                Each("repeats", 0)
            ),
            new TrendBasis(
                json.Numbers("centres"),
                json.Numbers("halfSpans"),
                json.List("terms", term => term.Integers("inputs"))
            ),
            new Field(
                json.Kernel("kernel"),
                json.Number("sd"),
                json.Numbers("lengths"),
                json.Number("noise"),
                json.Number("jitter")
            ),
            json.Integer("neighbours"),
            json.Rows("uncertainty"),
            json.Integer("inducing")
        );
    }

    public static ResponseSurface Surface(this JsonElement json) =>
        new(
            json.GetProperty("process").Process(),
            json.Number("noiseVariance"),
            Interop.Optional(json.TryGetProperty("logVariance", out var second) ? second.Process() : null),
            json.Number("unexplained"),
            json.Number("freedom"),
            json.Number("widening")
        );
}
