namespace Calib.Core

/// The rule by which a density was integrated.
[<RequireQualifiedAccess>]
type Quadrature =
    /// There was nothing to integrate.
    | Exact
    /// Laplace's approximation at the mode.
    | Mode
    /// INLA's central composite design.
    | Ccd
    /// A grid over every coordinate.
    | Grid
    /// A Gaussian, tested by importance weights.
    | CheckedGaussian
    /// A grid over the wide coordinates, and a tested Gaussian for the sharp ones.
    | GridAndGaussian
    /// Adaptive importance sampling.
    | ImportanceSampling

    /// The name in a fit's settings.
    override this.ToString() : string =
        match this with
        | Exact -> "exact"
        | Mode -> "mode"
        | Ccd -> "ccd"
        | Grid -> "grid"
        | CheckedGaussian -> "checked Gaussian"
        | GridAndGaussian -> "grid and checked Gaussian"
        | ImportanceSampling -> "importance sampling"

/// A posterior as weighted points.
[<NoEquality; NoComparison>]
type internal WeightedNodes =
    {
        Points: float[][]
        /// They sum to one.
        Weights: float[]
        /// The logarithm of the density's integral.
        LogEvidence: float
        /// One for each coordinate.
        Marginals: Mixture[]
        Rule: Quadrature
        /// The rule's estimate of its own relative error; NaN where it has none.
        Error: float
    }
