using System.Globalization;
using System.Text.RegularExpressions;

namespace Calib;

/// <summary>Reads a column of dates as days since 1970-01-01, and one of times of day as seconds.</summary>
internal static partial class DateText
{
    /// <summary>The unit of the column, if its first value is a date or a time.</summary>
    public static string? Describe(string[] cells) =>
        Array.Find(cells, cell => cell is not null && !CellText.IsMissing(cell)) is { } first && IsDate(first)
            ? Clock().IsMatch(first)
                ? "times, in seconds"
                : "dates, in days since 1970-01-01"
            : null;

    public static bool IsDate(string cell) =>
        cell.Length is >= 4 and <= 40
        && !double.TryParse(cell, CultureInfo.InvariantCulture, out _)
        && cell.AsSpan().ContainsAnyInRange('0', '9')
        && (Clock().IsMatch(cell) || Calendar().IsMatch(cell) || NamedMonth().IsMatch(cell));

    public static double[] Parse(string[] cells, Func<int, string, Exception> refusal)
    {
        var first = Array.FindIndex(cells, cell => !CellText.IsMissing(cell ?? ""));
        double[] Read(Func<string, double> read) =>
            Array.ConvertAll(cells, cell => CellText.IsMissing(cell ?? "") ? double.NaN : read(cell!));
        int Fault(double[] values) =>
            Enumerable.Range(0, cells.Length).FirstOrDefault(row => double.IsPositiveInfinity(values[row]), -1);

        var clock = Clock().IsMatch(cells[first]);
        var dayFirst = Read(cell => clock ? Seconds(cell) : Days(cell, true));
        var monthFirst =
            clock || !cells[first].AsSpan().ContainsAny('/', '-') ? dayFirst : Read(cell => Days(cell, false));
        return (Fault(dayFirst), Fault(monthFirst)) switch
        {
            (< 0, < 0) when !dayFirst.SequenceEqual(monthFirst) => throw refusal(
                first,
                "could have the day or the month first. Write the dates as year-month-day."
            ),
            (< 0, _) => dayFirst,
            (_, < 0) => monthFirst,
            var (a, b) => throw refusal(
                Math.Max(a, b),
                "is not a date or time like the column's first. Write dates as year-month-day."
            ),
        };
    }

    // Infinity marks a cell that cannot be read.
    private static double Seconds(string cell)
    {
        var match = Clock().Match(cell);
        double Part(int index) =>
            match.Groups[index].Success
                ? double.Parse(match.Groups[index].Value.Replace(',', '.'), CultureInfo.InvariantCulture)
                : 0;
        var hours = match.Groups[4].Success ? (Part(1) % 12) + (match.Groups[4].Value is "P" or "p" ? 12 : 0) : Part(1);
        return match.Success ? (3600 * hours) + (60 * Part(2)) + Part(3) : double.PositiveInfinity;
    }

    private static double Days(string cell, bool dayFirst)
    {
        var parts = Calendar().Match(cell).Groups;
        var text =
            !parts[0].Success || parts[1].Length == 4
                ? cell
                : $"{(parts[4].Length == 2 ? CultureInfo.InvariantCulture.Calendar.ToFourDigitYear(int.Parse(parts[4].Value, CultureInfo.InvariantCulture)) : parts[4])}-{parts[dayFirst ? 3 : 1]}-{parts[dayFirst ? 1 : 3]}{parts[5]}";
        return
            (parts[0].Success || NamedMonth().IsMatch(cell))
            && DateTimeOffset.TryParse(
                text.Replace(" UTC", "Z"),
                CultureInfo.InvariantCulture,
                DateTimeStyles.AssumeUniversal,
                out var moment
            )
            ? (moment - DateTimeOffset.UnixEpoch).TotalDays
            : double.PositiveInfinity;
    }

    [GeneratedRegex(@"^([0-9]{1,6}):([0-5][0-9])(?::([0-5][0-9](?:[.,][0-9]+)?))?(?: ?([AaPp])[Mm])?$")]
    private static partial Regex Clock();

    [GeneratedRegex(@"^([0-9]{4}|[0-9]{1,2})([-/.])([0-9]{1,2})\2([0-9]{4}|[0-9]{1,2})([ T].+)?$")]
    private static partial Regex Calendar();

    [GeneratedRegex(@"^([0-9]{1,2}[- ][A-Za-z]{3,9}[- ]|[A-Za-z]{3,9} [0-9]{1,2},? )[0-9]{4}( .+)?$")]
    private static partial Regex NamedMonth();
}
