using System.Globalization;

namespace Calib;

/// <summary>Makes tables of points from lists and ranges of values.</summary>
public static class Grid
{
    /// <summary>Every combination of some inputs' values. The last input changes fastest.</summary>
    /// <param name="axes">Such as <c>x=1,2,3</c> or <c>x=0:8:0.1</c>, one for each input. A list may hold dates.</param>
    public static Table Of(params IEnumerable<string> axes)
    {
        var named = axes.Select(axis => Assignment.Split(axis, "x=1,2,3 or x=0:8:0.1")).Select(axis => (axis.Name, Values: Values(axis.Value))).ToArray();
        if (named.CountBy(axis => axis.Name).FirstOrDefault(count => count.Value > 1).Key is { } twice)
        {
            throw new CalibException($"The values of {Words.Quoted(twice)} are given twice. List them together, with commas.");
        }

        var total = Checked(named.Aggregate(1.0, (count, axis) => count * axis.Values.Length));
        var (table, repeats) = (new Table([], "the grid", null, []), total);
        foreach (var (name, values) in named)
        {
            var each = repeats /= values.Length;
            table = table.With(name, Enumerable.Range(0, total).Select(row => values[row / each % values.Length]));
        }

        return table;
    }

    /// <summary>Numbers from text such as <c>1,2,3</c>, <c>0:8:0.1</c> (from, to and step), or several of those.</summary>
    /// <param name="text">The list.</param>
    public static double[] Values(string text)
    {
        var values = new List<double>();
        foreach (var item in text.Split(',', StringSplitOptions.TrimEntries))
        {
            var parts = item.Split(':');
            if (parts.Length == 3 && parts.All(CellText.IsNumber))
            {
                values.AddRange(Range(item, Assignment.Number(parts[0]), Assignment.Number(parts[1]), Assignment.Number(parts[2]), values.Count));
            }
            else
            {
                values.Add(DateText.IsDate(item) && parts.Length != 2 ? DateText.Parse([item], (_, fault) => new CalibException($"{Words.Quoted(item)} {fault}"))[0]
                    : parts.Length == 1 ? Assignment.Number(item)
                    : throw new CalibException($"{Words.Quoted(item)} is not a range. Write FROM:TO:STEP, such as 0:8:0.1."));
            }
        }

        return [.. values];
    }

    internal static int Checked(double points) => points <= Limits.GridPoints
        ? (int)points
        : throw new CalibException($"That makes {Words.Show(points)} points, and the limit is {Words.Count(Limits.GridPoints)}. Take a longer step, or fewer machines.");

    private static IEnumerable<double> Range(string text, double from, double to, double step, int before)
    {
        if (step == 0 || (to - from) / step < 0)
        {
            throw new CalibException($"The range {Words.Quoted(text)} never reaches its end. Write FROM:TO:STEP, with a step that leads from one to the other.");
        }

        // Rounding makes the third of 0:1:0.1 the 0.3 that was meant, and keeps a zero on the way exact.
        var count = Checked(before + Math.Floor(((to - from) / step) + 1e-9) + 1) - before;
        return Enumerable.Range(0, count).Select(k => from + (k * step))
            .Select(value => Math.Abs(value) < 1e-9 * Math.Abs(step) ? 0 : double.Parse(value.ToString("G14", CultureInfo.InvariantCulture), CultureInfo.InvariantCulture) is var rounded && Math.Abs(rounded - value) < 1e-6 * Math.Abs(step) ? rounded : value);
    }
}
