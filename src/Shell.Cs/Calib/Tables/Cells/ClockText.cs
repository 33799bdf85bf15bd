using System.Globalization;
using System.Text.RegularExpressions;

namespace Calib;

/// <summary>Reads a column of times of day, or of durations, as seconds.</summary>
internal static partial class ClockText
{
    private const double Day = 86_400;

    /// <summary>A step across midnight that is this short is suspect, however short the other steps are.</summary>
    private const double ShortStep = 3 * 3600;

    public static bool IsTime(string cell) => Clock().IsMatch(cell);

    public static ColumnValues Read(CellSource column)
    {
        // Only seconds have a fraction, so 1:05.3 shows that the column is in minutes.
        var pairs = Array.FindAll(column.Cells, cell => cell?.AsSpan().Count(':') == 1);
        var unit = column.Options.Clock
            ?? (pairs.Any(cell => cell.AsSpan().ContainsAny('.', ',')) ? ClockUnit.Minutes : null);
        var seconds = column.Map(cell => Seconds(cell, unit == ClockUnit.Minutes));
        if (Array.IndexOf(seconds, double.PositiveInfinity) is >= 0 and var fault)
        {
            throw column.Refusal(fault, "is not a date or time like the column's first. Write times as 13:45:30.");
        }

        var doubts = new List<string>();
        if (unit is null && Array.Find(pairs, cell => char.IsAsciiDigit(cell[^1])) is not null)
        {
            var row = Array.IndexOf(column.Cells, pairs.LastOrDefault(cell => char.IsAsciiDigit(cell[^1])));
            doubts.Add(
                $"{column.Place([row])}: {Words.Quoted(column.Cells[row])} is read as hours and minutes, which is {Words.Count((long)seconds[row], "second")}. State it with [[clock hours]], or give [[clock minutes]] for minutes and seconds."
            );
        }

        if (Midnights(seconds) is { Length: > 0 } turns)
        {
            doubts.Add(
                $"{column.Place(turns)}: the clock seems to pass midnight, but all times are read as on one day, so {Words.Quoted(column.Cells[turns[0]])} comes before the row above it. Put the date with each time, or count the hours on, as in 25:00."
            );
        }

        return new(seconds, null, "times, in seconds", [.. doubts]);
    }

    /// <summary>The rows at which the time falls by most of a day, so that going forwards would be an ordinary step.</summary>
    private static int[] Midnights(double[] seconds)
    {
        int[] rows = [.. Enumerable.Range(0, seconds.Length).Where(row => !double.IsNaN(seconds[row]))];
        var steps = rows.Zip(rows.Skip(1), (before, row) => (Row: row, Size: seconds[row] - seconds[before])).ToArray();
        var ordinary = steps.Select(step => 2 * step.Size).Append(ShortStep).Max();
        return seconds.Max() >= Day
            ? []
            : [.. steps.Where(step => step.Size <= -Day / 2 && Day + step.Size <= ordinary).Select(step => step.Row)];
    }

    // Infinity marks a cell that cannot be read.
    private static double Seconds(string cell, bool pairsAreMinutes)
    {
        var parts = Clock().Match(cell).Groups;
        double Part(int index) =>
            parts[index].Success ? double.Parse(parts[index].Value.Replace(',', '.'), CultureInfo.InvariantCulture) : 0;
        var half = parts[4];
        var hours = half.Success ? (Part(1) % 12) + (half.Value is "P" or "p" ? 12 : 0) : Part(1);
        return !parts[0].Success ? double.PositiveInfinity
            : pairsAreMinutes && !parts[3].Success && !half.Success ? (60 * Part(1)) + Part(2)
            : (3600 * hours) + (60 * Part(2)) + Part(3);
    }

    [GeneratedRegex(@"^([0-9]{1,6}):([0-5][0-9](?:[.,][0-9]+$)?)(?::([0-5][0-9](?:[.,][0-9]+)?))?(?: ?([AaPp])[Mm])?$")]
    private static partial Regex Clock();
}
