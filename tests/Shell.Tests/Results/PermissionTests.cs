using System.Runtime.Versioning;
using Calib;

namespace Shell.Tests;

[UnsupportedOSPlatform("windows")]
[Trait("Tool", "Native")]
public sealed class PermissionTests : Sandbox
{
    private const UnixFileMode PrivateFile = UnixFileMode.UserRead | UnixFileMode.UserWrite;
    private const UnixFileMode PrivateFolder = PrivateFile | UnixFileMode.UserExecute;

    [SkippableFact]
    public void ARefitIsNoMorePublicThanTheResultThatItReplaces()
    {
        Succeeds(Fit(At("out")));
        File.SetUnixFileMode(At("out"), PrivateFolder);
        File.SetUnixFileMode(At("out/model.json"), PrivateFile);
        Succeeds(Fit(At("out")));
        Assert.Equal(PrivateFolder, File.GetUnixFileMode(At("out")));
        Assert.Equal(PrivateFile, File.GetUnixFileMode(At("out/model.json")));

        File.SetUnixFileMode(Write("table.csv", ""), PrivateFile);
        new Table().With("x", [1.0]).Save(At("table.csv"));
        Assert.Equal(PrivateFile, File.GetUnixFileMode(At("table.csv")));
    }

    [SkippableTheory]
    [InlineData("out")]
    [InlineData("out/model.json")]
    public void AWriteProtectedResultStays(string guarded)
    {
        Succeeds(Fit(At("out")));
        var (before, mode) = (File.ReadAllText(At("out/model.json")), File.GetUnixFileMode(At(guarded)));
        File.SetUnixFileMode(At(guarded), mode & ~UnixFileMode.UserWrite);
        Refuses("write-protected", [.. Fit(At("out")), "--fix", "noise.sd=1"]);
        File.SetUnixFileMode(At(guarded), mode);
        Assert.Equal(before, File.ReadAllText(At("out/model.json")));
    }

    [SkippableFact]
    public void AnUnwritablePlaceIsFoundBeforeTheDataAreRead()
    {
        // Not even root can make a file in /proc.
        var arguments = Fit("/proc/calib/out");
        arguments[1] = At("absent.csv");
        Refuses("cannot be written", arguments);
    }

    private static string[] Fit(string folder)
    {
        Skip.IfNot(OperatingSystem.IsLinux(), "The test needs Linux's modes.");
        string[] model = ["--response", "time", "--simulator", "a*sqrt(height)", "--model", "none", "--no-report"];
        return ["fit", Example("drop-field.csv"), .. model, "--out", folder];
    }
}
