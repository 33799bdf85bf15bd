using Calib.Core;

namespace Calib;

/// <summary>A fit's findings as tables.</summary>
internal static class ResultTables
{
    public static Table Parameters(IReadOnlyList<Parameter> parameters, double level)
    {
        var bounds = parameters.Select(parameter => parameter.Interval(level)).ToArray();
        var table = new Table()
            .With("name", parameters.Select(p => p.Name))
            .With("mean", parameters.Select(p => p.Mean))
            .With("sd", parameters.Select(p => p.Sd))
            .With("lower", bounds.Select(b => b.Lower))
            .With("upper", bounds.Select(b => b.Upper))
            .With("median", parameters.Select(p => p.Median));
        if (!parameters.Any(parameter => parameter.Rhat is not null))
        {
            return table;
        }

        table = table
            .With("mode", parameters.Select(p => p.Mode))
            .With("ess", parameters.Select(p => p.Ess ?? double.NaN))
            .With("rhat", parameters.Select(p => p.Rhat ?? double.NaN))
            .With("tail_ess", parameters.Select(p => p.TailEss ?? double.NaN));
        return new[] { 10, 25, 75, 90 }.Aggregate(table, (sofar, percent) =>
            sofar.With($"q{percent}", parameters.Select(p => p.Quantile(percent / 100.0)))
        );
    }

    public static Table Draws(Draws draws, bool withChains)
    {
        var chains = Enumerable.Range(0, draws.Chains).ToArray();
        Column Joined(string name, Func<int, IEnumerable<double>> ofChain) =>
            new(name, [.. chains.SelectMany(ofChain)], null);
        Column[] columns =
        [
            Joined("chain", chain => Enumerable.Repeat(chain + 1.0, draws.Count)),
            Joined("draw", _ => Enumerable.Range(1, draws.Count).Select(draw => (double)draw)),
            .. draws.Names.Select(name => Joined(name, chain => draws.Trace(chain, name))),
        ];
        return new Table(withChains ? columns : columns[1..], "the draws", null, []);
    }

    /// <summary>With the doubts about how its tables were read.</summary>
    public static Posterior WithWarningsOf(this Posterior posterior, params IEnumerable<Table> tables) =>
        posterior.WithWarnings(tables.SelectMany(table => table.TypedWarnings));

    /// <summary>With further warnings, and without its own of a kind that they explain.</summary>
    public static Posterior WithWarnings(
        this Posterior posterior,
        IEnumerable<Warning> warnings,
        WarningKind? explained = null
    ) =>
        PosteriorModule.withWarnings(
            posterior
                .TypedWarnings.Where(own => Warning.Of(own).Kind != explained)
                .Concat(warnings.Select(warning => warning.ToCore())),
            posterior
        );

    public static Posterior WithNotes(this Posterior posterior, IEnumerable<string> notes) =>
        PosteriorModule.addNotes(notes, posterior);
}
