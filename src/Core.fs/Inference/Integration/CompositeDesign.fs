namespace Calib.Core

open MathNet.Numerics.LinearAlgebra

/// INLA's central composite design (Rue, Martino and Chopin 2009, section 6.5). It takes the posterior to be near
/// one Gaussian, and cannot tell when it is not.
[<RequireQualifiedAccess>]
module internal CompositeDesign =
    /// The points lie on a sphere this many times the Gaussian's typical radius.
    [<Literal>]
    let private Stretch = 1.1

    /// A two-level factorial of resolution V, from Walsh functions (Sanchez and Sanchez 2005): each new column is the
    /// first that no product of up to three earlier columns gives.
    let corners (size: int) : float[][] =
        let extend (columns: int list) (_: int) =
            let some = 0 :: columns
            let taken =
                set
                    [ for a in some do
                          for b in some do
                              for c in some -> a ^^^ b ^^^ c ]
            Seq.find (fun column -> not (taken.Contains column)) (Seq.initInfinite id) :: columns
        let columns = List.fold extend [] [ 1..size ] |> Array.ofList
        let runs = int (System.Numerics.BitOperations.RoundUpToPowerOf2(uint32 (Array.max columns + 1)))
        Array.init runs (fun run ->
            columns
            |> Array.map (fun column -> if System.Int32.PopCount(run &&& column) % 2 = 0 then 1.0 else -1.0))

    let integrate (execution: Execution) (target: LogDensity) (mode: Mode) : WeightedNodes =
        let size = mode.Point.Length
        let covariance = Modes.covariance mode
        let eigen =
            Matrix<float>.Build.Dense(size, size, fun i j -> covariance[min i j, max i j]).Evd Symmetricity.Symmetric
        let place (z: float[]) =
            Array.init size (fun k ->
                mode.Point[k]
                + Array.sum (
                    Array.init size (fun axis -> eigen.EigenVectors[k, axis] * sqrt eigen.D[axis, axis] * z[axis])
                ))
        let star (length: float) =
            [| for axis in 0 .. size - 1 do
                   for sign in [ 1.0; -1.0 ] -> Modes.shift (Array.zeroCreate size) axis (sign * length) |]
        // Each half axis is stretched by how far the density has fallen at sqrt 2, where a Gaussian has lost 1.
        let skews =
            star (sqrt 2.0)
            |> Execution.map execution (fun z ->
                System.Math.Clamp(1.0 / sqrt (max 1e-6 (mode.LogDensity - target.At(place z))), 0.1, 10.0))
        let skewed (z: float[]) =
            z |> Array.mapi (fun axis value -> value * skews[2 * axis + (if value < 0.0 then 1 else 0)])
        let sphere =
            Array.append (star (sqrt (float size))) (if size > 1 then corners size else [||])
            |> Array.map (Vector.scaled Stretch >> skewed >> place)
        // The volumes that integrate 1 and |z|^2 exactly against a Gaussian.
        let centre = log (1.0 - 1.0 / (Stretch * Stretch))
        let outer = 0.5 * float size * Stretch * Stretch - log (Stretch * Stretch * float sphere.Length)
        let points = Array.append [| mode.Point |] sphere
        let logs =
            Array.append
                [| centre + mode.LogDensity |]
                (Execution.map execution (fun point -> outer + target.At point) sphere)
        let weights = Statistics.weights logs
        let stretched = Array.init size (fun axis -> log (0.5 * (skews[2 * axis] + skews[2 * axis + 1]))) |> Array.sum
        { Points = points
          Weights = weights
          LogEvidence = Statistics.logSumExp logs + Modes.logMass mode - mode.LogDensity + stretched
          Marginals = Array.init size (fun k -> Mixture.smooth infinity weights (Points.row points k))
          Rule = Quadrature.Ccd
          Error = nan }
