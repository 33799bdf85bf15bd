using Calib.Core;
using Microsoft.FSharp.Core;

namespace Calib;

/// <summary>Which inputs an output's variance is due to: Sobol indices and Shapley effects, for inputs that are uniform on their ranges.</summary>
public sealed class SensitivityAnalysis
{
    private readonly (string Name, SensitivityResult Found)[] _outputs;
    private readonly SensitivityInputs _inputs;
    private readonly SensitivityOptions _options;

    private SensitivityAnalysis(
        (string Name, SensitivityResult? Found)[] outputs,
        SensitivityInputs inputs,
        SensitivityOptions options
    )
    {
        (_inputs, _options) = (inputs, options);
        _outputs =
        [
            .. outputs
                .Where(output => output.Found is { Indices.IsEmpty: false })
                .Select(output => (output.Name, output.Found!)),
        ];
        var still = outputs.Select(output => output.Name).Except(_outputs.Select(output => output.Name)).ToArray();
        var constant =
            $"{Words.Briefly(still.Select(Words.Quoted))} is constant over these ranges, so it has no variance to share out.";
        if (still.Length > 0)
        {
            inputs.Warnings.Add(
                _outputs.Length > 0
                    ? new(WarningKind.Data, constant)
                    : throw new CalibException($"{constant} Check the ranges.")
            );
        }

        var tables = Array.ConvertAll(_outputs, output => TableOf(output.Found));
        Indices =
            outputs.Length == 1 ? tables[0] : Emulator.Stacked([.. _outputs.Select(output => output.Name)], tables);
        TypedWarnings =
        [
            .. inputs.Warnings.Union(_outputs.SelectMany(output => Warning.Of(output.Found.TypedWarnings))),
        ];
        Notes = Wording.Apply(inputs.Notes);
    }

    /// <summary>The columns <c>input, first, first_lower, first_upper, total, total_lower, total_upper</c>, after <c>response</c> if there are several. Shapley effects add <c>shapley, shapley_lower, shapley_upper</c>.</summary>
    public Table Indices { get; }

    /// <summary>Reasons to doubt the indices.</summary>
    public IReadOnlyList<string> Warnings => Warning.Texts(TypedWarnings);

    /// <summary>The same, each with its kind.</summary>
    public IReadOnlyList<Warning> TypedWarnings { get; }

    /// <summary>What was assumed.</summary>
    public IReadOnlyList<string> Notes { get; }

    /// <summary>Analyses a formula, an ODE or a delegate. Each of its names needs a range or a fixed value.</summary>
    /// <param name="simulator">The function.</param>
    /// <param name="options">The ranges and the estimator.</param>
    /// <param name="work">Threads, progress and cancellation.</param>
    /// <returns>Each input's share of the output's variance.</returns>
    /// <exception cref="CalibException">A range is missing, or the output is constant or undefined.</exception>
    /// <exception cref="OperationCanceledException">The work was cancelled.</exception>
    public static SensitivityAnalysis Of(Simulator simulator, SensitivityOptions options, Work? work = null)
    {
        var bound = simulator.Over([.. options.Ranges.Select(range => range.Name), .. options.Fixed.Keys]);
        string[] names = [.. bound.InputNames, .. bound.ParameterNames];
        var varied = new SensitivityInputs(names, options, null);
        var execution = Work.ExecutionOf(work);
        double[] Values(Func<string, double[]> column, int count) =>
            [
                .. execution
                    .Parallel((count + 1023) / 1024, block =>
                    {
                        var (first, size) = (1024 * block, Math.Min(1024, count - (1024 * block)));
                        var (inputs, parameters) = (
                            Array.ConvertAll(bound.InputNames, name => column(name)[first..(first + size)]),
                            Array.ConvertAll(bound.ParameterNames, name => column(name)[first..(first + size)])
                        );
                        return parameters.Length == 0
                            ? SimulatorModule.values(bound, [], size, inputs)
                            :
                            [
                                .. Enumerable
                                    .Range(0, size)
                                    .Select(row =>
                                        SimulatorModule.evaluate(bound, inputs.Row(row), parameters.Row(row))
                                    ),
                            ];
                    })
                    .SelectMany(values => values),
            ];
        string[] unused = [.. options.Ranges.Select(range => range.Name).Concat(options.Fixed.Keys).Except(names)];
        varied.Notes.AddRange(unused.Length == 0 ? [] : [$"The simulator does not use {Words.Briefly(unused)}."]);
        double[] At(double[][] points) =>
            Values(
                name =>
                    varied.Held.TryGetValue(name, out var value)
                        ? [.. points[0].Select(_ => value)]
                        : points[varied.Ranges.FindIndex(range => range.Name == name)],
                points[0].Length
            );
        var found = Sensitivity
            .ofFunction(execution, varied.Plan, FuncConvert.FromFunc<double[][], double[]>(At))
            .OrThrow();
        return new([(SimulatorSnapshots.take(bound).Formula?.Value ?? "the output", found)], varied, options);
    }

    /// <summary>Analyses a fitted model's predictive mean. Any model but an emulator needs a range or a fixed value for each input.</summary>
    /// <param name="model">An emulator, a calibration or a map.</param>
    /// <param name="options">The ranges and the estimator.</param>
    /// <param name="work">Threads, progress and cancellation.</param>
    /// <returns>Each input's share of the output's variance.</returns>
    /// <exception cref="CalibException">A range is missing or names no input, or the output is constant.</exception>
    /// <exception cref="OperationCanceledException">The work was cancelled.</exception>
    public static SensitivityAnalysis Of(FittedModel model, SensitivityOptions options, Work? work = null)
    {
        if (
            options
                .Ranges.Select(range => range.Name)
                .Concat(options.Fixed.Keys)
                .FirstOrDefault(name => !model.Inputs.Contains(name)) is
            { } stray
        )
        {
            throw new CalibException(
                $"{Words.Quoted(stray)} is not an input. The model's inputs are: {Words.Listed(model.Inputs)}."
            );
        }

        var emulator = model as Emulator;
        var varied = new SensitivityInputs([.. model.Inputs], options, emulator);
        (string, SensitivityResult?) Analyse(string name, Posterior part)
        {
            var error = emulator is null ? 0 : EmulatorChecks.Of(part).RelativeError;

            // Results this small that nothing predicts are the simulator's rounding.
            if (
                error > 0.9
                && emulator!.Series is null
                && Inspection.results(part).All(value => Math.Abs(value) < 1e-12)
            )
            {
                return (name, null);
            }

            if (error > 0.4)
            {
                var intervals = emulator!.Series is null
                    ? "allow for that error only as far as the emulator knows it"
                    : "leave that error out";
                varied.Warnings.Add(
                    new(
                        WarningKind.PoorFit,
                        $"The emulator's error on {name} is {Words.Percent(error)} of its sd. The indices are of the emulator's mean, and the intervals {intervals}."
                    )
                );
            }

            var held = varied.Held.Select(input => Tuple.Create(input.Key, input.Value)).ToArray();
            return (name, Sensitivity.ofModel(Work.ExecutionOf(work), varied.Plan, held, part).OrThrow());
        }

        return new(
            emulator is null
                ? [Analyse(model.Response, model.Posterior)]
                : [.. emulator.Responses.Zip(emulator.Parts, Analyse)],
            varied,
            options
        );
    }

    /// <summary>The columns <c>response, input, value, mean</c>: along each input, the output's mean over the others. A category's value is its level's place from 0, and a further column <c>level</c> names it.</summary>
    /// <param name="work">Threads, progress and cancellation.</param>
    /// <returns>The table of main-effects.csv.</returns>
    /// <exception cref="OperationCanceledException">The work was cancelled.</exception>
    public Table MainEffects(Work? work = null)
    {
        Table Of(SensitivityResult found)
        {
            var effects = found.MainEffects(Work.ExecutionOf(work)).OrThrow();
            var rows = effects
                .Zip(_inputs.Ranges)
                .SelectMany(pair => pair.First.Item1.Select(value => (Input: pair.Second.Name, Value: value)))
                .ToArray();
            var table = new Table()
                .With("input", rows.Select(row => row.Input))
                .With("value", rows.Select(row => row.Value))
                .With("mean", effects.SelectMany(effect => effect.Item2));
            var levels = _inputs.Levels.All;
            return levels.Count == 0
                ? table
                : table.With(
                    "level",
                    rows.Select(row => levels.TryGetValue(row.Input, out var labels) ? labels[(int)row.Value] : "")
                );
        }

        return Emulator.Stacked(
            [.. _outputs.Select(output => output.Name)],
            [.. _outputs.Select(output => Of(output.Found))]
        );
    }

    /// <summary>Writes a result folder with indices.csv and main-effects.csv. It replaces an earlier result, and nothing else.</summary>
    /// <param name="folder">Where.</param>
    /// <param name="report">Whether to write report.html and its plots.</param>
    /// <param name="work">Threads, progress and cancellation.</param>
    /// <exception cref="CalibException">
    /// The folder holds something that is no earlier result, or cannot be written.
    /// </exception>
    /// <exception cref="IOException">Writing failed. What was there is untouched.</exception>
    /// <exception cref="OperationCanceledException">The work was cancelled.</exception>
    public void Save(string folder, bool report = true, Work? work = null)
    {
        var effects = MainEffects(work);
        var settings = new Dictionary<string, string>
        {
            ["estimator"] = Words.Name(_options.Estimator),
            ["samples"] = $"{_options.Samples}",
            ["level"] = Words.Exactly(_options.Level),
            ["seed"] = Words.Exactly(_options.Seed),
        };
        TableFolder.Write(
            folder,
            "sensitivity",
            [("indices.csv", Indices), ("main-effects.csv", effects)],
            Warnings,
            Notes,
            settings,
            !report
                ? null
                : () =>
                    SensitivityReport
                        .Make(_outputs, _inputs, effects, Warnings, Notes)
                        .Section("Indices")
                        .Table(Indices, most: 400)
        );
    }

    private static Table TableOf(SensitivityResult found)
    {
        var table = new Table()
            .With("input", found.Indices.Select(index => index.Factor))
            .With("first", found.Indices.Select(index => index.FirstOrder))
            .With("first_lower", found.Indices.Select(index => index.FirstOrderInterval.Item1))
            .With("first_upper", found.Indices.Select(index => index.FirstOrderInterval.Item2))
            .With("total", found.Indices.Select(index => index.Total))
            .With("total_lower", found.Indices.Select(index => index.TotalInterval.Item1))
            .With("total_upper", found.Indices.Select(index => index.TotalInterval.Item2));
        return found.Shapley.IsEmpty
            ? table
            : table
                .With("shapley", found.Shapley.Select(effect => effect.Share))
                .With("shapley_lower", found.Shapley.Select(effect => effect.Bounds.Item1))
                .With("shapley_upper", found.Shapley.Select(effect => effect.Bounds.Item2));
    }
}
