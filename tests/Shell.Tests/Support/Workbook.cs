using System.IO.Compression;
using System.Security;

namespace Shell.Tests;

/// <summary>Writes small xlsx files from CSV text. A cell <c>date:45000</c> is a date, <c>000:7</c> a padded number, and <c>text:1;5</c> the text 1,5.
/// <c>time:0.5</c> is noon, <c>error:#REF!</c> an error and <c>formula:A1</c> one never worked out. A line that begins with ~ is hidden.</summary>
internal static class Workbook
{
    private const string Main = "xmlns=\"http://schemas.openxmlformats.org/spreadsheetml/2006/main\"";
    private const string Related = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";

    public static byte[] Of(params (string Name, string Csv)[] sheets) => Of(false, "", sheets);

    /// <summary>With the 1904 system of dates or not, and with these ranges merged in every sheet.</summary>
    public static byte[] Of(bool from1904, string merged, params (string Name, string Csv)[] sheets)
    {
        var bytes = new MemoryStream();
        using (var zip = new ZipArchive(bytes, ZipArchiveMode.Create))
        {
            void Add(string name, string xml)
            {
                using var writer = new StreamWriter(zip.CreateEntry(name).Open());
                writer.Write(xml);
            }

            string Each(Func<string, int, string> xml) =>
                string.Concat(sheets.Select((sheet, k) => xml(sheet.Name, k + 1)));
            string Links(string xml) =>
                $"<Relationships xmlns=\"http://schemas.openxmlformats.org/package/2006/relationships\">{xml}</Relationships>";
            Add(
                "_rels/.rels",
                Links($"<Relationship Id=\"w\" Type=\"{Related}/officeDocument\" Target=\"xl/workbook.xml\"/>")
            );
            Add(
                "xl/workbook.xml",
                $"<workbook {Main} xmlns:r=\"{Related}\"><workbookPr date1904=\"{(from1904 ? 1 : 0)}\"/><sheets>{Each((name, k) => $"<sheet name=\"{name}\" sheetId=\"{k}\" r:id=\"s{k}\" state=\"{(name == "hidden" ? name : "visible")}\"/>")}</sheets></workbook>"
            );
            Add(
                "xl/_rels/workbook.xml.rels",
                Links(
                    Each(
                        (_, k) =>
                            $"<Relationship Id=\"s{k}\" Type=\"{Related}/worksheet\" Target=\"worksheets/sheet{k}.xml\"/>"
                    ) + $"<Relationship Id=\"t\" Type=\"{Related}/styles\" Target=\"styles.xml\"/>"
                )
            );
            Add(
                "xl/styles.xml",
                $"<styleSheet {Main}><numFmts><numFmt numFmtId=\"164\" formatCode=\"000\"/></numFmts><cellXfs><xf numFmtId=\"0\"/><xf numFmtId=\"14\" applyNumberFormat=\"1\"/><xf numFmtId=\"164\" applyNumberFormat=\"1\"/><xf numFmtId=\"47\" applyNumberFormat=\"1\"/></cellXfs></styleSheet>"
            );
            foreach (var (k, sheet) in sheets.Index())
            {
                Add(
                    $"xl/worksheets/sheet{k + 1}.xml",
                    $"<worksheet {Main}><sheetData>{string.Concat(sheet.Csv.Split('\n').Select(Row))}</sheetData>{Merges(merged)}</worksheet>"
                );
            }
        }

        return bytes.ToArray();
    }

    private static string Merges(string ranges) =>
        ranges.Length == 0
            ? ""
            : $"<mergeCells>{string.Concat(ranges.Split(' ').Select(range => $"<mergeCell ref=\"{range}\"/>"))}</mergeCells>";

    private static string Row(string line) =>
        $"<row{(line.StartsWith('~') ? " hidden=\"1\"" : "")}>{string.Concat(line.TrimStart('~').Split(',').Select(Cell))}</row>";

    private static string Cell(string text) =>
        text.Split(':') switch
        {
            ["date", var serial] => $"<c s=\"1\"><v>{serial}</v></c>",
            ["time", var days] => $"<c s=\"3\"><v>{days}</v></c>",
            ["error", var error] => $"<c t=\"e\"><f>1/0</f><v>{error}</v></c>",
            ["formula", var formula] => $"<c><f>{formula}</f></c>",
            ["text", var typed] => $"<c t=\"inlineStr\"><is><t>{typed.Replace(';', ',')}</t></is></c>",
            ["000", var number] => $"<c s=\"2\"><v>{number}</v></c>",
            _ when text is not ['0', >= '0', ..]
                    && double.TryParse(text, System.Globalization.CultureInfo.InvariantCulture, out _) =>
                $"<c><v>{text}</v></c>",
            _ => $"<c t=\"inlineStr\"><is><t>{SecurityElement.Escape(text)}</t></is></c>",
        };
}
