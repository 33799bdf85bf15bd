using System.Diagnostics;
using Calib;

namespace Shell.Tests;

[Trait("Tool", "Native")]
public sealed class ResultFolderTests : Sandbox
{
    private string[] Fit =>
        [
            "fit",
            Example("drop-field.csv"),
            "--response",
            "time",
            "--simulator",
            "a*height",
            "--model",
            "none",
            "--no-report",
            "--quiet",
            "--out",
            At("out"),
        ];

    private string[] Beside => [.. Directory.GetFileSystemEntries(At("")).Select(path => Path.GetFileName(path))];

    [Fact]
    public void AnEarlierResultIsReplacedWhole()
    {
        Succeeds([.. Fit, "--at", "height=1"]);
        Succeeds(Fit);
        Assert.Equal(["model.json", "parameters.csv", "summary.json"], Contents().Keys.Order());
        Assert.Equal(["out"], Beside);
    }

    [Fact]
    public void NothingElseIsReplaced()
    {
        Succeeds(Fit);
        Write("out/notes.txt", "mine");
        var before = Contents();
        Refuses("'notes.txt', which is not part of an earlier result", Fit);
        Refuses("is not a folder", [.. Fit[..^1], At("out/notes.txt")]);
        Refuses("is a file", [.. Fit[..^1], At("out/notes.txt/inner")]);
        Assert.Equal(before, Contents());
    }

    [SkippableFact]
    public void AFullDiskLeavesTheEarlierResult()
    {
        Skip.IfNot(File.Exists("/dev/full"), "There is no /dev/full.");
        Succeeds(Fit);
        var before = Contents();
        void Fill(ResultFolder folder)
        {
            folder.Add("model.json", "half");
            OutputFile.Write("/dev/full", writer => writer.Write("the rest"));
        }

        Assert.Contains(
            "No space left on device. What was there is untouched",
            Assert.Throws<IOException>(() => ResultFolder.Write(At("out"), Fill, _ => { })).Message
        );
        Assert.Equal(before, Contents());
        Assert.Equal(["out"], Beside);
    }

    [SkippableFact]
    public void AQuotaMetHalfWayLeavesTheEarlierResult()
    {
        Succeeds(Fit);
        var before = Contents();

        // The runtime maps its own code through a file unless told not to, and that would meet the quota first.
        var start = new ProcessStartInfo(
            Program("sh"),
            ["-c", "trap '' XFSZ; ulimit -f 200; exec \"$@\"", "sh", .. ToolCommand, .. Fit, "--at", "height=0:4:0.001"]
        );
        (start.RedirectStandardError, start.Environment["DOTNET_EnableWriteXorExecute"]) = (true, "0");
        using var process = Process.Start(start)!;
        Assert.Contains("could not be written", process.StandardError.ReadToEnd());
        process.WaitForExit();
        Assert.Equal(1, process.ExitCode);
        Assert.Equal(before, Contents());
        Assert.Equal(["out"], Beside);
    }

    [Fact]
    public void AKillLeavesTheEarlierResultAndTheNextWriteTidiesUp()
    {
        Succeeds(Fit);
        var before = Contents();
        using var process = Process.Start(ToolWith([.. Fit, "--at", "height=0:4:0.00005"]))!;
        SpinWait.SpinUntil(() =>
            process.HasExited
            || Directory
                .GetDirectories(At(""), "*.partial")
                .Any(folder => File.Exists(Path.Combine(folder, "model.json")))
        );
        process.Kill();
        process.WaitForExit();

        // On a busy machine the write may have finished first, and then the new result is the whole one.
        Assert.True(
            Contents().OrderBy(file => file.Key).SequenceEqual(before.OrderBy(file => file.Key))
                || Table.Read(At("out/predictions.csv")).RowCount == 80_001
        );
        Succeeds(Fit);
        Assert.Equal(["out"], Beside);
    }

    [Fact]
    public void AWriteInProgressIsNotTidiedAway()
    {
        ResultFolder.Write(
            At("out"),
            folder =>
            {
                folder.Add("slow.txt", "kept");
                ResultFolder.Write(At("out"), other => other.Add("quick.txt", "replaced"), _ => { });
            },
            _ => { }
        );
        Assert.Equal(["slow.txt", "summary.json"], Contents().Keys.Order());
    }

    private Dictionary<string, string> Contents() =>
        Directory.GetFiles(At("out")).ToDictionary(file => Path.GetFileName(file), File.ReadAllText);
}
