namespace Calib;

/// <summary>
/// Text as the splitter should see it: empty above a stated header, and with no quotation mark left open by a comment,
/// where it would swallow the rows below. Every line keeps its number.
/// </summary>
internal sealed class TextLines(TextReader text, char delimiter, int firstLine) : TextReader
{
    private string _line = "";
    private int _taken = 1;
    private int _number;
    private bool _inQuotes;

    public override string? ReadLine()
    {
        if (text.ReadLine() is not { } line)
        {
            return null;
        }

        if (++_number < firstLine)
        {
            return "";
        }

        var endsInQuotes = line.Contains('"') ? EndsInQuotes(line) : _inQuotes;
        if (endsInQuotes && !_inQuotes && line.AsSpan().TrimStart() is ['#' or '%' or '!', ..] or ['/', '/', ..])
        {
            return line.Replace('"', '\'');
        }

        _inQuotes = endsInQuotes;
        return line;
    }

    public override int Read(char[] buffer, int index, int count)
    {
        var filled = 0;
        while (filled < count)
        {
            if (_taken > _line.Length)
            {
                if (ReadLine() is not { } next)
                {
                    break;
                }

                (_line, _taken) = (next, 0);
            }

            var part = Math.Min(count - filled, _line.Length - _taken);
            _line.CopyTo(_taken, buffer, index + filled, part);
            _taken += part;
            filled += part;
            if (filled < count)
            {
                buffer[index + filled++] = '\n';
                _taken++;
            }
        }

        return filled;
    }

    /// <summary>A quotation mark opens only at the start of a cell, or straight after one that closed.</summary>
    private bool EndsInQuotes(string line)
    {
        var inQuotes = _inQuotes;
        var mayOpen = true;
        foreach (var letter in line)
        {
            var turns = letter == '"' && (inQuotes || mayOpen);
            inQuotes ^= turns;
            mayOpen = turns || letter == delimiter || (mayOpen && letter == ' ');
        }

        return inQuotes && delimiter != ' ';
    }
}
