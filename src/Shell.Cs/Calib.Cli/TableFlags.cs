using System.CommandLine;
using static Calib.Cli.Flags;

namespace Calib.Cli;

/// <summary>The options that state how a table was written.</summary>
internal static class TableFlags
{
    public static readonly Option<string[]> Wide = Values(
        "--wide",
        "X,Y",
        "The table has a column for each machine, beside these columns of inputs."
    );

    private static readonly Option<string> Decimal = Choice<DecimalSign>("--decimal", "The tables' decimal mark.");
    private static readonly Option<string> Dates = Choice<DateOrder>(
        "--date-order",
        "The order of day, month and year in the tables' dates."
    );
    private static readonly Option<string> Clock = Choice<ClockUnit>(
        "--clock",
        "Whether a time such as 1:05 begins with hours or minutes."
    );
    private static readonly Option<string> HeaderLine = Value("--header-line", "N", "The line of the columns' names.");
    private static readonly Option<string[]> Missing = Values(
        "--missing",
        "CODE",
        "A code for a missing value, such as -999. Repeat for more."
    );
    private static readonly Option<bool> AllRows = Switch("--all-rows", "Keep rows that look like totals or averages.");

    public static OptionGroup Group =>
        new(
            "How a table was written, where it leaves a doubt",
            [Decimal, Dates, Clock, HeaderLine, Missing, AllRows, Wide]
        );

    /// <summary>Gives the options to every command that reads a table, and --wide to those that take a fleet's.</summary>
    public static Command AddTo(Command root)
    {
        foreach (
            var verb in root.Subcommands.Where(verb =>
                verb is { Hidden: false, Name: not ("floc" or "simulate" or "sensitivity") }
            )
        )
        {
            var takesFleet = verb.Options.Contains(ModelFlags.Machine) || verb.Name is "score" or "update";
            Array.ForEach(Array.FindAll(Group.Options, option => takesFleet || option != Wide), verb.Add);
        }

        return root;
    }

    public static bool IsTable(Argument argument) => argument != Common.Saved;

    /// <summary>The header's line is that of the command's main table alone.</summary>
    public static TableOptions Of(Invocation call, bool isMain) =>
        new()
        {
            Decimal = call.Choice<DecimalSign>(Decimal),
            DateOrder = call.Choice<DateOrder>(Dates),
            Clock = call.Choice<ClockUnit>(Clock),
            HeaderLine = isMain ? call.Integer(HeaderLine) : null,
            Missing = call.Names(Missing),
            AllRows = call.Get(AllRows),
        };
}
