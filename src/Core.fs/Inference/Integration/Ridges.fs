namespace Calib.Core

/// Walks down the ridges that leave a mode. Draws from a fitted proposal seldom get far along a long or bent one.
[<RequireQualifiedAccess>]
module internal Ridges =
    /// A walk ends this far below the mode, in log density.
    [<Literal>]
    let private Depth = 5.0

    /// Its last point still counts down to here.
    [<Literal>]
    let private LastDepth = 8.0

    /// A climb back onto the ridge need gain no more finely than this.
    [<Literal>]
    let private Tolerance = 0.3

    /// In sds at the mode.
    [<Literal>]
    let private FirstStep = 1.3

    /// The factor by which steps grow while the ridge is nearly level.
    [<Literal>]
    let private Lengthening = 1.4

    /// The steps after the first, which together reach a dozen sds.
    [<Literal>]
    let private FurtherSteps = 4

    /// A component's variance along the ridge, in squared steps: enough to meet its neighbours.
    [<Literal>]
    let private Overlap = 0.4

    /// A coordinate with a smaller variance has no ridge worth walking.
    [<Literal>]
    let private SharpVariance = 0.04

    /// The profile of the density along one coordinate, in one direction, as components that each reach to their
    /// neighbours.
    let private walk
        (target: LogDensity)
        (mode: Mode)
        (covariance: Matrix)
        (k: int, sign: float)
        : StudentComponent list =
        let size = mode.Point.Length
        let sd = sqrt covariance[k, k]
        let others = Indices.indicesWhere size ((<>) k)
        let first = Vector.scaled (sign / sd) (Matrix.column covariance k)
        let root = Modes.conditional mode others
        // The other coordinates climb back onto the ridge, in units of their conditional sds at the mode.
        let settle (guess: float[]) : Optimum =
            let place (z: float[]) =
                Vector.plus guess 1.0 (Vector.replace others (Cholesky.upperOf root z) (Array.zeroCreate size))
            let pull (slope: float[]) = Cholesky.lowerOf root (Indices.pick others slope)
            let found = Modes.climb (LogDensity.through place pull target) Tolerance (Array.zeroCreate others.Length)
            { found with Point = place found.Point }
        let rec onwards (from: Optimum) (step: float[]) (left: int) =
            let next = settle (Vector.plus from.Point 1.0 step)
            let moved = Vector.minus next.Point from.Point
            let drop = mode.LogDensity - next.Value
            let scale =
                Matrix.init size size (fun i j ->
                    covariance[i, j] - covariance[i, k] * covariance[j, k] / covariance[k, k]
                    + Overlap * moved[i] * moved[j])
            let parts =
                if drop < LastDepth then
                    Option.toList (Proposal.lobe (exp (-0.5 * max 0.0 drop)) next.Point scale)
                else
                    []
            if drop < Depth && left > 0 then
                parts
                @ onwards
                    next
                    (Vector.scaled (if from.Value - next.Value < 1.0 then Lengthening else 1.0) moved)
                    (left - 1)
            else
                parts
        // A normal density falls by 4.5 in 3 sds, and needs no walk.
        if abs (mode.LogDensity - target.At(Vector.plus mode.Point 3.0 first) - 4.5) < 1.0 then
            []
        else
            onwards { Point = mode.Point; Value = mode.LogDensity } (Vector.scaled FirstStep first) FurtherSteps

    /// Components along every coordinate that is not sharply known. Their shares are relative to each other.
    let lobes (execution: Execution) (target: LogDensity) (mode: Mode) : StudentComponent[] =
        let covariance = Modes.covariance mode
        Indices.indicesWhere mode.Point.Length (fun k -> mode.Point.Length > 1 && covariance[k, k] > SharpVariance)
        |> Array.collect (fun k -> [| k, 1.0; k, -1.0 |])
        |> Execution.map execution (walk target mode covariance)
        |> Array.collect Array.ofList
