using OxyPlot;

namespace Calib;

/// <summary>Measures text as a browser sets it in Arial, a little generously. OxyPlot's own measure is too small, and clips legends.</summary>
internal sealed class TextRuler : RenderContextBase
{
    public override OxySize MeasureText(string text, string fontFamily, double fontSize, double fontWeight) =>
        new(
            fontSize
                * (fontWeight > 400 ? 1.07 : 1)
                * text.Sum(letter =>
                    "ijlft.,:;!'|()-/ I".Contains(letter) ? 0.32
                    : letter is 'm' or 'w' or '%' or (>= 'A' and <= 'Z') ? 0.8
                    : letter > '\u2000' ? 1
                    : 0.57
                ),
            1.2 * fontSize
        );

    // The rest draws nothing: a ruler is only asked for sizes.
    public override int ClipCount => 0;

    public override void PushClip(OxyRect clippingRectangle) { }

    public override void PopClip() { }

    public override void DrawLine(
        IList<ScreenPoint> points,
        OxyColor stroke,
        double thickness,
        EdgeRenderingMode edgeRenderingMode,
        double[] dashArray,
        LineJoin lineJoin
    ) { }

    public override void DrawPolygon(
        IList<ScreenPoint> points,
        OxyColor fill,
        OxyColor stroke,
        double thickness,
        EdgeRenderingMode edgeRenderingMode,
        double[] dashArray,
        LineJoin lineJoin
    ) { }

    public override void DrawText(
        ScreenPoint p,
        string text,
        OxyColor fill,
        string fontFamily,
        double fontSize,
        double fontWeight,
        double rotation,
        HorizontalAlignment horizontalAlignment,
        VerticalAlignment verticalAlignment,
        OxySize? maxSize
    ) { }
}
