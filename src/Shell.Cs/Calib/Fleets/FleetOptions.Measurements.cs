using Calib.Core;

namespace Calib;

/// <summary>How a measurement scatters about the true response.</summary>
public enum NoiseKind
{
    /// <summary>Normal, with one sd: <c>noise.sd</c>.</summary>
    Constant,

    /// <summary>Normal, with an sd that is the share <c>noise.relative</c> of the simulator's value.</summary>
    Proportional,

    /// <summary>The sum of constant and proportional noise.</summary>
    Combined,

    /// <summary>The logarithm is normal, with sd <c>noise.sd</c>. The discrepancy then multiplies the simulator.</summary>
    Lognormal,

    /// <summary>Student's t, which discounts wild rows. Its degrees of freedom are <c>noise.df</c>.</summary>
    Student,
}

public sealed partial record FleetOptions
{
    /// <summary>For data in the long form: the column that names the response which each row measures.</summary>
    public string? Which { get; init; }

    /// <summary>The noise of every response that <see cref="NoiseByResponse"/> does not name.</summary>
    public NoiseKind Noise { get; init; }

    /// <summary>The noise of some of the responses.</summary>
    public IReadOnlyDictionary<string, NoiseKind> NoiseByResponse { get; init; } = new Dictionary<string, NoiseKind>();

    /// <summary>
    /// The column of each row's known sd, or one for each response with commas between them. Where a cell is empty, the
    /// sd is inferred.
    /// </summary>
    public string? NoiseSd { get; init; }

    /// <summary>The parameters of <see cref="Vary"/> are correlated between machines.</summary>
    public bool Correlated { get; init; }

    /// <summary>Parameters that have a value for each category, each with its column of categories.</summary>
    public IReadOnlyDictionary<string, string> Per { get; init; } = new Dictionary<string, string>();

    internal static Observation ToCore(NoiseKind kind) =>
        kind switch
        {
            NoiseKind.Proportional => Observation.Proportional,
            NoiseKind.Combined => Observation.Combined,
            NoiseKind.Lognormal => Observation.LogNormal,
            NoiseKind.Student => Observation.Student,
            _ => Observation.Constant,
        };

    internal static string NameOf(Observation observation) =>
        Words.Name(Enum.GetValues<NoiseKind>().First(kind => ToCore(kind).Equals(observation)));

    /// <summary>The simulator with a parameter for each category that these rows have.</summary>
    internal Core.Simulator Split(Core.Simulator simulator, Table rows) =>
        Per
            .Keys.Zip(Categories(rows))
            .Aggregate(simulator, (sofar, per) =>
                SimulatorModule.perCategory(per.First, per.Second.Name, per.Second.Labels, sofar).OrThrow()
            );

    /// <summary>The column of each entry of <see cref="Per"/>, with the categories that these rows have.</summary>
    internal IEnumerable<CategoryColumn> Categories(Table rows) =>
        Per.Values.Select(name => new CategoryColumn(
            rows[name].Name,
            [.. rows.Text(name).Distinct().Order(StringComparer.Ordinal)]
        ));

    /// <summary>What is said of a parameter holds for each of its categories, unless that is named itself.</summary>
    internal FleetOptions ForCategories(Table rows)
    {
        IEnumerable<string> Each(string name) =>
            Per.TryGetValue(name, out var column)
                ? rows.Text(column).Distinct().Select(label => $"{name}[{label}]")
                : [name];
        bool IsNamed(string name) => Priors.ContainsKey(name) || Fixed.ContainsKey(name);
        Dictionary<string, T> Spread<T>(IReadOnlyDictionary<string, T> given, Func<string, bool> isNamed) =>
            given
                .SelectMany(entry =>
                    Each(entry.Key)
                        .Where(name => name == entry.Key || !isNamed(name))
                        .Select(name => (name, entry.Value))
                )
                .ToDictionary();
        return this with
        {
            Priors = Spread(Priors, IsNamed),
            Fixed = Spread(Fixed, IsNamed),
            Start = Spread(Start, Start.ContainsKey),
            Vary = [.. Vary.SelectMany(Each)],
        };
    }

    private FleetModel WithMeasurements(FleetModel model)
    {
        var population = Correlated ? PopulationModule.correlated(Vary) : PopulationModule.independent(Vary);
        model = FleetModelModule.withPopulation(population, model);
        model = FleetModelModule.withObservation(null, ToCore(Noise), model);
        return NoiseByResponse.Aggregate(model, (sofar, noise) =>
            FleetModelModule.withObservation(noise.Key, ToCore(noise.Value), sofar)
        );
    }
}
