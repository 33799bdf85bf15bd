using System.Diagnostics;

namespace Shell.Tests;

/// <summary>A small simulator in sh that counts its starts, and that hangs or fails for x while a file says so.</summary>
[Trait("Tool", "Native")]
public abstract class RunSandbox : Sandbox
{
    protected string[] Starts => File.Exists(At("starts")) ? [.. File.ReadAllLines(At("starts")).Order()] : [];

    protected static void Until(Func<bool> condition, string what)
    {
        for (var clock = Stopwatch.StartNew(); !condition(); Thread.Sleep(50))
        {
            Assert.True(clock.Elapsed < TimeSpan.FromSeconds(90), $"Gave up waiting until {what}.");
        }
    }

    /// <summary>The tool as a process of its own.</summary>
    protected static Process Launch(string[] arguments) => Process.Start(ToolWith(arguments))!;

    protected static void Signal(Process process, string signal)
    {
        using var kill = Process.Start("sh", ["-c", $"kill -s {signal} {process.Id}"]);
        process.WaitForExit();
    }

    /// <summary>The arguments that run it for x = 1 to <paramref name="rows"/>.</summary>
    protected string[] Simulate(int rows, string folder, params string[] more)
    {
        Skip.IfNot(OperatingSystem.IsLinux(), "The test looks for processes in /proc.");
        Write(
            "sim.sh",
            $$"""
            echo "$1" >>'{{At("starts")}}'
            if [ -e '{{At("fail-")}}'"$1" ]; then echo "no convergence" >&2; exit 3; fi
            if [ -e '{{At("once-")}}'"$1" ]; then rm '{{At("once-")}}'"$1"; exit 4; fi
            if [ -e '{{At("hang-")}}'"$1" ]; then
                (trap '' TERM; exec sleep 200) &
                echo $! >'{{At("pid.new")}}' && mv '{{At("pid.new")}}' '{{At("pid")}}'
                while [ -e '{{At("hang-")}}'"$1" ]; do sleep 0.1; done
            fi
            printf 't,y\n0,%s\n1,%s\n' "$(($1 * $1))" "$2"
            """
        );
        return
        [
            "run",
            Write("design.csv", "x\n" + string.Join('\n', Enumerable.Range(1, rows))),
            "--command",
            "sh sim.sh {x} {seed}",
            "--file",
            At("sim.sh"),
            "--out",
            At(folder),
            .. more,
        ];
    }

    /// <summary>Waits for the hanging simulator's own child, which ignores SIGTERM, to end.</summary>
    protected void GrandchildEnds()
    {
        var status = $"/proc/{File.ReadAllText(At("pid")).Trim()}/status";
        Until(
            () => Xunit.Record.Exception(() => Assert.DoesNotContain("zombie", File.ReadAllText(status))) is not null,
            "the simulator's child ends"
        );
    }
}
