namespace Calib.Core

open MathNet.Numerics

/// How one prediction did against its true value.
[<Struct>]
type PointScore =
    {
        /// Of the predictive mean.
        SquaredError: float
        /// The continuous ranked probability score.
        Crps: float
        /// Whether the value is inside the interval.
        Covered: bool
        /// Of the interval.
        Width: float
    }

/// How well predictions did against true values.
[<Sealed>]
type Scores internal (level: float, points: PointScore[]) =
    let covered = points |> Array.sumBy (fun point -> if point.Covered then 1 else 0)

    /// The number of predictions.
    member _.Count: int = points.Length

    /// The mean squared error of the predictive means.
    member _.Mse: float = points |> Array.averageBy (fun point -> point.SquaredError)

    /// The root of `Mse`.
    member this.Rmse: float = sqrt this.Mse

    /// The mean continuous ranked probability score.
    member _.Crps: float = points |> Array.averageBy (fun point -> point.Crps)

    /// The share of true values inside their intervals, from 0 to 1.
    member _.Coverage: float = float covered / float points.Length

    /// The binomial probability of a coverage this far from the level or further, on the side where it fell.
    /// It assumes independent errors, which a common discrepancy breaks.
    member this.CoverageP: float =
        let hits, misses = float covered, float (points.Length - covered)
        if this.Coverage < level then
            SpecialFunctions.BetaRegularized(misses, hits + 1.0, 1.0 - level)
        else
            SpecialFunctions.BetaRegularized(hits, misses + 1.0, level)

    /// The mean width of the intervals.
    member _.Width: float = points |> Array.averageBy (fun point -> point.Width)

/// Scores predictions.
[<RequireQualifiedAccess; CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module Scores =
    /// Scores one prediction, with a central interval of probability `level`.
    let point (level: float) (prediction: Mixture) (truth: float) : PointScore =
        let lower, upper = Mixture.interval level prediction
        { SquaredError = pown (Mixture.mean prediction - truth) 2
          Crps = Mixture.crps prediction truth
          Covered = lower <= truth && truth <= upper
          Width = upper - lower }

    /// Sums up scores that were made at this level.
    let ofPoints (level: float) (points: PointScore seq) : Scores =
        let all = Array.ofSeq points
        if all.Length = 0 then
            invalidArg (nameof points) "Give at least one score."
        Scores(level, all)

    /// Scores each prediction against its true value, with central intervals of probability `level`.
    let ofPredictions (level: float) (predictions: Mixture seq) (truths: float seq) : Scores =
        let predicted, actual = Array.ofSeq predictions, Array.ofSeq truths
        if predicted.Length = 0 || predicted.Length <> actual.Length then
            invalidArg (nameof truths) "Give one true value for each prediction, and at least one."
        Scores(level, Array.map2 (point level) predicted actual)
