using Calib.Core;
using Microsoft.FSharp.Core;

namespace Calib;

/// <summary>Which inputs an output's variance is due to: Sobol indices, for inputs that are independent and uniform on their ranges.</summary>
public sealed class SensitivityAnalysis
{
    private readonly Output[] _outputs;
    private readonly Extent[] _extents;
    private readonly SensitivityOptions _options;
    private readonly SobolIndex[][] _found;

    private SensitivityAnalysis(
        Output[] outputs,
        InputRange[] ranges,
        SensitivityOptions options,
        List<Warning> warnings,
        List<string> notes,
        Execution execution
    )
    {
        if (ranges.FirstOrDefault(range => options.Fixed.ContainsKey(range.Name)) is { } both)
        {
            throw new CalibException($"{Words.Quoted(both.Name)} has both a range and a fixed value. Keep one.");
        }

        (_extents, _options) = (InputRange.ToCore(ranges), options);
        var estimator =
            options.Estimator == SobolMethod.Jansen ? SobolEstimator.Jansen
            : options.Estimator == SobolMethod.Martinez ? SobolEstimator.Martinez
            : SobolEstimator.Saltelli;
        var all = outputs
            .Select(output =>
                (
                    Output: output,
                    Indices: Interop
                        .Guard(() =>
                            Sensitivity.tryIndices(
                                execution,
                                options.Seed,
                                estimator,
                                options.Samples,
                                PredictOptions.Checked(options.Level),
                                _extents,
                                Function(output, execution)
                            )
                        )
                        ?.Value
                )
            )
            .ToLookup(pair => pair.Indices is null);
        var constant =
            $"{Words.Briefly(all[true].Select(pair => Words.Quoted(pair.Output.Name)))} is constant over these ranges, so it has no variance to share out.";
        (_outputs, _found) = (
            [.. all[false].Select(pair => pair.Output)],
            [.. all[false].Select(pair => pair.Indices!)]
        );
        if (all[true].Any())
        {
            warnings.Add(
                _outputs.Length > 0
                    ? new(WarningKind.Incomplete, constant)
                    : throw new CalibException($"{constant} Check the ranges.")
            );
        }

        var widest = _found
            .SelectMany(indices => indices)
            .Max(index =>
                Math.Max(
                    index.FirstOrderInterval.Item2 - index.FirstOrderInterval.Item1,
                    index.TotalInterval.Item2 - index.TotalInterval.Item1
                )
            );
        if (options.Samples < 256 || widest > 0.15)
        {
            warnings.Add(
                new(
                    WarningKind.FewData,
                    $"{Words.Count(options.Samples, "sample")} are too few to trust these indices: the widest interval spans {Words.Fixed(widest, 2)}. Raise [[samples]] to {Math.Max(4096, 4 * options.Samples)} or more."
                )
            );
        }

        var tables = Array.ConvertAll(_found, indices =>
            new Table()
                .With("input", indices.Select(index => index.Factor))
                .With("first", indices.Select(index => index.FirstOrder))
                .With("first_lower", indices.Select(index => index.FirstOrderInterval.Item1))
                .With("first_upper", indices.Select(index => index.FirstOrderInterval.Item2))
                .With("total", indices.Select(index => index.Total))
                .With("total_lower", indices.Select(index => index.TotalInterval.Item1))
                .With("total_upper", indices.Select(index => index.TotalInterval.Item2))
        );
        (Indices, TypedWarnings, Notes) = (
            outputs.Length == 1 ? tables[0] : Emulator.Stacked([.. _outputs.Select(output => output.Name)], tables),
            warnings,
            Wording.Apply(notes)
        );
    }

    /// <summary>The columns <c>input, first, first_lower, first_upper, total, total_lower, total_upper</c>, after <c>response</c> if there are several.</summary>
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
    /// <exception cref="CalibException">A range is missing, or the output is constant or undefined.</exception>
    public static SensitivityAnalysis Of(Simulator simulator, SensitivityOptions options, Work? work = null)
    {
        var bound = simulator.Over([.. options.Ranges.Select(range => range.Name), .. options.Fixed.Keys]);
        string[] names = [.. bound.InputNames, .. bound.ParameterNames];
        Require(names, options.Ranges, options.Fixed);
        double[] Values(Execution execution, Func<string, double[]> column, int count) =>
            [
                .. execution
                    .Parallel((count + 1023) / 1024, block =>
                    {
                        var (first, size) = (1024 * block, Math.Min(1024, count - (1024 * block)));
                        var (inputs, parameters) = (
                            Points.slice(first, size, [.. bound.InputNames.Select(column)]),
                            Points.slice(first, size, [.. bound.ParameterNames.Select(column)])
                        );
                        return parameters.Length == 0
                            ? SimulatorModule.values(bound, [], size, inputs)
                            :
                            [
                                .. Enumerable
                                    .Range(0, size)
                                    .Select(row =>
                                        SimulatorModule.evaluate(
                                            bound,
                                            Points.row(inputs, row),
                                            Points.row(parameters, row)
                                        )
                                    ),
                            ];
                    })
                    .SelectMany(values => values),
            ];
        string[] unused = [.. options.Ranges.Select(range => range.Name).Concat(options.Fixed.Keys).Except(names)];
        List<string> notes = unused.Length == 0 ? [] : [$"The simulator does not use {Words.Briefly(unused)}."];
        return new(
            [new Output(bound.Source is SimulatorSource.Formula formula ? formula.formula : "the output", Values)],
            [.. options.Ranges],
            options,
            [],
            notes,
            Work.ExecutionOf(work)
        );
    }

    /// <summary>Analyses a fitted model's predictive mean. Any model but an emulator needs a range or a fixed value for each input.</summary>
    /// <param name="model">An emulator, a calibration or a map.</param>
    /// <param name="options">The ranges and the estimator.</param>
    /// <param name="work">Threads, progress and cancellation.</param>
    /// <exception cref="CalibException">A range is missing or names no input, or the output is constant.</exception>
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

        var (ranges, held, warnings, notes) = (
            options.Ranges.ToList(),
            options.Fixed.ToDictionary(),
            new List<Warning>(),
            new List<string>()
        );
        var emulator = model as Emulator;
        foreach (var (name, seen) in model.Inputs.Zip(emulator?.Seen ?? []))
        {
            var (low, high, isTime) = (seen.Min(), seen.Max(), name == emulator!.Dynamic?.Model.Training.TimeName);
            double[] asked =
            [
                .. ranges.Where(range => range.Name == name).SelectMany(range => new[] { range.Low, range.High }),
                .. held.TryGetValue(name, out var value) ? [value] : Array.Empty<double>(),
            ];
            if (asked.Any(end => end < low - (0.25 * (high - low)) || end > high + (0.25 * (high - low))))
            {
                warnings.Add(
                    new(
                        WarningKind.Extrapolation,
                        $"The runs span {name} = {Words.Show(low)} to {Words.Show(high)} only, so the emulator is extrapolating."
                    )
                );
            }
            else if (asked.Length == 0 && (isTime || low == high))
            {
                held[name] = high;
                notes.Add(
                    $"{name} is held at {Words.Show(high)}{(isTime ? $", the runs' last. Choose another with [[fix {name}=VALUE]]" : ", as in every run")}."
                );
            }
            else if (asked.Length == 0)
            {
                ranges.Add(new InputRange(name, low, high));
            }
        }

        Require([.. model.Inputs], ranges, held);
        foreach (var (response, part) in (emulator?.Responses ?? []).Zip(emulator?.Parts ?? []))
        {
            if (EmulatorChecks.Summary(part.Fitted).RelativeError is > 0.4 and var error)
            {
                warnings.Add(
                    new(
                        WarningKind.PoorFit,
                        $"The emulator's error on {response} is {Words.Percent(error)} of its sd. The indices are of the emulator's mean, and the intervals leave that error out."
                    )
                );
            }
        }

        Output OutputOf(string name, Posterior part) =>
            new(name, (execution, column, count) =>
                Means(
                    part,
                    execution,
                    new Query(
                        count,
                        [.. model.Inputs.Select(input => Tuple.Create(input, column(input)))],
                        null,
                        Part.Response,
                        false,
                        true,
                        null
                    )
                )
            );
        Output[] outputs = emulator is null
            ? [OutputOf(model.Response, model.Posterior)]
            : [.. emulator.Responses.Zip(emulator.Parts, OutputOf)];
        return new(
            outputs,
            [.. ranges.OrderBy(range => model.Inputs.ToList().IndexOf(range.Name))],
            options with
            {
                Fixed = held,
            },
            warnings,
            notes,
            Work.ExecutionOf(work)
        );
    }

    /// <summary>The columns <c>response, input, value, mean</c>: along each input, the output's mean over the others.</summary>
    /// <param name="work">Threads, progress and cancellation.</param>
    public Table MainEffects(Work? work = null) =>
        Emulator.Stacked(
            [.. _outputs.Select(output => output.Name)],
            [
                .. _outputs.Select(output =>
                {
                    var execution = Work.ExecutionOf(work);
                    var effects = Interop.Guard(() =>
                        Sensitivity.mainEffects(execution, _options.Seed, _extents, Function(output, execution))
                    );
                    return new Table()
                        .With("input", effects.SelectMany((effect, k) => effect.Item1.Select(_ => _extents[k].Input)))
                        .With("value", effects.SelectMany(effect => effect.Item1))
                        .With("mean", effects.SelectMany(effect => effect.Item2));
                }),
            ]
        );

    /// <summary>Writes a result folder with indices.csv and main-effects.csv. It replaces an earlier result, and nothing else.</summary>
    /// <param name="folder">Where.</param>
    /// <param name="report">Whether to write report.html and its plots.</param>
    /// <param name="work">Threads, progress and cancellation.</param>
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
                        .Make([.. _outputs.Select(output => output.Name)], _found, _extents, effects, Warnings, Notes)
                        .Section("Indices")
                        .Table(Indices, most: 400)
        );
    }

    private static double[] Means(Posterior part, Execution execution, Query query) =>
        part.Fitted switch
        {
            SurfacePosterior surface => surface
                .Emulation(execution)
                .Kriging.Means.Invoke(execution)
                .Invoke([.. query.Columns.Select(column => column.Item2)]),
            DynamicPosterior series => series.Means(execution, query),
            _ => Array.ConvertAll(PosteriorModule.predict(execution, part, query).OrThrow().All, MixtureModule.mean),
        };

    private static void Require(
        string[] names,
        IEnumerable<InputRange> ranges,
        IReadOnlyDictionary<string, double> held
    )
    {
        if (names.Except(ranges.Select(range => range.Name)).Except(held.Keys).FirstOrDefault() is { } lacking)
        {
            throw new CalibException(
                $"{Words.Quoted(lacking)} has no range. Add [[range {lacking}=LOW:HIGH]], or [[fix {lacking}=VALUE]]."
            );
        }
    }

    private FSharpFunc<double[][], double[]> Function(Output output, Execution execution) =>
        FuncConvert.FromFunc(
            (double[][] points) =>
            {
                var columns = _extents
                    .Zip(points, (extent, values) => (extent.Input, values))
                    .Concat(
                        _options.Fixed.Select(held =>
                            (held.Key, Enumerable.Repeat(held.Value, points[0].Length).ToArray())
                        )
                    )
                    .ToDictionary();
                return output.Values(execution, name => columns[name], points[0].Length);
            }
        );

    /// <summary>A named output, as a function of each input's column and the number of points.</summary>
    private sealed record Output(string Name, Func<Execution, Func<string, double[]>, int, double[]> Values);
}
