using Calib;

namespace Shell.Tests;

public sealed class HistoryTests : Sandbox
{
    private const string Wear = "y' = k*u; y(0) = 0";

    /// <summary>With k = 0.5: the load is 1 until time 2 and then 3, and a repair at time 4 leaves 1.</summary>
    private const string Log = "t,u,fix,y\n0,1,,0.001\n1,,,0.499\n2,3,,\n3,,,2.501\n4,,1,3.999\n5,,,2.5\n6,,,4.001\n";

    [Fact]
    public void ARowWithoutAResponseCountsAndAnEventFollowsItsMeasurement()
    {
        var fitted = Fit(Write("log.csv", Log), "--history", "u", "--set", "y=fix");
        Assert.Equal(0.5, Median("k"), 1e-3);
        Assert.DoesNotContain("Left out", fitted.Error);
        var held = Succeeds("predict", At("out"), "--at", "t=4,8");
        Near([4, 7], held.Table.Numbers("mean"), 1e-3);
        Assert.Contains("holds its last value", held.Error);
    }

    [Fact]
    public void AFutureCarriesOnFromThePastAndNothingCountsTwice()
    {
        var log = Write("log.csv", Log);
        Fit(log, "--history", "u", "--set", "y=fix");
        var future = Write("future.csv", "t,u,fix\n7,1,\n9,,0\n");
        Near(
            [6, 0.5],
            Succeeds("predict", At("out"), "--at", "t=8,10", "--schedule", future).Table.Numbers("mean"),
            1e-3
        );
        Near([2.5], Succeeds("predict", At("out"), "--at", "t=5", "--schedule", log).Table.Numbers("mean"), 1e-3);
        var later = Write("later.csv", "t,u,fix,y\n7,1,,\n9,,0,\n10,,,0.5\n");
        Assert.InRange(Succeeds("score", At("out"), later).Table.Numbers("rmse")[0], 0, 1e-3);
        Refuses(
            "has none of the model's histories",
            "predict",
            At("out"),
            "--at",
            "t=8",
            "--schedule",
            Write("other.csv", "t,v\n1,2\n")
        );
    }

    [Fact]
    public void AScheduleOfItsOwnIsLinearAndOnEachMachinesCalendar()
    {
        var schedule = Write("loads.csv", "m,t,u\na,2024-01-01,0\na,2024-01-11,10\nb,2024-03-01,2\n");
        var data = Write(
            "data.csv",
            "m,t,y\na,2024-01-03,1.001\na,2024-01-05,3.999\nb,2024-03-02,1\nb,2024-03-04,3.001\n"
        );
        var fitted = Fit(data, "--machine", "m", "--history", "u", "--between", "linear", "--schedule", schedule);
        Assert.Equal(0.5, Median("k"), 1e-3);
        Assert.Contains("2024-01-01 for a, 2024-03-01 for b", fitted.Error);
        string[] predict =
        [
            "predict",
            At("out"),
            "--points",
            Write("points.csv", "m,t\nb,2024-03-11\nnew,2024-06-03\n"),
        ];
        Refuses("--schedule", predict);
        Near(
            [10, 4],
            Succeeds([.. predict, "--schedule", Write("new.csv", "m,t,u\nnew,2024-06-01,4\n")]).Table.Numbers("mean"),
            1e-3
        );
    }

    [Fact]
    public void WhatWouldBeASilentMistakeIsSaid()
    {
        Assert.Contains("--history u", Fit(Write("steps.csv", "t,u,y\n1,1,0.5\n2,1,1\n3,3,2.5\n4,3,4\n")).Error);
        Assert.DoesNotContain("--history", Fit(Write("apart.csv", "t,u,y\n1,1,0.5\n2,1,1.01\n1,3,1.5\n2,3,3\n")).Error);
        Assert.Matches(
            "lines 2, 3.* before",
            Fit(Write("early.csv", "t,u,y\n-2,1,-1\n-1,1,-0.51\n1,1,0.5\n2,1,1\n")).Error
        );
        var doses = Write("doses.csv", "t,u,d,y\n-1,1,2,\n1,1,1,0.5\n1,1,1,\n2,1,,3.01\n3,1,,3.5\n");
        var warned = Fit(doses, "--add", "y=d").Error;
        Assert.Contains("line 2: an event comes before", warned);
        Assert.Contains("line 4: 'd' repeats the event", warned);
    }

    [Fact]
    public void BadSchedulesAreRefusedWithTheirCause()
    {
        var log = Write("log.csv", Log);
        Refuses("'z', which is not a state", [.. Words(log), "--history", "u", "--add", "z=fix"]);
        Refuses("no column 'dose'", [.. Words(log), "--history", "u", "--add", "y=dose"]);
        Refuses("'fix' cannot be a history", [.. Words(log), "--history", "u,fix"]);
        Refuses(
            "line 9 has a value of 'fix', but no time",
            [.. Words(Write("lost.csv", Log + ",,1,\n")), "--history", "u", "--set", "y=fix"]
        );
        Refuses(
            "Machine b has no value of the history u",
            [.. Words(Write("two.csv", "m,t,u,y\na,1,1,1\na,2,1,2\nb,1,,1\n")), "--machine", "m", "--history", "u"]
        );
        Refuses(
            "goes with --ode",
            "fit",
            log,
            "--response",
            "y",
            "--simulator",
            "k*t*u",
            "--history",
            "u",
            "--out",
            At("out")
        );
    }

    [Fact]
    public void TheExampleFleetIsRecoveredWithItsReport()
    {
        Succeeds(
            "fit",
            Example("pumps.csv"),
            "--machine",
            "pump",
            "--response",
            "wear",
            "--equations",
            Example("pumps.txt"),
            "--time",
            "day",
            "--schedule",
            Example("pumps-log.csv"),
            "--history",
            "load",
            "--set",
            "wear=repair",
            "--vary",
            "k",
            "--model",
            "pooled",
            "--out",
            At("out")
        );
        Assert.Equal(2, Median("n"), 0.3);
        Assert.Equal(0.02, Median("noise.sd"), 0.004);
        Assert.Equal(["day"], FittedModel.Load(At("out")).Inputs);
    }

    [SkippableFact]
    public void StepStressAndTheRoomHaveTheirKnownValues()
    {
        string[] plain = ["--model", "none", "--no-report", "--out", At("out")];
        // The oven was turned up at time 500, though the first row that shows it is that of 550.
        var outcome = Succeeds([
            "fit",
            Shared("cases/dynamics/step-stress/data.csv"),
            "--response",
            "y",
            "--time",
            "t",
            "--history",
            "temp",
            "--ode",
            "y' = k*exp(B*(temp-60)); y(0) = 0",
            .. plain,
        ]);
        Near([1, 1], [Median("k") / 0.002, Median("B") / 0.04], 0.03);
        Assert.Contains("--between before", outcome.Error);
        Succeeds([
            "fit",
            Shared("cases/dynamics/room/data.csv"),
            "--response",
            "T",
            "--time",
            "time",
            "--history",
            "Ti1,Ti2",
            "--equations",
            Shared("cases/dynamics/room/equations.txt"),
            .. plain,
        ]);
        Near([1, 1], [Median("R1") / 0.1, Median("R2") / 0.25], 0.01);
    }

    [SkippableFact]
    public void WarfarinConvergesAtTheDefaultsAndSaysWhatThatCost()
    {
        Succeeds([
            "fit",
            Shared("cases/dynamics/warfarin/data.csv"),
            "--equations",
            Shared("cases/dynamics/warfarin/equations.txt"),
            .. "--machine subject --response conc,effect --time time --add gut=dose --vary ka,CL,V".Split(' '),
            "--no-report",
            "--out",
            At("out"),
        ]);
        var fit = FittedModel.Load(At("out"));
        Near([1, 1], [fit["V"].Median / 7.6, fit["CL"].Median / 0.136], 0.05);
        Assert.DoesNotContain(fit.TypedWarnings, one =>
            one.Kind == WarningKind.Convergence || one.Kind == WarningKind.Approximation
        );
        Assert.Equal(fit["conc.common.sd"].Mean == 0, fit.Warnings.Any(text => text.Contains("it was left out")));
    }

    [Fact]
    public void ALogOfTheTimeGoneByIsFoundObeyedAndCarriedOn()
    {
        double[] loads = [9, 1, 4, 2, 6, 1, 5, 3, 7, 2, 8, 1];
        double WearAt(int t) => (0.5 * loads[1..(t + 1)].Sum()) + (0.01 * Math.Sin(7 * t));
        string Log(string name, int first, int count) =>
            Write(
                name,
                "t,load,y\n"
                    + string.Concat(Enumerable.Range(first, count).Select(t => $"{t},{loads[t]},{WearAt(t)}\n"))
            );
        string[] fit =
        [
            "fit",
            Log("early.csv", 0, 10),
            "--response",
            "y",
            "--ode",
            "y' = k*load; y(0) = 0",
            "--time",
            "t",
            "--history",
            "load",
            "--model",
            "none",
            "--no-report",
            "--out",
            At("out"),
        ];
        Assert.DoesNotContain("--between", Succeeds([.. fit, "--between", "hold"]).Error);
        Assert.True(Median("noise.sd") > 0.5);
        Assert.DoesNotContain("--between", Succeeds([.. fit, "--between", "before"]).Error);
        Assert.Equal(0.5, Median("k"), 1e-3);
        Assert.Contains("--between before", Succeeds(fit).Error);
        Assert.Equal(0.5, Median("k"), 1e-3);
        Succeeds("update", At("out"), Log("late.csv", 10, 2), "--no-report", "--out", At("out"));
        Near([WearAt(10), WearAt(11)], Table.Read(At("out/surprise.csv")).Numbers("mean"), 2e-3);

        // A plan still holds from its own time on.
        var planned = Succeeds(
            "predict",
            At("out"),
            "--at",
            "t=13",
            "--schedule",
            Write("plan.csv", "t,load\n12,10\n")
        );
        Assert.Equal(WearAt(11) + 0.5 + 5, planned.Table.Numbers("mean")[0], 0.05);
    }

    private string[] Words(string data) =>
        [
            "fit",
            data,
            "--response",
            "y",
            "--ode",
            Wear,
            "--time",
            "t",
            "--model",
            "none",
            "--no-report",
            "--out",
            At("out"),
        ];

    private Outcome Fit(string data, params string[] more) => Succeeds([.. Words(data), .. more]);

    private double Median(string name) => FittedModel.Load(At("out"))[name].Median;
}
