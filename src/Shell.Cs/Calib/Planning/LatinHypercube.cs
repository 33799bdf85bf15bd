using System.Globalization;
using Calib.Core;

namespace Calib;

/// <summary>What a Latin hypercube is chosen for.</summary>
public enum HypercubeKind
{
    /// <summary>The greatest distance between the closest two runs.</summary>
    Maximin,

    /// <summary>Nothing: each run is anywhere in its cell.</summary>
    Random,

    /// <summary>The least integrated prediction error under a product kernel.</summary>
    Imspe,
}

/// <summary>What design to make.</summary>
public sealed record HypercubeOptions
{
    /// <summary>The inputs and their ranges.</summary>
    public required IReadOnlyList<InputRange> Ranges { get; init; }

    /// <summary>The number of new runs.</summary>
    public required int Runs { get; init; }

    /// <summary>What the design is chosen for.</summary>
    public HypercubeKind Kind { get; init; }

    /// <summary>An existing design, whose gaps the new runs fill.</summary>
    public Table? Extend { get; init; }

    /// <summary>Leaves the existing design's runs out of the result.</summary>
    public bool OnlyNew { get; init; }

    /// <summary>For <see cref="HypercubeKind.Imspe"/>, the kernel of each input. The default is the pilot's, or <c>matern52</c>.</summary>
    public string? Kernel { get; init; }

    /// <summary>For <see cref="HypercubeKind.Imspe"/>, one length or one for each input, as shares of the ranges. The default is the pilot's, or shorter the more runs there are.</summary>
    public IReadOnlyList<double>? Lengths { get; init; }

    /// <summary>What the lengths mean.</summary>
    public LengthConvention Convention { get; init; }

    /// <summary>For <see cref="HypercubeKind.Imspe"/>, an emulator that gives the kernel and the lengths.</summary>
    public Emulator? Pilot { get; init; }

    /// <summary>The seed of the design.</summary>
    public int Seed { get; init; } = 1;
}

/// <summary>Designs in which each input's range is cut into as many cells as there are runs, and each cell gets one.</summary>
public static class LatinHypercube
{
    /// <summary>Makes a design: the column <c>run</c>, and then one for each range. The table's notes say what was assumed.</summary>
    /// <param name="options">The ranges, the size and the kind.</param>
    /// <param name="work">Threads, progress and cancellation.</param>
    /// <returns>A row for each run.</returns>
    /// <exception cref="CalibException">A range, the size or the existing design cannot be used.</exception>
    /// <exception cref="OperationCanceledException">The work was cancelled.</exception>
    public static Table Create(HypercubeOptions options, Work? work = null)
    {
        var (extents, notes) = (InputRange.ToCore(options.Ranges), new List<string>());
        string[] names = [.. options.Ranges.Select(range => range.Name)];
        if (names.FirstOrDefault(RunColumns.IsBookkeeping) is { } reserved)
        {
            throw new CalibException(
                $"{Words.Quoted(reserved)} is the name of a column that Calib writes itself. Give that input another."
            );
        }

        var (existing, labels, next) = options.Extend is { } design
            ? Existing(design, options.Ranges, notes)
            : ([], [], 1);
        var added = Design
            .extend(
                Work.ExecutionOf(work),
                options.Seed,
                Criterion(options, labels.Length, notes),
                extents,
                existing,
                options.Runs
            )
            .OrThrow()
            .ToArray();
        var kept = options.OnlyNew ? 0 : labels.Length;
        var numbers = Enumerable.Range(0, options.Runs).Select(k => next + k);
        var run = labels.All(CellText.IsNumber)
            ? new Column("run", [.. labels[..kept].Select(Assignment.Number), .. numbers], null)
            : new Column("run", null, [.. labels[..kept], .. numbers.Select(Words.Exactly)]);
        return new Table(
            [
                run,
                .. added.Select(
                    (column, k) =>
                        new Column(
                            column.Item1,
                            [
                                .. kept == 0 ? [] : existing[k].Item2,
                                .. column.Item2.Select(value => Tidy(value, options.Ranges[k])),
                            ],
                            null
                        )
                ),
            ],
            "the design",
            null,
            Wording.Apply(notes)
        );
    }

    // 0.145 for 0.14500000000000002, unless the range is so narrow that the last figures matter.
    private static double Tidy(double value, InputRange range) =>
        range.High - range.Low > 1e-3 * Math.Abs(value)
            ? double.Parse(value.ToString("G14", CultureInfo.InvariantCulture), CultureInfo.InvariantCulture)
            : value;

    private static DesignCriterion Criterion(HypercubeOptions options, int existing, List<string> notes)
    {
        if (options.Kind != HypercubeKind.Imspe)
        {
            return options.Kernel is not null || options.Lengths is not null || options.Pilot is not null
                    ? throw new CalibException(
                        "A kernel, lengths and a pilot matter only to [[kind imspe]]. Add that, or leave them out."
                    )
                : options.Kind == HypercubeKind.Random ? DesignCriterion.Random
                : DesignCriterion.Maximin;
        }

        var inputs = options.Ranges.Count;
        var given = Roughness.Of(
            options.Kernel,
            options.Lengths,
            options.Convention,
            options.Pilot,
            options.Ranges,
            inputs
        );
        var usual = Math.Sqrt(inputs) * 0.7 * Math.Pow(Math.Max(1, options.Runs + existing), -1.0 / inputs);
        notes.AddRange(
            given.Lengths is null
                ?
                [
                    $"The design suits the kernel {given.Kernel} with lengths of {Words.Show(usual)} of each range. Change them with [[kernel]] and [[lengths]].",
                ]
                : given.Notes.Take(1)
        );
        return DesignCriterionModule.imspe(
            given.Kernel,
            given.Lengths?[..Math.Min(given.Lengths.Length, options.Pilot is null ? int.MaxValue : inputs)]
                ?? [.. Enumerable.Repeat(usual, inputs)]
        );
    }

    // A table of results repeats each run, for its replicates and times.
    private static (Tuple<string, double[]>[] Columns, string[] Labels, double Next) Existing(
        Table design,
        IReadOnlyList<InputRange> ranges,
        List<string> notes
    )
    {
        string[] names = [.. ranges.Select(range => range.Name)];
        var complete = design.Complete(names);
        var (keys, hasLabels) = (
            RunColumns.Labels(complete, complete.Find("run") is null ? names : ["run", .. names]),
            complete.Find("run") is not null
        );
        var rows = complete.Rows([.. Enumerable.Range(0, keys.Length).DistinctBy(row => keys[row])]);
        var labels = hasLabels
            ? rows.Text("run")
            : [.. Enumerable.Range(1, rows.RowCount).Select(k => Words.Exactly(k))];
        string[] dropped =
        [
            .. design
                .Columns.Except(names.Select(name => design[name].Name))
                .Where(name => !RunColumns.IsBookkeeping(name)),
        ];
        string[] outside =
        [
            .. ranges
                .Where(range => rows.Numbers(range.Name).Any(value => value < range.Low || value > range.High))
                .Select(range => range.Name),
        ];
        notes.AddRange(rows.Notes);
        notes.AddRange(
            dropped.Length == 0
                ? []
                : [$"These columns of {design.Source} have no range, and are left out: {Words.Briefly(dropped)}."]
        );
        notes.AddRange(
            outside.Length == 0
                ? []
                : [$"Some runs of {design.Source} lie outside the range of {Words.Briefly(outside)}."]
        );
        return (
            rows.Named(names),
            labels,
            Math.Floor(labels.Where(CellText.IsNumber).Select(Assignment.Number).Append(labels.Length).Max()) + 1
        );
    }
}
