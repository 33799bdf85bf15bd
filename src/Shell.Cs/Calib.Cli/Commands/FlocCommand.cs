using System.CommandLine;
using static Calib.Cli.Flags;

namespace Calib.Cli;

internal static class FlocCommand
{
    private static readonly Argument<string[]> Dumps = new("DUMP")
    {
        Description = "LAMMPS text dumps, plain or gzipped; - for standard input.",
        Arity = ArgumentArity.OneOrMore,
    };
    private static readonly Option<string> Diameter = Value(
        "--diameter",
        "D",
        "The particles' diameter, where the dump has no diameter or radius."
    );
    private static readonly Option<string> Density = Value(
        "--density",
        "RHO",
        "The particles' density, where the dump has no mass."
    );
    private static readonly Option<string> Cell = Value(
        "--cell",
        "WIDTH",
        "The grid for height and roughness. Default: twice the first mean diameter."
    );

    public static Verb Create() =>
        new(
            "floc",
            "Measure a floc or biofilm in each frame of LAMMPS dumps.",
            "calib floc floc.dump",
            Run,
            Dumps,
            Diameter,
            Density,
            Cell
        );

    private static void Run(Invocation call)
    {
        var options = new FlocOptions
        {
            Diameter = call.Number(Diameter),
            Density = call.Number(Density),
            Cell = call.Number(Cell),
        };
        using var frames = call.Run(work =>
            Floc.Spool(call.Get(Dumps), path => path == "-" ? call.Terminal.Input() : null, options, work)
        );
        if (call.Terminal.OutputIsSeen)
        {
            foreach (var page in frames.Tables(5000))
            {
                call.Print(page);
            }
        }
        else
        {
            frames.WriteCsv(call.Terminal.Output);
            call.Terminal.Output.Flush();
        }

        call.Tell(frames.TypedWarnings.Select(warning => warning.Text), frames.Notes);
    }
}
