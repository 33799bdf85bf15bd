using Calib.Core;
using Microsoft.FSharp.Core;

namespace Calib;

/// <summary>Carries values and refusals across from the F# core.</summary>
internal static class Interop
{
    public static T OrThrow<T>(this FSharpResult<T, string> result) =>
        result.IsOk ? result.ResultValue : throw new CalibException(result.ErrorValue);

    /// <summary>Calls internal functions of the core, which refuse by an exception of their own.</summary>
    public static T Guard<T>(Func<T> call)
    {
        try
        {
            return call();
        }
        catch (InputException refusal)
        {
            throw new CalibException(refusal.Message, refusal);
        }
    }

    /// <summary>Calls a public function of the core that refuses its arguments as F# does.</summary>
    public static T Checked<T>(Func<T> call)
    {
        try
        {
            return call();
        }
        catch (ArgumentException refusal)
        {
            throw new CalibException(refusal.Message.Split(" (Parameter '")[0], refusal);
        }
    }

    public static double? OrNull(this FSharpOption<double>? option) => option?.Value;

    public static FSharpOption<T>? Optional<T>(T? value)
        where T : class => value is null ? null : FSharpOption<T>.Some(value);

    /// <summary>Computes pieces in parallel, each into its own slot.</summary>
    public static T[] Parallel<T>(this Execution execution, int count, Func<int, T> piece) =>
        ExecutionModule.init(execution, count, FuncConvert.FromFunc(piece));
}
