namespace Calib.Core

/// How an emulator's hyperparameters are estimated.
[<RequireQualifiedAccess>]
type Estimator =
    /// The mode of their marginal posterior under weak priors. Predictions allow for their uncertainty.
    | Posterior
    /// Restricted maximum likelihood, with the estimates plugged in.
    | Reml
    /// Maximum likelihood, with the estimates plugged in.
    | Ml

/// How runs at the same inputs differ.
[<RequireQualifiedAccess>]
type Noise =
    /// Whichever of `Absent`, `Constant` and `Replicates` the runs support.
    | Auto
    /// They do not: the simulator is deterministic.
    | Absent
    /// With one variance, which is fitted.
    | Constant
    /// With a variance that depends on the inputs: a second process, fitted to the replicates' log variances.
    | Replicates
    /// With the variance that this column gives for each row.
    | Given of column: string

/// Whether the algebra is exact.
[<RequireQualifiedAccess>]
type Approximation =
    /// Exact up to 3,000 distinct runs, and above that Vecchia's or inducing points, whichever predicts better.
    | Auto
    /// Exact, for up to 12,000 distinct runs.
    | Exact
    /// Vecchia's likelihood, and predictions from the nearest runs.
    | Vecchia

/// A Gaussian process emulator, before it has seen any runs.
[<NoEquality; NoComparison>]
type EmulatorModel =
    internal
        {
            /// None for a constant, or a linear trend in a two-stage or step emulator.
            Trend: Trend option
            /// The one with the highest likelihood is used.
            Kernels: Kernel[]
            Noise: Noise
            Estimator: Estimator
            /// How many inputs a two-stage emulator keeps; 0 for as many as matter.
            TwoStage: int option
            Approximation: Approximation
            /// The runs behind each prediction under Vecchia's approximation.
            Neighbours: int
            Starts: int
            /// Whether to emulate the logarithm of a positive response; None to let the runs decide.
            LogStates: bool option
            /// The categorical inputs, each with its levels.
            Categories: (string * string list)[]
            Priors: (string * Prior)[]
            Seed: int
        }

/// Makes `EmulatorModel` values.
[<RequireQualifiedAccess>]
module EmulatorModel =
    /// A constant trend, with the kernel and the noise chosen by the runs.
    let standard: EmulatorModel =
        { Trend = None
          Kernels =
            [| Kernel.matern52
               Kernel.separable Kernel.matern52
               { Kernel.matern52 with Shape = KernelShape.Matern 3.5 }
               Kernel.separable { Kernel.matern52 with Shape = KernelShape.Matern 3.5 }
               Kernel.gaussian
               Kernel.matern32
               Kernel.separable Kernel.matern32
               Kernel.exponential
               Kernel.separable Kernel.exponential |]
          Noise = Noise.Auto
          Estimator = Estimator.Posterior
          TwoStage = None
          Approximation = Approximation.Auto
          Neighbours = 200
          Starts = 3
          LogStates = None
          Categories = [||]
          Priors = [||]
          Seed = 1 }

    /// Chooses the trend.
    let withTrend (trend: Trend) (model: EmulatorModel) : EmulatorModel = { model with Trend = Some trend }

    /// The kernels to choose from.
    let withKernels (kernels: Kernel seq) (model: EmulatorModel) : EmulatorModel =
        if Seq.isEmpty kernels then
            invalidArg (nameof kernels) "Give at least one kernel."
        { model with Kernels = Array.ofSeq kernels }

    /// Keeps those of the kernels that are a product over the inputs, or else makes them so.
    let separable (model: EmulatorModel) : EmulatorModel =
        match model.Kernels |> Array.filter (fun kernel -> kernel.Separable || kernel.Shape.IsGaussian) with
        | [||] -> { model with Kernels = Array.map Kernel.separable model.Kernels }
        | products -> { model with Kernels = products }

    /// Chooses the noise.
    let withNoise (noise: Noise) (model: EmulatorModel) : EmulatorModel = { model with Noise = noise }

    /// Chooses the estimator.
    let withEstimator (estimator: Estimator) (model: EmulatorModel) : EmulatorModel =
        { model with Estimator = estimator }

    /// A linear model of all inputs, and a field over those with the largest standardised coefficients: `keep` of them,
    /// or with None each that has a tenth of the largest.
    let twoStage (keep: int option) (model: EmulatorModel) : EmulatorModel =
        { model with TwoStage = Some(defaultArg keep 0) }

    /// Chooses between exact and approximate algebra.
    let withApproximation (approximation: Approximation) (model: EmulatorModel) : EmulatorModel =
        { model with Approximation = approximation }

    /// How many runs are behind each prediction under Vecchia's approximation.
    let withNeighbours (neighbours: int) (model: EmulatorModel) : EmulatorModel = { model with Neighbours = neighbours }

    /// How many starting points the search has.
    let withStarts (starts: int) (model: EmulatorModel) : EmulatorModel = { model with Starts = starts }

    /// Says whether to emulate the logarithm of the response, or of a series' positive states, which the runs
    /// otherwise decide. With false, no input is taken on the log scale either.
    let withLogStates (onLogs: bool) (model: EmulatorModel) : EmulatorModel = { model with LogStates = Some onLogs }

    /// Makes an input categorical. Its column, in the runs and in a query, holds places among these levels, from 0.
    let withCategories (input: string) (levels: string seq) (model: EmulatorModel) : EmulatorModel =
        { model with Categories = Array.append [| input, List.ofSeq levels |] model.Categories }

    /// A prior or a fixed value for `field.sd`, `field.length`, `field.length.INPUT`, `field.power` or `noise.sd`.
    let withPrior (name: string) (prior: Prior) (model: EmulatorModel) : EmulatorModel =
        { model with Priors = Array.append [| name, prior |] model.Priors }

    /// The seed of the subsets on which the search starts, and of a step emulator's paths.
    let withSeed (seed: int) (model: EmulatorModel) : EmulatorModel = { model with Seed = seed }

    let internal check (model: EmulatorModel) : unit =
        if model.Starts < 1 || model.Starts > 100 then
            refuse "The number of starts must be from 1 to 100."
        if model.Neighbours < 5 || model.Neighbours > 2000 then
            refuse "The number of neighbours must be from 5 to 2000."
        for name, levels in model.Categories do
            if levels.IsEmpty || levels.Length > 100 || List.distinct levels <> levels then
                refuse
                    $"The category {name} has {levels.Length} levels. It takes from 1 to 100, each with its own name."
        if defaultArg model.TwoStage 0 < 0 then
            refuse "A two-stage emulator must keep at least one input."
