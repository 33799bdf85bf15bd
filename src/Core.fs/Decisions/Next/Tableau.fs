namespace Calib.Core

open System.Numerics

/// The mean sd at weighted targets, as measurements are taken into a set and out of it again. Either is one rank-one
/// update of the effects, in place: the sweep operator of Goodnight (1979). `sign` is -1 for dropping.
[<Sealed>]
type internal Tableau(execution: Execution, sign: float, effects: Effect[], targetWeights: float[]) =
    let count, width = effects[0].Gram.Rows, Product.padded targetWeights.Length
    let padded (values: float[]) = Array.append values (Array.zeroCreate (width - values.Length))
    let weights, taken = padded targetWeights, Array.create count false
    let variances =
        padded (
            effects
            |> Array.map (fun effect -> Vector.scaled effect.Weight effect.Variances)
            |> Array.reduce (Array.map2 (+))
        )

    /// Below this a pivot is rounding: the set holds that measurement already, or cannot spare it.
    let floors =
        effects
        |> Array.map (fun effect -> Matrix.diagonal effect.Gram |> Array.map (fun pivot -> 1e-9 * abs pivot))

    /// values -= factor * (row a + mix * row b)^2.
    let lower (factor: float) (cross: Matrix) (a: int) (mix: float) (b: int) (values: float[]) =
        let data, first, second, scale, blend =
            cross.Data, a * cross.Stride, b * cross.Stride, Simd.splat -factor, Simd.splat mix
        Simd.across width (fun t ->
            let entry = Simd.fma blend (Simd.load data (second + t)) (Simd.load data (first + t))
            Simd.store values t (Simd.fma (scale * entry) entry (Simd.load values t)))

    let meanSd (values: float[]) =
        let mutable sum = Vector<float>.Zero
        let mutable t = 0
        while t < width do
            sum <-
                Simd.fma
                    (Simd.load weights t)
                    (Vector.SquareRoot(Vector.MaxNative(Simd.load values t, Vector<float>.Zero)))
                    sum
            t <- t + Vector<float>.Count
        Vector.Sum sum

    let toggled (row: int) =
        let values = Array.copy variances
        for effect in effects do
            lower (effect.Weight / effect.Gram[row, row]) effect.Cross row 0.0 row values
        values

    let eliminate (effect: Effect) (row: int) (first: int) (last: int) =
        let cross, gram, direction = effect.Cross, effect.Gram, (if taken[row] then -1.0 else 1.0)
        for other in first .. last - 1 do
            if other <> row then
                let factor = gram[other, row] / gram[row, row]
                Simd.addScaled -factor cross.Data (row * cross.Stride) cross.Data (other * cross.Stride) width
                Simd.addScaled
                    -factor
                    gram.Data
                    (row * gram.Stride)
                    gram.Data
                    (other * gram.Stride)
                    (Product.padded count)
                gram[other, row] <- direction * factor

    member _.Count: int = count

    member _.MeanSd: float = meanSd variances

    /// The mean sd if a member left the set.
    member _.Without(row: int) : float = meanSd (toggled row)

    /// The mean sd if each row joined the set, in place of the member `leaving` unless that is -1. Infinite for a row
    /// that is not `allowed`, or cannot join.
    member _.Trials(leaving: int, allowed: int -> bool) : float[] =
        let start = if leaving < 0 then variances else toggled leaving
        Vecchia.chunked execution count (fun () -> Array.zeroCreate width) (fun values row ->
            let mutable usable = not taken[row] && allowed row
            if usable then
                start.CopyTo(values, 0)
            for k in 0 .. (if usable then effects.Length - 1 else -1) do
                let gram = effects[k].Gram
                let mix = if leaving < 0 then 0.0 else -gram[leaving, row] / gram[leaving, leaving]
                let pivot = gram[row, row] + mix * gram[max 0 leaving, row]
                usable <- usable && sign * pivot > floors[k][row]
                lower (effects[k].Weight / pivot) effects[k].Cross row mix (max 0 leaving) values
            if usable then meanSd values else infinity)

    /// Takes a row into the set, or out of it.
    member _.Toggle(row: int) : unit =
        (toggled row).CopyTo(variances, 0)
        let pieces = (count + 255) / 256
        Execution.init execution (effects.Length * pieces) (fun k ->
            eliminate effects[k / pieces] row (k % pieces * 256) (min count (k % pieces * 256 + 256)))
        |> ignore
        for effect in effects do
            let pivot = effect.Gram[row, row]
            for matrix in [| effect.Cross; effect.Gram |] do
                Simd.scale ((if taken[row] then -1.0 else 1.0) / pivot) matrix.Data (row * matrix.Stride) matrix.Stride
            effect.Gram[row, row] <- -1.0 / pivot
        taken[row] <- not taken[row]
