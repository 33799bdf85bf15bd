namespace Calib;

public static partial class Calibration
{
    /// <summary>
    /// Finds the distinct maxima of the likelihood inside the priors' ranges, from no starting values. The simulator
    /// stands alone, with no discrepancy and the same parameters for all machines.
    /// </summary>
    /// <param name="data">The measurements.</param>
    /// <param name="simulator">A formula, an ODE or a delegate.</param>
    /// <param name="options">The columns, the noise, the priors and any starting values, as for a fit.</param>
    /// <param name="work">Threads, progress and cancellation.</param>
    /// <returns>The maxima, best first.</returns>
    /// <exception cref="CalibException">The data or the model cannot be used.</exception>
    /// <exception cref="OperationCanceledException">The work was cancelled.</exception>
    public static LikelihoodMaxima Search(Table data, Simulator simulator, FleetOptions options, Work? work = null)
    {
        var (model, fleet, rows, notes) = Prepare(data, simulator, options);
        var found = Core.Search.maxima(Work.ExecutionOf(work), model, fleet).OrThrow();
        return new LikelihoodMaxima(found, rows.TypedWarnings, notes);
    }
}
