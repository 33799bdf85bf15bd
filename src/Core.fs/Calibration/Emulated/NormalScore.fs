namespace Calib.Core

/// A coordinate in which a uniform prior is standard normal. The logit's long tails would bend every ridge that meets a
/// bound far out of the way. An unknown without two bounds keeps its own coordinate.
[<RequireQualifiedAccess>]
module internal NormalScore =
    /// The step of the differences by which a prior's slope is found.
    [<Literal>]
    let private Step = 1e-5

    let coordinate (unknown: Unknown) (z: float) : float =
        if unknown.Transform.IsLogit then log (Gauss.cdf z / Gauss.cdf -z) else z

    let ofCoordinate (unknown: Unknown) (u: float) : float =
        if unknown.Transform.IsLogit then
            -float(sign u) * Gauss.quantile (1.0 / (1.0 + exp (abs u)))
        else
            u

    /// The derivative of `coordinate`.
    let slope (unknown: Unknown) (z: float) : float =
        if unknown.Transform.IsLogit then Gauss.density z / (Gauss.cdf z * Gauss.cdf -z) else 1.0

    /// The prior's.
    let logDensity (unknown: Unknown) (z: float) : float =
        Unknown.logDensity unknown (coordinate unknown z) + log (slope unknown z)

    /// The derivative of `logDensity`.
    let logSlope (unknown: Unknown) (z: float) : float =
        (logDensity unknown (z + Step) - logDensity unknown (z - Step)) / (2.0 * Step)
