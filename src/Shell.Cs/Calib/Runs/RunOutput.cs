using System.Text.RegularExpressions;

namespace Calib;

/// <summary>What a run printed: its table, and what else its user should hear of.</summary>
internal sealed partial record RunOutput(Table Table, string[] Warnings)
{
    /// <summary>A chatty program's further warnings are in its log.</summary>
    private const int MostWarnings = 5;
    private const int LongestLine = 300;

    /// <summary>Whatever a program prints as a row is one, even if it is the sum of the others.</summary>
    public static readonly TableOptions AsPrinted = new() { AllRows = true };

    /// <summary>A line such as "ERROR: diverged", which spoils a run whatever its exit code.</summary>
    public static string? ErrorIn(string path) =>
        File.ReadLines(path).Where(line => Error().IsMatch(line)).Select(Shown).FirstOrDefault();

    /// <exception cref="CalibException">It is no table of numbers.</exception>
    public static RunOutput Read(string path)
    {
        var source = new TableSource("The output", AsPrinted);
        using var stream = InputFile.Open(path);
        var printed = TableReader.Read(stream, source, null);
        var table = printed.Columns.Aggregate(new Table(), (kept, name) =>
            kept.With(name, RunPlanner.Cells(printed, name))
        );
        var columns = table.Columns.Select(name => (Name: name, Cells: table.Text(name))).ToArray();
        static bool IsText(string cell) => !CellText.IsNumber(cell) && !CellText.IsMissing(cell);
        if (!columns.Any(column => !column.Cells.Any(IsText) && column.Cells.Any(CellText.IsNumber)))
        {
            throw new CalibException("The output has no column of numbers.");
        }

        string[] warnings =
        [
            .. source.Warnings.Select(warning => warning.Text),
            .. source.Remarks.Select(remark =>
                $"A line below the table is left out: {Shown(string.Concat(remark.Cells))}"
            ),
            .. File.ReadLines(path).Where(line => Caution().IsMatch(line)).Take(MostWarnings).Select(Shown),
            .. columns
                .Where(column =>
                    column.Cells.Any(IsText) && 2 * column.Cells.Count(CellText.IsNumber) >= column.Cells.Length
                )
                .Select(column =>
                    $"The column {Words.Quoted(column.Name)} has {Words.Quoted(column.Cells.First(IsText))} among its numbers, which is kept."
                ),
        ];
        return new(table, warnings);
    }

    /// <summary>Of a program's standard error: a collector's every line but its notes, or a simulator's warnings.</summary>
    public static IEnumerable<string> Complaints(string path, bool isCollector) =>
        File.ReadLines(path)
            .Where(line =>
                isCollector
                    ? line.Any(char.IsLetter) && !line.StartsWith("Note:", StringComparison.Ordinal)
                    : Caution().IsMatch(line) || Error().IsMatch(line)
            )
            .Select(Shown)
            .Distinct()
            .Take(MostWarnings);

    private static string Shown(string line) =>
        string.Concat(line.Trim().Take(LongestLine).Select(letter => char.IsControl(letter) ? ' ' : letter));

    // Words must follow, since a column or a figure may be called error too.
    [GeneratedRegex(@"^\W{0,5}(((?i)error|fatal( error)?)\s?[:!]\s*\p{L}|(ERROR|FATAL)( \p{Ll}| [^:,;]*:\s*\p{L}))")]
    private static partial Regex Error();

    [GeneratedRegex(@"^\W{0,5}warning\s?[:!]", RegexOptions.IgnoreCase)]
    private static partial Regex Caution();
}
