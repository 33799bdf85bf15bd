using System.Text;
using Calib;

namespace Shell.Tests;

/// <summary>Seeded damage to a file or a text, for fuzzing.</summary>
internal static class Mutations
{
    private static readonly string[] Pieces =
    [
        .. ", ; : \" ' # = . - + e D / [ ] { } ( ) 0 9 1e999 1e-320 NA null inf sep= log 12:30 2024-02-30 \u2212 \u0663 \n \r \t \0".Split(
            ' '
        ),
        " ",
    ];

    public static byte[] Of(byte[] sample, Random random)
    {
        var bytes = sample.ToList();
        for (var changes = random.Next(1, 4); changes > 0; changes--)
        {
            var at = random.Next(bytes.Count + 1);
            var length = Math.Min(random.Next(6), bytes.Count - at);
            var stretch = bytes.GetRange(at, length);
            bytes.RemoveRange(at, random.Next(30) == 0 ? bytes.Count - at : length);
            bytes.InsertRange(
                at,
                random.Next(8) switch
                {
                    0 => [],
                    1 => [(byte)random.Next(256)],
                    2 => Enumerable.Repeat(stretch, random.Next(40)).SelectMany(copy => copy),
                    3 or 4 => [.. Encoding.UTF8.GetBytes(Pieces[random.Next(Pieces.Length)]), .. stretch],
                    _ => Encoding.UTF8.GetBytes(Pieces[random.Next(Pieces.Length)]),
                }
            );
        }

        return [.. bytes];
    }

    /// <summary>Each damaged sample gives a result or a named error. Gives the share of results.</summary>
    public static double Fuzz(IReadOnlyList<byte[]> samples, int count, Action<byte[]> use)
    {
        var random = new Random(9);
        return Enumerable
            .Range(0, count)
            .Average(k =>
            {
                var bytes = Of(samples[k % samples.Count], random);
                var failure = Xunit.Record.Exception(() => use(bytes));
                Assert.True(failure is null or CalibException, $"{failure}\non: {Encoding.UTF8.GetString(bytes)}");
                return failure is null ? 1 : 0;
            });
    }
}
