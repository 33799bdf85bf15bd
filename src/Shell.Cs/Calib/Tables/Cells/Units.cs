using System.Text.RegularExpressions;

namespace Calib;

/// <summary>Recognises the line of units below a header.</summary>
internal static partial class Units
{
    /// <summary>Between blanks any sentence has many cells, so there each must be a unit. Elsewhere most must.</summary>
    public static bool Fill(string[] cells, char? delimiter) =>
        cells.Length > 1
        && !cells.Any(TableLayout.IsValue)
        && (delimiter == ' ' ? cells.All(IsUnit) : 2 * cells.Count(IsUnit) > cells.Length);

    private static bool IsUnit(string cell) => Symbol().IsMatch(cell) || Word().IsMatch(cell) || Logged().IsMatch(cell);

    [GeneratedRegex(
        @"^(\(.*\)|\[.*\]|-?|%|.*[/°^²³].*|[mkMGµμunc]?(m|g|s|N|Pa|Hz|V|A|W|J|K|l|L|bar|mol|Nm|Wh|Ω)|min|h|hr|d|sec|deg ?[CF]?|rad|rpm|ppm|psi|ksi|lbf?|dB|in|ft|id)$"
    )]
    private static partial Regex Symbol();

    [GeneratedRegex(
        @"^((milli|micro|nano|centi|kilo|mega)?(met(re|er)|gram(me)?|second|newton|pascal|hertz|volt|amp(ere)?|watt|joule|ohm|lit(re|er))s?|(minute|hour|day|week|year|degree|radian|pound|tonne)s|inch(es)?|feet|kelvin|celsius|fahrenheit|percent|unitless)$",
        RegexOptions.IgnoreCase | RegexOptions.CultureInvariant
    )]
    private static partial Regex Word();

    // What Campbell Scientific's loggers write as the units of a time stamp and a record number, and for their sampling.
    [GeneratedRegex("^(TS|RN|Smp|Avg|Tot|Std|WVc|TMx|TMn)$")]
    private static partial Regex Logged();
}
