using System.Globalization;
using System.Xml.Linq;

namespace Calib;

/// <summary>Makes OxyPlot's SVG fit for a page: it scales, has a title, shares no id with other plots, and is short.</summary>
internal static class SvgText
{
    public static string Tidy(string svg, string id, string title, int width, int height)
    {
        var root = XElement.Parse(svg.TrimStart('\uFEFF'));
        root.SetAttributeValue("viewBox", $"0 0 {width} {height}");
        root.SetAttributeValue("role", "img");
        root.SetAttributeValue("aria-label", string.Concat(title.Where(System.Xml.XmlConvert.IsXmlChar)));
        foreach (var attribute in root.Descendants().Attributes())
        {
            attribute.Value = attribute.Name.LocalName switch
            {
                "id" or "clip-path" => attribute.Value.Replace("clipPath", id + "-clip"),
                "points" => string.Join(
                    ' ',
                    attribute.Value.Split(' ').Select(point => string.Join(',', point.Split(',').Select(Rounded)))
                ),
                "cx" or "cy" => Rounded(attribute.Value),
                "font-family" => "Arial, Helvetica, sans-serif",
                _ => attribute.Value,
            };
        }

        return root.ToString(SaveOptions.DisableFormatting);
    }

    private static string Rounded(string number) =>
        double.TryParse(number, CultureInfo.InvariantCulture, out var value)
            ? Words.Exactly(Math.Round(value, 1))
            : number;
}
