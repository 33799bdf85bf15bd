namespace Calib;

public sealed partial class Simulator
{
    private readonly Fmu? _fmu;
    private readonly string[] _parameters = [];

    private Simulator(Fmu fmu, string? time, string[] parameters) =>
        (_fmu, _time, _parameters) = (fmu, time, parameters);

    /// <summary>
    /// An FMU. Responses are its variables, columns named like its inputs are histories, and columns named like its
    /// other parameters set those. To open a saved model, the FMU alone is enough.
    /// </summary>
    /// <param name="fmu">It must stay open while the simulator, or a model fitted with it, is used.</param>
    /// <param name="parameters">The FMU's parameters to calibrate. The others keep their start values.</param>
    /// <param name="time">The column of times.</param>
    /// <returns>A simulator that works for as long as the FMU is open.</returns>
    /// <exception cref="CalibException">The FMU is null.</exception>
    public static Simulator Of(Fmu fmu, IEnumerable<string>? parameters = null, string time = "time") =>
        new(fmu ?? throw new CalibException("The FMU is null."), time, [.. (parameters ?? []).Distinct()]);

    /// <summary>Warnings of the simulations that have gone wrong since they were last asked for.</summary>
    internal IEnumerable<Warning> Mishaps() => _fmu?.NewWarnings() ?? [];

    /// <summary>
    /// The columns of some tables that are histories without being named so: those of an FMU's inputs.
    /// </summary>
    internal IEnumerable<string> InputsIn(IEnumerable<Table> tables, IEnumerable<string?> reserved) =>
        (_fmu?.Description.Variables ?? [])
            .Where(variable => variable.IsInput && !_parameters.Contains(variable.Name))
            .Select(variable => variable.Name)
            .Where(name => tables.Any(table => table.Find(name) is { } column && !reserved.Contains(column.Name)));

    /// <summary>The FMU that a saved model names, if this is that one.</summary>
    internal Fmu FmuWith(string hash, string name) =>
        _fmu?.Hash == hash
            ? _fmu
            : throw new CalibException(
                $"This model was fitted with the FMU {Words.Quoted(name)}, and "
                    + $"{_fmu?.Source ?? "the simulator given"} is "
                    + "another: its hash differs. Give the same file, or fit again."
            );

    /// <summary>A variable with a prior, a start or a fixed value is a parameter too.</summary>
    private Core.Simulator BindFmu(Table data, string[] taken, IEnumerable<string> declared, List<string> notes)
    {
        var description = _fmu!.Description;
        foreach (var name in _parameters)
        {
            description.Require(name, "real parameter", found => found.IsReal && (found.IsSettable || found.IsInput));
        }

        var stated = declared.Where(name => description.Find(name) is { IsSettable: true } or { IsInput: true });
        string[] parameters = [.. _parameters.Union(stated.Except(Histories))];
        var time = data[_time!];
        string[] constants =
        [
            .. data
                .Columns.Except(taken)
                .Except(parameters)
                .Except([time.Name])
                .Except(Responses)
                .Where(name => description.Find(name) is { IsSettable: true }),
        ];
        string[] idle =
        [
            .. description
                .Variables.Where(variable => variable.IsInput)
                .Select(variable => variable.Name)
                .Except(Histories)
                .Except(parameters),
        ];
        notes.AddRange(constants.Select(name => $"The FMU's {name} is set from the column of that name."));
        if (idle.Length > 0)
        {
            notes.Add($"No column is named like the FMU's {Words.Briefly(idle)}. Such an input keeps its start value.");
        }

        var times = time.Numbers(data).Where(double.IsFinite).DefaultIfEmpty().ToArray();
        var last = time.Note is null ? times.Max() : description.StartTime + times.Max() - times.Min();
        notes.Add(_fmu.StepNote(last));
        return _fmu.SimulatorOf([_time!, .. constants], parameters, Responses, Histories, _fmu.StepOver(last));
    }
}
