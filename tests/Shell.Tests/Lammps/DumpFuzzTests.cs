using System.Globalization;
using System.IO.Compression;
using System.Text;
using Calib;

namespace Shell.Tests;

public sealed class DumpFuzzTests
{
    private static readonly string[] Frames =
    [
        "ITEM: UNITS\nlj\nITEM: TIME\n0.5\n"
            + FlocTests.Frame(0, "id type radius mass x y z", ["1 1 0.5 0.25 9.75 5 5.125", "2 2 0.625 1.5 0.5 5 5.5"]),
        "ITEM: TIME\n1.5\n"
            + FlocTests.Frame(
                100,
                "id type diameter mass xs ys zs",
                ["1 1 1 0.5 0.5 0.5 0.25", "2 2 1 1e-1 0.4 0.5 0.125"],
                "xy xz yz pp pp ff\n0 12 2\n0 10 0\n0 10 0"
            ),
        FlocTests.Frame(
            200,
            "type diameter mass xu yu zu ix iy iz",
            ["1 1 0.5 15.5 5 5 1 0 0", "2 1 0.5 4 -5 5 0 -1 0"]
        ),
    ];

    private static readonly byte[] Whole = Encoding.UTF8.GetBytes(string.Concat(Frames));

    [Fact]
    public void ACutAtAnyByteKeepsTheWholeFramesAndIsReported()
    {
        var all = Read(Whole).Table.Numbers("centre_z");
        for (var length = Frames[0].Length; length < Whole.Length; length++)
        {
            var kept = length >= Frames[0].Length + Frames[1].Length ? 2 : 1;
            var series = Read(Whole[..length]);
            Assert.Equal(all[..kept], series.Table.Numbers("centre_z"));
            Assert.Equal(
                length > Frames.Take(kept).Sum(frame => frame.Length),
                series.Warnings.Any(warning => warning.Contains("cut off"))
            );
        }
    }

    [Fact]
    public void AFrameCutOffByARestartIsLeftOut()
    {
        var series = Read(Encoding.UTF8.GetBytes(Frames[0] + Frames[1][..^9] + Frames[2]));
        Assert.Equal([0, 200], series.Table.Numbers("timestep"));
        Assert.Contains("cut off by the next", Assert.Single(series.Warnings));
    }

    [Fact]
    public void AnyDamageGivesSoundFiguresOrANamedRefusal()
    {
        string[] pieces =
        [
            "\n",
            " ",
            "-",
            "e308",
            "nan",
            "1e59",
            "1e-300",
            "0",
            ".",
            "99999999999999999999",
            "2000000000",
            "ITEM: ",
            "ITEM: TIMESTEP\n",
            "ITEM: ATOMS\n",
            "\0",
            "xy",
            "abc",
            "é",
        ];
        var (random, answered) = (new Random(7), 0);
        for (var trial = 0; trial < 3000; trial++)
        {
            var bytes = new List<byte>(trial % 10 == 0 ? Zipped(Whole) : Whole);
            for (var edits = random.Next(1, 4); edits > 0; edits--)
            {
                var at = random.Next(bytes.Count);
                bytes.RemoveRange(
                    at,
                    Math.Min(bytes.Count - at - 1, random.Next(3) == 0 ? random.Next(40) : random.Next(2))
                );
                bytes.InsertRange(
                    at,
                    random.Next(3) == 0
                        ? [(byte)random.Next(256)]
                        : Encoding.UTF8.GetBytes(pieces[random.Next(pieces.Length)])
                );
            }

            try
            {
                var table = Read([.. bytes]).Table;
                Assert.All(table.Columns.SelectMany(table.Text), cell => Assert.DoesNotContain("Inf", cell));
                Assert.DoesNotContain(table.Text("mass").Concat(table.Text("distance_diameter")), cell =>
                    cell.StartsWith('-')
                );
                answered++;
            }
            catch (CalibException refusal)
            {
                Assert.Contains("fuzz.dump", refusal.Message);
            }
        }

        Assert.InRange(answered, 100, 2900);
    }

    [Fact]
    public void NumbersAreReadExactly()
    {
        var random = new Random(11);
        for (var trial = 0; trial < 20000; trial++)
        {
            var text = ((random.NextDouble() - 0.5) * Math.Pow(10, random.Next(-8, 16))).ToString(
                "GFE"[trial % 3] + $"{random.Next(1, 18)}",
                CultureInfo.InvariantCulture
            );
            Assert.True(AtomColumns.TryNumber(Encoding.UTF8.GetBytes(text), out var value));
            Assert.Equal(double.Parse(text, CultureInfo.InvariantCulture), value, 0.0);
        }
    }

    [Fact]
    public void GzipMembersAndWindowsLineEndsChangeNothing()
    {
        var expected = Read(Whole).Table.Numbers("distance_diameter");
        Assert.Equal(
            expected,
            Read([.. Frames.SelectMany(frame => Zipped(Encoding.UTF8.GetBytes(frame)))])
                .Table.Numbers("distance_diameter")
        );
        Assert.Equal(
            expected,
            Read(Encoding.UTF8.GetBytes("\uFEFF" + string.Concat(Frames).Replace("\n", " \r\n")))
                .Table.Numbers("distance_diameter")
        );
    }

    private static FlocSeries Read(byte[] bytes)
    {
        using var frames = FlocFrames.Read(["fuzz.dump"], _ => new MemoryStream(bytes), new(), new());
        return new FlocSeries(frames);
    }

    private static byte[] Zipped(byte[] bytes)
    {
        var packed = new MemoryStream();
        using (var zip = new GZipStream(packed, CompressionLevel.Fastest))
        {
            zip.Write(bytes);
        }

        return packed.ToArray();
    }
}
