using System.CommandLine;
using static Calib.Cli.Flags;

namespace Calib.Cli;

/// <summary>The options of several responses, of the noise, and of related parameters.</summary>
internal static class MeasurementFlags
{
    private static readonly Option<string> Which = Value(
        "--which",
        "COLUMN",
        "The column that names each row's response. For a column each, give --response A,B."
    );
    private static readonly Option<string[]> Noise = Values(
        "--noise",
        "[RESPONSE=]KIND",
        "constant (the default), proportional, combined, lognormal or student. compare weighs several."
    );
    private static readonly Option<string> NoiseSd = Value("--noise-sd", "COLUMN", "Each row's known sd.");
    private static readonly Option<bool> Correlated = Switch(
        "--correlated",
        "The parameters of --vary are correlated between machines."
    );

    public static Option<string[]> Per { get; } =
        Values("--per", "NAME=COLUMN", "The parameter has a value for each category in the column.");

    public static Option[] OfRows => [Which, Noise, NoiseSd];

    public static Option[] OfParameters => [Correlated, Per];

    public static Option[] All => [.. OfRows, .. OfParameters];

    /// <summary>The kinds of noise that are given for no one response.</summary>
    public static NoiseKind[] KindsOf(Invocation call) =>
        [.. call.Names(Noise).Where(text => !text.Contains('=')).Select(KindOf).Distinct()];

    public static FleetOptions Apply(Invocation call, FleetOptions options)
    {
        var named = call.Names(Noise)
            .Where(text => text.Contains('='))
            .Select(text => Assignment.Split(text, "y=student"))
            .ToArray();
        if (named.CountBy(noise => noise.Name).FirstOrDefault(count => count.Value > 1).Key is { } twice)
        {
            throw new CalibException($"--noise: {Words.Quoted(twice)} is given twice. Keep one.");
        }

        return options with
        {
            Which = call.Get(Which),
            Noise = KindsOf(call).FirstOrDefault(),
            NoiseByResponse = named.ToDictionary(noise => noise.Name, noise => KindOf(noise.Value)),
            NoiseSd = call.Get(NoiseSd),
            Correlated = call.Get(Correlated),
            Per = call.Pairs(Per, "a=material"),
        };
    }

    private static NoiseKind KindOf(string text) => Words.Choice<NoiseKind>(Noise.Name, text);
}
