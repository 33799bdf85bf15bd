namespace Calib.Bench;

/// <summary>Maximin Latin hypercubes, against 200,000 steps of OpenTURNS's annealing.</summary>
internal sealed class DesignSpeed : IBenchmark
{
    public string Name => "design";

    public void Run(Bench bench)
    {
        foreach (var (runs, inputs, target) in new[] { (100, 22, "1.62"), (50, 5, "0.55") })
        {
            var ours = Bench.Median(7, () =>
                bench.Calib([
                    "design",
                    "--runs",
                    $"{runs}",
                    .. Enumerable.Range(1, inputs).SelectMany(k => new[] { "--range", $"x{k}=0:1" }),
                ])
            );
            var design = Table.Read(new MemoryStream(System.Text.Encoding.UTF8.GetBytes(ours.Output)), "the design");
            Bench.Show($"Calib, {runs} runs of {inputs} inputs, whole process, median of 7", ours);
            Bench.Show(
                $"  least distance (target: {target} or more)",
                Core.Design.leastDistance([.. design.Columns.Skip(1).Select(design.Numbers)])
            );
            var peer = bench.Time("/usr/bin/python3", Bench.Peer("openturns_lhs.py"), $"{runs}", $"{inputs}");
            Bench.Show("OpenTURNS, whole process", peer);
            Bench.Show("  least distance", peer.Printed("distance"));
            Bench.Show("ratio, without its start-up (target: 10 or more)", peer.Printed("seconds") / ours.Seconds);
            Bench.Show("ratio of CPU seconds", peer.CpuSeconds / ours.CpuSeconds);
        }
    }
}
