using Calib.Core;
using Microsoft.FSharp.Core;

namespace Calib;

/// <summary>A function of inputs and parameters: a formula, equations, a delegate or an FMU.</summary>
/// <remarks>In a text, a name that is a column of the data is an input, and any other is a parameter.</remarks>
public sealed partial class Simulator
{
    private readonly SimulatorText? _text;

    private readonly string? _time;
    private readonly string? _observe;
    private readonly Core.Simulator? _ready;

    private Simulator(string text, string kind, string? file, string? time, string? observe)
    {
        (_time, _observe) = (time, observe);
        _text = SimulatorText
            .Read(
                text ?? throw new CalibException($"The simulator's {kind} is null."),
                kind,
                Interop.Optional(file),
                Interop.Optional(time),
                Interop.Optional(observe)
            )
            .OrThrow();
    }

    private Simulator(Core.Simulator ready) => _ready = ready;

    /// <summary>The names of the outputs that are wanted. Empty for the one obvious output.</summary>
    private string[] Responses { get; set; } = [];

    private string[] Histories { get; set; } = [];

    /// <summary>A formula such as <c>a*exp(-b*x)</c>. A name with spaces goes in square brackets.</summary>
    /// <param name="formula">The text. Definitions and priors may stand beside it, between semicolons.</param>
    /// <returns>
    /// A simulator. Names that are columns of the data become its inputs, and the rest its parameters.
    /// </returns>
    /// <exception cref="CalibException">It does not parse.</exception>
    public static Simulator Formula(string formula) => new(formula, "formula", null, null, null);

    internal static Simulator Of(Core.Simulator ready) => new(ready);

    /// <summary>Differential equations with their initial values, such as <c>y' = a*y^(1+b); y(0) = 1</c>.</summary>
    /// <param name="equations">The text.</param>
    /// <param name="time">The column that the derivatives are taken by.</param>
    /// <param name="observe">The response as a formula, if it is not the first state.</param>
    /// <returns>A simulator, which a saved model holds as text.</returns>
    /// <exception cref="CalibException">They do not parse.</exception>
    public static Simulator Ode(string equations, string time, string? observe = null) =>
        new(equations, "ODE", null, time ?? throw new CalibException("An ODE needs its time."), observe);

    /// <summary>
    /// Rates, initial values, definitions and priors, one a line and in any order. Each response is the state or the
    /// definition of its name.
    /// </summary>
    /// <param name="equations">The text.</param>
    /// <param name="time">The column that any rates are taken by.</param>
    /// <returns>A simulator, which a saved model holds as text.</returns>
    /// <exception cref="CalibException">They do not parse, or do not fit each other.</exception>
    public static Simulator Equations(string equations, string? time = null) =>
        new(equations, "text", null, time, null);

    /// <summary>The <see cref="Equations"/> in a file.</summary>
    /// <param name="path">The file. A saved model holds its text, and does not need it again.</param>
    /// <param name="time">The column that any rates are taken by.</param>
    /// <param name="observe">The response as a formula, if no state or definition has its name.</param>
    /// <returns>A simulator that holds the text, so the file is not needed again.</returns>
    /// <exception cref="CalibException">It cannot be read. The message has the line and the column.</exception>
    public static Simulator EquationsFile(string path, string? time = null, string? observe = null) =>
        new(InputFile.Text(path).ReplaceLineEndings("\n"), "text", path, time, observe);

    /// <summary>
    /// Any function. It must be pure, safe to call from several threads, and give NaN where it is undefined.
    /// </summary>
    /// <param name="inputs">The columns that make its first argument.</param>
    /// <param name="parameters">The names of the entries of its second argument.</param>
    /// <param name="simulate">The function.</param>
    /// <returns>A simulator that no file can hold, so give it again to <see cref="FittedModel.Load"/>.</returns>
    /// <exception cref="CalibException">Two names are the same.</exception>
    public static Simulator Function(
        IEnumerable<string> inputs,
        IEnumerable<string> parameters,
        Func<double[], double[], double> simulate
    ) => Delegated(simulate, () => SimulatorModule.ofFunction(inputs, parameters, FuncConvert.FromFunc(simulate)));

    /// <summary>A <see cref="Function"/> with several outputs. Each response is the output of its name.</summary>
    /// <param name="inputs">The columns that make its first argument.</param>
    /// <param name="parameters">The names of the entries of its second argument.</param>
    /// <param name="outputs">The names of the entries of its result.</param>
    /// <param name="simulate">The function.</param>
    /// <returns>A simulator that no file can hold, so give it again to <see cref="FittedModel.Load"/>.</returns>
    /// <exception cref="CalibException">Two names are the same, or there is no output.</exception>
    public static Simulator Outputs(
        IEnumerable<string> inputs,
        IEnumerable<string> parameters,
        IEnumerable<string> outputs,
        Func<double[], double[], double[]> simulate
    ) =>
        Delegated(simulate, () =>
            SimulatorModule.ofOutputs(inputs, parameters, outputs, FuncConvert.FromFunc(simulate))
        );

    /// <summary>
    /// A <see cref="Function"/> of many rows at once, for a code whose one run yields a whole series.
    /// </summary>
    /// <param name="inputs">The columns of its first argument, which has an array for each.</param>
    /// <param name="parameters">The names of the entries of its second argument.</param>
    /// <param name="simulate">Gives a value for each row. The rows may come in any order.</param>
    /// <returns>A simulator that no file can hold, so give it again to <see cref="FittedModel.Load"/>.</returns>
    /// <exception cref="CalibException">Two names are the same, or there is no input.</exception>
    public static Simulator Batch(
        IEnumerable<string> inputs,
        IEnumerable<string> parameters,
        Func<double[][], double[], double[]> simulate
    ) => Delegated(simulate, () => SimulatorModule.ofBatch(inputs, parameters, FuncConvert.FromFunc(simulate)));

    /// <summary>
    /// A <see cref="Function"/> that gives its own derivatives, so that none are taken by differences.
    /// </summary>
    /// <param name="inputs">The columns that make its first argument.</param>
    /// <param name="parameters">The names of the entries of its second argument.</param>
    /// <param name="simulate">Gives the value, and its derivative by each parameter.</param>
    /// <returns>A simulator that no file can hold, so give it again to <see cref="FittedModel.Load"/>.</returns>
    /// <exception cref="CalibException">Two names are the same.</exception>
    public static Simulator Gradient(
        IEnumerable<string> inputs,
        IEnumerable<string> parameters,
        Func<double[], double[], (double Value, double[] Gradient)> simulate
    ) =>
        Delegated(simulate, () =>
            SimulatorModule.ofGradient(
                inputs,
                parameters,
                FuncConvert.FromFunc((double[] x, double[] theta) => simulate(x, theta).ToTuple())
            )
        );

    /// <summary>The same simulator with exactly these outputs, in this order.</summary>
    internal Simulator WithOutputs(IEnumerable<string> outputs) => Changed(copy => copy.Responses = [.. outputs]);

    /// <summary>The same ODE, with these names read from each machine's schedule.</summary>
    internal Simulator WithHistories(IEnumerable<string> names) => Changed(copy => copy.Histories = [.. names]);

    /// <summary>The simulator whose outputs are these responses, in order. A lone response may need no name.</summary>
    internal Simulator For(IReadOnlyList<string> responses)
    {
        if (_observe is not null && responses.Count > 1)
        {
            throw new CalibException(
                "[[observe]] gives one response. For several, add a definition for each, such as conc = blood/V."
            );
        }

        return WithOutputs(responses is [var only] && !IsChosenByName(only) ? [] : responses);
    }

    /// <summary>The core's simulator, in which these names are inputs.</summary>
    internal Core.Simulator Over(IEnumerable<string> inputs) =>
        Interop.Guard(() =>
            _text is not null ? _text.Over(Responses, [.. inputs], Histories).OrThrow()
            : _ready is null
                ? throw new CalibException(
                    "An FMU can be fitted or run. For anything else, run a design on it and emulate that."
                )
            : Histories.Length > 0
                ? throw new CalibException("A delegate has no state to carry through [[history]]. Write it as an ODE.")
            : SimulatorModule.selecting(Responses, _ready)
        );

    /// <summary>The names that may yet turn out to be inputs or histories.</summary>
    internal string[] OpenNames(IReadOnlyList<string> responses) =>
        _text is null ? [] : For(responses).Over([]).ParameterNames;

    private static Simulator Delegated(Delegate simulate, Func<Core.Simulator> create) =>
        simulate is null ? throw new CalibException("The simulator's function is null.") : new(Interop.Checked(create));

    private Simulator Changed(Action<Simulator> change)
    {
        var copy = (Simulator)MemberwiseClone();
        change(copy);
        return copy;
    }

    /// <summary>Whether a lone response is the output of its name.</summary>
    private bool IsChosenByName(string response) =>
        _text?.IsChosenByName(response) ?? (_ready is null || _ready.OutputNames.Length > 1);
}
