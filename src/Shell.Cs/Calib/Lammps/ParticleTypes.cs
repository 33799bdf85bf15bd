using System.Text;

namespace Calib;

/// <summary>The types met so far, by number or label, and the mass of each in the current frame.</summary>
internal sealed class ParticleTypes
{
    private const int MostTypes = 500,
        LongestLabel = 64;
    private readonly Dictionary<string, int> _places = new(StringComparer.Ordinal);
    private readonly int[] _ofDigit = new int[10];
    private readonly double[] _masses = new double[MostTypes];

    /// <summary>In the order in which they were met.</summary>
    public List<string> Names { get; } = [];

    public ReadOnlySpan<double> Masses => _masses.AsSpan(0, Names.Count);

    public void StartFrame() => Array.Clear(_masses, 0, Names.Count);

    public void Add(ReadOnlySpan<byte> type, double mass, DumpLines lines)
    {
        if (type is [>= (byte)'0' and <= (byte)'9' and var digit])
        {
            ref var known = ref _ofDigit[digit - '0'];
            known = known > 0 ? known : 1 + Find(type, lines);
            _masses[known - 1] += mass;
        }
        else if (!type.IsEmpty)
        {
            _masses[Find(type, lines)] += mass;
        }
    }

    private int Find(ReadOnlySpan<byte> type, DumpLines lines)
    {
        Span<char> letters = stackalloc char[LongestLabel];
        letters = Encoding.UTF8.TryGetChars(type, letters, out var length)
            ? letters[..length]
            : throw lines.Fault($"a type is longer than {LongestLabel} characters. Mend the line.");
        if (!_places.GetAlternateLookup<ReadOnlySpan<char>>().TryGetValue(letters, out var place))
        {
            place =
                Names.Count < MostTypes
                    ? Names.Count
                    : throw lines.Fault(
                        $"there are more than the limit of {MostTypes} types. Check the names after ITEM: ATOMS."
                    );
            Names.Add(letters.ToString());
            _places[Names[^1]] = place;
        }

        return place;
    }
}
