using Calib.Core;

namespace Calib;

// How a fleet reads tables of points and of true values: with several responses, and with categories.
public sealed partial class FleetFit
{
    internal override IEnumerable<string> OptionalInputs =>
        [
            .. HasSeveral ? new[] { ResponseColumn, Names.Which }.OfType<string>().Distinct() : [],
            .. Categories.Where(column => column.OfMachines is not null).Select(column => column.Name),
        ];

    private bool HasSeveral => Responses.Count > 1;

    private string ResponseColumn => Inputs.Append(MachineColumn).Contains("response") ? "response_name" : "response";

    private CategoryColumn[] Categories => _categories.Value;

    internal override Table Usable(Table points, params string[] numbers)
    {
        if (Categories.Any(column => column.OfMachines is not null && points.Find(column.Name) is null))
        {
            points = ForEachMachine(points);
        }

        return base.Usable(Encoded(points), numbers);
    }

    internal override Prediction PredictRows(Table rows, PredictOptions options, Execution execution)
    {
        if (HasSeveral && WhichIn(rows) is null)
        {
            var each = Math.Max(1, rows.RowCount);
            int[] all = [.. Enumerable.Range(0, Grid.Checked((double)Responses.Count * each))];
            rows = rows.Rows(Array.ConvertAll(all, row => row % each))
                .With(ResponseColumn, all.Select(row => Responses[row / each]));
        }

        return base.PredictRows(rows, options, execution);
    }

    internal override ScoreSheet ScoreRows(
        Table truth,
        PredictOptions options,
        IReadOnlyList<string> by,
        Execution execution
    )
    {
        var encoded = Encoded(truth);
        var machine = MachineColumn is { } name && truth.Find(name) is not null ? name : null;
        var measured = MeasuredRows.Of(encoded, ColumnsIn(truth), Inputs, [machine]);
        if (measured.Responses.Except(Responses).FirstOrDefault() is { } stray)
        {
            throw new CalibException(
                $"{truth.Source} measures {Words.Quoted(stray)}. The model's responses are: {Words.Listed(Responses)}."
            );
        }

        // A bound cannot be scored as a value.
        int[] exact =
        [
            .. Enumerable
                .Range(0, measured.Values.Length)
                .Where(row => measured.Values[row].Censoring == Censoring.None),
        ];
        var censored = measured.Values.Length - exact.Length;
        if (exact.Length == 0)
        {
            throw new CalibException($"Every value in {truth.Source} is censored, so there is nothing to score.");
        }

        var rows = measured.Rows.Rows(
            exact,
            censored == 0 ? [] : [$"Left out {Words.Count(censored, "censored value")} of {truth.Source}."]
        );
        var labelled = HasSeveral ? rows.With(ResponseColumn, exact.Select(row => measured.Responses[row])) : rows;
        var prediction = PredictRows(labelled, options, execution);
        var points = ScoreSheet.Points(
            prediction,
            Array.ConvertAll(exact, row => measured.Values[row].Value),
            execution
        );
        var groups = Categories.Aggregate(labelled, (table, column) => table.With(column.Decoded(table)));
        return new ScoreSheet(
            ScoreSheet.Grouped(
                groups,
                HasSeveral ? [.. by.Prepend(ResponseColumn).Distinct()] : by,
                points,
                options.Level
            ),
            prediction.TypedWarnings,
            prediction.Notes
        );
    }

    internal override string[]? ResponsesOf(Table rows) =>
        HasSeveral && WhichIn(rows) is { } which ? rows.Text(which) : null;

    internal override IEnumerable<Column> Shown(Table rows) =>
        [
            .. ResponsesOf(rows) is { } responses ? new Column[] { new(ResponseColumn, null, responses) } : [],
            .. base.Shown(rows)
                .Select(column =>
                    Array.Find(Categories, category => category.Name == column.Name)?.Decoded(rows) ?? column
                ),
        ];

    /// <summary>The table with each category as its number, as the core knows it.</summary>
    internal Table Encoded(Table points, bool onlyGiven = false) =>
        Categories
            .Where(column => !onlyGiven || points.Find(column.Name) is not null)
            .Aggregate(points, (table, column) => column.Encoded(table, MachineColumn));

    /// <summary>A category's label, or any other input's number.</summary>
    internal string TextOf(string input, double value) =>
        Array.Find(Categories, column => column.Name == input)?.Labels[(int)value] ?? Words.Exactly(value);

    private string? WhichIn(Table rows) =>
        new[] { ResponseColumn, Names.Which }.FirstOrDefault(name => name is not null && rows.Find(name) is not null);

    /// <summary>True values may come in the form of the data, or with a column for any of the responses.</summary>
    private ResponseColumns ColumnsIn(Table truth) =>
        Names.Which is not null && truth.Find(Response) is not null && WhichIn(truth) is { } which
            ? new([Response], which)
        : Responses.Where(name => truth.Find(name) is not null).ToArray() is [_, ..] present ? new(present, null)
        : new([Response], Names.Which);
}
