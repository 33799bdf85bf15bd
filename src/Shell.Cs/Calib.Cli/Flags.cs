using System.CommandLine;

namespace Calib.Cli;

/// <summary>Declares options. Values stay text until <see cref="Invocation"/> reads them, so that every fault is worded alike.</summary>
internal static class Flags
{
    public static Argument<string> Argument(string name, string description) => new(name) { Description = description };

    public static Option<string> Value(string name, string placeholder, string description, bool required = false) =>
        new(name)
        {
            HelpName = placeholder,
            Description = description,
            Required = required,
        };

    /// <summary>An option that may be repeated.</summary>
    public static Option<string[]> Values(string name, string placeholder, string description) =>
        new(name) { HelpName = placeholder, Description = description };

    public static Option<bool> Switch(string name, string description) =>
        new(name) { Description = description, Arity = ArgumentArity.Zero };

    public static Option<string> Choice<T>(string name, string description, bool required = false)
        where T : struct, Enum =>
        Value(name, string.Join('|', Enum.GetValues<T>().Select(Words.Name)), description, required);
}
