namespace Calib.Core

/// Draws one function from a field's posterior for each of many paths, a point at a time. Each value is drawn given
/// the path's earlier ones, so a path that returns to a point finds the same value there (Conti et al. 2009).
/// Every array runs across the paths.
[<Sealed>]
type internal FieldPaths(field: Field, paths: int) =
    /// When this many points are remembered, the older half is forgotten.
    static let memory = 48

    /// For each remembered point: its projection, its row of the Cholesky factor, its innovation, and its deviation.
    let past = ResizeArray<Projection * float[][] * float[] * float[]>()
    let origin = field.Lengths |> Array.map (fun _ -> [| 0.0 |])
    let width = Product.padded paths

    member private _.Covariances(a: Projection, b: Projection) : float[] =
        let sums = Array.zeroCreate width
        (Field.correlator field (Array.map2 Vector.minus a.Points b.Points)).Row(origin, 0, 0, paths, sums, 0)
        for sign, left, right in [| -1.0, a.Explained, b.Explained; 1.0, a.Added, b.Added |] do
            for i in 0 .. left.Rows - 1 do
                let from = i * left.Stride
                Simd.across width (fun p ->
                    Simd.store
                        sums
                        p
                        (Simd.fma
                            (Simd.load left.Data (from + p) * sign)
                            (Simd.load right.Data (from + p))
                            (Simd.load sums p)))
        Simd.scale (field.Sd * field.Sd) sums 0 width
        sums

    /// The new row of the factor, which ends with the conditional sd; the conditional mean of the deviation; and the
    /// average share of the variance that the past leaves.
    member private this.Given(at: Projection) : float[][] * float[] * float =
        let marginal = Projection.variances at
        let row, mean, left = Array.zeroCreate<float[]>(past.Count + 1), Array.zeroCreate paths, Array.copy marginal
        for s in 0 .. past.Count - 1 do
            let earlier, factor, innovation, _ = past[s]
            let entry = this.Covariances(at, earlier)
            for r in 0 .. s - 1 do
                let own, other = row[r], factor[r]
                for p in 0 .. paths - 1 do
                    entry[p] <- entry[p] - own[p] * other[p]
            for p in 0 .. paths - 1 do
                // Rounding must not explain more than is left.
                let most = sqrt (max 0.0 left[p])
                entry[p] <- System.Math.Clamp(entry[p] / factor[s][p], -most, most)
                mean[p] <- mean[p] + entry[p] * innovation[p]
                left[p] <- left[p] - entry[p] * entry[p]
            row[s] <- entry
        row[past.Count] <- Array.map2 (fun rest whole -> sqrt (max rest (1e-6 * whole + 1e-300))) left marginal
        row, mean, Statistics.mean (Array.map2 (fun rest whole -> rest / (whole + 1e-300)) left marginal)

    /// Each path's deviation from the posterior mean at its point, from standard normal numbers. A point that the past
    /// nearly settles is not remembered.
    member this.Draw(at: Projection, normals: float[]) : float[] =
        if past.Count = memory then
            let recent = past.GetRange(memory / 2, memory / 2)
            past.Clear()
            for earlier, _, _, deviation in recent do
                let row, mean, _ = this.Given earlier
                past.Add((earlier, row, Array.map2 (/) (Vector.minus deviation mean) (Array.last row), deviation))
        let row, mean, novelty = this.Given at
        let deviation = Vector.plus mean 1.0 (Array.map2 (*) (Array.last row) normals)
        if novelty > 0.005 then
            past.Add(
                ({ at with
                    Explained = Workspace.Lasting.Copy at.Explained
                    Added = Workspace.Lasting.Copy at.Added },
                 row,
                 normals,
                 deviation)
            )
        deviation
