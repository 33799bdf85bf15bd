using Calib;
using Calib.FSharp;
using Microsoft.FSharp.Core;
using Core = Calib.Core;

namespace Shell.Tests;

/// <summary>What the core fitted can be saved and loaded without the C# library's options or tables.</summary>
public sealed class FSharpFilesTests : Sandbox
{
    private static readonly double[] X = [1, 2, 3, 4, 5, 6, 7, 8];
    private static readonly double[] Y = [2.1, 3.9, 6.2, 7.8, 10.1, 12.2, 13.8, 16.1];
    private static readonly Tuple<string, double[]>[] Columns = [new("x", X)];
    private static readonly Core.Execution Standard = Core.ExecutionModule.standard;

    [Theory]
    [InlineData("fleet")]
    [InlineData("function")]
    [InlineData("emulator")]
    [InlineData("map")]
    public void APosteriorComesBackAndPredictsTheSame(string kind)
    {
        var function = Core.SimulatorModule.ofFunction(
            ["x"],
            ["a"],
            FuncConvert.FromFunc((double[] x, double[] p) => p[0] * x[0])
        );
        Core.Posterior Fleet(Core.Simulator simulator) =>
            Core
                .Fleet.fit(
                    Standard,
                    Core.FleetModelModule.withDiscrepancy(
                        Core.Discrepancy.Absent,
                        Core.FleetModelModule.create(simulator)
                    ),
                    Core.FleetDataModule.create(X.Select(x => x < 5 ? "A" : "B"), Columns, Y).OrThrow()
                )
                .OrThrow();
        var posterior = kind switch
        {
            "fleet" => Fleet(Core.SimulatorModule.formula("a*x", ["x"]).OrThrow()),
            "function" => Fleet(function),
            "emulator" => Core.Emulator.fit(Standard, Core.EmulatorModelModule.standard, Columns, Y).OrThrow(),
            _ => Core.FieldMap.fit(Standard, Core.MapModelModule.standard, Columns, Y).OrThrow(),
        };
        ModelFiles.Save(At("out"), "y", posterior).OrThrow();
        var loaded = (kind == "function" ? ModelFiles.Load(At("out"), function) : ModelFiles.Load(At("out"))).OrThrow();
        Near(Means(posterior), Means(loaded), 1e-12);
        Assert.Equal(posterior.TypedWarnings, loaded.TypedWarnings);
        if (kind != "function")
        {
            Near(Means(posterior), Succeeds("predict", At("out"), "--at", "x=2.5,9").Table.Numbers("mean")[..2], 1e-9);
        }
    }

    [Fact]
    public void AnEmulatorOfSeriesTravelsWithAllItsStates()
    {
        var rows = (from rate in X from t in X select (rate, t)).ToArray();
        Tuple<string, double[]> Column(string name, Func<(double rate, double t), double> value) =>
            new(name, [.. rows.Select(value)]);
        var states = Core
            .DynamicEmulator.fit(
                Standard,
                Core.EmulatorModelModule.standard,
                Core.Dynamics.MultiOutput,
                100,
                rows.Select(row => $"{row.rate}"),
                "t",
                [.. rows.Select(row => row.t)],
                [Column("rate", row => row.rate)],
                [Column("u", row => Math.Sqrt(row.rate * row.t)), Column("v", row => Math.Log(row.rate + row.t))]
            )
            .OrThrow();
        Assert.Contains("all the states", ModelFiles.Save(At("out"), "u", states.Head).ErrorValue);
        ModelFiles.ToModel([new("u", states[0]), new("v", states[1])]).OrThrow().Save(At("out"), report: false);
        Assert.Contains("several responses", ModelFiles.Load(At("out")).ErrorValue);
        Assert.Equal(2, ModelFiles.ToPosteriors(FittedModel.Load(At("out"))).Length);
        Near(
            [4, Math.Log(8)],
            Succeeds("predict", At("out"), "--at", "rate=4", "--at", "t=4").Table.Numbers("mean"),
            0.01
        );
    }

    private static double[] Means(Core.Posterior posterior)
    {
        var query = Core.QueryModule.at([new("x", [2.5, 9])]).OrThrow();
        return
        [
            .. Core
                .PosteriorModule.predict(Standard, posterior, query)
                .OrThrow()
                .Distributions.Select(Core.MixtureModule.mean),
        ];
    }
}
