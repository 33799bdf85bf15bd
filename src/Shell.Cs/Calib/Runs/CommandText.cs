using System.Text;
using System.Text.RegularExpressions;

namespace Calib;

/// <summary>Splits commands into words, and fills in placeholders. Splitting comes first, so a value is never split or read again.</summary>
internal static partial class CommandText
{
    /// <summary>Quotation marks of either kind group words. A backslash is itself, except before a quotation mark outside single ones.</summary>
    public static string[] Split(string command)
    {
        var (words, word, quote, begun, quoted) = (new List<string>(), new StringBuilder(), '\0', false, false);
        for (var i = 0; i <= command.Length; i++)
        {
            var letter =
                i < command.Length ? command[i]
                : quote == '\0' ? ' '
                : throw new CalibException(
                    $"The command {Words.Quoted(command)} opens a {quote} and never closes it. Add the closing mark."
                );
            if (
                letter == '\\'
                && quote != '\''
                && i + 1 < command.Length
                && (command[i + 1] == '"' || (quote == '\0' && command[i + 1] == '\''))
            )
            {
                begun = true;
                word.Append(command[++i]);
            }
            else if (quote == '\0' ? letter is '"' or '\'' : letter == quote)
            {
                (quote, begun, quoted) = (quote == '\0' ? letter : '\0', true, true);
            }
            else if (quote != '\0' || !char.IsWhiteSpace(letter))
            {
                begun = true;
                word.Append(letter);
            }
            else if (begun)
            {
                words.Add(
                    quoted || !ShellOperator().IsMatch(word.ToString())
                        ? word.ToString()
                        : throw new CalibException(
                            $"The command has {Words.Quoted(word.ToString())}, but no shell reads it. Put the steps in a script, or put quotation marks around it to pass it on as text."
                        )
                );
                (begun, quoted) = (false, false);
                word.Clear();
            }
        }

        return words is [{ Length: > 0 }, ..]
            ? [.. words]
            : throw new CalibException("A command is empty. Give a program and its arguments.");
    }

    /// <summary>The names in braces. <c>${name}</c> is the simulator's own, and <c>{{name}}</c> is text.</summary>
    public static IEnumerable<string> Names(string text) =>
        Placeholder()
            .Matches(text)
            .Select(match => match.Groups["name"])
            .Where(name => name.Success)
            .Select(name => name.Value);

    /// <summary>Braces around any other name are left alone. In a command, <c>{{name}}</c> becomes <c>{name}</c> for any name.</summary>
    public static string Fill(string text, IReadOnlyDictionary<string, string> values, bool command) =>
        Placeholder()
            .Replace(text, match => match.Groups["text"] is { Success: true } kept
                    ? values.ContainsKey(kept.Value) || (command && IsName(kept.Value))
                        ? match.Value[1..^1]
                        : match.Value
                    : values.GetValueOrDefault(match.Groups["name"].Value, match.Value));

    /// <summary>Whether the text in braces looks like a placeholder, and not like a piece of a program.</summary>
    public static bool IsName(string text) =>
        char.IsLetter(text[0]) && text.All(letter => char.IsLetterOrDigit(letter) || letter is '_' or '.');

    [GeneratedRegex(@"\{\{(?<text>[^{}\r\n]{1,200})\}\}|(?<!\$)\{(?<name>[^{}\r\n]{1,200})\}")]
    private static partial Regex Placeholder();

    [GeneratedRegex(@"^(\|\|?|&&?|;|<|[12&]?>>?(&[12]|/dev/null)?)$")]
    private static partial Regex ShellOperator();
}
