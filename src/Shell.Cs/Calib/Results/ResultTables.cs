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

    /// <summary>The findings with further warnings and notes after their own.</summary>
    public static Findings With(this Findings findings, IEnumerable<Warning> warnings, IEnumerable<string> notes) =>
        new(
            findings.Estimates,
            findings.LogEvidence,
            [.. findings.Warnings.Union(warnings.Select(warning => warning.ToCore()))],
            [.. findings.Notes.Union(notes)],
            findings.Settings,
            findings.Draws
        );

    /// <summary>The posterior with the doubts about the reading of its tables added to its warnings.</summary>
    public static Posterior WithWarningsOf(this Posterior posterior, params IEnumerable<Table> tables) =>
        new(posterior.Fitted, posterior.Findings.With(tables.SelectMany(table => table.TypedWarnings), []));

    /// <summary>The posterior with further warnings, and without its own of a kind that they explain.</summary>
    public static Posterior WithWarnings(
        this Posterior posterior,
        IEnumerable<Warning> warnings,
        WarningKind? explained = null
    )
    {
        var found = posterior.Findings;
        var kept = new Findings(
            estimates: found.Estimates,
            logEvidence: found.LogEvidence,
            warnings:
            [
                .. found
                    .Warnings.Zip(Warning.Of(found.Warnings))
                    .Where(pair => pair.Second.Kind != explained)
                    .Select(pair => pair.First),
            ],
            notes: found.Notes,
            settings: found.Settings,
            draws: found.Draws
        );
        return new(posterior.Fitted, kept.With(warnings, []));
    }

    /// <summary>The posterior with the host's notes, such as rows left out, added to its own.</summary>
    public static Posterior WithNotes(this Posterior posterior, IEnumerable<string> notes) =>
        new(posterior.Fitted, posterior.Findings.With([], notes));
}
