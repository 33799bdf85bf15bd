using Calib.Core;
using Microsoft.FSharp.Collections;
using Microsoft.FSharp.Core;

namespace Calib.FSharp;

/// <summary>
/// Carries posteriors between the core, which has no files, and result folders. The C# library shows no F# type, so
/// this is a package of its own.
/// </summary>
public static class ModelFiles
{
    /// <summary>Writes a result folder without a report, whole or not at all. The calib tool can predict from it.</summary>
    /// <param name="folder">Where. It replaces an earlier result, and nothing else.</param>
    /// <param name="response">The name that the response has in tables. Machines' labels are in the column <c>machine</c>.</param>
    /// <param name="posterior">What the core fitted. For a dynamic emulator, use <see cref="ToModel"/> with all its states.</param>
    /// <returns>Nothing, or why the result could not be saved.</returns>
    public static FSharpResult<Unit, string> Save(string folder, string response, Posterior posterior) =>
        Attempt<Unit>(() =>
        {
            ModelKinds.Of([response], [posterior]).Save(folder, report: false);
            return null!;
        });

    /// <summary>Opens a saved model that has one posterior. For an emulator of several responses, use <see cref="ToPosteriors"/>.</summary>
    /// <param name="path">A result folder, or its model.json.</param>
    /// <returns>The posterior, or why it could not be opened.</returns>
    public static FSharpResult<Posterior, string> Load(string path) =>
        Attempt(() => Only(FittedModel.Load(path), path));

    /// <summary>Opens a saved model whose simulator was a function, which no file can hold.</summary>
    /// <param name="path">A result folder, or its model.json.</param>
    /// <param name="simulator">The simulator again.</param>
    /// <returns>The posterior, or why it could not be opened.</returns>
    public static FSharpResult<Posterior, string> Load(string path, Core.Simulator simulator) =>
        Attempt(() => Only(FittedModel.Load(path, Simulator.Of(simulator)), path));

    /// <summary>The C# library's model, which predicts from tables and saves itself with a report.</summary>
    /// <param name="posteriors">The response's name and its posterior; for an emulator, each of its responses or states.</param>
    /// <returns>The model, or why the posteriors are not one model.</returns>
    public static FSharpResult<FittedModel, string> ToModel(IEnumerable<Tuple<string, Posterior>> posteriors) =>
        Attempt(() =>
        {
            var all = posteriors.ToArray();
            return ModelKinds.Of([.. all.Select(one => one.Item1)], [.. all.Select(one => one.Item2)]);
        });

    /// <summary>The core's posterior of a model that the C# library fitted or opened; for an emulator, one for each response.</summary>
    /// <param name="model">The model.</param>
    /// <returns>The posteriors, in the order of the responses.</returns>
    public static FSharpList<Posterior> ToPosteriors(FittedModel model) =>
        ListModule.OfArray<Posterior>(model is Emulator emulator ? [.. emulator.Parts] : [model.Posterior]);

    private static Posterior Only(FittedModel model, string path) =>
        ToPosteriors(model) is { Length: 1 } one
            ? one.Head
            : throw new CalibException(
                $"{path} holds several responses. Open it with FittedModel.Load and ModelFiles.ToPosteriors."
            );

    private static FSharpResult<T, string> Attempt<T>(Func<T> work)
    {
        try
        {
            return FSharpResult<T, string>.NewOk(work());
        }
        catch (Exception failure) when (failure is CalibException or IOException)
        {
            return FSharpResult<T, string>.NewError(failure.Message);
        }
    }
}
