using System.CommandLine;

namespace Calib.Cli;

/// <summary>The tool's streams, and whether a person is reading each.</summary>
internal sealed record Terminal(
    Func<Stream> Input,
    TextWriter Output,
    TextWriter Error,
    bool OutputIsSeen = false,
    bool ErrorIsSeen = false
);

/// <summary>Parses a command line, runs it, and turns every failure into one message and an exit code.</summary>
internal static class Tool
{
    public static int Run(string[] arguments, Terminal terminal, CancellationToken cancellation)
    {
        using var flags = Wording.Use((name, value) => value is null ? $"--{name}" : $"--{name} {value}");
        try
        {
            var parsed = Root().Parse(arguments.Length == 0 ? ["--help"] : arguments);
            if (parsed.Errors.Count > 0)
            {
                var names = parsed
                    .CommandResult.Command.Options.Select(option => option.Name)
                    .Concat(parsed.CommandResult.Command.Subcommands.Select(command => command.Name));
                var fault =
                    parsed.UnmatchedTokens.Count == 0
                        ? parsed.Errors[0].Message
                        : $"{Words.Quoted(parsed.UnmatchedTokens[0])} is not understood here.{(Words.Nearest(parsed.UnmatchedTokens[0], names) is { } near ? $" Did you mean {near}?" : "")}";
                throw new CalibException(
                    $"{fault} See calib {(parsed.CommandResult.Command is Verb verb ? verb.Name + " " : "")}--help."
                );
            }

            var code = Dispatch(parsed, terminal, cancellation);
            terminal.Output.Flush();
            return code;
        }
        catch (Exception failure)
        {
            var (code, message) = failure switch
            {
                _ when cancellation.IsCancellationRequested => (130, "Interrupted."),
                CalibException => (2, failure.Message),
                OutOfMemoryException => (
                    1,
                    "There is not enough memory for this. Use fewer rows or points, or --threads 1."
                ),
                IOException or UnauthorizedAccessException => (1, failure.Message),
                _ => (1, $"A fault in Calib itself stopped the work ({failure.GetType().Name}: {failure.Message})"),
            };
            terminal.Error.WriteLine(
                $"calib: {(Environment.GetEnvironmentVariable("CALIB_TRACE") is null ? message : failure)}"
            );
            return code;
        }
    }

    public static Command Root() => FmuFlags.AddTo(TableFlags.AddTo(Verbs()));

    private static int Dispatch(ParseResult parsed, Terminal terminal, CancellationToken cancellation)
    {
        var isHelp = parsed.Action is System.CommandLine.Help.HelpAction;
        switch (parsed.CommandResult.Command)
        {
            case Verb verb when isHelp:
                terminal.Output.Write(HelpText.Of(verb));
                return 0;
            case Verb verb when parsed.Action == verb.Action:
                using (var call = new Invocation(parsed, terminal, cancellation))
                {
                    return verb.Run(call);
                }

            default:
                var code = parsed.Invoke(
                    new InvocationConfiguration
                    {
                        Output = terminal.Output,
                        Error = terminal.Error,
                        EnableDefaultExceptionHandler = false,
                    }
                );
                terminal.Output.Write(isHelp ? $"Example:\n  {FitCommand.Example}\n" : "");
                return code;
        }
    }

    private static Command Verbs() =>
        new("calib", "Bayesian calibration of simulators, for one machine or a fleet.")
        {
            new System.CommandLine.Help.HelpOption(),
            new VersionOption(),
            FitCommand.Create(),
            PredictCommand.Create(),
            ScoreCommand.Create(),
            WhenCommand.Create(),
            UpdateCommand.Create(),
            CompareCommand.Create(),
            SearchCommand.Create(),
            NextCommand.Create(),
            PlanCommand.Create(),
            DesignCommand.Create(),
            RunCommand.Create(),
            RunCommand.CreateTask(),
            FmuCommand.Create(),
            FmuCommand.CreateWorker(),
            FlocCommand.Create(),
            EmulateCommand.Create(),
            SensitivityCommand.Create(),
            VariogramCommand.Create(),
            MapCommand.Create(),
            SimulateCommand.Create(),
            StudyCommand.Create(),
            StudyCommand.CreateTask(),
        };
}
