namespace Calib;

/// <summary>A reason to doubt a result.</summary>
public sealed record Warning
{
    internal Warning(WarningKind kind, string text) => (Kind, Neutral) = (kind, Core.Wording.neutral(text));

    /// <summary>What it is about.</summary>
    public WarningKind Kind { get; }

    /// <summary>The doubt and its remedy, in plain words.</summary>
    public string Text => Wording.Apply(Neutral);

    /// <summary>The text before its settings are worded.</summary>
    internal string Neutral { get; }

    /// <summary>The text.</summary>
    /// <returns>The same as <see cref="Text"/>.</returns>
    public override string ToString() => Text;

    internal static Warning Of(Core.Warning warning) => new(new(warning.Kind.ToString()), warning.Text);

    internal static Warning[] Of(IEnumerable<Core.Warning> warnings) => [.. warnings.Select(Of)];

    internal static string[] Texts(IEnumerable<Warning> warnings) => [.. warnings.Select(warning => warning.Text)];

    internal Core.Warning ToCore() =>
        new(Enum.TryParse<Core.WarningKind>(Kind.Name, out var kind) ? kind : Core.WarningKind.Other, Neutral);
}
