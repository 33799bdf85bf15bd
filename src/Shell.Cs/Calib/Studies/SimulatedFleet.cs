using Calib.Core;

namespace Calib;

/// <summary>The synthetic machines of Lam (2019). Each has an efficiency of 0.65 and noise of sd 0.01.</summary>
public enum SyntheticMachines
{
    /// <summary>0.65 x plus each machine's own Matern 3/2 field, of variance 0.08.</summary>
    Ideal1,

    /// <summary>0.65 x plus a common field and each machine's own, whose variances sum to 0.08.</summary>
    Ideal2,

    /// <summary>0.65 x / (1 + x / a), where each machine's a is normal with mean 20 and sd 2.</summary>
    Simple,
}

/// <summary>Where the synthetic machines are measured.</summary>
public enum SyntheticDesign
{
    /// <summary>5 rows a machine, uniform on 0.2 to 4.</summary>
    Few,

    /// <summary>60 rows a machine, uniform on 0.2 to 4.</summary>
    Many,

    /// <summary>Half the machines have 60 rows. The rest have 5 or 6, in five cases that cover different stretches.</summary>
    Mixed,
}

/// <summary>Which synthetic fleet to draw.</summary>
public sealed record SimulationOptions
{
    /// <summary>The kind of machine.</summary>
    public required SyntheticMachines Machines { get; init; }

    /// <summary>Where they are measured.</summary>
    public required SyntheticDesign Design { get; init; }

    /// <summary>The number of machines.</summary>
    public int Count { get; init; } = 100;

    /// <summary>For <see cref="SyntheticMachines.Ideal2"/>, the common field's share of the variance.</summary>
    public double CommonShare { get; init; } = 0.5;

    /// <summary>The rows of every machine, in place of the design's numbers.</summary>
    public int? Rows { get; init; }

    /// <summary>Sets the locations, and with <see cref="Repeat"/> everything else.</summary>
    public int Seed { get; init; } = 1;

    /// <summary>Another repeat has the same locations, and new fields and noise.</summary>
    public int Repeat { get; init; } = 1;

    internal double Share => Machines == SyntheticMachines.Ideal2 ? CommonShare : 0;

    internal void Check()
    {
        if (
            Count < 1
            || Rows < 1
            || (double)Count * Math.Max(5, Rows ?? (Design == SyntheticDesign.Few ? 5 : 60)) > Limits.Rows
        )
        {
            throw new CalibException(
                $"A fleet needs at least one machine and one row of each, and may have {Words.Count(Limits.Rows)} rows in all. Change the count."
            );
        }

        if (CommonShare is not (>= 0 and <= 1))
        {
            throw new CalibException($"The common share is {Words.Show(CommonShare)}. Give a number from 0 to 1.");
        }
    }
}

/// <summary>Measurements of a synthetic fleet, and the truth behind them.</summary>
public sealed class SimulatedFleet
{
    internal const double Efficiency = 0.65;
    internal static readonly double[] Targets = [1, 2, 3, 6, 8];

    /// <summary>The stretches on which each of the six cases is measured, and its rows.</summary>
    private static readonly ((double From, double To)[] Stretches, int Rows)[] Cases =
    [
        ([(0.2, 4)], 60),
        ([(0.2, 1.5)], 5),
        ([(1.5, 2.5)], 5),
        ([(2.5, 4)], 5),
        ([(0.2, 1), (3, 4)], 6),
        ([(0.2, 4)], 5),
    ];

    private SimulatedFleet(Table data, Table truth) => (Data, Truth) = (data, truth);

    /// <summary>The measurements: <c>machine, x, z</c>.</summary>
    public Table Data { get; }

    /// <summary>The same columns without noise, at x = 1, 2, 3, 6 and 8.</summary>
    public Table Truth { get; }

    /// <summary>Draws a fleet. The fields are drawn exactly, at the measured and the true points together.</summary>
    /// <param name="options">The machines, the design and the seed.</param>
    /// <returns>The measurements, and the truth without noise.</returns>
    /// <exception cref="CalibException">An option is out of range.</exception>
    public static SimulatedFleet Draw(SimulationOptions options) => Draw(options, Targets);

    internal static SimulatedFleet Draw(SimulationOptions options, double[] targets)
    {
        options.Check();
        Generator Stream(params int[] path) =>
            new(path.Aggregate(SeedModule.create(options.Seed), (seed, step) => SeedModule.split(step, seed)));
        Generator Repeated(int part) =>
            Stream(1, (int)options.Machines, (int)options.Design, (int)(1e6 * options.Share), options.Repeat, part);
        var machines = Enumerable.Range(0, options.Count).ToArray();
        var places = Array.ConvertAll(machines, machine =>
            Places(options, machine, Stream(0, (int)options.Design, machine))
        );
        var common = Field(0.08 * options.Share, places.SelectMany(x => x).Concat(targets), Repeated(0));
        var drawn = Array.ConvertAll(machines, machine =>
        {
            var random = Repeated(1 + machine);
            var (a, own) = (
                20 + (2 * random.Normal()),
                Field(0.08 * (1 - options.Share), places[machine].Concat(targets), random)
            );
            double True(double x) =>
                options.Machines == SyntheticMachines.Simple
                    ? Efficiency * x / (1 + (x / a))
                    : (Efficiency * x) + common(x) + own(x);
            return (
                Measured: Array.ConvertAll(places[machine], x => True(x) + (0.01 * random.Normal())),
                True: Array.ConvertAll(targets, True)
            );
        });
        var labels = Array.ConvertAll(machines, machine =>
            "m" + $"{machine + 1}".PadLeft(Math.Max(3, $"{options.Count}".Length), '0')
        );
        Table Of(Func<int, double[]> x, Func<int, double[]> z) =>
            new Table()
                .With("machine", machines.SelectMany(machine => Enumerable.Repeat(labels[machine], x(machine).Length)))
                .With("x", machines.SelectMany(x))
                .With("z", machines.SelectMany(z));
        return new SimulatedFleet(
            Of(machine => places[machine], machine => drawn[machine].Measured),
            Of(_ => targets, machine => drawn[machine].True)
        );
    }

    /// <summary>From 1 to 6. Every machine of the design <c>many</c> is of case 1, and of <c>few</c> of case 6.</summary>
    internal static int CaseOf(SimulationOptions options, int machine) =>
        options.Design switch
        {
            SyntheticDesign.Many => 1,
            SyntheticDesign.Few => 6,
            _ => Math.Max(1, (int)(10L * machine / options.Count) - 3),
        };

    /// <summary>Whether machines of a case are measured around a point.</summary>
    internal static bool Measures(int @case, double x) =>
        Cases[@case - 1].Stretches.Any(stretch => stretch.From <= x && x <= stretch.To);

    private static double[] Places(SimulationOptions options, int machine, Generator random)
    {
        var (stretches, rows) = Cases[CaseOf(options, machine) - 1];
        return
        [
            .. Enumerable
                .Range(0, options.Rows ?? rows)
                .Select(row => stretches[row % stretches.Length])
                .Select(stretch => stretch.From + ((stretch.To - stretch.From) * random.Uniform()))
                .Order(),
        ];
    }

    /// <summary>One draw of a Matern 3/2 field of range sqrt 2, known at these points.</summary>
    private static Func<double, double> Field(double variance, IEnumerable<double> points, Generator random)
    {
        if (variance == 0)
        {
            return _ => 0;
        }

        double[] knots = [.. points.Distinct().Order()];
        var values = FieldRootModule
            .markov(MarkovModule.create(KernelModule.matern32, Math.Sqrt(variance), Math.Sqrt(0.5)), knots)
            .Apply.Invoke(random.Normals(knots.Length));
        return x => values[Array.BinarySearch(knots, x)];
    }
}
