using Calib.Core;

namespace Calib;

/// <summary>The study of Harari et al. (2018), repeated: its examples 1 and 2 and its tables 1 and 2, beside the paper's values.</summary>
public sealed class SampleSizeStudy
{
    private const int HeldOutRuns = 100_000;

    /// <summary>The paper's estimate of the field's variance, by which its table 1 divides.</summary>
    private const double FieldVariance = 0.022;

    private static readonly double[] Protein = [9.09, 1.59, 1.79, 0.56],
        Guessed = [1, 0.4, 0.4, 1, 3, 10, 10];
    private static readonly (int Runs, double Bound, double Mean, double Sd)[] TableOne =
    [
        (30, 0.191, 0.172, 0.025),
        (50, 0.120, 0.107, 0.024),
        (70, 0.086, 0.080, 0.013),
        (120, 0.045, 0.050, 0.008),
    ];
    private static readonly (string Name, double[] Low, double[] High, int Runs)[] TableTwo =
    [
        ("very high", [0.001, 0.001, 0.001, 0.001, 0.001], [5, 5, 5, 5, 5], 157),
        ("high", [0.5, 0.1, 0.1, 0.5, 1], [1.5, 0.7, 0.7, 1.5, 5], 214),
        ("moderate", [0.8, 0.25, 0.25, 0.8, 2], [1.2, 0.55, 0.55, 1.2, 4], 140),
    ];

    private SampleSizeStudy(Table values) => Values = values;

    /// <summary>The table of values.csv: <c>part, quantity, calib, paper</c>.</summary>
    public Table Values { get; }

    /// <summary>Runs the study and writes its result folder.</summary>
    /// <param name="folder">Where the result goes. It replaces an earlier result, and nothing else.</param>
    /// <param name="options">The seed, and the random designs of each size in table 1, which are 50 by default. It takes no plan.</param>
    /// <param name="work">Threads, progress and cancellation.</param>
    /// <returns>Each figure beside the paper's.</returns>
    /// <exception cref="CalibException">The options or the folder cannot be used.</exception>
    /// <exception cref="IOException">Writing failed. What was there is untouched.</exception>
    /// <exception cref="OperationCanceledException">The work was cancelled.</exception>
    public static SampleSizeStudy Run(string folder, StudyOptions? options = null, Work? work = null)
    {
        options ??= new StudyOptions();
        var repeats = options.Repeats ?? 50;
        if (repeats is < 1 or > 10_000 || options.Plan is not null)
        {
            throw new CalibException(
                "The study of Harari et al. takes from 1 to 10,000 repeats, and no table of experiments."
            );
        }

        ResultFolder.EnsureUsable(folder, isForModel: false);
        var quiet = (work ?? new Work()) with { Progress = null };
        SamplePlan Plan(PlanOptions asked) =>
            SamplePlan.Make(
                asked with
                {
                    Kernel = asked.Kernel ?? "gaussian",
                    Convention = LengthConvention.Harari,
                    Seed = options.Seed,
                },
                quiet
            );
        var matern = new PlanOptions { Kernel = "matern52", Dimensions = 4 };
        var robust = Array.ConvertAll(TableTwo, row => Plan(
                new()
                {
                    Lengths = row.Low,
                    LongestLengths = row.High,
                    Target = 0.05,
                }
            ));
        var errors = PistonErrors(repeats, options.Seed, work ?? new());
        var optimal = Enumerable
            .Range(0, 13)
            .Select(k => 10 + (2 * k))
            .Select(runs =>
                (
                    Runs: (double)runs,
                    Rauv: Plan(
                        new() { Lengths = Protein, Design = OptimalDesign(runs, options.Seed, quiet) }
                    ).Rauv!.Value
                )
            )
            .ToArray();
        List<(string Part, string Quantity, double Here, double Paper)> rows =
        [
            ("example 1", "runs for a RAUV of 0.05", Plan(new() { Lengths = Protein, Target = 0.05 }).Runs, 21),
            ("example 2", "runs for a RAUV of 0.05", Plan(matern with { Lengths = [1], Target = 0.05 }).Runs, 112),
            ("example 2", "RAUV of 40 runs", Plan(matern with { Lengths = [1], Runs = 40 }).Rauv!.Value, 0.128),
            (
                "example 2",
                "length for 40 runs and 0.05",
                Plan(matern with { Runs = 40, Target = 0.05 }).Length!.Value,
                1.46
            ),
            ("piston", "runs for 7 inputs", Plan(new() { Lengths = Guessed, Target = 0.05 }).Runs, 210),
            ("piston", "runs for 5 inputs", Plan(new() { Lengths = Guessed[..5], Target = 0.05 }).Runs, 111),
            .. TableOne.Select(row =>
                (
                    "table 1",
                    $"RAUV bound at {row.Runs} runs",
                    Plan(new() { Lengths = Guessed[..5], Runs = row.Runs }).Rauv!.Value,
                    row.Bound
                )
            ),
            .. TableOne.Zip(errors, (row, found) =>
                ("table 1", $"mean ERAUV at {row.Runs} runs", found.Average(), row.Mean)
            ),
            .. TableOne.Zip(errors, (row, found) =>
                ("table 1", $"sd of ERAUV at {row.Runs} runs", repeats > 1 ? found.Sd() : double.NaN, row.Sd)
            ),
            .. TableTwo.Zip(robust, (row, plan) =>
                ("table 2", $"runs under {row.Name} uncertainty", (double)plan.Runs, (double)row.Runs)
            ),
        ];
        var values = new Table()
            .With("part", rows.Select(row => row.Part))
            .With("quantity", rows.Select(row => row.Quantity))
            .With("calib", rows.Select(row => row.Here))
            .With("paper", rows.Select(row => row.Paper));
        var each = new Table()
            .With("runs", TableOne.SelectMany(row => Enumerable.Repeat((double)row.Runs, repeats)))
            .With("repeat", errors.SelectMany(found => found.Select((_, k) => k + 1.0)))
            .With("erauv", errors.SelectMany(found => found));
        string[] notes =
        [
            "Table 2 and the ERAUV of table 1 are Monte Carlo figures, so they differ a little from the paper's.",
            "The ERAUV is of a Gaussian kernel with a constant trend, by maximum likelihood, over the paper's variance of 0.022.",
        ];
        Plot Curve(string title, Kernel kernel, double[] lengths, int runs) =>
            new Plot(title, "runs", "RAUV") { LogY = true }
                .Horizontal(0.05)
                .Line(
                    Enumerable.Range(1, runs).Select(k => (double)k),
                    SampleSize.bounds(
                        kernel,
                        [.. lengths.Select(length => SampleSize.lengthOfHarari(kernel, length))],
                        runs
                    ),
                    "lower bound"
                );
        Report Page() =>
            new Report(
                "The study of Harari et al. (2018), repeated",
                ["Every length is in the paper's own convention."],
                [],
                notes
            )
                .Section("Values")
                .Table(values)
                .Section(
                    "Examples 1 and 2",
                    "The bound against the runs. Designs that are chosen for their prediction error come close to it."
                )
                .Plots(
                    "bound",
                    Curve("Example 1: Gaussian", KernelModule.gaussian, Protein, 40)
                        .Points(
                            optimal.Select(one => one.Runs),
                            optimal.Select(one => one.Rauv),
                            "IMSPE-optimal Latin hypercubes",
                            Ink.Orange,
                            3
                        ),
                    Curve("Example 2: Matern 5/2", KernelModule.matern52, [1, 1, 1, 1], 150)
                )
                .Section(
                    "Table 1",
                    $"The error on {Words.Count(HeldOutRuns)} further runs of the piston, for {Words.Count(repeats, "random design")} of each size."
                )
                .Plots(
                    "piston",
                    new Plot("Empirical RAUV", "runs", "ERAUV")
                    {
                        Wide = true,
                        Categories = [.. TableOne.Select(row => $"{row.Runs}")],
                    }
                        .Boxes(errors.Select((found, k) => ((double)k, found)), 0.3, "here")
                        .Points(
                            [0.25, 1.25, 2.25, 3.25],
                            TableOne.Select(row => row.Mean),
                            "the paper's mean",
                            Ink.Orange,
                            4
                        )
                )
                .Section(
                    "Table 2",
                    "The runs needed by each draw of the lengths. The dashed line is the 95th percentile."
                )
                .Plots(
                    "sizes",
                    TableTwo.Zip(robust, (row, plan) => PlanReport.Histogram($"{row.Name} uncertainty", plan, true))
                );
        TableFolder.Write(
            folder,
            "study",
            [
                ("values.csv", values),
                ("erauv.csv", each),
                (
                    "designs.csv",
                    new Table()
                        .With("runs", optimal.Select(one => one.Runs))
                        .With("rauv", optimal.Select(one => one.Rauv))
                ),
            ],
            [],
            notes,
            new()
            {
                ["study"] = "harari2018",
                ["repeats"] = $"{repeats}",
                ["seed"] = Words.Exactly(options.Seed),
            },
            options.Report ? Page : null
        );
        return new SampleSizeStudy(values);
    }

    /// <summary>The values, as the command line prints them.</summary>
    /// <returns>The table <see cref="Values"/>, aligned.</returns>
    public override string ToString() => SummaryText.Aligned(Values).TrimEnd();

    private static Table OptimalDesign(int runs, int seed, Work work) =>
        LatinHypercube.Create(
            new HypercubeOptions
            {
                Ranges = [.. Protein.Select((_, k) => new InputRange($"x{k + 1}", 0, 1))],
                Runs = runs,
                Kind = HypercubeKind.Imspe,
                Kernel = "gaussian",
                Lengths = Protein,
                Convention = LengthConvention.Harari,
                Seed = seed,
            },
            work
        );

    /// <summary>By size and repeat: an emulator of five inputs, scored where all seven vary.</summary>
    private static double[][] PistonErrors(int repeats, int seed, Work work)
    {
        int SeedOf(int index) => (int)(SeedModule.split(index, SeedModule.create(seed)).State >> 33);
        var (truth, alone, finished) = (
            Piston.Runs(7, HeldOutRuns, SeedOf(0)),
            new Work { Threads = 1, Cancellation = work.Cancellation },
            0
        );
        var report = work.Reporter();
        var (points, actual) = (
            Array.ConvertAll(Piston.Ranges[..5], range => truth.Numbers(range.Name)),
            truth.Numbers("cycle_time")
        );
        var options = new EmulatorOptions
        {
            Responses = ["cycle_time"],
            Kernel = "gaussian",
            Noise = "none",
            Estimator = EstimatorKind.Ml,
        };
        return
        [
            .. Work.ExecutionOf(work)
                .Parallel(TableOne.Length * repeats, piece =>
                {
                    var (size, repeat) = Math.DivRem(piece, repeats);
                    var emulator = Emulator.Fit(
                        Piston.Runs(5, TableOne[size].Runs, SeedOf(1 + size + (TableOne.Length * repeat))),
                        options,
                        alone
                    );
                    var means = Inspection.means(Work.ExecutionOf(alone), emulator.Posterior, points);
                    report(
                        "Emulating the piston",
                        Interlocked.Increment(ref finished) / (double)(TableOne.Length * repeats)
                    );
                    return Math.Sqrt(
                        means.Zip(actual, (mean, value) => (mean - value) * (mean - value)).Average() / FieldVariance
                    );
                })
                .Chunk(repeats),
        ];
    }
}
