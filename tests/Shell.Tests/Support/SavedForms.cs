using System.Text;
using System.Text.RegularExpressions;

namespace Shell.Tests;

/// <summary>A clean CSV file, saved again as people and programs do.</summary>
internal static class SavedForms
{
    public static readonly Dictionary<string, Func<string, byte[]>> All = new()
    {
        ["UTF-8 with a mark"] = csv => Encoded(Encoding.UTF8, csv),
        ["UTF-16 with tabs"] = csv => Encoded(Encoding.Unicode, csv.Replace(',', '\t').Replace("\n", "\r\n")),
        ["UTF-16, big end first"] = csv => Encoded(Encoding.BigEndianUnicode, csv),
        ["UTF-16 without a mark"] = Encoding.Unicode.GetBytes,
        ["Windows-1252"] = csv =>
            Encoded(CodePagesEncodingProvider.Instance.GetEncoding(1252)!, "Prüfung bei 20 °C – Reihe A\n" + csv),
        ["carriage returns"] = Text(csv => csv.Replace('\n', '\r')),
        ["no last line end"] = Text(csv => csv.TrimEnd()),
        ["bars"] = Text(csv => csv.Replace(',', '|')),
        ["aligned by spaces"] = Text(csv =>
            Lines(csv, (line, _) => string.Concat(line.Split(',').Select(cell => cell.PadLeft(16))))
        ),
        ["spaces and decimal commas"] = Text(csv => csv.Replace(',', ' ').Replace('.', ',')),
        ["tabs and decimal commas"] = Text(csv => csv.Replace(',', '\t').Replace('.', ',')),
        ["semicolons and decimal commas"] = Text(csv => csv.Replace(',', ';').Replace('.', ',')),
        ["Excel's sep line"] = Text(csv => "sep=;\n" + csv.Replace(',', ';')),
        ["quoted decimal commas"] = Text(csv => Regex.Replace(csv, @"([0-9]+)\.([0-9]+)", "\"$1,$2\"")),
        ["everything quoted"] = Text(csv => Regex.Replace(csv, "[^,\n]+", "\"$0\"")),
        ["spaces around cells"] = Text(csv => csv.Replace(",", " , ")),
        ["trailing delimiters"] = Text(csv => csv.Replace("\n", ",,\n")),
        ["a title"] = Text(csv => "Test series 4, second rig\n\n" + csv),
        ["a block of settings above"] = Text(csv => "Operator,Kim\nRig,7,north\nDate,2024-03-05\n\n" + csv),
        ["a row of units"] = Text(csv =>
            Lines(csv, (line, i) => i == 0 ? line + "\n" + Regex.Replace(line, "[^,]+", "mm") : line)
        ),
        ["units in the names"] = Text(csv =>
            Lines(csv, (line, i) => i == 0 ? Regex.Replace(line, "[^,]+", "$0 (mm)") : line)
        ),
        ["units in names between spaces"] = Text(csv =>
            Lines(csv, (line, i) => i == 0 ? Regex.Replace(line, "[^,]+", "$0 [mm]") : line).Replace(',', ' ')
        ),
        ["upper case names"] = Text(csv => Lines(csv, (line, i) => i == 0 ? line.ToUpperInvariant() : line)),
        ["comments and empty rows"] = Text(csv =>
            "# a 5\" pipe, rig 2\n"
            + Lines(csv, (line, i) => i % 3 == 1 ? $"{line}\n\n# checked, twice\n,,\n% and again" : line)
        ),
        ["a remark after a row"] = Text(csv =>
            Lines(csv.Replace(',', ' '), (line, i) => i == 2 ? line + " # odd one" : line)
        ),
        ["NumPy's header"] = Text(csv => "# " + csv.Replace(',', ' ')),
        ["the header again"] = Text(csv => Lines(csv, (line, i) => i == 3 ? $"{csv.Split('\n')[0]}\n{line}" : line)),
        ["a total and a source"] = Text(csv => $"{csv}Total,12.5\nSource: rig two\n"),
        ["R's write.csv"] = Text(csv => Lines(csv, (line, i) => i == 0 ? $"\"\",{line}" : $"\"{i}\",{line}")),
        ["R's write.table"] = Text(csv => Lines(csv, (line, i) => i == 0 ? line : $"\"{i}\",{line}").Replace(',', ' ')),
        ["pandas' index, saved twice"] = Text(csv =>
            Lines(csv, (line, i) => i == 0 ? $",Unnamed: 0,{line}" : $"{i - 1},{i - 1},{line}")
        ),
        ["Fortran's exponents"] = Text(csv => Regex.Replace(csv, @"[0-9]\.[0-9]+", "$0D+00")),
        ["xlsx"] = csv =>
            Workbook.Of(("about", "Series,4"), ("hidden", "a,b\n1,2\n3,4"), ("data", "A title\n\n" + csv)),
    };

    private static byte[] Encoded(Encoding encoding, string text) =>
        [.. encoding.GetPreamble(), .. encoding.GetBytes(text)];

    private static Func<string, byte[]> Text(Func<string, string> change) => csv => Encoding.UTF8.GetBytes(change(csv));

    private static string Lines(string csv, Func<string, int, string> change) =>
        string.Concat(csv.TrimEnd().Split('\n').Select((line, i) => change(line, i) + "\n"));
}
