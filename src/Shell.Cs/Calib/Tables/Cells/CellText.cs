using System.Globalization;
using System.Text.RegularExpressions;

namespace Calib;

/// <summary>What separates a number's whole part from its fraction.</summary>
internal enum DecimalMark
{
    Point,
    Comma,

    /// <summary>The file does not show whether 1,234 or 1.234 is near one or a thousand.</summary>
    Unknown,
}

/// <summary>Reads one cell as a number.</summary>
internal static partial class CellText
{
    public static bool LacksLabel(string cell) => cell is "" or "NA" or "N/A" or "#N/A" or "NaN" or "<NA>" or "NULL";

    public static bool IsMissing(string cell) =>
        cell.Length <= 4
        && cell.ToUpperInvariant()
            is ""
                or "NA"
                or "N/A"
                or "#N/A"
                or "NAN"
                or "-NAN"
                or "<NA>"
                or "NULL"
                or "NONE"
                or "-"
                or "."
                or "?";

    /// <summary>Whether the cell is a number, perhaps censored, under either mark.</summary>
    public static bool IsNumber(string cell) =>
        cell.AsSpan().ContainsAnyInRange('0', '9')
        && Measurement.Split(cell).Limit is var text
        && (Parse(text, DecimalMark.Point, out _) is null || Parse(text, DecimalMark.Comma, out _) is null);

    /// <summary>Gives what is wrong with the cell, or null. A missing value is NaN.</summary>
    public static string? Parse(string cell, DecimalMark mark, out double value)
    {
        if ((mark == DecimalMark.Point || !cell.Contains('.')) && TryPlain(cell, out value))
        {
            return null;
        }

        value = double.NaN;
        if (IsMissing(cell))
        {
            return null;
        }

        // Fortran writes 1.0D-3, and drops the letter before an exponent of three digits.
        var text = BareExponent().Replace(cell.Replace('\u2212', '-').Replace('D', 'E').Replace('d', 'e'), "E$0");
        if (text.TrimStart('-', '+').ToUpperInvariant() is "INF" or "\u221E")
        {
            value = double.PositiveInfinity;
            return null;
        }

        if (mark == DecimalMark.Unknown && IsAmbiguous(text))
        {
            return "could have a decimal mark or a thousands separator. State the decimal mark with [[decimal]], or save the file without thousands separators.";
        }

        var point =
            mark == DecimalMark.Comma || (mark == DecimalMark.Unknown && text.LastIndexOf(',') > text.LastIndexOf('.'))
                ? ','
                : '.';
        if (Grouped().Match(text) is { Success: true } grouped && grouped.Groups[1].Value[0] != point)
        {
            text = text.Replace(grouped.Groups[1].Value, "");
        }

        return !text.Contains(point == '.' ? ',' : '.') && TryPlain(text.Replace(',', '.'), out value)
            ? null
            : "is not a number. Correct it, or empty the cell to leave its row out.";
    }

    /// <summary>Such as 1,234 or 1.234.</summary>
    public static bool IsAmbiguous(string cell)
    {
        var digits = cell.AsSpan().TrimStart("+-\u2212");
        return digits.Length is >= 5 and <= 7
            && digits[0] != '0'
            && digits[^4] is '.' or ','
            && !digits[..^4].ContainsAnyExceptInRange('0', '9')
            && !digits[^3..].ContainsAnyExceptInRange('0', '9');
    }

    private static bool TryPlain(string text, out double value) =>
        double.TryParse(text, NumberStyles.Float, CultureInfo.InvariantCulture, out value);

    [GeneratedRegex(@"^[-+]?[1-9][0-9]{0,2}([,. '\u00A0\u202F\u2019])[0-9]{3}(\1[0-9]{3})*((?!\1)[.,][0-9]*)?$")]
    private static partial Regex Grouped();

    [GeneratedRegex(@"(?<=^[-+]?[0-9]?\.[0-9]+)[-+][1-3][0-9]{2}$")]
    private static partial Regex BareExponent();
}
