namespace Calib;

/// <summary>The categorical inputs of a model. The core knows a level by its place among them, from 0.</summary>
internal sealed class Levels(IReadOnlyDictionary<string, string[]> levels)
{
    public static Levels None { get; } = new(new Dictionary<string, string[]>());

    public IReadOnlyDictionary<string, string[]> All => levels;

    /// <summary>Those of some columns that hold text, each with its labels in order.</summary>
    public static Levels Of(Table rows, IEnumerable<string> columns) =>
        new(
            columns
                .Where(name => !RunColumns.HoldsNumbers(rows[name]))
                .ToDictionary(name => name, name => LabelsOf(rows[name]))
        );

    public static string[] LabelsOf(Column column) =>
        [
            .. Enumerable
                .Range(0, column.Length)
                .Where(row => !column.LacksLabel(row))
                .Select(column.Text)
                .Distinct()
                .Order(StringComparer.Ordinal),
        ];

    public bool Has(string name) => levels.ContainsKey(name);

    /// <summary>The rows that have a number or a label in each of some columns, and a label in others.</summary>
    public Table Complete(Table rows, IEnumerable<string> columns, params string[] labels) =>
        rows.Complete([.. columns.Where(name => !Has(name))], [.. columns.Where(Has), .. labels]);

    /// <summary>Columns of complete rows, as the core takes them.</summary>
    public Tuple<string, double[]>[] Named(Table rows, IEnumerable<string> columns) =>
        [.. columns.Select(name => Tuple.Create(name, Has(name) ? Places(rows, name) : rows.Numbers(name)))];

    /// <summary>An input as results show it.</summary>
    public Column Shown(Table rows, string name) =>
        rows[name].Note is null && !Has(name) ? new Column(name, rows.Numbers(name), null) : rows[name].Renamed(name);

    /// <summary>The inverse of <see cref="Named"/>, for one column.</summary>
    public Column Labelled(string name, double[] values) =>
        Has(name)
            ? new Column(name, null, Array.ConvertAll(values, place => levels[name][(int)place]))
            : new Column(name, values, null);

    private double[] Places(Table rows, string name) =>
        [
            .. rows.Text(name)
                .Select(
                    (label, row) =>
                        Array.IndexOf(levels[name], label) is >= 0 and var place
                            ? (double)place
                            : throw new CalibException(
                                $"{rows.Place(row)}, column {Words.Quoted(name)}: no run has the level {Words.Quoted(label)}. The runs have {Words.Briefly(levels[name])}."
                            )
                ),
        ];
}
