namespace Calib;

/// <summary>Points of a regular grid, perhaps with gaps, as the pixels of a picture.</summary>
internal sealed class Raster
{
    private const int MostPixels = 320;
    private readonly Side _across,
        _up;
    private readonly double[] _x,
        _y;

    private Raster(double[] x, double[] y, Side across, Side up) => (_x, _y, _across, _up) = (x, y, across, up);

    /// <summary>Null unless the points lie on a grid and fill a fair part of it.</summary>
    public static Raster? Of(double[] x, double[] y) =>
        Side.Of(x) is { } across && Side.Of(y) is { } up && x.Length >= 0.1 * across.Pixels * up.Pixels
            ? new(x, y, across, up)
            : null;

    /// <summary>Where a pixel has several points, it shows their mean.</summary>
    public Plot Draw(string title, IReadOnlyList<string> names, double[] values, string label)
    {
        var (sums, counts) = (new double[_across.Pixels, _up.Pixels], new int[_across.Pixels, _up.Pixels]);
        for (var k = 0; k < values.Length; k++)
        {
            var (i, j) = (_across.Pixel(_x[k]), _up.Pixel(_y[k]));
            (sums[i, j], counts[i, j]) = (sums[i, j] + values[k], counts[i, j] + 1);
        }

        for (var i = 0; i < _across.Pixels; i++)
        {
            for (var j = 0; j < _up.Pixels; j++)
            {
                sums[i, j] /= counts[i, j];
            }
        }

        return new Plot(title, names[0], names[1])
        {
            IsMap = (_across.To - _across.From) / (_up.To - _up.From) is > 0.1 and < 10,
        }.Heat((_across.From, _across.To), (_up.From, _up.To), sums, label);
    }

    private sealed record Side(double From, double To, int Pixels)
    {
        public static Side? Of(double[] values)
        {
            double[] distinct = [.. values.Distinct().Order()];
            if (distinct.Length < 4)
            {
                return null;
            }

            var steps = Math.Round(
                (distinct[^1] - distinct[0])
                    / distinct.Zip(distinct[1..], (a, b) => b - a).Order().ElementAt(distinct.Length / 2)
            );
            return steps <= 2 * distinct.Length && distinct.Length <= values.Length / 2
                ? new(distinct[0], distinct[^1], (int)Math.Min(MostPixels, steps + 1))
                : null;
        }

        public int Pixel(double value) => (int)Math.Round((value - From) / (To - From) * (Pixels - 1));
    }
}
