using System.Runtime.CompilerServices;

namespace Calib;

/// <summary>A point or a direction in space.</summary>
/// <remarks>The native compiler has no profile to tell it that this arithmetic runs for every atom.</remarks>
internal readonly record struct Triple(double X, double Y, double Z)
{
    public double this[int axis] =>
        axis == 0 ? X
        : axis == 1 ? Y
        : Z;

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Triple operator +(Triple a, Triple b) => new(a.X + b.X, a.Y + b.Y, a.Z + b.Z);

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Triple operator -(Triple a, Triple b) => new(a.X - b.X, a.Y - b.Y, a.Z - b.Z);

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Triple operator *(double factor, Triple a) => new(factor * a.X, factor * a.Y, factor * a.Z);

    public double Length() => Math.Sqrt(Dot(this));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public double Dot(Triple other) => (X * other.X) + (Y * other.Y) + (Z * other.Z);

    public Triple Cross(Triple other) =>
        new((Y * other.Z) - (Z * other.Y), (Z * other.X) - (X * other.Z), (X * other.Y) - (Y * other.X));
}

/// <summary>The simulation box: an origin and three edges, as in "Triclinic simulation boxes" of the LAMMPS manual.</summary>
internal sealed class DumpBox
{
    private readonly Triple _a,
        _b,
        _c,
        _acrossA,
        _acrossB,
        _acrossC;
    private readonly bool[] _periodic;

    private DumpBox(Triple origin, Triple a, Triple b, Triple c, bool[] periodic)
    {
        (Origin, _a, _b, _c, _periodic, Volume) = (origin, a, b, c, periodic, a.Dot(b.Cross(c)));
        (_acrossA, _acrossB, _acrossC) = (1 / Volume * b.Cross(c), 1 / Volume * c.Cross(a), 1 / Volume * a.Cross(b));
    }

    public Triple Origin { get; }

    public double Volume { get; }

    /// <summary>How many numbers each of the three lines has, under these words of <c>ITEM: BOX BOUNDS</c>.</summary>
    public static int NumbersPerLine(string[] words) =>
        words.Contains("abc") ? 4
        : words.Contains("xy") ? 3
        : 2;

    /// <summary>Null unless the box has a positive, finite size. Old dumps have no boundary flags, and count as periodic.</summary>
    public static DumpBox? Of(string[] words, double[][] lines)
    {
        var flags = Array.FindAll(words, word => word.Length == 2 && word.All("pfsm".Contains));
        bool[] periodic = flags.Length == 3 ? Array.ConvertAll(flags, flag => flag == "pp") : [true, true, true];
        var (x, y, z) = (lines[0], lines[1], lines[2]);
        DumpBox box;
        if (x.Length == 4)
        {
            box = new(
                new(x[3], y[3], z[3]),
                new(x[0], x[1], x[2]),
                new(y[0], y[1], y[2]),
                new(z[0], z[1], z[2]),
                periodic
            );
        }
        else
        {
            // A tilted box is given by the upright one around it, which is wider by the tilts.
            var (xy, xz, yz) = x.Length == 3 ? (x[2], y[2], z[2]) : (0, 0, 0);
            var origin = new Triple(x[0] - Math.Min(0, xy) - Math.Min(0, xz), y[0] - Math.Min(0, yz), z[0]);
            var size = new Triple(x[1] - Math.Max(0, xy) - Math.Max(0, xz), y[1] - Math.Max(0, yz), z[1]) - origin;
            box = new(
                origin,
                new(Math.Max(0, size.X), 0, 0),
                new(xy, Math.Max(0, size.Y), 0),
                new(xz, yz, size.Z),
                periodic
            );
        }

        return box.Volume > 1e-200 && double.IsFinite(box.Volume) ? box : null;
    }

    public bool IsPeriodic(int axis) => _periodic[axis];

    public double EdgeLength(int axis) =>
        (
            axis == 0 ? _a
            : axis == 1 ? _b
            : _c
        ).Length();

    /// <summary>The distance between the two walls that an edge joins.</summary>
    public double Thickness(int axis) =>
        1
        / (
            axis == 0 ? _acrossA
            : axis == 1 ? _acrossB
            : _acrossC
        ).Length();

    /// <summary>The scaled coordinates of a point: 0 to 1 inside the box.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public Triple Scaled(Triple point)
    {
        var offset = point - Origin;
        return new(_acrossA.Dot(offset), _acrossB.Dot(offset), _acrossC.Dot(offset));
    }

    /// <summary>So many of each edge.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public Triple Along(Triple edges) => (edges.X * _a) + (edges.Y * _b) + (edges.Z * _c);

    /// <summary>The periodic image of a point whose scaled coordinates lie within 1 above <paramref name="from"/>.</summary>
    public Triple Image(Triple point, Triple from)
    {
        var past = Scaled(point) - from;
        return point
            - Along(
                new(
                    _periodic[0] ? Math.Floor(past.X) : 0,
                    _periodic[1] ? Math.Floor(past.Y) : 0,
                    _periodic[2] ? Math.Floor(past.Z) : 0
                )
            );
    }
}
