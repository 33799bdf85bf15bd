namespace Calib.Core

/// A Markov own field, by Kalman's filter.
[<Sealed>]
type internal BandedOwnField
    (workspace: Workspace, fields: Markov[], along: float[], rows: Rows, scales: float[], noise: float[]) =
    let struct (factor, logDeterminant) = Filter.create workspace (fields, along) rows scales noise

    interface IOwnField with
        member _.LogDeterminant = logDeterminant

        member _.Whiten(machine, columns, top) =
            let filter, first, count = factor, rows.Starts[machine], rows.SizeOf machine
            let data, stride = columns.Data, columns.Stride
            Simd.across columns.Columns (fun j ->
                let mutable value = Simd.splat 0.0
                let mutable slope = value
                for i in 0 .. count - 1 do
                    let row, place = first + i, (top + i) * stride + j
                    let t, y, before = filter.Loop row, Simd.load data place, value
                    Simd.store data place ((y - before * scales[row]) * filter.Whitener row)
                    value <-
                        Simd.fma (Simd.splat t.A) before (Simd.fma (Simd.splat t.B) slope (y * filter.ValueGain row))
                    slope <-
                        Simd.fma (Simd.splat t.C) before (Simd.fma (Simd.splat t.D) slope (y * filter.SlopeGain row)))

        member _.Unwhiten(machine, columns, top) =
            let filter, first, count = factor, rows.Starts[machine], rows.SizeOf machine
            let data, stride = columns.Data, columns.Stride
            Simd.across columns.Columns (fun j ->
                let mutable value = Simd.splat 0.0
                let mutable slope = value
                for i in count - 1 .. -1 .. 0 do
                    let row, place = first + i, (top + i) * stride + j
                    let t, u, before = filter.Loop row, Simd.load data place * filter.Whitener row, value
                    let carried = Simd.fma (Simd.splat (filter.SlopeGain row)) slope u
                    Simd.store data place (Simd.fma (Simd.splat (filter.ValueGain row)) before carried)
                    value <- Simd.fma (Simd.splat t.A) before (Simd.fma (Simd.splat t.C) slope (u * -scales[row]))
                    slope <- Simd.fma (Simd.splat t.B) before (slope * t.D))

        member _.Precisions machine =
            let smoothed = Array.zeroCreate (3 * rows.SizeOf machine)
            Filter.smooth factor scales rows.Starts[machine] (rows.SizeOf machine) smoothed
            Array.init (rows.SizeOf machine) (fun i -> 2.0 * smoothed[3 * i + 2])

        member _.Gram(basis, into) = FilterGram.fill factor rows scales basis into
