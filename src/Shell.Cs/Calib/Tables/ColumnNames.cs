using System.Text;

namespace Calib;

/// <summary>When two spellings name the same column.</summary>
internal static class ColumnNames
{
    /// <summary>Ever looser forms of a name. The first under which a column matches counts.</summary>
    public static readonly Func<string, string>[] Keys = [name => name, Plain, name => Plain(name[..UnitStart(name)])];

    /// <summary>"length (mm)" may stand for "length", but not for "length (in)".</summary>
    public static bool UnitsAgree(string a, string b) =>
        UnitStart(a) == a.Length || UnitStart(b) == b.Length || Plain(a) == Plain(b);

    /// <summary>Whether two names are one quantity in different units.</summary>
    public static bool DifferInUnit(string a, string b) => Keys[^1](a) == Keys[^1](b) && !UnitsAgree(a, b);

    private static int UnitStart(string name)
    {
        var start = name.LastIndexOfAny(['(', '[']);
        return start > 0 && name[^1] is ')' or ']' ? start : name.Length;
    }

    private static string Plain(string name)
    {
        var plain = new StringBuilder();
        foreach (var letter in name)
        {
            if (!char.IsWhiteSpace(letter) && letter is not ('_' or '-' or '.'))
            {
                plain.Append(char.ToLowerInvariant(letter));
            }
        }

        return plain.ToString();
    }
}
