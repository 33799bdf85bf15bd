using System.Text;

namespace Calib.Bench;

/// <summary>The memory that a dump of 1 GB takes, whether it is many small frames or a single one.</summary>
internal sealed class FlocMemory : IBenchmark
{
    public string Name => "floc";

    public void Run(Bench bench)
    {
        var random = new Random(1);
        foreach (var (frames, blocks, atoms) in new[] { (200_000, 1, 100), (220, 100, 1000), (1, 22_000, 1000) })
        {
            string Atom(int id) =>
                $"{id + 1} {random.Next(1, 4)} {1 + random.NextDouble():F5} {random.NextDouble():F5} {Place()} {Place()} {Place()}\n";
            string Place() => $"{10 + (10 * random.NextDouble()):F5}";
            var block = Encoding.ASCII.GetBytes(string.Concat(Enumerable.Range(0, atoms).Select(Atom)));
            using (var dump = File.Create(bench.At("large.dump"), 1 << 20))
            {
                for (var frame = 0; frame < frames; frame++)
                {
                    dump.Write(
                        Encoding.ASCII.GetBytes(
                            $"ITEM: TIMESTEP\n{frame}\nITEM: NUMBER OF ATOMS\n{blocks * atoms}\nITEM: BOX BOUNDS pp pp pp\n-15 15\n-15 15\n-15 15\nITEM: ATOMS id type diameter mass xu yu zu\n"
                        )
                    );
                    for (var k = 0; k < blocks; k++)
                    {
                        dump.Write(block);
                    }
                }
            }

            var size = new FileInfo(bench.At("large.dump")).Length / 1e9;
            Bench.Show(
                $"{size:F2} GB, {frames:N0} x {blocks * atoms:N0} atoms (target: 200 MB)",
                bench.Calib("floc", "large.dump")
            );
        }
    }
}
