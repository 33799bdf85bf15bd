using Calib.Core;

namespace Calib;

/// <summary>Decides which inputs a sensitivity analysis varies, over what, and which it holds still.</summary>
internal sealed class SensitivityInputs
{
    // A range further than this share of the runs' span beyond them is an extrapolation.
    private const double Margin = 0.25;

    private readonly List<Tuple<string, double[]>> _observed = [];

    public SensitivityInputs(string[] names, SensitivityOptions options, Emulator? emulator)
    {
        if (options.Ranges.FirstOrDefault(range => options.Fixed.ContainsKey(range.Name)) is { } both)
        {
            throw new CalibException($"{Words.Quoted(both.Name)} has both a range and a fixed value. Keep one.");
        }

        (Ranges, Held, Levels) = ([.. options.Ranges], options.Fixed.ToDictionary(), emulator?.Levels ?? Levels.None);
        if (emulator is not null)
        {
            Enumerable.Range(0, names.Length).ToList().ForEach(k => FromRuns(emulator, k));
            Ranges = [.. Ranges.OrderBy(range => Array.IndexOf(names, range.Name))];
        }

        if (names.Except(Ranges.Select(range => range.Name)).Except(Held.Keys).FirstOrDefault() is { } lacking)
        {
            throw new CalibException(
                $"{Words.Quoted(lacking)} has no range. Add [[range {lacking}=LOW:HIGH]], or [[fix {lacking}=VALUE]]."
            );
        }

        Plan = PlanOf(options);
    }

    public List<InputRange> Ranges { get; }

    public Dictionary<string, double> Held { get; }

    public Levels Levels { get; }

    public SensitivityPlan Plan { get; }

    public List<Warning> Warnings { get; } = [];

    public List<string> Notes { get; } = [];

    private void FromRuns(Emulator emulator, int input)
    {
        var (name, seen) = (emulator.Inputs[input], emulator.Seen[input]);
        var (low, high) = (seen.Min(), seen.Max());
        var isTime = name == emulator.Series?.Time;
        double[] asked =
        [
            .. Ranges.Where(range => range.Name == name).SelectMany(range => new[] { range.Low, range.High }),
            .. Held.TryGetValue(name, out var value) ? [value] : Array.Empty<double>(),
        ];
        if (Levels.Has(name) && asked.Length > 1)
        {
            throw new CalibException(
                $"{Words.Quoted(name)} is a category, so it takes no range. All its levels are equally likely."
            );
        }

        if (asked.Any(end => end < low - (Margin * (high - low)) || end > high + (Margin * (high - low))))
        {
            Warnings.Add(
                new(
                    WarningKind.Extrapolation,
                    $"The runs span {name} = {Words.Show(low)} to {Words.Show(high)} only, so the emulator is extrapolating."
                )
            );
        }
        else if (asked.Length == 0 && (isTime || low == high))
        {
            Held[name] = high;
            Notes.Add(
                $"{name} is held at {Words.Show(high)}{(isTime ? $", the runs' last. Choose another with [[fix {name}=VALUE]]" : ", as in every run")}."
            );
        }
        else if (asked.Length == 0)
        {
            var isLog = emulator.InputScales[input].IsLog;
            Ranges.Add(new InputRange(name, low, high, isLog));
            Notes.AddRange(isLog ? [$"The logarithm of {name} is taken as uniform, as in the runs."] : []);
        }

        if (!Held.ContainsKey(name) && !isTime && !Levels.Has(name))
        {
            Observe(emulator, name, seen, asked.Length > 0);
        }
    }

    // A range of the user's own says that the input is free of the others, whatever the runs did.
    private void Observe(Emulator emulator, string name, double[] seen, bool isStated)
    {
        var lengths = emulator.Series?.Runs.Select(run => run.Times.Length).ToArray();
        if (!isStated)
        {
            _observed.Add(
                Tuple.Create(
                    name,
                    lengths is null ? seen : [.. lengths.Select((_, run) => seen[lengths.Take(run).Sum()])]
                )
            );
        }
        else if (
            emulator.TypedWarnings.FirstOrDefault(warning => warning.Kind == WarningKind.Identifiability) is { } tied
            && !Warnings.Contains(tied)
        )
        {
            Warnings.Add(tied);
        }
    }

    private SensitivityPlan PlanOf(SensitivityOptions options)
    {
        var estimator = options.Estimator switch
        {
            SobolMethod.Jansen => SobolEstimator.Jansen,
            SobolMethod.Martinez => SobolEstimator.Martinez,
            _ => SobolEstimator.Saltelli,
        };
        var extents = Ranges.Zip(InputRange.ToCore(Ranges), (range, extent) =>
            Levels.Has(range.Name)
                ? ExtentModule.categories(range.Name, Levels.All[range.Name].Length).OrThrow()
                : extent
        );
        var plan = SensitivityPlanModule.withDependence(_observed, SensitivityPlanModule.create(extents));
        plan = options.Groups.Aggregate(plan, (sofar, group) =>
            SensitivityPlanModule.withGroup(group.Key, group.Value, sofar)
        );
        plan = options.Shapley ? SensitivityPlanModule.withShapley(plan) : plan;
        return SensitivityPlanModule.withEstimation(
            estimator,
            options.Samples,
            PredictOptions.Checked(options.Level),
            options.Seed,
            plan
        );
    }
}
