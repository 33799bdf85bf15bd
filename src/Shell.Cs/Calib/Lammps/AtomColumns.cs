using System.Buffers.Text;
using System.Runtime.CompilerServices;
using System.Text;

namespace Calib;

/// <summary>A sphere. Its diameter or mass is NaN where the dump has none.</summary>
internal readonly record struct Particle(Triple Place, double Diameter, double Mass);

/// <summary>Reads atoms' lines by the names after <c>ITEM: ATOMS</c>.</summary>
internal sealed class AtomColumns
{
    private const int Size = 3,
        Mass = 4,
        Type = 5,
        Unused = -1;

    // Images are chosen afresh for each frame, so wrapped and unwrapped coordinates are read alike, and ix, iy, iz not at all.
    private static readonly string[] Suffixes = ["", "u", "s", "su"];
    private static readonly double[] PowersOfTen = [.. Enumerable.Range(0, 16).Select(k => Math.Pow(10, k))];
    private readonly string[] _names;
    private readonly int[] _roles;
    private readonly double[] _values;
    private readonly double _toDiameter,
        _density;
    private readonly bool _scaled;

    public AtomColumns(string[] names, FlocOptions options, DumpLines lines)
    {
        (_names, _roles) = (names, [.. names.Select(_ => Unused)]);
        bool Take(int role, string name) =>
            Array.IndexOf(names, name) is >= 0 and var place && (_roles[place] = role) == role;
        var suffix = Suffixes.FirstOrDefault(form => "xyz".All(axis => names.Contains(axis + form)))
            ?? Suffixes.FirstOrDefault(form =>
                names.Contains("x" + form)
                && names.Contains("y" + form)
                && !Suffixes.Any(other => names.Contains("z" + other))
            )
            ?? throw lines.Fault(
                "the atoms have no coordinates of one kind. Dump x y z, xs ys zs, xu yu zu or xsu ysu zsu."
            );
        IsFlat = !(Take(0, "x" + suffix) && Take(1, "y" + suffix) && Take(2, "z" + suffix));
        _toDiameter = !Take(Size, "diameter") && Take(Size, "radius") ? 2 : 1;
        _density = Take(Mass, "mass") ? double.NaN : options.Density ?? double.NaN;
        _ = Take(Type, "type") || Take(Type, "typelabel") || Take(Type, "element");
        _scaled = suffix.StartsWith('s');
        _values = [0, 0, 0, options.Diameter ?? double.NaN, double.NaN];
    }

    /// <summary>Whether the atoms lack a z.</summary>
    public bool IsFlat { get; }

    public bool Matches(string[] names) => _names.AsSpan().SequenceEqual(names);

    /// <summary>A finite number small enough to be cubed.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public static bool TryNumber(ReadOnlySpan<byte> word, out double value)
    {
        // Up to 15 digits and their power of ten are exact, so one division rounds correctly (Clinger 1990).
        var (digits, point, i) = (0L, -1, word[0] == '-' ? 1 : 0);
        var first = i;
        for (; i < word.Length && word.Length <= 15; i++)
        {
            if (char.IsAsciiDigit((char)word[i]))
            {
                digits = (10 * digits) + (word[i] - '0');
            }
            else if (word[i] == '.' && point < 0 && i > first)
            {
                point = i;
            }
            else
            {
                break;
            }
        }

        if (i == word.Length && i > first)
        {
            value = (first == 1 ? -digits : digits) / PowersOfTen[point < 0 ? 0 : i - point - 1];
            return true;
        }

        return Utf8Parser.TryParse(word, out value, out var used) && used == word.Length && Math.Abs(value) <= 1e60;
    }

    /// <summary>The current line's particle. <paramref name="type"/> is empty where the dump has no types.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public Particle Read(DumpLines lines, DumpBox box, out ReadOnlySpan<byte> type)
    {
        var line = lines.Line;
        var (column, i) = (0, 0);
        type = default;
        for (; i < line.Length && column < _roles.Length; column++)
        {
            var start = i;
            while (i < line.Length && line[i] is not ((byte)' ' or (byte)'\t'))
            {
                i++;
            }

            var role = _roles[column];
            if (role == Type)
            {
                type = line[start..i];
            }
            else if (
                role != Unused
                && !(TryNumber(line[start..i], out _values[role]) && (role < Size || _values[role] >= 0))
            )
            {
                throw NoNumber(lines, column, line[start..i]);
            }

            while (i < line.Length && line[i] is (byte)' ' or (byte)'\t')
            {
                i++;
            }
        }

        if (i < line.Length || column < _roles.Length)
        {
            throw lines.Fault(
                $"an atom has {(i < line.Length ? "more" : "fewer")} values than the {_roles.Length} that ITEM: ATOMS names. Mend the line, or remove its frame."
            );
        }

        var (place, diameter) = (new Triple(_values[0], _values[1], _values[2]), _toDiameter * _values[Size]);
        return new(
            _scaled ? box.Origin + box.Along(place) : place,
            diameter,
            double.IsNaN(_density) ? _values[Mass] : _density * Math.PI / 6 * diameter * diameter * diameter
        );
    }

    private CalibException NoNumber(DumpLines lines, int column, ReadOnlySpan<byte> word) =>
        lines.Fault(
            $"the column {Words.Quoted(_names[column])} has {Words.Quoted(Encoding.UTF8.GetString(word))}, which is not a finite number{(_roles[column] < Size ? "" : " of 0 or more")}. The simulation may have blown up. Remove the frames from this one on."
        );
}
