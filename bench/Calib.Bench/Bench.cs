using System.Diagnostics;
using System.Globalization;
using System.Text.RegularExpressions;

namespace Calib.Bench;

/// <summary>One measurement, with its peer in the same run. Every class that implements this is found by its name.</summary>
internal interface IBenchmark
{
    string Name { get; }

    void Run(Bench bench);
}

/// <summary>What a whole process took, and printed.</summary>
internal sealed record Cost(double Seconds, double CpuSeconds, double Megabytes, string Output)
{
    /// <summary>The number that the process printed after a word, as in <c>seconds 11.2</c>.</summary>
    public double Printed(string word) =>
        Regex.Match(Output, $@"\b{Regex.Escape(word)}\s+([-+.\deE]+)") is { Success: true } found
            ? double.Parse(found.Groups[1].Value, CultureInfo.InvariantCulture)
            : throw new InvalidOperationException($"The process printed no '{word}': {Output}");

    public override string ToString() => $"{Seconds:F2} s, {CpuSeconds:F2} CPU s, {Megabytes:F0} MB";
}

/// <summary>A benchmark's scratch folder, and the processes that it times. It runs from the root of the checkout.</summary>
internal sealed class Bench(string tool) : IDisposable
{
    private const string ReleaseCommit = "8962844";

    private readonly string _folder = Directory.CreateTempSubdirectory("calib-bench-").FullName;

    public string Tool => tool;

    /// <summary>A file in the shared folder beside the checkout.</summary>
    public static string Shared(string name) => Path.GetFullPath(Path.Combine("..", "shared", name));

    /// <summary>A script in bench/peers.</summary>
    public static string Peer(string name) => Path.GetFullPath(Path.Combine("bench", "peers", name));

    public static void Show(string what, object figure) =>
        Console.WriteLine(
            $"{what, -58} {(figure is double number ? number.ToString("G4", CultureInfo.InvariantCulture) : figure)}"
        );

    /// <summary>Of several runs, the one that took the median time.</summary>
    public static Cost Median(int runs, Func<Cost> measure) =>
        Enumerable.Range(0, runs).Select(_ => measure()).OrderBy(cost => cost.Seconds).ElementAt(runs / 2);

    /// <summary>A path in the scratch folder.</summary>
    public string At(string name) => Path.Combine(_folder, name);

    public Cost Calib(params string[] arguments) => Time(tool, arguments);

    /// <summary>The released tool, which is built from its commit as this one is.</summary>
    public Cost Release(params string[] arguments)
    {
        var folder = Path.GetFullPath(Path.Combine("out", "bench", "release"));
        var released = Path.Combine(folder, "tool", "Calib.Cli");
        if (!File.Exists(released))
        {
            Directory.CreateDirectory(folder);
            Time("git", "-C", Path.GetFullPath("."), "archive", "--output", At("release.tar"), ReleaseCommit);
            Time("tar", "-xf", At("release.tar"), "-C", folder);
            Time("dotnet", "restore", Path.Combine(folder, "Calib.sln"));
            Time(
                "dotnet",
                "publish",
                Path.Combine(folder, "src", "Shell.Cs", "Calib.Cli"),
                "-r",
                "linux-x64",
                "--self-contained",
                "false",
                "--no-restore",
                "-o",
                Path.Combine(folder, "tool")
            );
        }

        return Time(released, arguments);
    }

    /// <summary>Runs a program under GNU time, in the scratch folder.</summary>
    public Cost Time(string program, params string[] arguments)
    {
        var start = new ProcessStartInfo("/usr/bin/time", ["-f", "%U %S %M", "-o", At("time"), program, .. arguments])
        {
            RedirectStandardOutput = true,
            RedirectStandardError = true,
            WorkingDirectory = _folder,
        };

        // These would hold a peer's OpenBLAS to slower kernels than it chooses for itself.
        start.Environment.Remove("OPENBLAS_CORETYPE");
        start.Environment.Remove("OPENBLAS_L2_SIZE");
        var clock = Stopwatch.StartNew();
        using var process = Process.Start(start)!;
        var (errors, output) = (process.StandardError.ReadToEndAsync(), process.StandardOutput.ReadToEnd());
        process.WaitForExit();
        var seconds = clock.Elapsed.TotalSeconds;
        if (process.ExitCode != 0)
        {
            throw new InvalidOperationException($"{program} ended with exit code {process.ExitCode}: {errors.Result}");
        }

        var used = Array.ConvertAll(File.ReadAllText(At("time")).Split(' '), text =>
            double.Parse(text, CultureInfo.InvariantCulture)
        );
        return new Cost(seconds, used[0] + used[1], used[2] / 1024, output);
    }

    public void Dispose() => Directory.Delete(_folder, true);
}
