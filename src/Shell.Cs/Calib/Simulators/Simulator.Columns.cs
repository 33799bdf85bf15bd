using Calib.Core;

namespace Calib;

public sealed partial class Simulator
{
    /// <summary>A name no longer than this is too like too many others to be taken for a slip.</summary>
    private const int ShortName = 4;

    /// <summary>Decides which names are the table's columns.</summary>
    /// <param name="data">The measurements.</param>
    /// <param name="responses">The outputs that are measured, in order.</param>
    /// <param name="reserved">The columns of responses and labels, which are not inputs.</param>
    /// <param name="declared">Names that the user has treated as parameters.</param>
    /// <param name="notes">Receives each name that was matched to a column spelled otherwise.</param>
    internal Core.Simulator Bind(
        Table data,
        IReadOnlyList<string> responses,
        IEnumerable<string?> reserved,
        IEnumerable<string> declared,
        List<string> notes
    )
    {
        var chosen = For(responses);
        var taken = reserved.OfType<string>().Select(name => data[name].Name).ToArray();
        if (_fmu is not null)
        {
            return chosen.BindFmu(data, taken, declared, notes);
        }

        var unbound = chosen.Over([]);
        var open = _text is null ? [] : unbound.ParameterNames;
        var inputs = open.Where(data.Columns.Contains)
            .Concat(unbound.InputNames)
            .ToDictionary(name => name, name => data[name].Name);
        if (inputs.FirstOrDefault(input => taken.Contains(input.Value)).Key is { } misused)
        {
            throw new CalibException(
                $"The simulator uses {Words.Quoted(misused)}, which is the response or the machine column of "
                    + $"{data.Source}. If a parameter is meant, give it another name."
            );
        }

        string[] parameters = [.. declared, .. SimulatorSnapshots.take(unbound).WithPriors];
        string[] Unused() =>
            [
                .. data
                    .Columns.Except(taken)
                    .Except(inputs.Values)
                    .Except(Histories.Select(data.ColumnFor).OfType<string>()),
            ];
        string[] Unclear() => [.. open.Except(inputs.Keys).Except(parameters)];
        foreach (var name in Unclear())
        {
            if (data.Find(name)?.Name is { } column && Unused().Contains(column))
            {
                inputs[name] = column;
                notes.Add($"{name} is read from the column {Words.Quoted(column)}.");
            }
        }

        foreach (var name in Unclear())
        {
            RefuseSlip(name, Unused(), inputs.Keys, data);
        }

        return inputs.Count > 0 || Unclear().Length < 2 || Unused().Length == 0
            ? chosen.Over(inputs.Keys)
            : throw new CalibException(
                $"None of the simulator's names ({Words.Listed(open)}) is a column of {data.Source}, so it has no "
                    + $"input. The columns are {Words.Briefly(Unused())}."
            );
    }

    /// <summary>A warning where the response is named like a state other than the one that is fitted to it.</summary>
    internal IEnumerable<Warning> DoubtsAbout(string response)
    {
        if (_text?.InPlaceOf(response)?.Value is { } first)
        {
            yield return new Warning(
                WarningKind.Reading,
                $"The measurements of {response} are fitted by the first state, {first}. "
                    + $"If the state {response} is meant, add [[observe {response}]]."
            );
        }
    }

    private static void RefuseSlip(string name, string[] unused, IEnumerable<string> inputs, Table data)
    {
        var others = inputs.Where(input =>
            input.Length > ShortName && !name.StartsWith(input, StringComparison.OrdinalIgnoreCase)
        );
        if ((Words.Nearest(name, unused) ?? Words.Nearest(name, others)) is { } near)
        {
            throw new CalibException(
                $"The simulator uses {Words.Quoted(name)}, which is not a column of {data.Source}. Did you mean "
                    + $"{Words.Quoted(near)}? If it is a parameter, say so with [[start {name}=VALUE]] or a prior."
            );
        }
    }
}
