using System.IO.Compression;
using System.Xml;
using System.Xml.Linq;

namespace Calib;

/// <summary>What ExcelDataReader does not tell of a zipped workbook: whether it is a kind that can be read, and its error cells.</summary>
internal sealed class WorkbookPackage : IDisposable
{
    private const string Book = "xl/workbook.xml";
    private readonly ZipArchive _archive;

    public WorkbookPackage(ArraySegment<byte> bytes) =>
        _archive = new(new MemoryStream(bytes.Array!, bytes.Offset, bytes.Count), ZipArchiveMode.Read);

    /// <summary>Refuses a workbook that is too large, or sound but of a kind that cannot be read.</summary>
    public void Check(string name)
    {
        const double mostBytes = 2.0 * Limits.FileBytes;
        if (_archive.Entries.Sum(entry => (double)entry.Length) > mostBytes)
        {
            throw new CalibException(
                $"{name} unpacks to more than the limit of {Words.Exactly(mostBytes / 1e6)} MB. Save the sheet as CSV."
            );
        }

        var kind =
            Part("xl/workbook.bin") is not null ? "a binary Excel workbook (xlsb)"
            : Part("content.xml") is not null ? "an OpenDocument file"
            : Part("Index/Document.iwa") is not null ? "an Apple Numbers file"
            : Load(Book)?.Name.NamespaceName.Contains("purl.oclc.org") == true ? "a Strict Open XML workbook"
            : null;
        if (kind is not null)
        {
            throw new CalibException(
                $"{name} is {kind}, which Calib does not read. Save it as an ordinary xlsx, or as CSV."
            );
        }
    }

    /// <summary>A sheet's cells that hold an error, or a formula that was never worked out, by line and column from 1.</summary>
    public ILookup<int, (int Column, string Text)> Errors(string sheet)
    {
        var found = new List<(int Line, int Column, string Text)>();
        using var stream = SheetPart(sheet)?.Open();
        using var xml = stream is null ? null : XmlReader.Create(stream);
        var (line, column) = (0, 0);
        while (xml?.Read() == true)
        {
            if (xml is { NodeType: XmlNodeType.Element, LocalName: "row" })
            {
                line = int.TryParse(xml.GetAttribute("r"), out var stated) ? stated : line + 1;
                column = 0;
            }
            else if (xml is { NodeType: XmlNodeType.Element, LocalName: "c" })
            {
                column = xml.GetAttribute("r")
                    ?.TakeWhile(char.IsAsciiLetter)
                    .Aggregate(0, (sum, c) => (26 * sum) + c - 'A' + 1)
                    ?? column + 1;
                if (Fault(xml) is { } text)
                {
                    found.Add((line, column, text));
                }
            }
        }

        return found.ToLookup(cell => cell.Line, cell => (cell.Column, cell.Text));
    }

    public void Dispose() => _archive.Dispose();

    private static string? Fault(XmlReader xml)
    {
        var type = xml.GetAttribute("t");
        if (xml.IsEmptyElement || type is not (null or "n" or "e"))
        {
            return null;
        }

        var (depth, element) = (xml.Depth, "");
        string? formula = null;
        string? value = null;
        while (xml.Read() && xml.Depth > depth)
        {
            element = xml.NodeType == XmlNodeType.Element ? xml.LocalName : element;
            formula = xml.NodeType == XmlNodeType.Text && element == "f" ? xml.Value : formula;
            value = xml.NodeType == XmlNodeType.Text && element == "v" ? xml.Value : value;
        }

        return type == "e" ? value ?? "#VALUE!"
            : value is null && formula is not null ? "=" + formula
            : null;
    }

    private static string? Attribute(XElement element, string name) =>
        element.Attributes().FirstOrDefault(attribute => attribute.Name.LocalName == name)?.Value;

    private ZipArchiveEntry? SheetPart(string sheet)
    {
        var listed = Load(Book)
            ?.Descendants()
            .FirstOrDefault(element => element.Name.LocalName == "sheet" && Attribute(element, "name") == sheet);
        var link = Load("xl/_rels/workbook.xml.rels")
            ?.Elements()
            .FirstOrDefault(element => listed is not null && Attribute(element, "Id") == Attribute(listed, "id"));
        return link is not null && Attribute(link, "Target") is { } target
            ? Part(target.StartsWith('/') ? target[1..] : "xl/" + target)
            : null;
    }

    private ZipArchiveEntry? Part(string path) =>
        _archive.Entries.FirstOrDefault(entry =>
            entry.FullName.Replace('\\', '/').Equals(path, StringComparison.OrdinalIgnoreCase)
        );

    private XElement? Load(string path)
    {
        using var stream = Part(path)?.Open();
        using var xml = stream is null ? null : XmlReader.Create(stream);
        return xml is null ? null : XElement.Load(xml);
    }
}
