namespace Calib.Core

open MathNet.Numerics.LinearAlgebra

/// Finds the few functions that hold most of an emulator's error, over points where a calibration will call it.
[<RequireQualifiedAccess>]
module internal ErrorModes =
    [<Literal>]
    let private MostAnchors = 48

    /// Pivoted Cholesky: the points chosen, and their rows of the factor, until no variance is left above `floor`.
    let private pivots (covariance: Matrix) (floor: float) : int[] * float[][] =
        let rec extend (chosen: int list) (rows: float[] list) (left: float[]) =
            let most = Array.max left
            if chosen.Length = MostAnchors || not (most > floor) then
                Array.ofList (List.rev chosen), Array.ofList (List.rev rows)
            else
                // A margin settles ties the same way in any units.
                let next = left |> Array.findIndex (fun variance -> variance >= 0.999 * most)
                let row =
                    rows
                    |> List.fold
                        (fun sofar earlier -> Vector.plus sofar -earlier[next] earlier)
                        (covariance.Row(next).ToArray())
                    |> Vector.scaled (1.0 / sqrt left[next])
                extend
                    (next :: chosen)
                    (row :: rows)
                    (Array.map2 (fun variance value -> variance - value * value) left row)
        extend [] [] (Matrix.diagonal covariance)

    /// The surrogate with the leading principal components of its error at the points: at most `most`, and fewer
    /// once they hold 99% of its variance, or all but `negligible`.
    let carry (most: int) (negligible: float) (points: float[][]) (bare: Surrogate) : Surrogate =
        let covariance, sd = bare.Covariance points, bare.Surface.Process.Field.Sd
        let typical = Statistics.mean (Matrix.diagonal covariance)
        let allowed = max negligible (0.01 * typical)
        // Variances under 1e-13 of the field's are rounding.
        match pivots covariance (max (0.3 * allowed) (1e-13 * sd * sd)) with
        | [||], _ -> bare
        | chosen, rows ->
            let size = chosen.Length
            let gram =
                CreateMatrix.Dense(
                    size,
                    size,
                    fun i j -> Vector.dot rows[i] rows[j] / (typical * float covariance.Rows)
                )
            let decomposed = gram.Evd Symmetricity.Symmetric
            let left = Array.scan (fun share k -> share - decomposed.EigenValues[k].Real) 1.0 [| size - 1 .. -1 .. 0 |]
            let count =
                left
                |> Array.tryFindIndex (fun share -> share * typical <= allowed)
                |> Option.defaultValue size
                |> min most
            let root = Matrix.init size size (fun i j -> if j >= i then rows[i][chosen[j]] else 0.0)
            let mode (k: int) =
                let direction = decomposed.EigenVectors.Column(size - 1 - k).ToArray()
                Cholesky.upperOf root (Vector.scaled (float (sign (Array.maxBy abs direction))) direction)
            Surrogate(bare.Names, bare.Parameters, bare.Surface, Points.pick chosen points, Array.init count mode)
