using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using Microsoft.Win32.SafeHandles;

namespace Calib;

/// <summary>A list that is read in passes. It holds one block in memory, and the blocks before it in a temporary file.</summary>
internal sealed class Spool<T>(int block) : IDisposable
    where T : unmanaged
{
    private T[] _held = new T[Math.Min(block, 1024)];
    private T[]? _spare;
    private SafeFileHandle? _file;
    private int _count,
        _spilled;

    public long Count => ((long)_spilled * block) + _count;

    public bool IsInMemory => _spilled == 0;

    private long BlockBytes => (long)block * Unsafe.SizeOf<T>();

    public void Add(T item)
    {
        if (_count == block)
        {
            RandomAccess.Write(_file ??= Temporary(), MemoryMarshal.AsBytes(_held.AsSpan()), _spilled++ * BlockBytes);
            _count = 0;
        }
        else if (_count == _held.Length)
        {
            Array.Resize(ref _held, Math.Min(block, 8 * _count));
        }

        _held[_count++] = item;
    }

    public void Clear() => (_count, _spilled) = (0, 0);

    /// <summary>The items in order. A block is good until the next is asked for.</summary>
    public IEnumerable<ArraySegment<T>> Blocks()
    {
        for (var k = 0; k < _spilled; k++)
        {
            _spare ??= new T[block];
            for (var read = 0; read < BlockBytes; )
            {
                var count = RandomAccess.Read(
                    _file!,
                    MemoryMarshal.AsBytes(_spare.AsSpan())[read..],
                    (k * BlockBytes) + read
                );
                read += count > 0 ? count : throw new EndOfStreamException("A temporary file was cut short.");
            }

            yield return _spare;
        }

        yield return new ArraySegment<T>(_held, 0, _count);
    }

    public void Dispose() => _file?.Dispose();

    // Where an open file may lose its name, even a killed process leaves nothing behind.
    private static SafeFileHandle Temporary()
    {
        var path = Path.GetTempFileName();
        var file = File.OpenHandle(
            path,
            FileMode.Open,
            FileAccess.ReadWrite,
            FileShare.Delete,
            OperatingSystem.IsWindows() ? FileOptions.DeleteOnClose : FileOptions.None
        );
        if (!OperatingSystem.IsWindows())
        {
            File.Delete(path);
        }

        return file;
    }
}
