using System.CommandLine;
using static Calib.Cli.Flags;

namespace Calib.Cli;

/// <summary>The options of a Functional Mock-up Unit. Only they make the tool load one's code.</summary>
internal static class FmuFlags
{
    public static readonly Option<string> File = Value(
        "--fmu",
        "FILE",
        "A Functional Mock-up Unit as the simulator. Its code runs with your rights."
    );
    public static readonly Option<string> Step = Value(
        "--fmu-step",
        "TIME",
        "The FMU's communication step. Default: its own."
    );
    public static readonly Option<string> Timeout = Value(
        "--fmu-timeout",
        "SECONDS",
        "After how long a simulation has hung. Default: far longer than those before it."
    );

    /// <summary>
    /// Gives the options to every command that opens a saved model, which may have been fitted with an FMU.
    /// </summary>
    public static Command AddTo(Command root)
    {
        foreach (var verb in root.Subcommands.Where(verb => !verb.Hidden && !verb.Options.Contains(File)))
        {
            if (verb.Arguments.Any(argument => argument.Name == Common.Saved.Name))
            {
                verb.Add(File);
                verb.Add(Timeout);
            }
        }

        return root;
    }

    public static Fmu Open(Invocation call, string path) =>
        Fmu.Open(
            path,
            new FmuOptions
            {
                Tool = Executable.Self,
                Workers = Math.Clamp(call.Integer(Common.Threads) ?? int.MaxValue, 1, Environment.ProcessorCount),
                Step = call.Number(Step),
                Timeout = call.Number(Timeout) is { } seconds
                    ? TimeSpan.FromSeconds(Math.Clamp(seconds, 0, 1e9))
                    : null,
            }
        );
}
