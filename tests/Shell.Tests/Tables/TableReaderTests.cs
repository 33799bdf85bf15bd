using System.Globalization;
using System.Text;
using Calib;

namespace Shell.Tests;

public sealed class TableReaderTests : Sandbox
{
    private const string Clean = "unit,cycles,length\n1,0,1.5\n10,0.25,1.125\n2,1200.5,-3\n007,0.001,17.75\n1,4,0.5\n";

    public static TheoryData<string> Forms => [.. SavedForms.All.Keys];

    [Theory]
    [MemberData(nameof(Forms))]
    public void EachFormGivesTheCleanTable(string form)
    {
        var table = Read(SavedForms.All[form](Clean));
        Assert.Equal(3, table.Columns.Count);
        Assert.Equal(["1", "10", "2", "007", "1"], table.Text("unit"));
        Assert.Equal([0, 0.25, 1200.5, 0.001, 4], table.Numbers("cycles"));
        Assert.Equal([1.5, 1.125, -3, 17.75, 0.5], table.Numbers("length"));
    }

    [Theory]
    [InlineData("x,y\nNA,1\nnan,2\n,3\n#N/A,4\n5,5", "NaN NaN NaN NaN 5")]
    [InlineData("id,x,y\nm1,n/a,n/a\nm2,1,2\nm3,3,4", "NaN 1 3")]
    [InlineData("x\n0,5\n1,25\n3", "0.5 1.25 3")]
    [InlineData("x\n1\n2.5e3\n", "1 2500")]
    [InlineData("x,y\n1.0D-3,1\n0.25-100,1\n\u22122,1", "0.001 2.5E-101 -2")]
    [InlineData("x,y\n\"1,234.5\",1\n\"12,000\",2", "1234.5 12000")]
    [InlineData("x;y\n1.234,5;1\n12.000;2", "1234.5 12000")]
    [InlineData("x;y\n1 234,5;1\n1,250;2", "1234.5 1.25")]
    [InlineData("x,y\n1970-01-02,1\n1970-01-03T12:00:00Z,2\n1970-01-03 12:00+06:00,3", "1 2.5 2.25")]
    [InlineData("x,y\n02/01/1970,1\n13/01/1970,2", "1 12")]
    [InlineData("x,y\n01/02/1970,1\n01/13/1970,2", "1 12")]
    [InlineData("x;y\n02.01.1970;1\n01.02.1970;2", "1 31")]
    [InlineData("x,y\n2 Jan 1970,1\n\"Feb 1, 1970\",2", "1 31")]
    [InlineData("x,y\n00:01:30,1\n1:00 PM,2", "90 46800")]
    [InlineData("x,2020,2021\n7,1,2\n8,3,4", "7 8")]
    [InlineData("Rig,7\nDate,2024-03-05\nx,y\n1,2\n3,4\n5,6", "1 3 5")]
    [InlineData("id,x\n#1,4\n#2,5\nB,6", "4 5 6")]
    [InlineData("x,y\n# 1,4\n# 2,5\n3,6", "3")]
    [InlineData("#,x\n1,4\n2,5", "4 5")]
    [InlineData("x,note\n1,\"two\nlines\"\n2,5\" pipe\n3,", "1 2 3")]
    [InlineData("x,y\n1,2", "1")]
    [InlineData("```csv\nx,y\n1,2\n3,4\n```", "1 3")]
    public void ValuesAreRead(string text, string expected) =>
        Assert.Equal(
            expected.Split(' ').Select(value => double.Parse(value, CultureInfo.InvariantCulture)),
            Read(text).Numbers("x")
        );

    [Theory]
    [InlineData("", "is empty")]
    [InlineData("x,y\n", "no rows")]
    [InlineData("1,2\n3,4\n", "no header")]
    [InlineData("x,y\n1,2\nabout 3,4", "line 3, column 'x': 'about 3' is not a number")]
    [InlineData("x,y\n1,2\n#DIV/0!,4", "line 3, column 'x': '#DIV/0!' is not a number")]
    [InlineData("x,y\n1,2\n-Inf,4", "is infinite")]
    [InlineData("x,y\n1e999,2\n1,4", "is infinite")]
    [InlineData("x\ty\n1,234\t1\n2,500\t2", "decimal mark or a thousands separator")]
    [InlineData("x,y\n01/02/2024,1\n03/04/2024,2", "day or the month first")]
    [InlineData("x,y\n2024-02-28,1\n2024-02-30,2", "line 3")]
    [InlineData("x,y\n1,2,5\n2,3,5\n4,1,5", "row's name or a decimal comma")]
    [InlineData("x\n1,5\n2,5\n3,5", "row's name or a decimal comma")]
    [InlineData("x,y\n1,2\n1,5,2\n3,4", "line 3 has 3 cells")]
    [InlineData("load kN x y\n1 2 3\n4 5 6", "line 2 has 3 cells, and the header 4")]
    [InlineData("x y z\n1 2 3\n4 6\n7 8 9", "Write NA")]
    [InlineData("x,y\n1,\"2\n3,4\n5,6", "a quotation mark opens")]
    [InlineData("x,x\n1,2", "2 columns that could be 'x'")]
    [InlineData("x (mm),x (in)\n1,2", "2 columns that could be 'x'")]
    [InlineData("\u0001\0\u0002\u0003abcdefghijklmnop", "not text")]
    [InlineData("PK\u0003\u0004abc", "damaged")]
    public void WhatIsAmbiguousOrBrokenIsNamed(string text, string cause) =>
        Assert.Contains(cause, Assert.Throws<CalibException>(() => Read(text).Numbers("x")).Message);

    [Fact]
    public void WhatIsLeftOutIsNoted()
    {
        var notes = Read("id,x\na,1\n#b,2\nc,\nd,4\nTotal,5").Complete(["x"]).Notes;
        Assert.Collection(
            notes,
            note => Assert.Contains("line 6", note),
            note => Assert.Contains("comment by # (line 3)", note),
            note => Assert.Contains("empty cell (line 4)", note)
        );
    }

    [Fact]
    public void AGuessedEncodingIsNotedAndOneStrayByteSpoilsNoOtherLabel()
    {
        var western = Read(Encoding.Latin1.GetBytes("id,x\nPrüfer,1\nb,2"));
        Assert.Equal("Prüfer", western.Text("id")[0]);
        Assert.Contains("Windows-1252", Assert.Single(western.Notes));
        var stray = Read([.. "id,x\nPrüfer,1\nGröße,2\n"u8, 0xE9, .. ",3"u8]);
        Assert.Equal(["Prüfer", "Größe", "\uFFFD"], stray.Text("id"));
        Assert.Contains("stray bytes", Assert.Single(stray.Notes));
    }

    [Fact]
    public void AWorkbookHasSheetsDatesAndPaddedLabels()
    {
        File.WriteAllBytes(
            At("book.xlsx"),
            Workbook.Of(("field", "id,day\n000:7,date:25570\n000:12,date:25600"), ("Runs", "x\n4\n5"))
        );
        var first = Table.Read(At("book.xlsx"));
        Assert.Equal(["007", "012"], first.Text("id"));
        Assert.Equal([1, 31], first.Numbers("day"));
        Assert.Contains("'field' is read", first.Notes[0]);
        Assert.Equal([4, 5], Table.Read(At("book.xlsx#runs")).Numbers("x"));
        Assert.Contains(
            "'field', 'Runs'",
            Assert.Throws<CalibException>(() => Table.Read(At("book.xlsx#other"))).Message
        );
    }

    [Fact]
    public void AWorkbooksTrueNumbersAreNeverAmbiguousButItsTextCanBe()
    {
        var table = Read(
            Workbook.Of(("data", "number,grouped,comma\n1.234,text:1.000,text:0;5\n2.125,text:2.000,text:1;5"))
        );
        Assert.Equal([1.234, 2.125], table.Numbers("number"));
        Assert.Equal([0.5, 1.5], table.Numbers("comma"));
        Assert.Contains("thousands separator", Assert.Throws<CalibException>(() => table.Numbers("grouped")).Message);
    }

    [Fact]
    public void WrittenTextStaysTextAndReadsBack()
    {
        string[] labels = ["=1+1", "@SUM(A1)", "-2+3", "+x", "'=quoted", "#4", "a,\"b\"", "a;b", "-5", "007", "größe"];
        double[] values = [.. labels.Select((_, k) => Math.Pow(-7.3, (9 * k) - 40))];
        var path = Write("out.csv", new Table().With("=name", labels).With("x", values));
        Assert.DoesNotContain(File.ReadAllLines(path), line => line is ['=' or '@' or '+', ..] or ['-', '2', ..]);
        Assert.Equal(labels, Table.Read(path).Text("=name"));
        Assert.Equal(values, Table.Read(path).Numbers("x"));
    }

    [Fact]
    public void DamagedTablesGiveAResultOrANamedError()
    {
        byte[][] samples =
        [
            .. SavedForms.All.Values.Select(form => form(Clean)),
            .. new[]
            {
                "x,t\n2024-03-05 10:00,1:30\n5 Mar 2024,2:00 PM",
                "x;y\n13/01/24;1.234,5",
                "sep=;\nx\n1",
            }.Select(Encoding.UTF8.GetBytes),
        ];
        static void Use(Table table) => table.Complete(table.Columns.TakeLast(2)).WriteCsv(TextWriter.Null);
        Assert.InRange(Mutations.Fuzz(samples, 6000, bytes => Use(Read(bytes))), 0.05, 0.95);
    }

    private static Table Read(string text) => Read(Encoding.UTF8.GetBytes(text));

    private static Table Read(byte[] bytes) => Table.Read(new MemoryStream(bytes), "t.csv");
}
