using System.Reflection;
using System.Runtime.CompilerServices;
using Calib;

namespace Shell.Tests;

/// <summary>What a program that calls the library may rely on.</summary>
public sealed class LibraryTests : Sandbox
{
    private static readonly Table Line = new Table()
        .With("x", [1.0, 2, 3, 4, 5, 6, 7, 8])
        .With("y", [2.1, 3.9, 6.2, 7.8, 10.1, 12.2, 13.8, 16.1]);
    private static readonly Simulator Slope = Simulator.Formula("a*x");
    private static readonly FleetOptions Plain = new() { Response = "y", Model = DiscrepancyModel.None };
    private static readonly Lazy<FleetFit> Fit = new(() => Calibration.Fit(Line, Slope, Plain));

    [Fact]
    public void TheToolSeesNothingInternal() =>
        Assert.DoesNotContain(
            new[] { typeof(Table), typeof(Calib.Core.Posterior) }.SelectMany(type =>
                type.Assembly.GetCustomAttributes<InternalsVisibleToAttribute>()
            ),
            friend => friend.AssemblyName == "Calib.Cli"
        );

    [Fact]
    public void APredictionsTableOutlivesItsToken()
    {
        using var source = new CancellationTokenSource();
        var prediction = Fit.Value.Predict(Grid.Of("x=1,2"), work: new Work { Cancellation = source.Token });
        source.Cancel();
        Near([2, 4], prediction.Table.Numbers("mean"), 0.02);
    }

    [Fact]
    public void ProgressNeverFalls()
    {
        void Watch(Action<Work> job)
        {
            var shares = new List<double>();
            job(new Work { Progress = new Watcher(progress => shares.Add(progress.Share)) });
            Assert.True(shares.Count > 2);
            Assert.Equal(shares.Order(), shares);
            Assert.InRange(shares[^1], 0.3, 1);
        }

        Watch(work => Calibration.Fit(Line, Slope, Plain with { Method = InferenceMethod.Mcmc }, work));
        var runs = new SimulatorRuns(Table.Read(Example("drop-runs.csv")));
        Watch(work =>
            Calibration.Fit(Table.Read(Example("drop-field.csv")), runs, Plain with { Response = "time" }, work)
        );
    }

    [Theory]
    [InlineData(InferenceMethod.Inla)]
    [InlineData(InferenceMethod.Mcmc)]
    public void DrawsAreJointAfterAnyMethod(InferenceMethod method)
    {
        var options = Plain with
        {
            Method = method,
            Priors = new Dictionary<string, string> { ["a"] = "normal(0, 100)", ["b"] = "normal(0, 100)" },
            Fixed = new Dictionary<string, double> { ["noise.sd"] = 0.2 },
        };
        var fit = Calibration.Fit(Line, Simulator.Formula("a*x + b"), options);
        var draws = fit.DrawParameters(2000);
        Assert.Equal(["draw", "a", "b"], draws.Columns.Take(3));
        var correlation = MathNet.Numerics.Statistics.Correlation.Pearson(draws.Numbers("a"), draws.Numbers("b"));
        Assert.Equal(-4.5 / Math.Sqrt(25.5), correlation, 0.03);

        var paths = fit.Predict(Grid.Of("x=1,2")).Draws(2000).Numbers("value").Chunk(2);
        var slopeSd = MathNet.Numerics.Statistics.Statistics.StandardDeviation(paths.Select(path => path[1] - path[0]));
        Near([0.2 / Math.Sqrt(42)], [slopeSd], 0.1);
    }

    [Fact]
    public void AKernelIsAValueThatOptionsTake()
    {
        Assert.Equal(FieldKernel.Matern32, FieldKernel.Parse("Matern32"));
        Assert.Equal(FieldKernel.PowerExponential(), FieldKernel.PowerExponential());
        Assert.Equal(Math.Exp(-0.5), FieldKernel.Gaussian.Correlation(1), 12);
        Assert.Equal(Math.Exp(-2), FieldKernel.Exponential.Correlation(2), 12);
        var options = new MapOptions { Response = "y", Inputs = ["x"] };
        Assert.Equal(
            FieldMap.Fit(Line, options with { Kernel = "matern(1.2)" }).LogEvidence,
            FieldMap.Fit(Line, options with { Kernel = FieldKernel.Matern(1.2) }).LogEvidence
        );
    }

    [Fact]
    public void BadArgumentsAreNamedErrors()
    {
        var prediction = Fit.Value.Predict(Grid.Of("x=1"));
        Action[] calls =
        [
            () => Fit.Value["a"].Quantile(1.5),
            () => Fit.Value["a"].Quantile(double.NaN),
            () => Fit.Value["a"].Interval(2),
            () => prediction.Quantile(0, 0),
            () => prediction.Quantile(1, 0.5),
            () => prediction.ProbabilityBelow(-1, 0),
            () => prediction.Draws(0),
            () => Fit.Value.DrawParameters(-1),
            () => Fit.Value.Save("a\0b"),
            () => Line.Save("a\0b"),
            () => Table.Read("a\0b"),
            () => FittedModel.Load("a\0b"),
            () => Runner.Run(Line, new("true"), "a\0b"),
            () => Simulator.Function(["a"], ["a"], (x, _) => x[0]),
            () => FieldKernel.Matern(-1),
            () => FieldKernel.PowerExponential().Correlation(1),
        ];
        Assert.All(calls, call => Assert.Throws<CalibException>(call));
    }

    [Fact]
    public void NoValueOfAnOptionThrowsAnythingElse()
    {
        InputRange[] ranges = [new("x", 0, 1)];
        var sampled = Plain with { Method = InferenceMethod.Mcmc };
        var map = new MapOptions
        {
            Response = "y",
            Inputs = ["x"],
            Integration = IntegrationRule.Mode,
        };
        string[] faults =
        [
            .. Faults(Plain, options => Calibration.Fit(Line, Slope, options)),
            .. Faults(new SamplingOptions { Draws = 20 }, options =>
                Calibration.Fit(Line, Slope, sampled with { Sampling = options })
            ),
            .. Faults(new PredictOptions(), options => Fit.Value.Predict(Line, options).Table),
            .. Faults(new EmulatorOptions { Responses = ["y"] }, options => Emulator.Fit(Line, options)),
            .. Faults(map, options => FieldMap.Fit(Line, options)),
            .. Faults(new VariogramOptions { Response = "y", Inputs = ["x"] }, options =>
                Variogram.Estimate(Line, options)
            ),
            .. Faults(new NextOptions { Candidates = Line, Add = 1 }, options =>
                NextMeasurements.Choose(Fit.Value, options)
            ),
            .. Faults(new HypercubeOptions { Ranges = ranges, Runs = 4 }, options => LatinHypercube.Create(options)),
            .. Faults(new PlanOptions { Lengths = [1], Target = 0.1 }, options => SamplePlan.Make(options)),
            .. Faults(new SensitivityOptions { Ranges = ranges, Samples = 64 }, options =>
                SensitivityAnalysis.Of(Simulator.Formula("x^2"), options)
            ),
            .. Faults(
                new SimulationOptions
                {
                    Machines = SyntheticMachines.Ideal2,
                    Design = default,
                    Count = 2,
                },
                options => SimulatedFleet.Draw(options)
            ),
        ];
        Assert.True(faults.Length == 0, string.Join('\n', faults));
    }

    /// <summary>Tries each option in turn at values that make no sense.</summary>
    private static IEnumerable<string> Faults<T>(T standard, Func<T, object> use) =>
        from property in typeof(T).GetProperties()
        where property.CanWrite && property.Name != "Seed"
        from value in BadValues(Nullable.GetUnderlyingType(property.PropertyType) ?? property.PropertyType)
        let failure = Xunit.Record.Exception(() => use(Changed(standard, property, value)))
        where failure is not (null or CalibException)
        select $"{typeof(T).Name}.{property.Name} = {value}: {failure.GetType().Name}, {failure.Message}";

    private static T Changed<T>(T standard, PropertyInfo property, object value)
    {
        var copy = (T)typeof(T).GetMethod("<Clone>$")!.Invoke(standard, null)!;
        property.SetValue(copy, value);
        return copy;
    }

    private static IEnumerable<object> BadValues(Type type)
    {
        object[] values =
        [
            -1,
            0,
            -1.0,
            double.NaN,
            double.PositiveInfinity,
            "",
            Array.Empty<string>(),
            new[] { "x", "x" },
            Array.Empty<double>(),
            new[] { double.NaN, -1 },
            Array.Empty<InputRange>(),
            new InputRange[] { new("x", 0, 1), new("x", 0, 1) },
            new Table(),
            new Dictionary<string, double> { ["a"] = double.NaN, ["x"] = double.NaN },
            new Dictionary<string, string> { ["a"] = "normal(0, -1)" },
        ];
        return type.IsEnum ? [Enum.ToObject(type, 99)] : values.Where(type.IsInstanceOfType);
    }
}
