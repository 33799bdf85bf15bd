using Calib.Core;

namespace Calib;

/// <summary>How an FMU is run.</summary>
public sealed record FmuOptions
{
    /// <summary>The words that start the calib tool, whose processes run the FMU's code.</summary>
    public IReadOnlyList<string> Tool { get; init; } = ["calib"];

    /// <summary>The most worker processes. The default is one a core.</summary>
    public int Workers { get; init; } = Environment.ProcessorCount;

    /// <summary>After how long a simulation has hung. The default follows the time that those before it took.</summary>
    public TimeSpan? Timeout { get; init; }

    /// <summary>The communication step, in place of the FMU's own.</summary>
    public double? Step { get; init; }
}

/// <summary>A Functional Mock-up Unit for co-simulation, of FMI 2 or 3.</summary>
/// <remarks>
/// An FMU is native code that runs with the user's rights. Opening one runs none of it; simulating does, in worker
/// processes. Disposing of it ends them, and removes what was unpacked. It may be used from several threads.
/// </remarks>
public sealed class Fmu : IDisposable
{
    /// <summary>The tool's command that calls <see cref="Serve"/>.</summary>
    internal const string WorkerCommand = "fmu-worker";

    /// <summary>Where the FMU names no step, a simulation takes about this many.</summary>
    private const double UsualSteps = 500;

    /// <summary>A step that is only suggested is lengthened, rather than take more than this many.</summary>
    private const double MostSuggestedSteps = 100_000;

    /// <summary>So many are worth a word, since an exporter's default step is seldom meant for the data's span.</summary>
    private const double ManySteps = 10_000;

    /// <summary>A simulation of more steps than this is a slip in the times or their unit.</summary>
    private const double MostSteps = 1e9;

    private readonly FmuArchive _archive;
    private readonly FmuOptions _options;
    private int _reported;

    private Fmu(FmuArchive archive, FmuOptions options) =>
        (_archive, _options, Workers) = (archive, options, new FmuWorkers(archive, options));

    /// <summary>The file's SHA-256, in hexadecimal. A saved model holds it, and accepts no other file.</summary>
    public string Hash => _archive.Hash;

    /// <summary>
    /// Its numeric variables: <c>name, role, unit, start, min, max, nominal, description</c>. The role is
    /// <c>parameter</c>, <c>input</c>, <c>output</c> or <c>other</c>.
    /// </summary>
    public Table Variables
    {
        get
        {
            FmuVariable[] all = [.. Description.Variables];
            return new Table()
                .With("name", all.Select(variable => variable.Name))
                .With("role", all.Select(RoleOf))
                .With("unit", all.Select(variable => variable.Unit))
                .With("start", all.Select(variable => variable.Start))
                .With("min", all.Select(variable => variable.Minimum))
                .With("max", all.Select(variable => variable.Maximum))
                .With("nominal", all.Select(variable => variable.Nominal))
                .With("description", all.Select(variable => variable.Description));
        }
    }

    /// <summary>How many simulations it has been asked for.</summary>
    public int Simulations => Workers.Simulations;

    internal FmuWorkers Workers { get; }

    internal FmuDescription Description => _archive.Description;

    internal string Source => _archive.Source;

    /// <summary>Reads and checks an FMU's file.</summary>
    /// <param name="path">The file.</param>
    /// <param name="options">How it is to be run.</param>
    /// <returns>The FMU. Dispose of it to end its workers.</returns>
    /// <exception cref="CalibException">It is damaged, unsafe, too large, or not for co-simulation.</exception>
    public static Fmu Open(string path, FmuOptions? options = null) =>
        (options ?? new()) switch
        {
            { Workers: < 1 } or { Tool: null or [] } => throw new CalibException(
                "An FMU needs at least one worker, and a tool."
            ),
            { Step: not (null or (> 0 and < double.PositiveInfinity)) } => throw new CalibException(
                "[[fmu-step]] must be above 0."
            ),
            { Timeout.Ticks: <= 0 } => throw new CalibException("[[fmu-timeout]] must be above 0."),
            var usable => new Fmu(new FmuArchive(path), usable),
        };

    /// <summary>What a worker process does. Only a host that stands in for the calib tool calls this.</summary>
    /// <param name="address">The word after <c>fmu-worker</c> on its command line.</param>
    public static void Serve(string address) => FmuServer.Serve(address);

    /// <summary>Checks that it can be simulated here with these names, and runs none of its code.</summary>
    /// <param name="outputs">Variables to read.</param>
    /// <param name="settings">Parameters and inputs to set.</param>
    /// <exception cref="CalibException">A name is wrong, or it has no binary for this platform.</exception>
    public void Check(IEnumerable<string> outputs, IEnumerable<string> settings)
    {
        _archive.Library();
        OutputsOrAll([.. outputs]);
        foreach (var name in settings)
        {
            Description.Require(name, "parameter or input", variable => variable.IsSettable || variable.IsInput);
        }
    }

    /// <summary>Simulates once.</summary>
    /// <param name="outputs">The variables to read. With none, all the FMU's outputs.</param>
    /// <param name="times">When to read them. With none, the FMU's own stop time.</param>
    /// <param name="values">Parameters and constant inputs, by name.</param>
    /// <param name="schedule">Inputs that change: a column <c>time</c>, and one for each.</param>
    /// <param name="between">What those do between rows.</param>
    /// <param name="work">Cancellation.</param>
    /// <returns>The column <c>time</c>, rising, and one for each output.</returns>
    /// <exception cref="CalibException">A name is wrong, or the simulation fails.</exception>
    /// <exception cref="OperationCanceledException">The work was cancelled.</exception>
    public Table Simulate(
        IEnumerable<string> outputs,
        IEnumerable<double> times,
        IReadOnlyDictionary<string, double>? values = null,
        Table? schedule = null,
        BetweenRows between = BetweenRows.Hold,
        Work? work = null
    )
    {
        var (names, wanted) = (OutputsOrAll([.. outputs.Distinct()]), TimesOrStop([.. times.Distinct().Order()]));
        var settings = values ?? new Dictionary<string, double>();
        Check(names, settings.Keys);
        var trial = new Trial(
            [.. settings.Values],
            [],
            wanted,
            schedule is null ? ScheduleModule.empty : InputsIn(schedule, between)
        );
        var request = RequestFor(trial, [.. settings.Keys], names, StepOver(wanted[^1]));
        var found = Workers.Simulate([request], work?.Cancellation ?? default)[0];
        return found.Any(double.IsNaN)
            ? throw new CalibException(
                $"The simulation of {Source} failed: "
                    + $"{(Workers.LastReason is "" ? "an output is not a number" : Workers.LastReason)}."
            )
            : names
                .Index()
                .Aggregate(new Table().With("time", wanted), (table, output) =>
                    table.With(output.Item, wanted.Select((_, k) => found[(k * names.Length) + output.Index]))
                );
    }

    /// <summary>
    /// A warning that counts the simulations that have gone wrong, if any has since this was last called.
    /// </summary>
    /// <returns>Empty if nothing has gone wrong since.</returns>
    public IReadOnlyList<Warning> NewWarnings()
    {
        (FmuOutcome Outcome, string Verb)[] kinds =
        [
            (FmuOutcome.Failed, "failed"),
            (FmuOutcome.Crashed, "crashed"),
            (FmuOutcome.Hung, "hung"),
        ];
        var lost = kinds.Sum(kind => Workers.Count(kind.Outcome));
        var counts = kinds
            .Where(kind => Workers.Count(kind.Outcome) > 0)
            .Select(kind => $"{Words.Count(Workers.Count(kind.Outcome))} {kind.Verb}");
        return Interlocked.Exchange(ref _reported, lost) == lost
            ? []
            :
            [
                new Warning(
                    WarningKind.Undefined,
                    $"Of {Words.Count(Simulations, "simulation")} of the FMU, {Words.Listed(counts)}. Their parameters "
                        + $"were taken to be impossible. In the last, {Workers.LastReason}."
                ),
            ];
    }

    /// <summary>Ends the workers, and removes the unpacked folder.</summary>
    public void Dispose()
    {
        Workers.Dispose();
        _archive.Dispose();
    }

    /// <summary>The communication step for simulations up to about this time.</summary>
    internal double StepOver(double last)
    {
        var span = last > Description.StartTime ? last - Description.StartTime : 1;
        return _options.Step
            ?? Description.Step switch
            {
                null => Round(span / UsualSteps),
                { } own when Description.HasFixedStep => own,
                { } own => own * Math.Ceiling(span / own / MostSuggestedSteps),
            };
    }

    /// <summary>Says what that step is, and where it is much of the cost.</summary>
    internal string StepNote(double last)
    {
        var step = StepOver(last);
        var count = Math.Ceiling((last - Description.StartTime) / step);
        return Description.HasFixedStep ? $"The FMU is advanced in steps of {Words.Show(step)}."
            : count < ManySteps || _options.Step is not null
                ? $"The FMU is advanced in steps of at most {Words.Show(step)}."
            : $"The FMU is advanced in steps of at most {Words.Show(step)}, so a simulation takes {Words.Show(count)}. "
                + "A longer [[fmu-step]] is faster, and safe while it leaves the FMU's output as it is.";
    }

    /// <summary>
    /// The core's simulator. After the time, the inputs are variables that are constant in each experiment.
    /// </summary>
    internal Core.Simulator SimulatorOf(
        string[] inputs,
        string[] parameters,
        string[] outputs,
        string[] histories,
        double step
    )
    {
        _archive.Library();
        string[] settings = [.. parameters, .. inputs[1..]];
        Array.ForEach(histories, name => Description.Require(name, "input", variable => variable.IsInput));
        Array.ForEach(inputs[1..], name => Description.Require(name, "parameter", variable => variable.IsSettable));
        var read = OutputsOrAll(outputs);
        double[][] Run(Trial[] trials, CancellationToken cancellation) =>
            Workers.Simulate(Array.ConvertAll(trials, trial => RequestFor(trial, settings, read, step)), cancellation);

        var hints = Array.ConvertAll(parameters, HintOf);
        return Interop.Guard(() =>
            ImportedSimulator.create(
                new(
                    Path.GetFileName(Source),
                    Hash,
                    step,
                    inputs,
                    parameters,
                    read,
                    histories,
                    hints,
                    Description.StartTime,
                    Run
                )
            )
        );
    }

    /// <summary>A power of ten times 1, 2 or 5, so that steps tend to end at round times.</summary>
    private static double Round(double step)
    {
        var decade = Math.Pow(10, Math.Floor(Math.Log10(step)));
        return decade
            * (
                step >= 5 * decade ? 5
                : step >= 2 * decade ? 2
                : 1
            );
    }

    private static string RoleOf(FmuVariable variable) =>
        variable.Causality is "input" or "output" ? variable.Causality
        : variable.IsSettable ? "parameter"
        : "other";

    private ParameterHint HintOf(string name)
    {
        var variable = Description.Require(name, "parameter", found => found.IsSettable || found.IsInput);
        // Tools write the largest float for no bound.
        static bool IsStated(double value) => Math.Abs(value) < 1e37;
        return new ParameterHint(
            IsStated(variable.Start) ? variable.Start : null,
            IsStated(variable.Minimum) ? variable.Minimum : double.NegativeInfinity,
            IsStated(variable.Maximum) ? variable.Maximum : double.PositiveInfinity,
            IsStated(variable.Nominal) ? variable.Nominal : null
        );
    }

    private string[] OutputsOrAll(string[] names) =>
        names.Length > 0 ? Array.ConvertAll(names, name => Description.Require(name, "variable", _ => true).Name)
        : Description.Variables.Where(variable => variable.Causality == "output").ToArray() is { Length: > 0 } all
            ? Array.ConvertAll(all, variable => variable.Name)
        : throw new CalibException($"{Source} declares no output. Name the variables to read with [[response]].");

    private double[] TimesOrStop(double[] times) =>
        times is []
            ?
            [
                Description.StopTime
                    ?? throw new CalibException($"{Source} has no stop time of its own. Give the times with [[at]]."),
            ]
        : times[0] >= Description.StartTime && double.IsFinite(times[^1]) ? times
        : throw new CalibException(
            $"The times must be finite, and not before the FMU's start, {Words.Show(Description.StartTime)}."
        );

    private Schedule InputsIn(Table table, BetweenRows between)
    {
        var time = table["time"].Name;
        string[] names =
        [
            .. table
                .Columns.Except([time])
                .Select(name => Description.Require(name, "input", variable => variable.IsInput).Name),
        ];
        var logged = new ScheduleTable(table, time, null)
            .Read(names, ScheduleTable.ColumnsOf(between), [])
            .GetValueOrDefault("", ScheduleModule.empty);
        return between == BetweenRows.Before ? ScheduleModule.heldBefore(logged) : logged;
    }

    /// <summary>
    /// An input that is set like a parameter becomes a history of one value, since it is set at another moment.
    /// </summary>
    private FmuRequest RequestFor(Trial trial, string[] settings, string[] outputs, double step)
    {
        if ((trial.Times[^1] - Description.StartTime) / step > MostSteps)
        {
            throw new CalibException(
                $"Time {Words.Show(trial.Times[^1])} is too many of the FMU's steps of {Words.Show(step)} away. "
                    + "Check the time's unit, or set [[fmu-step]]."
            );
        }

        var given = settings
            .Zip(trial.Parameters.Concat(trial.Inputs))
            .ToLookup(setting => Description[setting.First].IsInput);
        var schedule = SimulatorSnapshots.ofSchedule(trial.Schedule);
        var logs = schedule.Histories.Select(history => new FmuHistory(
            history.Item1.Name,
            Array.ConvertAll(history.Item1.Times, time => time - schedule.Origin),
            history.Item1.Values,
            history.Item2.IsLinear
        ));
        return new FmuRequest(
            [.. given[false].Select(setting => setting.First)],
            [.. given[false].Select(setting => setting.Second)],
            [
                .. logs,
                .. given[true]
                    .Select(setting => new FmuHistory(setting.First, [Description.StartTime], [setting.Second], false)),
            ],
            outputs,
            trial.Times,
            step
        );
    }
}
