namespace Calib;

/// <summary>
/// Finds the rows that sum up others: totals, subtotals, means and the like. Arithmetic is the evidence. A word such as
/// Total, or a row that looks unlike its neighbours, lowers how much of it is needed.
/// </summary>
internal sealed class SummaryRows
{
    /// <summary>A match must be a hundred times less likely than one in all the rows that could have shown it.</summary>
    private const double LeastDigits = 2;

    /// <summary>Of fewer rows, the next is often the sum by design, as in 1, 2, 3, 6.</summary>
    private const int LeastUnmarkedBlock = 4;

    /// <summary>The rows at the end of a table in which a lone word such as Total is believed.</summary>
    private const int Footer = 8;

    private static readonly double[] Places = [.. Enumerable.Range(0, 24).Select(decimals => Math.Pow(10, -decimals))];

    private readonly string[][] _cells;
    private readonly int[] _lines;
    private readonly int[] _numeric;
    private readonly int[] _labels;
    private readonly DecimalMark[] _marks;
    private readonly Verdict[] _verdicts;
    private readonly Dictionary<string, SummaryWord> _words = [];
    private string? _lastPlainLabel;

    private SummaryRows(string[][] cells, DecimalMark[] marks, int[] lines)
    {
        (_cells, _marks, _lines) = (cells, marks, lines);
        var columns = Enumerable.Range(0, cells.Length).ToLookup(k => IsMostlyNumbers(cells[k]));
        _numeric = [.. columns[true]];
        _labels = [.. columns[false]];
        _verdicts = new Verdict[lines.Length];
    }

    private enum Verdict : byte
    {
        Data,

        /// <summary>Kept, with a warning.</summary>
        Suspect,

        /// <summary>Left out, with a warning.</summary>
        Likely,

        /// <summary>Left out, with a note: its word and its numbers agree.</summary>
        Certain,
    }

    /// <summary>The indices of the rows that are data.</summary>
    public static int[] Without(string[][] cells, DecimalMark[] marks, int[] lines, TableSource source)
    {
        int[] rows = [.. Enumerable.Range(0, lines.Length)];
        if (source.Options.AllRows || rows.Length < 2)
        {
            return rows;
        }

        var search = new SummaryRows(cells, marks, lines);
        var values = Array.ConvertAll(search._numeric, search.Values);

        // A summary stands below its rows, or in a pivot table above them.
        search.Pass(rows, values, isDownwards: true);
        search.Pass([.. rows.Where(search.IsKept).Reverse()], values, isDownwards: false);
        search.Tell(source);
        return Array.FindAll(rows, search.IsKept);
    }

    private static bool IsMostlyNumbers(string[] cells)
    {
        const int sampled = 50;
        var filled = cells.Where(cell => !CellText.IsMissing(cell)).Take(sampled).ToArray();
        return 2 * filled.Count(CellText.IsNumber) > filled.Length;
    }

    /// <summary>The size of a number's last printed place.</summary>
    private static double PlaceOf(string cell, double value)
    {
        var last = cell.AsSpan().LastIndexOfAnyExceptInRange('0', '9');
        if (last < 0 || (cell[last] == '.' && cell.Length - last <= Places.Length))
        {
            return Places[last < 0 ? 0 : cell.Length - last - 1];
        }

        var end = cell.AsSpan().IndexOfAny("eEdD");
        var digits = 0;
        foreach (var letter in end < 0 ? cell : cell.AsSpan(0, end))
        {
            digits += char.IsAsciiDigit(letter) && (digits > 0 || letter != '0') ? 1 : 0;
        }

        return digits == 0 ? 0 : Math.Pow(10, Math.Floor(Math.Log10(Math.Abs(value)) + 1e-12) + 1 - digits);
    }

    private bool IsKept(int row) => _verdicts[row] < Verdict.Likely;

    private double[] Values(int column) =>
        Array.ConvertAll(_cells[column], cell =>
            CellText.Parse(cell, _marks[column], out var value) is null ? value : double.NaN
        );

    private void Pass(int[] rows, double[][] values, bool isDownwards)
    {
        var all = new Tally[values.Length];
        var block = new Tally[values.Length];
        bool[] unlike = [.. Enumerable.Range(0, rows.Length).Select(at => IsUnlike(rows, at, values))];
        var unlikeCount = unlike.AsSpan().Count(true);
        var followsSummary = false;
        var hasSubtotals = false;
        for (var at = 0; at < rows.Length; at++)
        {
            var row = rows[at];
            var word = WordOf(row, values, out var wordColumn);
            var isNamed = word != SummaryWord.None;
            var loosely = isNamed || (followsSummary && unlike[at]);
            var like = followsSummary || at == 0 ? row : rows[at - 1];
            var match = Match(row, like, values, block, loosely)
                ?? (hasSubtotals ? Match(row, like, values, all, loosely) : null);
            var verdict = match is { } found
                ? ByArithmetic(found, word, unlike[at] ? unlikeCount : null, followsSummary)
                : Verdict.Data;
            if (
                verdict == Verdict.Likely
                && !followsSummary
                && !match!.Value.Towers
                && IsOnDesign(rows, at, values, unlike)
            )
            {
                verdict = Verdict.Suspect;
            }

            if (verdict == Verdict.Data && word > SummaryWord.Partial && isDownwards)
            {
                verdict = ByWord(row, word, wordColumn, values, all, followsSummary);
            }

            // Rows of one label side by side are a machine, whatever it is called.
            verdict = isNamed && SharesLabel(row, wordColumn) ? Verdict.Data : verdict;
            _verdicts[row] = verdict > _verdicts[row] ? verdict : _verdicts[row];
            if (IsKept(row))
            {
                for (var k = 0; k < values.Length; k++)
                {
                    block[k] = followsSummary ? default : block[k];
                    block[k].Add(values[k][row]);
                    all[k].Add(values[k][row]);
                }
            }

            followsSummary = !IsKept(row);
            hasSubtotals |= followsSummary;
        }
    }

    private Verdict ByArithmetic(RowMatch match, SummaryWord word, int? unlikeRows, bool followsSummary)
    {
        var needed = LeastDigits + Math.Log10(unlikeRows ?? _lines.Length);
        var isLong = match.Block >= LeastUnmarkedBlock;
        return word > SummaryWord.Partial || (word == SummaryWord.Partial && match.Digits >= 1) ? Verdict.Certain
            : unlikeRows is not null
            && match.Block > (followsSummary ? 1 : 2)
            && (followsSummary || match.Digits >= needed)
                ? Verdict.Likely
            : isLong && match.Towers && match.Digits >= needed + 1 ? Verdict.Likely
            : isLong && match.IrregularDigits >= needed && match.Cells > 1 ? Verdict.Suspect
            : Verdict.Data;
    }

    /// <summary>A row that is called a summary, and whose numbers are none that we can work out.</summary>
    private Verdict ByWord(int row, SummaryWord word, int column, double[][] values, Tally[] above, bool followsSummary)
    {
        var filled = Enumerable.Range(0, values.Length).Where(k => !double.IsNaN(values[k][row])).ToArray();
        var isFooter = row >= _lines.Length - Footer && row > 0 && (row == _lines.Length - 1 || IsNamed(row + 1));
        bool IsNamed(int other) => WordOf(other, values, out _) != SummaryWord.None;
        var isRepeated = _cells[column].AsSpan().Count(_cells[column][row]) > 1;
        if (_numeric.Contains(column) || (isFooter && !isRepeated && filled.Length < values.Length))
        {
            return Verdict.Certain;
        }

        var towers =
            filled.Length > 0 && filled.All(k => above[k].Count > 1 && Math.Abs(values[k][row]) > above[k].Largest);
        return isRepeated ? Verdict.Data
            : isFooter && (followsSummary || word == SummaryWord.Mean || (word == SummaryWord.Total && towers))
                ? Verdict.Likely
            : isFooter || word != SummaryWord.Other ? Verdict.Suspect
            : Verdict.Data;
    }

    /// <summary>Null unless every number in the row is a statistic of the block, or goes on counting the rows.</summary>
    /// <remarks>A cell may have lost its last zeros, so it has at least the places of the row <paramref name="like"/>.</remarks>
    private RowMatch? Match(int row, int like, double[][] values, Tally[] block, bool anyStatistic)
    {
        var match = new RowMatch(0, 0, 0, 0, false);
        for (var k = 0; k < values.Length; k++)
        {
            var (value, tally) = (values[k][row], block[k]);
            if (double.IsNaN(value))
            {
                continue;
            }

            var place = PlaceOf(_cells[_numeric[k]][row], value);
            var usual = double.IsNaN(values[k][like]) ? 0 : PlaceOf(_cells[_numeric[k]][like], values[k][like]);
            if (tally.Match(value, usual > 0 ? Math.Min(place, usual) : place, anyStatistic) is not { } agreement)
            {
                var counts = k == 0 && values.Length > 2 && value == tally.High + 1 && value - tally.Low == tally.Count;
                if (counts)
                {
                    continue;
                }

                return null;
            }

            var isMean = agreement.Statistic == Tally.Mean;
            match = new(
                match.Cells + 1,
                Math.Max(match.Block, tally.Count),
                match.Digits + agreement.Digits,
                match.IrregularDigits + (isMean && !tally.IsSymmetric ? agreement.Digits : 0),
                match.Towers || (agreement.Statistic == Tally.Sum && Math.Abs(value) > 2 * tally.Largest)
            );
        }

        return match.Cells > 0 ? match : null;
    }

    /// <summary>
    /// Whether an input of the row is one that ordinary rows nearby have too. A measurement in the middle of a straight
    /// line is the mean of the others in every column.
    /// </summary>
    private static bool IsOnDesign(int[] rows, int at, double[][] values, bool[] unlike)
    {
        const int nearby = 1000;
        var others = Enumerable
            .Range(Math.Max(0, at - nearby), 2 * nearby)
            .Where(other => other < rows.Length && other != at && !unlike[other])
            .Select(other => rows[other])
            .ToArray();
        var (row, before) = (rows[at], rows[at - 1]);
        return values.Any(column =>
            others.Any(other => column[other] == column[row])
            && others.Any(other => column[other] != column[row] && Math.Abs(other - before) < LeastUnmarkedBlock)
        );
    }

    /// <summary>Whether a row is set apart by an empty line, lacks a cell that its neighbours have, or has a label of its own.</summary>
    private bool IsUnlike(int[] rows, int at, double[][] values)
    {
        if (at == 0)
        {
            return false;
        }

        var (row, before) = (rows[at], rows[at - 1]);
        var after = at + 1 < rows.Length ? rows[at + 1] : before;
        var unlike = Math.Abs(_lines[row] - _lines[before]) > Math.Abs(row - before);
        foreach (var column in values)
        {
            unlike |= double.IsNaN(column[row]) && !double.IsNaN(column[rows[0]]);
        }

        foreach (var column in _labels)
        {
            var cells = _cells[column];
            unlike |= cells[row] != cells[before] && cells[row] != cells[after];
        }

        return unlike;
    }

    /// <summary>The first such word among the row's cells of text.</summary>
    private SummaryWord WordOf(int row, double[][] values, out int column)
    {
        var k = 0;
        for (column = 0; column < _cells.Length; column++)
        {
            var isNumber = k < _numeric.Length && _numeric[k] == column && !double.IsNaN(values[k++][row]);
            var label = _cells[column][row];
            if (isNumber || label.Length == 0 || char.IsAsciiDigit(label[0]) && char.IsAsciiDigit(label[^1]))
            {
                continue;
            }

            const int mostRemembered = 10_000;
            if (label == _lastPlainLabel)
            {
                continue;
            }

            if (!_words.TryGetValue(label, out var word))
            {
                word = SummaryWords.Of(label);
                _ = _words.Count < mostRemembered && _words.TryAdd(label, word);
            }

            if (word != SummaryWord.None)
            {
                return word;
            }

            _lastPlainLabel = label;
        }

        return SummaryWord.None;
    }

    private bool SharesLabel(int row, int column)
    {
        var cells = _cells[column];
        var isShared =
            (row > 0 && cells[row - 1] == cells[row] && IsKept(row - 1))
            || (
                row + 1 < cells.Length
                && cells[row + 1] == cells[row]
                && row + 2 < cells.Length
                && cells[row + 2] == cells[row]
            );
        return isShared && !_numeric.Contains(column);
    }

    private void Tell(TableSource source)
    {
        string? Lines(Verdict verdict) =>
            _verdicts.Contains(verdict) ? TableSource.Lines(_lines.Where((_, row) => _verdicts[row] == verdict)) : null;
        if (Lines(Verdict.Certain) is { } certain)
        {
            source.Notes.Insert(0, $"Left out {certain} of {source.Name}, as a total or another summary of the rows.");
        }

        if (Lines(Verdict.Likely) is { } likely)
        {
            source.Guess(
                $"Left out {likely} of {source.Name}, as what seems a total or another summary of the rows. To keep every row, give [[all-rows]]."
            );
        }

        if (Lines(Verdict.Suspect) is { } suspect)
        {
            source.Guess(
                $"{source.Name}, {suspect}: this could be a total or a mean of other rows, and is read as data. Delete it if it is one, or else give [[all-rows]]."
            );
        }
    }

    /// <param name="Cells">The numbers that match.</param>
    /// <param name="Block">The rows that they sum up.</param>
    /// <param name="Digits">The evidence of all of them.</param>
    /// <param name="IrregularDigits">That of the means of columns that are not a regular design.</param>
    /// <param name="Towers">Whether one is a sum that is over twice any of its terms, which no doubling series gives.</param>
    private readonly record struct RowMatch(int Cells, int Block, double Digits, double IrregularDigits, bool Towers);
}
