namespace Calib.Core

open System
open System.Numerics
open System.Runtime.CompilerServices
open System.Runtime.Intrinsics

/// A Markov own field, at a cost linear in the rows. Kalman's filter factors the state's banded precision: with
/// the predicted state x and H = (scale, 0),
///     innovation[i] = y[i] - H x[i],    x[i + 1] = T[i] x[i] + G[i] y[i],
/// and the innovations over their sds are L^-1 y. A field of variance 0 leaves the noise alone.
[<Sealed>]
type internal BandedOwnField
    (workspace: Workspace, fields: Markov[], along: float[], rows: Rows, scales: float[], noise: float[]) =
    /// Seven numbers a row: T, G, and one over the innovation's sd.
    let filter = workspace.Buffer(7 * rows.Count)

    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    let closedLoop (row: int) : Matrix2x2 =
        { A = filter[7 * row]
          B = filter[7 * row + 1]
          C = filter[7 * row + 2]
          D = filter[7 * row + 3] }

    /// Leaves in the seven places of each row but the last its step to the next: the move, and the noise's upper half.
    /// The steps do not wait on one another, as the filter's rows do, so they are far quicker in a pass of their own.
    let placeSteps (field: Markov) (first: int) (last: int) : unit =
        for row in first .. last - 1 do
            let at, distance = 7 * row, along[row + 1] - along[row]
            if row > first && distance = along[row] - along[row - 1] then
                for k in at .. at + 6 do
                    filter[k] <- filter[k - 7]
            else
                let step = Markov.step field distance
                filter[at] <- step.Move.A
                filter[at + 1] <- step.Move.B
                filter[at + 2] <- step.Move.C
                filter[at + 3] <- step.Move.D
                filter[at + 4] <- step.Noise.A
                filter[at + 5] <- step.Noise.B
                filter[at + 6] <- step.Noise.D

    /// Turns those steps into the filter, and gives the log determinant. T and G stay zero at the last row.
    let runFilter (field: Markov) (first: int) (last: int) : float =
        let mutable logs = 0.0
        let mutable product = 1.0
        let mutable state = Markov.stationary field
        for row in first..last do
            let at, scale, move = 7 * row, scales[row], closedLoop row
            let added = { A = filter[at + 4]; B = filter[at + 5]; C = filter[at + 5]; D = filter[at + 6] }
            let variance = scale * scale * state.A + noise[row]
            let precision = 1.0 / variance
            let value = (move.A * state.A + move.B * state.B) * scale * precision
            let slope = (move.C * state.A + move.D * state.B) * scale * precision
            filter[at] <- move.A - value * scale
            filter[at + 2] <- move.C - slope * scale
            filter[at + 4] <- value
            filter[at + 5] <- slope
            filter[at + 6] <- sqrt precision
            state <- Markov.advance { Move = move; Noise = added } (Markov.observe scale noise[row] state)
            product <- product * variance
            if not (product > 1e-100 && product < 1e100) then
                logs <- logs + log product
                product <- 1.0
        logs + log product

    /// Each response of each machine starts afresh.
    let factor () : float =
        let mutable sum = 0.0
        for machine in 0 .. rows.Machines - 1 do
            let mutable first = rows.Starts[machine]
            while first < rows.Starts[machine + 1] do
                let response = rows.ResponseOf first
                let mutable last = if fields.Length = 1 then rows.Starts[machine + 1] - 1 else first
                while last + 1 < rows.Starts[machine + 1] && rows.ResponseOf(last + 1) = response do
                    last <- last + 1
                if fields[response].Variance > 0.0 then
                    placeSteps fields[response] first last
                sum <- sum + runFilter fields[response] first last
                first <- last + 1
        sum

    let logDeterminant = factor ()

    /// K^-1 is semiseparable (de Jong 1989): its diagonal is D, and for k > i its entry is -V[k] T[k-1] .. T[i+1] G[i].
    /// This backward pass leaves V and D / 2, three numbers a row.
    let smooth (first: int) (count: int) (into: float[]) : unit =
        let mutable n = { A = 0.0; B = 0.0; C = 0.0; D = 0.0 }
        for i in count - 1 .. -1 .. 0 do
            let at, scale = 7 * (first + i), scales[first + i]
            let t, precision = closedLoop (first + i), filter[at + 6] * filter[at + 6]
            let value, slope = filter[at + 4] * n.A + filter[at + 5] * n.C, filter[at + 4] * n.B + filter[at + 5] * n.D
            into[3 * i] <- scale * precision - (value * t.A + slope * t.C)
            into[3 * i + 1] <- -(value * t.B + slope * t.D)
            into[3 * i + 2] <- 0.5 * (precision + value * filter[at + 4] + slope * filter[at + 5])
            let carried = t.Transposed.Times(n).Times t
            n <- { carried with A = carried.A + scale * scale * precision }

    /// Adds the lower half of A' K^-1 A for one machine, with half the diagonal. `far` holds the filter's state as
    /// driven by each knot's column of A. Rows that share their four knots are gathered first, a knot to a lane, so
    /// the wide update is made once a cell: `value` and `slope` are the state from this cell, and `onValue` and
    /// `onSlope` the weights on `far`.
    let addLowerGram (basis: Basis) (into: Matrix) (first: int) (count: int) (smoothed: float[]) (far: float[]) : unit =
        let inline add (target: float[]) (place: int) (four: Vector256<float>) =
            Vector256.CopyTo(Vector256.Create(target, place) + four, target, place)
        let data, stride, weights = into.Data, into.Stride, basis.Weights
        let mutable left = basis.First[first] &&& ~~~7
        let mutable right = left
        let mutable i = 0
        while i < count do
            let knot = basis.First[first + i]
            let mutable across = { A = 1.0; B = 0.0; C = 0.0; D = 1.0 }
            let mutable value = Vector256<float>.Zero
            let mutable slope = value
            let mutable onValue = value
            let mutable onSlope = value
            while i < count && basis.First[first + i] = knot do
                let row, v0, v1, half = first + i, smoothed[3 * i], smoothed[3 * i + 1], smoothed[3 * i + 2]
                let t, weight, before = closedLoop row, Vector256.Create(weights, 4 * row), value
                let entry = weight * half - value * v0 - slope * v1
                for a in 0..3 do
                    add data ((knot + a) * stride + knot) (entry * weights[4 * row + a])
                value <- before * t.A + slope * t.B + weight * filter[7 * row + 4]
                slope <- before * t.C + slope * t.D + weight * filter[7 * row + 5]
                onValue <- onValue - weight * (v0 * across.A + v1 * across.C)
                onSlope <- onSlope - weight * (v0 * across.B + v1 * across.D)
                across <- t.Times across
                i <- i + 1
            let inline lane (four: Vector256<float>) (a: int) = Simd.splat (Vector256.GetElement(four, a))
            let v0, v1, v2, v3 = lane onValue 0, lane onValue 1, lane onValue 2, lane onValue 3
            let s0, s1, s2, s3 = lane onSlope 0, lane onSlope 1, lane onSlope 2, lane onSlope 3
            let a, b, c, d = Simd.splat across.A, Simd.splat across.B, Simd.splat across.C, Simd.splat across.D
            let from = left
            Simd.across (right - from) (fun offset ->
                let j = from + offset
                let farValue, farSlope = Simd.load far j, Simd.load far (stride + j)
                let inline update (row: int) (v: Vector<float>) (s: Vector<float>) =
                    let place = (knot + row) * stride + j
                    Simd.store data place (Simd.fma v farValue (Simd.fma s farSlope (Simd.load data place)))
                update 0 v0 s0
                update 1 v1 s1
                update 2 v2 s2
                update 3 v3 s3
                Simd.store far j (Simd.fma a farValue (b * farSlope))
                Simd.store far (stride + j) (Simd.fma c farValue (d * farSlope)))
            add far knot value
            add far (stride + knot) slope
            right <- Product.padded (knot + 4)
            // The filter forgets: columns that have decayed below rounding are dropped, eight at a time.
            let mutable forgotten = true
            while forgotten && left + 8 <= knot do
                for j in left + 7 .. -1 .. left do
                    forgotten <- forgotten && abs far[j] + abs far[stride + j] < 1e-18
                if forgotten then
                    left <- left + 8
        Array.Clear(far, 0, 2 * stride)

    interface IOwnField with
        member _.LogDeterminant = logDeterminant

        member _.Whiten(machine, columns, top) =
            let first, count, data = rows.Starts[machine], rows.SizeOf machine, columns.Data
            Simd.across columns.Columns (fun j ->
                let mutable value = Simd.splat 0.0
                let mutable slope = value
                for i in 0 .. count - 1 do
                    let at, place = 7 * (first + i), (top + i) * columns.Stride + j
                    let y, before = Simd.load data place, value
                    Simd.store data place ((y - Simd.splat scales[first + i] * before) * Simd.splat filter[at + 6])
                    value <-
                        Simd.fma
                            (Simd.splat filter[at])
                            before
                            (Simd.fma (Simd.splat filter[at + 1]) slope (Simd.splat filter[at + 4] * y))
                    slope <-
                        Simd.fma
                            (Simd.splat filter[at + 2])
                            before
                            (Simd.fma (Simd.splat filter[at + 3]) slope (Simd.splat filter[at + 5] * y)))

        member _.Unwhiten(machine, columns, top) =
            let first, count, data = rows.Starts[machine], rows.SizeOf machine, columns.Data
            Simd.across columns.Columns (fun j ->
                let mutable value = Simd.splat 0.0
                let mutable slope = value
                for i in count - 1 .. -1 .. 0 do
                    let at, place = 7 * (first + i), (top + i) * columns.Stride + j
                    let u, before = Simd.load data place * Simd.splat filter[at + 6], value
                    Simd.store
                        data
                        place
                        (Simd.fma (Simd.splat filter[at + 4]) before (Simd.fma (Simd.splat filter[at + 5]) slope u))
                    value <-
                        Simd.fma
                            (Simd.splat filter[at])
                            before
                            (Simd.fma (Simd.splat filter[at + 2]) slope (Simd.splat -scales[first + i] * u))
                    slope <- Simd.fma (Simd.splat filter[at + 1]) before (Simd.splat filter[at + 3] * slope))

        member _.Precisions machine =
            let smoothed = Array.zeroCreate (3 * rows.SizeOf machine)
            smooth rows.Starts[machine] (rows.SizeOf machine) smoothed
            Array.init (rows.SizeOf machine) (fun i -> 2.0 * smoothed[3 * i + 2])

        member _.Gram(basis, into) =
            let mutable longest = 0
            for machine in 0 .. rows.Machines - 1 do
                longest <- max longest (rows.SizeOf machine)
            let smoothed, far = workspace.Buffer(3 * longest), workspace.Buffer(2 * into.Stride)
            for machine in 0 .. rows.Machines - 1 do
                smooth rows.Starts[machine] (rows.SizeOf machine) smoothed
                addLowerGram basis into rows.Starts[machine] (rows.SizeOf machine) smoothed far
            Matrix.addTranspose into
