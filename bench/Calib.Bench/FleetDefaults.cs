namespace Calib.Bench;

/// <summary>The default model against the thesis's, over 20 fleets of each kind with few rows.</summary>
internal sealed class FleetDefaults : IBenchmark
{
    public string Name => "fleet-defaults";

    public void Run(Bench bench)
    {
        string[] kinds = ["simple", "ideal1", "ideal2"];
        var plan = new Table()
            .With("machines", [.. kinds, .. kinds])
            .With("design", Enumerable.Repeat("few", 6))
            .With("model", [.. kinds.Select(_ => "default"), .. kinds.Select(_ => "shared")]);
        var scores = FleetStudy
            .Run(
                bench.At("study"),
                new StudyOptions
                {
                    Plan = plan,
                    Repeats = 20,
                    Report = false,
                }
            )
            .Scores;
        var (x, crps, coverage, half) = (
            scores.Numbers("x"),
            scores.Numbers("crps"),
            scores.Numbers("coverage"),
            scores.RowCount / 2
        );
        for (var row = 0; row < half; row++)
        {
            Bench.Show(
                $"{scores.Text("machines")[row]}, x = {x[row]}",
                $"covers {100 * coverage[row]:F1}%; CRPS {crps[row] / crps[row + half]:F3} of the preset's"
            );
        }
    }
}
