using Calib.Core;

namespace Calib;

/// <summary>The distinct maxima of a simulator's likelihood.</summary>
public sealed class LikelihoodMaxima
{
    private static readonly string[] OwnColumns = ["rank", "log_likelihood", "starts"];

    internal LikelihoodMaxima(SearchResult found, IEnumerable<Warning> warnings, IEnumerable<string> notes)
    {
        var maxima = found.Maxima.ToArray();
        Table = new Table()
            .With("rank", maxima.Select((_, index) => index + 1.0))
            .With("log_likelihood", maxima.Select(maximum => maximum.LogLikelihood))
            .With("starts", maxima.Select(maximum => (double)maximum.Starts));
        foreach (var (index, name) in found.Parameters.Index())
        {
            var column = OwnColumns.Contains(name, StringComparer.OrdinalIgnoreCase) ? $"parameter.{name}" : name;
            Table = Table.With(column, maxima.Select(maximum => maximum.Values[index]));
        }

        TypedWarnings = [.. warnings, .. Warning.Of(found.Warnings)];
        Notes = Wording.Apply(notes.Concat(found.Notes));
    }

    /// <summary>
    /// The columns <c>rank, log_likelihood, starts</c>, and then one for each parameter. The best maximum is first.
    /// </summary>
    public Table Table { get; }

    /// <summary>Reasons to doubt the best maximum.</summary>
    public IReadOnlyList<string> Warnings => Warning.Texts(TypedWarnings);

    /// <summary>The same, each with its kind.</summary>
    public IReadOnlyList<Warning> TypedWarnings { get; }

    /// <summary>What was left out, and which parameters the data do not bound.</summary>
    public IReadOnlyList<string> Notes { get; }
}
