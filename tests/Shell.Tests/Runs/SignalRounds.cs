using System.Diagnostics;

namespace Shell.Tests;

/// <summary>
/// Interrupts <c>calib run</c> again and again, at random moments and with random signals, and resumes it. The simulator
/// answers a signal by stopping half-way with exit code 0.
/// </summary>
internal sealed class SignalRounds(string[] tool, string folder)
{
    private const int Runs = 12;
    private const int Rows = 5;
    private const string Simulator = """
        trap 'exit 0' TERM INT HUP
        echo $$ >pid
        echo "$1" >>../../../starts
        echo t,y
        for t in 1 2 3 4 5; do echo "$t,$1"; sleep 0.04; done
        """;

    private readonly Dictionary<string, int> _startsWhenFinished = [];

    /// <summary>The runs that were kept with only some of their rows.</summary>
    public int Partial { get; private set; }

    /// <summary>The finished runs that vanished, or were started again.</summary>
    public int Lost { get; private set; }

    /// <summary>The rounds in which a simulator was signalled too.</summary>
    public int Shared { get; private set; }

    public int Finished { get; private set; }

    private string Out => Path.Combine(folder, "out");

    private string[] RunFolders => Directory.Exists($"{Out}/runs") ? Directory.GetDirectories($"{Out}/runs") : [];

    private string[] Starts => File.ReadAllLines($"{folder}/starts");

    public void Play(int rounds, int seed)
    {
        var random = new Random(seed);
        File.WriteAllText($"{folder}/sim.sh", Simulator);
        File.WriteAllText($"{folder}/design.csv", "x\n" + string.Join('\n', Enumerable.Range(1, Runs)));
        File.WriteAllText($"{folder}/starts", "");
        for (var round = 0; round < rounds; round++)
        {
            var before = Starts.Length;
            using var process = Launch();
            var isEarly = random.Next(8) == 0;
            while (!isEarly && !process.HasExited && Starts.Length == before)
            {
                Thread.Sleep(5);
            }

            if (!process.WaitForExit(random.Next(700)))
            {
                Signal(process, random);
            }

            process.WaitForExit();
            Check(process.ExitCode);
        }

        using var last = Launch();
        last.WaitForExit();
        Check(last.ExitCode == 0 ? 0 : throw new InvalidOperationException(last.StandardError.ReadToEnd()));
    }

    /// <summary>Under nohup, or in a script's background, the tool would inherit signals that are ignored.</summary>
    private Process Launch() =>
        Process.Start(
            new ProcessStartInfo(
                "env",
                [
                    "--default-signal",
                    .. tool,
                    "run",
                    "design.csv",
                    "--command",
                    $"sh '{folder}/sim.sh' {{x}}",
                    "--jobs",
                    "3",
                    "--quiet",
                    "--out",
                    Out,
                ]
            )
            {
                WorkingDirectory = folder,
                RedirectStandardError = true,
            }
        )!;

    private void Signal(Process process, Random random)
    {
        var signal = random.GetItems(["TERM", "TERM", "INT", "HUP", "KILL"], 1)[0];
        string[] simulators = random.Next(4) == 0 ? [] : [.. RunFolders.Select(LiveSimulator).OfType<string>()];
        string[] targets = random.Next(4) == 0 ? [$"{process.Id}", .. simulators] : [.. simulators, $"{process.Id}"];
        Shared += simulators.Length > 0 ? 1 : 0;
        using var kill = Process.Start("sh", ["-c", $"kill -s {signal} {string.Join(' ', targets)} 2>/dev/null"]);
        kill.WaitForExit();
    }

    /// <summary>An id may have been reused, so the process must also name this folder.</summary>
    private string? LiveSimulator(string run)
    {
        try
        {
            var id = File.ReadAllText($"{run}/pid").Trim();
            return id.Length > 0 && File.ReadAllText($"/proc/{id}/cmdline").Contains($"{folder}/sim.sh") ? id : null;
        }
        catch (IOException)
        {
            return null;
        }
    }

    private void Check(int exitCode)
    {
        static string Result(string run) => $"{run}/calib-run.result.csv";
        int StartsOf(string run) => Starts.Count(x => int.Parse(x) == int.Parse(Path.GetFileName(run)[..4]));
        Lost += _startsWhenFinished.Count(run => !File.Exists(Result(run.Key)) || StartsOf(run.Key) > run.Value);
        foreach (
            var run in RunFolders.Where(run =>
                File.Exists(Result(run)) && _startsWhenFinished.TryAdd(run, StartsOf(run))
            )
        )
        {
            Partial += File.ReadAllLines(Result(run)).Length == 1 + Rows ? 0 : 1;
            Finished++;
        }

        if (exitCode == 0)
        {
            Lost += File.ReadAllLines($"{Out}/runs.csv").Length == 1 + (Runs * Rows) ? 0 : 1;
            Directory.Delete(Out, true);
            _startsWhenFinished.Clear();
        }
    }
}
