using System.CommandLine;
using static Calib.Cli.Flags;

namespace Calib.Cli;

internal static class FmuCommand
{
    private static readonly Argument<string> File = Argument("FILE", "A Functional Mock-up Unit.");
    private static readonly Argument<string> Address = new("ADDRESS");
    private static readonly Option<bool> Simulate = Switch(
        "--simulate",
        "Simulate it once, and print its outputs. Its code runs with your rights."
    );
    private static readonly Option<string[]> Fix = Values(
        "--fix",
        "NAME=VALUE",
        "A parameter's value. Repeat for more."
    );
    private static readonly Option<string[]> Response = Values(
        "--response",
        "A,B",
        "The FMU's variables to print. Default: its outputs."
    );
    private static readonly Option<string> At = Value(
        "--at",
        "time=VALUES",
        "When to read them, such as time=0:10:0.5. Default: the FMU's stop time."
    );
    private static readonly Option<string> Hash = Value("--sha256", "HASH", "Refuse a file with another hash.");

    /// <summary>What says how to simulate, here and in calib run.</summary>
    public static Option[] Settings =>
        [Response, At, Fix, ScheduleFlags.Schedule, ScheduleFlags.Between, FmuFlags.Step];

    public static Verb Create() =>
        new(
            "fmu",
            "List an FMU's variables with their units, or simulate it once.",
            "calib fmu tank.fmu",
            Run,
            [File, Simulate, .. Settings, FmuFlags.Timeout, Hash]
        );

    /// <summary>What each worker process runs.</summary>
    public static Verb CreateWorker() =>
        new("fmu-worker", "Simulate an FMU for another process.", "", call => Fmu.Serve(call.Get(Address)), Address)
        {
            Hidden = true,
        };

    /// <summary>
    /// The command of calib run that simulates an FMU at a row of a design, once the names are known to be its own.
    /// </summary>
    public static string CommandFor(Invocation call, Table design)
    {
        var fmu = call.Fmu!;
        string[] columns = [.. design.Columns.Where(name => name is not ("run" or "replicate" or "seed"))];
        fmu.Check(call.Names(Response), columns.Concat(call.Numbers(Fix).Keys));
        TimesOf(call);
        IEnumerable<string> Passed(Option<string> option) => call.Get(option) is { } value ? [option.Name, value] : [];
        string[] words =
        [
            "calib",
            "fmu",
            Path.GetFullPath(call.Get(FmuFlags.File)!),
            Simulate.Name,
            Hash.Name,
            fmu.Hash,
            FmuFlags.Timeout.Name,
            "1e9",
            .. new[] { Response, Fix }.SelectMany(option =>
                call.Names(option).SelectMany(value => new[] { option.Name, value })
            ),
            .. new[] { At, ScheduleFlags.Between, FmuFlags.Step }.SelectMany(Passed),
            .. call.Get(ScheduleFlags.Schedule) is { } file
                ? [ScheduleFlags.Schedule.Name, Path.GetFullPath(file)]
                : Array.Empty<string>(),
            .. columns.SelectMany(name => new[] { Fix.Name, $"{name}={{{name}}}" }),
        ];
        return string.Join(' ', words.Select(word => $"'{word.Replace("'", "'\"'\"'")}'"));
    }

    private static double[] TimesOf(Invocation call) =>
        call.Get(At) is { } text ? Invocation.Naming(At, () => Grid.Values(text[(text.IndexOf('=') + 1)..])) : [];

    private static void Run(Invocation call)
    {
        using var fmu = FmuFlags.Open(call, call.Get(File));
        if (call.Get(Hash) is { } hash && !hash.Equals(fmu.Hash, StringComparison.OrdinalIgnoreCase))
        {
            throw new CalibException($"{call.Get(File)} has changed: its hash is not the one given.");
        }

        if (!call.Get(Simulate))
        {
            call.Refuse("goes with --simulate", Settings);
            call.Print(fmu.Variables);
            return;
        }

        var between = call.Choice<BetweenRows>(ScheduleFlags.Between) ?? BetweenRows.Hold;
        call.Print(
            call.Run(work =>
                fmu.Simulate(
                    call.Names(Response),
                    TimesOf(call),
                    call.Numbers(Fix),
                    ScheduleFlags.TableOf(call),
                    between,
                    work
                )
            )
        );
    }
}
