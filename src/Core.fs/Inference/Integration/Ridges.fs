namespace Calib.Core

/// Walks down the ridges that leave a mode. Draws from a fitted proposal seldom get far along a long or bent one.
[<RequireQualifiedAccess>]
module internal Ridges =
    /// A walk ends this far below the mode, in log density.
    [<Literal>]
    let private Depth = 5.0

    /// The profile of the density along one coordinate, in one direction, as lobes that each reach to their neighbours.
    let private walk
        (target: LogDensity)
        (mode: Mode)
        (covariance: Matrix)
        (k: int, sign: float)
        : StudentComponent list =
        let size, sd = mode.Point.Length, sqrt covariance[k, k]
        let others, first = Indices.indicesWhere size ((<>) k), Vector.scaled (sign / sd) (Matrix.column covariance k)
        let root = Modes.conditional mode others
        // The other coordinates climb back onto the ridge, in units of their conditional sds at the mode.
        let settle (guess: float[]) : Optimum =
            let place (z: float[]) =
                Vector.plus guess 1.0 (Vector.replace others (Cholesky.upperOf root z) (Array.zeroCreate size))
            let pull (slope: float[]) = Cholesky.lowerOf root (Indices.pick others slope)
            let found = Modes.climb (LogDensity.through place pull target) 0.3 (Array.zeroCreate others.Length)
            { found with Point = place found.Point }
        let rec onwards (from: Optimum) (step: float[]) (left: int) =
            let next = settle (Vector.plus from.Point 1.0 step)
            let moved, drop = Vector.minus next.Point from.Point, mode.LogDensity - next.Value
            let scale =
                Matrix.init size size (fun i j ->
                    covariance[i, j] - covariance[i, k] * covariance[j, k] / covariance[k, k]
                    + 0.4 * moved[i] * moved[j])
            let lobes =
                if drop < Depth + 3.0 then
                    Option.toList (Proposal.lobe (exp (-0.5 * max 0.0 drop)) next.Point scale)
                else
                    []
            if drop < Depth && left > 0 then
                lobes
                @ onwards next (Vector.scaled (if from.Value - next.Value < 1.0 then 1.4 else 1.0) moved) (left - 1)
            else
                lobes
        // A normal density falls by 4.5 in 3 sds, and needs no walk.
        if abs (mode.LogDensity - target.At(Vector.plus mode.Point 3.0 first) - 4.5) < 1.0 then
            []
        else
            onwards { Point = mode.Point; Value = mode.LogDensity } (Vector.scaled 1.3 first) 4

    /// Lobes along every coordinate that is not sharply known. Their shares are relative to each other.
    let lobes (execution: Execution) (target: LogDensity) (mode: Mode) : StudentComponent[] =
        let covariance = Modes.covariance mode
        Indices.indicesWhere mode.Point.Length (fun k -> mode.Point.Length > 1 && covariance[k, k] > 0.04)
        |> Array.collect (fun k -> [| k, 1.0; k, -1.0 |])
        |> Execution.map execution (walk target mode covariance)
        |> Array.collect Array.ofList
