using Calib;

namespace Shell.Tests;

public sealed class EquationsTests : Sandbox
{
    private static readonly Table Decay = new Table()
        .With("t", [1.0, 2, 3, 4, 5])
        .With("y", [1.22, 0.73, 0.45, 0.27, 0.16]);
    private static readonly FleetOptions Plain = new() { Response = "y", Model = DiscrepancyModel.None };

    [Fact]
    public void AFilesPriorsHoldUnlessOverriddenAndItsModelIsSavedWithoutIt()
    {
        var file = Write(
            "decay.txt",
            "\uFEFF# Decay\r\ny = 2*z\r\nz' = -k*z\r\nz(0) = 1\r\nk ~ normal(1, 1, lower=0.6)\r\n"
        );
        string[] fit =
        [
            "fit",
            Write("decay.csv", Decay),
            "--response",
            "y",
            "--equations",
            file,
            "--time",
            "t",
            "--model",
            "none",
            "--out",
            At("out"),
        ];
        Succeeds(fit);
        Assert.InRange(FittedModel.Load(At("out"))["k"].Quantile(0.001), 0.6, 0.65);
        Succeeds([.. fit, "--prior", "k=normal(1, 1, upper=2)"]);
        File.Delete(file);
        Assert.Equal(0.5, FittedModel.Load(At("out"))["k"].Median, 0.01);
        Near([2 * Math.Exp(-3)], Succeeds("predict", At("out"), "--at", "t=6").Table.Numbers("mean"), 0.03);
    }

    [Fact]
    public void AnErrorNamesTheFileTheLineAndTheColumn()
    {
        string[] fit =
        [
            "fit",
            Write("decay.csv", Decay),
            "--response",
            "y",
            "--time",
            "t",
            "--out",
            At("out"),
            "--equations",
        ];
        Refuses("bad.txt, line 2, column 9: '2' is not expected", [.. fit, Write("bad.txt", "y(0) = 1\ny' = -k 2\n")]);
        Refuses("no state or definition named 'y'", [.. fit, Write("other.txt", "z(0) = 1\nz' = -k*z\nw = 2*z\n")]);
        Refuses("There is no file", [.. fit, At("none.txt")]);
    }

    [Fact]
    public void AnOdeOfRatesAloneGivesItsFirstStateAndSaysSoIfAnotherHasTheName()
    {
        var fit = Calibration.Fit(Decay, Simulator.Ode("x' = -k*x; y' = k*x; x(0) = 2; y(0) = 0", "t"), Plain);
        Assert.Equal(0.5, fit["k"].Median, 0.01);
        Assert.Contains(fit.Warnings, warning => warning.Contains("fitted by the first state, x"));
    }

    [Fact]
    public void EachKindOfDelegateFitsAsTheFormulaDoes()
    {
        var options = Plain with
        {
            Priors = new Dictionary<string, string>
            {
                ["a"] = PriorDistribution.Student(4, 2, 1).Truncated(lower: 0.5),
                ["k"] = PriorDistribution.HalfCauchy(1),
            },
        };
        static double Law(double t, double[] p) => p[0] * Math.Exp(-p[1] * t);
        Simulator[] delegates =
        [
            Simulator.Batch(["t"], ["a", "k"], (x, p) => [.. x[0].Select(t => Law(t, p))]),
            Simulator.Gradient(["t"], ["a", "k"], (x, p) =>
                (Law(x[0], p), [Math.Exp(-p[1] * x[0]), -x[0] * Law(x[0], p)])
            ),
            Simulator.Outputs(["t"], ["a", "k"], ["z", "y"], (x, p) => [0, Law(x[0], p)]),
        ];
        var expected = Calibration.Fit(Decay, Simulator.Formula("a*exp(-k*t)"), options)["k"];
        Assert.All(delegates, simulator =>
            Assert.Equal(expected.Median, Calibration.Fit(Decay, simulator, options)["k"].Median, 0.15 * expected.Sd)
        );
    }

    [Fact]
    public void BadArgumentsAreCalibExceptions()
    {
        Func<object>[] calls =
        [
            () => Simulator.Function(["a"], ["a"], (_, _) => 0),
            () => Simulator.Function(null!, ["a"], (_, _) => 0),
            () => Simulator.Function(["x"], ["a"], null!),
            () => Simulator.Batch([], ["a"], (_, _) => []),
            () => Simulator.Outputs(["x"], ["a"], [], (_, _) => []),
            () => Simulator.Formula(null!),
            () => Simulator.Equations("y' = 1; y(0) = 0"),
            () => PriorDistribution.Normal(0, -1),
            () => PriorDistribution.Uniform(0, 1).Truncated(2, 3),
            () => Calibration.Fit(Decay, Simulator.Gradient(["t"], ["a"], (_, _) => (1, [])), Plain),
        ];
        Assert.All(calls, call => Assert.Throws<CalibException>(call));
    }
}
