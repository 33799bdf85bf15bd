using Calib.Core;

namespace Calib;

/// <summary>The range of one input.</summary>
/// <param name="Name">The input's name.</param>
/// <param name="Low">Its least value.</param>
/// <param name="High">Its greatest value.</param>
/// <param name="Log">Whether its logarithm is spread evenly, and not the input itself.</param>
public sealed record InputRange(string Name, double Low, double High, bool Log = false)
{
    /// <summary>Reads <c>a=0:1</c> or <c>b=1e-5:1e-2:log</c>.</summary>
    /// <param name="text">The range.</param>
    /// <returns>The input's name, its bounds, and whether it is spread over its logarithm.</returns>
    /// <exception cref="CalibException">It has another form.</exception>
    public static InputRange Parse(string text)
    {
        var (name, value) = Assignment.Split(text, "a=0:1 or b=1e-5:1e-2:log");
        return
            value.ToLowerInvariant().Split(':', StringSplitOptions.TrimEntries) is [var low, var high, .. var scale]
            && scale is [] or ["log"] or ["linear"]
            ? new InputRange(name, Assignment.Number(low), Assignment.Number(high), scale is ["log"])
            : throw new CalibException(
                $"{Words.Quoted(text)} is not a range. Write NAME=LOW:HIGH, or NAME=LOW:HIGH:log."
            );
    }

    internal static Extent[] ToCore(IEnumerable<InputRange> ranges) =>
        [
            .. ranges.Select(range =>
                range.Log
                    ? ExtentModule.logarithmic(range.Name, range.Low, range.High).OrThrow()
                    : ExtentModule.linear(range.Name, range.Low, range.High).OrThrow()
            ),
        ];
}
