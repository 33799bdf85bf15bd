using static Calib.StudyModel;

namespace Calib;

/// <summary>Tests the conclusions of Lam (2019), sections 5.1.4, 5.2.8 and 5.3.4, on a study's forecasts.</summary>
internal sealed class ThesisConclusions(IReadOnlyDictionary<Experiment, Forecast[]> results)
{
    private static readonly Points Everywhere = new("all points", _ => true);
    private static readonly Points Inside = new("interpolation", forecast => forecast.IsInterpolation);
    private static readonly Points Outside = new("extrapolation", forecast => forecast.IsExtrapolation);
    private static readonly Points Between = new("pseudo-extrapolation", forecast => forecast.IsPseudoExtrapolation);

    /// <summary>A measured figure, and whether it bears a claim out. Null where its interval allows both answers.</summary>
    public sealed record Evidence(string Figure, bool? Supports);

    private sealed record Points(string Name, Func<Forecast, bool> Holds);

    /// <summary>A claim holds when all its evidence supports it, and fails when any contradicts it.</summary>
    public static string Verdict(Evidence[] evidence) =>
        evidence.Any(item => item.Supports == false) ? "does not hold"
        : evidence.All(item => item.Supports == true) ? "holds"
        : "undecided";

    /// <summary>Fleets are named by the number of the thesis's table: 2 is table 5.2.</summary>
    public (string Claim, Evidence[] Evidence)[] All() =>
        [
            (
                "Ideal machines 1: with few rows, the individual model covers too little (89.9%).",
                [TooLittle(1, Individual, Everywhere)]
            ),
            (
                "Ideal machines 1: with many rows, the three models interpolate alike.",
                [Alike(2, Pooled, Individual, Inside), Alike(2, Shared, Individual, Inside)]
            ),
            (
                "Ideal machines 1: with many rows, pooled and shared extrapolate better than individual.",
                [Better(2, Pooled, Individual, Outside), Better(2, Shared, Individual, Outside)]
            ),
            (
                "Ideal machines 1: away from a machine's own rows, pooled and shared beat individual.",
                [Better(3, Pooled, Individual, Between), Better(3, Shared, Individual, Between)]
            ),
            (
                "Ideal machines 1: pooled and shared predict alike.",
                [.. new[] { 1, 2, 3 }.Select(table => Alike(table, Shared, Pooled, Everywhere))]
            ),
            (
                "Ideal machines 2: with few rows, the individual model covers too little (90.3%).",
                [TooLittle(4, Individual, Everywhere)]
            ),
            (
                "Ideal machines 2: with many rows, shared interpolates best, and pooled beats individual.",
                Ranked(5, Shared, Pooled, Individual, Inside)
            ),
            (
                "Ideal machines 2: the larger the common share, the more shared gains on pooled.",
                [Grows(9, 7, Inside), Grows(10, 8, Between)]
            ),
            (
                "Ideal machines 2: with many rows, pooled extrapolates best, and shared beats individual.",
                Ranked(5, Pooled, Shared, Individual, Outside)
            ),
            (
                "Ideal machines 2: where the common field dominates, pooled can cover far too little beyond the data (33%).",
                [Collapses(Outside, 7, 8)]
            ),
            (
                "Ideal machines 2: away from a machine's own rows, the order is shared, pooled, individual.",
                Ranked(6, Shared, Pooled, Individual, Between)
            ),
            (
                "Simple machines: no model covers enough beyond the data (pooled 0%, individual 28%, shared 44%).",
                [.. new[] { Pooled, Individual, Shared }.Select(model => TooLittle(11, model, Outside))]
            ),
            (
                "Simple machines: shared interpolates best, and the other two alike.",
                [Better(12, Shared, Pooled, Inside), Alike(12, Pooled, Individual, Inside)]
            ),
            (
                "Simple machines: beyond the data, the order is shared, individual, pooled.",
                Ranked(12, Shared, Individual, Pooled, Outside)
            ),
            (
                "Simple machines: away from a machine's own rows, the order is shared, pooled, individual.",
                Ranked(13, Shared, Pooled, Individual, Between)
            ),
        ];

    /// <summary>Coverage where the fitted model made the data, and the default model's on the simple machines.</summary>
    public Table Calibration()
    {
        var rows = Enumerable
            .Range(1, 13)
            .Select(table =>
                (
                    Table: table,
                    Model: table <= 3 ? Pooled
                    : table <= 10 ? Shared
                    : Default
                )
            )
            .ToArray();
        IEnumerable<string> Covered(Func<Forecast, bool> holds) =>
            rows.Select(row => BetweenRepeats.Coverage(Of(row.Table, row.Model, Everywhere).Where(holds)).Show(1));
        return new Table()
            .With("fleet", rows.Select(row => StudyPlan.ThesisFleets[row.Table - 1].Name()))
            .With("model", rows.Select(row => Words.Name(row.Model)))
            .With(
                "repeats",
                rows.Select(row => (double)Of(row.Table, row.Model, Everywhere).Max(forecast => forecast.Repeat))
            )
            .With("% at x = 1, 2, 3", Covered(forecast => !forecast.IsExtrapolation))
            .With("% at x = 6, 8", Covered(forecast => forecast.IsExtrapolation));
    }

    /// <summary>The individual model on ideal machines 1 with few rows, with each mesh and each rule, and what that shows.</summary>
    public (Table Table, string Answer) Undercoverage()
    {
        var forms = results.Where(result => result.Key.Model == Individual && IsFleet(result.Key, 1)).ToArray();
        double[] Covered(int form) => [.. BetweenRepeats.Each(forms[form].Value, scores => 100 * scores.Coverage)];
        var changes = Enumerable
            .Range(0, forms.Length)
            .Select(form => BetweenRepeats.Mean(Covered(form).Zip(Covered(0), (a, b) => a - b)))
            .ToArray();
        var table = new Table()
            .With("fields", forms.Select(form => form.Key.Knots.Length == 0 ? "exact" : "the thesis's mesh"))
            .With("integration", forms.Select(form => Words.Name(form.Key.Integration)))
            .With("coverage (%)", forms.Select(form => BetweenRepeats.Coverage(form.Value).Show(1)))
            .With("change", changes.Select((change, form) => form == 0 ? "" : change.Show(1)))
            .With("mean width", forms.Select(form => form.Value.Scored().Width));
        (string Name, double Points)[] losses =
        [
            ("the model", 95 - Covered(0).Average()),
            ("the integration rule", -changes[1].Value),
            ("the mesh", -changes[2].Value),
        ];
        var worst = losses.MaxBy(loss => loss.Points);
        return (
            table,
            $"The individual model covers {Words.Fixed(Covered(0).Average(), 1)}% with exact fields and full integration, and {Words.Fixed(Covered(3).Average(), 1)}% with the thesis's mesh and INLA's central composite design; the thesis has 89.9%. "
                + $"The points of coverage lost are {Words.Listed(losses.Select(loss => $"{Words.Fixed(Math.Max(0, loss.Points), 1)} to {loss.Name}"))}. "
                + (
                    worst.Points < 1.5
                        ? "None of the three explains the thesis's figure."
                        : $"The fault lies mainly with {worst.Name}."
                )
        );
    }

    private static bool IsFleet(Experiment experiment, int table) =>
        experiment.Fleet with { Seed = 1 } == StudyPlan.ThesisFleets[table - 1];

    private static bool? Within(BetweenRepeats figure, double low, double high) =>
        figure.Lower > low && figure.Upper < high ? true
        : figure.Upper < low || figure.Lower > high ? false
        : null;

    private static string Where(int table, Points points) =>
        $"{Words.Name(StudyPlan.ThesisFleets[table - 1].Design)}, {points.Name}";

    private IEnumerable<Forecast> Of(int table, StudyModel model, Points points) =>
        results
            .Single(result => !result.Key.Aside && result.Key.Model == model && IsFleet(result.Key, table))
            .Value.Where(points.Holds);

    // Coverage within two points of 95% is not too little, however precisely it is known.
    private Evidence TooLittle(int table, StudyModel model, Points points)
    {
        var coverage = BetweenRepeats.Coverage(Of(table, model, points));
        return new($"{Words.Name(model)} covers {coverage.Show(1)}%", Within(coverage, -1, 93));
    }

    private Evidence Ratio(int table, StudyModel above, StudyModel below, Points points, double low, double high)
    {
        var ratio = BetweenRepeats.CrpsRatio(Of(table, above, points), Of(table, below, points));
        return new(
            $"CRPS of {Words.Name(above)} / {Words.Name(below)} {ratio.Show(3)} [{Where(table, points)}]",
            Within(ratio, low, high)
        );
    }

    private Evidence Better(int table, StudyModel better, StudyModel worse, Points points) =>
        Ratio(table, better, worse, points, 0, 1);

    private Evidence Alike(int table, StudyModel one, StudyModel other, Points points) =>
        Ratio(table, one, other, points, 1 / 1.1, 1.1);

    private Evidence[] Ranked(int table, StudyModel first, StudyModel second, StudyModel third, Points points) =>
        [Better(table, first, second, points), Better(table, second, third, points)];

    private Evidence Grows(int small, int large, Points points)
    {
        BetweenRepeats Gain(int table) =>
            BetweenRepeats.CrpsRatio(Of(table, Shared, points), Of(table, Pooled, points));
        var (weak, strong) = (Gain(small), Gain(large));
        return new(
            $"CRPS of shared / pooled {weak.Show(3)} at share 0.1 and {strong.Show(3)} at 0.9 [{Where(large, points)}]",
            strong.Upper < weak.Lower ? true
                : strong.Lower > weak.Upper ? false
                : null
        );
    }

    // One case shows that it can happen, and no number of cases that it cannot.
    private Evidence Collapses(Points points, params int[] tables)
    {
        double[] each =
        [
            .. tables.SelectMany(table =>
                Of(table, Pooled, points)
                    .GroupBy(forecast => forecast.X)
                    .SelectMany(point => BetweenRepeats.Each(point, scores => 100 * scores.Coverage))
            ),
        ];
        return new(
            $"at share 0.9, pooled covers from {Words.Fixed(each.Min(), 0)} to {Words.Fixed(each.Max(), 0)}% over {each.Length} fleets and points",
            each.Min() < 75 ? true : null
        );
    }
}
