namespace Calib;

public sealed partial record FleetOptions
{
    /// <summary>
    /// Columns that change over a machine's time, with an ODE's state carried on through them. Any other input is
    /// constant, and each of its values a separate experiment from the initial time.
    /// </summary>
    public IReadOnlyList<string> History { get; init; } = [];

    /// <summary>
    /// What the histories do between rows. Left unset, a value holds, unless the measurements clearly show
    /// <see cref="BetweenRows.Before"/>. The fit then takes that, and warns.
    /// </summary>
    public BetweenRows Between
    {
        get => StatedBetween ?? BetweenRows.Hold;
        init => StatedBetween = value;
    }

    /// <summary>
    /// For a state, the column whose cells are added to it, each after the measurements at its row's time.
    /// </summary>
    public IReadOnlyDictionary<string, string> Add { get; init; } = new Dictionary<string, string>();

    /// <summary>
    /// For a state, the column whose cells replace it, each after the measurements at its row's time.
    /// </summary>
    public IReadOnlyDictionary<string, string> Set { get; init; } = new Dictionary<string, string>();

    /// <summary>Histories and events in a table of their own, with the time and perhaps the machine.</summary>
    public Table? Schedule { get; init; }

    internal BetweenRows? StatedBetween { get; private init; }
}
