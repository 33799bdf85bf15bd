using System.Text.Json;
using Calib.Core;

namespace Calib;

/// <summary>A fit with later rows added, and what it thought of them beforehand.</summary>
public sealed class UpdatedFit
{
    private const int MostListed = 25;
    private const int MostPlotted = 2000;

    /// <summary>The plot cuts a reading off at this many sds, so that the others stay apart.</summary>
    private const double FarthestPlotted = 8;

    private readonly NewReading[] _readings;
    private readonly int[] _lines;
    private readonly double _level;
    private readonly int _newMachines;

    internal UpdatedFit(
        FleetFit model,
        FleetUpdate found,
        Table given,
        int[] lines,
        double level,
        Warning[] doubts,
        IEnumerable<string> notes
    )
    {
        (Model, IsFullRefit, _readings, _level) = (model, found.IsFullRefit, [.. found.Readings], level);
        _lines = Array.ConvertAll(_readings, reading => lines[reading.Row]);
        _newMachines = found.NewMachines.Length;
        IEnumerable<double> Each(Func<Mixture, double> figure) =>
            _readings.Select(reading => reading.Prediction is { } some ? figure(some.Value) : double.NaN);
        var added = given.Rows(Array.ConvertAll(_readings, reading => reading.Row));
        string Free(string name) => added.Columns.Contains(name) ? name + "_predicted" : name;
        Surprises = added
            .With(Free("mean"), Each(MixtureModule.mean))
            .With(Free("lower"), Each(mixture => MixtureModule.quantile(mixture, 0.5 - level / 2)))
            .With(Free("upper"), Each(mixture => MixtureModule.quantile(mixture, 0.5 + level / 2)))
            .With(Free("p"), _readings.Select(reading => reading.P));
        SurprisingRows = [.. _readings.Index().Where(one => one.Item.IsSurprising).Select(one => one.Index)];
        DriftingMachines = [.. found.Drifts.Select(drift => drift.Machine?.Value ?? "").Distinct()];
        SkippedCount = found.Skipped.Length;
        TypedWarnings = [.. Warning.Of(found.TypedWarnings), .. doubts];
        Notes = Wording.Apply(notes.Concat(found.Notes));
    }

    /// <summary>The fit to all the rows.</summary>
    public FleetFit Model { get; }

    /// <summary>
    /// The table of surprise.csv: each added row with <c>mean</c>, <c>lower</c> and <c>upper</c> as predicted before it
    /// was seen, and the probability <c>p</c> of a reading so far into either tail.
    /// </summary>
    public Table Surprises { get; }

    /// <summary>The rows of <see cref="Surprises"/>, from 0, that are too far out for chance among so many.</summary>
    public IReadOnlyList<int> SurprisingRows { get; }

    /// <summary>The machines whose recent readings keep to one side of their predictions, worst first. An unnamed one is "".</summary>
    public IReadOnlyList<string> DriftingMachines { get; }

    /// <summary>Whether a reading surprised or a machine drifts. With nothing changed, under 5% of updates have an alarm.</summary>
    public bool HasAlarm => SurprisingRows.Count + DriftingMachines.Count > 0;

    /// <summary>How many of the measurements the fit held already. They were not counted again.</summary>
    public int SkippedCount { get; }

    /// <summary>Whether the earlier fit was no good start, so that everything was searched for anew.</summary>
    public bool IsFullRefit { get; }

    /// <summary>The alarms, and doubts about the new rows. Those about the fit are <see cref="Model"/>'s.</summary>
    public IReadOnlyList<string> Warnings => Warning.Texts(TypedWarnings);

    /// <summary>The same, each with its kind. An alarm's is <see cref="WarningKind.Surprise"/>.</summary>
    public IReadOnlyList<Warning> TypedWarnings { get; }

    /// <summary>How the fit was updated, and what was assumed.</summary>
    public IReadOnlyList<string> Notes { get; }

    private IEnumerable<string> Findings =>
        [
            $"Added {Words.Count(_readings.Length, "measurement")}"
                + (_newMachines > 0 ? $" and {Words.Count(_newMachines, "machine")}" : "")
                + (SkippedCount > 0 ? $", and skipped {Words.Count(SkippedCount)} that the fit held already" : "")
                + (IsFullRefit ? ". All were refitted in full." : "."),
            .. HasAlarm
                ? TypedWarnings.Where(warning => warning.Kind == WarningKind.Surprise).Select(alarm => alarm.Text)
                : ["All are as predicted, allowing for their number."],
        ];

    /// <summary>Writes the fit's result folder with surprise.csv, whole or not at all. It may be the earlier fit's folder.</summary>
    /// <param name="folder">Where.</param>
    /// <param name="predictions">Goes into predictions.csv.</param>
    /// <param name="report">Whether to write report.html and its plots.</param>
    /// <param name="work">Threads, progress and cancellation.</param>
    /// <exception cref="CalibException">The folder holds something else, or cannot be written.</exception>
    public void Save(string folder, Prediction? predictions = null, bool report = true, Work? work = null) =>
        Model.Save(folder, _level, predictions, report, work, this);

    /// <summary>A short summary, as the command line prints it.</summary>
    /// <returns>What was added, any alarms, and the fit's own summary.</returns>
    public override string ToString() => $"{string.Join('\n', Findings)}\n\n{Model.Summary(_level)}";

    internal void AddTo(Report report)
    {
        var shown = ReportParts.Spaced([.. Enumerable.Range(0, _readings.Length).Except(SurprisingRows)], MostPlotted);
        double[] Lines(IEnumerable<int> rows) => [.. rows.Select(row => (double)_lines[row])];
        double[] Scores(IEnumerable<int> rows) =>
            [.. rows.Select(row => Math.Clamp(_readings[row].Score, -FarthestPlotted, FarthestPlotted))];
        var plot = new Plot("Each new reading against its prediction", "line", "sds from the prediction")
        {
            Wide = true,
        }
            .Horizontal(0)
            .Points(Lines(shown), Scores(shown));
        int[] order = [.. Enumerable.Range(0, _readings.Length).OrderBy(row => _readings[row].P)];
        report
            .Finding(Findings.First())
            .Section(
                "The new readings",
                "Each was predicted before the fit saw it. p is the probability of a reading so far from its prediction. "
                    + "surprise.csv has them all."
            )
            .Plots(
                "surprise",
                SurprisingRows.Count == 0
                    ? plot
                    : plot.Points(Lines(SurprisingRows), Scores(SurprisingRows), "a surprise", Ink.Red)
            )
            .Table(Surprises.Rows(order), "The least expected", MostListed);
    }

    internal void AddToSummary(Utf8JsonWriter json) => json.Object("update", () =>
        {
            json.WriteNumber("added", _readings.Length);
            json.WriteNumber("skipped", SkippedCount);
            json.WriteBoolean("fullRefit", IsFullRefit);
            json.WriteBoolean("alarm", HasAlarm);
            json.Put("surprisingLines", SurprisingRows.Select(row => _lines[row]));
            json.Put("driftingMachines", DriftingMachines);
        });
}
