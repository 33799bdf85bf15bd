using System.IO.Compression;

namespace Calib;

/// <summary>The lines of a dump, plain or gzipped, through one buffer of fixed size.</summary>
internal sealed class DumpLines : IDisposable
{
    private const int LongestLine = 1 << 20;
    private readonly byte[] _buffer = new byte[LongestLine];
    private readonly Stream _stream;
    private int _start,
        _end,
        _lineStart,
        _lineLength;

    public DumpLines(Stream source, string name)
    {
        Name = name;
        var head = new byte[4];
        head = head[..source.ReadAtLeast(head, head.Length, false)];
        Stream whole = new Rejoined(head is [0xEF, 0xBB, 0xBF, ..] ? head[3..] : head, source);
        _stream = head switch
        {
            [0x1F, 0x8B, ..] => new GZipStream(whole, CompressionMode.Decompress),
            [0x28, 0xB5, 0x2F, 0xFD] => throw new CalibException(
                $"{name} is compressed with zstd. Unpack it on the way in: zstd -dc {name} | calib floc -"
            ),
            [0xFF, 0xFE, ..] or [0xFE, 0xFF, ..] => throw new CalibException(
                $"{name} is UTF-16 text, which LAMMPS does not write. Save it as UTF-8."
            ),
            _ => whole,
        };
    }

    public string Name { get; }

    /// <summary>The current line's number, from 1.</summary>
    public long Number { get; private set; }

    /// <summary>The current line, without the white space around it.</summary>
    public ReadOnlySpan<byte> Line => _buffer.AsSpan(_lineStart, _lineLength).Trim(" \t\r"u8);

    /// <summary>Whether the file ended inside a line. That line is never given, since its last number may lack digits.</summary>
    public bool EndsInsideLine { get; private set; }

    /// <summary>Moves to the next line that is not blank. False at the end.</summary>
    public bool Next()
    {
        while (true)
        {
            var length = _buffer.AsSpan(_start, _end - _start).IndexOf((byte)'\n');
            if (length >= 0)
            {
                (_lineStart, _lineLength, _start) = (_start, length, _start + length + 1);
                Number++;
                if (!Line.IsEmpty)
                {
                    return true;
                }
            }
            else if (!Fill())
            {
                EndsInsideLine = _buffer.AsSpan(0, _end).ContainsAnyExcept(" \t\r"u8);
                return false;
            }
        }
    }

    public CalibException Fault(string text) => new($"{Name}, line {Number}: {text}");

    public void Dispose() => _stream.Dispose();

    private bool Fill()
    {
        _buffer.AsSpan(_start, _end - _start).CopyTo(_buffer);
        (_start, _end, _lineLength) = (0, _end - _start, 0);
        if (_end == _buffer.Length)
        {
            throw new CalibException(
                $"{Name}, line {Number + 1} is longer than 1 MB, so this is not a LAMMPS text dump. Write one with dump custom."
            );
        }

        try
        {
            var count = _stream.Read(_buffer.AsSpan(_end));
            _end += count;
            return count > 0;
        }
        catch (InvalidDataException failure)
        {
            throw new CalibException(
                $"{Name} is a damaged gzip file: it cannot be unpacked past line {Number}. Copy it again.",
                failure
            );
        }
    }

    // Puts back the bytes that told the format, since a pipe cannot seek. The source stays open.
    private sealed class Rejoined(byte[] head, Stream rest) : Stream
    {
        private ReadOnlyMemory<byte> _unread = head;

        public override bool CanRead => true;

        public override bool CanSeek => false;

        public override bool CanWrite => false;

        public override long Length => throw new NotSupportedException();

        public override long Position
        {
            get => throw new NotSupportedException();
            set => throw new NotSupportedException();
        }

        public override int Read(Span<byte> buffer)
        {
            var count = Math.Min(buffer.Length, _unread.Length);
            _unread.Span[..count].CopyTo(buffer);
            _unread = _unread[count..];
            return count > 0 ? count : rest.Read(buffer);
        }

        public override int Read(byte[] buffer, int offset, int count) => Read(buffer.AsSpan(offset, count));

        public override void Flush() { }

        public override long Seek(long offset, SeekOrigin origin) => throw new NotSupportedException();

        public override void SetLength(long value) => throw new NotSupportedException();

        public override void Write(byte[] buffer, int offset, int count) => throw new NotSupportedException();
    }
}
