using Calib.Core;
using Microsoft.FSharp.Core;

namespace Calib;

/// <summary>What to make a variogram of.</summary>
public sealed record VariogramOptions
{
    /// <summary>The column of values.</summary>
    public required string Response { get; init; }

    /// <summary>The columns of coordinates.</summary>
    public required IReadOnlyList<string> Inputs { get; init; }

    /// <summary>The bins' width. The default is a fifteenth of the cutoff.</summary>
    public double? Width { get; init; }

    /// <summary>The greatest distance. The default is a third of the diagonal of the samples' box.</summary>
    public double? Cutoff { get; init; }

    /// <summary>The polynomial that is first taken off, by least squares.</summary>
    public TrendKind Trend { get; init; }

    /// <summary>The curve's kernel. The default is whichever of Matern 1/2, 3/2 and 5/2 fits best.</summary>
    public string? Kernel { get; init; }
}

/// <summary>The curve nugget + sill (1 - correlation).</summary>
/// <param name="Kernel">The correlation's name.</param>
/// <param name="Nugget">The noise variance.</param>
/// <param name="Sill">The field's variance, also called the partial sill.</param>
/// <param name="Length">The kernel's length.</param>
public sealed record VariogramFit(string Kernel, double Nugget, double Sill, double Length);

/// <summary>Half the mean squared difference between pairs of samples, by their distance, with a fitted curve.</summary>
public sealed class Variogram
{
    private static readonly Kernel[] UsualKernels =
    [
        KernelModule.matern32,
        KernelModule.exponential,
        KernelModule.matern52,
    ];

    private readonly Core.Variogram _bins;
    private readonly VariogramCurve? _curve;
    private readonly string _response;

    private Variogram(Core.Variogram bins, Kernel[] kernels, string response, IEnumerable<string> inputs, Table rows)
    {
        var fitted = VariogramModule.fit(kernels, bins);
        (_bins, _curve, _response) = (bins, fitted.IsOk ? fitted.ResultValue : null, response);
        Table = TableOf(bins);
        var distances = Table.Numbers("distance");
        Curve = _curve is null ? null : new(_curve.Kernel.ToString(), _curve.Nugget, _curve.Sill, _curve.Length);
        Notes = Curve is null
            ? [.. rows.Notes]
            :
            [
                .. rows.Notes,
                $"The fitted curve is {Curve.Kernel}, with nugget {Words.Show(Curve.Nugget)}, sill {Words.Show(Curve.Sill)} and length {Words.Show(Curve.Length)}.",
            ];
        Warning[] doubts =
            _curve is null ? [new(WarningKind.Incomplete, $"No curve is fitted. {fitted.ErrorValue}")]
            : _curve.Length > distances[^1]
                ?
                [
                    new(
                        WarningKind.Identifiability,
                        "The variogram is still rising at its end, so its sill and length are poorly known. Try a larger [[cutoff]], or take off a [[trend]]."
                    ),
                ]
            : _curve.Sill < 0.1 * _curve.Nugget || _curve.Length < 0.5 * distances[0]
                ?
                [
                    new(
                        WarningKind.PoorFit,
                        "The variogram is nearly flat: at these distances the samples show little but noise."
                    ),
                ]
            : [];
        TypedWarnings = [.. rows.TypedWarnings.Union(WildRows.InColumns(rows, [.. inputs, response])), .. doubts];
    }

    /// <summary>The columns <c>pairs</c>, <c>distance</c> and <c>gamma</c>, with a row for each bin that has a pair.</summary>
    public Table Table { get; }

    /// <summary>The curve of weighted least squares; null where there are too few bins.</summary>
    public VariogramFit? Curve { get; }

    /// <summary>Reasons to doubt the curve.</summary>
    public IReadOnlyList<string> Warnings => Warning.Texts(TypedWarnings);

    /// <summary>The same, each with its kind.</summary>
    public IReadOnlyList<Warning> TypedWarnings { get; }

    /// <summary>What was fitted or left out.</summary>
    public IReadOnlyList<string> Notes { get; }

    /// <summary>Estimates a variogram.</summary>
    /// <param name="samples">The coordinates and values. Rows with an empty cell are left out, and counted in the notes.</param>
    /// <param name="options">The columns and the bins.</param>
    /// <param name="work">Threads, progress and cancellation.</param>
    /// <returns>The bins, and the curve that fits them.</returns>
    /// <exception cref="CalibException">The samples or the options cannot be used.</exception>
    /// <exception cref="OperationCanceledException">The work was cancelled.</exception>
    public static Variogram Estimate(Table samples, VariogramOptions options, Work? work = null)
    {
        static FSharpOption<double>? Given(double? value) =>
            value is { } number ? FSharpOption<double>.Some(number) : null;
        Kernel[] kernels = options.Kernel is null or "auto"
            ? UsualKernels
            : [KernelModule.parse(options.Kernel).OrThrow()];
        var rows = MapColumns.Rows(samples, options.Response, options.Inputs);
        var bins = VariogramModule.estimate(
            Work.ExecutionOf(work),
            EmulatorOptions.ToCore(options.Trend),
            Given(options.Width),
            Given(options.Cutoff),
            rows.Named(options.Inputs),
            rows.Numbers(options.Response)
        );
        return bins.IsOk
            ? new(bins.ResultValue, kernels, options.Response, options.Inputs, rows)
            : throw new CalibException($"{samples.Source}: {bins.ErrorValue}");
    }

    /// <summary>Writes variogram.csv, with the curve as <c>fitted</c>, and a report with its plot.</summary>
    /// <param name="folder">Where. It replaces an earlier result, and nothing else.</param>
    /// <exception cref="CalibException">
    /// The folder holds something that is no earlier result, or cannot be written.
    /// </exception>
    /// <exception cref="IOException">Writing failed. What was there is untouched.</exception>
    public void Save(string folder) =>
        TableFolder.Write(
            folder,
            "variogram",
            [
                (
                    "variogram.csv",
                    Table.With(
                        "fitted",
                        Table.Numbers("distance").Select(distance => _curve?.At(distance) ?? double.NaN)
                    )
                ),
            ],
            Warnings,
            Notes,
            [],
            () =>
                new Report(
                    $"Variogram of {_response}",
                    [
                        "The curve starts at the noise variance, and levels off where samples are too far apart to be alike.",
                    ],
                    [.. Warnings],
                    [.. Notes]
                )
                    .Plots(
                        "variogram",
                        PlotOf(_bins, $"Variogram of {_response}", _curve is null ? null : _curve.At, Curve?.Kernel)
                    )
                    .Table(Table),
            json =>
            {
                if (Curve is not null)
                {
                    json.WriteString("kernel", Curve.Kernel);
                    json.Put("nugget", Curve.Nugget);
                    json.Put("sill", Curve.Sill);
                    json.Put("length", Curve.Length);
                }
            }
        );

    /// <summary>The bins of a table that this class or gstat wrote. Without counts of pairs, each bin counts once.</summary>
    internal static Core.Variogram BinsOf(Table table)
    {
        var (distance, pairs) = (
            table.Find("distance") is null && table.Find("dist") is not null ? "dist" : "distance",
            (table.Find("pairs") ?? table.Find("np"))?.Name
        );
        var rows = table.Complete(new[] { distance, "gamma", pairs }.OfType<string>());
        var counts = pairs is null ? Enumerable.Repeat(1.0, rows.RowCount) : rows.Numbers(pairs);
        var bins = VariogramModule.ofBins(
            counts.Zip(rows.Numbers(distance), rows.Numbers("gamma")).Select(bin => bin.ToTuple())
        );
        var fault =
            bins.IsError ? bins.ErrorValue
            : VariogramModule.fit(UsualKernels, bins.ResultValue) is { IsError: true } curve ? curve.ErrorValue
            : null;
        return fault is null ? bins.ResultValue : throw new CalibException($"{table.Source}: {fault}");
    }

    internal static Plot PlotOf(Core.Variogram bins, string title, Func<double, double>? curve, string? name)
    {
        var table = TableOf(bins);
        var (distances, gammas) = (table.Numbers("distance"), table.Numbers("gamma"));
        var along = ReportParts.Evenly(0, distances[^1], 120);
        var heights = curve is null ? [] : Array.ConvertAll(along, curve.Invoke);
        var plot = new Plot(title, "distance", "semivariance")
        {
            YRange = (0, 1.08 * Math.Max(1e-300, gammas.Concat(heights).Max())),
        };
        return (curve is null ? plot : plot.Line(along, heights, name)).Points(
            distances,
            gammas,
            "samples",
            Ink.Black,
            3
        );
    }

    private static Table TableOf(Core.Variogram variogram) =>
        new Table()
            .With("pairs", variogram.Bins.Select(bin => bin.Item1))
            .With("distance", variogram.Bins.Select(bin => bin.Item2))
            .With("gamma", variogram.Bins.Select(bin => bin.Item3));
}
