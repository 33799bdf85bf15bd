using Calib.Core;

namespace Calib;

/// <summary>A study's forecasts as tables.</summary>
internal static class StudyTables
{
    public static Scores Scored(this IEnumerable<Forecast> forecasts) =>
        ScoresModule.ofPoints(0.95, forecasts.Select(forecast => forecast.Score));

    /// <summary>scores.csv, or with <paramref name="eachRepeat"/> repeats.csv, which has every fit that was run.</summary>
    public static Table Scores(IReadOnlyDictionary<Experiment, Forecast[]> results, bool eachRepeat)
    {
        var rows = results
            .Where(result => eachRepeat || !result.Key.Aside)
            .SelectMany(result =>
                result
                    .Value.Where(forecast => eachRepeat || forecast.Repeat <= result.Key.Repeats)
                    .GroupBy(forecast => (Repeat: eachRepeat ? forecast.Repeat : 0, forecast.Case, forecast.X))
                    .Select(group => (result.Key.Fleet, result.Key.Label, group.Key, Scores: group.Scored()))
            )
            .ToArray();
        var table = new Table()
            .With("machines", rows.Select(row => Words.Name(row.Fleet.Machines)))
            .With(
                "common_share",
                rows.Select(row => row.Fleet.Machines == SyntheticMachines.Simple ? double.NaN : row.Fleet.Share)
            )
            .With("design", rows.Select(row => Words.Name(row.Fleet.Design)))
            .With("model", rows.Select(row => row.Label));
        table = (eachRepeat ? table.With("repeat", rows.Select(row => (double)row.Key.Repeat)) : table)
            .With("case", rows.Select(row => (double)row.Key.Case))
            .With("x", rows.Select(row => row.Key.X))
            .With("n", rows.Select(row => (double)row.Scores.Count))
            .With("mse", rows.Select(row => row.Scores.Mse))
            .With("crps", rows.Select(row => row.Scores.Crps))
            .With("coverage", rows.Select(row => row.Scores.Coverage))
            .With("coverage_p", rows.Select(row => row.Scores.CoverageP))
            .With("width", rows.Select(row => row.Scores.Width));
        return rows.All(row => row.Fleet is { Count: 100, Rows: null })
            ? table
            : table
                .With("count", rows.Select(row => (double)row.Fleet.Count))
                .With("rows", rows.Select(row => row.Fleet.Rows ?? double.NaN));
    }

    /// <summary>Coverage in percent, laid out as in tables 5.1 to 5.13 of Lam (2019): by point, or for the mixed design by case.</summary>
    public static Table Coverage(IReadOnlyList<(Experiment Experiment, Forecast[] Forecasts)> fits)
    {
        static string Percent(double share) => Words.Fixed(100 * share, 1);
        static string Chance(Scores scores) => scores.CoverageP < 0.0005 ? "<0.1" : Percent(scores.CoverageP);
        if (fits[0].Experiment.Fleet.Design != SyntheticDesign.Mixed)
        {
            var models = new Table()
                .With("model", fits.Select(fit => fit.Experiment.Label))
                .With("repeats", fits.Select(fit => (double)fit.Experiment.Repeats));
            return SimulatedFleet
                .Targets.Aggregate(models, (table, x) =>
                    table.With(
                        $"x = {Words.Show(x)}",
                        fits.Select(fit => Percent(fit.Forecasts.Where(forecast => forecast.X == x).Scored().Coverage))
                    )
                )
                .With("total", fits.Select(fit => Percent(fit.Forecasts.Scored().Coverage)))
                .With("p-value", fits.Select(fit => Chance(fit.Forecasts.Scored())));
        }

        var places = fits[0]
            .Forecasts.Where(forecast => forecast.X <= 2)
            .Select(forecast => (forecast.X, forecast.Case))
            .Distinct()
            .Order()
            .ToArray();
        return fits.Aggregate(
            new Table()
                .With("x", places.Select(place => place.X))
                .With("case", places.Select(place => (double)place.Case)),
            (table, fit) =>
            {
                var scores = Array.ConvertAll(places, place =>
                    fit.Forecasts.Where(forecast => (forecast.X, forecast.Case) == place).Scored()
                );
                return table
                    .With(fit.Experiment.Label, scores.Select(each => Percent(each.Coverage)))
                    .With(fit.Experiment.Label + " p", scores.Select(Chance));
            }
        );
    }
}
