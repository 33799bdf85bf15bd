using System.Diagnostics;
using System.Text;

namespace Calib;

/// <summary>Why a run failed, and the log that says more, as a path from the result folder.</summary>
internal sealed record RunFailure(string Reason, string Log, int Attempts);

/// <summary>One run's folder. The run is finished once its result is there, which a rename does in one step.</summary>
internal sealed class RunFolder(string root, int task)
{
    /// <summary>Begins the name of each of our own files.</summary>
    public const string Prefix = "calib-run.";

    private const double MostSettlingSeconds = 2;

    private readonly string _relative = RunPlan.FolderOf(task);

    public string Result => At("result.csv");

    public bool IsFinished => File.Exists(Result);

    public bool HasEnded => IsFinished || File.Exists(At("failed"));

    public RunFailure? Failure =>
        File.Exists(At("failed"))
        && File.ReadAllLines(At("failed")) is [var reason, var log, var count]
        && int.TryParse(count, out var attempts)
            ? new(reason, log, attempts)
            : null;

    /// <summary>What the run warned of. The receipt has the result's size in bytes, and then a line for each.</summary>
    public string[] Warnings => [.. Receipt.Skip(1)];

    /// <summary>The first release wrote none.</summary>
    private string[] Receipt => File.Exists(At("receipt")) ? File.ReadAllLines(At("receipt")) : [];

    private string Folder => Path.Combine(root, _relative);

    /// <summary>The words with the program's full path first, or null where there is no such program.</summary>
    public static string[]? Resolve(RunPlan plan, string[] words, string folder)
    {
        string[] full = words[0] == "calib" && plan.Tool.Length > 0 ? [.. plan.Tool, .. words[1..]] : words;
        var given = plan.Files.Any(file => file.Item1 == full[0]) ? ChildProcess.Find("./" + full[0], folder) : null;
        return (given ?? ChildProcess.Find(full[0], folder) ?? ChildProcess.Find(full[0], plan.Origin)) is { } program
            ? [program, .. full[1..]]
            : null;
    }

    /// <summary>The last line of a log that says anything, or one just before it that names an error.</summary>
    public static string LastWords(string path)
    {
        if (!File.Exists(path))
        {
            return "";
        }

        using var stream = InputFile.Open(path);
        stream.Position = Math.Max(0, stream.Length - 2000);
        using var reader = new StreamReader(stream, Encoding.UTF8);
        var lines = reader
            .ReadToEnd()
            .Split(['\n', '\r'], StringSplitOptions.TrimEntries)
            .Where(line => line.Any(char.IsLetterOrDigit))
            .TakeLast(8)
            .ToArray();
        var line = lines.LastOrDefault(text => text.Contains("error", StringComparison.OrdinalIgnoreCase))
            ?? lines.LastOrDefault();
        return line is null
            ? ""
            : ": " + string.Concat(line.Take(200).Select(letter => char.IsControl(letter) ? ' ' : letter));
    }

    /// <summary>The result, unless there is none, or a power cut or a full disk has left it short or blank.</summary>
    public Table? ReadResult()
    {
        var bytes = IsFinished ? File.ReadAllBytes(Result) : [];
        var isShort = long.TryParse(Receipt.FirstOrDefault(), out var size) && bytes.Length < size;
        try
        {
            return isShort || bytes is not [.., (byte)'\n'] || bytes.Contains((byte)0)
                ? null
                : Table.Read(new MemoryStream(bytes), Result, RunOutput.AsPrinted);
        }
        catch (CalibException)
        {
            return null;
        }
    }

    public void Clear()
    {
        if (Directory.Exists(Folder))
        {
            Directory.Delete(Folder, true);
        }
    }

    public void Fail(RunFailure failure) =>
        OutputFile.Replace(At("failed"), writer =>
            writer.Write($"{failure.Reason.ReplaceLineEndings(" ")}\n{failure.Log}\n{failure.Attempts}\n")
        );

    /// <summary>Runs until it succeeds or has no retries left, each time in an empty folder.</summary>
    /// <remarks>
    /// A simulator may answer a signal by stopping early with exit code 0, a moment before the same signal reaches us. So
    /// a result counts only once a short while has passed without one.
    /// </remarks>
    public void Execute(RunPlan plan, TimeSpan leastSettling, CancellationToken cancellation)
    {
        var values = plan.ValuesOf(task);
        for (var attempt = 1; !IsFinished; attempt++)
        {
            cancellation.ThrowIfCancellationRequested();
            Clear();
            Directory.CreateDirectory(Folder);
            foreach (var (name, _) in plan.Files)
            {
                RunFiles.Place(Path.Combine(root, RunFiles.Folder, name), Path.Combine(Folder, name), values);
            }

            RunFailure? Step(string[] words, string stem) =>
                Start(plan, Array.ConvertAll(words, word => CommandText.Fill(word, values, true)), stem, cancellation);
            var clock = Stopwatch.StartNew();
            void Settle()
            {
                var seconds = Math.Clamp(
                    0.1 * clock.Elapsed.TotalSeconds,
                    leastSettling.TotalSeconds,
                    MostSettlingSeconds
                );
                cancellation.WaitHandle.WaitOne(TimeSpan.FromSeconds(seconds));
                cancellation.ThrowIfCancellationRequested();
            }

            var failure = Step(plan.Command, "")
                ?? (
                    plan.Collect.Length == 0
                        ? Keep("", " Print CSV with a header, or give [[collect]].", Settle)
                        : Step(plan.Collect, "collect.") ?? Keep("collect.", "", Settle)
                );
            if (failure is not null && attempt > plan.Retries)
            {
                Fail(failure with { Attempts = attempt });
                return;
            }
        }
    }

    private string At(string name) => Path.Combine(Folder, Prefix + name);

    private RunFailure Failed(string reason, string log) => new(reason, $"{_relative}/{Prefix}{log}", 1);

    private RunFailure? Start(RunPlan plan, string[] words, string stem, CancellationToken cancellation)
    {
        File.AppendAllText(At("command"), string.Join(' ', words.Select(JobArrays.Quoted)) + "\n");
        if (Resolve(plan, words, Folder) is not { } full)
        {
            return Failed($"There is no program {Words.Quoted(words[0])}", "command");
        }

        if (
            ChildProcess.Run(full, Folder, At(stem + "out"), At(stem + "err"), plan.Timeout, cancellation)
            is not { } reason
        )
        {
            return null;
        }

        var log =
            stem + (LastWords(At(stem + "err")).Length == 0 && LastWords(At(stem + "out")).Length > 0 ? "out" : "err");
        var absent = words
            .Skip(1)
            .FirstOrDefault(word =>
                !Path.IsPathRooted(word)
                && File.Exists(Path.Combine(plan.Origin, word))
                && !File.Exists(Path.Combine(Folder, word))
            );
        return Failed(
            $"{Path.GetFileName(words[0])} {reason}{LastWords(At(log))}{(absent is null ? "" : $" ({absent} is not in the run's folder: give it with [[file]], and name it without its folder)")}",
            log
        );
    }

    private RunFailure? Keep(string stem, string remedy, Action settle)
    {
        if (RunOutput.ErrorIn(At(stem + "out")) is { } error)
        {
            return Failed($"The output reports an error: {error}", stem + "out");
        }

        RunOutput output;
        try
        {
            output = RunOutput.Read(At(stem + "out"));
        }
        catch (CalibException refusal)
        {
            return Failed(refusal.Message + remedy, stem + "out");
        }

        string[] warnings =
        [
            .. output.Warnings,
            .. RunOutput.Complaints(At("err"), false),
            .. stem.Length > 0 ? RunOutput.Complaints(At(stem + "err"), true) : [],
        ];
        var text = new StringWriter();
        output.Table.WriteCsv(text);
        var size = $"{Encoding.UTF8.GetByteCount(text.ToString())}";
        OutputFile.Replace(At("receipt"), writer => Array.ForEach([size, .. warnings.Distinct()], writer.WriteLine));
        settle();
        OutputFile.Replace(Result, writer => writer.Write(text));
        return null;
    }
}
