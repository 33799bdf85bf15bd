namespace Calib.Bench;

/// <summary>Leave-one-out on the Meuse data: by the map's own formula, and by fitting afresh without each sample.</summary>
internal sealed class MeuseRefits : IBenchmark
{
    public string Name => "meuse";

    public void Run(Bench bench)
    {
        var (samples, options) = (
            Table.Read("examples/meuse/samples.csv"),
            new MapOptions { Response = "log_zinc", Inputs = ["x", "y"] }
        );
        Console.WriteLine(FieldMap.Fit(samples, options).Describe().Last());
        int[] rows = [.. Enumerable.Range(0, samples.RowCount)];
        var scores = Array.ConvertAll(rows, row =>
            FieldMap
                .Fit(samples.Rows([.. rows.Except([row])]), options)
                .Score(samples.Rows([row]), new() { Observed = true })
                .Table
        );
        Bench.Show(
            "RMSE of 155 refits (target: 0.392 or less)",
            Math.Sqrt(scores.Average(score => score.Numbers("mse")[0]))
        );
        Bench.Show("their coverage (target: 0.90 to 0.99)", scores.Average(score => score.Numbers("coverage")[0]));
    }
}
