using System.Globalization;
using System.Text;
using Calib;
using Calib.Cli;

namespace Shell.Tests;

/// <summary>The commands give the clean file's numbers however their tables were saved.</summary>
public sealed class SavedExamplesTests : Sandbox
{
    private static readonly string[] Fit =
    [
        "--machine",
        "unit",
        "--response",
        "length",
        "--simulator",
        "a + b*cycles",
        "--model",
        "none",
        "--integration",
        "mode",
        "--at",
        "cycles=0.05",
    ];

    public static TheoryData<string, string, int, string[]> Commands =>
        new()
        {
            { "fit", "fatigue.csv", 30, Fit },
            {
                "emulate",
                "drop-runs.csv",
                15,
                [
                    "--response",
                    "time",
                    "--kernel",
                    "matern52",
                    "--noise",
                    "none",
                    "--at",
                    "height=2",
                    "--at",
                    "gravity=9",
                ]
            },
            {
                "map",
                "meuse/samples.csv",
                20,
                [
                    "--response",
                    "log_zinc",
                    "--inputs",
                    "x,y",
                    "--kernel",
                    "exponential",
                    "--integration",
                    "mode",
                    "--at",
                    "x=181100",
                    "--at",
                    "y=333300",
                ]
            },
        };

    [Theory]
    [MemberData(nameof(Commands))]
    public void EveryFormGivesTheSamePrediction(string command, string example, int rows, string[] options)
    {
        var clean = string.Concat(File.ReadLines(Example(example)).Take(rows + 1).Select(line => line + "\n"));
        var expected = Predicted(command, Encoding.UTF8.GetBytes(clean), options);

        Assert.All(SavedForms.All, form =>
            Assert.Equal((form.Key, expected), (form.Key, Predicted(command, form.Value(clean), options)))
        );
    }

    [Fact]
    public void AMachineOfAnotherLocaleReadsAndWritesTheSame()
    {
        var bytes = File.ReadAllBytes(Example("fatigue.csv"));
        var (expected, before) = (Predicted("fit", bytes, Fit), CultureInfo.CurrentCulture);
        var other = (CultureInfo)CultureInfo.InvariantCulture.Clone();
        (
            other.NumberFormat.NumberDecimalSeparator,
            other.NumberFormat.NumberGroupSeparator,
            other.NumberFormat.NegativeSign
        ) = (",", ".", "\u2212");
        var files = Directory.GetFiles(At("out")).ToDictionary(file => file, File.ReadAllText);
        try
        {
            CultureInfo.CurrentCulture = other;
            Assert.Equal(expected, Predicted("fit", bytes, Fit));
        }
        finally
        {
            CultureInfo.CurrentCulture = before;
        }

        Assert.All(files, file => Assert.Equal(file.Value, File.ReadAllText(file.Key)));
    }

    [Fact]
    public void AHeaderWithSpacesAndUnitsCanBeNamedInAFormula()
    {
        var data = Write("data.csv", "Drop height (m),Fall time (s)\n1,2.1\n2,3.9\n3,6.1\n4,7.9\n");
        foreach (var name in new[] { "[Drop height (m)]", "`Drop height`", "drop_height" })
        {
            Succeeds(
                "fit",
                data,
                "--response",
                "fall time",
                "--simulator",
                $"k*{name}",
                "--model",
                "none",
                "--no-report",
                "--out",
                At("out")
            );
            Assert.Equal(1.99, FittedModel.Load(At("out"))["k"].Mean, 0.02);
        }
    }

    // The table comes on standard input.
    private string Predicted(string command, byte[] table, string[] options)
    {
        var error = new StringWriter();
        var code = Tool.Run(
            [command, "-", .. options, "--no-report", "--out", At("out")],
            new Terminal(() => new MemoryStream(table), TextWriter.Null, error),
            CancellationToken.None
        );
        return code == 0 ? string.Join(' ', Table.Read(At("out/predictions.csv")).Text("mean")) : error.ToString();
    }
}
