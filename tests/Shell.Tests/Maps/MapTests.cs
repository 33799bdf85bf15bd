using System.Text.Json;
using Calib;

namespace Shell.Tests;

public sealed class MapTests : Sandbox
{
    private static readonly string[] Meuse =
    [
        Example("meuse/samples.csv"),
        "--response",
        "log_zinc",
        "--inputs",
        "x,y",
    ];

    [SkippableFact]
    public void MatchesGstat()
    {
        var (bins, fixedMap) = (
            Table.Read(Shared("reference/meuse-variogram.csv")),
            Shared("reference/meuse-fixed.csv")
        );
        var variogram = Succeeds(["variogram", .. Meuse, "--width", "100", "--cutoff", "1500"]).Table;
        Assert.Equal(["pairs", "distance", "gamma"], variogram.Columns);
        Assert.All(bins.Columns.Zip(variogram.Columns), names =>
            Near(bins.Numbers(names.First), variogram.Numbers(names.Second), 1e-9)
        );
        Succeeds([
            "map",
            .. Meuse,
            "--trend",
            "linear",
            "--kernel",
            "exponential",
            "--fix",
            "field.length=400,field.variance=0.6,noise.variance=0.05",
            "--points",
            fixedMap,
            "--no-report",
            "--out",
            At("map"),
        ]);
        Assert.All(["mean", "sd"], name =>
            Near(Table.Read(fixedMap).Numbers(name), Table.Read(At("map/predictions.csv")).Numbers(name), 1e-9)
        );
    }

    [Fact]
    public void MapsTheMeuseAtTheDefaults()
    {
        string[] grid = ["--at", "x=179000:181000:100", "--at", "y=330000:333000:100"];
        Succeeds(["map", .. Meuse, .. grid, "--simulations", "2", "--out", At("map")]);
        using var summary = JsonDocument.Parse(File.ReadAllText(At("map/summary.json")));
        Assert.InRange(summary.RootElement.GetProperty("leaveOneOut").Number("rmse"), 0.3, 0.392);
        Assert.InRange(summary.RootElement.GetProperty("leaveOneOut").Number("coverage"), 0.9, 0.99);
        Assert.Equal(
            File.ReadAllText(At("map/predictions.csv")),
            Succeeds(["predict", At("map"), .. grid, "--threads", "1"]).Output
        );
        Assert.Equal(["x", "y", "draw_1", "draw_2"], Table.Read(At("map/simulations.csv")).Columns);
        Assert.Equal(155, Table.Read(At("map/validation.csv")).RowCount);
        Assert.All(["Standard deviation", "Draw 2", "Variogram", "Coverage"], title =>
            Assert.Contains(title, File.ReadAllText(At("map/report.html")))
        );
    }

    [Fact]
    public void AnEarlierVariogramGuidesFewSamples()
    {
        Succeeds(["variogram", .. Meuse, "--out", At("earlier")]);
        Assert.True(File.Exists(At("earlier/plots/variogram-1.svg")));
        var (few, options) = (
            Table.Read(Meuse[0]).Rows([0, 30, 60, 90, 120]),
            new MapOptions
            {
                Response = "log_zinc",
                Inputs = ["x", "y"],
                Kernel = "matern32",
            }
        );
        var (alone, guided) = (
            FieldMap.Fit(few, options),
            FieldMap.Fit(few, options with { Variogram = Table.Read(At("earlier/variogram.csv")) })
        );
        Assert.True(guided["field.length"].Sd < 0.5 * alone["field.length"].Sd);
    }

    [Theory]
    [InlineData("1,1,5\n2,4,5\n3,2,5\n7,3,5", "exactly on a constant trend")]
    [InlineData(
        "1,1,2\n2,4,6\n3,2,5\n7,3,10\n5,5,10\n6,1,7\n8,8,16\n9,2,11\n4,7,11\n2,9,11\n0,3,3",
        "exactly on a linear trend"
    )]
    [InlineData("1,7,1\n2,7,3\n3,7,2\n4,7,5", "on one line")]
    [InlineData("1,1,1\n1.000000000001,1,3\n3,2,2\n4,7,5", "only 4 places")]
    [InlineData("1,1,1\n1,1,1\n3,2,2\n3,2,2\n4,7,5", "Repeats agree exactly")]
    [InlineData("1e-12,1e-12,1e12\n2e-12,5e-12,3e12\n3e-12,2e-12,2e12\n4e-12,7e-12,5e12", "only 4 places")]
    public void OddSamplesGetAMapAndAWord(string rows, string word)
    {
        var samples = Write("samples.csv", "x,y,z\n" + rows);
        Assert.Contains(
            word,
            Succeeds(
                "map",
                samples,
                "--response",
                "z",
                "--inputs",
                "x,y",
                "--kernel",
                "matern32",
                "--points",
                samples,
                "--out",
                At("map")
            ).Error
        );
        var (values, found) = (Table.Read(samples).Numbers("z"), Table.Read(At("map/predictions.csv")));
        Assert.All(found.Numbers("mean"), mean =>
            Assert.InRange(mean, values.Min() * (1 - 1e-9), values.Max() * (1 + 1e-9))
        );
        Assert.All(found.Numbers("sd"), sd => Assert.InRange(sd, 0, values.Max()));
    }

    [Theory]
    [InlineData("in one place", "5,5,1\n5,5,2\n5,5,4")]
    [InlineData("several places", "5,5,1")]
    [InlineData("too few", "5,5,1\n6,5,2")]
    [InlineData("line 3, column 'z'", "5,5,1\n6,5,inf\n7,1,2")]
    [InlineData("noise.variance must be above 0", "1,1,1\n2,5,3\n3,2,2", "--fix", "noise.variance=-1")]
    [InlineData("cannot without noise", "1,1,1\n1,1,2\n2,5,3\n3,2,2", "--fix", "noise.sd=0")]
    [InlineData("does not have", "1,1,1\n2,5,3\n3,2,2", "--fix", "own.sd=1")]
    [InlineData("no column 'depth'", "1,1,1\n2,5,3\n3,2,2", "--inputs", "depth")]
    [InlineData("named twice", "1,1,1\n2,5,3\n3,2,2", "--inputs", "z")]
    [InlineData("where to simulate", "1,1,1\n2,5,3\n3,2,2", "--simulations", "2")]
    public void RefusesWithTheCause(string cause, string rows, params string[] more)
    {
        Refuses(
            cause,
            [
                "map",
                Write("samples.csv", "x,y,z\n" + rows),
                "--response",
                "z",
                "--inputs",
                "x,y",
                "--out",
                At("map"),
                .. more,
            ]
        );
        Assert.False(Path.Exists(At("map")));
    }

    [Fact]
    public void AVariogramRefusesOrWarns()
    {
        Refuses("above 0", ["variogram", .. Meuse, "--width", "0"]);
        Refuses("at most 10000 bins", ["variogram", .. Meuse, "--width", "1e-9"]);
        Refuses("larger --cutoff", ["variogram", .. Meuse, "--cutoff", "1"]);
        Assert.Contains("No curve", Succeeds(["variogram", .. Meuse, "--width", "1000", "--cutoff", "2000"]).Error);
        Refuses(
            "0 or more",
            ["map", .. Meuse, "--variogram", Write("bad.csv", "dist,gamma\n1,1\n2,-1\n3,2"), "--out", At("map")]
        );
    }
}
