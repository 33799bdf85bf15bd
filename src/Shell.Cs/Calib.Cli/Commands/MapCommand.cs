using System.CommandLine;
using static Calib.Cli.Flags;

namespace Calib.Cli;

internal static class MapCommand
{
    private static readonly Option<string> Trend = Value(
        "--trend",
        "auto|constant|linear|bilinear|quadratic",
        "The polynomial under the field. Default: linear; auto chooses by evidence."
    );
    private static readonly Option<bool> Anisotropic = Switch("--anisotropic", "Give each coordinate its own length.");
    private static readonly Option<bool> Isotropic = Switch(
        "--isotropic",
        "Keep one length for all directions. By default the samples decide."
    );
    private static readonly Option<string> Earlier = Value(
        "--variogram",
        "FILE",
        "An earlier variogram (distance, gamma, pairs), to centre wide priors."
    );
    private static readonly Option<string> Simulations = Value(
        "--simulations",
        "N",
        "Draw this many fields at --at or --points, into simulations.csv."
    );

    public static Verb Create() =>
        new(
            "map",
            "Map a spatial field from noisy samples.",
            "calib map examples/meuse/samples.csv --response log_zinc --inputs x,y --points examples/meuse/grid.csv --out out/meuse",
            Run,
            [
                Common.Data,
                Common.Response,
                .. Common.Fitting,
                Trend,
                Anisotropic,
                Isotropic,
                Earlier,
                Common.Integration,
                Simulations,
                .. Common.Saving.Where(option => option != Common.Part),
            ]
        );

    private static void Run(Invocation call)
    {
        var options = Common.FitOptionsOf(
            call,
            new MapOptions
            {
                Response = call.Get(Common.Response)!,
                Trend = call.Get(Trend) is "auto" ? null : call.Choice<TrendKind>(Trend),
                ChooseTrend = call.Get(Trend) is "auto",
                Anisotropic = call.Get(Anisotropic),
                Isotropic = call.Get(Isotropic),
                Variogram = call.Get(Earlier) is { } file
                    ? call.Read(Directory.Exists(file) ? Path.Combine(file, "variogram.csv") : file)
                    : null,
                Integration = call.Choice<IntegrationRule>(Common.Integration) ?? IntegrationRule.Auto,
            }
        );
        var count = call.Integer(Simulations);
        var points = count is null
            ? null
            : (call.Get(Common.Points) == "-" ? null : Common.PointsOf(call))
                ?? throw new CalibException("Say where to simulate, with --at X=VALUES or --points and a file.");
        call.Fit(work =>
            FieldMap.Fit(call.Read(call.Get(Common.Data)), options, work) is var map && points is not null
                ? map.With(map.Simulate(points, count!.Value, call.Seed, work))
                : map
        );
    }
}
