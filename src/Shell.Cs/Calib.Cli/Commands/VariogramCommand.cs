using System.CommandLine;
using static Calib.Cli.Flags;

namespace Calib.Cli;

internal static class VariogramCommand
{
    private static readonly Option<string> Width = Value(
        "--width",
        "W",
        "The bins' width. Default: a fifteenth of the cutoff."
    );
    private static readonly Option<string> Cutoff = Value(
        "--cutoff",
        "C",
        "The greatest distance. Default: a third of the diagonal of the samples' box."
    );
    private static readonly Option<string> Trend = Choice<TrendKind>(
        "--trend",
        "The polynomial that is first taken off. Default: constant."
    );
    private static readonly Option<string> Out = Value(
        "--out",
        "DIR",
        "A folder for the table, the fitted curve and its plot."
    );

    public static Verb Create() =>
        new(
            "variogram",
            "Show how samples differ with distance, and fit a curve.",
            "calib variogram examples/meuse/samples.csv --response log_zinc --inputs x,y --out out/variogram",
            Run,
            Common.Data,
            Common.Response,
            Common.Inputs,
            Width,
            Cutoff,
            Trend,
            Common.Kernel,
            Out
        );

    private static void Run(Invocation call)
    {
        var options = new VariogramOptions
        {
            Response = call.Get(Common.Response)!,
            Inputs = call.Names(Common.Inputs),
            Width = call.Number(Width),
            Cutoff = call.Number(Cutoff),
            Trend = call.Choice<TrendKind>(Trend) ?? TrendKind.Constant,
            Kernel = call.Get(Common.Kernel),
        };
        var folder = call.TablesFolder(Out);
        var variogram = call.Run(work => Variogram.Estimate(call.Read(call.Get(Common.Data)), options, work));
        if (folder is not null)
        {
            variogram.Save(folder);
        }

        call.Print(variogram.Table);
        call.Tell(
            variogram.Warnings,
            [
                .. variogram.Notes,
                call.Has(Out)
                    ? $"The plot is in {Path.Combine(call.Get(Out)!, "report.html")}."
                    : "Add --out DIR for a plot.",
            ]
        );
    }
}
