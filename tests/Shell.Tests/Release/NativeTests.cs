using System.Diagnostics;
using System.Runtime.Intrinsics.X86;
using Calib;

namespace Shell.Tests;

/// <summary>What only the native tool can get wrong. CALIB_TOOL names it.</summary>
[Trait("Tool", "Native")]
public sealed class NativeTests : Sandbox
{
    private const int DecoyCode = 99;

    private static string Native
    {
        get
        {
            Skip.If(NativeTool is null, "CALIB_TOOL is not set.");
            return NativeTool;
        }
    }

    [SkippableFact]
    public void TheTwinTakesOverWhereThereIsAvx512()
    {
        var start = ToolWith("--version");
        start.FileName = BesideADecoy();
        Assert.Equal(Avx512F.IsSupported ? DecoyCode : 0, Finish(start).Code);
        start.Environment["DOTNET_EnableAVX512"] = "0";
        Assert.Equal(0, Finish(start).Code);
    }

    /// <summary>Valgrind's processor has AVX2 and no AVX-512, and stops at an instruction that it lacks.</summary>
    [SkippableFact]
    public void AProcessorWithAvx2AloneGivesTheSameFit()
    {
        string[] Fit(string folder) =>
            ["emulate", Example("piston.csv"), "--response", "cycle_time", "--kernel", "matern52", "--out", At(folder)];
        var start = new ProcessStartInfo(Program("valgrind"), ["-q", "--tool=none", BesideADecoy(), .. Fit("avx2")])
        {
            RedirectStandardOutput = true,
            RedirectStandardError = true,
            // Valgrind has less address space than the collector would reserve.
            Environment = { ["DOTNET_GCHeapHardLimit"] = "0x10000000" },
        };
        var outcome = Finish(start);
        Assert.True(outcome.Code == 0, $"Exit {outcome.Code}: {outcome.Error}");
        Succeeds(Fit("here"));
        Near(Means("here"), Means("avx2"), 1e-4);
    }

    [SkippableFact]
    public void WorkForOtherNodesNamesTheToolThatRunsOnAll()
    {
        var tool = Native;
        Succeeds("run", Write("design.csv", "x\n1\n"), "--command", "printf 'y\n{x}\n'", "--out", At("runs"));
        Assert.Equal([tool], RunPlan.Read(At("runs")).Tool);
    }

    /// <summary>The readers of workbooks and of old encodings lean on reflection and on resources.</summary>
    [SkippableTheory]
    [InlineData("xlsx", "drop.xlsx")]
    [InlineData("Windows-1252", "drop.csv")]
    [InlineData("UTF-16 with tabs", "drop.txt")]
    public void ItReadsWhatTheLibraryReads(string form, string name)
    {
        Assert.True(File.Exists(Native));
        var plain = Example("drop-field.csv");
        File.WriteAllBytes(At(name), SavedForms.All[form](File.ReadAllText(plain)));
        string[] model = ["--response", "time", "--simulator", "sqrt(2*height/g)", "--model", "none", "--out"];
        Succeeds(["fit", plain, .. model, At("plain")]);
        Succeeds(["fit", At(name), .. model, At("saved")]);
        Near(Means("plain"), Means("saved"), 1e-12);
    }

    private double[] Means(string folder) => [.. FittedModel.Load(At(folder)).Parameters.Select(one => one.Mean)];

    /// <summary>A copy of the tool, whose twin only exits with <see cref="DecoyCode"/>.</summary>
    private string BesideADecoy()
    {
        File.Copy(Native, At("calib"));
        var decoy = Write("calib-avx512", $"#!/bin/sh\nexit {DecoyCode}\n");
        if (OperatingSystem.IsLinux())
        {
            File.SetUnixFileMode(decoy, UnixFileMode.UserRead | UnixFileMode.UserExecute);
        }

        return At("calib");
    }
}
