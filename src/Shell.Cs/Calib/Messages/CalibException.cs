namespace Calib;

/// <summary>Input that cannot be used. The message names the cause, the place and the remedy.</summary>
public sealed class CalibException : Exception
{
    /// <summary>Makes the exception.</summary>
    /// <param name="message">The cause, the place and the remedy.</param>
    /// <param name="inner">The failure behind it, if any.</param>
    public CalibException(string message, Exception? inner = null)
        : base(Wording.Apply(message), inner) { }
}
