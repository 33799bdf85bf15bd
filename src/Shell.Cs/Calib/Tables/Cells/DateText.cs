using System.Globalization;
using System.Text.RegularExpressions;

namespace Calib;

/// <summary>Reads a column of dates as days since 1970-01-01. A cell that cannot be read is infinite, and an empty one NaN.</summary>
internal static partial class DateText
{
    /// <summary>A date or a time.</summary>
    public static bool IsDate(string cell) =>
        cell.Length is >= 4 and <= 40
        && !double.TryParse(cell, CultureInfo.InvariantCulture, out _)
        && cell.AsSpan().ContainsAnyInRange('0', '9')
        && (ClockText.IsTime(cell) || Calendar().IsMatch(cell) || NamedMonth().IsMatch(cell));

    /// <summary>One date or time, as an option gives it.</summary>
    public static double Parse(string text)
    {
        var column = new CellSource([text], new(), _ => "", (_, fault) => new($"{Words.Quoted(text)} {fault}"));
        return (ClockText.IsTime(text) ? ClockText.Read(column) : Read(column)).Numbers[0];
    }

    public static ColumnValues Read(CellSource column)
    {
        var first = column.Cells[column.First];
        var parts = Calendar().Match(first).Groups;
        var isOpen = parts[0].Success && parts[1].Length < 4;
        var hasShortYear = isOpen && parts[4].Length < 4;
        DateOrder[] orders = column.Options.DateOrder is { } stated
            ? [stated]
            :
            [
                DateOrder.Dmy,
                .. parts[2].Value == "." || !first.AsSpan().ContainsAny('/', '-') ? [] : new[] { DateOrder.Mdy },
                .. hasShortYear ? new[] { DateOrder.Ymd } : [],
            ];
        var readings = Array.ConvertAll(orders, order => (Order: order, Days: column.Map(cell => Days(cell, order))));
        var valid = Array.FindAll(readings, reading => !reading.Days.Contains(double.PositiveInfinity));
        if (valid.Length == 0)
        {
            throw column.Refusal(
                readings.Max(reading => Array.IndexOf(reading.Days, double.PositiveInfinity)),
                "is not a date or time like the column's first. Write dates as year-month-day."
            );
        }

        var days = Choose(valid, parts[2].Value, column);
        var example = DateTime
            .UnixEpoch.AddDays(days[column.First])
            .ToString("d MMMM yyyy", CultureInfo.InvariantCulture);
        string[] doubts =
            hasShortYear && column.Options.DateOrder is null
                ?
                [
                    $"{column.Place([column.First])}: the years have two digits, and {Words.Quoted(first)} is read as {example}. State the order with [[date-order]].",
                ]
                : [];
        return new(days, null, "dates, in days since 1970-01-01", doubts);
    }

    private static double[] Choose((DateOrder Order, double[] Days)[] valid, string separator, CellSource column)
    {
        static double Span(double[] days) => days.Max() - days.Where(double.IsFinite).Min();

        // Only hyphens are usual with the year first. Rows are more often days apart than years.
        var (order, last) = valid[^1];
        if (order == DateOrder.Ymd && separator == "-" && valid[..^1].All(other => Span(last) < Span(other.Days)))
        {
            return last;
        }

        return
            valid is [(DateOrder.Dmy, var dayFirst), (DateOrder.Mdy, var monthFirst), ..]
            && !dayFirst.SequenceEqual(monthFirst)
            ? throw column.Refusal(
                column.First,
                "could have the day or the month first. State which with [[date-order]], or write the dates as year-month-day."
            )
            : valid[0].Days;
    }

    private static double Days(string cell, DateOrder order)
    {
        var parts = Calendar().Match(cell).Groups;
        var text = cell;
        if (parts[0].Success && parts[1].Length < 4)
        {
            var (year, month, day) = order switch
            {
                DateOrder.Ymd => (parts[1].Value, parts[3].Value, parts[4].Value),
                DateOrder.Mdy => (parts[4].Value, parts[1].Value, parts[3].Value),
                _ => (parts[4].Value, parts[3].Value, parts[1].Value),
            };
            var number = int.Parse(year, CultureInfo.InvariantCulture);
            number = year.Length == 2 ? CultureInfo.InvariantCulture.Calendar.ToFourDigitYear(number) : number;
            text = year.Length == 1 ? "" : $"{number:D4}-{month}-{day}{parts[5]}";
        }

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

    [GeneratedRegex(@"^([0-9]{4}|[0-9]{1,2})([-/.])([0-9]{1,2})\2([0-9]{4}|[0-9]{1,2})([ T].+)?$")]
    private static partial Regex Calendar();

    [GeneratedRegex(@"^([0-9]{1,2}[- ][A-Za-z]{3,9}[- ]|[A-Za-z]{3,9} [0-9]{1,2},? )[0-9]{4}( .+)?$")]
    private static partial Regex NamedMonth();
}
