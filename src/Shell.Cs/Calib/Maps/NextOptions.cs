namespace Calib;

/// <summary>Where further measurements may be made, and what they are for.</summary>
public sealed record NextOptions
{
    /// <summary>Each row may be measured once. Where a fleet's machine column is absent, each row stands for every machine.</summary>
    public Table? Candidates { get; init; }

    /// <summary>The points at which the sd is to be low. The default is the candidates.</summary>
    public Table? Targets { get; init; }

    /// <summary>How many candidates to choose.</summary>
    public int Add { get; init; }

    /// <summary>How many of the fit's own samples to name as those that could go with least loss.</summary>
    public int Drop { get; init; }

    /// <summary>The start of a route. It names the candidates' columns in which distance is measured.</summary>
    public IReadOnlyDictionary<string, double> From { get; init; } = new Dictionary<string, double>();

    /// <summary>How long the route may be. It does not return to its start.</summary>
    public double? Travel { get; init; }

    /// <summary>The seed of the samples that stand for very many candidates or targets.</summary>
    public int Seed { get; init; } = 1;
}
