using System.Text;

namespace Calib;

/// <summary>Why a run failed, and the log that says more, as a path from the result folder.</summary>
internal sealed record RunFailure(string Reason, string Log, int Attempts);

/// <summary>One run's folder. The run is finished once its result is there, which a rename does in one step.</summary>
internal sealed class RunFolder(string root, int task)
{
    /// <summary>Begins the name of each of our own files.</summary>
    public const string Prefix = "calib-run.";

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
    public void Execute(RunPlan plan, CancellationToken cancellation)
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
            var failure = Step(plan.Command, "")
                ?? (
                    plan.Collect.Length == 0
                        ? Keep("", " Print CSV with a header, or give [[collect]].")
                        : Step(plan.Collect, "collect.") ?? Keep("collect.", "")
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

    private RunFailure? Keep(string stem, string remedy)
    {
        try
        {
            using var stream = InputFile.Open(At(stem + "out"));
            var printed = Table.Read(stream, "The output");
            var table = printed.Columns.Aggregate(new Table(), (kept, name) =>
                kept.With(name, RunPlanner.Cells(printed, name))
            );
            if (
                !table.Columns.Any(name =>
                    table.Text(name).All(cell => CellText.IsNumber(cell) || CellText.IsMissing(cell))
                    && table.Text(name).Any(CellText.IsNumber)
                )
            )
            {
                return Failed("The output has no column of numbers." + remedy, stem + "out");
            }

            table.Save(Result);
            return null;
        }
        catch (CalibException refusal)
        {
            return Failed(refusal.Message + remedy, stem + "out");
        }
    }
}
