using System.Text.RegularExpressions;
using Calib;
using Core = Calib.Core;

namespace Shell.Tests;

/// <summary>Each layer names a setting in its own way, and warnings keep their kinds.</summary>
public sealed class WordingTests : Sandbox
{
    private static readonly Table Tangled = new Table()
        .With("x", [1.0, 2, 3, 4, 5, 6, 7, 8])
        .With("y", [2.1, 3.9, 6.2, 7.8, 10.1, 12.2, 13.8, 16.1]);

    private static FleetFit FitTangled() =>
        Calibration.Fit(
            Tangled,
            Simulator.Formula("a*b*x"),
            new FleetOptions
            {
                Response = "y",
                Model = DiscrepancyModel.None,
                Method = InferenceMethod.Inla,
            }
        );

    private static IEnumerable<string> Code(string folder, string pattern) =>
        Directory
            .EnumerateFiles(Path.Combine(Root, "src", folder), pattern, SearchOption.AllDirectories)
            .Where(file => !Regex.IsMatch(file, @"[/\\]obj[/\\]|Wording\.|Slurm|StudyCluster"))
            .SelectMany(File.ReadLines)
            .Where(line => !line.TrimStart().StartsWith("//", StringComparison.Ordinal));

    private static string[] Mentions(IEnumerable<string> lines) =>
        [.. lines.SelectMany(line => Regex.Matches(line, @"\[\[[a-z][^""]*?\]\]")).Select(found => found.Value)];

    [Fact]
    public void FSharpSpellsEverySettingThatTheCoreNames()
    {
        var mentions = Mentions(Code("Core.fs", "*.fs"));
        Assert.NotEmpty(mentions);
        Assert.All(mentions, mention =>
        {
            var worded = Core.Wording.forFSharp(mention);
            Assert.True(worded[0] == '`', $"Add {mention} to Wording.spellings.");
            Assert.Equal(mention, Core.Wording.neutral(worded));
        });
    }

    [Fact]
    public void EverySettingIsAFlagOfTheTool()
    {
        var flags = Calib.Cli.Tool.Root().Subcommands.SelectMany(verb => verb.Options).Select(option => option.Name);
        var named = Mentions(Code("Core.fs", "*.fs").Concat(Code("Shell.Cs", "*.cs")))
            .Select(mention => "--" + mention.Trim('[', ']').Split(' ')[0]);
        Assert.Empty(named.Except(flags));
    }

    [Fact]
    public void NoMessageOfALibraryNamesAFlag() =>
        Assert.DoesNotContain(Code("Core.fs", "*.fs").Concat(Code("Shell.Cs/Calib", "*.cs")), line =>
            Regex.IsMatch(line, @"""[^""]* --[a-z]|""--[a-z-]+ [a-z]")
        );

    [Fact]
    public void EachLayerWordsAWarningForItself()
    {
        var fit = FitTangled();
        var warning = fit.TypedWarnings.First(found => found.Kind == WarningKind.Identifiability);
        Assert.Contains("Fix one with `Fixed`,", warning.Text);
        Assert.Equal(fit.Warnings, fit.TypedWarnings.Select(found => found.Text));
        Assert.Contains(fit.Posterior.Warnings, text => text.Contains("Fix one with `Prior.fixedAt`,"));

        string[] command = ["fit", Write("data.csv", Tangled), "--response", "y", "--simulator", "a*b*x"];
        var outcome = Succeeds([.. command, "--model", "none", "--method", "inla", "--out", At("fit")]);
        Assert.Contains("Fix one with --fix,", outcome.Error);
        Assert.Contains("Fix one with --fix,", File.ReadAllText(At("fit/summary.json")));
        Assert.Contains("Fix one with --fix,", File.ReadAllText(At("fit/report.html")));
        Assert.Contains(warning, FittedModel.Load(At("fit")).TypedWarnings);
    }

    [Fact]
    public void AnErrorNamesTheOption()
    {
        var options = new FleetOptions { Response = "y", Vary = ["a"] };
        var refusal = Assert.Throws<CalibException>(() => Calibration.Fit(Tangled, Simulator.Formula("a*x"), options));
        Assert.Contains("`Machine`", refusal.Message);
        Assert.DoesNotContain("--", refusal.Message);
    }

    [Fact]
    public void TheFlagsThatFormatOneSavedAreReworded() =>
        Assert.Equal(
            "Use `Method = Mcmc`, or `Start` for a--b.",
            Wording.Apply(Wording.FromFlags("Use --method mcmc, or --start for a--b."))
        );
}
