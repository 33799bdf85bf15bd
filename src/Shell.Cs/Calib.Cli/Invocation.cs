using System.CommandLine;
using System.Globalization;
using System.Text.RegularExpressions;

namespace Calib.Cli;

/// <summary>One run of a command: its options' values, and where its output goes.</summary>
internal sealed partial class Invocation(ParseResult parsed, Terminal terminal, CancellationToken cancellation)
    : IDisposable
{
    private Fmu? _fmu;

    public Terminal Terminal => terminal;

    public int Seed => Integer(Common.Seed) ?? 1;

    public bool Quiet => Get(Common.Quiet);

    /// <summary>The FMU of --fmu, if that is given. It is open until the command ends.</summary>
    public Fmu? Fmu => _fmu ??= Get(FmuFlags.File) is { } path ? FmuFlags.Open(this, path) : null;

    /// <summary>Puts the option's name before a refusal of its value.</summary>
    public static T Naming<T>(Option option, Func<T> read)
    {
        try
        {
            return read();
        }
        catch (CalibException refusal)
        {
            throw new CalibException($"{option.Name}: {refusal.Message}", refusal);
        }
    }

    public bool Has(Option option) => parsed.GetResult(option) is { Implicit: false };

    public T? Get<T>(Option<T> option) => Has(option) ? parsed.GetValue(option) : default;

    public T Get<T>(Argument<T> argument) => parsed.GetValue(argument)!;

    public double? Number(Option<string> option) =>
        Get(option) is { } text ? Naming(option, () => Assignment.Number(text)) : null;

    public int? Integer(Option<string> option) =>
        Get(option) is not { } text ? null
        : int.TryParse(text, NumberStyles.Float, CultureInfo.InvariantCulture, out var value) ? value
        : throw new CalibException($"{option.Name}: {Words.Quoted(text)} is not a whole number of a usable size.");

    public T? Choice<T>(Option<string> option)
        where T : struct, Enum => Get(option) is { } text ? Words.Choice<T>(option.Name, text) : null;

    /// <summary>The items of a repeated option, each of which may be a list with commas. A name like x[1,2] stays whole.</summary>
    public string[] Names(Option<string[]> option) =>
        [
            .. (Get(option) ?? [])
                .SelectMany(list => ListComma().Split(list))
                .Select(name => name.Trim())
                .Where(name => name != ""),
        ];

    /// <summary>NAME=NAME pairs, repeated or with commas between them.</summary>
    public Dictionary<string, string> Pairs(Option<string[]> option, string example) =>
        Pairs(option, Names(option), example, text => text);

    /// <summary>A saved model, with the FMU of --fmu.</summary>
    public FittedModel Load(string path) => FittedModel.Load(path, Fmu is null ? null : Simulator.Of(Fmu));

    /// <summary>Says what went wrong in an FMU since that was last said, and ends its workers.</summary>
    public void Dispose()
    {
        _fmu?.Dispose();
        Tell((_fmu?.NewWarnings() ?? []).Select(warning => warning.Text), []);
    }

    /// <summary>NAME=VALUE pairs, repeated or with commas between them.</summary>
    public Dictionary<string, double> Numbers(Option<string[]> option) =>
        Pairs(option, Names(option), "a=0.5", Assignment.Number);

    public Dictionary<string, T> Assignments<T>(Option<string[]> option, string example, Func<string, T> read) =>
        Pairs(option, Get(option) ?? [], example, read);

    /// <summary>Refuses options that would have no effect.</summary>
    public void Refuse(string reason, params IEnumerable<Option> options)
    {
        if (options.FirstOrDefault(Has) is { } given)
        {
            throw new CalibException($"{given.Name} {reason}. Leave it out.");
        }
    }

    /// <summary>A table, read as the options say. A wide one gets these names, unless the command has options for them.</summary>
    public Table Read(string path, string? machine = null, string? response = null)
    {
        var own = parsed.CommandResult.Command.Arguments.OfType<Argument<string>>().Where(TableFlags.IsTable).ToArray();
        var isMain = own.Length == 0 || own.Any(argument => Get(argument) == path);
        var options = TableFlags.Of(this, isMain);
        var table = path == "-" ? Table.Read(terminal.Input(), "standard input", options) : Table.Read(path, options);
        return isMain && Has(TableFlags.Wide)
            ? table.Stack(
                Names(TableFlags.Wide),
                machine ?? ModelFlags.MachineOf(this)!,
                response ?? Text("--response")
            )
            : table;
    }

    /// <summary>Does long work, with a progress bar where a person is watching.</summary>
    public T Run<T>(Func<Work, T> job)
    {
        var work = new Work
        {
            Threads = Integer(Common.Threads) ?? Environment.ProcessorCount,
            Cancellation = cancellation,
        };
        return terminal.ErrorIsSeen && !Quiet
            ? ProgressBar.Show(terminal.Error, progress => job(work with { Progress = progress }))
            : job(work);
    }

    /// <summary>Fits, predicts where asked, writes the result folder and prints the summary.</summary>
    public void Fit(Func<Work, FittedModel> fit)
    {
        var (folder, points, level) = (Get(Common.Out)!, Common.PointsOf(this), Common.PredictOptionsOf(this).Level);
        ResultFolder.EnsureUsable(folder);
        var (model, predictions) = Run(work =>
        {
            var fitted = fit(work);
            var predicted = points is null ? null : Common.Predict(this, fitted, points, work);
            fitted.Save(folder, level, predicted, !Get(Common.NoReport), work);
            return (fitted, predicted);
        });
        Say(model.Summary(level));
        foreach (var note in model.Notes.Union(predictions?.Notes ?? []))
        {
            Remark(note);
        }

        Wrote(folder);
        Tell(model.Warnings.Union(predictions?.Warnings ?? []), []);
    }

    /// <summary>The folder for a result that is no model, if one is asked for, once it is known to be usable.</summary>
    public string? TablesFolder(Option<string> option)
    {
        var folder = Get(option);
        if (folder is not null)
        {
            ResultFolder.EnsureUsable(folder, isForModel: false);
        }

        return folder;
    }

    /// <summary>Says where a result folder and its report are.</summary>
    public void Wrote(string folder) =>
        Say($"Wrote {folder}{(Get(Common.NoReport) ? "" : $"; open {Path.Combine(folder, "report.html")}")}.");

    /// <summary>Prints a command's one table: aligned for a person, and as CSV when redirected.</summary>
    public void Print(Table table)
    {
        if (terminal.OutputIsSeen)
        {
            terminal.Output.Write(table.ToText());
        }
        else
        {
            table.WriteCsv(terminal.Output);
        }

        terminal.Output.Flush();
    }

    /// <summary>Prints a line of a summary, unless --quiet.</summary>
    public void Say(string text)
    {
        if (!Quiet)
        {
            terminal.Output.WriteLine(text);
            terminal.Output.Flush();
        }
    }

    /// <summary>Prints notes and warnings on standard error, apart from the result.</summary>
    public void Tell(IEnumerable<string> warnings, IEnumerable<string> notes)
    {
        notes.ToList().ForEach(Remark);
        warnings.ToList().ForEach(warning => terminal.Error.WriteLine($"Warning: {warning}"));
    }

    [GeneratedRegex(@",(?![\d, ]*\])")]
    private static partial Regex ListComma();

    private static Dictionary<string, T> Pairs<T>(
        Option option,
        string[] texts,
        string example,
        Func<string, T> read
    ) => Naming(option, () =>
        {
            var pairs = new Dictionary<string, T>();
            foreach (var (name, value) in texts.Select(text => Assignment.Split(text, example)))
            {
                pairs[name] = pairs.ContainsKey(name)
                    ? throw new CalibException($"{Words.Quoted(name)} is given twice. Keep one.")
                    : read(value);
            }

            return pairs;
        });

    private string Text(string option) => parsed.GetResult(option)!.Tokens[0].Value;

    private void Remark(string note)
    {
        if (!Quiet)
        {
            terminal.Error.WriteLine($"Note: {note}");
        }
    }
}
