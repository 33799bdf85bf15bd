using Calib.Core;

namespace Calib;

/// <summary>The models of a study. All but the last have the priors of Lam (2019).</summary>
internal enum StudyModel
{
    Individual,
    Pooled,
    Shared,
    None,
    Default,
}

/// <summary>One model on one kind of fleet.</summary>
/// <param name="Fleet">The machines and the design.</param>
/// <param name="Model">The model.</param>
/// <param name="Repeats">The repeats that are scored.</param>
internal sealed record Experiment(SimulationOptions Fleet, StudyModel Model, int Repeats)
{
    public IntegrationRule Integration { get; init; }

    /// <summary>A mesh, as --knots takes it.</summary>
    public string Knots { get; init; } = "";

    /// <summary>The repeats that are run, if more than are scored: the further ones measure the spread between repeats.</summary>
    public int Least { get; init; }

    /// <summary>Serves one question of the report, and stays out of scores.csv.</summary>
    public bool Aside { get; init; }

    public int Runs => Math.Max(Repeats, Least);

    public string Label =>
        Words.Name(Model)
        + (Integration == IntegrationRule.Auto ? "" : "-" + Words.Name(Integration))
        + (Knots.Length == 0 ? "" : "-knots");

    public FleetOptions Options =>
        new()
        {
            Response = "z",
            Machine = "machine",
            Model = Model == StudyModel.Default ? null : Enum.Parse<DiscrepancyModel>(Model.ToString()),
            Lam2019 = Model != StudyModel.Default,
            Integration = Integration,
            Knots = Knots.Length == 0 ? [] : Grid.Values(Knots),
            Seed = Fleet.Seed,
        };
}

/// <summary>The experiments of the thesis, or of a user's table.</summary>
internal static class StudyPlan
{
    public const string ThesisMesh = "-16:0:0.2,0.1:4.1:0.01,4.2:20:0.2";
    private const int MostRepeats = 10_000;

    /// <summary>The fleets of table 4.3 of Lam (2019), in the order of its tables 5.1 to 5.13.</summary>
    public static IReadOnlyList<SimulationOptions> ThesisFleets { get; } =
    [
        .. Fleets(SyntheticMachines.Ideal1, 0.5, 0),
        .. Fleets(SyntheticMachines.Ideal2, 0.5, 0),
        .. Fleets(SyntheticMachines.Ideal2, 0.9, 1),
        .. Fleets(SyntheticMachines.Ideal2, 0.1, 1),
        .. Fleets(SyntheticMachines.Simple, 0.5, 0),
    ];

    public static Experiment[] Thesis(int? repeats, int seed)
    {
        Experiment Of(SimulationOptions fleet, StudyModel model)
        {
            var own = (model, fleet.Design, fleet.Share) switch
            {
                (StudyModel.Individual, SyntheticDesign.Few, _) when fleet.Machines != SyntheticMachines.Simple => 10,
                (StudyModel.Shared, SyntheticDesign.Mixed, 0.5) => 100,
                _ => 1,
            };
            var least =
                model == StudyModel.Default && fleet.Machines != SyntheticMachines.Simple ? 0
                : fleet.Design == SyntheticDesign.Few ? 10
                : 6;
            return new Experiment(fleet with { Seed = seed }, model, Checked(repeats ?? own))
            {
                Least = repeats is null ? least : 0,
            };
        }

        StudyModel[] models = [StudyModel.Individual, StudyModel.Pooled, StudyModel.Shared, StudyModel.Default];
        var doubted = Of(ThesisFleets[0], StudyModel.Individual) with { Aside = true };
        return
        [
            .. ThesisFleets.SelectMany(fleet => models.Select(model => Of(fleet, model))),
            doubted with
            {
                Integration = IntegrationRule.Ccd,
            },
            doubted with
            {
                Knots = ThesisMesh,
            },
            doubted with
            {
                Integration = IntegrationRule.Ccd,
                Knots = ThesisMesh,
            },
        ];
    }

    public static Experiment[] Read(Table plan, int? repeats, int seed)
    {
        string[] known =
        [
            "machines",
            "design",
            "model",
            "common_share",
            "count",
            "rows",
            "repeats",
            "integration",
            "knots",
        ];
        if (plan.Columns.FirstOrDefault(column => known.All(name => plan.Find(name)?.Name != column)) is { } stray)
        {
            throw new CalibException(
                $"{plan.Source} has a column {Words.Quoted(stray)}. A study's columns are: {Words.Listed(known)}."
            );
        }

        if (known[..3].FirstOrDefault(name => plan.Find(name) is null) is { } lacking)
        {
            throw new CalibException(
                $"{plan.Source} has no column '{lacking}'. A study needs {Words.Listed(known[..3])}, and may have {Words.Listed(known[3..])}."
            );
        }

        var experiments = Enumerable.Range(0, plan.RowCount).Select(row => Read(plan, row, repeats, seed)).ToArray();
        return
            experiments.Length > 0
            && experiments.DistinctBy(experiment => (experiment.Fleet, experiment.Label)).Count() == experiments.Length
            ? experiments
            : throw new CalibException(
                $"{plan.Source} must have at least one row, and no two with the same fleet and model. Mend it."
            );
    }

    private static Experiment Read(Table plan, int row, int? repeats, int seed)
    {
        string Cell(string name) => plan.Find(name)?.Text(row).Trim() ?? "";
        double? Number(string name) =>
            plan.Find(name) is not null && plan.Numbers(name)[row] is var value and not double.NaN ? value : null;
        int? Whole(string name) =>
            Number(name) is not { } value ? null
            : double.IsInteger(value) && Math.Abs(value) < 1e9 ? (int)value
            : throw new CalibException($"{name} is {Words.Show(value)}. Give a whole number.");
        T Choice<T>(string name)
            where T : struct, Enum => Words.Choice<T>(name, Cell(name));
        try
        {
            var fleet = new SimulationOptions
            {
                Machines = Choice<SyntheticMachines>("machines"),
                Design = Choice<SyntheticDesign>("design"),
                Count = Whole("count") ?? 100,
                Rows = Whole("rows"),
                Seed = seed,
            };
            fleet =
                fleet.Machines == SyntheticMachines.Ideal2
                    ? fleet with
                    {
                        CommonShare = Number("common_share") ?? 0.5,
                    }
                    : fleet;
            fleet.Check();
            var experiment = new Experiment(
                fleet,
                Choice<StudyModel>("model"),
                Checked(repeats ?? Whole("repeats") ?? 1)
            )
            {
                Integration =
                    Cell("integration").Length == 0 ? IntegrationRule.Auto : Choice<IntegrationRule>("integration"),
                Knots = Cell("knots"),
            };
            _ = experiment.Options;
            return experiment;
        }
        catch (CalibException refusal) when (!refusal.Message.StartsWith(plan.Source, StringComparison.Ordinal))
        {
            throw new CalibException($"{plan.Place(row)}: {refusal.Message}", refusal);
        }
    }

    /// <summary>Such as "ideal2 (common share 0.5), mixed design".</summary>
    public static string Name(this SimulationOptions fleet) =>
        Words.Name(fleet.Machines)
        + (fleet.Machines == SyntheticMachines.Ideal2 ? $" (common share {Words.Show(fleet.Share)})" : "")
        + $", {Words.Name(fleet.Design)} design"
        + (fleet.Count == 100 ? "" : $", {Words.Count(fleet.Count, "machine")}")
        + (fleet.Rows is { } rows ? $", {Words.Count(rows, "row")} each" : "");

    private static int Checked(int repeats) =>
        repeats is >= 1 and <= MostRepeats
            ? repeats
            : throw new CalibException($"The number of repeats must be from 1 to {Words.Count(MostRepeats)}.");

    private static IEnumerable<SimulationOptions> Fleets(SyntheticMachines machines, double share, int skipped) =>
        Enum.GetValues<SyntheticDesign>()
            .Skip(skipped)
            .Select(design => new SimulationOptions
            {
                Machines = machines,
                Design = design,
                CommonShare = share,
            });
}
