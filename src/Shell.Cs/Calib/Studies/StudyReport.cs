namespace Calib;

/// <summary>A study's report, and its tables of coverage.</summary>
internal sealed class StudyReport(IReadOnlyDictionary<Experiment, Forecast[]> results, bool isThesis)
{
    /// <summary>Only this many fleets get figures, which keeps the page small.</summary>
    private const int MostDrawn = 14;

    private readonly IGrouping<SimulationOptions, (Experiment, Forecast[])>[] _fleets =
    [
        .. results
            .Where(result => !result.Key.Aside)
            .GroupBy(
                result => result.Key.Fleet,
                result => (result.Key, result.Value.Where(forecast => forecast.Repeat <= result.Key.Repeats).ToArray())
            ),
    ];

    public IEnumerable<(string Name, Table Table)> Tables =>
        _fleets.Select((fleet, k) => ($"tables/table-{Number(k)}.csv", StudyTables.Coverage([.. fleet])));

    public static Report Conclusions(Report report, ThesisConclusions conclusions, Table verdicts)
    {
        var (table, answer) = conclusions.Undercoverage();
        return report
            .Section(
                "The thesis's conclusions",
                "Brackets hold 95% intervals from the spread between repeats. A ratio under 1 means that the first model is better. Two models are alike when within 10%, and coverage is too little when under 93%. A claim is undecided when an interval allows both answers."
            )
            .Table(verdicts)
            .Section("Why the individual model covered 89.9%", answer)
            .Table(table)
            .Section(
                "Coverage over repeats",
                "Where the fitted model made the data, coverage should be 95%. A common field moves all machines together, so single repeats scatter widely around that. Beyond the data the shared model tends to cover more, since one draw of that field leaves its sd and length uncertain. The last rows are the default model, where the thesis's models fail."
            )
            .Table(conclusions.Calibration());
    }

    public Report AddTo(Report report)
    {
        report
            .Section("The machines", "The true curves of 25 machines of each kind. Measurements end at x = 4.")
            .Plots(
                "machines",
                _fleets
                    .Select(fleet => fleet.Key)
                    .DistinctBy(fleet => (fleet.Machines, fleet.Share))
                    .Take(6)
                    .Select(StudyFigures.Machines)
            )
            .Text(
                "Below, tables give the coverage of 95% intervals and its one-tailed binomial p-value, both in percent. That p-value assumes independent errors, which a common field breaks. Boxes span the quartiles, with whiskers from 5 to 95%."
            );
        foreach (var (k, fleet) in _fleets.Index())
        {
            report.Section($"Table {Number(k)}: {fleet.Key.Name()}").Table(StudyTables.Coverage([.. fleet]));
            if (k < MostDrawn)
            {
                var figures = new StudyFigures([.. fleet]);
                report
                    .Plots($"table-{Number(k)}-intervals", figures.Predictions())
                    .Plots($"table-{Number(k)}-scores", figures.Boxes());
            }
        }

        return report;
    }

    private string Number(int fleet) => isThesis ? $"5.{fleet + 1}" : $"{fleet + 1}";
}
