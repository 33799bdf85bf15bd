using System.Globalization;
using System.Text;
using Calib;

namespace Shell.Tests;

public sealed class FlocTests : Sandbox
{
    private static readonly string[] Shape =
    [
        "particles",
        "mass",
        "mean_diameter",
        "centre_x",
        "centre_y",
        "centre_z",
        "distance_diameter",
        "volume_diameter",
        "diameter_q90",
    ];

    /// <summary>One frame of a dump.</summary>
    public static string Frame(
        int step,
        string columns,
        IEnumerable<string> atoms,
        string box = "pp pp pp\n0 10\n0 10\n0 10"
    ) =>
        $"ITEM: TIMESTEP\n{step}\nITEM: NUMBER OF ATOMS\n{atoms.Count()}\nITEM: BOX BOUNDS {box}\nITEM: ATOMS {columns}\n{string.Concat(atoms.Select(atom => atom + "\n"))}";

    [SkippableFact]
    public void MatchesTheReference()
    {
        var (expected, actual) = (
            Table.Read(Shared("reference/floc.csv")),
            Succeeds("floc", Shared("data/lammps/floc.dump")).Table
        );
        Assert.Equal(expected.Columns, actual.Columns.Take(expected.Columns.Count));
        Assert.Equal(expected.RowCount, actual.RowCount);
        Assert.All(expected.Columns.SelectMany(name => expected.Numbers(name).Zip(actual.Numbers(name))), pair =>
            Assert.Equal(pair.First, pair.Second, 1e-6 * Math.Abs(pair.First))
        );
    }

    // The dumps have six figures, so a coordinate near 15 is rounded by 5e-5.
    [SkippableTheory]
    [InlineData("floc-radius.dump", "floc.dump")]
    [InlineData("floc-scaled.dump", "floc.dump")]
    [InlineData("floc-time-units.dump", "floc.dump")]
    [InlineData("floc.dump.gz", "floc.dump")]
    [InlineData("floc-triclinic.dump", "floc.dump")]
    [InlineData("floc-unwrapped.dump", "floc-wrapped.dump")]
    [InlineData("floc-images.dump", "floc-wrapped.dump")]
    public void EveryFormGivesTheSameFloc(string form, string plain)
    {
        var (expected, actual) = (
            Floc.Measure([Shared("data/lammps/" + plain)]).Table,
            Floc.Measure([Shared("data/lammps/" + form)]).Table
        );
        var rows = actual
            .Numbers("timestep")
            .Select(step => Array.IndexOf(expected.Numbers("timestep"), step))
            .ToArray();
        Assert.All(Shape.SelectMany(name => expected.Rows(rows).Numbers(name).Zip(actual.Numbers(name))), pair =>
            Assert.Equal(pair.First, pair.Second, 1e-4)
        );
        Assert.All(actual.Numbers("distance_diameter"), diameter => Assert.InRange(diameter, 6, 15));
    }

    [Fact]
    public void MeasuresTwoCellsAcrossAWall()
    {
        var row = Measure(Frame(5, "id type radius mass x y z", ["1 10 0.5 1 9.5 5 5", "2 2 1 3 1.5 5 5"]));
        string[] names =
        [
            "centre_x",
            "distance_diameter",
            "volume_diameter",
            "mean_diameter",
            "mass_2",
            "fraction_10",
            "diameter_q10",
        ];
        Near([1, 4, Math.Cbrt(9), 1.5, 3, 0.25, 1.1], [.. names.Select(name => row.Numbers(name)[0])], 1e-12);
        Assert.Equal(["mass_2", "mass_10"], row.Columns.Where(name => name.StartsWith("mass_")));
        Assert.Equal(
            3.5,
            Measure(Frame(5, "radius mass x y z", ["0.5 1 9.5 5 5", "1 3 1.5 5 5"], "ff pp pp\n0 10\n0 10\n0 10"))
                .Numbers("centre_x")[0],
            1e-12
        );
    }

    [Theory]
    [InlineData("xy xz yz pp pp pp\n-3 14 4\n0 12 -3\n0 10 2")]
    [InlineData("abc origin pp pp pp\n10 0 0 0\n4 10 0 0\n-3 2 10 0")]
    public void FollowsATiltedBoxAcrossItsCorner(string box)
    {
        // The cells are (0.1, 0.2, 0.1) edges apart, which is (1.5, 2.2, 1).
        var row = Measure(Frame(0, "diameter mass xs ys zs", ["1 1 0.96 0.95 0.97", "1 1 0.06 0.15 0.07"], box));
        Near(
            [1 + Math.Sqrt(8.09), 0.24, 0.54, 0.2],
            [
                row.Numbers("distance_diameter")[0],
                row.Numbers("centre_x")[0],
                row.Numbers("centre_y")[0],
                row.Numbers("centre_z")[0],
            ],
            1e-12
        );
    }

    [Fact]
    public void MeasuresABiofilmWithAStep()
    {
        var cells =
            from x in Enumerable.Range(0, 10)
            from y in Enumerable.Range(0, 10)
            from z in Enumerable.Range(0, x < 4 ? 6 : 1)
            select $"1.01 1 {x}.5 {y}.5 {z}.5";
        var film = Floc.Measure([
            Write("film.dump", Frame(0, "diameter mass x y z", cells, "pp pp ff\n0 10\n0 10\n0 10")),
        ]);
        Near(
            [3.005, Math.Sqrt(0.4 * 0.6) * 5],
            [film.Table.Numbers("height")[0], film.Table.Numbers("roughness")[0]],
            1e-12
        );
        Assert.Contains("x and y", Assert.Single(film.Notes));
    }

    [Fact]
    public void SaysWhatADumpLacksAndTakesItFromOptions()
    {
        var dump = Write(
            "atom.dump",
            Frame(0, "id type xs ys zs", ["1 1 0.4 0.5 0.5", "2 1 0.6 0.5 0.5"]) + Frame(1, "id type xs ys zs", [])
        );
        var bare = Floc.Measure([dump]);
        Assert.Equal(2, bare.Warnings.Count);
        Assert.Equal([double.NaN, 0], bare.Table.Numbers("mass"));
        Assert.Contains(
            "no z",
            Assert.Single(Floc.Measure([Write("flat.dump", Frame(0, "diameter mass x y", ["1 1 5 5"]))]).Warnings)
        );
        var given = Succeeds("floc", dump, dump, "--diameter", "1", "--density", "3").Table;
        Near([Math.PI, 0, Math.PI, 0], given.Numbers("mass_1"), 1e-12);
        Assert.Equal(3, given.Numbers("distance_diameter")[0], 1e-12);
        Assert.Equal(dump, given.Text("file")[3]);
    }

    [Fact]
    public void AFrameTooLargeForMemoryGivesTheSameFigures()
    {
        var random = new Random(3);
        string Atom(int _) =>
            string.Create(
                CultureInfo.InvariantCulture,
                $"{random.Next(3)} {random.Next(1, 400) / 370.0} {random.NextDouble()} {(4 * random.NextDouble()) - 2} {random.NextDouble()} {random.NextDouble()}"
            );
        var bytes = Encoding.UTF8.GetBytes(
            string.Concat(
                new[] { 1000, 64, 130 }.Select(count =>
                    Frame(count, "type diameter mass xu yu zu", [.. Enumerable.Range(0, count).Select(Atom)])
                )
            )
        );
        string Csv(int held)
        {
            using var frames = FlocFrames.Read(["dump"], _ => new MemoryStream(bytes), new(), new(), held);
            var text = new StringWriter();
            frames.WriteCsv(text);
            return text.ToString();
        }

        Assert.Equal(Csv(1 << 20), Csv(64));
    }

    [Fact]
    public void ManyFramesHaveOneHeaderAndALateTypeIsZeroBefore()
    {
        var table = Succeeds(
            "floc",
            Write(
                "long.dump",
                string.Concat(
                    Enumerable
                        .Range(0, 600)
                        .Select(step =>
                            Frame(step, "type diameter mass x y z", [$"{(step < 599 ? "HET" : "AOB")} 1 2 5 5 5"])
                        )
                )
            )
        ).Output;
        Assert.Equal(601, table.Count(letter => letter == '\n'));
        Assert.Equal(2, new Outcome(0, table, "").Table.Numbers("mass_AOB").Sum());
    }

    [Theory]
    [InlineData("1 1 nan 5 5", "line 10: the column 'x'")]
    [InlineData("1 -1 5 5 5", "of 0 or more")]
    [InlineData("1 1 5 5", "fewer values")]
    [InlineData("1 1 5 5 5\n1 1 5 5 5", "more lines than it says")]
    public void RefusesABadAtom(string atom, string cause) =>
        Refuses(cause, "floc", Write("bad.dump", Frame(0, "diameter mass x y z", [atom])));

    [Fact]
    public void RefusesWhatIsNotADump()
    {
        Refuses("not a LAMMPS text dump", "floc", Write("table.csv", "x,y\n1,2\n"));
        Refuses("is empty", "floc", Write("empty.dump", ""));
        Refuses("no coordinates", "floc", Write("flat.dump", Frame(0, "id vx", ["1 1"])));
        Refuses("no volume", "floc", Write("box.dump", Frame(0, "x y z", ["1 1 1"], "pp pp pp\n1 0\n1 0\n0 1")));
        Refuses("above 0", "floc", At("box.dump"), "--density", "-1");
    }

    private Table Measure(string dump) => Floc.Measure([Write("test.dump", dump)]).Table;
}
