using System.Text;
using Calib;

namespace Shell.Tests;

public sealed class GridTests
{
    [Fact]
    public void ListsRangesAndDatesCombine()
    {
        Assert.Equal(
            [-0.2, -0.1, 0, 0.1, 0.2, 0.3, 7, 3, 2, 1.5],
            Grid.Values("-0.2:0.3:0.1, 7, 3:2:-1, 1970-01-02T12:00")
        );
        Assert.Equal(["2024-02-26", "2024-03-04"], Grid.Of("day=2024-02-26:2024-03-05:7").Text("day"));
        var grid = Grid.Of("x=1,2", "y=0:1:0.5");
        Assert.Equal([1, 1, 1, 2, 2, 2], grid.Numbers("x"));
        Assert.Equal([0, 0.5, 1, 0, 0.5, 1], grid.Numbers("y"));
    }

    [Theory]
    [InlineData("x=0:1:0", "never reaches")]
    [InlineData("x=1:0:1", "never reaches")]
    [InlineData("x=0:1", "not a range")]
    [InlineData("x=NA", "not a finite number")]
    [InlineData("x=1,,2", "not a finite number")]
    [InlineData("x", "an equals sign")]
    [InlineData("x=0:1e100:1e-320", "the limit is")]
    public void BadTextIsNamed(string axis, string cause) =>
        Assert.Contains(cause, Assert.Throws<CalibException>(() => Grid.Of(axis)).Message);

    [Fact]
    public void DamagedRangesGiveFiniteValuesOrANamedError()
    {
        static double Fuzz(string[] samples, Action<string> use) =>
            Mutations.Fuzz([.. samples.Select(Encoding.UTF8.GetBytes)], 3000, bytes =>
                use(Encoding.UTF8.GetString(bytes))
            );
        Assert.InRange(
            Fuzz(["x=1,2,3", "x=0:8:2,9", "t=2024-03-05,5 Mar 2024"], text =>
                Assert.True(Grid.Of(text) is var grid && grid.Numbers(grid.Columns[0]).All(double.IsFinite))
            ),
            0.02,
            0.95
        );
        Assert.InRange(Fuzz(["a=0:1", "b=1e-5:1e-2:log"], text => InputRange.Parse(text)), 0.02, 0.95);
    }
}
