using System.Text.Json;
using Calib.Core;

namespace Calib;

/// <summary>
/// A simulator in model.json: its names, and its text if it has one. Format 1 has one unnamed output.
/// </summary>
internal static class SimulatorJson
{
    public static void Write(Utf8JsonWriter json, Core.Simulator simulator)
    {
        var saved = SimulatorSnapshots.take(simulator);
        json.Put("inputs", saved.Inputs);
        json.Put("parameters", saved.Parameters);
        json.Put("outputs", saved.Outputs);
        json.Put("histories", saved.Histories);
        json.Objects("per", saved.Splits, split =>
        {
            json.WriteString("parameter", split.Item1);
            json.WriteString("input", split.Item2);
            json.Put("categories", split.Item3);
        });
        json.Object("schedule", () => WriteColumns(json, simulator.ScheduleColumns));
        if (saved.Imported?.Value is var (name, hash, step))
        {
            json.WriteString("fmu", name);
            json.WriteString("sha256", hash);
            json.Put("step", step);
            json.Put("variables", saved.Unsplit);
        }
        else if (saved.Formula?.Value is { } formula)
        {
            json.WriteString("formula", formula);
        }
        else if (saved.Equations?.Value is { } equations)
        {
            json.WriteString("ode", equations);
            json.WriteString("observe", saved.Observed?.Value);
        }
    }

    /// <summary>Compiles the saved text, or else checks the caller's own simulator or the emulator against what was saved.</summary>
    public static Core.Simulator Read(JsonElement json, Simulator? given, Core.Simulator? emulated)
    {
        var inputs = json.Texts("inputs");
        var parameters = json.Texts("parameters");
        var splits = json.TryGetProperty("per", out _) ? json.List("per", ReadSplit) : [];
        var columns = json.TryGetProperty("schedule", out var schedule) ? ReadColumns(schedule) : ScheduleColumns.None;
        var whole = emulated ?? Unsplit(json, [.. inputs.Except(splits.Select(split => split.Input))], given);
        var simulator = whole is null
            ? null
            : splits.Aggregate(Interop.Guard(() => SimulatorModule.scheduled(columns, whole)), (inner, split) =>
                SimulatorModule.perCategory(split.Parameter, split.Input, split.Categories, inner).OrThrow()
            );
        return simulator?.InputNames.SequenceEqual(inputs) == true && simulator.ParameterNames.SequenceEqual(parameters)
            ? simulator
            : throw new CalibException(
                $"This model's simulator is a delegate of ({Words.Listed(inputs)}) and ({Words.Listed(parameters)}), "
                    + "which a file cannot hold. Open it from a program, and pass that simulator to FittedModel.Load."
            );
    }

    /// <summary>The saved name of an FMU is for messages alone. Its code comes only from the caller.</summary>
    private static Core.Simulator? Unsplit(JsonElement json, string[] inputs, Simulator? given)
    {
        string[] Names(string key) => json.TryGetProperty(key, out _) ? json.Texts(key) : [];
        if (json.OptionalText("fmu") is { } name)
        {
            return given
                ?.FmuWith(json.Text("sha256"), name)
                .SimulatorOf(inputs, Names("variables"), Names("outputs"), Names("histories"), json.Number("step"))
                ?? throw new CalibException(
                    $"This model was fitted with the FMU {Words.Quoted(name)}. A saved model never loads code, so "
                        + "give that file again with [[fmu]]."
                );
        }

        var source =
            json.OptionalText("formula") is { } formula ? Simulator.Formula(formula)
            : json.OptionalText("ode") is { } ode ? Simulator.Ode(ode, inputs[0], json.OptionalText("observe"))
            : given;
        return source?.WithOutputs(Names("outputs")).WithHistories(Names("histories")).Over(inputs);
    }

    private static void WriteColumns(Utf8JsonWriter json, ScheduleColumns columns)
    {
        json.WriteBoolean("linear", columns.Between.IsLinear);
        json.WriteString(
            "holding",
            columns.Holding.IsBefore ? "before"
                : columns.Holding.IsAfter ? "after"
                : "unstated"
        );
        json.WriteBoolean("ownClocks", columns.OwnClocks);
        json.Objects("events", columns.Events, change =>
        {
            json.WriteString("column", change.Column);
            json.WriteString("state", change.State);
            json.WriteBoolean("replaces", change.Replaces);
        });
    }

    private static ScheduleColumns ReadColumns(JsonElement json) =>
        new(
            json.Flag("linear") ? Between.Linear : Between.Hold,
            json.OptionalText("holding") switch
            {
                "before" => Holding.Before,
                "unstated" => Holding.Unstated,
                _ => Holding.After,
            },
            json.List("events", change => new EventColumn(
                change.Text("column"),
                change.Text("state"),
                change.Flag("replaces")
            )),
            json.Flag("ownClocks")
        );

    private static (string Parameter, string Input, string[] Categories) ReadSplit(JsonElement json) =>
        (json.Text("parameter"), json.Text("input"), json.Texts("categories"));
}
