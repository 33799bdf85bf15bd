using Calib;

namespace Shell.Tests;

public sealed class SensitivityTests : Sandbox
{
    [Fact]
    public void AFormulasIndicesArePrintedAndReported()
    {
        var outcome = Succeeds(
            "sensitivity",
            "--simulator",
            "k*a + b",
            "--range",
            "a=0:1",
            "--range",
            "b=0:1",
            "--range",
            "c=1:9:log",
            "--fix",
            "k=2",
            "--out",
            At("out")
        );
        Assert.Equal(
            ["input", "first", "first_lower", "first_upper", "total", "total_lower", "total_upper"],
            outcome.Table.Columns
        );
        Near([0.8, 0.2, 0], outcome.Table.Numbers("first"), 0.005);
        Assert.DoesNotContain("Warning", outcome.Error);
        var effects = Table.Read(At("out/main-effects.csv"));
        Assert.Equal((2 * effects.Numbers("value")[0]) + 0.5, effects.Numbers("mean")[0], 0.01);
        Assert.Contains("a matters most", File.ReadAllText(At("out/report.html")));
    }

    [Fact]
    public void AnEmulatorsIndicesAreThoseOfItsSimulator()
    {
        var options = new SensitivityOptions { Ranges = Piston.Ranges, Samples = 4096 };
        var exact = SensitivityAnalysis.Of(
            Simulator.Function([], Piston.Ranges.Select(range => range.Name), (_, values) => Piston.CycleTime(values)),
            options
        );
        Emulator
            .Fit(
                Table.Read(Example("piston.csv")),
                new EmulatorOptions { Responses = ["cycle_time"], Kernel = "matern52" }
            )
            .Save(At("fit"), report: false);
        Near(
            exact.Indices.Numbers("total"),
            Succeeds("sensitivity", At("fit"), "--samples", "4096").Table.Numbers("total"),
            0.02
        );
        Assert.Contains(
            "extrapolating",
            Succeeds("sensitivity", At("fit"), "--samples", "1024", "--range", "mass=30:200").Error
        );
        Refuses("not an input", "sensitivity", At("fit"), "--range", "mas=30:60");
    }

    [Fact]
    public void ACalibrationHasIndicesToo()
    {
        var data = Grid.Of("x=0:1:0.25", "w=0:1:0.5");
        data = data.With(
            "y",
            data.Numbers("x").Zip(data.Numbers("w"), (x, w) => (2 * x) + w + (0.01 * Math.Sin(40 * (x + (3 * w)))))
        );
        Succeeds(
            "fit",
            Write("data.csv", data),
            "--response",
            "y",
            "--simulator",
            "a*x + b*w",
            "--model",
            "none",
            "--no-report",
            "--out",
            At("fit")
        );
        Near(
            [0.8, 0.2],
            Succeeds("sensitivity", At("fit"), "--range", "x=0:1", "--range", "w=0:1", "--samples", "1024")
                .Table.Numbers("first"),
            0.03
        );
        Refuses("'w' has no range", "sensitivity", At("fit"), "--range", "x=0:1");
    }

    [Fact]
    public void AConstantOutputIsNamed()
    {
        var runs = Grid.Of("x=0:1:0.1");
        Emulator
            .Fit(
                runs.With("flat", runs.Numbers("x").Select(_ => 3e9)).With("y", runs.Numbers("x").Select(Math.Exp)),
                new EmulatorOptions { Responses = ["flat", "y"] }
            )
            .Save(At("fit"));
        var outcome = Succeeds("sensitivity", At("fit"), "--samples", "1024");
        Assert.Contains("'flat' is constant", outcome.Error);
        Assert.Equal(["y"], outcome.Table.Text("response"));
        Refuses("'flat' is constant", "sensitivity", At("fit"), "--response", "flat");
    }

    [Fact]
    public void TooFewSamplesDrawAWarning() =>
        Assert.Contains(
            "Warning: 32 samples are too few",
            Succeeds(
                "sensitivity",
                "--simulator",
                "a*b",
                "--range",
                "a=0:1",
                "--range",
                "b=0:1",
                "--samples",
                "32"
            ).Error
        );

    [Theory]
    [InlineData("'b' has no range", "--simulator", "a*b", "--range", "a=0:1")]
    [InlineData("is constant", "--simulator", "a - a + 2", "--range", "a=0:1")]
    [InlineData("undefined", "--simulator", "log(a)", "--range", "a=-1:1")]
    [InlineData("is not a range", "--simulator", "a", "--range", "a=0:1:0.1")]
    [InlineData("not a finite number", "--simulator", "a", "--range", "a=0:inf")]
    [InlineData("both a range and a fixed value", "--simulator", "a", "--range", "a=0:1", "--fix", "a=1")]
    [InlineData("number of samples", "--simulator", "a", "--range", "a=0:1", "--samples", "2000000000")]
    [InlineData("Give either")]
    public void BadInputIsRefused(string cause, params string[] options) => Refuses(cause, ["sensitivity", .. options]);
}
