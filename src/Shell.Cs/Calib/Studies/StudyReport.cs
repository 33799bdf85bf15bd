namespace Calib;

/// <summary>Writes a study's report, and its tables of coverage.</summary>
internal static class StudyReport
{
    /// <summary>Only this many fleets get figures, which keeps the page small.</summary>
    private const int MostDrawn = 14;

    public static void Conclusions(Report report, ThesisConclusions conclusions, Table verdicts)
    {
        var (table, answer) = conclusions.Undercoverage();
        report.Section("The thesis's conclusions", "Brackets hold 95% intervals from the spread between repeats. A ratio under 1 means that the first model is better. Two models are alike when within 10%, and coverage is too little when under 93%. A claim is undecided when an interval allows both answers.")
            .Table(verdicts)
            .Section("Why the individual model covered 89.9%", answer).Table(table)
            .Section("Coverage over repeats", "Where the fitted model made the data, coverage should be 95%. A common field moves all machines together, so single repeats scatter widely around that. The last rows are the default model, where the thesis's models fail.")
            .Table(conclusions.Calibration());
    }

    public static void Fleets(Report? report, ResultFolder folder, IReadOnlyDictionary<Experiment, Forecast[]> results, bool isThesis)
    {
        var fleets = results.Where(result => !result.Key.Aside).GroupBy(result => result.Key.Fleet, result => (result.Key, result.Value.Where(forecast => forecast.Repeat <= result.Key.Repeats).ToArray())).ToArray();
        report?.Section("The machines", "The true curves of 25 machines of each kind. Measurements end at x = 4.")
            .Plots("machines", fleets.Select(fleet => fleet.Key).DistinctBy(fleet => (fleet.Machines, fleet.Share)).Take(6).Select(StudyFigures.Machines))
            .Text("Below, tables give the coverage of 95% intervals and its one-tailed binomial p-value, both in percent. That p-value assumes independent errors, which a common field breaks. Boxes span the quartiles, with whiskers from 5 to 95%.");
        foreach (var (k, fleet) in fleets.Index())
        {
            var (number, table, figures) = (isThesis ? $"5.{k + 1}" : $"{k + 1}", StudyTables.Coverage([.. fleet]), new StudyFigures([.. fleet]));
            folder.Add($"tables/table-{number}.csv", table);
            report?.Section($"Table {number}: {fleet.Key.Name()}").Table(table);
            if (k < MostDrawn)
            {
                report?.Plots($"table-{number}-intervals", figures.Predictions()).Plots($"table-{number}-scores", figures.Boxes());
            }
        }
    }
}
