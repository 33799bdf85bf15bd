using System.CommandLine;
using static Calib.Cli.Flags;

namespace Calib.Cli;

/// <summary>Options that plan, design and sensitivity share.</summary>
internal static class RangeFlags
{
    public static readonly Option<string[]> Range = Values(
        "--range",
        "NAME=LOW:HIGH[:log]",
        "An input's range. Repeat for each."
    );
    public static readonly Option<string> Kernel = Value(
        "--kernel",
        "KERNEL",
        "exponential, matern32, matern52, matern(NU), gaussian or power-exponential(POWER), as a product over the inputs. Default: matern52."
    );
    public static readonly Option<string[]> Lengths = Values(
        "--lengths",
        "L1,L2",
        "Each input's length, as a share of its range."
    );
    public static readonly Option<string> Convention = Choice<LengthConvention>(
        "--convention",
        "With harari, a length is that paper's theta or phi. Default: standard."
    );
    public static readonly Option<string> Pilot = Value(
        "--pilot",
        "DIR",
        "An emulator that gives the kernel and the lengths."
    );
    public static readonly Option<string> Out = Value(
        "--out",
        "DIR",
        "Also write a folder with the tables and a report."
    );

    public static InputRange[] RangesOf(Invocation call) =>
        Invocation.Naming(Range, () => call.Names(Range).Select(InputRange.Parse).ToArray());

    /// <summary>Each length's two ends, which are the same unless it is written LOW:HIGH.</summary>
    public static (double Low, double High)[]? LengthsOf(Invocation call) =>
        !call.Has(Lengths)
            ? null
            : Invocation.Naming(Lengths, () =>
                call.Names(Lengths)
                    .Select(text =>
                        text.Split(':') is { Length: <= 2 } ends
                            ? (Assignment.Number(ends[0]), Assignment.Number(ends[^1]))
                            : throw new CalibException(
                                $"{Words.Quoted(text)} is neither a length nor a range such as 0.8:1.2."
                            )
                    )
                    .ToArray()
            );

    public static Emulator? PilotOf(Invocation call) =>
        call.Get(Pilot) is not { } path
            ? null
            : FittedModel.Load(path) as Emulator
                ?? throw new CalibException(
                    $"--pilot: {path} is not an emulator. Name a folder that calib emulate wrote."
                );

    /// <summary>Does the work, writes the folder if --out asks for one, and prints the table.</summary>
    public static T Answer<T>(
        Invocation call,
        Func<Work, T> find,
        Action<T, string, bool, Work> save,
        Func<T, Table> table
    )
    {
        var folder = call.TablesFolder(Out);
        if (folder is null)
        {
            call.Refuse("matters only with --out", Common.NoReport);
        }

        var found = call.Run(work =>
        {
            var result = find(work);
            if (folder is not null)
            {
                save(result, folder, !call.Get(Common.NoReport), work);
            }

            return result;
        });
        call.Print(table(found));
        call.Tell(
            [],
            folder is null
                ? []
                :
                [
                    $"Wrote {folder}{(call.Get(Common.NoReport) ? "" : $"; open {Path.Combine(folder, "report.html")}")}.",
                ]
        );
        return found;
    }
}
