using Calib.Core;
using Microsoft.FSharp.Core;

namespace Calib;

/// <summary>A function of inputs and parameters: a formula, an ODE or a delegate.</summary>
/// <remarks>In a formula or an ODE, a name that is a column of the data is an input, and any other is a parameter.</remarks>
public sealed class Simulator
{
    private readonly Func<IEnumerable<string>, Core.Simulator> _over;

    private Simulator(Func<IEnumerable<string>, Core.Simulator> over)
    {
        _over = over;
        Unbound = over([]);
    }

    /// <summary>The simulator as if there were no columns, so that every name that could be an input is a parameter.</summary>
    internal Core.Simulator Unbound { get; }

    /// <summary>A formula such as <c>a*exp(-b*x)</c>. A name with spaces goes in square brackets.</summary>
    /// <param name="formula">The text.</param>
    /// <exception cref="CalibException">It does not parse.</exception>
    public static Simulator Formula(string formula) =>
        new(columns => SimulatorModule.formula(formula, columns).OrThrow());

    /// <summary>Differential equations with their initial values, such as <c>y' = a*y^(1+b); y(0) = 1</c>.</summary>
    /// <param name="equations">The text.</param>
    /// <param name="time">The column that the derivatives are taken by.</param>
    /// <param name="observe">The response as a formula, if it is not the first state.</param>
    /// <exception cref="CalibException">They do not parse.</exception>
    public static Simulator Ode(string equations, string time, string? observe = null) =>
        new(columns => SimulatorModule.ode(equations, time, Interop.Optional(observe), columns).OrThrow());

    /// <summary>Any function. It must be pure, safe to call from several threads, and give NaN where it is undefined.</summary>
    /// <param name="inputs">The columns that make its first argument.</param>
    /// <param name="parameters">The names of the entries of its second argument.</param>
    /// <param name="simulate">The function.</param>
    public static Simulator Function(
        IEnumerable<string> inputs,
        IEnumerable<string> parameters,
        Func<double[], double[], double> simulate
    )
    {
        var simulator = Interop.Checked(() =>
            SimulatorModule.ofFunction(inputs, parameters, FuncConvert.FromFunc(simulate))
        );
        return new Simulator(_ => simulator);
    }

    internal Core.Simulator Over(IEnumerable<string> inputs) => _over(inputs);

    /// <summary>Decides which names are the table's columns.</summary>
    /// <param name="data">The measurements.</param>
    /// <param name="names">Their response and machine, which are not inputs.</param>
    /// <param name="declared">Names that the user has treated as parameters.</param>
    /// <param name="notes">Receives each name that was matched to a column spelled otherwise.</param>
    internal Core.Simulator Bind(Table data, DataNames names, IReadOnlyCollection<string> declared, List<string> notes)
    {
        var reserved = new[] { names.Response, names.Machine }
            .OfType<string>()
            .Select(name => data[name].Name)
            .ToArray();
        var open = Unbound.Source.IsFunction ? [] : Unbound.ParameterNames;
        var inputs = open.Where(data.Columns.Contains)
            .Concat(Unbound.InputNames)
            .ToDictionary(name => name, name => data[name].Name);
        if (inputs.FirstOrDefault(input => reserved.Contains(input.Value)).Key is { } misused)
        {
            throw new CalibException(
                $"The simulator uses {Words.Quoted(misused)}, which is the response or the machine column of {data.Source}. If a parameter is meant, give it another name."
            );
        }

        string[] Unused() => [.. data.Columns.Except(reserved).Except(inputs.Values)];
        foreach (var name in open.Except(inputs.Keys).Except(declared).ToArray())
        {
            if (data.Find(name)?.Name is { } column && Unused().Contains(column))
            {
                inputs[name] = column;
                notes.Add($"{name} is read from the column {Words.Quoted(column)}.");
            }
        }

        foreach (var name in open.Except(inputs.Keys).Except(declared))
        {
            if (
                (
                    Words.Nearest(name, Unused())
                    ?? Words.Nearest(
                        name,
                        inputs.Keys.Where(input =>
                            input.Length > 4 && !name.StartsWith(input, StringComparison.OrdinalIgnoreCase)
                        )
                    )
                ) is
                { } near
            )
            {
                throw new CalibException(
                    $"The simulator uses {Words.Quoted(name)}, which is not a column of {data.Source}. Did you mean {Words.Quoted(near)}? If it is a parameter, say so with [[start {name}=VALUE]] or a prior."
                );
            }
        }

        return inputs.Count > 0 || open.Except(declared).Count() < 2 || Unused().Length == 0
            ? Over(inputs.Keys)
            : throw new CalibException(
                $"None of the simulator's names ({Words.Listed(open)}) is a column of {data.Source}, so it has no input. The columns are {Words.Briefly(Unused())}."
            );
    }
}
