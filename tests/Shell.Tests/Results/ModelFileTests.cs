using System.Text.Json;
using System.Text.Json.Nodes;
using Calib;

namespace Shell.Tests;

public sealed class ModelFileTests : Sandbox
{
    private string Saved(params string[] arguments)
    {
        Succeeds([.. arguments, "--no-report", "--out", At("out")]);
        return At("out/model.json");
    }

    private string Fleet() =>
        Saved(
            "fit",
            Example("drop-field.csv"),
            "--response",
            "time",
            "--simulator",
            "a*height",
            "--integration",
            "mode"
        );

    [Fact]
    public void DamageAndNewerVersionsAreNamed()
    {
        var text = File.ReadAllText(Fleet());
        void Named(string cause, string changed) =>
            Refuses(cause, "predict", Write("changed.json", changed), "--at", "height=1");
        Named("is damaged", text[..(text.Length / 2)]);
        Named("is damaged", "");
        Named("is damaged", "[1, 2]");
        Named("is damaged", new string('[', 100_000));
        Named("is damaged", text.Replace("0.8,", "0.9,"));
        Named("is damaged", text.Replace("\"fleet\"", "\"joint\""));
        Named("newer version", text.Replace("\"formatVersion\": 3", "\"formatVersion\": 4"));
        Named("newer version", "{\"formatVersion\": 99999999999}");
        Named("newer version", text.Replace("\"fleet\"", "\"armada\""));
        Refuses("There is no saved model", "predict", At("nowhere"), "--at", "height=1");
    }

    [Fact]
    public void AnotherLayoutOfTheSameValuesStillOpens()
    {
        var path = Fleet();
        var again = Write(
            "again.json",
            "\uFEFF"
                + JsonNode
                    .Parse(File.ReadAllText(path))!
                    .ToJsonString(new JsonSerializerOptions { WriteIndented = true, NewLine = "\r\n" })
        );
        Assert.Equal(
            Succeeds("predict", path, "--at", "height=1").Output,
            Succeeds("predict", again, "--at", "height=1").Output
        );
    }

    [Theory]
    [InlineData("fit", "drop-field.csv", "--simulator", "a*height", "--integration", "mode")]
    [InlineData("fit", "drop-field.csv", "--runs", "drop-runs.csv", "--draws", "4", "--warmup", "0")]
    [InlineData("emulate", "drop-field.csv")]
    [InlineData("map", "drop-runs.csv", "--inputs", "height,gravity", "--integration", "mode")]
    public void ADamagedModelIsRefusedOrPredictsAsBefore(params string[] arguments)
    {
        var path = Saved([
            .. arguments.Select(word => word.EndsWith(".csv", StringComparison.Ordinal) ? Example(word) : word),
            "--response",
            "time",
        ]);
        var points = Grid.Of("height=2", "gravity=9");
        double[] Predicted(string file) => FittedModel.Load(file).Predict(points).Table.Numbers("mean");
        var expected = Predicted(path);
        Assert.InRange(Mutations.Fuzz([File.ReadAllBytes(path)], 300, bytes =>
            {
                File.WriteAllBytes(At("damaged.json"), bytes);
                Assert.Equal(expected, Predicted(At("damaged.json")));
            }), 0, 0.2);
    }
}
