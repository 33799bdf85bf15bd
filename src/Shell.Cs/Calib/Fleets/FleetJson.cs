using System.Text.Json;
using Calib.Core;
using Microsoft.FSharp.Core;

namespace Calib;

/// <summary>A fleet in model.json: its model, its data, and the nodes at which it predicts.</summary>
internal static class FleetJson
{
    private static readonly Observation[] Observations =
    [
        Observation.Constant,
        Observation.Proportional,
        Observation.Combined,
        Observation.LogNormal,
        Observation.Student,
    ];

    private static readonly Core.Censoring[] Sides = [Core.Censoring.Below, Core.Censoring.Exact, Core.Censoring.Above];

    public static void Write(Utf8JsonWriter json, FleetSnapshot fleet, SurrogateSnapshot? surrogate)
    {
        if (surrogate is not null)
        {
            SurrogateJson.Write(json, surrogate);
        }

        json.Object("simulator", () => SimulatorJson.Write(json, fleet.Simulator));
        json.WriteString("discrepancy", FleetOptions.NameOf(fleet.Discrepancy));
        json.WriteBoolean("commonDropped", fleet.CommonIsDropped);
        json.Put("vary", fleet.Varying);
        json.WriteBoolean("correlated", fleet.Correlated);
        json.Put("noise", Array.ConvertAll(fleet.Observations, FleetOptions.NameOf));
        json.Put("inputs", fleet.Inputs);
        json.Put("steadyInputs", fleet.SteadyInputs);
        json.Objects("kernels", fleet.Kernels, json.Members);
        json.WriteBoolean("orthogonal", fleet.Orthogonal);
        json.WriteBoolean("lam2019", fleet.Lam2019);
        json.Put("priors", fleet.Priors);
        json.Put("defaultPriors", fleet.DefaultPriors);
        json.Put("preliminary", fleet.Preliminary);
        json.Put("centres", fleet.Centres);
        json.Put("mesh", fleet.Mesh);
        json.WriteNumber("seed", fleet.Seed);
        json.Object("data", () => WriteData(json, fleet));
        json.Objects("parts", fleet.Parts, part => WritePart(json, part));
        json.Put("asked", fleet.Asked.SelectMany(setting => new[] { setting.Item1, setting.Item2 }));
        json.WriteNumber("fittedRows", fleet.FittedRows);
        json.Object("recent", () =>
        {
            json.Put("machines", fleet.RecentMachines);
            json.Put("responses", fleet.RecentResponses);
            json.Put("scores", fleet.RecentScores);
        });
    }

    /// <summary>What format 1 lacks had one meaning there: one response with constant noise, and every field and length.
    /// Formats 1 and 2 have no updates, and only their settings tell what was asked of them.</summary>
    public static FleetFit Read(SavedModel saved)
    {
        var json = saved.State;

        var rows = json.GetProperty("data");
        var measured = rows.Numbers("response");
        var hasUpdates = json.TryGetProperty("recent", out var recent);
        FleetSnapshot Around(FSharpOption<Core.Simulator>? emulated) =>
            new()
            {
                Simulator = SimulatorJson.Read(json.GetProperty("simulator"), saved.Simulator, emulated?.Value),
                Discrepancy = FleetOptions.ToCore(Enum.Parse<DiscrepancyModel>(json.Text("discrepancy"), true)),
                CommonIsDropped = json.Has("commonDropped") && json.Flag("commonDropped"),
                Inputs = json.Texts("inputs"),
                SteadyInputs = json.Has("steadyInputs") ? json.Texts("steadyInputs") : [],
                Kernels = json.List("kernels", kernel => kernel.Kernel()),
                Orthogonal = json.Flag("orthogonal"),
                Mesh = json.Numbers("mesh"),
                Varying = json.Texts("vary"),
                Correlated = json.Has("correlated") && json.Flag("correlated"),
                Observations = json.Has("noise")
                    ? Array.ConvertAll(json.Texts("noise"), name =>
                        Observations.First(kind => FleetOptions.NameOf(kind) == name)
                    )
                    : [],
                Lam2019 = json.Flag("lam2019"),
                Priors = json.Priors("priors"),
                DefaultPriors = json.Priors("defaultPriors"),
                Preliminary = json.Numbers("preliminary"),
                Centres = json.Numbers("centres"),
                Seed = json.Integer("seed"),
                Labels = rows.Texts("labels"),
                Machine = rows.Integers("machine"),
                Columns = rows.Columns("columns"),
                Response = measured,
                Responses = rows.Has("responses") ? rows.Texts("responses") : [],
                Which = rows.Has("which") ? rows.Integers("which") : [],
                Sds = rows.Has("sds") ? rows.Numbers("sds") : [],
                Censoring = rows.Has("censoring")
                    ? Array.ConvertAll(rows.Integers("censoring"), side => Sides[side + 1])
                    : [],
                Schedules = ScheduleJson.Read(rows),
                Parts = json.List("parts", ReadPart),
                Asked = hasUpdates
                    ? [.. json.Texts("asked").Chunk(2).Select(pair => Tuple.Create(pair[0], pair[1]))]
                    : saved.Findings.Settings,
                FittedRows = hasUpdates ? json.Integer("fittedRows") : measured.Length,
                RecentMachines = hasUpdates ? recent.Texts("machines") : [],
                RecentResponses = hasUpdates ? recent.Texts("responses") : [],
                RecentScores = hasUpdates ? recent.Rows("scores") : [],
            };
        var posterior = CalibrationSnapshots.restore(
            Interop.Optional(SurrogateJson.Read(json)),
            FuncConvert.FromFunc<FSharpOption<Core.Simulator>?, FleetSnapshot>(Around),
            saved.Findings
        );
        return new FleetFit(posterior.OrDamaged(), saved.Names);
    }

    private static void WriteData(Utf8JsonWriter json, FleetSnapshot fleet)
    {
        json.Put("labels", fleet.Labels);
        json.Pack("machine", fleet.Machine);
        json.Put("columns", fleet.Columns);
        json.Pack("response", fleet.Response);
        json.Put("responses", fleet.Responses);
        json.Pack("which", fleet.Which);
        json.Pack("sds", fleet.Sds);
        ScheduleJson.Write(json, fleet.Schedules);
        json.Pack("censoring", Array.ConvertAll(fleet.Censoring, side => Array.IndexOf(Sides, side) - 1));
    }

    private static void WritePart(Utf8JsonWriter json, FleetPartSnapshot part)
    {
        json.Put("weight", part.Weight);
        json.WriteNumber("machine", part.Machine);
        json.Put("kernel", part.Kernel);
        json.WriteBoolean("relative", part.Relative);
        json.Put("knots", part.Knots);
        json.Object("mode", () => WriteNode(json, part.Mode));
        json.Objects("nodes", part.Nodes, node => WriteNode(json, node));
        if (part.System.Length > 0)
        {
            json.Pack("system", part.System);
            json.Put("precision", part.Precision);
            json.Put("constant", part.Constant);
        }
    }

    private static FleetPartSnapshot ReadPart(JsonElement json) =>
        new()
        {
            Weight = json.Number("weight"),
            Machine = json.Integer("machine"),
            Kernel = json.Kernel("kernel"),
            Relative = json.Flag("relative"),
            Knots = json.Rows("knots"),
            Mode = ReadNode(json.GetProperty("mode")),
            Nodes = json.List("nodes", ReadNode),
            System = json.Has("system") ? json.Numbers("system") : [],
            Precision = json.Has("system") ? json.Numbers("precision") : [],
            Constant = json.Has("system") ? json.Number("constant") : 0,
        };

    private static void WriteNode(Utf8JsonWriter json, FleetNodeSnapshot node)
    {
        json.Put("weight", node.Weight);
        json.Put("point", node.Point);
        if (node.Theta.Length > 0)
        {
            json.Put("theta", node.Theta);
            json.Pack("offsets", node.Offsets);
            json.WriteBoolean("pinned", node.MachinesAreDrawn);
        }

        if (node.PopulationIsDrawn && !node.MachinesAreDrawn)
        {
            json.WriteBoolean("populationPinned", true);
        }
    }

    private static FleetNodeSnapshot ReadNode(JsonElement json) =>
        new()
        {
            Weight = json.Number("weight"),
            Point = json.Numbers("point"),
            Theta = json.Has("theta") ? json.Numbers("theta") : [],
            Offsets = json.Has("theta") ? json.Numbers("offsets") : [],
            PopulationIsDrawn = json.Has("populationPinned"),
            MachinesAreDrawn = json.Has("theta") && json.Flag("pinned"),
        };
}
