using System.Diagnostics;
using System.Text.Json;
using System.Text.RegularExpressions;
using System.Xml.Linq;
using Calib;

namespace Shell.Tests;

public sealed class ReportTests : Sandbox
{
    private const string Markup = "<img src=//x onerror=console.error(1)>&";

    [SkippableFact]
    public async Task ChromiumShowsThePlotsWithNoErrorAndNoRequest()
    {
        var browser = Program("chromium");
        Fit(8, Markup);
        string[] flags =
        [
            "--headless",
            "--disable-gpu",
            "--disable-quic",
            "--no-first-run",
            "--disable-background-networking",
            "--disable-component-update",
            "--disable-sync",
            "--host-resolver-rules=MAP * ~NOTFOUND",
            "--enable-logging=stderr",
            $"--log-net-log={At("net.json")}",
            $"--user-data-dir={At("profile")}",
            "--dump-dom",
        ];
        using var process = Process.Start(
            new ProcessStartInfo(
                browser,
                [
                    .. flags,
                    .. Environment.IsPrivilegedProcess ? ["--no-sandbox"] : Array.Empty<string>(),
                    new Uri(At("out/report.html")).AbsoluteUri,
                ]
            )
            {
                RedirectStandardOutput = true,
                RedirectStandardError = true,
            }
        )!;
        var (log, page) = (process.StandardError.ReadToEndAsync(), await process.StandardOutput.ReadToEndAsync());
        await process.WaitForExitAsync();
        Assert.Equal(Directory.GetFiles(At("out/plots")).Length, Regex.Count(page, "<svg "));
        Assert.All(
            new[]
            {
                "The fleet",
                "The common discrepancy",
                "The most unusual machines",
                "noise.sd",
                "Standardised errors",
                "Coverage",
            },
            title => Assert.Contains($"aria-label=\"{title}\"", page)
        );
        Assert.DoesNotContain("<img", Regex.Replace(page, "aria-label=\"[^\"]*\"", ""));
        Assert.DoesNotContain("CONSOLE", await log);

        // A request of the page's has the origin "null" or "file://". The browser's own have none.
        using var net = JsonDocument.Parse(File.ReadAllText(At("net.json")));
        var origins = net
            .RootElement.GetProperty("events")
            .EnumerateArray()
            .Select(entry =>
                entry.TryGetProperty("params", out var found) && found.TryGetProperty("initiator", out var origin)
                    ? origin.GetString()
                    : ""
            );
        Assert.DoesNotContain(origins, origin => origin is "null" or "file://");
    }

    [Theory]
    [InlineData(1)]
    [InlineData(10_000)]
    public void TheReportStaysSmallAndItsPlotsAreWellFormed(int machines)
    {
        Fit(machines, Markup, "--model", "pooled", "--scale", "additive");
        Assert.InRange(new FileInfo(At("out/report.html")).Length, 10_000, 5_000_000);
        Assert.All(Directory.GetFiles(At("out/plots")), file =>
            Assert.Equal("svg", XElement.Load(file).Name.LocalName)
        );
        Assert.DoesNotContain("<img", File.ReadAllText(At("out/report.html")));
    }

    [Fact]
    public void AMachineThatStandsOutIsNamedAtTheTop()
    {
        var data = SimulatedFleet
            .Draw(
                new SimulationOptions
                {
                    Machines = SyntheticMachines.Ideal1,
                    Design = SyntheticDesign.Few,
                    Count = 30,
                }
            )
            .Data;
        var odd = data.With(
            "z",
            data.Numbers("z").Zip(data.Text("machine"), (z, machine) => z + (machine == "m017" ? 1.5 : 0))
        );
        Calibration
            .Fit(
                odd,
                Simulator.Formula("theta*x"),
                new FleetOptions
                {
                    Response = "z",
                    Machine = "machine",
                    Model = DiscrepancyModel.Pooled,
                }
            )
            .Save(At("out"));
        Assert.Contains(
            "1 machine of 30 stands out from the fleet: m017.",
            File.ReadAllText(At("out/report.html")).Split("<h2>")[0]
        );
    }

    private void Fit(int machines, string prefix, params string[] options)
    {
        var data = SimulatedFleet
            .Draw(
                new SimulationOptions
                {
                    Machines = SyntheticMachines.Ideal2,
                    Design = SyntheticDesign.Few,
                    Count = machines,
                }
            )
            .Data;
        var file = Write(
            "data.csv",
            new Table()
                .With("machine", data.Text("machine").Select(label => prefix + label))
                .With("x", data.Numbers("x"))
                .With(prefix, data.Numbers("z"))
        );
        Succeeds([
            "fit",
            file,
            "--machine",
            "machine",
            "--response",
            prefix,
            "--simulator",
            "theta*x",
            "--out",
            At("out"),
            .. options,
        ]);
    }
}
