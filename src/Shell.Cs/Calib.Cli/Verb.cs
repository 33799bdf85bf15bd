using System.CommandLine;

namespace Calib.Cli;

/// <summary>A command of the tool, with an example for its help and the options that every command has.</summary>
internal sealed class Verb : Command
{
    /// <summary>Makes a command whose action gives its exit code.</summary>
    public Verb(
        string name,
        string description,
        string example,
        Func<Invocation, int> run,
        params IEnumerable<Symbol> symbols
    )
        : base(name, description)
    {
        (Example, Run) = (example, run);
        SetAction(_ => 0);
        foreach (var symbol in symbols.Concat(Common.Everywhere.Options))
        {
            if (symbol is Argument argument)
            {
                Add(argument);
            }
            else
            {
                Add((Option)symbol);
            }
        }
    }

    /// <summary>Makes a command that succeeds unless it throws.</summary>
    public Verb(
        string name,
        string description,
        string example,
        Action<Invocation> run,
        params IEnumerable<Symbol> symbols
    )
        : this(
            name,
            description,
            example,
            call =>
            {
                run(call);
                return 0;
            },
            symbols
        ) { }

    public string Example { get; }

    /// <summary>The headings under which its help lists a command's own options, where it has many.</summary>
    public IReadOnlyList<OptionGroup> Groups { get; init; } = [];

    public Func<Invocation, int> Run { get; }
}
