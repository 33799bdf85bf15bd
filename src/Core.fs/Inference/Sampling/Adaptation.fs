namespace Calib.Core

open System

/// Fits an iteration's moves to what the chains have seen.
[<RequireQualifiedAccess>]
module internal Adaptation =
    /// An acceptance rate counts as at least this, which is about the least that a batch can measure.
    [<Literal>]
    let private LeastRate = 0.001

    /// An iteration draws from the fitted proposal often enough to expect this many moves.
    [<Literal>]
    let private MovesWanted = 0.4

    [<Literal>]
    let private MostTries = 8.0

    /// However good the proposal looks, each draw from it comes with this much local work, in evaluations. That
    /// frees a chain from a tail where the proposal is thin.
    [<Literal>]
    let private LeastLocalWork = 0.2

    /// The random-walk steps of an iteration, times the proposal's acceptance rate.
    [<Literal>]
    let private WalksByRate = 0.08

    [<Literal>]
    let private MostWalks = 3.0

    /// The gradients that a trajectory is taken to need until some have been made.
    [<Literal>]
    let TypicalLeaps = 7.0

    /// A proposal accepted this often is as good as a fitted one gets, and is left alone.
    [<Literal>]
    let private ExcellentRate = 0.7

    /// A chain's point counts as this share of an independent one, where the shape is estimated.
    [<Literal>]
    let private PointWorth = 0.1

    /// The points, for each coordinate, that a proposal needs at least.
    [<Literal>]
    let private PointsToFit = 20

    /// The points, for each coordinate, that pay for one more component.
    [<Literal>]
    let private PointsPerComponent = 60

    [<Literal>]
    let private MostComponents = 4

    /// Shares the work between the fitted proposal and the local moves. For each evaluation, a proposal accepted at
    /// rate a gives about a^2 independent draws, and a trajectory of cost c gives 1 / c. Each gets work in that ratio.
    let balanced (trajectoryCost: float option) (rate: float) (moves: Moves) : Moves =
        let accepted = if rate > LeastRate then rate else LeastRate
        match trajectoryCost with
        | Some cost ->
            let triesForEach = pown (cost * accepted) 2
            let tries = ceil (List.min [ MovesWanted / accepted; triesForEach; MostTries ])
            let local = tries * max (1.0 / triesForEach) (LeastLocalWork / cost)
            { moves with Tries = int tries; Local = min 1.0 local }
        | None -> { moves with Local = Math.Clamp(WalksByRate / accepted, LeastLocalWork, MostWalks) }

    let private evenly (count: int) : float[] = Array.create count (1.0 / float count)

    /// The factor of the points' covariance within each chain and mode, which unlike the pooled one does not span
    /// the gap between two modes. The old shape counts as a few points.
    let private shapeOf (points: float[][][]) (moves: Moves) : Matrix =
        let size = moves.Shape.Rows
        let count = float (Array.sumBy Array.length points)
        let keep = float size / (float size + PointWorth * count)
        let covariance = Matrix(size, size)
        Product.addGram keep moves.Shape covariance
        let nearestMode (point: float[]) =
            let distance (k: int) =
                Vector.squares (Cholesky.lowerOf moves.Shape (Vector.minus point moves.Modes[k]))
            if moves.Modes.Length < 2 then
                0
            else
                Array.minBy distance (Array.init moves.Modes.Length id)
        for _, group in Array.collect (Array.groupBy nearestMode) points do
            let own = Statistics.weightedCovariance (evenly group.Length) group
            Simd.addScaled
                ((1.0 - keep) * float group.Length / count)
                own.Data
                0
                covariance.Data
                0
                (own.Rows * own.Stride)
        defaultArg (Cholesky.regularised Workspace.Lasting 1e-9 covariance) moves.Shape

    /// Whether a proposal fitted to these points should beat one that is accepted at this rate. Both sides are
    /// Kullback-Leibler divergences: of a normal fitted to so many independent points, and the one that the rate
    /// implies.
    let private isWorthFitting (points: float[][][]) (rate: float) : bool =
        let size = points[0].[0].Length
        let worth () =
            Array.init size (fun k -> Diagnostics.effectiveSize (points |> Array.map (fun chain -> Points.row chain k)))
            |> Statistics.mean
        let implied = pown (Gauss.quantile (0.5 * max LeastRate rate)) 2
        rate < ExcellentRate
        && Array.sumBy Array.length points > PointsToFit * size
        && float (size * (size + 3)) / (4.0 * worth ()) < implied

    /// Fits the local shape to the points of each chain, and the proposal too if that should improve it.
    let refitted (points: float[][][]) (rate: float) (moves: Moves) : Moves =
        let pooled = Array.concat points
        let components = min MostComponents (1 + pooled.Length / (PointsPerComponent * moves.Shape.Rows))
        let fitted =
            if isWorthFitting points rate then
                Proposal.fit components (evenly pooled.Length) pooled
            else
                [||]
        { moves with
            Fitted = (if fitted.Length > 0 then fitted else moves.Fitted)
            Shape = shapeOf points moves }
