using Calib.Core;

namespace Calib;

/// <summary>The sections of a fleet's report.</summary>
internal sealed class FleetReport(FleetFit fit, Report report, Execution execution)
{
    public void Add(Prediction? predictions)
    {
        _ = (predictions, execution);
        report.Parameters(fit);
    }
}
