using System.Diagnostics;
using Calib;
using Calib.Cli;

namespace Shell.Tests;

/// <summary>What a command line gave.</summary>
public sealed record Outcome(int Code, string Output, string Error)
{
    /// <summary>The table that it printed.</summary>
    public Table Table => Table.Read(new MemoryStream(System.Text.Encoding.UTF8.GetBytes(Output)), "the output");
}

/// <summary>A test's own folder, and the tool, which runs in this process unless a native one is named.</summary>
public abstract class Sandbox : IDisposable
{
    private readonly string _folder = Directory.CreateTempSubdirectory("calib-test-").FullName;

    /// <summary>The root of the checkout.</summary>
    public static string Root { get; } = FindRoot(new DirectoryInfo(AppContext.BaseDirectory));

    /// <summary>The tool's assembly, for tests of the runtime's own settings: <c>dotnet ToolPath ...</c>.</summary>
    public static string ToolPath => typeof(Tool).Assembly.Location;

    /// <summary>The native tool, where CALIB_TOOL names one. Every command line then goes to it.</summary>
    public static string? NativeTool { get; } = Environment.GetEnvironmentVariable("CALIB_TOOL");

    /// <summary>The words that start the tool as a process of its own.</summary>
    public static string[] ToolCommand => NativeTool is null ? ["dotnet", ToolPath] : [NativeTool];

    public static ProcessStartInfo ToolWith(params string[] arguments) =>
        new(ToolCommand[0], [.. ToolCommand[1..], .. arguments])
        {
            RedirectStandardOutput = true,
            RedirectStandardError = true,
        };

    /// <summary>Runs a process that <see cref="ToolWith"/> describes to its end, with nothing to read.</summary>
    public static Outcome Finish(ProcessStartInfo start)
    {
        start.RedirectStandardInput = true;
        using var process = Process.Start(start)!;
        process.StandardInput.Close();
        var (error, output) = (process.StandardError.ReadToEndAsync(), process.StandardOutput.ReadToEnd());
        process.WaitForExit();
        return new Outcome(process.ExitCode, output, error.Result);
    }

    public static string Example(string name) => Path.Combine(Root, "examples", name);

    /// <summary>A file in the shared folder beside the checkout. Skips a SkippableFact where it is absent.</summary>
    public static string Shared(string name)
    {
        var path = Path.GetFullPath(Path.Combine(Root, "..", "shared", name));
        Skip.IfNot(Path.Exists(path), "The shared folder is absent.");
        return path;
    }

    /// <summary>A program on the PATH. Skips a SkippableFact where it is absent.</summary>
    public static string Program(string name)
    {
        var path = Environment
            .GetEnvironmentVariable("PATH")!
            .Split(Path.PathSeparator)
            .Select(folder => Path.Combine(folder, name))
            .FirstOrDefault(File.Exists);
        Skip.If(path is null, $"{name} is not installed.");
        return path;
    }

    public static Outcome Run(params string[] arguments)
    {
        if (NativeTool is not null)
        {
            return Finish(ToolWith(arguments));
        }

        var (output, error) = (new StringWriter(), new StringWriter());
        var code = Tool.Run(arguments, new Terminal(() => Stream.Null, output, error), CancellationToken.None);
        return new Outcome(code, output.ToString(), error.ToString());
    }

    public static Outcome Succeeds(params string[] arguments)
    {
        var outcome = Run(arguments);
        Assert.True(outcome.Code == 0, outcome.Error);
        return outcome;
    }

    /// <summary>Exit 2, with a message that has <paramref name="cause"/> in it.</summary>
    public static void Refuses(string cause, params string[] arguments)
    {
        var outcome = Run(arguments);
        Assert.True(outcome.Code == 2, $"Exit {outcome.Code}: {outcome.Error}");
        Assert.Contains(cause, outcome.Error);
    }

    /// <summary>Each value is within <paramref name="tolerance"/> of the largest expected magnitude.</summary>
    public static void Near(IReadOnlyList<double> expected, IReadOnlyList<double> actual, double tolerance)
    {
        Assert.Equal(expected.Count, actual.Count);
        var size = expected.Max(Math.Abs);
        Assert.All(expected.Zip(actual), pair => Assert.Equal(pair.First, pair.Second, tolerance * size));
    }

    /// <summary>A path in the test's folder.</summary>
    public string At(string name) => Path.Combine(_folder, name);

    public string Write(string name, string text)
    {
        File.WriteAllText(At(name), text);
        return At(name);
    }

    public string Write(string name, Table table)
    {
        table.Save(At(name));
        return At(name);
    }

    public void Dispose()
    {
        Directory.Delete(_folder, true);
        GC.SuppressFinalize(this);
    }

    private static string FindRoot(DirectoryInfo folder) =>
        File.Exists(Path.Combine(folder.FullName, "Calib.sln")) ? folder.FullName : FindRoot(folder.Parent!);
}
