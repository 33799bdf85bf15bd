using System.Globalization;
using System.IO.Compression;
using System.Text;
using Calib;

namespace Shell.Tests;

/// <summary>Tables that could be read wrongly in silence are read rightly, warned of or refused.</summary>
public sealed class MisreadTests : Sandbox
{
    private const string First = "a,0.5,0.329\na,1.0,0.476\na,1.5,0.571\na,2.0,0.665\n";
    private const string Second = "b,2.5,0.752\nb,3.0,0.815\nb,3.5,0.891\nb,4.0,0.944\n";
    private const string Head = "id,x,y\n";

    [Theory]
    [InlineData(Head + First + Second + "Summe,18,5.443\nMittelwert,2.25,0.68\nMax,4,0.944", false)]
    [InlineData(Head + First + Second + "合計,18,5.443", false)]
    [InlineData(Head + First + "Total,5,2.041\n" + Second + "Total,13,3.402\nTotal,18,5.443", false)]
    [InlineData(Head + "Total,18,5.443\n" + First + Second, false)]
    [InlineData(Head + First + Second + "Total,,5.5", false)]
    [InlineData(Head + First + Second + "Jumla,18,5.443", true)]
    [InlineData(Head + First + Second + "Wastani,2.25,0.680\nMkengeuko,1.22,0.21", true)]
    [InlineData(Head + First + ",5,2.041\n" + Second + ",13,3.402\n,18,5.443", true)]
    [InlineData(Head + First + "a,5,2.041\n" + Second + "b,13,3.402", true)]
    [InlineData(Head + "all a,5,2.041\n" + First + "all b,13,3.402\n" + Second, true)]
    [InlineData(Head + First + Second + "Total,18.5,6.1", true)]
    public void SummaryRowsAreLeftOut(string text, bool isGuess)
    {
        var table = Read(text);
        Assert.Equal([0.5, 1, 1.5, 2, 2.5, 3, 3.5, 4], table.Numbers("x"));
        Assert.Contains("Left out line", Assert.Single(isGuess ? table.Warnings : table.Notes));
        Assert.True(Read(text, new() { AllRows = true }).RowCount > 8);
    }

    [Theory]
    [InlineData(Head + First + "Total,0.5,0.33\nTotal,1.0,0.47\nTotal,1.5,0.58")]
    [InlineData(Head + "Total,0.5,0.33\nTotal,1.0,0.47\n" + Second)]
    [InlineData(Head + "Total,1,0.4\nShell,1,0.5\nTotal,2,0.7\nShell,2,0.8\nShell,3,0.9\nTotal,3,1.0")]
    [InlineData(Head + First + "Max,1.2,0.5\n" + Second)]
    [InlineData("x,y\n1,2.0\n2,4.0\n3,6.0\n6,12.0")]
    [InlineData("x,y\n1,1.5\n1,1.5\n2,3.0\n4,6.0\n8,12.0\n16,24.0")]
    [InlineData("x,y\n10.25,100.5\n10.25,300.5\n20.75,100.5\n20.75,300.5\n15.50,200.5")]
    [InlineData("x,y\n0,0\n0,0\n0,0\n0,0\n\n0,0\n1,1")]
    public void RowsThatOnlyResembleSummariesStay(string text)
    {
        var table = Read(text);
        Assert.Equal(text.Split('\n', StringSplitOptions.RemoveEmptyEntries).Length - 1, table.RowCount);
        Assert.Empty(table.Warnings);
    }

    [Fact]
    public void RandomFleetsLoseNoRow()
    {
        var random = new Random(1);
        for (var trial = 0; trial < 2000; trial++)
        {
            var (decimals, noise) = (random.Next(4), Math.Pow(10, -2 * random.NextDouble()));
            string[] rows =
            [
                .. Enumerable
                    .Range(1, random.Next(1, 30))
                    .SelectMany(machine => Enumerable.Range(trial % 2, random.Next(1, 7)).Select(x => (machine, x)))
                    .Select(row =>
                        $"m{row.machine},{row.x},{((2.3 * row.x) + (noise * random.NextDouble())).ToString($"F{decimals}", CultureInfo.InvariantCulture)}"
                    ),
            ];
            var text = Head + string.Join('\n', rows);
            Assert.True(Read(text).RowCount == rows.Length, text);
        }
    }

    [Theory]
    [InlineData(Head + First + "Total,1.2,0.5", "1.2", "could be a total")]
    [InlineData("y,x\n1,0.329\n2,0.476\n4,0.571\n9,0.665\n4.00,0.510", "0.51", "could be a total or a mean")]
    [InlineData("y;x\n0.5;1,010\n1.5;1,420", "1420", "'1,010' is read as 1010")]
    [InlineData("y;x\n0,5;952\n1,5;1,142", "1.142", "line 3")]
    [InlineData("y,x\n1,1:05\n2,1:35", "5700", "hours and minutes")]
    [InlineData(
        "y,x\n1,23:00:00\n2,00:00:00\n3,01:00:00",
        "3600",
        "line 3, column 'x': the clock seems to pass midnight"
    )]
    [InlineData("y,x\n1,70-01-13\n2,70-01-14", "13", "13 January 1970")]
    [InlineData("y,x\n1,13/01/70\n2,14/01/70", "13", "two digits")]
    [InlineData("y,x\n1,0.3\n2,-999\n3,0.5", "0.5", "line 3, column 'x': '-999' looks like a code")]
    [InlineData("y,x\n1,-20\n2,9.9E37\n3,9.9E37\n4,12", "12", "lines 3, 4")]
    [InlineData("y,x\n1,2000\n2,-99.9\n3,9000", "9000", "-99.9")]
    [InlineData("y,x,note\n1,658\n2,952\n3,1,142", "1", "line 4: a number such as 1,234")]
    [InlineData("y\tx\n1\t2\t3\n2\t4\t5", "5", "R's row name")]
    public void AGuessIsSaid(string text, string last, string doubt)
    {
        var table = Read(text).Complete(["x"]);
        Assert.Equal(double.Parse(last, CultureInfo.InvariantCulture), table.Numbers("x")[^1]);
        Assert.Contains(doubt, Assert.Single(table.Warnings));
        Assert.Equal(WarningKind.Reading, table.TypedWarnings[0].Kind);
    }

    [Theory]
    [InlineData("y,x\n1,900\n2,999\n3,1100", "900 999 1100")]
    [InlineData("y,x\n1,2e30\n2,4e30", "2e30 4e30")]
    [InlineData("y,x\n1,1:05.5\n2,1:35", "65.5 95")]
    [InlineData("y,x\n1,06:00:00\n2,13:00:00\n3,14:00:00\n1,06:00:00", "21600 46800 50400 21600")]
    [InlineData("x,y\nMeter,Sekunden\n1,2\n3,4", "1 3")]
    [InlineData("Operator,JS\nGain,2\nRate,100\nx,y\n1,2", "1")]
    [InlineData("Operator,JS\nGain,2\n\nid,x\na,1\na,2", "1 2")]
    [InlineData("Channels\t2\nSamples\t3\t3\nX0\t0\t0\n***End_of_Header***\nx\ta\tb\tComment\n1\t2\t3\n2\t3\t4", "1 2")]
    [InlineData("x,y\n% units, none\n1,2\n# a \"5, inch\n2,3\n! moved, \"again\n4,5", "1 2 4")]
    [InlineData("x,note\n1,\"see\n#3 below\"\n2,", "1 2")]
    [InlineData("id,x\na,1\nb,2\nc,4\n\nid,x\nd,8\ne,9\nf,3\ng,5", "1 2 4 8 9 3 5")]
    public void WhatTheFileShowsNeedsNoWarning(string text, string expected)
    {
        var table = Read(text).Complete(["x"]);
        Assert.Equal(Grid.Values(expected.Replace(' ', ',')), table.Numbers("x"));
        Assert.Empty(table.Warnings);
    }

    [Theory]
    [InlineData("y;x\n1;1,010\n2;1,420", "--decimal point", 1420)]
    [InlineData("y;x\n1;1,010\n2;1,420", "--decimal comma", 1.42)]
    [InlineData("y;x\n1;1.010\n2;1.420", "--decimal comma", 1420)]
    [InlineData("y,x\n1,1:05\n2,1:35", "--clock minutes", 95)]
    [InlineData("y,x\n1,1:05\n2,1:35", "--clock hours", 5700)]
    [InlineData("y,x\n1,01/02/70\n2,01/03/70", "--date-order mdy", 2)]
    [InlineData("y,x\n1,01/02/1970\n2,01/03/1970", "--date-order dmy", 59)]
    [InlineData("y,x\n1,70/01/02\n2,70/01/03", "--date-order ymd", 2)]
    [InlineData("y,x\n1,3\n2,4\n3,-999.0\n4,ERR", "--missing -999,ERR", 4)]
    [InlineData("1;2;\"3\n4;5;6\n7;8;9\ny,x\nStück,Zoll\n1,3\n2,4", "--header-line 4", 4)]
    public void AnOptionSettlesIt(string text, string option, double last)
    {
        string[] command = ["variogram", Write("t.csv", text), "--response", "x", "--inputs", "y", "--cutoff", "1"];
        var outcome = Succeeds([.. command, .. option.Split(' ')]);
        Assert.DoesNotContain("t.csv, line", outcome.Error);
        var first = option switch
        {
            "--clock minutes" => 65,
            "--clock hours" => 3900,
            "--date-order dmy" => 31,
            _ when option.StartsWith("--decimal", StringComparison.Ordinal) => last * 1010 / 1420,
            _ => last - 1,
        };
        Near([0.5 * Math.Pow(last - first, 2)], outcome.Table.Numbers("gamma"), 1e-9);
    }

    [Theory]
    [InlineData("y;x\n1;1.010\n2;1.420", "decimal mark or a thousands separator")]
    [InlineData("id,x,note\n\"a\",1,\nSmith, J,2,", "line 3 has 4 cells")]
    [InlineData("x,y\n<0.5,1\n2,3", "may be censored")]
    public void WhatCannotBeSettledIsRefused(string text, string cause) =>
        Assert.Contains(cause, Assert.Throws<CalibException>(() => Read(text).Numbers("x")).Message);

    [Fact]
    public void AResponseMayBeCensoredOrEmptyAndEachRowKeepsItsLine()
    {
        var rows = Read("x;y\n1;<0,5\n\n2;\n;3\n4;>= 100\n5;2,5").Complete(["x"], optional: ["y"]);
        Assert.Equal([2, 4, 6, 7], Enumerable.Range(0, 4).Select(rows.LineOf));
        Assert.Equal(
            [new(0.5, Censoring.Below), new(double.NaN, default), new(100, Censoring.Above), new(2.5, default)],
            rows.Measurements("y")
        );
    }

    [Fact]
    public void AWorkbookIsReadAsItLooks()
    {
        const string sheet = "id,x,y\na,time:0.5,1\n,time:0.25,error:#N/A\n~7,time:0.125,error:#REF!\n,time:0.75,4";
        foreach (var from1904 in new[] { false, true })
        {
            var table = Read(Workbook.Of(from1904, "A2:A3 A4:A5", ("data", sheet)));
            Assert.Equal(["a", "a", "7", "7"], table.Text("id"));
            Assert.Equal([43200, 21600, 10800, 64800], table.Numbers("x"));
            Assert.Contains("hides line 4", table.Warnings[0]);
            Assert.Contains(
                "line 4, column 'y': '#REF!'",
                Assert.Throws<CalibException>(() => table.Numbers("y")).Message
            );
        }

        var uncomputed = Read(Workbook.Of(("data", "x,y\n1,2\n2,formula:A3*2")));
        Assert.Contains("'=A3*2'", Assert.Throws<CalibException>(() => uncomputed.Numbers("y")).Message);
    }

    [Fact]
    public void TheOtherSheetsAreNamed()
    {
        var table = Read(Workbook.Of(("May", "x,y\n1,2\n2,3"), ("June", "x,y\n3,4\n4,5"), ("more", "z\n1\n2")));
        Assert.Contains("'June' has the same columns", Assert.Single(table.Warnings));
        Assert.Contains("also has 'June', 'more'", Assert.Throws<CalibException>(() => table.Numbers("z")).Message);
    }

    [Theory]
    [InlineData("xl/workbook.bin", "", "xlsb")]
    [InlineData("xl/workbook.xml", "<workbook xmlns=\"http://purl.oclc.org/ooxml/spreadsheetml/main\"/>", "Strict")]
    [InlineData("content.xml", "", "OpenDocument")]
    public void ASoundWorkbookOfAnotherKindIsCalledThat(string part, string content, string kind)
    {
        var bytes = new MemoryStream();
        using (var zip = new ZipArchive(bytes, ZipArchiveMode.Create))
        {
            using var writer = new StreamWriter(zip.CreateEntry(part).Open());
            writer.Write(content);
        }

        Assert.Contains(kind, Assert.Throws<CalibException>(() => Read(bytes.ToArray())).Message);
    }

    [Theory]
    [InlineData("m1,m2,m3")]
    [InlineData("1,2,3")]
    [InlineData("North,South,Yard")]
    public void AWideTableIsSuggestedAndFitsAsTheLongOne(string labels)
    {
        string[][] values =
        [
            ["2.1", "3.9", "6.2", "8.1"],
            ["1.8", "4.2", "5.9", ""],
            ["2.3", "4.4", "6.1", "7.7"],
        ];
        var wide = Enumerable
            .Range(0, 4)
            .Select(row => $"{row + 1},{string.Join(',', values.Select(own => own[row]))}");
        var stacked = labels
            .Split(',')
            .SelectMany((label, k) => values[k].Select((y, row) => $"{label},{row + 1},{y}"));
        Write("wide.csv", $"x,{labels}\n{string.Join('\n', wide)}");
        Write("long.csv", $"machine,x,y\n{string.Join('\n', stacked)}");
        string[] model = ["--response", "y", "--simulator", "a*x", "--model", "none", "--vary", "a", "--no-report"];
        Refuses("--wide x", ["fit", At("wide.csv"), .. model, "--out", At("wide")]);
        Succeeds(["fit", At("wide.csv"), .. model, "--wide", "x", "--out", At("wide")]);
        Succeeds(["fit", At("long.csv"), .. model, "--machine", "machine", "--out", At("long")]);
        Assert.Equal(File.ReadAllText(At("long/parameters.csv")), File.ReadAllText(At("wide/parameters.csv")));
        Assert.Equal(
            Succeeds("score", At("long"), At("long.csv")).Output,
            Succeeds("score", At("long"), At("wide.csv"), "--wide", "x").Output
        );
    }

    /// <summary>The slope of a*sqrt(height) where the file is read, and what is said even under --quiet.</summary>
    [SkippableTheory]
    [InlineData("avg-sd-footer.csv", 0.47244, "")]
    [InlineData("subtotals.csv", 0.47244, "")]
    [InlineData("total-col2.csv", 0.47244, "")]
    [InlineData("total-unlabelled.csv", 0.47244, "line 11")]
    [InlineData("x-offset-total.xlsx", 0.47244, "")]
    [InlineData("x-sum-row.xlsx", 0.47244, "line 10")]
    [InlineData("plain.csv", 1001.4, "")]
    [InlineData("en.csv", null, "thousands separator")]
    [InlineData("cell-m999.csv", double.NaN, "line 5")]
    [InlineData("x-hidden-row.xlsx", double.NaN, "line 10")]
    [InlineData("thou-unquoted.csv", null, "line 4")]
    [InlineData("unnamed-last.csv", null, "no name")]
    [InlineData("mmss.csv", double.NaN, "read as hours and minutes")]
    [InlineData("tod-midnight.csv", double.NaN, "pass midnight")]
    [InlineData("date-yy-mm-dd.csv", double.NaN, "10 March 2024")]
    [InlineData("x-mmss.xlsx", 47.244, "")]
    [InlineData("x-mmss-1904.xlsx", 47.244, "")]
    [InlineData("x-merged.xlsx", 0.47244, "")]
    [InlineData("x-div0.xlsx", null, "line 5, column 'time': '#DIV/0!'")]
    [InlineData("x-ref.xlsx", null, "'#REF!'")]
    [InlineData("units-words.csv", 0.47244, "")]
    [InlineData("meta-kv.csv", 0.47244, "")]
    [InlineData("toa5.csv", 0.47244, "")]
    [InlineData("comments.csv", 0.47244, "")]
    [InlineData("pct-comment.csv", 0.47244, "")]
    [InlineData("x-sheet2-meta.xlsx", 0.47244, "")]
    public void EachOutsideCaseGivesItsRightResult(string file, double? slope, string said)
    {
        string[] machine = file == "x-merged.xlsx" ? ["--machine", "ball"] : [];
        string[] model = ["--response", "time", "--simulator", "a*sqrt(height)", "--model", "none", "--no-report"];
        var outcome = Run(["fit", Shared($"cases/tables/{file}"), .. model, .. machine, "--quiet", "--out", At("out")]);
        Assert.True(outcome.Code == (slope is null ? 2 : 0), outcome.Error);
        Assert.Contains(said, outcome.Error);
        if (slope is { } right && !double.IsNaN(right))
        {
            Near([right], [FittedModel.Load(At("out"))["a"].Mean], 1e-4);
        }
    }

    private static Table Read(string text, TableOptions? options = null) =>
        Table.Read(new MemoryStream(Encoding.UTF8.GetBytes(text)), "t.csv", options ?? new());

    private static Table Read(byte[] bytes) => Table.Read(new MemoryStream(bytes), "t.xlsx");
}
