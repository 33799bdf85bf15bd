using Calib.Core;
using Microsoft.FSharp.Core;

namespace Calib;

/// <summary>A simulator's runs or emulators, matched to some measurements.</summary>
/// <param name="Runs">As the core takes them.</param>
/// <param name="Responses">The outputs, by the measurements' names.</param>
/// <param name="Inputs">The columns that the measurements give.</param>
/// <param name="Levels">Those that are categories.</param>
/// <param name="Notes">What the matching assumed.</param>
internal sealed record RunSource(OutputRuns Runs, string[] Responses, string[] Inputs, Levels Levels, string[] Notes)
{
    /// <summary>Doubts about the table of runs.</summary>
    public Warning[] Warnings { get; private init; } = [];

    /// <summary>The priors or fixed values that are the emulators', or the others.</summary>
    public static Dictionary<string, T> Some<T>(IReadOnlyDictionary<string, T> all, bool ofEmulator) =>
        all.Where(entry => entry.Key.StartsWith("field.", StringComparison.Ordinal) == ofEmulator).ToDictionary();

    /// <summary>The outputs that are named, or in the long form those that the rows measure.</summary>
    public static string[] ResponsesOf(Table data, FleetOptions options) =>
        options.Which is null
            ? [.. ResponseColumns.Listed(data, options.Response).Distinct()]
            : ResponseColumns.Of(data, options).Responses(data);

    /// <summary>The columns that hold measurements. An output may have none, and is then only predicted.</summary>
    public static string[] ValuesOf(Table data, FleetOptions options)
    {
        var named = ResponseColumns.Listed(data, options.Response);
        string[] given =
        [
            .. named.Where(name => data.Find(name) is not null && !data.Measurements(name).All(cell => cell.IsMissing)),
        ];
        return given.Length > 0 ? given : [named[0]];
    }

    public static EmulatorOptions Emulation(FleetOptions options) =>
        new()
        {
            Responses = [],
            Priors = Some(options.Priors, true),
            Fixed = Some(options.Fixed, true),
            Seed = options.Seed,
        };

    public static RunSource Of(
        string[] responses,
        IEnumerable<Posterior> parts,
        string[] inputs,
        Levels levels,
        string[] notes
    ) =>
        new(
            OutputRunsModule.ofEmulators(responses.Zip(parts, Tuple.Create)).OrThrow(),
            responses,
            inputs,
            levels,
            notes
        );

    public static RunSource Of(Table data, Emulator emulator, FleetOptions options)
    {
        var responses = ResponsesOf(data, options);
        var isRenamed = responses.Length == 1 && emulator.Responses.Count == 1 && emulator.Response != responses[0];
        List<string> notes = isRenamed
            ? [$"The emulator's {emulator.Response} is compared with the measured {responses[0]}."]
            : [];
        var parts = Array.ConvertAll(responses, name => (isRenamed ? emulator : emulator.For(name)).Parts[0]);
        var (seen, names) = OneResponse(Matchable(data, emulator.Inputs, options), options);
        var (inputs, _) = MatchedRuns.Split(emulator.Inputs, seen, names, Calibration.Declared(options), notes);
        RequireTime(data, emulator.Series?.Time, inputs);
        return Of(responses, parts, inputs, emulator.Levels, [.. notes]);
    }

    public static RunSource Of(Table data, SimulatorRuns runs, FleetOptions options)
    {
        var responses = ResponsesOf(data, options);
        if (responses.Length > 1 && runs.Output is not null)
        {
            throw new CalibException("Several outputs go by the same names in both tables. Leave out [[output]].");
        }

        var (seen, names) = OneResponse(Matchable(data, runs.Table.Columns, options), options);
        var first = runs.Output ?? runs.Table[responses[0]].Name;
        string[] further = [.. responses.Skip(1).Select(name => runs.Table[name].Name)];
        var matched = (runs with { Table = Without(runs.Table, further), Output = first }).Match(
            seen,
            names,
            Calibration.Declared(options),
            true
        );
        var time = runs.Time is null ? null : runs.Table[runs.Time].Name;
        RequireTime(data, time, matched.Inputs);
        string[] outputs = [matched.Output, .. further];
        string[] columns = [.. matched.Inputs.Concat(matched.Parameters).Where(name => name != time)];
        var levels = Levels.Of(runs.Table, columns);
        var rows = levels.Complete(runs.Table, [.. outputs, .. matched.Inputs, .. matched.Parameters]);
        var model = Emulation(options).ToCore(levels);
        var values = responses.Zip(outputs, (response, output) => Tuple.Create(response, rows.Numbers(output)));
        FSharpResult<OutputRuns, string> made = time is null
            ? OutputRunsModule.ofTable(model, levels.Named(rows, columns), values)
            : OutputRunsModule.ofSeries(
                model,
                SeriesOf(rows, columns),
                time,
                rows.Numbers(time),
                levels.Named(rows, columns),
                values
            );
        return new(
            made.IsOk ? made.ResultValue : throw new CalibException($"{rows.Source}: {made.ErrorValue}"),
            responses,
            matched.Inputs,
            levels,
            [.. rows.Notes.Union(matched.Notes)]
        )
        {
            Warnings = [.. rows.TypedWarnings.Union(WildRows.InColumns(rows, [.. columns, .. outputs]))],
        };
    }

    /// <summary>The measurements without the columns that only name a parameter's categories.</summary>
    public static Table Matchable(Table data, IEnumerable<string> ofRuns, FleetOptions options) =>
        options.Per.Count == 0 ? data : Without(data, options.Per.Values.Except([.. ofRuns, options.Machine ?? ""]));

    // Without a column that labels them, the rows with the same inputs are one run.
    private static string[] SeriesOf(Table rows, string[] columns) =>
        RunColumns.Labels(
            rows,
            rows.Find("run") is null ? columns
                : rows.Find("replicate") is null ? ["run"]
                : ["run", "replicate"]
        );

    private static void RequireTime(Table data, string? time, string[] inputs)
    {
        if (time is not null && !inputs.Contains(time))
        {
            throw new CalibException(
                $"The runs are series in {Words.Quoted(time)}, and {data.Source} has no such column. Give each measurement its time under that name."
            );
        }
    }

    // The measurements with only the first of the responses that they have, as the matching of columns expects.
    private static (Table Data, DataNames Names) OneResponse(Table data, FleetOptions options)
    {
        var first = ValuesOf(data, options)[0];
        var others = new[] { options.Response, options.Which, options.NoiseSd }
            .OfType<string>()
            .SelectMany(names => ResponseColumns.Listed(data, names));
        return (Without(data, others.Except([first])), new DataNames(first, options.Machine));
    }

    private static Table Without(Table table, IEnumerable<string> names) =>
        table.Derived([.. table.All.Except(names.Select(table.Find).OfType<Column>())], table.Lines, []);
}
