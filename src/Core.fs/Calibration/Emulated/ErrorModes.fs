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

    /// The term with the leading principal components of its error at the points: at most `most`, and fewer
    /// once they hold 99% of its variance, or all but `negligible`.
    let carry (most: int) (negligible: float) (points: float[][]) (bare: SurrogateTerm) : SurrogateTerm =
        let covariance, sd = bare.Covariance points, bare.Saved.Surface.Process.Field.Sd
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
            SurrogateTerm { bare.Saved with Anchors = Points.pick chosen points; Modes = Array.init count mode }

    /// The errors of several weights that are the same at every point: the leading components of their covariance,
    /// with the correlations that the terms' leave-one-out errors have. `gains` weigh them by what they do to the rows.
    let private shared
        (execution: Execution)
        (most: int)
        (negligible: float)
        (gains: float[])
        (points: float[][])
        (surrogate: Surrogate)
        : float[][] =
        let sizes =
            Array.map2
                (fun gain variances -> gain * sqrt (Statistics.mean variances))
                gains
                (surrogate.Remainders points)
        let errors =
            surrogate.Terms
            |> Execution.map execution (fun term -> term.StandardErrors(Execution.inner execution))
        let isPaired (a: int) (b: int) = max a b < errors.Length && surrogate.Terms[a].Runs = surrogate.Terms[b].Runs
        let correlation (a: int) (b: int) =
            if a = b then
                1.0
            elif isPaired a b then
                // Shrunk, as far as few runs make it uncertain.
                (1.0 - 2.0 / sqrt (float errors[a].Length + 4.0)) * Vector.dot errors[a] errors[b]
                / sqrt (Vector.squares errors[a] * Vector.squares errors[b] + 1e-300)
            else
                0.0
        let decomposed =
            CreateMatrix.Dense(sizes.Length, sizes.Length, fun a b -> sizes[a] * sizes[b] * correlation a b).Evd
                Symmetricity.Symmetric
        [| sizes.Length - 1 .. -1 .. 0 |]
        |> Array.filter (fun k -> decomposed.EigenValues[k].Real > max negligible (1e-4 * Vector.squares sizes))
        |> Array.truncate most
        |> Array.map (fun k ->
            let direction = decomposed.EigenVectors.Column(k).ToArray()
            let size = float (sign (Array.maxBy abs direction)) * sqrt decomposed.EigenValues[k].Real
            Array.map2 (fun entry gain -> if gain > 0.0 then size * entry / gain else 0.0) direction gains)

    /// The surrogate with its error carried by at most `most` functions of the points, shared among the terms by their
    /// part in it. Several weights also get errors that are the same everywhere. Those are all that one machine
    /// without inputs needs, since it calls each term at one point: `varies` says whether there is more.
    let carryAll
        (execution: Execution)
        (most: int)
        (varies: bool)
        (negligible: float)
        (gains: float[])
        (points: float[][])
        (bare: Surrogate)
        : Surrogate =
        let parts =
            Array.map2 (fun gain variances -> gain * sqrt (Statistics.mean variances)) gains (bare.Remainders points)
        let carried (j: int) =
            let count = int (round (float most * parts[j] / (Array.sum parts + 1e-300)))
            if count > 0 && (varies || gains.Length = 1) then
                carry count (negligible / pown gains[j] 2) points bare.Terms[j]
            else
                bare.Terms[j]
        let terms = Execution.init execution bare.Terms.Length carried
        let saved = { bare.Saved with Terms = terms |> Array.map (fun term -> term.Saved) }
        if gains.Length = 1 then
            Surrogate(saved, terms)
        else
            Surrogate(
                { saved with
                    Shared = shared execution most negligible gains points (Surrogate(saved, terms)) },
                terms
            )
