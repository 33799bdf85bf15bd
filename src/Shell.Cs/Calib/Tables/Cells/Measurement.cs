namespace Calib;

/// <summary>Where a true value lies, against the number in its cell.</summary>
internal enum Censoring : byte
{
    None,

    /// <summary>The cell is like <c>&lt;0.5</c>.</summary>
    Below,

    /// <summary>The cell is like <c>&gt;100</c>.</summary>
    Above,
}

/// <summary>One cell of a response. An empty one has the value NaN.</summary>
internal readonly record struct Measurement(double Value, Censoring Censoring)
{
    public bool IsMissing => double.IsNaN(Value);

    /// <summary>The side that a cell's sign shows, and the text after the sign.</summary>
    public static (Censoring Side, string Limit) Split(string cell) =>
        cell switch
        {
            ['<' or '≤' or '≦', .. var limit] when cell != "<NA>" => (Censoring.Below, limit.TrimStart('=').Trim()),
            ['>' or '≥' or '≧', .. var limit] => (Censoring.Above, limit.TrimStart('=').Trim()),
            _ => (Censoring.None, cell),
        };
}
