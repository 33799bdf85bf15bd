namespace Calib;

/// <summary>What separates a number's whole part from its fraction.</summary>
public enum DecimalSign
{
    /// <summary>As in 1,234.5.</summary>
    Point,

    /// <summary>As in 1.234,5.</summary>
    Comma,
}

/// <summary>The order of the three numbers in a date.</summary>
public enum DateOrder
{
    /// <summary>Day, month, year.</summary>
    Dmy,

    /// <summary>Month, day, year.</summary>
    Mdy,

    /// <summary>Year, month, day.</summary>
    Ymd,
}

/// <summary>What the first number is in a time of two numbers, such as 1:05.</summary>
public enum ClockUnit
{
    /// <summary>Hours, and then minutes.</summary>
    Hours,

    /// <summary>Minutes, and then seconds.</summary>
    Minutes,
}

/// <summary>How a file was written. What is not stated is worked out from the file, with a warning where that is a guess.</summary>
public sealed record TableOptions
{
    /// <summary>The decimal mark.</summary>
    public DecimalSign? Decimal { get; init; }

    /// <summary>The order in dates that do not begin with a year of four digits.</summary>
    public DateOrder? DateOrder { get; init; }

    /// <summary>How to read a time such as 1:05.</summary>
    public ClockUnit? Clock { get; init; }

    /// <summary>The line of the columns' names, counted from 1. All above it is passed over.</summary>
    public int? HeaderLine { get; init; }

    /// <summary>Further codes for a missing value, such as <c>-999</c>.</summary>
    public IReadOnlyList<string> Missing { get; init; } = [];

    /// <summary>Keeps the rows that look like totals or averages of others.</summary>
    public bool AllRows { get; init; }
}
