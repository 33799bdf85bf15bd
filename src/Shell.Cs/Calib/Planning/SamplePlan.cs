using Calib.Core;
using Microsoft.FSharp.Core;

namespace Calib;

/// <summary>How many runs an emulator needs, how accurate a budget can make it, or how rough a simulator that budget can follow (Harari et al. 2018).</summary>
public sealed class SamplePlan
{
    private const string LowerBound =
        "This is a lower bound, which no design can beat: allow some more runs, and check your design with [[design FILE]].";

    private SamplePlan(
        PlanOptions options,
        Kernel kernel,
        double[] lengths,
        int runs,
        Table table,
        IEnumerable<string> notes
    ) => (Options, Kernel, Lengths, Runs, Table, Notes) = (options, kernel, lengths, runs, table, Wording.Apply(notes));

    /// <summary>The answer as one row: <c>runs, rauv</c>; <c>length</c>; <c>runs</c> for a robust plan; or <c>runs, rauv, lower_bound</c> for a design.</summary>
    public Table Table { get; }

    /// <summary>The runs that were given or found.</summary>
    public int Runs { get; }

    /// <summary>The least RAUV that those runs allow, or a given design's own.</summary>
    public double? Rauv => Table.Find("rauv")?.Value(0);

    /// <summary>The shortest length that the runs can follow, where that was asked.</summary>
    public double? Length => Table.Find("length")?.Value(0);

    /// <summary>What the answer means, and what was assumed.</summary>
    public IReadOnlyList<string> Notes { get; }

    internal PlanOptions Options { get; }

    internal Kernel Kernel { get; }

    /// <summary>In the standard convention. For a robust plan, those at the middle of the ranges.</summary>
    internal double[] Lengths { get; }

    /// <summary>A robust plan's draws, sorted.</summary>
    internal int[] Sizes { get; private init; } = [];

    internal string[] Names { get; private init; } = [];

    /// <summary>Answers the question that the options ask.</summary>
    /// <param name="options">What is known.</param>
    /// <param name="work">Threads, progress and cancellation.</param>
    /// <returns>The runs, the accuracy or the length, whichever the options left open.</returns>
    /// <exception cref="CalibException">They ask no question or two, or the target is out of reach.</exception>
    /// <exception cref="OperationCanceledException">The work was cancelled.</exception>
    public static SamplePlan Make(PlanOptions options, Work? work = null)
    {
        var execution = Work.ExecutionOf(work);
        var count = options.Dimensions
            ?? (
                options.Design is { } design
                    ? DesignRanges(design, options.Ranges, options.Pilot is not null).Length
                    : null
            );
        var given = Roughness.Of(
            options.Kernel,
            options.Lengths,
            options.Convention,
            options.Pilot,
            options.Ranges,
            count
        );
        var (kernel, lengths) = (given.Kernel, given.Lengths);
        if (options.Dimensions is { } inputs && lengths is not null && lengths.Length != inputs)
        {
            throw new CalibException(
                $"There are {Words.Count(lengths.Length, "length")} for {Words.Count(inputs, "dimension")}. Give one length, or one for each."
            );
        }

        if (
            (options.Quantile is not null && options.LongestLengths is null)
            || (options.Ranges.Count > 0 && options.Design is null && options.Pilot is null)
        )
        {
            throw new CalibException(
                options.Quantile is null
                    ? "Lengths are shares of the ranges, so [[range]] matters only with [[design]] or [[pilot]]. Leave it out."
                    : "[[quantile]] is for ranges of lengths, such as [[lengths 0.8:1.2,0.25:0.55]]."
            );
        }

        SamplePlan Bound(int runs, double rauv) =>
            new(
                options,
                kernel,
                lengths,
                runs,
                Row(("runs", runs), ("rauv", rauv)),
                [
                    LowerBound,
                    .. given.Notes,
                    .. rauv < 1e-6 ? ["A RAUV below 1e-6 is lost in rounding."] : Array.Empty<string>(),
                ]
            )
            {
                Names = [.. given.Ranges.Select(range => range.Name)],
            };
        return (lengths, options) switch
        {
            (not null, { LongestLengths: { } longest, Target: { } target, Runs: null, Design: null }) => Robust(
                options,
                kernel,
                longest,
                target,
                execution
            ),
            (_, { LongestLengths: not null }) => throw new CalibException(
                "Ranges of lengths give the runs for a [[target]]. Give that alone, or single lengths."
            ),
            (not null, { Design: { } table, Runs: null, Target: null }) => OfDesign(options, given, table, execution),
            (not null, { Design: null, Target: { } target, Runs: null })
                when SampleSize.runsFor(kernel, lengths, target).OrThrow() is var (runs, rauv) => Bound(runs, rauv),
            (not null, { Design: null, Target: null, Runs: { } runs }) => Bound(
                runs,
                SampleSize.rauvFor(kernel, lengths, runs).OrThrow()
            ),
            (null, { Design: null, Dimensions: { } size, Target: { } target, Runs: { } runs })
                when SampleSize.lengthFor(execution, kernel, size, runs, target).OrThrow() is var length => new(
                options,
                kernel,
                [.. Enumerable.Repeat(length, size)],
                runs,
                Row(("length", InConvention(options, kernel, length))),
                ["This is a lower bound: no design of these runs reaches the target at a shorter length."]
            ),
            _ => throw new CalibException(
                "Give [[lengths]] or [[pilot]] with one of [[target]], [[runs]] and [[design]]; or give [[dimensions]] with both [[target]] and [[runs]]."
            ),
        };
    }

    /// <summary>Writes a result folder with plan.csv, the bound's curve, and a robust plan's sizes. It replaces an earlier result, and nothing else.</summary>
    /// <param name="folder">Where.</param>
    /// <param name="report">Whether to write report.html and its plots.</param>
    /// <exception cref="CalibException">
    /// The folder holds something that is no earlier result, or cannot be written.
    /// </exception>
    /// <exception cref="IOException">Writing failed. What was there is untouched.</exception>
    public void Save(string folder, bool report = true)
    {
        var bounds = SampleSize.bounds(Kernel, Lengths, Math.Min(SampleSize.MostRuns, Math.Max(20, 2 * Runs)));
        var shown = ReportParts.Spaced([.. Enumerable.Range(0, bounds.Length)], 1000);
        var curve = new Table().With("runs", shown.Select(k => k + 1.0)).With("rauv", bounds.Pick(shown));
        var counts = Sizes.CountBy(size => size).ToArray();
        (string, Table)[] sizes =
            Sizes.Length == 0
                ? []
                :
                [
                    (
                        "sizes.csv",
                        new Table()
                            .With("runs", counts.Select(size => (double)size.Key))
                            .With("draws", counts.Select(size => (double)size.Value))
                    ),
                ];
        var settings = new Dictionary<string, string>
        {
            ["kernel"] = Kernel.ToString(),
            ["convention"] = Words.Name(Options.Convention),
            ["lengths"] = Words.Listed(Lengths.Select(length => Words.Show(InConvention(Options, Kernel, length)))),
            ["seed"] = Words.Exactly(Options.Seed),
        };
        TableFolder.Write(
            folder,
            "plan",
            [("plan.csv", Table), ("curve.csv", curve), .. sizes],
            [],
            Notes,
            settings,
            report ? () => PlanReport.Make(this, curve) : null
        );
    }

    internal static double InConvention(PlanOptions options, Kernel kernel, double length) =>
        options.Convention == LengthConvention.Harari ? SampleSize.harariOfLength(kernel, length) : length;

    private static Table Row(params (string Name, double Value)[] cells) =>
        cells.Aggregate(new Table(), (table, cell) => table.With(cell.Name, [cell.Value]));

    private static SamplePlan Robust(
        PlanOptions options,
        Kernel kernel,
        IReadOnlyList<double> longest,
        double target,
        Execution execution
    )
    {
        var (shortest, quantile) = (options.Lengths ?? [], options.Quantile ?? 0.95);
        if (shortest.Count != longest.Count || shortest.Zip(longest).Any(range => range.First > range.Second))
        {
            throw new CalibException("Each range of lengths needs its low end and then its high end, as in 0.8:1.2.");
        }

        var lengths = Enumerable
            .Range(0, options.Dimensions ?? shortest.Count)
            .Select(k => Math.Min(k, shortest.Count - 1))
            .Select(k =>
                FuncConvert.FromFunc(
                    (double share) =>
                        Roughness.Standard(
                            kernel,
                            options.Convention,
                            shortest[k] + (share * (longest[k] - shortest[k]))
                        )
                )
            )
            .ToArray();
        var sizes = Interop.Guard(() =>
            SampleSize.sizes(execution, options.Seed, kernel, lengths, target, quantile, options.Draws)
        );
        var runs = SampleSize.quantileOf(sizes, quantile);
        return new(
            options,
            kernel,
            [.. lengths.Select(length => length.Invoke(0.5))],
            runs,
            Row(("runs", runs)),
            [
                $"These runs meet the bound in {Words.Show(100 * quantile)}% of {Words.Count(sizes.Length, "draw")} of the lengths. {LowerBound}",
            ]
        )
        {
            Sizes = sizes,
        };
    }

    private static InputRange[] DesignRanges(Table design, IReadOnlyList<InputRange> ranges, bool named) =>
        ranges.Count > 0 || named
            ? [.. ranges]
            : [.. RunColumns.Inputs(design, null, [], false, []).Select(name => new InputRange(name, 0, 1))];

    private static SamplePlan OfDesign(PlanOptions options, Roughness given, Table design, Execution execution)
    {
        var ranges = DesignRanges(design, given.Ranges, false);
        var rows = design.Complete(ranges.Select(range => range.Name));
        if (
            options.Pilot is null
            && ranges.FirstOrDefault(range =>
                rows.Numbers(range.Name)
                    .Any(value => Math.Max(range.Low - value, value - range.High) > 1e-6 * (range.High - range.Low))
            )
                is { } outside
        )
        {
            throw new CalibException(
                $"In {design.Source}, {Words.Quoted(outside.Name)} has values outside {Words.Show(outside.Low)} to {Words.Show(outside.High)}. Give each input's range, as in [[range {outside.Name}=LOW:HIGH]]."
            );
        }

        var columns = rows.Named(ranges.Select(range => range.Name));
        var rauv = Design.rauv(execution, given.Kernel, given.Lengths, InputRange.ToCore(ranges), columns).OrThrow();
        var runs = Enumerable
            .Range(0, rows.RowCount)
            .DistinctBy(row => string.Join(',', columns.Select(column => column.Item2[row] + 0.0)))
            .Count();
        var table = Row(
            ("runs", runs),
            ("rauv", rauv),
            ("lower_bound", SampleSize.rauvFor(given.Kernel, given.Lengths, runs).OrThrow())
        );
        return new(
            options,
            given.Kernel,
            given.Lengths!,
            runs,
            table,
            [
                "rauv is this design's own, and lower_bound is what no design of as many runs can beat.",
                .. given.Notes,
                .. rows.Notes,
            ]
        )
        {
            Names = [.. ranges.Select(range => range.Name)],
        };
    }
}
