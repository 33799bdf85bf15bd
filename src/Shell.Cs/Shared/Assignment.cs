namespace Calib;

/// <summary>Reads text of the form NAME=VALUE.</summary>
internal static class Assignment
{
    public static (string Name, string Value) Split(string text, string example) =>
        text.Split('=', 2, StringSplitOptions.TrimEntries) is [{ Length: > 0 } name, { Length: > 0 } value]
            ? (name, value)
            : throw new CalibException(
                $"{Words.Quoted(text)} needs a name, an equals sign and a value, as in {example}."
            );

    public static double Number(string text) => Grid.Value(text);
}
