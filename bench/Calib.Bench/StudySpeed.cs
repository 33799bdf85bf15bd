namespace Calib.Bench;

/// <summary>The whole study of Lam (2019), with its report.</summary>
internal sealed class StudySpeed : IBenchmark
{
    public string Name => "study";

    public void Run(Bench bench)
    {
        var cost = bench.Calib("study", "lam2019", "--out", "study");
        Bench.Show("calib study lam2019 (target: 300 s or less)", cost);
        Console.Write(cost.Output);
    }
}
