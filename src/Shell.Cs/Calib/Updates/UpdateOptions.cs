namespace Calib;

/// <summary>How later rows are added to a fit. Their columns are those of the fit's own data.</summary>
public sealed record UpdateOptions
{
    /// <summary>Histories and events since the fit, where the rows themselves do not log them.</summary>
    public Table? Schedule { get; init; }

    /// <summary>The column of known sds, as in <see cref="FleetOptions.NoiseSd"/>. By default it is the fit's.</summary>
    public string? NoiseSd { get; init; }

    /// <summary>The probability between <c>lower</c> and <c>upper</c>. It has no effect on the alarms.</summary>
    public double Level { get; init; } = 0.95;
}
