using System.CommandLine;
using System.Text;

namespace Calib.Cli;

/// <summary>Options that a command's help lists under one heading.</summary>
internal sealed record OptionGroup(string Heading, Option[] Options);

/// <summary>A command's help: what it does, an example, and its options in groups.</summary>
internal static class HelpText
{
    private const int Width = 100;

    /// <summary>The column at which descriptions begin. A longer name gets a line to itself.</summary>
    private const int Margin = 28;

    public static string Of(Verb verb)
    {
        var options = verb.Options.Where(option => !option.Hidden).ToArray();
        OptionGroup[] shared = [TableFlags.Group, Common.Everywhere];
        var others = options.Except(verb.Groups.Concat(shared).SelectMany(group => group.Options));
        var text = new StringBuilder($"{verb.Description}\n\nUsage:\n  calib {verb.Name}")
            .AppendJoin("", verb.Arguments.Select(argument => " " + Label(argument)))
            .Append($" [options]\n\nExample:\n  {verb.Example}\n");
        Section(text, "Arguments", verb.Arguments.Select(argument => (Label(argument), argument.Description)));
        foreach (var group in verb.Groups.Prepend(new("Options", [.. others])).Concat(shared))
        {
            Section(text, group.Heading, group.Options.Intersect(options).Select(Entry));
        }

        return text.ToString();
    }

    private static string Label(Argument argument)
    {
        var name = argument.Name + (argument.Arity.MaximumNumberOfValues > 1 ? "..." : "");
        return argument.Arity.MinimumNumberOfValues > 0 ? name : $"[{name}]";
    }

    private static (string, string?) Entry(Option option) =>
        ($"{option.Name} {option.HelpName}".TrimEnd(), option.Description + (option.Required ? " Required." : ""));

    private static void Section(StringBuilder text, string heading, IEnumerable<(string, string?)> entries)
    {
        foreach (var (place, (label, description)) in entries.Index())
        {
            text.Append(place == 0 ? $"\n{heading}:\n" : "");
            var line = $"  {label} ".PadRight(Margin - 1);
            foreach (var (index, word) in (description ?? "").Split(' ').Index())
            {
                if (index == 0 ? line.Length >= Margin : line.Length + word.Length >= Width)
                {
                    text.Append(line.TrimEnd()).Append('\n');
                    line = new string(' ', Margin - 1);
                }

                line += " " + word;
            }

            text.Append(line).Append('\n');
        }
    }
}
