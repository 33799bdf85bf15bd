namespace Calib;

/// <summary>How a study of synthetic fleets is run.</summary>
public sealed record StudyOptions
{
    /// <summary>The experiments, a row each: <c>machines, design, model</c>, and perhaps <c>common_share, count, rows, repeats, integration, knots</c>. Without it, those of Lam (2019).</summary>
    public Table? Plan { get; init; }

    /// <summary>The repeats of every experiment, in place of the plan's.</summary>
    public int? Repeats { get; init; }

    /// <summary>The seed of everything random.</summary>
    public int Seed { get; init; } = 1;

    /// <summary>Whether to write report.html and its plots.</summary>
    public bool Report { get; init; } = true;

    /// <summary>Spreads the fits over a Slurm cluster, whose nodes must see the result's folder.</summary>
    public SlurmOptions? Slurm { get; init; }

    internal Experiment[] Experiments =>
        Plan is null ? StudyPlan.Thesis(Repeats, Seed) : StudyPlan.Read(Plan, Repeats, Seed);
}

/// <summary>A simulation study: models fitted again and again to synthetic fleets, and scored against the truth.</summary>
public sealed class FleetStudy
{
    private readonly string[] _summary;

    private FleetStudy(Table scores, Table? conclusions, string[] summary) =>
        (Scores, Conclusions, _summary) = (scores, conclusions, summary);

    /// <summary>The table of scores.csv.</summary>
    public Table Scores { get; }

    /// <summary>For the study of Lam (2019), each of its conclusions with what was found here, and the verdict.</summary>
    public Table? Conclusions { get; }

    /// <summary>Runs a study and writes its result folder. Finished fits wait in <c>FOLDER.progress</c>, so the same call resumes an interrupted one.</summary>
    /// <param name="folder">Where the result goes. It replaces an earlier result, and nothing else.</param>
    /// <param name="options">The experiments. The default is the study of Lam (2019).</param>
    /// <param name="work">Threads, progress and cancellation.</param>
    /// <returns>The scores, and for the thesis's study its conclusions.</returns>
    /// <exception cref="CalibException">The plan or the folder cannot be used.</exception>
    /// <exception cref="IOException">Writing failed. What was there is untouched.</exception>
    /// <exception cref="OperationCanceledException">The work was cancelled.</exception>
    public static FleetStudy Run(string folder, StudyOptions? options = null, Work? work = null)
    {
        options ??= new StudyOptions();
        ResultFolder.EnsureUsable(folder, isForModel: false);
        var (fits, isThesis) = (new StudyFits(options.Experiments, StudyFits.FolderFor(folder)), options.Plan is null);
        if (options.Slurm is { } slurm)
        {
            StudyCluster.Run(fits, StudyFits.FolderFor(folder), options, slurm, work ?? new());
        }

        var results = fits.Run(work ?? new());
        var thesis = isThesis ? new ThesisConclusions(results) : null;
        var claims = thesis?.All() ?? [];
        var verdicts = new Table()
            .With("the thesis", claims.Select(claim => claim.Claim))
            .With("here", claims.Select(claim => string.Join("\n", claim.Evidence.Select(item => item.Figure))))
            .With("verdict", claims.Select(claim => ThesisConclusions.Verdict(claim.Evidence)));
        int Count(string verdict) => verdicts.Text("verdict").Count(found => found == verdict);
        string[] summary =
        [
            $"Made {Words.Count(fits.Pieces.Length, "fit")} of theta*x to synthetic fleets, and scored each against the truth at x = 1, 2, 3, 6 and 8.",
            .. thesis is null
                ? []
                : new[]
                {
                    $"The thesis's {claims.Length} conclusions: {Count("holds")} confirmed, {Count("does not hold")} contradicted, {Count("undecided")} undecided.",
                    thesis.Undercoverage().Answer,
                },
        ];
        string[] notes = results.Keys.Any(experiment => experiment.Runs > experiment.Repeats)
            ?
            [
                "The tables and scores.csv have the thesis's own numbers of repeats, mostly one. The conclusions also use further repeats, which are in repeats.csv.",
            ]
            : [];
        string[] warnings =
            isThesis && options.Repeats == 1
                ?
                [
                    "With one repeat there is no spread between repeats, so the conclusions cannot be tested. Ask for more with [[repeats]].",
                ]
                : [];
        var study = new FleetStudy(StudyTables.Scores(results, false), isThesis ? verdicts : null, summary);
        var fleets = new StudyReport(results, isThesis);
        (string, Table)[] tables =
        [
            ("scores.csv", study.Scores),
            ("repeats.csv", StudyTables.Scores(results, true)),
            .. fleets.Tables,
            .. thesis is null
                ? []
                : new[] { ("conclusions.csv", verdicts), ("undercoverage.csv", thesis.Undercoverage().Table) },
        ];
        var settings = new Dictionary<string, string>
        {
            ["study"] = options.Plan?.Source ?? "lam2019",
            ["repeats"] = options.Repeats is { } repeats ? $"{repeats}" : "as planned",
            ["seed"] = Words.Exactly(options.Seed),
        };
        TableFolder.Write(
            folder,
            "study",
            tables,
            warnings,
            notes,
            settings,
            !options.Report
                ? null
                : () =>
                {
                    var report = new Report(
                        isThesis ? "The study of Lam (2019), repeated" : "A study of synthetic fleets",
                        summary,
                        warnings,
                        notes
                    );
                    return fleets.AddTo(thesis is null ? report : StudyReport.Conclusions(report, thesis, verdicts));
                }
        );
        fits.Discard();
        return study;
    }

    /// <summary>A short summary, as the command line prints it.</summary>
    /// <returns>Lines for a person to read.</returns>
    public override string ToString() => string.Join('\n', _summary);

    /// <summary>Makes one fit of a study that is spread over a cluster. Each of its tasks calls this.</summary>
    /// <param name="folder">The folder that the study named for its tasks.</param>
    /// <param name="options">The study's repeats and seed.</param>
    /// <param name="task">The fit's number.</param>
    /// <param name="work">Threads, progress and cancellation.</param>
    /// <exception cref="CalibException">The folder holds no such task.</exception>
    /// <exception cref="OperationCanceledException">The work was cancelled.</exception>
    public static void RunTask(string folder, StudyOptions options, int task, Work? work = null) =>
        StudyCluster.RunTask(folder, options, task, work ?? new());
}
