using System.Numerics;
using MathNet.Numerics.Distributions;
using MathNet.Numerics.IntegralTransforms;

namespace Calib.Bench;

/// <summary>
/// A sloping Matern 3/2 field on 116 x 251 cells, with noisy samples. It is drawn by circulant embedding (Wood and
/// Chan 1994), and so owes nothing to the code that is measured.
/// </summary>
internal sealed class SeaField
{
    public const int Width = 116,
        Height = 251;
    public const double Length = 30,
        Noise = 0.1;
    private const int Side = 512;
    private readonly Complex[][] _field;

    public SeaField(int seed)
    {
        Random = new Random(seed);
        static double Gap(int k) => Math.Min(k, Side - k);
        var spectrum = Transformed(
            (i, j) =>
                Math.Sqrt(3 * ((Gap(i) * Gap(i)) + (Gap(j) * Gap(j)))) / Length is var d ? (1 + d) * Math.Exp(-d) : 0
        );
        _field = Transformed(
            (i, j) =>
                Math.Sqrt(Math.Max(0, spectrum[i][j].Real))
                / Side
                * new Complex(Normal.Sample(Random, 0, 1), Normal.Sample(Random, 0, 1))
        );
    }

    public static Table Cells { get; } = Grid.Of($"x=0:{Width - 1}:1", $"y=0:{Height - 1}:1");

    public Random Random { get; }

    /// <summary>In the order of <see cref="Cells"/>.</summary>
    public double[] Truth => [.. Enumerable.Range(0, Width * Height).Select(cell => At(cell / Height, cell % Height))];

    public (double X, double Y)[] Scattered(int count) =>
        [.. Enumerable.Range(0, count).Select(_ => ((double)Random.Next(Width), (double)Random.Next(Height)))];

    /// <summary>A measurement in the cell nearest to each place.</summary>
    public (double X, double Y, double Z)[] Measure(IEnumerable<(double X, double Y)> places) =>
        [
            .. places
                .Select(place => (X: Math.Round(place.X), Y: Math.Round(place.Y)))
                .Select(cell => (cell.X, cell.Y, At((int)cell.X, (int)cell.Y) + Normal.Sample(Random, 0, Noise))),
        ];

    public static Table TableOf((double X, double Y, double Z)[] samples) =>
        new Table()
            .With("x", samples.Select(sample => sample.X))
            .With("y", samples.Select(sample => sample.Y))
            .With("z", samples.Select(sample => sample.Z));

    private static Complex[][] Transformed(Func<int, int, Complex> entry)
    {
        static Complex[][] ByRows(Func<int, int, Complex> value) =>
            [
                .. Enumerable
                    .Range(0, Side)
                    .Select(i =>
                    {
                        Complex[] row = [.. Enumerable.Range(0, Side).Select(j => value(i, j))];
                        Fourier.Forward(row, FourierOptions.NoScaling);
                        return row;
                    }),
            ];
        var once = ByRows(entry);
        return ByRows((i, j) => once[j][i]);
    }

    private double At(int x, int y) => _field[x][y].Real + (0.005 * x) - (0.003 * y);
}
