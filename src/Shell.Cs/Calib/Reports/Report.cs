using System.Net;
using System.Text;

namespace Calib;

/// <summary>One offline page: findings and warnings first, then sections of text, tables and plots. All text is escaped.</summary>
internal sealed class Report
{
    private const string Style = """
        body{font:16px/1.5 system-ui,Arial,sans-serif;color:#222;max-width:990px;margin:2rem auto;padding:0 1rem;overflow-wrap:anywhere}
        h1{font-size:1.7rem;margin:0 0 .6rem}h2{font-size:1.2rem;margin:2.2rem 0 .4rem;padding-top:.8rem;border-top:1px solid #ddd}
        p,li{max-width:52rem}p{margin:.4rem 0}ul{margin:.4rem 0;padding-left:1.2rem}.notes{color:#555;font-size:.92rem}
        .warnings{background:#fff6e5;border-left:4px solid #e69f00;padding:.5rem 1rem;margin:1rem 0}
        .plots{display:flex;flex-wrap:wrap;gap:12px;margin:.8rem 0}svg{max-width:100%;height:auto}svg image{image-rendering:pixelated}
        .table{overflow-x:auto;margin:.8rem 0}table{border-collapse:collapse;font-size:.92rem;font-variant-numeric:tabular-nums;overflow-wrap:normal}
        th,td{padding:.25rem .8rem;text-align:left;vertical-align:top;white-space:pre-line;border-bottom:1px solid #e6e6e6}th{border-bottom-color:#999}
        .figure{text-align:right;white-space:nowrap}summary{cursor:pointer;margin:.5rem 0;color:#0072b2}
        """;

    private readonly string _title;
    private readonly StringBuilder _findings = new();
    private readonly StringBuilder _body = new();
    private readonly List<(string Name, string Svg)> _plots = [];

    public Report(
        string title,
        IEnumerable<string> introduction,
        IReadOnlyCollection<string> warnings,
        IReadOnlyCollection<string> notes
    )
    {
        _title = title;
        Finding(string.Join(' ', introduction));
        _body.Append(
            warnings.Count == 0 ? "" : $"<div class=\"warnings\"><strong>Take care</strong>{Items(warnings)}</div>\n"
        );
        _body.Append(notes.Count == 0 ? "" : $"<div class=\"notes\">{Items(notes)}</div>\n");
    }

    /// <summary>A sentence for the top of the page.</summary>
    public Report Finding(string text)
    {
        _findings.Append($"<p>{Escaped(Wording.Apply(text))}</p>\n");
        return this;
    }

    public Report Section(string heading, string? text = null)
    {
        _body.Append($"<h2>{Escaped(heading)}</h2>\n");
        return text is null ? this : Text(text);
    }

    public Report Text(string text) => Append($"<p>{Escaped(Wording.Apply(text))}</p>\n");

    /// <summary>Plots side by side. Each is also saved as plots/NAME-N.svg.</summary>
    public Report Plots(string name, params IEnumerable<Plot> plots)
    {
        _body.Append("<div class=\"plots\">");
        foreach (var plot in plots)
        {
            var id = $"{name}-{_plots.Count(saved => saved.Name[..saved.Name.LastIndexOf('-')] == name) + 1}";
            _plots.Add((id, plot.ToSvg(id)));
            _body.Append(_plots[^1].Svg).Append('\n');
        }

        return Append("</div>\n");
    }

    /// <summary>At most <paramref name="most"/> rows. With <paramref name="folded"/>, they open at a click on that text.</summary>
    public Report Table(Table table, string? folded = null, int most = 60)
    {
        var shown = table.Rows([.. Enumerable.Range(0, Math.Min(most, table.RowCount))]);
        var columns = shown.Columns.Select(name => SummaryText.Cells(shown[name], true)).ToArray();
        var styles = Array.ConvertAll(columns, cells => SummaryText.IsFigures(cells) ? " class=\"figure\"" : "");
        string Row(string tag, IEnumerable<string> cells) =>
            $"<tr>{string.Concat(cells.Select((cell, k) => $"<{tag}{styles[k]}>{Escaped(cell)}</{tag}>"))}</tr>\n";
        var rows = Enumerable.Range(0, shown.RowCount).Select(row => Row("td", columns.Select(column => column[row])));
        var html =
            $"<div class=\"table\"><table>{Row("th", shown.Columns)}{string.Concat(rows)}</table></div>\n"
            + (
                table.RowCount > most
                    ? $"<p class=\"notes\">The first {most} of {Words.Count(table.RowCount)} rows.</p>\n"
                    : ""
            );
        return Append(folded is null ? html : $"<details><summary>{Escaped(folded)}</summary>{html}</details>\n");
    }

    public Report Settings(IReadOnlyDictionary<string, string> settings) =>
        settings.Count == 0
            ? this
            : Section("Settings").Table(new Table().With("setting", settings.Keys).With("value", settings.Values));

    public void Save(ResultFolder folder)
    {
        _plots.ForEach(plot => folder.Add($"plots/{plot.Name}.svg", plot.Svg));
        folder.Add(
            "report.html",
            $"""
            <!DOCTYPE html>
            <html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width,initial-scale=1">
            <meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'; img-src data:">
            <link rel="icon" href="data:,"><title>{Escaped(_title)}</title>
            <style>{Style}</style></head>
            <body><h1>{Escaped(_title)}</h1>
            {_findings}{_body}</body></html>

            """
        );
    }

    private static string Escaped(string text) => WebUtility.HtmlEncode(text);

    private static string Items(IEnumerable<string> texts) =>
        $"<ul>{string.Concat(texts.Select(text => $"<li>{Escaped(Wording.Apply(text))}</li>"))}</ul>";

    private Report Append(string html)
    {
        _body.Append(html);
        return this;
    }
}
