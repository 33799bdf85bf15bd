namespace Calib;

/// <summary>Finds the numbers that instruments and databases write where they have no value.</summary>
internal static class MissingCodes
{
    /// <summary>Overflow is written as 9.9E37, 1E30 or the largest float, which no measurement among smaller ones reaches.</summary>
    private const double Overflow = 1e30;

    /// <summary>A code must lie this many spans beyond the other values, unless it alone is negative.</summary>
    private const double LeastDistance = 3;

    /// <summary>Beside the runs of nines: well logs', loggers' and the ends of 16-bit and 32-bit integers.</summary>
    private static readonly double[] Others = [999.25, 6999, 7999, 8888, 32767, 32768, 65535, 2147483647, 2147483648];

    public static string? Doubt(CellSource column, double[] numbers)
    {
        var (low, high) = (double.PositiveInfinity, double.NegativeInfinity);
        var suspects = new List<int>();
        for (var row = 0; row < numbers.Length; row++)
        {
            if (IsCode(Math.Abs(numbers[row])))
            {
                suspects.Add(row);
            }
            else if (!double.IsNaN(numbers[row]))
            {
                low = Math.Min(low, numbers[row]);
                high = Math.Max(high, numbers[row]);
            }
        }

        // A column of masses of stars, or of counts of molecules, is large throughout.
        var reach = LeastDistance * Math.Max(high - low, 0.1 * Math.Abs(high));
        bool StandsOut(double value) =>
            Math.Abs(value) >= Overflow
                ? Math.Max(high, -low) < 1e-10 * Math.Abs(value)
                : value > high + reach || value < low - reach || (value < 0 && low >= 0);
        int[] rows = [.. suspects.Where(row => low <= high && StandsOut(numbers[row]))];
        var code = rows.Length == 0 ? null : Words.Exactly(numbers[rows[0]]);
        return code is null
            ? null
            : $"{column.Place(rows)}: {Words.Quoted(column.Cells[rows[0]])} looks like a code for a missing value, and is read as a number. If it is one, give [[missing {code}]].";
    }

    private static bool IsCode(double size) =>
        size >= 99 && (size >= Overflow || IsNines(size) || Array.IndexOf(Others, size) >= 0);

    /// <summary>Such as 99, 9999 or 999.99.</summary>
    private static bool IsNines(double size)
    {
        var power = Math.Floor(size) + 1;
        while (power > 1 && power % 10 == 0)
        {
            power /= 10;
        }

        return power == 1 && !Words.Exactly(size).AsSpan().ContainsAnyExcept('9', '.');
    }
}
