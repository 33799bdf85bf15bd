namespace Calib;

/// <summary>Which part of a calibrated model to predict.</summary>
public enum ModelPart
{
    /// <summary>The true response: simulator plus discrepancy.</summary>
    Response,

    /// <summary>The simulator alone, at the calibrated parameters.</summary>
    Simulator,

    /// <summary>What the simulator misses.</summary>
    Discrepancy,

    /// <summary>The part of the discrepancy that all machines share.</summary>
    Common,
}

/// <summary>What to predict.</summary>
public sealed record PredictOptions
{
    /// <summary>The part of the model. The default is the true response.</summary>
    public ModelPart Part { get; init; }

    /// <summary>Adds the measurement noise.</summary>
    public bool Observed { get; init; }

    /// <summary>Holds the hyperparameters at their most probable values.</summary>
    public bool PlugIn { get; init; }

    /// <summary>The probability inside an interval.</summary>
    public double Level { get; init; } = 0.95;

    /// <summary>
    /// The future of a model with histories or events: the time, their columns, and perhaps the machine. Without it,
    /// each history holds its last value.
    /// </summary>
    public Table? Schedule { get; init; }

    internal static double Checked(double level) =>
        level is >= 1e-6 and <= 1 - 1e-9
            ? level
            : throw new CalibException(
                $"The level {Words.Show(level)} is not between 0 and 1. For 90% intervals give 0.9."
            );
}
