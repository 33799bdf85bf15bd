namespace Calib;

/// <summary>The rows of measured frames. They wait in a temporary file, so memory does not grow with their number.</summary>
public sealed class FlocFrames : IDisposable
{
    private const int ParticlesInMemory = 1 << 19,
        TimeAt = 14,
        FileAt = 15,
        TypesAt = 16;

    // A spooled row holds these, then its file, its number of types, and their masses.
    private static readonly string[] Figures =
    [
        "timestep",
        "particles",
        "mass",
        "mean_diameter",
        "centre_x",
        "centre_y",
        "centre_z",
        "distance_diameter",
        "volume_diameter",
        "diameter_q10",
        "diameter_q50",
        "diameter_q90",
        "height",
        "roughness",
        "time",
    ];

    private readonly Spool<double> _rows = new(1 << 19);
    private readonly ParticleTypes _types = new();
    private readonly IReadOnlyList<string> _files;
    private readonly List<string> _warnings = [];
    private readonly List<string> _notes = [];
    private int _typesInRows;
    private bool _timed;

    private FlocFrames(IReadOnlyList<string> files) => _files = files;

    /// <summary>Frames that were cut off, and figures that a dump could not give.</summary>
    public IReadOnlyList<Warning> TypedWarnings => [.. _warnings.Select(text => new Warning(WarningKind.Data, text))];

    /// <summary>What was assumed.</summary>
    public IReadOnlyList<string> Notes => _notes;

    internal static FlocFrames Read(
        IReadOnlyList<string> files,
        Func<string, Stream> open,
        FlocOptions options,
        Work work,
        int particlesInMemory = ParticlesInMemory
    )
    {
        foreach (
            var (name, value) in new[]
            {
                ("diameter", options.Diameter),
                ("density", options.Density),
                ("cell width", options.Cell),
            }
        )
        {
            _ = value is null or (> 0 and <= 1e60)
                ? 0
                : throw new CalibException($"The {name} is {Words.Show(value.Value)}. Give a number above 0.");
        }

        var frames = new FlocFrames(files.Count > 0 ? files : throw new CalibException("Name at least one dump."));
        try
        {
            using var particles = new Spool<Particle>(particlesInMemory);
            var (shape, units) = (
                new FlocShape(particles, options.Cell),
                new SortedSet<string>(StringComparer.Ordinal)
            );
            for (var file = 0; file < files.Count; file++)
            {
                using var stream = open(files[file]);
                using var lines = new DumpLines(stream, files[file] == "-" ? "standard input" : files[file]);
                var reader = new DumpReader(
                    lines,
                    options,
                    frames._types,
                    particles,
                    frames._warnings.Add,
                    work.Cancellation
                );
                while (reader.Next())
                {
                    frames.Add(file, reader, particles.Count, shape.Measure(reader.Box));
                    work.Cancellation.ThrowIfCancellationRequested();
                    work.Progress?.Report(
                        new(
                            "reading",
                            (file + (stream.CanSeek ? stream.Position / (stream.Length + 1.0) : 0)) / files.Count
                        )
                    );
                }

                if (lines.Number == 0 && !lines.EndsInsideLine)
                {
                    frames._warnings.Add($"{lines.Name} is empty.");
                }

                units.UnionWith(reader.Units is { } style ? [style] : []);
            }

            frames.Finish(shape, units);
            return frames;
        }
        catch
        {
            frames.Dispose();
            throw;
        }
    }

    /// <summary>The rows in order, so many to a table.</summary>
    /// <param name="rowsEach">The most rows in a table.</param>
    /// <returns>Tables that are read as they are asked for. The last may be shorter.</returns>
    public IEnumerable<Table> Tables(int rowsEach)
    {
        var (rows, row) = (new List<double[]>(), new List<double>());
        foreach (var value in _rows.Blocks().SelectMany(block => block))
        {
            row.Add(value);
            if (row.Count > TypesAt && row.Count == TypesAt + 1 + row[TypesAt])
            {
                if (rows.Count == rowsEach)
                {
                    yield return TableOf(rows);
                    rows.Clear();
                }

                rows.Add([.. row]);
                row.Clear();
            }
        }

        yield return TableOf(rows);
    }

    /// <summary>Writes CSV without holding the whole table.</summary>
    /// <param name="writer">Where to.</param>
    public void WriteCsv(TextWriter writer)
    {
        foreach (var (index, table) in Tables(256).Index())
        {
            CsvOutput.Write(writer, [.. table.Columns.Select(name => table[name])], table.RowCount, index == 0);
        }
    }

    /// <summary>Deletes the temporary file of the rows.</summary>
    public void Dispose() => _rows.Dispose();

    private void Add(int file, DumpReader frame, long count, FlocFigures floc)
    {
        ReadOnlySpan<double> row =
        [
            frame.Timestep,
            count,
            floc.Mass,
            floc.MeanDiameter,
            floc.Centre.X,
            floc.Centre.Y,
            floc.Centre.Z,
            floc.DistanceDiameter,
            floc.VolumeDiameter,
            floc.Quantiles.X,
            floc.Quantiles.Y,
            floc.Quantiles.Z,
            floc.Height,
            floc.Roughness,
            frame.Time,
            file,
            _types.Names.Count,
            .. _types.Masses,
        ];
        foreach (var value in row)
        {
            _rows.Add(value);
        }

        (_timed, _typesInRows) = (_timed || !double.IsNaN(frame.Time), _types.Names.Count);
        WarnOnce(
            frame.IsFlat,
            "A dump has no z, so its particles are taken to lie in one plane. Unless the simulation is two-dimensional, dump z too."
        );
        WarnOnce(
            double.IsNaN(floc.Mass),
            "A dump has no mass, so the masses are left empty, and the centre weighs the particles by volume, or else equally. Dump the mass, or give [[density]]."
        );
        WarnOnce(
            count > 0 && double.IsNaN(floc.MeanDiameter),
            "A dump has no diameter or radius, so the diameters, height and roughness are left empty. Dump one of them, or give [[diameter]]."
        );
    }

    private void WarnOnce(bool condition, string warning)
    {
        if (condition && !_warnings.Contains(warning))
        {
            _warnings.Add(warning);
        }
    }

    private void Finish(FlocShape shape, SortedSet<string> units)
    {
        if (_rows.Count == 0)
        {
            throw new CalibException(
                $"There is no whole frame to measure. {string.Join(' ', _warnings.Take(3))} Name a text dump that LAMMPS has written a frame to."
            );
        }

        if (units.Count > 0)
        {
            (units.Count > 1 ? _warnings : _notes).Add(
                $"Figures are in the dump's own units: {Words.Briefly(units.Select(Words.Quoted))}."
            );
        }

        if (shape.Spanned.Count > 0)
        {
            _notes.Add(
                $"In some frames the particles reach right across the periodic box in {string.Join(" and ", shape.Spanned)}, as a biofilm does. There the centre and distance_diameter are of the particles as they lie in the box."
            );
        }
    }

    private Table TableOf(List<double[]> rows)
    {
        Column Of(string name, Func<double[], double> value) => new(name, [.. rows.Select(value)], null);
        IEnumerable<Column> Plain(int from, int until) =>
            Enumerable.Range(from, until - from).Select(k => Of(Figures[k], row => row[k]));
        double MassOf(double[] row, int type) =>
            double.IsNaN(row[2]) ? double.NaN
            : type < row[TypesAt] ? row[TypesAt + 1 + type]
            : 0;
        var types = _types
            .Names.Take(_typesInRows)
            .Index()
            .OrderBy(type => type.Item.All(char.IsAsciiDigit) ? type.Item.Length : int.MaxValue)
            .ThenBy(type => type.Item, StringComparer.Ordinal)
            .ToArray();
        Column[] file = _files.Count > 1 ? [new("file", null, [.. rows.Select(row => _files[(int)row[FileAt]])])] : [];
        return new Table(
            [
                .. Plain(0, 9),
                .. types.Select(type => Of("mass_" + type.Item, row => MassOf(row, type.Index))),
                .. types.Select(type => Of("fraction_" + type.Item, row => MassOf(row, type.Index) / row[2])),
                .. Plain(9, _timed ? TimeAt + 1 : TimeAt),
                .. file,
            ],
            "the frames",
            null,
            []
        );
    }
}
