using System.Text.Json;
using Calib.Core;

namespace Calib;

/// <summary>A fleet in model.json: its model, its data, and the nodes at which it predicts.</summary>
internal static class FleetJson
{
    public static void Write(Utf8JsonWriter json, FleetPosterior fleet, Surrogate? surrogate)
    {
        if (surrogate is not null)
        {
            SurrogateJson.Write(json, surrogate);
        }

        var (priors, model) = (fleet.Priors, fleet.Priors.Model);
        json.Object("simulator", () => SimulatorJson.Write(json, model.Simulator));
        json.WriteString("discrepancy", FleetModelModule.discrepancyName(model.Discrepancy));
        json.Put("vary", model.Varying);
        json.Put("inputs", FleetModelModule.places(model));
        json.Objects("kernels", model.Kernels, json.Members);
        json.WriteBoolean("orthogonal", model.Orthogonal);
        json.WriteBoolean("lam2019", model.Lam2019);
        json.Put("priors", model.Priors);
        json.Put("defaultPriors", priors.Defaults);
        json.Put("preliminary", priors.Preliminary);
        json.Put("centres", priors.Centres);
        json.Put("mesh", model.Knots);
        json.WriteNumber("seed", model.Seed);
        json.Object("data", () =>
        {
            json.Put("labels", fleet.Data.Labels);
            json.Put("machine", fleet.Data.Machine);
            json.Put("columns", fleet.Data.Columns);
            json.Put("response", fleet.Data.Response);
        });
        json.Objects("parts", fleet.Parts, part =>
        {
            json.Put("weight", part.Weight);
            json.WriteNumber("machine", part.Machine);
            json.Put("kernel", part.Variant.Kernel);
            json.WriteBoolean("relative", part.Variant.Relative);
            json.Put("knots", part.Knots);
            json.Object("mode", () => WriteNode(json, part.Mode, null));
            json.Objects("nodes", part.Nodes, node => WriteNode(json, node, part.Mode.Latent));
        });
    }

    public static FleetFit Read(SavedModel saved)
    {
        var json = saved.State;
        var surrogate = SurrogateJson.Read(json);
        var defaults = FleetModelModule.create(
            surrogate?.Simulator ?? SimulatorJson.Read(json.GetProperty("simulator"), saved.Simulator)
        );
        var model = new FleetModel(
            defaults.Simulator,
            FleetOptions.ToCore(Enum.Parse<DiscrepancyModel>(json.Text("discrepancy"), true)),
            json.Texts("vary"),
            json.Texts("inputs"),
            defaults.Scale,
            json.List("kernels", kernel => kernel.Kernel()),
            json.Flag("orthogonal"),
            json.Flag("lam2019"),
            json.Priors("priors"),
            defaults.Starts,
            json.Numbers("mesh"),
            defaults.Integration,
            defaults.Method,
            defaults.Sampling,
            json.Integer("seed")
        );
        var rows = json.GetProperty("data");
        var data = new FleetData(
            rows.Texts("labels"),
            rows.Integers("machine"),
            rows.Columns("columns"),
            rows.Numbers("response")
        );
        var priors = FleetPriorsModule.create(
            model,
            json.Priors("defaultPriors"),
            json.Numbers("preliminary"),
            json.Numbers("centres")
        );
        var fleet = new FleetPosterior(priors, data, json.List("parts", ReadPart));
        return new FleetFit(
            new Posterior(surrogate is null ? fleet : new EmulatedPosterior(fleet, surrogate), saved.Findings),
            saved.Names
        );
    }

    // A node that is linearised where its part's mode is leaves that point out.
    private static void WriteNode(Utf8JsonWriter json, FleetNode node, Latent? usual)
    {
        json.Put("weight", node.Weight);
        json.Put("point", node.Point);
        if (!ReferenceEquals(node.Latent, usual))
        {
            json.Put("theta", node.Latent.Theta);
            json.Put("offsets", node.Latent.Offsets);
            json.WriteBoolean("pinned", node.Pinned);
        }
    }

    private static FleetNode ReadNode(JsonElement json, Latent? usual) =>
        json.TryGetProperty("theta", out var theta)
            ? new FleetNode(
                json.Number("weight"),
                json.Numbers("point"),
                new Latent(theta.Numbers(), json.Numbers("offsets")),
                json.Flag("pinned")
            )
            : new FleetNode(json.Number("weight"), json.Numbers("point"), usual, false);

    private static FleetPart ReadPart(JsonElement json)
    {
        var mode = ReadNode(json.GetProperty("mode"), null);
        var variant = new Variant(json.Kernel("kernel"), json.Flag("relative"));
        return new FleetPart(
            json.Number("weight"),
            json.Integer("machine"),
            variant,
            json.Rows("knots"),
            mode,
            json.List("nodes", node => ReadNode(node, mode.Latent))
        );
    }
}
