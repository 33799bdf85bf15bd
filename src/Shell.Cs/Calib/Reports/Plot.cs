using OxyPlot;
using OxyPlot.Annotations;
using OxyPlot.Axes;
using OxyPlot.Legends;
using OxyPlot.Series;

namespace Calib;

/// <summary>The colours of Okabe and Ito (2008), which stay apart under colour blindness.</summary>
internal enum Ink : uint
{
    Blue = 0x0072B2,
    Orange = 0xE69F00,
    Green = 0x009E73,
    Red = 0xD55E00,
    Purple = 0xCC79A7,
    Sky = 0x56B4E9,
    Black = 0x222222,
    Grey = 0x8A8A8A,
}

/// <summary>One plot with labelled axes. A series with a name appears in the legend.</summary>
internal sealed class Plot(string title, string xLabel, string yLabel)
{
    private const int MostPoints = 2500;
    private readonly PlotModel _model = new()
    {
        DefaultFont = "Arial",
        DefaultFontSize = 12,
        TextColor = Colour(Ink.Black),
        PlotAreaBorderColor = OxyColor.FromRgb(200, 200, 200),
        Culture = System.Globalization.CultureInfo.InvariantCulture,
    };

    public static IReadOnlyList<Ink> Inks { get; } = [Ink.Blue, Ink.Orange, Ink.Green, Ink.Red, Ink.Purple, Ink.Sky];

    public string Title => title;

    public bool LogX { get; init; }

    public bool LogY { get; init; }

    /// <summary>Takes the page's whole width.</summary>
    public bool Wide { get; init; }

    /// <summary>One of three in a row.</summary>
    public bool Small { get; init; }

    /// <summary>One unit is as long on both axes.</summary>
    public bool IsMap { get; init; }

    /// <summary>Names for the places 0, 1, 2... on the horizontal axis.</summary>
    public IReadOnlyList<string>? Categories { get; init; }

    public (double Low, double High)? YRange { get; init; }

    public Plot Line(
        IEnumerable<double> x,
        IEnumerable<double> y,
        string? name = null,
        Ink ink = Ink.Blue,
        bool dashed = false,
        bool faint = false,
        bool thin = false
    )
    {
        var line = new LineSeries
        {
            Title = Plain(name),
            Color = Colour(ink, faint ? 110 : 255),
            StrokeThickness = faint || thin ? 0.9 : 1.8,
            LineStyle = dashed ? LineStyle.Dash : LineStyle.Solid,
        };
        line.Points.AddRange(Pairs(x, y));
        return Add(line);
    }

    public Plot Band(
        IEnumerable<double> x,
        IEnumerable<double> lower,
        IEnumerable<double> upper,
        string? name = null,
        Ink ink = Ink.Blue
    )
    {
        var band = new AreaSeries
        {
            Title = Plain(name),
            Fill = Colour(ink, 55),
            Color = OxyColors.Transparent,
            Color2 = OxyColors.Transparent,
            StrokeThickness = 0,
        };
        foreach (var (at, low, high) in x.Zip(lower, upper).Where(point => double.IsFinite(point.Second + point.Third)))
        {
            band.Points.Add(new DataPoint(at, low));
            band.Points2.Add(new DataPoint(at, high));
        }

        return Add(band);
    }

    /// <summary>Of very many points, an even selection is drawn.</summary>
    public Plot Points(
        IEnumerable<double> x,
        IEnumerable<double> y,
        string? name = null,
        Ink ink = Ink.Black,
        double size = 2.2
    )
    {
        var all = Pairs(x, y).Where(point => point.IsDefined()).ToArray();
        // A scatter series would take its colours from a heat map's axis, so these are the markers of an undrawn line.
        var points = new LineSeries
        {
            Title = Plain(name),
            LineStyle = LineStyle.None,
            Color = OxyColors.Transparent,
            MarkerType = MarkerType.Circle,
            MarkerSize = all.Length > 400 ? 0.7 * size : size,
            MarkerFill = Colour(ink, all.Length > 400 ? 120 : 220),
        };
        points.Points.AddRange(ReportParts.Spaced(all, MostPoints));
        return Add(points);
    }

    /// <summary>A point with a vertical bar at each place.</summary>
    public Plot Intervals(
        IEnumerable<double> x,
        IEnumerable<double> centre,
        IEnumerable<double> lower,
        IEnumerable<double> upper,
        string? name = null,
        Ink ink = Ink.Blue
    )
    {
        var bars = new LineSeries
        {
            Color = Colour(ink, 170),
            StrokeThickness = 1.4,
            MinimumSegmentLength = 0,
        };
        bars.Points.AddRange(
            x.Zip(lower, upper)
                .SelectMany(bar =>
                    new DataPoint[] { new(bar.First, bar.Second), new(bar.First, bar.Third), DataPoint.Undefined }
                )
        );
        return Add(bars).Points(x, centre, name, ink, 2.6);
    }

    public Plot Bars(
        IEnumerable<double> x,
        IEnumerable<double> heights,
        double width,
        string? name = null,
        Ink ink = Ink.Blue
    )
    {
        var bars = new RectangleBarSeries
        {
            Title = Plain(name),
            FillColor = Colour(ink, 170),
            StrokeThickness = 0,
        };
        foreach (var (at, height) in x.Zip(heights))
        {
            bars.Items.Add(new RectangleBarItem(at - (width / 2), 0, at + (width / 2), height));
        }

        return Add(bars);
    }

    /// <summary>Bars of total area one.</summary>
    public Plot Histogram(IReadOnlyCollection<double> values, int bins = 25, string? name = null, Ink ink = Ink.Blue)
    {
        var (low, span) = (values.Min(), values.Max() - values.Min());
        var width = span > 0 ? span / bins : 1;
        var counts = values.CountBy(value => Math.Min(bins - 1, (int)((value - low) / width))).ToArray();
        return Bars(
            counts.Select(bin => low + ((bin.Key + 0.5) * width)),
            counts.Select(bin => bin.Value / (width * values.Count)),
            0.94 * width,
            name,
            ink
        );
    }

    /// <summary>Boxes of the quartiles, with whiskers to the 5% and 95% quantiles.</summary>
    public Plot Boxes(
        IEnumerable<(double Place, double[] Values)> groups,
        double width,
        string? name = null,
        Ink ink = Ink.Blue
    )
    {
        var boxes = new BoxPlotSeries
        {
            Title = Plain(name),
            Fill = Colour(ink, 130),
            Stroke = Colour(ink),
            BoxWidth = width,
            WhiskerWidth = 0.5,
        };
        foreach (var (place, values) in groups.Where(group => group.Values.Length > 0))
        {
            double[] sorted = [.. values.Order()];
            double At(double share) => Sample.Quantile(sorted, share);
            boxes.Items.Add(new BoxPlotItem(place, At(0.05), At(0.25), At(0.5), At(0.75), At(0.95)));
        }

        return Add(boxes);
    }

    /// <summary>Cells of a regular grid, indexed by x and then y, in the viridis colours. NaN is left blank.</summary>
    public Plot Heat((double From, double To) x, (double From, double To) y, double[,] values, string label)
    {
        _model.Axes.Add(
            new LinearColorAxis
            {
                Position = AxisPosition.Right,
                Palette = OxyPalettes.Viridis(64),
                Title = Plain(label),
                InvalidNumberColor = OxyColors.Transparent,
                AxisTitleDistance = 8,
                LabelFormatter = Words.Show,
            }
        );
        return Add(
            new HeatMapSeries
            {
                X0 = x.From,
                X1 = x.To,
                Y0 = y.From,
                Y1 = y.To,
                Data = values,
                Interpolate = false,
                RenderMethod = HeatMapRenderMethod.Bitmap,
            }
        );
    }

    public Plot Horizontal(double y) => Guide(new LineAnnotation { Type = LineAnnotationType.Horizontal, Y = y });

    public Plot Vertical(double x) => Guide(new LineAnnotation { Type = LineAnnotationType.Vertical, X = x });

    /// <summary>The line y = x.</summary>
    public Plot Diagonal() =>
        Guide(
            new LineAnnotation
            {
                Type = LineAnnotationType.LinearEquation,
                Slope = 1,
                Intercept = 0,
            }
        );

    /// <summary>Draws the plot, once. <paramref name="id"/> keeps its clip paths apart from the other plots' on a page.</summary>
    public string ToSvg(string id)
    {
        var (width, height) =
            Wide ? (980, 360)
            : Small ? (320, 260)
            : IsMap ? (485, 440)
            : (485, 330);
        var (across, up) = (Axis(AxisPosition.Bottom, xLabel, LogX), Axis(AxisPosition.Left, yLabel, LogY));
        if (Categories is { } names)
        {
            (across.Minimum, across.Maximum, across.MajorStep, across.MinorStep) = (-0.6, names.Count - 0.4, 1, 1);
            (across.MajorGridlineStyle, across.Angle) = (
                LineStyle.None,
                names.Sum(name => name.Length + 2) * 7 > width - 80 ? -35 : 0
            );
            across.LabelFormatter = place => Plain(names.ElementAtOrDefault((int)Math.Round(place)), 18) ?? "";
        }

        (up.Minimum, up.Maximum) = YRange ?? (double.NaN, double.NaN);
        (_model.Title, _model.TitleFontSize, _model.Padding) = (
            Plain(title, width / 8),
            13,
            new OxyThickness(6, 10, 16, 8)
        );
        (_model.PlotType, _model.Background) = (IsMap ? PlotType.Cartesian : PlotType.XY, OxyColors.White);
        _model.Axes.Add(across);
        _model.Axes.Add(up);
        if (_model.Series.Any(series => series.Title is not null))
        {
            _model.Legends.Add(
                new Legend
                {
                    LegendPlacement = LegendPlacement.Outside,
                    LegendPosition = LegendPosition.BottomCenter,
                    LegendOrientation = LegendOrientation.Horizontal,
                    LegendFontSize = 11,
                    LegendMargin = 0,
                    LegendPadding = 10,
                    LegendItemSpacing = Small ? 0 : 14,
                    LegendSymbolLength = Small ? 12 : 16,
                }
            );
        }

        return SvgText.Tidy(
            SvgExporter.ExportToString(_model, width, height, false, new TextRuler()),
            id,
            title,
            width,
            height
        );
    }

    private static Axis Axis(AxisPosition position, string label, bool logarithmic)
    {
        Axis axis = logarithmic ? new LogarithmicAxis() : new LinearAxis();
        (axis.Position, axis.Title, axis.AxisTitleDistance) = (position, Plain(label), 8);
        (axis.MajorGridlineStyle, axis.MajorGridlineColor) = (LineStyle.Solid, OxyColor.FromRgb(236, 236, 236));
        (axis.TicklineColor, axis.MinorTickSize, axis.MajorTickSize) = (OxyColor.FromRgb(170, 170, 170), 0, 4);
        (axis.MinimumPadding, axis.MaximumPadding, axis.IntervalLength) = (
            0.03,
            0.03,
            position == AxisPosition.Left ? 36
            : logarithmic ? 40
            : 60
        );
        axis.LabelFormatter = value =>
            logarithmic
                ? Words.Show(value)
                : Words.Show(Math.Abs(value) < 1e-9 * axis.ActualMajorStep ? 0 : value, axis.ActualMajorStep);
        return axis;
    }

    private static OxyColor Colour(Ink ink, int alpha = 255) => OxyColor.FromUInt32(((uint)alpha << 24) | (uint)ink);

    private static IEnumerable<DataPoint> Pairs(IEnumerable<double> x, IEnumerable<double> y) =>
        x.Zip(y, (a, b) => double.IsFinite(a + b) ? new DataPoint(a, b) : DataPoint.Undefined);

    // OxyPlot reads ^{ and _{ as markup, and XML allows no control characters or halves of surrogate pairs.
    private static string? Plain(string? text, int most = 44) =>
        text is null
            ? null
            : string.Concat(
                    text.EnumerateRunes()
                        .Take(most)
                        .Select(rune =>
                            System.Text.Rune.IsControl(rune) || rune.Value is 0xFFFE or 0xFFFF ? " " : rune.ToString()
                        )
                )
                .Replace("^{", "^ {")
                .Replace("_{", "_ {") + (text.Length > most ? "..." : "");

    private Plot Add(Series series)
    {
        _model.Series.Add(series);
        return this;
    }

    private Plot Guide(LineAnnotation line)
    {
        (line.Color, line.LineStyle, line.Layer) = (Colour(Ink.Grey), LineStyle.Dash, AnnotationLayer.BelowSeries);
        _model.Annotations.Add(line);
        return this;
    }
}
