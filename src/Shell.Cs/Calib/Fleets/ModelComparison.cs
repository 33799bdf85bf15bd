using Calib.Core;

namespace Calib;

/// <summary>Forms of a model side by side.</summary>
public sealed class ModelComparison
{
    internal ModelComparison(Comparison comparison, IEnumerable<Warning> warnings, IEnumerable<string> notes)
    {
        var forms = comparison.Candidates.ToArray();
        Table = new Table()
            .With("model", forms.Select(form => FleetOptions.NameOf(form.Discrepancy)))
            .With("scale", forms.Select(form => form.Scale.IsRelative ? "relative" : "additive"));
        if (forms[0].Observation is not null)
        {
            Table = Table.With("noise", forms.Select(form => FleetOptions.NameOf(form.Observation.Value)));
        }

        Table = Table
            .With("log_evidence", forms.Select(form => form.LogEvidence))
            .With("cv_crps", forms.Select(form => form.Validation.Crps))
            .With("cv_coverage", forms.Select(form => form.Validation.Coverage));
        Details = Table
            .With("ends_crps", forms.Select(form => form.Ends?.Value.Crps ?? double.NaN))
            .With("ends_coverage", forms.Select(form => form.Ends?.Value.Coverage ?? double.NaN))
            .With("machines_crps", forms.Select(form => form.Machines?.Value.Crps ?? double.NaN))
            .With("machines_coverage", forms.Select(form => form.Machines?.Value.Coverage ?? double.NaN));
        Recommendation = Wording.Apply(comparison.Recommendation);
        TypedWarnings = [.. warnings, .. Warning.Of(comparison.Best.TypedWarnings)];
        Notes = Wording.Apply(notes);
    }

    /// <summary>The columns <c>model, scale, log_evidence, cv_crps, cv_coverage</c>, with <c>noise</c> third where its kinds are compared.</summary>
    public Table Table { get; }

    /// <summary><see cref="Table"/>, and the scores of the ends of series and of whole machines apart.</summary>
    public Table Details { get; }

    /// <summary>Which form to use and why, in plain words.</summary>
    public string Recommendation { get; }

    /// <summary>Reasons to doubt the recommended form's fit.</summary>
    public IReadOnlyList<string> Warnings => Warning.Texts(TypedWarnings);

    /// <summary>The same, each with its kind.</summary>
    public IReadOnlyList<Warning> TypedWarnings { get; }

    /// <summary>What was assumed or left out.</summary>
    public IReadOnlyList<string> Notes { get; }
}
