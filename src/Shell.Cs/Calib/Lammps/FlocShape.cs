using System.Runtime.CompilerServices;

namespace Calib;

/// <summary>What is measured of one frame. A figure that the dump cannot give is NaN.</summary>
internal readonly record struct FlocFigures(
    double Mass,
    double MeanDiameter,
    Triple Centre,
    double DistanceDiameter,
    double VolumeDiameter,
    Triple Quantiles,
    double Height,
    double Roughness
);

/// <summary>Measures frames, in a few passes over each one's particles.</summary>
internal sealed class FlocShape(Spool<Particle> particles, double? cell)
{
    private const int Bins = 256;
    private readonly double[] _least = new double[3 * Bins],
        _most = new double[3 * Bins];
    private readonly DiameterQuantiles _quantiles = new(particles);
    private Surface? _surface;

    /// <summary>The periodic axes along which some frame had no gap, and so was measured as it lies in the box.</summary>
    public SortedSet<char> Spanned { get; } = [];

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public FlocFigures Measure(DumpBox box)
    {
        const double none = double.NaN;
        if (particles.Count == 0)
        {
            return new(0, none, new(none, none, none), none, 0, new(none, none, none), 0, 0);
        }

        var (mass, diameters, cubes, widest) = (0.0, 0.0, 0.0, 0.0);
        Array.Fill(_least, 2);
        Array.Fill(_most, -1);
        foreach (var block in particles.Blocks())
        {
            foreach (var (place, diameter, own) in block.AsSpan())
            {
                (mass, diameters, cubes, widest) = (
                    mass + own,
                    diameters + diameter,
                    cubes + (diameter * diameter * diameter),
                    diameter > widest ? diameter : widest
                );
                var scaled = box.Scaled(place);
                Occupy(0, scaled.X);
                Occupy(1, scaled.Y);
                Occupy(2, scaled.Z);
            }
        }

        var from = new Triple(Cut(box, 0, widest), Cut(box, 1, widest), Cut(box, 2, widest));
        var (moment, weights, lowest) = (default(Triple), 0.0, double.PositiveInfinity);
        foreach (var block in particles.Blocks())
        {
            foreach (var (place, diameter, own) in block.AsSpan())
            {
                var (whole, weight) = (
                    box.Image(place, from),
                    mass > 0 ? own
                    : cubes > 0 ? diameter * diameter * diameter
                    : 1
                );
                (moment, weights, lowest) = (
                    moment + (weight * (whole - box.Origin)),
                    weights + weight,
                    Math.Min(lowest, whole.Z - (diameter / 2))
                );
            }
        }

        var (centre, mean) = (box.Origin + (1 / weights * moment), diameters / particles.Count);
        if (!(mean > 0))
        {
            return new(
                mass,
                mean,
                box.Image(centre, default),
                mean + Farthest(box, from, centre, 0, null),
                mean,
                new(mean, mean, mean),
                none,
                none
            );
        }

        _surface ??= new Surface(box, cell ?? (2 * mean), cell is not null);
        var across = Farthest(box, from, centre, box.IsPeriodic(2) ? lowest : box.Origin.Z, _surface);
        var (height, roughness) = _surface.Take();
        return new(
            mass,
            mean,
            box.Image(centre, default),
            across,
            Math.Cbrt(cubes),
            _quantiles.Take(),
            height,
            roughness
        );
    }

    // 2 (d + r), for the particle whose centre is farthest from the floc's. The same pass raises the surface.
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private double Farthest(DumpBox box, Triple from, Triple centre, double floor, Surface? surface)
    {
        var (farthest, size) = (-1.0, 0.0);
        foreach (var block in particles.Blocks())
        {
            foreach (var (place, diameter, _) in block.AsSpan())
            {
                var whole = box.Image(place, from);
                var square = (whole - centre).Dot(whole - centre);
                (farthest, size) =
                    square > farthest || (square == farthest && diameter > size)
                        ? (square, diameter)
                        : (farthest, size);
                surface?.Raise(box, whole, whole.Z + (diameter / 2) - floor);
            }
        }

        return (2 * Math.Sqrt(farthest)) + size;
    }

    private void Occupy(int axis, double scaled)
    {
        var inside = scaled - Math.Floor(scaled);
        var bin = (axis * Bins) + Math.Clamp((int)(inside * Bins), 0, Bins - 1);
        (_least[bin], _most[bin]) = (Math.Min(_least[bin], inside), Math.Max(_most[bin], inside));
    }

    // The middle of the widest empty slab across an axis. Image flags cannot do this job: a cell that is born beyond
    // a wall starts in image 0, a box's length away from its mother.
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private double Cut(DumpBox box, int axis, double diameter)
    {
        if (!box.IsPeriodic(axis))
        {
            return 0;
        }

        var most = _most.AsSpan(axis * Bins, Bins);
        var (previous, gap, cut) = (most[most.LastIndexOfAnyExcept(-1.0)] - 1, 0.0, 0.0);
        for (var bin = 0; bin < Bins; bin++)
        {
            if (most[bin] >= 0)
            {
                var next = _least[(axis * Bins) + bin];
                (gap, cut) = next - previous > gap + 1e-9 ? (next - previous, (next + previous) / 2) : (gap, cut);
                previous = most[bin];
            }
        }

        if (gap > 1.0 / Bins && (gap > 0.5 || gap * box.Thickness(axis) > diameter))
        {
            return cut;
        }

        Spanned.Add("xyz"[axis]);
        return 0;
    }
}
