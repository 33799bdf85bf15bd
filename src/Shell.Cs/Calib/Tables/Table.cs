namespace Calib;

/// <summary>Named columns of numbers or text. A table never changes: <c>With</c> gives a new one.</summary>
/// <remarks>
/// A column is found by its exact name, or else without regard to letter case, spaces and a unit in brackets.
/// </remarks>
public sealed class Table
{
    private readonly Column[] _columns;

    /// <summary>Makes a table with no columns.</summary>
    public Table()
        : this([], "the table", null, []) { }

    internal Table(Column[] columns, string source, int[]? lines, string[] notes)
    {
        _columns = columns;
        Source = source;
        Lines = lines;
        Notes = notes;
    }

    /// <summary>The columns' names.</summary>
    public IReadOnlyList<string> Columns => Array.ConvertAll(_columns, column => column.Name);

    /// <summary>The number of rows.</summary>
    public int RowCount => _columns.Length == 0 ? 0 : _columns[0].Length;

    /// <summary>What was assumed or left out on the way to this table.</summary>
    public IReadOnlyList<string> Notes { get; }

    /// <summary>Reasons to doubt that the file was read as its writer meant.</summary>
    public IReadOnlyList<string> Warnings => Warning.Texts(TypedWarnings);

    /// <summary>The same, each with its kind.</summary>
    public IReadOnlyList<Warning> TypedWarnings => [.. Doubts.Union(Used ?? _columns.SelectMany(DoubtsIfNumbers))];

    /// <summary>The doubts about the file as a whole.</summary>
    internal Warning[] Doubts { get; init; } = [];

    /// <summary>A sentence on a workbook's other sheets, for the end of an error.</summary>
    internal string Elsewhere { get; init; } = "";

    /// <summary>The file's name, for messages.</summary>
    internal string Source { get; }

    /// <summary>Each row's line in its file.</summary>
    internal int[]? Lines { get; }

    /// <summary>The doubts about the columns that are used, once <see cref="Complete"/> has said which those are.</summary>
    private IEnumerable<Warning>? Used { get; init; }

    /// <summary>Reads CSV, TSV, space-separated text or an Excel workbook.</summary>
    /// <param name="path">The file. <c>book.xlsx#runs</c> is the sheet named runs.</param>
    /// <returns>The table. Its <see cref="Warnings"/> name whatever had to be guessed.</returns>
    /// <exception cref="CalibException">The file is missing, is no table, or is past a limit.</exception>
    public static Table Read(string path) => Read(path, new TableOptions());

    /// <summary>Reads a file of which something is known, such as its decimal mark.</summary>
    /// <param name="path">The file. <c>book.xlsx#runs</c> is the sheet named runs.</param>
    /// <param name="options">How it was written.</param>
    /// <returns>The table. Its <see cref="Warnings"/> name whatever had to be guessed.</returns>
    /// <exception cref="CalibException">The file is missing, is no table, or is past a limit.</exception>
    public static Table Read(string path, TableOptions options)
    {
        var (file, sheet) = WorkbookRecords.SheetOf(path);
        using var stream = InputFile.Open(file);
        return TableReader.Read(stream, new(path, options), sheet);
    }

    /// <summary>Reads a table from a stream, which stays open.</summary>
    /// <param name="stream">The bytes of a file of any form that <see cref="Read(string)"/> takes.</param>
    /// <param name="name">What messages call it.</param>
    /// <returns>The table. Its <see cref="Warnings"/> name whatever had to be guessed.</returns>
    /// <exception cref="CalibException">The stream holds no table, or is past a limit.</exception>
    public static Table Read(Stream stream, string name) => Read(stream, name, new());

    /// <summary>Reads a table from a stream of which something is known, such as its decimal mark.</summary>
    /// <param name="stream">The bytes, which stay open.</param>
    /// <param name="name">What messages call it.</param>
    /// <param name="options">How it was written.</param>
    /// <returns>The table. Its <see cref="Warnings"/> name whatever had to be guessed.</returns>
    /// <exception cref="CalibException">The stream holds no table, or is past a limit.</exception>
    public static Table Read(Stream stream, string name, TableOptions options) =>
        TableReader.Read(stream, new(name, options), null);

    /// <summary>A table with a column for each machine, as one with a row for each measurement. Empty cells are left out.</summary>
    /// <param name="inputs">The columns that all machines share. Every other column of numbers is a machine.</param>
    /// <param name="machine">The name of the new column of the machines' labels.</param>
    /// <param name="response">The name of the new column of their values.</param>
    /// <returns>A new table of the machine, the inputs and the response.</returns>
    /// <exception cref="CalibException">A column is missing, or none is left to be a machine.</exception>
    public Table Stack(IEnumerable<string> inputs, string machine, string response) =>
        WideTables.Stack(this, inputs, machine, response);

    /// <summary>This table with a column of numbers added or replaced. NaN is an empty cell.</summary>
    /// <param name="name">The column's name.</param>
    /// <param name="values">One for each row.</param>
    /// <returns>A new table. This one is unchanged.</returns>
    /// <exception cref="CalibException">The column's length is not that of the others.</exception>
    public Table With(string name, IEnumerable<double> values) => With(new Column(name, values.ToArray(), null));

    /// <summary>This table with a column of text added or replaced.</summary>
    /// <param name="name">The column's name.</param>
    /// <param name="values">One for each row.</param>
    /// <returns>A new table. This one is unchanged.</returns>
    /// <exception cref="CalibException">The column's length is not that of the others.</exception>
    public Table With(string name, IEnumerable<string> values) => With(new Column(name, null, values.ToArray()));

    /// <summary>A column as numbers, with NaN for an empty cell. Dates are days since 1970, and times of day seconds.</summary>
    /// <param name="name">The column's name.</param>
    /// <returns>A copy, with a number for each row.</returns>
    /// <exception cref="CalibException">There is no such column, or a cell is not a finite number.</exception>
    public double[] Numbers(string name) => [.. this[name].Numbers(this)];

    /// <summary>A column as text, such as machines' labels.</summary>
    /// <param name="name">The column's name.</param>
    /// <returns>A copy, with a text for each row.</returns>
    /// <exception cref="CalibException">There is no such column.</exception>
    public string[] Text(string name)
    {
        var column = this[name];
        return [.. Enumerable.Range(0, RowCount).Select(column.Text)];
    }

    /// <summary>Writes the table as CSV, with every digit of its numbers.</summary>
    /// <param name="writer">Where to.</param>
    public void WriteCsv(TextWriter writer) => CsvOutput.Write(writer, _columns, RowCount);

    /// <summary>Writes the table to a CSV file, whole or not at all.</summary>
    /// <param name="path">The file.</param>
    /// <exception cref="CalibException">The path names a folder, or a file that is write-protected.</exception>
    /// <exception cref="IOException">Writing failed. What was there is untouched.</exception>
    public void Save(string path) => OutputFile.Replace(path, WriteCsv);

    /// <summary>The table laid out for reading: in aligned columns, with its numbers rounded.</summary>
    /// <param name="mostRows">Leaves out the rows after so many.</param>
    /// <returns>A line of names, and a line for each row.</returns>
    public string ToText(int mostRows = int.MaxValue) =>
        SummaryText.Aligned(mostRows >= RowCount ? this : Rows([.. Enumerable.Range(0, Math.Max(0, mostRows))]));

    /// <summary>The column that a name finds, as the table spells it. Null if there is none.</summary>
    /// <param name="name">A name, which may differ in letter case, spaces and a unit in brackets.</param>
    /// <returns>One of <see cref="Columns"/>, or null.</returns>
    /// <exception cref="CalibException">It could be more than one column.</exception>
    public string? ColumnFor(string name) => Find(name)?.Name;

    internal Column this[string name] => Find(name) ?? throw Missing(name);

    internal IReadOnlyList<Column> All => _columns;

    internal Column? Find(string name) => Find(name, column => [column.Name]) ?? Find(name, column => column.Aliases);

    /// <summary>A table of these columns that keeps what is known of this one's file.</summary>
    internal Table Derived(Column[] columns, int[]? lines, IEnumerable<string> notes) =>
        new(columns, Source, lines, [.. Notes, .. notes])
        {
            Doubts = Doubts,
            Elsewhere = Elsewhere,
            Used = Used,
        };

    /// <summary>This table, with more to be said against how it was read.</summary>
    internal Table WithDoubts(IEnumerable<Warning> more) =>
        new(_columns, Source, Lines, [.. Notes])
        {
            Doubts = [.. Doubts.Union(more)],
            Elsewhere = Elsewhere,
            Used = Used,
        };

    internal Table With(Column column)
    {
        if (_columns.Length > 0 && column.Length != RowCount)
        {
            throw new CalibException(
                $"The column {Words.Quoted(column.Name)} has {Words.Count(column.Length, "value")}, and the table {Words.Count(RowCount, "row")}."
            );
        }

        var place = Array.FindIndex(_columns, other => other.Name == column.Name);
        Column[] columns =
            place < 0 ? [.. _columns, column] : [.. _columns[..place], column, .. _columns[(place + 1)..]];
        return Derived(columns, Lines, []);
    }

    internal Table Rows(int[] rows, params string[] notes) =>
        Derived(Array.ConvertAll(_columns, column => column.Pick(rows)), Array.ConvertAll(rows, LineOf), notes);

    /// <summary>The rows that have a value in each of these columns. <see cref="Notes"/> counts the others.</summary>
    /// <param name="numbers">Columns that need a number.</param>
    /// <param name="labels">Columns that need a label.</param>
    /// <param name="optional">Columns that are used too, but whose cells may be empty or censored.</param>
    /// <param name="anyOf">More such columns, in at least one of which a row needs a value.</param>
    internal Table Complete(
        IEnumerable<string> numbers,
        IEnumerable<string>? labels = null,
        IEnumerable<string>? optional = null,
        IEnumerable<string>? anyOf = null
    )
    {
        var wanted = (anyOf ?? []).Select(name => this[name]).ToArray();
        var measured = Array.ConvertAll(wanted, column => column.Measurements(this));
        var loose = (optional ?? []).Select(name => this[name]).Concat(wanted).ToArray();
        var numeric = numbers.Select(name => this[name]).Distinct().ToArray();
        var named = (labels ?? []).Select(name => this[name]).ToArray();
        var values = Array.ConvertAll(numeric, column => column.Numbers(this));
        var empty = new bool[RowCount];
        for (var row = 0; row < empty.Length; row++)
        {
            empty[row] = measured.Length > 0;
            foreach (var column in measured)
            {
                empty[row] &= column[row].IsMissing;
            }

            foreach (var column in values)
            {
                empty[row] |= double.IsNaN(column[row]);
            }

            foreach (var column in named)
            {
                empty[row] |= column.LacksLabel(row);
            }
        }

        Warning[] doubts = [.. numeric.Union(loose).SelectMany(column => column.Doubts(this))];
        string[] notes = [.. numeric.Union(loose).Select(column => column.Note).OfType<string>()];
        var read = new Table(_columns, Source, Lines, [.. Notes, .. notes])
        {
            Doubts = Doubts,
            Elsewhere = Elsewhere,
            Used = [.. (Used ?? []).Union(doubts)],
        };
        if (!empty.Contains(true))
        {
            return read;
        }

        var rows = Enumerable.Range(0, RowCount).ToLookup(row => empty[row]);
        if (!rows[false].Any())
        {
            var blank = wanted
                .Where((_, k) => measured[k].All(cell => cell.IsMissing))
                .Concat(numeric.Where((_, k) => values[k].All(double.IsNaN)))
                .Concat(named.Where(column => rows[true].All(column.LacksLabel)))
                .FirstOrDefault();
            throw new CalibException(
                blank is not null
                    ? $"{Source}, column {Words.Quoted(blank.Name)} is empty in every row. Fill it in, or name another."
                    : $"{Source} has no row with a value in each of {Words.Listed(wanted.Concat(numeric).Concat(named).Select(column => column.Name))}. Fill in the empty cells."
            );
        }

        var places = Words.Briefly(rows[true].Select(row => $"{LineOf(row)}"));
        return read.Rows(
            [.. rows[false]],
            [$"Left out {Words.Count(rows[true].Count(), "row")} of {Source} with an empty cell ({LineWord} {places})."]
        );
    }

    /// <summary>Named columns as the core takes them.</summary>
    internal Tuple<string, double[]>[] Named(IEnumerable<string> names) =>
        [.. names.Select(name => Tuple.Create(name, this[name].Numbers(this)))];

    /// <summary>The file and line of a row, for messages.</summary>
    internal string Place(int row) => $"{Source}, {LineWord} {LineOf(row)}";

    /// <summary>A response's cells, which may be empty or censored.</summary>
    internal Measurement[] Measurements(string name) => this[name].Measurements(this);

    /// <summary>"line" for a table from a file, and "row" for one that a program made.</summary>
    internal string LineWord => Lines is null ? "row" : "line";

    /// <summary>A row's line in its file, counted from 1, whatever has been left out since.</summary>
    internal int LineOf(int row) => Lines?[row] ?? row + 1;

    private Column? Find(string name, Func<Column, string[]> namesOf)
    {
        foreach (var key in ColumnNames.Keys)
        {
            var wanted = key(name);
            var found = Array.FindAll(_columns, column =>
                namesOf(column).Any(own => key(own) == wanted && ColumnNames.UnitsAgree(name, own))
            );
            if (found.Length > 1)
            {
                throw new CalibException(
                    $"{Source} has {found.Length} columns that could be {Words.Quoted(name)}. Give each a name of its own."
                );
            }

            if (found.Length == 1)
            {
                return found[0];
            }
        }

        return null;
    }

    private IEnumerable<Warning> DoubtsIfNumbers(Column column)
    {
        try
        {
            return column.Doubts(this);
        }
        catch (CalibException)
        {
            // It holds labels, or is refused when its numbers are asked for.
            return [];
        }
    }

    private CalibException Missing(string name)
    {
        var names = Columns.Where(column => column.Length > 0).ToArray();
        var guess = Words.Nearest(name, names) is { } near
            ? $" Did you mean {Words.Quoted(near)}?"
            : " Name one of those.";
        return new CalibException(
            $"{Source} has no column {Words.Quoted(name)}. Its columns are {Words.Listed(names.Take(30).Select(Words.Quoted))}.{guess}{WideTables.Suggestion(this)}{Elsewhere}"
        );
    }
}
