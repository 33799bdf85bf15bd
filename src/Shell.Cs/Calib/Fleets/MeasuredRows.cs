using Calib.Core;

namespace Calib;

/// <summary>Where a table has its responses: a column for each, or one of values and one that says which.</summary>
/// <param name="Values">The columns of values.</param>
/// <param name="Which">In the long form, the column of the responses' names.</param>
internal sealed record ResponseColumns(string[] Values, string? Which)
{
    public static ResponseColumns Of(Table data, FleetOptions options)
    {
        var values = Listed(data, options.Response);
        if (values.DistinctBy(name => data[name]).Count() < values.Length)
        {
            throw new CalibException($"[[response]] names a column twice: {Words.Listed(values)}. Name each once.");
        }

        return options.Which is not null && values.Length > 1
            ? throw new CalibException("With [[which]], [[response]] is the one column of values.")
            : new(values, options.Which);
    }

    /// <summary>Names with commas between them. A column whose own name has a comma is still one.</summary>
    public static string[] Listed(Table data, string names) =>
        names.Contains(',') && data.Find(names) is null ? names.Split(',', StringSplitOptions.TrimEntries) : [names];

    /// <summary>The responses that have a measurement, in the order of their columns or their first rows.</summary>
    public string[] Responses(Table data) =>
        Which is null
            ? Values
            :
            [
                .. data.Text(Which)
                    .Zip(data.Measurements(Values[0]))
                    .Where(row => !row.Second.IsMissing && !CellText.LacksLabel(row.First))
                    .Select(row => row.First)
                    .Distinct()
                    .DefaultIfEmpty(Values[0]),
            ];
}

/// <summary>Measurements, one to a row.</summary>
/// <param name="Rows">For each, the row of the table that holds it.</param>
/// <param name="Responses">Which response each is of.</param>
/// <param name="Values">Each one's value.</param>
/// <param name="Sds">Each one's known sd or NaN; null where no column gives them.</param>
internal sealed record MeasuredRows(Table Rows, string[] Responses, Measurement[] Values, double[]? Sds)
{
    /// <summary>An empty cell of one response drops that value, and not its row.</summary>
    /// <param name="data">The table.</param>
    /// <param name="columns">Its responses.</param>
    /// <param name="numbers">The columns in which a row needs a number.</param>
    /// <param name="labels">Those in which it needs a label.</param>
    /// <param name="sds">No column of known sds, one for all the columns of values, or one for each.</param>
    public static MeasuredRows Of(
        Table data,
        ResponseColumns columns,
        IEnumerable<string> numbers,
        IEnumerable<string?> labels,
        params string[] sds
    )
    {
        var rows = data.Complete(numbers, labels.Append(columns.Which).OfType<string>(), sds, columns.Values);
        var values = Array.ConvertAll(columns.Values, rows.Measurements);
        if (Array.FindIndex(values, cells => cells.All(cell => cell.IsMissing)) is >= 0 and var empty)
        {
            throw new CalibException(
                $"{data.Source}, column {Words.Quoted(columns.Values[empty])} is empty in every row. Fill it in, or leave it out."
            );
        }

        (int Column, int Row)[] cells =
        [
            .. values.SelectMany(
                (column, k) =>
                    Enumerable.Range(0, column.Length).Where(row => !column[row].IsMissing).Select(row => (k, row))
            ),
        ];
        var known = Array.ConvertAll(sds, rows.Numbers);
        return new(
            values.Length == 1 ? rows : rows.Rows(Array.ConvertAll(cells, cell => cell.Row)),
            columns.Which is null
                ? Array.ConvertAll(cells, cell => columns.Values[cell.Column])
                : rows.Text(columns.Which),
            Array.ConvertAll(cells, cell => values[cell.Column][cell.Row]),
            sds.Length == 0 ? null : Array.ConvertAll(cells, cell => known[cell.Column % sds.Length][cell.Row])
        );
    }

    /// <summary>The measurements of a fit, whose model has these inputs beside its categories.</summary>
    public static MeasuredRows Of(Table data, IReadOnlyList<string> inputs, FleetOptions options)
    {
        var columns = ResponseColumns.Of(data, options);
        var sds = options.NoiseSd is null ? [] : ResponseColumns.Listed(data, options.NoiseSd);
        if (sds.Length > 1 && sds.Length != columns.Values.Length)
        {
            throw new CalibException("[[noise-sd]] takes one column, or one for each column of [[response]].");
        }

        string?[] labels = [options.Machine, .. options.Per.Values];
        var others = inputs.Concat(labels).Concat(sds).Append(columns.Which).OfType<string>().ToArray();
        if (Array.Find(columns.Values, value => others.Any(name => data[name] == data[value])) is { } misused)
        {
            throw new CalibException(
                $"{Words.Quoted(misused)} is the response, so it cannot also be an input or the machine. Name another column."
            );
        }

        var measured = Of(data, columns, inputs, labels, sds);
        return options.NoiseByResponse.Keys.Except(measured.Responses).FirstOrDefault() is { } stray
            ? throw new CalibException(
                $"[[noise]] names {Words.Quoted(stray)}, which is not a response. The responses are: {Words.Briefly(measured.Responses.Distinct())}."
            )
            : measured;
    }

    /// <summary>The cells of some inputs, and the values of each response, that are far outside the rest.</summary>
    public IEnumerable<Warning> Wild(IEnumerable<string> inputs, FleetOptions options)
    {
        var each = Enumerable.Range(0, Responses.Length).GroupBy(row => Responses[row]).ToArray();
        return each.SelectMany(own =>
                WildRows.InColumns(Rows.Rows([.. own]), [.. inputs, options.Which is null ? own.Key : options.Response])
            )
            .Distinct();
    }

    /// <summary>As the core takes them.</summary>
    public FleetData ToCore(Tuple<string, double[]>[] inputs, FleetOptions options)
    {
        var values = Array.ConvertAll(Values, cell => cell.Value);
        var made = options.Machine is null
            ? FleetDataModule.single(inputs, values)
            : FleetDataModule.create(Rows.Text(options.Machine), inputs, values);
        return made.IsOk
            ? Described(made.ResultValue, options.Which is not null || Responses[0] != Responses[^1])
            : throw new CalibException($"{Rows.Source}, column {Words.Quoted(options.Response)}: {made.ErrorValue}");
    }

    /// <summary>As rows to add to a fit.</summary>
    public FleetData ToLater(Tuple<string, double[]>[] inputs, string? machine)
    {
        var values = Array.ConvertAll(Values, cell => cell.Value);
        return Described(
            FleetDataModule.later(machine is null ? [] : Rows.Text(machine), inputs, values).OrThrow(),
            true
        );
    }

    private FleetData Described(FleetData fleet, bool isNamed)
    {
        fleet = FleetDataModule.withLines(Enumerable.Range(0, Rows.RowCount).Select(Rows.LineOf), fleet).OrThrow();
        fleet = FleetDataModule.withCensoring(Values.Select(cell => ToCore(cell.Censoring)), fleet).OrThrow();
        fleet = Sds is null ? fleet : FleetDataModule.withSds(Sds, fleet).OrThrow();
        return isNamed ? FleetDataModule.withResponses(Responses, fleet).OrThrow() : fleet;
    }

    private static Core.Censoring ToCore(Censoring side) =>
        side switch
        {
            Censoring.Below => Core.Censoring.Below,
            Censoring.Above => Core.Censoring.Above,
            _ => Core.Censoring.Exact,
        };
}
