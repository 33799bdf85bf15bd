using System.CommandLine;
using static Calib.Cli.Flags;

namespace Calib.Cli;

/// <summary>A published model's settings.</summary>
internal enum Preset
{
    Lam2019,
    Fbc,
}

/// <summary>The options that describe a calibration, for fit and compare.</summary>
internal static class ModelFlags
{
    public static readonly Option<string> Machine = Value(
        "--machine",
        "COLUMN",
        "The machines' labels. Without it, the data are one machine."
    );
    public static readonly Option<string> Formula = Value(
        "--simulator",
        "FORMULA",
        "A formula. Names that are columns are inputs, and the rest parameters."
    );
    public static readonly Option<string> Ode = Value(
        "--ode",
        "EQUATIONS",
        "Equations, such as \"y' = -k*y; y(0) = 1\"."
    );
    public static readonly Option<string> Equations = Value(
        "--equations",
        "FILE",
        "Rates, initial values, definitions and priors, one a line."
    );
    public static readonly Option<string> Time = Value(
        "--time",
        "COLUMN",
        "The ODE's time, or with --runs that of runs which are series."
    );
    public static readonly Option<string> Observe = Value(
        "--observe",
        "FORMULA",
        "The ODE's response, if not its first state."
    );
    public static readonly Option<string> Runs = Value(
        "--runs",
        "RUNS",
        "A table of simulator runs, or a saved emulator."
    );
    public static readonly Option<string[]> Parameters = Values(
        "--parameters",
        "A,B",
        "The FMU's parameters to calibrate. With --runs, the runs' parameters, if not every column that DATA lacks."
    );
    public static readonly Option<string> Model = Choice<DiscrepancyModel>(
        "--model",
        "Whether it has a part common to all machines (shared), only each machine's own (pooled), is fitted machine by machine (individual), or is absent. Default: shared, if that forecasts better than pooled."
    );
    public static readonly Option<string[]> Vary = Values("--vary", "A,B", "Parameters that differ between machines.");
    public static readonly Option<string> Scale = Choice<DiscrepancyScale>(
        "--scale",
        "Whether the discrepancy grows with the output. Default: auto."
    );
    public static readonly Option<bool> Orthogonal = Switch(
        "--orthogonal",
        "Make the parameters mean the best fit (Plumlee 2017)."
    );
    public static readonly Option<string[]> Start = Values(
        "--start",
        "NAME=VALUE",
        "Where the search for a parameter begins."
    );
    public static readonly Option<string> PresetName = Choice<Preset>("--preset", "A published model and its priors.");
    public static readonly Option<string> Method = Choice<InferenceMethod>(
        "--method",
        "Laplace approximations or MCMC. Default: auto."
    );
    public static readonly Option<string> Knots = Value(
        "--knots",
        "FROM:TO:STEP,...",
        "Compute the fields by finite elements on this mesh."
    );
    public static readonly Option<string> Chains = Value("--chains", "N", "MCMC chains. Default: 4.");
    public static readonly Option<string> Draws = Value(
        "--draws",
        "N",
        "Draws to keep of each chain. Default: until converged."
    );
    public static readonly Option<string> Warmup = Value(
        "--warmup",
        "N",
        "Iterations of each chain that tune it and are dropped."
    );
    public static readonly Option<string> Thin = Value("--thin", "N", "Keep every Nth iteration.");
    public static readonly Option<string> Sampler = Choice<SamplerKind>(
        "--sampler",
        "A fitted proposal, or Metropolis-within-Gibbs. Default: auto."
    );

    public static OptionGroup[] Groups =>
        [
            new("The measurements", [Common.Response, Machine, .. MeasurementFlags.OfRows]),
            new("The simulator, in one of these ways", [Formula, Ode, Equations, FmuFlags.File, Runs]),
            new(
                "More about the simulator",
                [Time, Observe, Parameters, FromRuns.Output, FmuFlags.Step, FmuFlags.Timeout]
            ),
            new("Its parameters", [Vary, .. MeasurementFlags.OfParameters, Common.Prior, Common.Fix, Start]),
            new("The result", Common.Saving),
            new("Changing loads, doses and repairs", ScheduleFlags.All),
            new(
                "The discrepancy, which is what the simulator misses",
                [Model, Scale, Common.Inputs, Common.Kernel, Common.Separable, Orthogonal, PresetName]
            ),
            new(
                "The computation, whose defaults serve unless a warning says otherwise",
                [Method, Common.Integration, Knots, Chains, Draws, Warmup, Thin, Sampler]
            ),
        ];

    /// <summary>All but the options of a fit alone.</summary>
    public static Symbol[] All =>
        [Common.Data, .. Groups.SelectMany(group => group.Options).Except([FromRuns.Output, .. Common.Saving])];

    /// <summary>A wide table's machines need no column of their own to be named.</summary>
    public static string? MachineOf(Invocation call) =>
        call.Get(Machine) ?? (call.Has(TableFlags.Wide) ? "machine" : null);

    public static void CheckSimulator(Invocation call)
    {
        if (new[] { Formula, Ode, Equations, FmuFlags.File, Runs }.Count(call.Has) != 1)
        {
            throw new CalibException(
                "Give the simulator in exactly one way: --simulator FORMULA, --ode EQUATIONS, --equations FILE, --fmu FILE or --runs RUNS."
            );
        }

        if (call.Has(FmuFlags.File))
        {
            call.Refuse("goes with --ode or --equations", Observe, ScheduleFlags.Add, ScheduleFlags.Set);
            return;
        }

        call.Refuse("goes with --fmu", FmuFlags.Step, FmuFlags.Timeout);
        if (!call.Has(Runs))
        {
            call.Refuse("goes with --runs or --fmu", Parameters);
        }

        if (!call.Has(Equations) && OdeOf(call) is null)
        {
            call.Refuse(
                "goes with --ode or --equations",
                [.. call.Has(Runs) ? [] : new[] { Time }, Observe, .. ScheduleFlags.All]
            );
        }
    }

    public static Simulator SimulatorOf(Invocation call) =>
        call.Fmu is { } fmu ? Simulator.Of(fmu, FmuParameters(call), call.Get(Time) ?? "time")
        : call.Get(Equations) is { } file ? Simulator.EquationsFile(file, call.Get(Time), call.Get(Observe))
        : OdeOf(call) is not { } equations ? Simulator.Formula(call.Get(Formula)!)
        : call.Get(Time) is not { } time
            ? throw new CalibException("--ode needs --time, the column that its derivatives are taken by.")
        : call.Has(Ode) || call.Has(Observe) ? Simulator.Ode(equations, time, call.Get(Observe))
        : Simulator.Equations(equations, time);

    private static string[] FmuParameters(Invocation call) =>
        call.Names(Parameters) is { Length: > 0 } names
            ? names
            : throw new CalibException(
                "--fmu needs --parameters, the FMU's parameters to calibrate. calib fmu FILE lists them."
            );

    /// <summary>The text of --ode, or that of --simulator where it has a time and the mark of a rate.</summary>
    private static string? OdeOf(Invocation call) =>
        call.Get(Ode)
        ?? (call.Has(Time) && call.Get(Formula) is { } text && text.AsSpan().ContainsAny("'\u2019") ? text : null);

    public static SamplingOptions SamplingOf(Invocation call) =>
        new()
        {
            Chains = call.Integer(Chains) ?? 4,
            Draws = call.Integer(Draws),
            Warmup = call.Integer(Warmup),
            Thin = call.Integer(Thin) ?? 1,
            Sampler = call.Choice<SamplerKind>(Sampler) ?? SamplerKind.Auto,
        };

    public static FleetOptions FleetOf(Invocation call) => MeasurementFlags.Apply(call, OwnOptions(call));

    private static FleetOptions OwnOptions(Invocation call) =>
        Common.FitOptionsOf(
            call,
            ScheduleFlags.Apply(
                call,
                new FleetOptions
                {
                    Response = call.Get(Common.Response)!,
                    Machine = MachineOf(call),
                    Model = call.Choice<DiscrepancyModel>(Model),
                    Vary = call.Names(Vary),
                    Scale = call.Choice<DiscrepancyScale>(Scale),
                    Orthogonal = call.Get(Orthogonal),
                    Lam2019 = call.Choice<Preset>(PresetName) switch
                    {
                        Preset.Fbc => throw new CalibException(
                            "--preset fbc is the model for one machine and a table of --runs."
                        ),
                        var preset => preset is not null,
                    },
                    Start = call.Numbers(Start),
                    Knots = call.Get(Knots) is { } knots ? Invocation.Naming(Knots, () => Grid.Values(knots)) : [],
                    Integration = call.Choice<IntegrationRule>(Common.Integration) ?? IntegrationRule.Auto,
                    Method = call.Choice<InferenceMethod>(Method) ?? InferenceMethod.Auto,
                    Sampling = SamplingOf(call),
                }
            )
        );
}
