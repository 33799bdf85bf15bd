using Calib;

namespace Shell.Tests;

public sealed class PlanTests : Sandbox
{
    [Theory]
    [InlineData("runs,rauv", 112, "--lengths", "1,1,1,1", "--target", "0.05")]
    [InlineData("runs,rauv", 40, "--lengths", "1", "--dimensions", "4", "--runs", "40")]
    [InlineData("length", 1.456, "--dimensions", "4", "--target", "0.05", "--runs", "40")]
    [InlineData("runs", 112, "--lengths", "0.9999:1.0001,1,1,1", "--target", "0.05", "--draws", "50")]
    public void EachQuestionGetsItsColumnsAndAReport(string columns, double first, params string[] options)
    {
        var outcome = Succeeds([
            "plan",
            "--kernel",
            "matern52",
            "--convention",
            "harari",
            "--out",
            At("plan"),
            .. options,
        ]);
        Assert.Equal(columns.Split(','), outcome.Table.Columns);
        Assert.Equal(first, outcome.Table.Numbers(outcome.Table.Columns[0])[0], 0.001);
        Assert.Contains("lower bound", outcome.Error);
        Assert.Contains("Do the lengths look right?", File.ReadAllText(At("plan/report.html")));
        Assert.Equal(columns == "runs", File.Exists(At("plan/sizes.csv")));
    }

    [Fact]
    public void APilotGivesItsLengthsAsSharesOfTheRanges()
    {
        var runs = Grid.Of("x=0:10:2", "w=100:200:25");
        var options = new EmulatorOptions
        {
            Responses = ["y"],
            Kernel = "matern32",
            Separable = true,
            Fixed = new Dictionary<string, double> { ["field.length.x"] = 4, ["field.length.w"] = 150 },
        };
        Emulator
            .Fit(runs.With("y", runs.Numbers("x").Zip(runs.Numbers("w"), (x, w) => Math.Sin(x / 2) * w)), options)
            .Save(At("pilot"), report: false);
        double Runs(params string[] arguments) =>
            Succeeds(["plan", "--target", "0.05", .. arguments]).Table.Numbers("runs")[0];
        Assert.Equal(Runs("--kernel", "matern32", "--lengths", "0.4,1.5"), Runs("--pilot", At("pilot")));
        Assert.Equal(
            Runs("--kernel", "matern32", "--lengths", "0.2,1.5"),
            Runs("--pilot", At("pilot"), "--range", "x=0:20")
        );
        Assert.Equal(
            8,
            Succeeds(
                "design",
                "--range",
                "w=100:200",
                "--range",
                "x=0:10",
                "--runs",
                "8",
                "--kind",
                "imspe",
                "--pilot",
                At("pilot")
            ).Table.RowCount
        );
    }

    [Fact]
    public void ADesignsRauvIsTheSameInAnyUnits()
    {
        Table Rauv(params string[] ranges) =>
            Succeeds([
                "plan",
                "--lengths",
                "0.5,1",
                "--design",
                Write("design.csv", Succeeds(["design", "--runs", "15", .. ranges]).Output),
                .. ranges,
            ]).Table;
        var (plain, other) = (
            Rauv("--range", "a=0:1", "--range", "b=0:1"),
            Rauv("--range", "a=1e-12:1e-3:log", "--range", "b=1e12:3e12")
        );
        Near(plain.Numbers("rauv"), other.Numbers("rauv"), 1e-8);
        Assert.InRange(plain.Numbers("rauv")[0] / plain.Numbers("lower_bound")[0], 1, 2);
        Refuses("--range b=LOW:HIGH", "plan", "--lengths", "0.5,1", "--design", At("design.csv"));
    }

    [Fact]
    public void AnExtendedDesignKeepsItsRunsAndNumbersOn()
    {
        string[] design = ["design", "--range", "a=0:1", "--range", "b=1e-5:1e-2:log", "--runs", "6"];
        var first = Succeeds(design).Output;
        Assert.Equal(first, Succeeds([.. design, "--threads", "1"]).Output);
        Assert.NotEqual(first, Succeeds([.. design, "--seed", "2"]).Output);
        var whole = Succeeds([.. design, "--extend", Write("design.csv", first)]);
        Assert.StartsWith(first, whole.Output);
        Assert.Equal(Enumerable.Range(1, 12).Select(run => (double)run), whole.Table.Numbers("run"));
        Assert.Equal(
            whole.Table.Numbers("b")[6..],
            Succeeds([.. design, "--extend", At("design.csv"), "--only-new"]).Table.Numbers("b")
        );
        Assert.Equal(2, Table.Read(At("design.csv")).Numbers("b").Count(b => b < 1e-4));
        Assert.Equal(
            ["left", "3"],
            Succeeds(
                "design",
                "--range",
                "a=0:1",
                "--runs",
                "1",
                "--extend",
                Write("runs.csv", "run,a,y\nleft,0.1,1\nleft,0.1,2\n2,0.9,3\n")
            )
                .Table.Text("run")
                .Except(["2"])
        );
    }

    [Fact]
    public void TheStudyOfHarariMatchesItsPaper()
    {
        Succeeds("study", "harari2018", "--repeats", "3", "--out", At("study"));
        var values = Table.Read(At("study/values.csv"));
        foreach (
            var (quantity, here, paper) in values
                .Text("quantity")
                .Zip(values.Numbers("calib"), values.Numbers("paper"))
                .Where(row => !row.First.StartsWith("sd", StringComparison.Ordinal))
        )
        {
            Assert.Equal(
                paper,
                here,
                paper
                    * (
                        quantity.Contains("ERAUV", StringComparison.Ordinal) ? 0.35
                        : quantity.Contains("uncertainty", StringComparison.Ordinal) ? 0.025
                        : 0.007
                    )
            );
        }

        Assert.Equal(21, values.RowCount);
        Assert.True(File.Exists(At("study/report.html")));
    }

    [Theory]
    [InlineData("Give --lengths or --pilot", "plan", "--target", "0.05")]
    [InlineData("Give --lengths or --pilot", "plan", "--lengths", "1", "--target", "0.05", "--runs", "4")]
    [InlineData("cannot be used", "plan", "--lengths", "1,-2", "--target", "0.05", "--convention", "harari")]
    [InlineData("low end", "plan", "--lengths", "2:1", "--target", "0.05")]
    [InlineData("one for each", "plan", "--lengths", "1,2", "--dimensions", "3", "--runs", "5")]
    [InlineData("1 to 200 inputs", "plan", "--dimensions", "2000000000", "--runs", "5", "--target", "0.1")]
    [InlineData("needs its power", "plan", "--kernel", "power-exponential", "--lengths", "1", "--runs", "5")]
    [InlineData("out of reach", "plan", "--lengths", "1", "--target", "1e-30")]
    [InlineData("from 1 to 200 ranges", "design", "--runs", "5")]
    [InlineData("above 0", "design", "--range", "a=0:1:log", "--runs", "5")]
    [InlineData("writes itself", "design", "--range", "run=0:1", "--runs", "5")]
    [InlineData("at most", "design", "--range", "a=0:1", "--runs", "2000000000", "--kind", "random")]
    [InlineData("only to --kind imspe", "design", "--range", "a=0:1", "--runs", "5", "--lengths", "1")]
    public void BadInputIsRefused(string cause, params string[] arguments) => Refuses(cause, arguments);
}
