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

    private long Lines => Math.Max(_counts['\n'], _counts['\r']);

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

        if (_line > Limits.LineBytes)
        {
            throw new CalibException(
                $"{name}, line {Lines + 1} is longer than the limit of {Words.Count(Limits.LineBytes)} bytes. Check that the file is a table, with a row on each line."
            );
        }

        Check(SpareLines);
    }

    /// <summary>Counts what is left of a stream, and allows nothing for lines other than the header.</summary>
    public void CheckAll(Stream stream)
    {
        var buffer = new byte[1 << 16];
        for (int count; !stream.CanSeek && (count = stream.Read(buffer)) > 0; )
        {
            Add(buffer.AsSpan(0, count));
        }

        Check(_line > 0 ? 0 : 1);
    }

    private void Check(int spareLines)
    {
        var marks = ",;\t|".Max(mark => _counts[mark]);
        var cells = marks > Lines / 2 ? marks + Lines : _words;
        var spareCells = spareLines * (spareLines > 1 ? Limits.Columns : cells / Math.Max(1, Lines));
        if (Lines > Limits.Rows + spareLines || cells > Limits.Cells + spareCells)
        {
            throw TableReader.TooManyCells(name);
        }
    }
}
