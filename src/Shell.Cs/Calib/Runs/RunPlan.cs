using System.Buffers;
using System.Globalization;
using System.Text;
using System.Text.Json;

namespace Calib;

/// <summary>Everything that decides the runs. It is saved as plan.json, for a resume to compare and a Slurm task to read.</summary>
/// <param name="Command">The words of the command.</param>
/// <param name="Collect">The words of the collecting command; none where there is no such command.</param>
/// <param name="Files">Each file's name and SHA-256.</param>
/// <param name="Columns">The design's columns.</param>
/// <param name="Rows">The design's values, as they are filled in.</param>
/// <param name="Seed">The seed of the seeds.</param>
internal sealed record RunPlan(
    string[] Command,
    string[] Collect,
    Tuple<string, string>[] Files,
    string[] Columns,
    string[][] Rows,
    int Seed
)
{
    public const string Name = "plan.json";
    public const int MostRows = 100_000,
        MostReplicates = 5_000,
        MostRuns = 1_000_000;
    public static readonly string[] OwnColumns = ["run", "replicate", "seed"];
    private const int FormatVersion = 1;

    // LAMMPS takes seeds from 1 to this.
    private const uint Seeds = 900_000_000;

    public int Replicates { get; init; } = 1;

    public int Retries { get; init; }

    public TimeSpan? Timeout { get; init; }

    /// <summary>The folder from which a relative path to a program starts.</summary>
    public string Origin { get; init; } = "";

    public string[] Tool { get; init; } = [];

    /// <summary>Each run's number, row by row. It stays the same when rows or replicates are added.</summary>
    public int[] Tasks =>
        [.. Enumerable.Range(0, Rows.Length * Replicates).Select(k => (k % Replicates * MostRows) + (k / Replicates))];

    /// <summary>A run's folder, from the result folder.</summary>
    public static string FolderOf(int task) =>
        string.Create(CultureInfo.InvariantCulture, $"runs/{(task % MostRows) + 1:0000}-{(task / MostRows) + 1}");

    public static RunPlan Read(string folder)
    {
        var path = Path.Combine(folder, Name);
        try
        {
            using var document = JsonDocument.Parse(InputFile.Text(path));
            var json = document.RootElement;
            var rows = json.List("rows", row => row.EnumerateArray().Select(cell => cell.GetString()!).ToArray());
            return json.Integer("formatVersion") != FormatVersion
                ? throw new FormatException()
                : new(
                    json.Texts("command"),
                    json.Texts("collect"),
                    json.Named("files", hash => hash.GetString()!),
                    json.Texts("columns"),
                    rows,
                    json.Integer("seed")
                )
                {
                    Replicates = json.Integer("replicates"),
                    Retries = json.Integer("retries"),
                    Timeout = json.Number("timeout") is > 0 and var seconds ? TimeSpan.FromSeconds(seconds) : null,
                    Origin = json.Text("origin"),
                    Tool = json.Texts("tool"),
                };
        }
        catch (Exception failure)
            when (failure is JsonException or FormatException or KeyNotFoundException or InvalidOperationException)
        {
            throw new CalibException(
                $"{path} is damaged, or is not a plan that this version of Calib wrote. Name another folder.",
                failure
            );
        }
    }

    public void Save(string folder)
    {
        var content = new ArrayBufferWriter<byte>();
        using (var json = new Utf8JsonWriter(content))
        {
            json.Object(null, () =>
            {
                json.WriteNumber("formatVersion", FormatVersion);
                json.Put("command", Command);
                json.Put("collect", Collect);
                json.Object("files", () => Array.ForEach(Files, file => json.WriteString(file.Item1, file.Item2)));
                json.WriteNumber("seed", Seed);
                json.WriteNumber("replicates", Replicates);
                json.WriteNumber("retries", Retries);
                json.WriteNumber("timeout", Timeout?.TotalSeconds ?? 0);
                json.WriteString("origin", Origin);
                json.Put("tool", Tool);
                json.Put("columns", Columns);
                json.Put("rows", Rows);
            });
        }

        var text = Encoding.UTF8.GetString(content.WrittenSpan);
        OutputFile.Replace(Path.Combine(folder, Name), writer => writer.WriteLine(text));
    }

    /// <summary>A run's values by name. The design's own <c>run</c>, <c>replicate</c> or <c>seed</c> comes before ours.</summary>
    public Dictionary<string, string> ValuesOf(int task)
    {
        var values = new Dictionary<string, string>
        {
            ["run"] = $"{(task % MostRows) + 1}",
            ["replicate"] = $"{(task / MostRows) + 1}",
            ["seed"] = $"{SeedOf(task)}",
        };
        foreach (var (name, value) in Columns.Zip(Rows[task % MostRows]))
        {
            values[name] = value;
        }

        return values;
    }

    /// <summary>What makes an earlier plan's runs useless for this one, if anything. More rows or replicates do not.</summary>
    public string? ChangeFrom(RunPlan earlier)
    {
        static bool Same(string[] a, string[] b) => a.AsSpan().SequenceEqual(b);
        var file = Files.Except(earlier.Files).Concat(earlier.Files.Except(Files)).FirstOrDefault()?.Item1;
        var row = Enumerable
            .Range(0, Math.Min(Rows.Length, earlier.Rows.Length))
            .FirstOrDefault(k => !Same(Rows[k], earlier.Rows[k]), -1);
        return !Same(Command, earlier.Command)
                ? $"the command has changed from {Words.Quoted(string.Join(' ', earlier.Command))}"
            : !Same(Collect, earlier.Collect)
                ? $"the collecting command has changed from {Words.Quoted(string.Join(' ', earlier.Collect))}"
            : file is not null ? $"the file {Words.Quoted(file)} has changed"
            : Seed != earlier.Seed ? $"the seed has changed from {earlier.Seed}"
            : !Same(Columns, earlier.Columns)
                ? $"the design's columns have changed from {Words.Briefly(earlier.Columns)}"
            : row >= 0 ? $"row {row + 1} of the design has changed"
            : Rows.Length < earlier.Rows.Length
                ? $"the design has changed to fewer rows than {Words.Count(earlier.Rows.Length)}"
            : Replicates < earlier.Replicates ? $"the replicates have changed to fewer than {earlier.Replicates}"
            : null;
    }

    // A keyed permutation of 30 bits, repeated until it lands in range (Black and Rogaway 2002), so no two runs share a seed.
    private uint SeedOf(int task)
    {
        const uint mask = (1 << 30) - 1;
        var (value, key) = ((uint)task, SplitMix.First(Seed));
        do
        {
            for (var round = 0; round < 3; round++)
            {
                value = ((value + (uint)(key >> (16 * round))) * 0x2C1B3C6D) & mask;
                value ^= value >> 15;
            }
        } while (value >= Seeds);
        return value + 1;
    }
}
