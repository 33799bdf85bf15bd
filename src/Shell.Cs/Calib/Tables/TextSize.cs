namespace Calib;

/// <summary>Counts a text table's lines and cells as its bytes go by, to refuse one past a limit before it is held or parsed.</summary>
internal sealed class TextSize(string name)
{
    // Titles, comments and empty lines do not count as rows. The parser enforces the exact limits.
    private const int SpareLines = 1000;

    private readonly long[] _counts = new long[256];
    private long _words;
    private long _line;
    private bool _inWord;
    private bool? _isWorkbook;

    public void Add(ReadOnlySpan<byte> bytes)
    {
        if (_isWorkbook ??= WorkbookRecords.IsWorkbook(bytes))
        {
            return;
        }

        foreach (var letter in bytes)
        {
            if (letter != 0)
            {
                _counts[letter]++;
                _words += letter > ' ' && !_inWord ? 1 : 0;
                _inWord = letter > ' ';
            }

            _line = letter is (byte)'\n' or (byte)'\r' ? 0 : _line + 1;
        }

        var (lines, marks) = (Math.Max(_counts['\n'], _counts['\r']), ",;\t|".Max(mark => _counts[mark]));
        if (_line > Limits.LineBytes)
        {
            throw new CalibException(
                $"{name}, line {lines + 1} is longer than the limit of {Words.Count(Limits.LineBytes)} bytes. Check that the file is a table, with a row on each line."
            );
        }

        if (
            lines > Limits.Rows + SpareLines
            || (marks > lines / 2 ? marks + lines : _words) > Limits.Cells + ((long)SpareLines * Limits.Columns)
        )
        {
            throw TableReader.TooManyCells(name);
        }
    }
}
