using System.Text.Json;
using Calib.Core;

namespace Calib;

/// <summary>A simulator in model.json: its names, and its text if it has one. Format 1 has one unnamed output.</summary>
internal static class SimulatorJson
{
    public static void Write(Utf8JsonWriter json, Core.Simulator simulator)
    {
        json.Put("inputs", simulator.InputNames);
        json.Put("parameters", simulator.ParameterNames);
        json.Put("outputs", simulator.OutputNames.Where(name => name.Length > 0));
        json.Put("histories", simulator.HistoryNames);
        json.Objects("per", simulator.Splits, split =>
        {
            json.WriteString("parameter", split.Parameter);
            json.WriteString("input", split.Input);
            json.Put("categories", split.Categories);
        });
        if (simulator.Source is SimulatorSource.Formula formula)
        {
            json.WriteString("formula", formula.formula);
        }
        else if (simulator.Source is SimulatorSource.Equations ode)
        {
            json.WriteString("ode", ode.equations);
            json.WriteString("observe", ode.observed?.Value);
        }
    }

    /// <summary>Compiles the saved text, or else checks the caller's own simulator against the saved names.</summary>
    public static Core.Simulator Read(JsonElement json, Simulator? given)
    {
        string[] Names(string key) => json.TryGetProperty(key, out _) ? json.Texts(key) : [];
        var inputs = json.Texts("inputs");
        var parameters = json.Texts("parameters");
        var splits = json.TryGetProperty("per", out _) ? json.List("per", ReadSplit) : [];
        var source =
            json.OptionalText("formula") is { } formula ? Simulator.Formula(formula)
            : json.OptionalText("ode") is { } ode ? Simulator.Ode(ode, inputs[0], json.OptionalText("observe"))
            : given;
        var whole = source
            ?.WithOutputs(Names("outputs"))
            .WithHistories(Names("histories"))
            .Over(inputs.Except(splits.Select(split => split.Input)));
        var simulator = whole is null
            ? null
            : splits.Aggregate(whole, (inner, split) => Interop.Guard(() => Categories.split(split, inner)));
        return simulator?.InputNames.SequenceEqual(inputs) == true && simulator.ParameterNames.SequenceEqual(parameters)
            ? simulator
            : throw new CalibException(
                $"This model's simulator is a delegate of ({Words.Listed(inputs)}) and ({Words.Listed(parameters)}), "
                    + "which a file cannot hold. Open it from a program, and pass that simulator to FittedModel.Load."
            );
    }

    private static PerCategory ReadSplit(JsonElement json) =>
        new(json.Text("parameter"), json.Text("input"), json.Texts("categories"));
}
