using Calib.Core;
using Microsoft.FSharp.Core;

namespace Calib;

/// <summary>Carries values and refusals across from the F# core.</summary>
internal static class Interop
{
    public static T OrThrow<T>(this FSharpResult<T, string> result) =>
        result.IsOk ? result.ResultValue : throw new CalibException(result.ErrorValue);

    /// <summary>A snapshot that the core refuses came from a damaged file.</summary>
    public static T OrDamaged<T>(this FSharpResult<T, string> result) =>
        result.IsOk ? result.ResultValue : throw new FormatException(result.ErrorValue);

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

    public static Kernel SeparableIf(this Kernel kernel, bool separable) =>
        separable ? KernelModule.separable(kernel) : kernel;

    /// <summary>The values of a named column.</summary>
    public static double[] Find(this IEnumerable<Tuple<string, double[]>> columns, string name) =>
        columns.First(column => column.Item1 == name).Item2;

    /// <summary>A query at so many points, which a model without inputs cannot count by its columns.</summary>
    public static Query QueryAt(Tuple<string, double[]>[] columns, int count, Part part, bool observed)
    {
        var query = columns.Length == 0 ? QueryModule.withoutInputs(count) : QueryModule.at(columns).OrThrow();
        return QueryModule.ofPart(part, observed ? QueryModule.observed(query) : query);
    }

    /// <summary>Computes pieces in parallel, each into its own slot.</summary>
    public static T[] Parallel<T>(this Execution execution, int count, Func<int, T> piece) =>
        ExecutionModule.init(execution, count, FuncConvert.FromFunc(piece));
}
