using System.Text.Json;
using Calib.Core;
using Microsoft.FSharp.Core;

namespace Calib;

/// <summary>The part of model.json that every kind of model has. The draws of MCMC are in draws.csv alone.</summary>
internal static class FindingsJson
{
    public static void Write(Utf8JsonWriter json, Findings findings)
    {
        json.Put("logEvidence", findings.LogEvidence);
        var warnings = Warning.Of(findings.Warnings);
        WriteRemarks(json, warnings.Select(warning => warning.Neutral), findings.Notes, findings);
        json.Put("warningKinds", warnings.Select(warning => warning.Kind.Name));
        json.Objects("estimates", findings.Estimates, estimate =>
        {
            json.WriteString("name", estimate.Name);
            json.WriteString(
                "transform",
                estimate.Transform.IsIdentity ? "identity"
                    : estimate.Transform.IsLog ? "log"
                    : estimate.Transform.IsAbove ? "above"
                    : estimate.Transform.IsBelow ? "below"
                    : "logit"
            );
            if (estimate.Transform is Transform.Logit bounds)
            {
                json.Put("bounds", [bounds.lower, bounds.upper]);
            }
            else if (estimate.Transform is Transform.Above above)
            {
                json.Put("bound", above.bound);
            }
            else if (estimate.Transform is Transform.Below below)
            {
                json.Put("bound", below.bound);
            }

            json.Put("weights", estimate.Marginal.Weights);
            json.Put("means", estimate.Marginal.Means);
            json.Put("sds", estimate.Marginal.Sds);
            if (estimate.Convergence?.Value is { } convergence)
            {
                json.Put("convergence", [convergence.BulkEss, convergence.TailEss, convergence.Rhat]);
            }
        });
    }

    public static void WriteRemarks(
        Utf8JsonWriter json,
        IEnumerable<string> warnings,
        IEnumerable<string> notes,
        Findings findings
    )
    {
        json.Put("warnings", warnings);
        json.Put("notes", notes);
        json.Object("settings", () =>
            Array.ForEach(findings.Settings, setting => json.WriteString(setting.Item1, setting.Item2))
        );
    }

    public static Findings Read(JsonElement json) =>
        new(
            json.List("estimates", ReadEstimate),
            json.Number("logEvidence"),
            [.. ReadWarnings(json).Select(warning => warning.ToCore())],
            [.. json.Texts("notes").Select(Wording.FromFlags)],
            json.Named("settings", value => value.GetString()!),
            null
        );

    /// <summary>Format 1 has no kinds, and names settings by the tool's flags.</summary>
    private static IEnumerable<Warning> ReadWarnings(JsonElement json) =>
        json.TryGetProperty("warningKinds", out _)
            ? json.Texts("warnings").Zip(json.Texts("warningKinds"), (text, kind) => new Warning(new(kind), text))
            : json.Texts("warnings").Select(text => new Warning(WarningKind.Other, Wording.FromFlags(text)));

    private static Estimate ReadEstimate(JsonElement json)
    {
        var transform = json.Text("transform") switch
        {
            "identity" => Transform.Identity,
            "log" => Transform.Log,
            "above" => Transform.NewAbove(json.Number("bound")),
            "below" => Transform.NewBelow(json.Number("bound")),
            _ => Transform.NewLogit(json.Numbers("bounds")[0], json.Numbers("bounds")[1]),
        };
        var convergence =
            json.TryGetProperty("convergence", out var figures) && figures.Numbers() is [var bulk, var tail, var rhat]
                ? FSharpOption<Convergence>.Some(new Convergence(bulk, tail, rhat))
                : null;
        return new Estimate(
            json.Text("name"),
            transform,
            new Mixture(json.Numbers("weights"), json.Numbers("means"), json.Numbers("sds")),
            convergence
        );
    }
}
