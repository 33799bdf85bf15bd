using System.Text.Json;
using Calib.Core;

namespace Calib;

/// <summary>The part of model.json that every kind of model has. The draws of MCMC are in draws.csv alone.</summary>
internal static class FindingsJson
{
    public static void Write(Utf8JsonWriter json, Posterior posterior)
    {
        var findings = FindingsSnapshots.take(posterior);
        json.Put("logEvidence", findings.LogEvidence);
        var warnings = Warning.Of(findings.Warnings);
        WriteRemarks(json, warnings.Select(warning => warning.Neutral), findings.Notes, posterior);
        json.Put("warningKinds", warnings.Select(warning => warning.Kind.Name));
        json.Objects("estimates", findings.Estimates, estimate =>
        {
            json.WriteString("name", estimate.Name);
            json.WriteString("transform", estimate.Transform);
            if (estimate.Bounds is [var bound])
            {
                json.Put("bound", bound);
            }
            else if (estimate.Bounds.Length > 0)
            {
                json.Put("bounds", estimate.Bounds);
            }

            json.Put("weights", estimate.Weights);
            json.Put("means", estimate.Means);
            json.Put("sds", estimate.Sds);
            if (estimate.Convergence.Length > 0)
            {
                json.Put("convergence", estimate.Convergence);
            }
        });
    }

    public static void WriteRemarks(
        Utf8JsonWriter json,
        IEnumerable<string> warnings,
        IEnumerable<string> notes,
        Posterior posterior
    )
    {
        json.Put("warnings", warnings);
        json.Put("notes", notes);
        json.Object("settings", () =>
            posterior.Settings.ToList().ForEach(setting => json.WriteString(setting.Item1, setting.Item2))
        );
    }

    public static FindingsSnapshot Read(JsonElement json) =>
        new(
            json.List("estimates", ReadEstimate),
            json.Number("logEvidence"),
            [.. ReadWarnings(json).Select(warning => warning.ToCore())],
            [.. json.Texts("notes").Select(Wording.FromFlags)],
            json.Named("settings", value => value.GetString()!)
        );

    /// <summary>Format 1 has no kinds, and names settings by the tool's flags.</summary>
    private static IEnumerable<Warning> ReadWarnings(JsonElement json) =>
        json.TryGetProperty("warningKinds", out _)
            ? json.Texts("warnings").Zip(json.Texts("warningKinds"), (text, kind) => new Warning(new(kind), text))
            : json.Texts("warnings").Select(text => new Warning(WarningKind.Other, Wording.FromFlags(text)));

    private static EstimateSnapshot ReadEstimate(JsonElement json) =>
        new(
            name: json.Text("name"),
            transform: json.Text("transform"),
            bounds: json.Has("bounds") ? json.Numbers("bounds")
                : json.Has("bound") ? [json.Number("bound")]
                : [],
            weights: json.Numbers("weights"),
            means: json.Numbers("means"),
            sds: json.Numbers("sds"),
            convergence: json.Has("convergence") ? json.Numbers("convergence") : []
        );
}
