namespace Calib.Core

/// Joint draws from a process's posterior, under any solver.
[<RequireQualifiedAccess>]
module internal ProcessDraws =
    /// Up to this many distinct points the draws are exact. Further points follow these, and keep their own variance.
    [<Literal>]
    let private MostAnchors = 1500

    [<Literal>]
    let private Block = 256

    /// A column of the result is a draw, of mean 0 and variance 1 at each of the distinct points.
    let private atDistinct
        (generator: Generator)
        (count: int)
        (project: Workspace -> float[][] -> Projection)
        (points: float[][])
        : Matrix =
        use workspace = new Workspace(true)
        let size = points[0].Length
        let chosen = Array.truncate MostAnchors (generator.Permutation size)
        let anchors = project workspace (Points.pick chosen points)
        let sdsOf (at: Projection) = Projection.variances at |> Array.map (fun variance -> sqrt (variance + 1e-300))
        let anchorSds = sdsOf anchors
        let correlations (scratch: Workspace) (at: Projection) =
            let result = Projection.covariance scratch anchors at
            let sds = sdsOf at
            for i in 0 .. result.Rows - 1 do
                for j in 0 .. result.Columns - 1 do
                    result[i, j] <- System.Math.Clamp(result[i, j] / (anchorSds[i] * sds[j]), -1.0, 1.0)
            result
        let among = correlations workspace anchors
        // Rounding can leave a smooth posterior's correlations indefinite, so the diagonal grows until they factor.
        let rec factored (ridge: float) =
            let root = Matrix.init among.Rows among.Rows (fun i j -> if i = j then 1.0 + ridge else among[i, j])
            if Cholesky.factor root || ridge > float size then root else factored (10.0 * ridge)
        let root = factored 1e-10
        let normals = Matrix.init chosen.Length count (fun _ _ -> generator.Normal())
        let result = Matrix(size, count)
        for first in 0..Block .. size - 1 do
            use scratch = new Workspace(true)
            let loadings = correlations scratch (project scratch (Points.slice first (min Block (size - first)) points))
            Cholesky.solveLower root root.Rows loadings 0
            let known = Matrix.columnSquares loadings 0 root.Rows
            let values = scratch.Matrix(loadings.Columns, count)
            Product.addTransposed 1.0 loadings normals values
            for j in 0 .. values.Rows - 1 do
                let rest = sqrt (max 0.0 (1.0 - known[j]))
                for draw in 0 .. count - 1 do
                    result[first + j, draw] <- values[j, draw] / sqrt (max 1.0 known[j]) + rest * generator.Normal()
        result

    /// By draw and point: the deviation from the posterior mean, over the posterior sd. Equal points get equal values.
    let standardised
        (generator: Generator)
        (count: int)
        (project: Workspace -> float[][] -> Projection)
        (points: float[][])
        : float[][] =
        let distinct, places = Points.distinct points
        let values = atDistinct generator count project distinct
        Array.init count (fun draw -> places |> Array.map (fun place -> values[place, draw]))

    /// Gives standardised draws of a noise-free field the distributions that `observed` has at each point. Whatever
    /// variance those have beyond `latent`'s is independent noise.
    let withMarginals
        (execution: Execution)
        (generator: Generator)
        (latent: Mixture[])
        (observed: Mixture[])
        (draws: float[][])
        : float[][] =
        let share (own: Mixture) (whole: Mixture) = min 1.0 (Mixture.sd own / (Mixture.sd whole + 1e-300))
        let shares = Array.map2 share latent observed
        let noisy (z: float) (share: float) = share * z + sqrt (1.0 - share * share) * generator.Normal()
        let value (mixture: Mixture) (z: float) = Mixture.quantile mixture (Gauss.cdf (System.Math.Clamp(z, -7.0, 7.0)))
        draws
        |> Array.map (fun draw -> Array.map2 noisy draw shares)
        |> Execution.map execution (Array.map2 value observed)

    /// One draw of the trend's coefficients, for a field whose sd is multiplied by `scale`.
    let trend (generator: Generator) (scale: float) (kriging: Kriging) : float[] =
        let values, root = kriging.Coefficients
        Vector.plus values (scale * kriging.Process.Field.Sd) (Cholesky.upperOf root (generator.Normals values.Length))
