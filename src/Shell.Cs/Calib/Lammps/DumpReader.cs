using System.Globalization;
using System.Text;

namespace Calib;

/// <summary>Reads a LAMMPS text dump of the style atom or custom, one frame at a time.</summary>
internal sealed class DumpReader(
    DumpLines lines,
    FlocOptions options,
    ParticleTypes types,
    Spool<Particle> particles,
    Action<string> warn,
    CancellationToken cancellation
)
{
    private const int MostWarnings = 5;
    private AtomColumns? _columns;
    private string? _pending;
    private int _cuts;

    public long Timestep { get; private set; }

    /// <summary>NaN unless the dump has <c>ITEM: TIME</c>.</summary>
    public double Time { get; private set; }

    public string? Units { get; private set; }

    public DumpBox Box { get; private set; } = null!;

    public bool IsFlat => _columns?.IsFlat == true;

    /// <summary>Fills the particles and the types' masses from the next whole frame. False at the end of the file.</summary>
    public bool Next()
    {
        while (true)
        {
            var (start, item) = (lines.Number + (_pending is null ? 1 : 0), NextItem());
            if (item is not null && ReadFrame(item))
            {
                return true;
            }

            if ((item is not null || lines.EndsInsideLine) && _cuts++ < MostWarnings)
            {
                warn(
                    _pending is not null
                        ? $"{lines.Name}: the frame from line {start} is cut off by the next at line {lines.Number}, and is left out{(_cuts == MostWarnings ? ", as are any more like it" : "")}."
                        : $"{lines.Name}: the last frame, from line {start}, is cut off{(lines.EndsInsideLine ? " (its last line has no line end)" : "")}, and is left out."
                );
            }

            if (_pending is null)
            {
                return false;
            }
        }
    }

    private static string[] Split(string text) => text.Split([' ', '\t'], StringSplitOptions.RemoveEmptyEntries);

    // False where the frame is cut off.
    private bool ReadFrame(string first)
    {
        (long? timestep, long? count, DumpBox? box, Time) = (null, null, null, double.NaN);
        for (var item = first; item is not null; item = NextItem())
        {
            var words = Split(item);
            if (words is ["ATOMS", .. var names])
            {
                Timestep = timestep ?? throw Lacking("TIMESTEP");
                Box = box ?? throw Lacking("BOX BOUNDS");
                _columns = _columns?.Matches(names) == true ? _columns : new AtomColumns(names, options, lines);
                return ReadAtoms(_columns, count ?? throw Lacking("NUMBER OF ATOMS"));
            }

            if (timestep is not null && (words is ["TIMESTEP"] || (count is not null && words is ["TIME" or "UNITS"])))
            {
                _pending = item;
                return false;
            }

            if (!NextValues())
            {
                return false;
            }

            switch (words)
            {
                case ["UNITS"]:
                    Units = Encoding.UTF8.GetString(lines.Line);
                    break;
                case ["TIME"]:
                    Time = Numbers(1)[0];
                    break;
                case ["TIMESTEP"]:
                    timestep = Whole();
                    break;
                case ["NUMBER", "OF", "ATOMS"]:
                    count = Whole();
                    break;
                case ["BOX", "BOUNDS", ..]:
                    if ((box = ReadBox(words)) is null)
                    {
                        return false;
                    }

                    break;
                default:
                    throw lines.Fault(
                        $"ITEM: {Words.Quoted(item)} above is not part of a dump of particles. Write one with dump custom or dump atom."
                    );
            }
        }

        return false;
    }

    private DumpBox? ReadBox(string[] words)
    {
        var bounds = new double[3][];
        for (var axis = 0; axis < 3; axis++)
        {
            if (axis > 0 && !NextValues())
            {
                return null;
            }

            bounds[axis] = Numbers(DumpBox.NumbersPerLine(words));
        }

        return DumpBox.Of(words, bounds)
            ?? throw lines.Fault("the box has no volume. Each upper bound must be above its lower one.");
    }

    private bool ReadAtoms(AtomColumns columns, long count)
    {
        particles.Clear();
        types.StartFrame();
        for (var k = 0L; k < count; k++)
        {
            if (!NextValues())
            {
                return false;
            }

            var particle = columns.Read(lines, Box, out var type);
            particles.Add(particle);
            types.Add(type, particle.Mass, lines);
            cancellation.ThrowIfCancellationRequested();
        }

        return true;
    }

    // A run that was killed and then appended to leaves an item where values should be, perhaps in the middle of a line.
    private bool NextValues()
    {
        if (!lines.Next())
        {
            return false;
        }

        var at = lines.Line.Contains((byte)':') ? lines.Line.IndexOf("ITEM:"u8) : -1;
        _pending = at < 0 ? null : Encoding.UTF8.GetString(lines.Line[(at + 5)..]).Trim();
        return _pending is null
            || (
                Split(_pending) is ["TIMESTEP" or "TIME" or "UNITS"]
                    ? false
                    : throw lines.Fault("an item comes where values should be. Mend the frame, or remove it.")
            );
    }

    private string? NextItem()
    {
        (var item, _pending) = (_pending, null);
        return item
            ?? (
                !lines.Next() ? null
                : lines.Line.StartsWith("ITEM:"u8) ? Encoding.UTF8.GetString(lines.Line[5..]).Trim()
                : throw lines.Fault(
                    $"{Words.Quoted(Encoding.UTF8.GetString(lines.Line))} comes where a line that starts with ITEM: should. "
                        + (
                            _columns is null
                                ? "This is not a LAMMPS text dump: write one with dump custom."
                                : "The frame above has more lines than it says. Mend it, or remove it."
                        )
                )
            );
    }

    private long Whole() =>
        long.TryParse(lines.Line, NumberStyles.None, CultureInfo.InvariantCulture, out var value)
            ? value
            : throw lines.Fault(
                $"{Words.Quoted(Encoding.UTF8.GetString(lines.Line))} is not a whole number of 0 or more. Mend the frame, or remove it."
            );

    private double[] Numbers(int count)
    {
        var line = lines.Line;
        var (values, found) = (new double[count], 0);
        foreach (var range in line.SplitAny(" \t"u8))
        {
            found +=
                line[range].IsEmpty ? 0
                : found < count && AtomColumns.TryNumber(line[range], out values[found]) ? 1
                : count + 1;
        }

        return found == count
            ? values
            : throw lines.Fault(
                $"{Words.Quoted(Encoding.UTF8.GetString(line))} should be {Words.Count(count, "finite number")}. Mend the frame, or remove it."
            );
    }

    private CalibException Lacking(string item) =>
        lines.Fault($"the frame has no ITEM: {item} before its atoms. Mend it, or remove it.");
}
