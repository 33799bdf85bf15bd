namespace Calib.Bench;

/// <summary>The whole study of Lam (2019), with its report, beside the release's.</summary>
internal sealed class StudySpeed : IBenchmark
{
    public string Name => "study";

    public void Run(Bench bench)
    {
        var ours = bench.Calib("study", "lam2019", "--out", "study");
        var before = bench.Release("study", "lam2019", "--out", "released");
        Console.Write(ours.Output);
        Bench.Show("calib study lam2019", ours);
        Bench.Show("The release", before);
        Bench.Show("ratio (target: 2.5 or more)", before.Seconds / ours.Seconds);
    }
}
