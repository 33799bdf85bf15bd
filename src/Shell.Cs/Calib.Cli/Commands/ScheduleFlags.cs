using System.CommandLine;
using static Calib.Cli.Flags;

namespace Calib.Cli;

/// <summary>The options of histories and events.</summary>
internal static class ScheduleFlags
{
    public static readonly Option<string[]> History = Values(
        "--history",
        "U,V",
        "Columns that change over a machine's time, with the state carried on through them."
    );
    public static readonly Option<string> Between = Choice<BetweenRows>(
        "--between",
        "What a history does between rows. Default: hold."
    );
    public static readonly Option<string[]> Add = Values(
        "--add",
        "STATE=COLUMN",
        "After a row's measurement, its cell is added to the state: a dose."
    );
    public static readonly Option<string[]> Set = Values(
        "--set",
        "STATE=COLUMN",
        "After a row's measurement, its cell replaces the state: a repair."
    );
    public static readonly Option<string> Schedule = Value(
        "--schedule",
        "FILE",
        "A table of machine, time, histories and events. After a fit, the future."
    );

    public static Option[] All => [History, Between, Add, Set, Schedule];

    public static Table? TableOf(Invocation call) => call.Get(Schedule) is { } file ? call.Read(file) : null;

    public static FleetOptions Apply(Invocation call, FleetOptions options) =>
        (call.Choice<BetweenRows>(Between) is { } between ? options with { Between = between } : options) with
        {
            History = call.Names(History),
            Add = call.Pairs(Add, "gut=dose"),
            Set = call.Pairs(Set, "wear=repair"),
            Schedule = TableOf(call),
        };
}
