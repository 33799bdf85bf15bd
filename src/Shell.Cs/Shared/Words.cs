using System.Globalization;

namespace Calib;

/// <summary>Numbers and names in messages, the same in every locale. The library and the tool each compile a copy.</summary>
internal static class Words
{
    /// <summary>To four figures.</summary>
    public static string Show(double value) =>
        double.Parse(value.ToString("G4", CultureInfo.InvariantCulture), CultureInfo.InvariantCulture)
            .ToString("G7", CultureInfo.InvariantCulture);

    /// <summary>With as many figures as tell it from values one <paramref name="spread"/> away, and at least four.</summary>
    public static string Show(double value, double spread)
    {
        var figures = Math.Ceiling(Math.Log10(Math.Abs(value) / spread)) + 2;
        return figures > 4 && double.IsFinite(figures)
            ? double.Parse(
                    value.ToString("G" + (int)Math.Min(15, figures), CultureInfo.InvariantCulture),
                    CultureInfo.InvariantCulture
                )
                .ToString("G" + (int)Math.Clamp(figures, 8, 15), CultureInfo.InvariantCulture)
            : Show(value);
    }

    public static string Exactly(double value) => value.ToString("R", CultureInfo.InvariantCulture);

    public static string Fixed(double value, int decimals) =>
        value.ToString("F" + decimals, CultureInfo.InvariantCulture);

    public static string Percent(double share, int decimals = 0) => Fixed(100 * share, decimals) + "%";

    public static string Count(long count) => count.ToString("N0", CultureInfo.InvariantCulture);

    public static string Count(long count, string noun) => $"{Count(count)} {noun}{(count == 1 ? "" : "s")}";

    public static string Listed(IEnumerable<string> names) => string.Join(", ", names);

    /// <summary>At most five, and a count of the rest.</summary>
    public static string Briefly(IEnumerable<string> names) =>
        names.ToArray() is var all && all.Length <= 5 ? Listed(all) : $"{Listed(all[..5])} and {all.Length - 5} more";

    /// <summary>A user's text, cut short and without control characters.</summary>
    public static string Quoted(string text) =>
        $"'{string.Concat(text.Take(60).Select(c => char.IsControl(c) ? '?' : c))}{(text.Length > 60 ? "..." : "")}'";

    /// <summary>The name of an enumeration's member on the command line.</summary>
    public static string Name<T>(T value)
        where T : struct, Enum =>
        string.Concat(
            value.ToString().Select((c, i) => (i > 0 && char.IsUpper(c) ? "-" : "") + char.ToLowerInvariant(c))
        );

    /// <summary>The member of an enumeration that a user named, as the value of <paramref name="what"/>.</summary>
    public static T Choice<T>(string what, string text)
        where T : struct, Enum =>
        Enum.GetValues<T>()
            .Where(value => Name(value).Equals(text, StringComparison.OrdinalIgnoreCase))
            .Cast<T?>()
            .FirstOrDefault()
        ?? throw new CalibException(
            $"{what} cannot be {Quoted(text)}. Choose from {Listed(Enum.GetValues<T>().Select(Name))}."
        );

    /// <summary>The name that a mistyped one was most likely meant to be, if any is close.</summary>
    public static string? Nearest(string typed, IEnumerable<string> names) =>
        names
            .Select(name => (Name: name, Distance: Distance(typed.ToLowerInvariant(), name.ToLowerInvariant())))
            .Where(near =>
                near.Distance
                <= Math.Max(typed.Length, near.Name.Length) switch
                {
                    < 4 => 0,
                    < 8 => 1,
                    _ => 2,
                }
            )
            .OrderBy(near => near.Distance)
            .Select(near => near.Name)
            .FirstOrDefault();

    /// <summary>Insertions, deletions, substitutions and swaps of neighbours (Damerau 1964). Huge if the lengths lie further apart than the reach.</summary>
    public static int Distance(string a, string b, int reach = 2)
    {
        if (Math.Abs(a.Length - b.Length) > reach || a.Length > 100)
        {
            return int.MaxValue;
        }

        var cost = new int[a.Length + 1, b.Length + 1];
        for (var i = 0; i <= a.Length; i++)
        {
            for (var j = 0; j <= b.Length; j++)
            {
                cost[i, j] =
                    i == 0 || j == 0
                        ? i + j
                        : Math.Min(
                            Math.Min(cost[i - 1, j], cost[i, j - 1]) + 1,
                            cost[i - 1, j - 1] + (a[i - 1] == b[j - 1] ? 0 : 1)
                        );
                if (i > 1 && j > 1 && a[i - 1] == b[j - 2] && a[i - 2] == b[j - 1])
                {
                    cost[i, j] = Math.Min(cost[i, j], cost[i - 2, j - 2] + 1);
                }
            }
        }

        return cost[a.Length, b.Length];
    }
}
