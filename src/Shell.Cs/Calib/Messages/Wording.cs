using System.Text.RegularExpressions;

namespace Calib;

/// <summary>How errors, warnings, notes and reports name a setting. By default they name the C# option.</summary>
public static partial class Wording
{
    private static readonly AsyncLocal<Func<string, string?, string>?> Current = new();

    /// <summary>Settings whose C# name is not their own name in Pascal case.</summary>
    private static readonly Dictionary<string, string> Spellings = new()
    {
        ["file"] = "Files",
        ["fix"] = "Fixed",
        ["fmu"] = "Simulator.Of",
        ["fmu-step"] = "FmuOptions.Step",
        ["fmu-timeout"] = "FmuOptions.Timeout",
        ["method inla"] = "FleetOptions.Method = Inla",
        ["noise auto"] = "Noise = \"auto\"",
        ["noise constant"] = "Noise = \"constant\"",
        ["noise none"] = "Noise = \"none\"",
        ["noise replicates"] = "Noise = \"replicates\"",
        ["out"] = "Save",
        ["preset"] = "Fbc",
        ["prior"] = "Priors",
        ["range"] = "Ranges",
        ["wide"] = "Table.Stack",
    };

    /// <summary>Names settings in a host's own way, in this flow of control, until the result is disposed of.</summary>
    /// <param name="words">Takes a setting's name in the manual, such as <c>method</c>, and perhaps a value, such as <c>mcmc</c>.</param>
    /// <returns>Disposing of it brings back the wording that was in use before.</returns>
    public static IDisposable Use(Func<string, string?, string> words)
    {
        var scope = new Scope(Current.Value);
        Current.Value = words;
        return scope;
    }

    /// <summary>Words a message of the library or of the core. One that is worded already stays as it is.</summary>
    internal static string Apply(string message)
    {
        var text = Core.Wording.neutral(message);
        var words = Current.Value ?? ForCSharp;
        return !text.Contains("[[", StringComparison.Ordinal)
            ? text
            : Mention()
                .Replace(text, found =>
                    words(found.Groups[1].Value, found.Groups[2].Success ? found.Groups[2].Value : null)
                );
    }

    internal static string[] Apply(IEnumerable<string> messages) => [.. messages.Select(Apply)];

    /// <summary>A message that format 1 saved, with its flags as neutral settings.</summary>
    internal static string FromFlags(string message) => SavedFlag().Replace(message, "[[$1]]");

    private static string ForCSharp(string name, string? value)
    {
        if (Spellings.TryGetValue($"{name} {value}", out var whole))
        {
            return $"`{whole}`";
        }

        var option = Spellings.GetValueOrDefault(name) ?? Pascal(name);
        return value is null || value.All(char.IsAsciiLetterUpper) ? $"`{option}`"
            : value.All(c => char.IsAsciiLetterLower(c) || c == '-') && !option.Contains('.')
                ? $"`{option} = {Pascal(value)}`"
            : $"`{option}` ({value})";
    }

    private static string Pascal(string name) =>
        string.Concat(
            name.Split('-', StringSplitOptions.RemoveEmptyEntries)
                .Select(word => char.ToUpperInvariant(word[0]) + word[1..])
        );

    [GeneratedRegex(@"\[\[([a-z][a-z-]+)(?: (.+?))?\]\]")]
    private static partial Regex Mention();

    [GeneratedRegex(
        @"(?<=^| )--((?:method|integration|noise|model|dynamic) (?:mcmc|grid|constant|none|pooled|step)\b|[a-z][a-z-]+)"
    )]
    private static partial Regex SavedFlag();

    private sealed class Scope(Func<string, string?, string>? before) : IDisposable
    {
        public void Dispose() => Current.Value = before;
    }
}
