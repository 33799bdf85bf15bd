using Calib;

namespace Shell.Tests;

/// <summary>What must hold of every kind of fitted model.</summary>
public sealed class ConsistencyTests : Sandbox
{
    public static TheoryData<string> Kinds => Kind.Names;

    [Theory]
    [MemberData(nameof(Kinds))]
    public void ThreadsSavingOrderNamesUnitsAndOriginChangeNothing(string name)
    {
        var kind = Kind.All[name];
        var plain = Fit(kind, table => table, "--threads", "1");
        Assert.Equal(
            File.ReadAllText(At("out/predictions.csv")),
            Succeeds("predict", At("out"), "--points", At("points.csv")).Output
        );
        var saved = File.ReadAllText(At("out/model.json"));
        Fit(kind, table => table, "--threads", "3");
        Assert.Equal(saved, File.ReadAllText(At("out/model.json")));
        void Agrees(Table other, double unit) => Assert.All(Enumerable.Range(0, plain.RowCount), row =>
            {
                var sd = plain.Numbers("sd")[row];
                Assert.Equal(plain.Numbers("mean")[row], other.Numbers("mean")[row] / unit, kind.Tolerance * sd);
                Assert.Equal(sd, other.Numbers("sd")[row] / unit, kind.Tolerance * sd);
            });

        Agrees(
            Fit(kind, table =>
                Renamed(
                    table.RowCount > 4
                        ? table.Rows([.. Enumerable.Range(0, table.RowCount).Select(row => row * 7 % table.RowCount)])
                        : table
                )
            ),
            1
        );
        Agrees(
            Fit(kind, table =>
                Changed(Changed(table, "z", z => 1e-12 * z), "x", x => x + 1e6, name == "map" ? "size" : null)
            ),
            1e-12
        );
        Agrees(
            Fit(kind, table =>
                Changed(Changed(table, "z", z => 1e12 * z), "x", x => 1e-12 * x, name == "map" ? "size" : null)
            ),
            1e12
        );
    }

    [Theory]
    [MemberData(nameof(Kinds))]
    public void TinyAndDegenerateDataGetAnAnswerOrAReason(string name)
    {
        Table[] tables =
        [
            Kind.Data.Rows([]),
            Kind.Data.Rows([0]),
            Kind.Data.Rows([0, 1]),
            Kind.Data.Rows([0, 1, 2, 3, 4, 7]),
            Kind.Data.Rows([0, 0, 0, 6, 6]),
            Changed(Kind.Data, "x", _ => 1, "w"),
            Changed(Kind.Data, "z", _ => 1),
            Changed(Kind.Data, "x", x => 1 + Math.Round(x) + (1e-13 * x), "w"),
        ];
        Assert.All(tables, table =>
        {
            var outcome = Run(Arguments(Kind.All[name], table, Kind.Runs, Kind.Points));
            Assert.True(outcome.Code is 0 or 2, outcome.Error);
            Assert.True(
                outcome.Code == 2 || Table.Read(At("out/predictions.csv")).Numbers("sd").All(sd => sd >= 0),
                outcome.Error
            );
        });
    }

    /// <summary>Saved/ has a model of each kind from each format, with what it predicted. With CALIB_RECORD_API set, missing ones are added.</summary>
    [Theory]
    [MemberData(nameof(Kinds))]
    public void SavedModelsOfEveryFormatOpenAndPredictAsTheyDid(string name)
    {
        string Saved(int format, string ending) =>
            Path.Combine(Root, "tests", "Shell.Tests", "Release", "Saved", $"{format}-{name}{ending}");
        if (
            Environment.GetEnvironmentVariable("CALIB_RECORD_API") is not null
            && !File.Exists(Saved(ModelFile.FormatVersion, ".json"))
        )
        {
            Fit(Kind.All[name], table => table).Save(Saved(ModelFile.FormatVersion, ".csv"));
            File.Copy(At("out/model.json"), Saved(ModelFile.FormatVersion, ".json"));
        }

        Assert.All(Enumerable.Range(1, ModelFile.FormatVersion), format =>
        {
            var (model, before) = (FittedModel.Load(Saved(format, ".json")), Table.Read(Saved(format, ".csv")));
            var prediction = model.Predict(before);
            Assert.All(new[] { "mean", "sd", "lower", "upper" }, column =>
                Near(before.Numbers(column), prediction.Table.Numbers(column), 1e-5)
            );
            model.Save(At("again"), prediction);
            Assert.Equal(model.ToString(), FittedModel.Load(At("again")).ToString());
        });
    }

    private static Table Changed(Table table, string column, Func<double, double> change, string? also = null) =>
        new[] { column, also }
            .OfType<string>()
            .Where(table.Columns.Contains)
            .Aggregate(table, (sofar, name) => sofar.With(name, sofar.Numbers(name).Select(change)));

    private static Table Renamed(Table table) =>
        table.Columns.Contains("machine")
            ? table.With("machine", table.Text("machine").Select(label => $"{'9' - label[1]} \u00e5"))
            : table;

    private string[] Arguments(Kind kind, Table data, Table runs, Table points) =>
        [
            kind.Command[0],
            Write("data.csv", data),
            .. kind.Command[1..].Select(word => word == "RUNS" ? Write("runs.csv", runs) : word),
            "--response",
            "z",
            "--points",
            Write("points.csv", points),
            "--no-report",
            "--out",
            At("out"),
        ];

    private Table Fit(Kind kind, Func<Table, Table> change, params string[] options)
    {
        Succeeds([.. Arguments(kind, change(Kind.Data), change(Kind.Runs), change(Kind.Points)), .. options]);
        return Table.Read(At("out/predictions.csv"));
    }
}
