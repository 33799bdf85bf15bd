namespace Calib.Bench;

/// <summary>The whole study of Lam (2019), with its report, beside the release's.</summary>
internal sealed class StudySpeed : IBenchmark
{
    /// <summary>A machine's speed can drift between one run and the next, so the two tools take turns.</summary>
    private const int Turns = 3;

    public string Name => "study";

    public void Run(Bench bench)
    {
        var ratios = new double[Turns];
        for (var turn = 0; turn < Turns; turn++)
        {
            var ours = bench.Calib("study", "lam2019", "--out", "study");
            var before = bench.Release("study", "lam2019", "--out", "released");
            Console.Write(turn == 0 ? ours.Output : "");
            Bench.Show("calib study lam2019", ours);
            Bench.Show("  the release", before);
            ratios[turn] = before.Seconds / ours.Seconds;
        }

        Bench.Show("median ratio (target: 2.5 or more)", ratios.Order().ElementAt(Turns / 2));
    }
}
