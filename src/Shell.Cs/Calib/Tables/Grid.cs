using System.Globalization;

namespace Calib;

/// <summary>Makes tables of points from lists and ranges of values.</summary>
public static class Grid
{
    /// <summary>Every combination of some inputs' values. The last input changes fastest.</summary>
    /// <param name="axes">Such as <c>x=1,2,3</c> or <c>x=0:8:0.1</c>, one for each input. A list may hold dates or machines' labels.</param>
    /// <returns>A column for each input, and a row for each combination.</returns>
    /// <exception cref="CalibException">
    /// An axis does not parse or is given twice, or there are too many combinations.
    /// </exception>
    public static Table Of(params IEnumerable<string> axes)
    {
        var named = axes.Select(axis => Assignment.Split(axis, "x=1,2,3 or x=0:8:0.1"))
            .Select(axis => (axis.Name, Words: WordsOf(axis.Value), axis.Value))
            .Select(axis =>
                (
                    axis.Name,
                    axis.Words,
                    Items: axis.Words is null ? Items(axis.Value) : [new Stretch(0, 1, axis.Words.Length)]
                )
            )
            .ToArray();
        if (named.CountBy(axis => axis.Name).FirstOrDefault(count => count.Value > 1).Key is { } twice)
        {
            throw new CalibException(
                $"The values of {Words.Quoted(twice)} are given twice. List them together, with commas."
            );
        }

        var total = Checked(named.Aggregate(1.0, (count, axis) => count * axis.Items.Sum(item => item.Count)));
        var (table, repeats) = (new Table([], "the grid", null, []), total);
        foreach (var (name, words, items) in named)
        {
            var values = Listed(items);
            var each = repeats /= values.Length;
            var places = Enumerable.Range(0, total).Select(row => row / each % values.Length);
            table = words is null
                ? table.With(name, places.Select(place => values[place]))
                : table.With(name, places.Select(place => words[place]));
        }

        return table;
    }

    /// <summary>Numbers from text such as <c>1,2,3</c>, <c>0:8:0.1</c> (from, to and step), or several of those.</summary>
    /// <param name="text">The list.</param>
    /// <returns>The numbers, in the order given.</returns>
    /// <exception cref="CalibException">It does not parse, or gives too many.</exception>
    public static double[] Values(string text) => Listed(Items(text));

    /// <summary>One finite number from text such as <c>0.25</c> or <c>1e-3</c>, the same in every locale.</summary>
    /// <param name="text">The number.</param>
    /// <returns>The number.</returns>
    /// <exception cref="CalibException">It is not one.</exception>
    public static double Value(string text) =>
        CellText.Parse(text.Trim(), DecimalMark.Point, out var value) is null
        && Math.Abs(value) <= 1e100
        && !text.Contains(',')
            ? value
            : throw new CalibException($"{Words.Quoted(text)} is not a finite number. Write it like 0.25 or 1e-3.");

    internal static int Checked(double points) =>
        points <= Limits.GridPoints
            ? (int)points
            : throw new CalibException(
                $"That makes {Words.Show(points)} points, and the limit is {Words.Count(Limits.GridPoints)}. Take a longer step, or fewer machines."
            );

    /// <summary>Values that stay text, as in a file, so that 007 can be a label and a date is printed as one. Null for plain numbers.</summary>
    private static string[]? WordsOf(string text)
    {
        var words = text.Split(',', StringSplitOptions.TrimEntries);
        if (
            words.Any(word =>
                word.Contains(':')
                || CellText.LacksLabel(word)
                || (CellText.Parse(word, DecimalMark.Point, out var value) is null && double.IsNaN(value))
            )
        )
        {
            return
                words.All(word => word.Length >= 10 && word[4] == '-' && word[7] == '-')
                && Values(text) is var days
                && days.All(double.IsInteger)
                ? Array.ConvertAll(days, day =>
                    DateTime.UnixEpoch.AddDays(day).ToString("yyyy-MM-dd", CultureInfo.InvariantCulture)
                )
                : null;
        }

        return words.All(word =>
            double.TryParse(word, CultureInfo.InvariantCulture, out var value) && Words.Exactly(value) == word
        )
            ? null
            : words;
    }

    private static double[] Listed(Stretch[] items)
    {
        Checked(items.Sum(item => item.Count));
        return [.. items.SelectMany(item => Enumerable.Range(0, (int)item.Count).Select(item.At))];
    }

    private static Stretch[] Items(string text) =>
        Array.ConvertAll(text.Split(',', StringSplitOptions.TrimEntries), item =>
        {
            var parts = item.Split(':', StringSplitOptions.TrimEntries);
            if (
                parts.Length == 3
                && CellText.IsNumber(parts[2])
                && (parts.All(CellText.IsNumber) || parts[..2].All(DateText.IsDate))
            )
            {
                var (from, to, step) = (Items(parts[0])[0].From, Items(parts[1])[0].From, Assignment.Number(parts[2]));
                return step != 0 && (to - from) / step >= 0
                    ? new Stretch(from, step, Math.Floor(((to - from) / step) + 1e-9) + 1)
                    : throw new CalibException(
                        $"The range {Words.Quoted(item)} never reaches its end. Write FROM:TO:STEP, with a step that leads from one to the other."
                    );
            }

            var value =
                DateText.IsDate(item) && (parts.Length != 2 || parts[0].Length > 6) ? DateText.Parse(item)
                : parts.Length == 1 ? Assignment.Number(item)
                : throw new CalibException(
                    $"{Words.Quoted(item)} is not a range. Write FROM:TO:STEP, such as 0:8:0.1."
                );
            return new Stretch(value, 0, 1);
        });

    /// <summary>Evenly spaced values, which can be counted before they are made.</summary>
    private sealed record Stretch(double From, double Step, double Count)
    {
        // Rounding makes the third of 0:1:0.1 the 0.3 that was meant, and keeps a zero on the way exact.
        public double At(int index)
        {
            var value = From + (index * Step);
            var rounded =
                Math.Abs(value) < 1e-9 * Math.Abs(Step)
                    ? 0
                    : double.Parse(value.ToString("G14", CultureInfo.InvariantCulture), CultureInfo.InvariantCulture);
            return index > 0 && Math.Abs(rounded - value) < 1e-6 * Math.Abs(Step) ? rounded : value;
        }
    }
}
