using Calib;

namespace Shell.Tests;

/// <summary>Past a limit the tool refuses before it allocates, which shows under a heap of 48 MB.</summary>
[Trait("Tool", "Native")]
public sealed class LimitTests : Sandbox
{
    [Theory]
    [InlineData("1,2\n", 5_100_000, "5,000,000 rows")]
    [InlineData("1,2\n", 5_000_001, "5,000,000 rows")]
    [InlineData(",,,,,,,,,,,,,,,,,,,,,,,,,,,,,,,,,,,,,,,,,,,,,,,,,1\n", 900_000, "40,000,000 cells")]
    [InlineData("1,", 2_100, "2,000 columns")]
    [InlineData("12345,", 10_000_000, "longer than the limit")]
    public void ALargeTableIsRefused(string piece, int repeats, string cause)
    {
        using (var file = new StreamWriter(At("big.csv")))
        {
            file.Write("x,y\n");
            for (var k = 0; k < repeats; k++)
            {
                file.Write(piece);
            }
        }

        RefusesUnderCap(cause, "fit", At("big.csv"), "--response", "y", "--simulator", "a*x", "--out", At("out"));
    }

    [Fact]
    public void ALargeFileIsRefusedUnread()
    {
        using (var file = File.Create(At("big.csv")))
        {
            file.SetLength(Limits.FileBytes + 1L);
        }

        RefusesUnderCap("500 MB", "fit", At("big.csv"), "--response", "y", "--simulator", "a*x", "--out", At("out"));
    }

    [Fact]
    public void ALargeGridIsRefused() =>
        RefusesUnderCap(
            "the limit is 5,000,000",
            "fit",
            Example("drop-field.csv"),
            "--response",
            "time",
            "--simulator",
            "a*height",
            "--at",
            "height=1:4e6:1",
            "--at",
            "b=1:4e6:1",
            "--out",
            At("out")
        );

    [Fact]
    public void ALargeDenseMatrixIsRefused()
    {
        double[] x = [.. Enumerable.Range(0, 13_000).Select(k => k * 0.618034 % 1)];
        var runs = Write(
            "runs.csv",
            new Table().With("height", x).With("gravity", x.Select((_, k) => k / 1e3)).With("time", x.Select(Math.Sin))
        );
        RefusesUnderCap(
            "at most 2000",
            "fit",
            Example("drop-field.csv"),
            "--runs",
            runs,
            "--response",
            "time",
            "--method",
            "mcmc",
            "--out",
            At("out")
        );
        RefusesUnderCap("12", "emulate", runs, "--response", "time", "--approximation", "exact", "--out", At("out"));
    }

    private static void RefusesUnderCap(string cause, params string[] arguments)
    {
        var start = ToolWith(arguments);
        start.Environment["DOTNET_GCHeapHardLimit"] = "0x3000000";
        var outcome = Finish(start);
        Assert.True(outcome.Code == 2 && outcome.Error.Contains(cause), $"Exit {outcome.Code}: {outcome.Error}");
    }
}
