using System.Text.Json;
using Calib;

namespace Shell.Tests;

public sealed class UpdateTests : Sandbox
{
    private const string Wear = "y' = k*load; y(0) = 0";

    [Fact]
    public void FiftyUpdatesAgreeWithOneFit()
    {
        var fleet = new MonitoredFleet(1, 6, 55);
        var fit = Enumerable
            .Range(6, 50)
            .Aggregate(fleet.Fit(5), (sofar, day) => sofar.Update(fleet.Days(day, day)).Model);
        Assert.InRange(MonitoredFleet.Distance(fleet.Fit(55), fit), 0, 0.2);
    }

    [Fact]
    public void ANonlinearFleetTakesNewRowsAndANewMachineInPlace()
    {
        string[] lines = File.ReadAllLines(Example("fatigue.csv"));
        var isLate = (string line) => line.StartsWith("21,", StringComparison.Ordinal) || line.Contains(",0.12,");
        var later = Write("later.csv", string.Join('\n', lines.Where((line, k) => k < 3 || isLate(line))));
        string[] model =
        [
            "--machine",
            "unit",
            "--response",
            "length",
            "--simulator",
            "(1 - a*b*cycles)^(-1/b)",
            "--vary",
            "a,b",
            "--no-report",
        ];
        Succeeds([
            "fit",
            Write("early.csv", string.Join('\n', lines.Where(line => !isLate(line)))),
            .. model,
            "--out",
            At("fit"),
        ]);
        var predicted = Succeeds("predict", At("fit"), "--points", later, "--observed").Table;
        var outcome = Succeeds("update", At("fit"), later, "--out", At("fit"));
        Assert.Contains("skipped 2", outcome.Output);
        Assert.Contains("New to the fleet: 21", outcome.Error);
        Assert.Contains("lines 2, 3", outcome.Error);
        var surprises = Table.Read(At("fit/surprise.csv"));
        Assert.Equal(["unit", "cycles", "length", "mean", "lower", "upper", "p"], surprises.Columns);
        Near(predicted.Numbers("upper")[2..], surprises.Numbers("upper"), 1e-9);
        Assert.Contains("The new readings", File.ReadAllText(At("fit/report.html")));
        Succeeds(["fit", Example("fatigue.csv"), .. model, "--out", At("whole")]);
        Assert.InRange(MonitoredFleet.Distance(FittedModel.Load(At("whole")), FittedModel.Load(At("fit"))), 0, 0.2);

        var before = File.ReadAllBytes(At("fit/model.json"));
        Refuses("already holds every one", "update", At("fit"), later, "--out", At("fit"));
        Refuses("length", "update", At("fit"), Write("bad.csv", "unit,cycles\n1,0.2\n"), "--out", At("fit"));
        Assert.Equal(before, File.ReadAllBytes(At("fit/model.json")));
    }

    [Theory]
    [InlineData("17.0", true)]
    [InlineData("017", true)]
    [InlineData("Pump a", true)]
    [InlineData("1.7", false)]
    [InlineData("pump-b", false)]
    public void ANewLabelThatIsNearlyAnOldOneDrawsAWarning(string label, bool isNear)
    {
        const string Rows = "17,1,1.1\n17,2,1.9\n17,3,3.1\npump-a,1,0.9\npump-a,2,2.1\npump-a,3,2.9\n";
        string[] model = ["--machine", "unit", "--response", "y", "--simulator", "a*x", "--model", "none"];
        Succeeds(["fit", Write("data.csv", "unit,x,y\n" + Rows), .. model, "--no-report", "--out", At("fit")]);
        var later = Write("later.csv", $"unit,x,y\n{label},3,3\n");
        Outcome[] outcomes =
        [
            Succeeds("predict", At("fit"), "--points", later),
            Succeeds("when", At("fit"), "--reaches", "4", "--at", $"unit={label}"),
            Succeeds("update", At("fit"), later, "--no-report", "--out", At("later")),
        ];
        Assert.All(outcomes, outcome => Assert.Equal(isNear, outcome.Error.Contains($"fit's: '{label}' for")));
    }

    [Fact]
    public void FalseAlarmsAreRareAndAJumpIsFound()
    {
        var (alarms, found) = MonitoredFleet.Alarms(20, 10, 1, DiscrepancyModel.None);
        Assert.InRange(alarms, 0, 0.05);
        Assert.InRange(found, 0.9, 1);
    }

    [Fact]
    public void ADriftIsFoundAcrossSavedUpdatesAndWithinOne()
    {
        var fleet = new MonitoredFleet(2, 12, 52);
        var first = fleet.Fit(40);
        Assert.Equal(["0"], first.Update(fleet.Days(41, 52, 2 * MonitoredFleet.Noise)).DriftingMachines);
        first.Save(At("fit"), report: false);
        for (var day = 41; day <= 50; day++)
        {
            var rows = Write("day.csv", fleet.Days(day, day, 0.5 * (day - 38) * MonitoredFleet.Noise));
            Succeeds("update", At("fit"), rows, "--no-report", "--out", At("fit"));
        }

        using var summary = JsonDocument.Parse(File.ReadAllText(At("fit/summary.json")));
        Assert.Equal("0", summary.RootElement.GetProperty("update").GetProperty("driftingMachines")[0].GetString());
    }

    [Fact]
    public void RowsFarFromTheFitHaveItSearchedForAnew()
    {
        var fleet = new MonitoredFleet(3, 4, 6);
        var update = fleet.Fit(5).Update(fleet.Days(6, 6, 5));
        Assert.True(update.IsFullRefit);
        Assert.Contains("refitted in full", update.ToString());
        Assert.Contains(update.Warnings, warning => warning.Contains("1, machine 0"));
    }

    [Fact]
    public void HistoriesEventsAndKnownSdsCarryOn()
    {
        const string header = "unit,t,load,repair,y,sd\n";
        const string early = "a,0,1,,,\na,2,2,,1.02,0.05\na,4,2,,2.95,0.05\nb,0,3,,,\nb,2,3,,3.04,0.1\n";
        const string late = "a,5,1,0.5,,\na,7,1,,1.48,0.02\nb,3,1,,,\nc,0,4,,,\nc,1,4,,<2.1,0.1\n";
        string[] model =
        [
            "--machine",
            "unit",
            "--response",
            "y",
            "--ode",
            Wear,
            "--time",
            "t",
            "--history",
            "load",
            "--set",
            "y=repair",
            "--noise-sd",
            "sd",
            "--model",
            "none",
            "--no-report",
        ];
        Succeeds(["fit", Write("early.csv", header + early), .. model, "--out", At("fit")]);
        var outcome = Succeeds("update", At("fit"), Write("late.csv", header + late), "--out", At("fit"));
        Assert.Contains("as predicted", outcome.Output);
        var surprises = Table.Read(At("fit/surprise.csv"));
        Assert.Equal(["1.48", "<2.1"], surprises.Text("y"));
        Assert.Equal(1.5, surprises.Numbers("mean")[0], 0.02);
        Assert.InRange(surprises.Numbers("upper")[0] - surprises.Numbers("lower")[0], 0.08, 0.11);
        Succeeds(["fit", Write("whole.csv", header + early + late), .. model, "--out", At("whole")]);
        double[] Predicted(string folder) => Succeeds("predict", At(folder), "--at", "t=9").Table.Numbers("mean");
        Near(Predicted("whole"), Predicted("fit"), 1e-3);
    }

    [Fact]
    public void SeveralResponsesMayComeOneAtATime()
    {
        var data = Write("data.csv", "x,u,v\n1,2.1,0.9\n2,3.9,4.2\n3,6.1,8.8\n4,7.9,16.1\n");
        Succeeds(
            "fit",
            data,
            "--response",
            "u,v",
            "--simulator",
            "u = a*x; v = b*x^2",
            "--model",
            "none",
            "--no-report",
            "--out",
            At("fit")
        );
        Succeeds("update", At("fit"), Write("new.csv", "x,v\n5,25.1\n"), "--out", At("next"));
        var surprises = Table.Read(At("next/surprise.csv"));
        Assert.Equal(["v"], surprises.Text("response"));
        Assert.Equal(25, surprises.Numbers("mean")[0], 0.3);
    }

    [Theory]
    [InlineData(1)]
    [InlineData(2)]
    public void AFitOfAnEarlierFormatKeepsItsQuantities(int format)
    {
        var saved = Directory.GetFiles(
            Path.Combine(Root, "tests", "Shell.Tests", "Release", "Saved"),
            $"{format}-*.json"
        );
        var fleets = saved
            .Select(file => FittedModel.Load(file))
            .OfType<FleetFit>()
            .Where(fit => fit.Emulators is null)
            .ToArray();
        Assert.NotEmpty(fleets);
        Assert.All(fleets, fit =>
        {
            var point = fit.Inputs.Aggregate(new Table(), (table, input) => table.With(input, [0.53]));
            var predicted = fit.Predict(point).Table;
            var updated = fit.Update(predicted.With(fit.Response, predicted.Numbers("mean"))).Model;
            Assert.Equal(fit.Parameters.Select(one => one.Name), updated.Parameters.Select(one => one.Name));
            Near(predicted.Numbers("mean"), updated.Predict(point).Table.Numbers("mean"), 0.02);
        });
    }

    [Fact]
    public void ManyThreadsCanAskAndUpdateOneModel()
    {
        var fleet = new MonitoredFleet(4, 5, 7);
        fleet.Fit(6, DiscrepancyModel.Pooled).Save(At("fit"), report: false);
        var fit = (FleetFit)FittedModel.Load(At("fit"));
        string Answers() =>
            fit.Predict(fleet.Days(7, 7)).Table.ToText()
            + LimitForecast.Of(fit, new() { Reaches = 5, Draws = 100 }).Table.ToText()
            + fit.Update(fleet.Days(7, 7));
        var together = Enumerable.Range(0, 4).AsParallel().WithDegreeOfParallelism(4).Select(_ => Answers()).ToArray();
        Assert.Equal([Answers()], together.Distinct());
    }

    [Fact]
    public void ALongTableIsPackedAndItsDamageIsFound()
    {
        var fleet = new MonitoredFleet(5, 800, 40);
        var fit = fleet.Fit(39);
        fit.Save(At("fit"), report: false);
        var rows = fleet.Days(40, 40);
        Assert.Equal(fit.Update(rows).ToString(), ((FleetFit)FittedModel.Load(At("fit"))).Update(rows).ToString());
        var text = File.ReadAllText(At("fit/model.json"));
        var at = text.LastIndexOf("\"response\":\"", StringComparison.Ordinal) + 100;
        Write("fit/model.json", text[..at] + (text[at] == 'A' ? 'B' : 'A') + text[(at + 1)..]);
        Assert.Contains("damaged", Assert.Throws<CalibException>(() => FittedModel.Load(At("fit"))).Message);
    }
}
