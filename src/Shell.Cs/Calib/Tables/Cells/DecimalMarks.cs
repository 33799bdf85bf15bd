namespace Calib;

/// <summary>Works out the decimal mark of each column of a file.</summary>
internal static class DecimalMarks
{
    /// <summary>A column that does not show its mark takes the one that the others show.</summary>
    public static DecimalMark[] Of(string[][] columns, char? delimiter, DecimalSign? stated)
    {
        if (stated is not null)
        {
            return Array.ConvertAll(columns, _ => stated == DecimalSign.Comma ? DecimalMark.Comma : DecimalMark.Point);
        }

        var commas = Array.ConvertAll(columns, cells =>
            Array.Exists(cells, cell => cell.Contains(',') && CellText.IsNumber(cell))
        );

        // Semicolons come from places where 1.010 is a thousand and ten, so only there is a lone point in doubt.
        if (!commas.Contains(true) && delimiter != ';')
        {
            return new DecimalMark[columns.Length];
        }

        var own = Array.ConvertAll(columns, Shown);
        var usual = own.OfType<DecimalMark>().Distinct().ToArray() is [var only] ? only : DecimalMark.Unknown;
        DecimalMark Borrowed(int k) => commas[k] || usual == DecimalMark.Point ? usual : DecimalMark.Unknown;
        return [.. own.Select((mark, k) => mark ?? Borrowed(k))];
    }

    /// <summary>The mark that these cells can only have, if they show one.</summary>
    public static DecimalMark? Shown(string[] cells)
    {
        foreach (var whole in cells)
        {
            var cell = Measurement.Split(whole ?? "").Limit;
            var last = cell.AsSpan().LastIndexOfAny('.', ',');
            if (last >= 0 && !CellText.IsAmbiguous(cell) && CellText.IsNumber(cell))
            {
                // A mark that comes twice separates thousands.
                var isDecimal = cell.IndexOf(cell[last]) == last;
                return cell[last] == ',' == isDecimal ? DecimalMark.Comma : DecimalMark.Point;
            }
        }

        return null;
    }
}
