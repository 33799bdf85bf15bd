namespace Calib;

/// <summary>The piston of Kenett and Zacks (1998), as in equation 5.1 of Harari et al. (2018).</summary>
internal static class Piston
{
    public static readonly InputRange[] Ranges =
    [
        new("mass", 30, 60),
        new("area", 0.005, 0.02),
        new("volume", 0.002, 0.01),
        new("spring", 1000, 5000),
        new("pressure", 9e4, 11e4),
        new("ambient_temp", 290, 296),
        new("gas_temp", 340, 360),
    ];

    /// <summary>The time of one cycle, for inputs in the order of <see cref="Ranges"/>. Those left off the end are at the middle of theirs.</summary>
    public static double CycleTime(double[] inputs)
    {
        double Input(int k) => k < inputs.Length ? inputs[k] : 0.5 * (Ranges[k].Low + Ranges[k].High);
        var (mass, area, spring) = (Input(0), Input(1), Input(3));
        var (force, gas) = (
            (Input(4) * area) + (19.62 * mass) - (spring * Input(2) / area),
            Input(4) * Input(2) / Input(6) * Input(5)
        );
        var volume = area / (2 * spring) * (Math.Sqrt((force * force) + (4 * spring * gas)) - force);
        return 2 * Math.PI * Math.Sqrt(mass / (spring + (area * area * gas / (volume * volume))));
    }

    /// <summary>A random Latin hypercube over the first inputs, with the column <c>cycle_time</c>.</summary>
    public static Table Runs(int inputs, int runs, int seed)
    {
        var design = LatinHypercube.Create(
            new HypercubeOptions
            {
                Ranges = Ranges[..inputs],
                Runs = runs,
                Kind = HypercubeKind.Random,
                Seed = seed,
            }
        );
        var columns = Array.ConvertAll(Ranges[..inputs], range => design.Numbers(range.Name));
        return design.With("cycle_time", Enumerable.Range(0, runs).Select(row => CycleTime(columns.Row(row))));
    }
}
