namespace Calib;

/// <summary>
/// SplitMix64 (Steele, Lea and Flood 2014). Saved checksums and the seeds of runs depend on it, so it stays as it is
/// whatever generator the core uses.
/// </summary>
internal static class SplitMix
{
    private const ulong Golden = 0x9E3779B97F4A7C15;

    public static ulong Mix(ulong state)
    {
        state = (state ^ (state >> 30)) * 0xBF58476D1CE4E5B9;
        state = (state ^ (state >> 27)) * 0x94D049BB133111EB;
        return state ^ (state >> 31);
    }

    public static ulong First(int seed) => Mix((ulong)seed + Golden);
}
