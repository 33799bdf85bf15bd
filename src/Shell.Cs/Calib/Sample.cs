namespace Calib;

/// <summary>Summaries of a column of numbers, for reports and notes.</summary>
internal static class Sample
{
    public static double Span(this double[] values) => values.Max() - values.Min();

    public static double Sd(this double[] values)
    {
        var mean = values.Average();
        return Math.Sqrt(values.Sum(value => (value - mean) * (value - mean)) / Math.Max(1, values.Length - 1));
    }

    /// <summary>Interpolates between sorted values.</summary>
    public static double Quantile(double[] sorted, double share)
    {
        var place = share * (sorted.Length - 1);
        return double.Lerp(sorted[(int)place], sorted[(int)Math.Ceiling(place)], place - (int)place);
    }

    public static T[] Pick<T>(this IReadOnlyList<T> items, IEnumerable<int> places) =>
        [.. places.Select(place => items[place])];

    /// <summary>One point, of points that are an array for each input.</summary>
    public static double[] Row(this double[][] columns, int row) => Array.ConvertAll(columns, column => column[row]);
}
