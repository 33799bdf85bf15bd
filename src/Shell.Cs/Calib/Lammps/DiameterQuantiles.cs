namespace Calib;

/// <summary>The exact 10%, 50% and 90% quantiles of a frame's diameters, interpolated between order statistics.</summary>
internal sealed class DiameterQuantiles(Spool<Particle> particles)
{
    private const int DigitBits = 16;
    private double[] _sorted = [];

    public Triple Take()
    {
        var last = particles.Count - 1;
        double[] places = [0.1 * last, 0.5 * last, 0.9 * last];
        var ranks = new long[2 * places.Length];
        for (var k = 0; k < ranks.Length; k++)
        {
            ranks[k] = Math.Min(last, (long)places[k / 2] + (k % 2));
        }

        var values = particles.IsInMemory ? BySorting(ranks) : ByDigits(ranks);
        double At(int k) => values[2 * k] + ((places[k] - ranks[2 * k]) * (values[(2 * k) + 1] - values[2 * k]));
        return new(At(0), At(1), At(2));
    }

    private double[] BySorting(long[] ranks)
    {
        var all = particles.Blocks().Single();
        _sorted = _sorted.Length >= all.Count ? _sorted : new double[all.Array!.Length];
        for (var k = 0; k < all.Count; k++)
        {
            _sorted[k] = all[k].Diameter;
        }

        Array.Sort(_sorted, 0, all.Count);
        return Array.ConvertAll(ranks, rank => _sorted[rank]);
    }

    // Numbers of 0 or more are ordered as their bits are, so each pass settles 16 more bits of each order statistic.
    private double[] ByDigits(long[] ranks)
    {
        var (found, left, counts) = (
            new long[ranks.Length],
            (long[])ranks.Clone(),
            new long[ranks.Length << DigitBits]
        );
        for (var shift = 64 - DigitBits; shift >= 0; shift -= DigitBits)
        {
            Array.Clear(counts);
            foreach (var block in particles.Blocks())
            {
                foreach (var particle in block.AsSpan())
                {
                    var bits = BitConverter.DoubleToInt64Bits(Math.Abs(particle.Diameter)) >> shift;
                    for (var k = 0; k < found.Length; k++)
                    {
                        counts[(k << DigitBits) + (ushort)bits] += bits >> DigitBits == found[k] ? 1 : 0;
                    }
                }
            }

            for (var k = 0; k < found.Length; k++)
            {
                var digit = 0;
                while (left[k] >= counts[(k << DigitBits) + digit])
                {
                    left[k] -= counts[(k << DigitBits) + digit++];
                }

                found[k] = (found[k] << DigitBits) + digit;
            }
        }

        return Array.ConvertAll(found, BitConverter.Int64BitsToDouble);
    }
}
