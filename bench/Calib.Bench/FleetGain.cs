using Calib.Core;

namespace Calib.Bench;

/// <summary>
/// On the mixed design, 20 measurements chosen by next against 20 random choices of 20. Each set is measured by a
/// draw from the first fit's prediction, and judged by a fresh fit.
/// </summary>
internal sealed class FleetGain : IBenchmark
{
    private const int Added = 20;

    public string Name => "next-fleet";

    public void Run(Bench bench)
    {
        var data = Table.Read(Bench.Shared("data/ideal2-mixed.csv"));
        FleetFit Fit(Table rows) =>
            Calibration.Fit(
                rows,
                Simulator.Formula("theta*x"),
                new FleetOptions
                {
                    Response = "z",
                    Machine = "machine",
                    Lam2019 = true,
                }
            );
        var (first, random) = (Fit(data), new Random(1));
        var targets = first.Predict(Grid.Of("x=0.25:4:0.25")).Points;
        double MeanSd(FleetFit fit) => fit.Predict(targets).Distributions.Average(MixtureModule.sd);
        double Refitted(Table places)
        {
            var measured = first.Predict(places, new() { Observed = true });
            return MeanSd(
                Fit(
                    new Table()
                        .With("machine", [.. data.Text("machine"), .. places.Text("machine")])
                        .With("x", [.. data.Numbers("x"), .. places.Numbers("x")])
                        .With(
                            "z",
                            [
                                .. data.Numbers("z"),
                                .. Enumerable
                                    .Range(0, Added)
                                    .Select(row => measured.Quantile(row, 1e-9 + (random.NextDouble() * (1 - 2e-9)))),
                            ]
                        )
                )
            );
        }

        var chosen = NextMeasurements.Choose(first, new() { Candidates = targets, Add = Added }).Added;
        var others = Enumerable
            .Range(0, 20)
            .Select(_ =>
                Refitted(
                    targets.Rows([.. Enumerable.Range(0, targets.RowCount).OrderBy(_ => random.Next()).Take(Added)])
                )
            )
            .ToArray();
        Bench.Show("mean sd over 100 machines at 16 inputs, before", MeanSd(first));
        Bench.Show("after the chosen 20, as predicted", chosen.Numbers("mean_sd")[^1]);
        Bench.Show("after the chosen 20, refitted", Refitted(chosen));
        Bench.Show("after a random 20, the best of 20", others.Min());
        Bench.Show("after a random 20, on average", others.Average());
    }
}
