using Calib.Core;

namespace Calib;

/// <summary>The side from which a response comes to its limit.</summary>
public enum LimitDirection
{
    /// <summary>The limit is an upper one.</summary>
    Rising,

    /// <summary>The limit is a lower one.</summary>
    Falling,
}

/// <summary>A limit on the true response, and where to look for it.</summary>
public sealed record LimitOptions
{
    /// <summary>The limit.</summary>
    public required double Reaches { get; init; }

    /// <summary>The input that moves. The default is the time, or the only input that changes within a machine.</summary>
    public string? Along { get; init; }

    /// <summary>The deadline of the probabilities, and of the count of machines. The default is <see cref="Until"/>.</summary>
    public double? By { get; init; }

    /// <summary>How far to look. The default is ten times as far as the data reach.</summary>
    public double? Until { get; init; }

    /// <summary>Of a model's several responses, the one that has the limit.</summary>
    public string? Response { get; init; }

    /// <summary>
    /// Rows of machines, of values for the other inputs, or of both. The default is every machine, with each other input
    /// as in its last row. A label that the fit never saw is a new machine.
    /// </summary>
    public Table? At { get; init; }

    /// <summary>The future of a model with histories or events. Without it, each history holds its last value.</summary>
    public Table? Schedule { get; init; }

    /// <summary>Whether the limit is an upper or a lower one. By default the paths decide.</summary>
    public LimitDirection? Direction { get; init; }

    /// <summary>The probability inside an interval.</summary>
    public double Level { get; init; } = 0.95;

    /// <summary>The paths of each machine. The default is 4,000, and fewer for a large fleet, down to 200.</summary>
    public int? Draws { get; init; }

    /// <summary>The seed of the paths.</summary>
    public int Seed { get; init; } = 1;

    internal Threshold ToCore(string? along)
    {
        var threshold = ThresholdModule.withSeed(Seed, ThresholdModule.reaching(Reaches));
        threshold = along is null ? threshold : ThresholdModule.along(along, threshold);
        threshold = By is { } deadline ? ThresholdModule.by(deadline, threshold) : threshold;
        threshold = Until is { } last ? ThresholdModule.until(last, threshold) : threshold;
        threshold = Direction is { } side
            ? ThresholdModule.rising(side == LimitDirection.Rising, threshold)
            : threshold;
        return Draws is { } count ? ThresholdModule.withDraws(count, threshold) : threshold;
    }
}
