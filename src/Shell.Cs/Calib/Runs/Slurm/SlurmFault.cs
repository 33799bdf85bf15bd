using System.Text.RegularExpressions;

namespace Calib;

/// <summary>One of Slurm's commands failed. Its exit code is 1 whatever the cause, so the words must tell.</summary>
internal sealed partial class SlurmFault(string message) : IOException(message)
{
    /// <summary>The controller was busy or away. It may still have done what was asked.</summary>
    public bool IsTransient => Unanswered().IsMatch(Message);

    /// <summary>Too many jobs are queued. One sentence serves every limit, and the reason before it says which.</summary>
    public bool IsQueueFull =>
        IsSharedLimit
        || OwnLimit().IsMatch(Message)
        || (Message.Contains("submit limit") && !Reason().IsMatch(Message));

    /// <summary>Other people's jobs count towards the limit too.</summary>
    public bool IsSharedLimit => SharedLimit().IsMatch(Message);

    [GeneratedRegex(
        "Socket timed out|Unable to contact slurm controller|Zero Bytes|standby mode|connection failure|Connection (refused|reset|timed out)|Transport endpoint|Unexpected missing socket|backoff",
        RegexOptions.IgnoreCase
    )]
    private static partial Regex Unanswered();

    [GeneratedRegex("MaxSubmitJob")]
    private static partial Regex OwnLimit();

    [GeneratedRegex("GrpSubmitJobs|MaxSubmitJobsPerAccount|queue full|Resource temporarily unavailable")]
    private static partial Regex SharedLimit();

    [GeneratedRegex(@"\b(QOS|Assoc|Max)[A-Z][a-z]+[A-Z]")]
    private static partial Regex Reason();
}
