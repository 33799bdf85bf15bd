using Calib;
using MathNet.Numerics.Distributions;

namespace Shell.Tests;

/// <summary>Machines that wear along straight lines, each with its own slope, and are read once a day.</summary>
internal sealed class MonitoredFleet
{
    public const double Noise = 0.1;

    private readonly double[,] _readings;

    public MonitoredFleet(int seed, int machines, int days)
    {
        var random = new Random(seed);
        _readings = new double[machines, days + 1];
        for (var machine = 0; machine < machines; machine++)
        {
            var slope = Normal.Sample(random, 0.5, 0.05);
            for (var day = 1; day <= days; day++)
            {
                _readings[machine, day] = Normal.Sample(random, slope * day, Noise);
            }
        }
    }

    /// <summary>The rows of some days, with <paramref name="change"/> added to each of machine 0's.</summary>
    public Table Days(int first, int last, double change = 0)
    {
        var rows = (
            from day in Enumerable.Range(first, last - first + 1)
            from machine in Enumerable.Range(0, _readings.GetLength(0))
            select (machine, day)
        ).ToArray();
        return new Table()
            .With("machine", rows.Select(row => $"{row.machine}"))
            .With("day", rows.Select(row => (double)row.day))
            .With("wear", rows.Select(row => _readings[row.machine, row.day] + (row.machine == 0 ? change : 0)));
    }

    public FleetFit Fit(int days, DiscrepancyModel? model = DiscrepancyModel.None) =>
        Calibration.Fit(
            Days(1, days),
            Simulator.Formula("a*day"),
            new()
            {
                Response = "wear",
                Machine = "machine",
                Vary = ["a"],
                Model = model,
            }
        );

    /// <summary>The share of updates with an alarm, where nothing has changed, and the share that name a jump of 6 sds.</summary>
    public static (double False, double Found) Alarms(int fleets, int updates, int daysEach, DiscrepancyModel? model)
    {
        var (alarms, found) = (0.0, 0.0);
        for (var seed = 1; seed <= fleets; seed++)
        {
            const int known = 10;
            var fleet = new MonitoredFleet(seed, 12, known + (updates * daysEach) + 1);
            var fit = fleet.Fit(known, model);
            for (var day = known + 1; day <= known + (updates * daysEach); day += daysEach)
            {
                var update = fit.Update(fleet.Days(day, day + daysEach - 1));
                (fit, alarms) = (update.Model, alarms + (update.HasAlarm ? 1 : 0));
            }

            var next = known + (updates * daysEach) + 1;
            found += fit.Update(fleet.Days(next, next, 6 * Noise)).SurprisingRows.Contains(0) ? 1 : 0;
        }

        return (alarms / (fleets * updates), found / fleets);
    }

    /// <summary>The largest distance between two fits' means, in the first one's sds.</summary>
    public static double Distance(FittedModel expected, FittedModel actual) =>
        expected.Parameters.Max(one =>
            one.Mean == actual[one.Name].Mean ? 0 : Math.Abs(one.Mean - actual[one.Name].Mean) / one.Sd
        );
}
