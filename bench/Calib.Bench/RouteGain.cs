using System.Numerics;

namespace Calib.Bench;

/// <summary>
/// Over 20 drawn fields, a chosen route against tracks of the same length and number of samples. Each starts in a
/// corner, after 15 scattered samples, and is judged by a fresh fit with the hyperparameters integrated out.
/// </summary>
internal sealed class RouteGain : IBenchmark
{
    private const int Fields = 20,
        Stops = 30;
    private const double Travel = 600;

    public string Name => "route";

    public void Run(Bench bench)
    {
        var options = new MapOptions
        {
            Response = "z",
            Inputs = ["x", "y"],
            Kernel = "matern32",
        };
        var (results, predicted) = (new List<(string Track, double Sd, double Rmse)>(), new List<double>());
        for (var seed = 1; seed <= Fields; seed++)
        {
            var field = new SeaField(seed);
            var (earlier, truth) = (field.Measure(field.Scattered(15)), field.Truth);
            var plan = new NextOptions
            {
                Candidates = SeaField.Cells,
                Add = Stops,
                From = new Dictionary<string, double> { ["x"] = 0, ["y"] = 0 },
                Travel = Travel,
            };
            var route = NextMeasurements.Choose(FieldMap.Fit(SeaField.TableOf(earlier), options), plan).Added;
            predicted.Add(route.Numbers("mean_sd")[^1]);
            (string, IEnumerable<(double, double)>)[] tracks =
            [
                ("chosen route", route.Numbers("x").Zip(route.Numbers("y"))),
                ("lawn-mower, 2 lanes north", Mower(2, true)),
                ("lawn-mower, 5 lanes east", Mower(5, false)),
                ("random walk", Walk(field.Random)),
            ];
            foreach (var (track, places) in tracks)
            {
                var map = FieldMap
                    .Fit(SeaField.TableOf([.. earlier, .. field.Measure(places)]), options)
                    .Predict(SeaField.Cells)
                    .Distributions;
                results.Add(
                    (
                        track,
                        map.Average(Core.MixtureModule.sd),
                        Math.Sqrt(
                            map.Zip(truth, (cell, value) => Math.Pow(Core.MixtureModule.mean(cell) - value, 2))
                                .Average()
                        )
                    )
                );
            }
        }

        var chosen = results.FindAll(result => result.Track == "chosen route");
        foreach (var track in results.GroupBy(result => result.Track))
        {
            var beaten =
                track.Key == "chosen route"
                    ? ""
                    : $"; RMSE higher in {track.Zip(chosen).Count(pair => pair.First.Rmse > pair.Second.Rmse)} of {Fields}";
            Bench.Show(
                track.Key,
                $"mean sd {track.Average(result => result.Sd):F4}, RMSE {track.Average(result => result.Rmse):F4}{beaten}"
            );
        }

        Bench.Show("mean sd that next predicted for the chosen route", predicted.Average());
    }

    // Lanes down the middles of equal strips, with their ends drawn in until the track has the length allowed.
    private static IEnumerable<(double, double)> Mower(int lanes, bool north)
    {
        var (across, along) = north
            ? (SeaField.Width - 1.0, SeaField.Height - 1.0)
            : (SeaField.Height - 1.0, SeaField.Width - 1.0);
        Complex[] Corners(double margin) =>
            [
                0,
                .. Enumerable
                    .Range(0, 2 * lanes)
                    .Select(k => new Complex(
                        ((k / 2) + 0.5) * across / lanes,
                        (k + 1) / 2 % 2 == 0 ? margin : along - margin
                    )),
            ];
        double[] Reached(Complex[] path) =>
            [.. path.Select((_, k) => Enumerable.Range(0, k).Sum(leg => (path[leg + 1] - path[leg]).Magnitude))];
        var corners = Enumerable
            .Range(0, 1000)
            .Select(k => Corners(0.05 * k))
            .First(path => Reached(path)[^1] <= Travel);
        var reached = Reached(corners);
        return Enumerable
            .Range(1, Stops)
            .Select(stop =>
            {
                var distance = reached[^1] * stop / Stops;
                var leg = Math.Min(corners.Length - 2, Array.FindLastIndex(reached, before => before < distance));
                var place =
                    corners[leg]
                    + (
                        (corners[leg + 1] - corners[leg])
                        * (distance - reached[leg])
                        / (reached[leg + 1] - reached[leg])
                    );
                return north ? (place.Real, place.Imaginary) : (place.Imaginary, place.Real);
            });
    }

    private static IEnumerable<(double, double)> Walk(Random random)
    {
        for (var (here, stops) = (Complex.Zero, 0); stops < Stops; )
        {
            var next = here + Complex.FromPolarCoordinates(Travel / Stops, Math.Tau * random.NextDouble());
            if (next is { Real: >= 0 and <= SeaField.Width - 1, Imaginary: >= 0 and <= SeaField.Height - 1 })
            {
                (here, stops) = (next, stops + 1);
                yield return (here.Real, here.Imaginary);
            }
        }
    }
}
