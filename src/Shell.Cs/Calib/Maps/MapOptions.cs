using Calib.Core;

namespace Calib;

/// <summary>What to map, and how. <see cref="FitOptions.Inputs"/> names the coordinates, and must be given.</summary>
public sealed record MapOptions : FitOptions
{
    /// <summary>The column of values.</summary>
    public required string Response { get; init; }

    /// <summary>The default is linear, or constant for very few samples.</summary>
    public TrendKind? Trend { get; init; }

    /// <summary>Where no <see cref="Trend"/> is given, uses the one with the highest evidence.</summary>
    public bool ChooseTrend { get; init; }

    /// <summary>Each coordinate has its own length. By default the samples decide whether direction matters.</summary>
    public bool Anisotropic { get; init; }

    /// <summary>One length serves all directions, whatever the samples show.</summary>
    public bool Isotropic { get; init; }

    /// <summary>An earlier variogram, with the columns <c>distance</c>, <c>gamma</c> and perhaps <c>pairs</c>. Its curve centres wide priors.</summary>
    public Table? Variogram { get; init; }

    /// <summary>How the hyperparameters are integrated out.</summary>
    public IntegrationRule Integration { get; init; }

    internal MapModel ToCore()
    {
        if (Anisotropic && Isotropic)
        {
            throw new CalibException("Give [[anisotropic]] or [[isotropic]], and not both.");
        }

        var model = MapModelModule.standard;
        model =
            Trend is { } trend ? MapModelModule.withTrend(EmulatorOptions.ToCore(trend), model)
            : ChooseTrend ? MapModelModule.choosingTrend(model)
            : model;
        model =
            CoreKernel() is { } kernel ? MapModelModule.withKernel(kernel, model)
            : Separable ? MapModelModule.separable(model)
            : model;
        model = Anisotropic ? MapModelModule.anisotropic(model) : model;
        model = Isotropic ? MapModelModule.isotropic(model) : model;
        model = Variogram is null ? model : MapModelModule.withVariogram(Calib.Variogram.BinsOf(Variogram), model);
        model = CorePriors()
            .Reverse()
            .Aggregate(model, (sofar, prior) => MapModelModule.withPrior(prior.Item1, prior.Item2, sofar));
        return MapModelModule.withSeed(Seed, MapModelModule.withIntegration(ToCore(Integration), model));
    }
}

/// <summary>Picks a map's columns out of a table.</summary>
internal static class MapColumns
{
    /// <summary>The rows that have a value and every coordinate.</summary>
    public static Table Rows(Table samples, string response, IReadOnlyList<string> inputs)
    {
        if (inputs.Count == 0)
        {
            throw new CalibException(
                $"Name the columns of coordinates, as in [[inputs x,y]]. {samples.Source} has {Words.Listed(samples.Columns.Take(30))}."
            );
        }

        if (
            inputs.Append(response).GroupBy(name => samples[name]).FirstOrDefault(same => same.Count() > 1) is { } twice
        )
        {
            throw new CalibException(
                $"{Words.Quoted(twice.Key.Name)} is named twice among the coordinates and the response. Name each column once."
            );
        }

        var rows = samples.Complete([response, .. inputs]);
        return
            inputs.FirstOrDefault(name => name.ToLowerInvariant() is "lat" or "latitude") is { } latitude
            && rows.Numbers(latitude).All(value => Math.Abs(value) is > 20 and <= 90)
            ? rows.Rows(
                [.. Enumerable.Range(0, rows.RowCount)],
                "Distances are taken in degrees, though at this latitude a degree east is shorter than a degree north. Project the coordinates, or map with [[anisotropic]]."
            )
            : rows;
    }
}
