namespace Calib;

/// <summary>What a dump does not say, and how to measure it.</summary>
public sealed record FlocOptions
{
    /// <summary>The particles' diameter, where the dump has neither diameter nor radius.</summary>
    public double? Diameter { get; init; }

    /// <summary>The particles' density, where the dump has no mass.</summary>
    public double? Density { get; init; }

    /// <summary>The width of the cells over which height is measured. The default is twice the first frame's mean diameter.</summary>
    public double? Cell { get; init; }
}

/// <summary>The figures of each frame of some dumps.</summary>
public sealed class FlocSeries
{
    internal FlocSeries(FlocFrames frames) =>
        (Table, TypedWarnings, Notes) = (frames.Tables(int.MaxValue).Single(), frames.TypedWarnings, [.. frames.Notes]);

    /// <summary>A row for each whole frame.</summary>
    public Table Table { get; }

    /// <summary>Frames that were cut off, and figures that a dump could not give.</summary>
    public IReadOnlyList<string> Warnings => Warning.Texts(TypedWarnings);

    /// <summary>The same, each with its kind.</summary>
    public IReadOnlyList<Warning> TypedWarnings { get; }

    /// <summary>What was assumed.</summary>
    public IReadOnlyList<string> Notes { get; }
}

/// <summary>Measures flocs and biofilms in LAMMPS text dumps.</summary>
public static class Floc
{
    /// <summary>Measures each frame of some dumps, plain or gzipped. Memory does not grow with a frame's size.</summary>
    /// <param name="paths">The dumps. With more than one, the table has a column <c>file</c>.</param>
    /// <param name="options">What the dumps do not say.</param>
    /// <param name="work">Progress and cancellation.</param>
    /// <returns>A table with a row for each frame, and the warnings and notes.</returns>
    /// <exception cref="CalibException">A file is missing, damaged, or not a dump.</exception>
    /// <exception cref="OperationCanceledException">The work was cancelled.</exception>
    public static FlocSeries Measure(IReadOnlyList<string> paths, FlocOptions? options = null, Work? work = null)
    {
        using var frames = FlocFrames.Read(paths, InputFile.Open, options ?? new(), work ?? new());
        return new FlocSeries(frames);
    }

    /// <summary>As <see cref="Measure"/>, for more frames than memory should hold, or dumps that are not files.</summary>
    /// <param name="paths">The dumps' names.</param>
    /// <param name="open">The stream of a name, or null to open the file.</param>
    /// <param name="options">What the dumps do not say.</param>
    /// <param name="work">Progress and cancellation.</param>
    /// <returns>The frames' rows. Dispose of them to delete their temporary file.</returns>
    /// <exception cref="CalibException">A file is missing, damaged, or not a dump.</exception>
    /// <exception cref="OperationCanceledException">The work was cancelled.</exception>
    public static FlocFrames Spool(
        IReadOnlyList<string> paths,
        Func<string, Stream?> open,
        FlocOptions? options = null,
        Work? work = null
    ) => FlocFrames.Read(paths, path => open(path) ?? InputFile.Open(path), options ?? new(), work ?? new());
}
