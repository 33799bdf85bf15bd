using Calib;
using Calib.Cli;

namespace Shell.Tests;

/// <summary>What a person reads first: a fit's summary, and a command's help.</summary>
public sealed class SummaryTests : Sandbox
{
    private static readonly Table Balls = Table.Read(Example("drop-fleet.csv"));
    private static readonly Simulator Falling = Simulator.Formula("sqrt(2*height/gravity)");
    private static readonly FleetOptions Fleet = new() { Response = "time", Machine = "ball" };

    [Fact]
    public void AFleetsParametersComeFirstAndApart()
    {
        var options = Fleet with { Model = DiscrepancyModel.None, Vary = ["gravity"] };
        var runs = new SimulatorRuns(Table.Read(Example("drop-runs.csv")));
        Assert.All([Calibration.Fit(Balls, Falling, options), Calibration.Fit(Balls, runs, options)], fit =>
        {
            Assert.Equal(["parameter", "gravity", "...and"], FirstWords(fit, 1));
            Assert.Equal(["hyperparameter", "noise.sd", "gravity.spread"], FirstWords(fit, 3));
            Assert.DoesNotContain("In doubt", fit.Summary());
        });
    }

    [Fact]
    public void MachinesThatAreFittedAloneShowTheirOwnParametersFirst()
    {
        var fit = Calibration.Fit(Balls, Falling, Fleet with { Model = DiscrepancyModel.Individual });
        Assert.Equal(fit.Machines.Take(6).Select(ball => $"gravity[{ball}]"), FirstWords(fit, 1)[1..^1]);
        Assert.DoesNotContain(FirstWords(fit, 3), name => name.StartsWith("gravity", StringComparison.Ordinal));
    }

    [Fact]
    public void AJointFitCutShortSaysWhatIsInDoubtAndWhatToDo()
    {
        var fit = Calibration.Fit(
            Table.Read(Example("drop-field.csv")),
            new SimulatorRuns(Table.Read(Example("drop-runs.csv"))),
            new JointOptions
            {
                Response = "time",
                Sampling = new() { Draws = 20, Warmup = 20 },
            }
        );
        Assert.Equal(["parameter", "gravity"], FirstWords(fit, 1));
        Assert.Contains("field.sd", FirstWords(fit, 3));
        Assert.EndsWith("the intervals, which had not settled.\nNext: Fit again with more `Draws`.", fit.Summary());
    }

    [Fact]
    public void TheNextStepIsThatOfTheMostPressingDoubt()
    {
        var lines = Doubts.Of([new(WarningKind.Identifiability, ""), new(new("Later"), ""), new(WarningKind.Data, "")]);
        Assert.Matches("^In doubt: some of the data; the parameters' values.*; what the warnings name.$", lines[0]);
        Assert.StartsWith("Next: Check the rows", lines[1]);
        var stalled = Doubts.Of([new(WarningKind.Convergence, ""), new(WarningKind.Identifiability, "")]);
        Assert.EndsWith("with `Priors`.", stalled[1]);
    }

    [SkippableFact]
    public void WhatFollowsFromTheFormOfTheThesisIsANoteUnderItsPresetAlone()
    {
        string[] command =
        [
            "fit",
            Shared("data/ideal2-mixed.csv"),
            "--machine",
            "machine",
            "--response",
            "z",
            "--simulator",
            "theta*x",
            "--model",
            "shared",
            "--at",
            "x=8",
            "--no-report",
            "--out",
            At("fit"),
        ];
        var said = Succeeds([.. command, "--preset", "lam2019"]).Error;
        Assert.DoesNotContain("Warning:", said);
        Assert.Contains("Note: The data cannot tell theta from the discrepancy", said);
        Assert.Contains("Note: Some predictions are far extrapolations", said);
        Assert.Contains("Warning: Some predictions are far extrapolations", Succeeds(command).Error);
    }

    [Fact]
    public void EveryHelpListsEachOptionOnce() => Assert.All(Tool.Root().Subcommands.OfType<Verb>(), verb =>
        {
            var listed = HelpText.Of(verb).Split('\n').Where(line => line.StartsWith("  --", StringComparison.Ordinal));
            Assert.Equal(
                verb.Options.Where(option => !option.Hidden).Select(option => option.Name).Order(),
                listed.Select(line => line.Split(' ')[2]).Order()
            );
        });

    [Fact]
    public void EveryOptionOfFitIsInAGroup()
    {
        var help = Succeeds("fit", "--help").Output;
        Assert.DoesNotContain("\nOptions:", help);
        Assert.Contains("\nThe simulator, in one of these ways:\n  --simulator FORMULA ", help);
    }

    private static string[] FirstWords(FittedModel fit, int paragraph) =>
        [.. fit.Summary().Split("\n\n")[paragraph].Split('\n').Select(line => line.Split(' ')[0])];
}
