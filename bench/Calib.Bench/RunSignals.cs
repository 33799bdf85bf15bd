using Shell.Tests;

namespace Calib.Bench;

/// <summary>Whether random signals during <c>calib run</c> ever keep a partial run, or lose a finished one.</summary>
internal sealed class RunSignals : IBenchmark
{
    public string Name => "signals";

    public void Run(Bench bench)
    {
        var rounds = new SignalRounds([bench.Tool], Directory.CreateDirectory(bench.At("signals")).FullName);
        rounds.Play(200, 1);
        Bench.Show("Of 200 rounds, those that signalled simulators too", rounds.Shared);
        Bench.Show("Runs finished", rounds.Finished);
        Bench.Show("Partial runs kept (target: 0)", rounds.Partial);
        Bench.Show("Finished runs lost (target: 0)", rounds.Lost);
    }
}
