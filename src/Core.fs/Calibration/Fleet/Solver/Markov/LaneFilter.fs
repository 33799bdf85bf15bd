namespace Calib.Core

open System
open System.Numerics

/// One response's noise and own field, with another value of the hyperparameters in each lane of a vector.
[<NoEquality; NoComparison>]
type internal LaneField =
    { Smooth: bool
      Rate: Vector<float>
      Variance: Vector<float>
      NoiseVariance: Vector<float>
      RelativeVariance: Vector<float> }

/// The rows of one response of one machine.
[<Struct; NoEquality; NoComparison>]
type internal RowSeries = { First: int; Last: int }

/// Kalman's filter at as many values of the hyperparameters as a vector has lanes. One row waits on the last, so all
/// of them cost no more than one. It keeps nothing but sums.
[<RequireQualifiedAccess>]
module internal LaneFilter =
    /// The bits of a float's fraction, and those of 1.
    [<Literal>]
    let private Fraction = 0xFFFFFFFFFFFFFL

    [<Literal>]
    let private One = 0x3FF0000000000000L

    /// A field for each response. Lanes beyond the values given repeat the last.
    let fields (axis: int) (hypers: FleetHyperparameters[]) : LaneField[] =
        let width = Vector<float>.Count
        let table = Array.zeroCreate (4 * width)
        Array.init hypers[0].Own.Length (fun response ->
            let kernel = hypers[0].Own[response].Kernel
            let unit = Markov.create kernel 1.0 1.0
            for lane in 0 .. width - 1 do
                let given = hypers[min lane (hypers.Length - 1)]
                table[lane] <- given.Own[response].Lengths[axis]
                table[width + lane] <- given.Own[response].Sd
                table[2 * width + lane] <- given.Noise[response].Sd
                table[3 * width + lane] <- given.Noise[response].Relative
            let inline squared (part: int) = Simd.load table (part * width) * Simd.load table (part * width)
            { Smooth = unit.Smooth
              Rate = Simd.splat unit.Rate / Simd.load table 0
              Variance = squared 1
              NoiseVariance = squared 2
              RelativeVariance = squared 3 })

    /// As `FleetProblem.noiseVariances`.
    let inline private noiseAt (problem: FleetProblem) (field: LaneField) (floor: float) (row: int) : Vector<float> =
        let working = problem.Working
        let known = problem.Rows.SdOf row
        let constant = if Double.IsNaN known then field.NoiseVariance else Simd.splat (known * known)
        let level = if working.Levels.Length = 0 then 0.0 else working.Levels[row]
        let variance = Simd.fma field.RelativeVariance (Simd.splat (level * level)) constant + Simd.splat floor
        if working.Inflations.Length = 0 then variance else variance * working.Inflations[row]

    let inline private covariance (field: LaneField) (distance: float) : Vector<float> =
        let u = Vector.MinNative(field.Rate * abs distance, Simd.splat Markov.Afresh)
        let decayed = field.Variance * Simd.exp -u
        if field.Smooth then Simd.fma decayed u decayed else decayed

    /// Adds C' K^-1 C of one series to `sums`, and gives log det K. C has the `columns`, and then the field's covariance
    /// with its unscaled value at each of some `places`. `sums` has a vector for each entry: the upper part of a row for
    /// each of the `columns`, and then a row with the rest of the diagonal.
    let add
        (problem: FleetProblem)
        (field: LaneField)
        (series: RowSeries)
        (columns: Matrix, places: float[])
        (sums: float[])
        : Vector<float> =
        let width = Vector<float>.Count
        let given = columns.Columns
        let all = given + places.Length
        let along = problem.Rows.DiscrepancyInputs[problem.Leading + problem.OwnAxis.Value]
        let floor = problem.NoiseFloors[problem.Rows.ResponseOf series.First]
        // For each column the state's value and slope, and the innovation.
        let state = Array.zeroCreate (3 * all * width)
        let mutable a = field.Variance
        let mutable b = Vector<float>.Zero
        let mutable d = if field.Smooth then a else b
        // The determinant's exponent is kept apart, so that it cannot overflow.
        let mutable fraction = Vector<float>.One
        let mutable exponent = Vector<int64>.Zero
        for row in series.First .. series.Last do
            let scale = problem.Scales[row]
            let noise = noiseAt problem field floor row
            let distance = along[min (row + 1) series.Last] - along[row]
            let step = Markov.steps field.Smooth field.Variance (field.Rate * distance)
            let variance = Simd.fma (Simd.splat (scale * scale)) a noise
            let precision = Vector<float>.One / variance
            let value = Simd.fma step.MoveA a (step.MoveB * b)
            let slope = step.MoveD * b - step.MoveB * a
            let seenB = b * noise
            let seenD = Vector.MaxNative(d * variance - (b * scale) * (b * scale), Vector<float>.Zero)
            let upper = Simd.fma step.MoveB seenD (step.MoveA * seenB)
            let lower = step.MoveD * seenD - step.MoveB * seenB
            a <- Simd.fma (Simd.fma step.MoveB upper (step.MoveA * noise * value)) precision step.NoiseA
            b <- Simd.fma (step.MoveD * upper - step.MoveB * noise * value) precision step.NoiseB
            d <- Simd.fma (step.MoveD * lower - step.MoveB * noise * slope) precision step.NoiseD
            let bits = Vector.AsVectorInt64(fraction * variance)
            exponent <- exponent + Vector.ShiftRightLogical(bits, 52)
            fraction <- Vector.AsVectorDouble((bits &&& Vector<int64> Fraction) ||| Vector<int64> One)
            for j in 0 .. all - 1 do
                let at = 3 * j * width
                let entry =
                    if j < given then
                        Simd.splat columns[row, j]
                    else
                        covariance field (along[row] - places[j - given]) * scale
                let x = Simd.load state at
                let y = Simd.load state (at + width)
                let innovation = entry - x * scale
                let weighed = innovation * precision
                let pull = weighed * scale
                Simd.store state at (Simd.fma value pull (Simd.fma step.MoveA x (step.MoveB * y)))
                Simd.store state (at + width) (Simd.fma slope pull (step.MoveD * y - step.MoveB * x))
                Simd.store state (at + 2 * width) innovation
                let inline addTo (i: int) (other: Vector<float>) =
                    let place = (i * all + j) * width
                    Simd.store sums place (Simd.fma weighed other (Simd.load sums place))
                for i in 0 .. min j given - 1 do
                    addTo i (Simd.load state ((3 * i + 2) * width))
                addTo (min j given) innovation
        let doublings = Vector.ConvertToDouble exponent - Simd.splat (1023.0 * float (series.Last - series.First + 1))
        Simd.fma doublings (Simd.splat (log 2.0)) (Vector.Log fraction)
