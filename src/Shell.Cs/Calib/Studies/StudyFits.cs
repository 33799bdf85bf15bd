using System.Security.Cryptography;
using System.Text;
using Calib.Core;

namespace Calib;

/// <summary>One prediction of a study, against its truth.</summary>
internal readonly record struct Forecast(
    int Repeat,
    int Machine,
    int Case,
    double X,
    double Truth,
    double Mean,
    double Lower,
    double Upper,
    double Crps
)
{
    public PointScore Score =>
        new((Mean - Truth) * (Mean - Truth), Crps, Lower <= Truth && Truth <= Upper, Upper - Lower);

    /// <summary>Among the machine's own measurements.</summary>
    public bool IsInterpolation => SimulatedFleet.Measures(Case, X);

    /// <summary>Away from the machine's own measurements, but among the fleet's.</summary>
    public bool IsPseudoExtrapolation => !IsInterpolation && !IsExtrapolation;

    public bool IsExtrapolation => X > 4;
}

/// <summary>Runs a study's fits. Each finished one is kept as a file, named by all that decides it, so a study resumes.</summary>
internal sealed class StudyFits(Experiment[] experiments, string folder)
{
    private static readonly string[] Figures = ["truth", "mean", "lower", "upper", "crps"];

    /// <summary>Each experiment's repeats in turn.</summary>
    public (Experiment Experiment, int Repeat)[] Pieces { get; } =
    [
        .. experiments.SelectMany(experiment =>
            Enumerable.Range(1, experiment.Runs).Select(repeat => (experiment, repeat))
        ),
    ];

    /// <summary>Where a study that will be saved to <paramref name="result"/> keeps its finished fits.</summary>
    public static string FolderFor(string result) =>
        Path.TrimEndingDirectorySeparator(Path.GetFullPath(result)) + ".progress";

    /// <summary>Tells these pieces from any others.</summary>
    public string Key => Hash(string.Join('\n', Pieces.Select(Describe)));

    public bool IsFinished(int piece) => File.Exists(PathOf(piece));

    public Dictionary<Experiment, Forecast[]> Run(Work work)
    {
        var (finished, report) = (0, work.Reporter());
        var all = Work.ExecutionOf(work)
            .Parallel(Pieces.Length, piece =>
            {
                var forecasts = Run(
                    piece,
                    new Work { Threads = Pieces.Length == 1 ? work.Threads : 1, Cancellation = work.Cancellation }
                );
                report("fitting", Interlocked.Increment(ref finished) / (double)Pieces.Length);
                return forecasts;
            });
        return Pieces
            .Zip(all)
            .GroupBy(pair => pair.First.Experiment)
            .ToDictionary(group => group.Key, group => group.SelectMany(pair => pair.Second).ToArray());
    }

    public Forecast[] Run(int piece, Work work)
    {
        var ((experiment, repeat), targets) = (Pieces[piece], SimulatedFleet.Targets);
        var table = Kept(piece, experiment.Fleet.Count * targets.Length) ?? Fit(piece, work);
        var figures = Array.ConvertAll(Figures, table.Numbers);
        return
        [
            .. Enumerable
                .Range(0, table.RowCount)
                .Select(row => new Forecast(
                    repeat,
                    row / targets.Length,
                    SimulatedFleet.CaseOf(experiment.Fleet, row / targets.Length),
                    targets[row % targets.Length],
                    figures[0][row],
                    figures[1][row],
                    figures[2][row],
                    figures[3][row],
                    figures[4][row]
                )),
        ];
    }

    /// <summary>Removes the kept fits, and their folder unless it holds something else.</summary>
    public void Discard()
    {
        if (Directory.Exists(folder))
        {
            Directory.EnumerateFiles(folder, "*fit-*.csv*").ToList().ForEach(File.Delete);
            if (!Directory.EnumerateFileSystemEntries(folder).Any())
            {
                Directory.Delete(folder);
            }
        }
    }

    private static string Hash(string text) =>
        Convert.ToHexStringLower(SHA256.HashData(Encoding.UTF8.GetBytes(text)))[..24];

    private static string Describe((Experiment Experiment, int Repeat) piece)
    {
        var (fleet, version) = (piece.Experiment.Fleet, typeof(Posterior).Assembly.GetName().Version);
        return $"{version} {fleet.Machines} {Words.Exactly(fleet.Share)} {fleet.Design} {fleet.Count} {fleet.Rows} {fleet.Seed} {piece.Experiment.Label} {piece.Experiment.Knots} {piece.Repeat}";
    }

    // A file that a power cut left short is made again.
    private Table? Kept(int piece, int rows)
    {
        try
        {
            return
                IsFinished(piece) && Table.Read(PathOf(piece)).Complete(Figures) is var table && table.RowCount == rows
                ? table
                : null;
        }
        catch (CalibException)
        {
            return null;
        }
    }

    private Table Fit(int piece, Work work)
    {
        var (experiment, repeat) = Pieces[piece];
        var fleet = SimulatedFleet.Draw(experiment.Fleet with { Repeat = repeat });
        var (prediction, truth) = (
            Calibration
                .Fit(fleet.Data, Simulator.Formula("theta*x"), experiment.Options, work)
                .Predict(fleet.Truth, null, work),
            fleet.Truth.Numbers("z")
        );
        var table = Figures[1..4]
            .Aggregate(new Table().With("truth", truth), (sofar, name) =>
                sofar.With(name, prediction.Table.Numbers(name))
            )
            .With("crps", prediction.Distributions.Zip(truth, MixtureModule.crps));
        Directory.CreateDirectory(folder);
        table.Save(PathOf(piece));
        return table;
    }

    private string PathOf(int piece) => Path.Combine(folder, $"fit-{Hash(Describe(Pieces[piece]))}.csv");
}
