namespace Calib.Core

open System
open System.Numerics

/// Kalman's filter for a Markov own field, which factors the state's banded precision at a cost linear in the rows.
/// With the predicted state x and H = (scale, 0),
///     innovation[i] = y[i] - H x[i],    x[i + 1] = T[i] x[i] + G[i] y[i],
/// and the innovations over their sds are L^-1 y. T and G are zero at the last row of a series.
///
/// Each of a row's numbers is in a stretch of its own, so that the steps can be worked out a vector at a time.
[<Struct; NoEquality; NoComparison>]
type internal Filter =
    { Data: float[]
      Stretch: int }

    member inline this.At(part: int, row: int) : float = Simd.get this.Data (part * this.Stretch + row)

    /// T.
    member inline this.Loop(row: int) : Matrix2x2 =
        { A = this.At(0, row); B = this.At(1, row); C = this.At(2, row); D = this.At(3, row) }

    /// The two entries of G.
    member inline this.ValueGain(row: int) : float = this.At(4, row)
    member inline this.SlopeGain(row: int) : float = this.At(5, row)

    /// One over the innovation's sd.
    member inline this.Whitener(row: int) : float = this.At(6, row)

[<RequireQualifiedAccess; CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module internal Filter =
    let inline private fma (a: float) (b: float) (c: float) : float = Double.MultiplyAddEstimate(a, b, c)

    /// Leaves in each row's places its step to the next: the move's A, B and D, and the noise's. A series' last
    /// vector runs over into the next series, which is written later.
    let private placeSteps (filter: Filter) (field: Markov) (along: float[]) (first: int) (last: int) : unit =
        let data = filter.Data
        let stretch = filter.Stretch
        let mutable row = first
        while row <= last do
            let isInside = row + Vector<float>.Count < along.Length
            if not isInside then
                for k in row .. last - 1 do
                    data[k] <- along[k + 1] - along[k]
            let distance = if isInside then Simd.load along (row + 1) - Simd.load along row else Simd.load data row
            let goesOn = Vector.LessThan(Vector<float>.Indices, Simd.splat (float (last - row)))
            let reach = Vector.ConditionalSelect(goesOn, distance * field.Rate, Simd.splat Markov.Afresh)
            let step = Markov.steps field.Smooth (Simd.splat field.Variance) reach
            Simd.store data row step.MoveA
            Simd.store data (stretch + row) step.MoveB
            Simd.store data (3 * stretch + row) step.MoveD
            Simd.store data (4 * stretch + row) step.NoiseA
            Simd.store data (5 * stretch + row) step.NoiseB
            Simd.store data (6 * stretch + row) step.NoiseD
            row <- row + Vector<float>.Count

    /// Turns those steps into the filter, and gives the log determinant. Each row waits on the one before, so the
    /// covariance (a, b, d) is moved on while the division is under way, and divided afterwards.
    let private run
        (filter: Filter)
        (field: Markov)
        (scales: float[])
        (noise: float[])
        (first: int)
        (last: int)
        : float =
        let inline put (part: int) (row: int) (value: float) = Simd.put filter.Data (part * filter.Stretch + row) value
        let mutable logs = 0.0
        let mutable product = 1.0
        let mutable a = field.Variance
        let mutable b = 0.0
        let mutable d = (Markov.stationary field).D
        let mutable next = first
        while next <= last do
            // This loop calls nothing, so its numbers stay in registers.
            while next <= last && product > 1e-100 && product < 1e100 do
                let row = next
                let scale = scales[row]
                let moveA, moveB, moveD = filter.At(0, row), filter.At(1, row), filter.At(3, row)
                let variance = fma (scale * scale) a noise[row]
                let precision = 1.0 / variance
                // The covariance of the next state with this value.
                let value = fma moveA a (moveB * b)
                let slope = fma moveD b (-moveB * a)
                let seenB = b * noise[row]
                let seenD = Double.MaxNative(fma d variance (-(scale * b) * (scale * b)), 0.0)
                let upper = fma moveB seenD (moveA * seenB)
                let lower = fma moveD seenD (-moveB * seenB)
                a <- fma (fma moveB upper (moveA * noise[row] * value)) precision (filter.At(4, row))
                b <- fma (fma moveD upper (-moveB * noise[row] * value)) precision (filter.At(5, row))
                d <- fma (fma moveD lower (-moveB * noise[row] * slope)) precision (filter.At(6, row))
                let gain = scale * precision
                put 0 row (moveA - value * gain * scale)
                put 2 row (-moveB - slope * gain * scale)
                put 4 row (value * gain)
                put 5 row (slope * gain)
                put 6 row (sqrt precision)
                product <- product * variance
                next <- next + 1
            logs <- logs + log product
            product <- 1.0
        logs

    /// The filter of a field for each response, and the log determinant of all the rows' covariance. Each response of
    /// each machine starts afresh. A field of variance 0 leaves the noise alone.
    let create
        (workspace: Workspace)
        (fields: Markov[], along: float[])
        (rows: Rows)
        (scales: float[])
        (noise: float[])
        : struct (Filter * float) =
        let stretch = Matrix.StrideOf(rows.Count + 8)
        let filter = { Data = workspace.Buffer(7 * stretch); Stretch = stretch }
        let mutable sum = 0.0
        for machine in 0 .. rows.Machines - 1 do
            let mutable first = rows.Starts[machine]
            while first < rows.Starts[machine + 1] do
                let response = rows.ResponseOf first
                let mutable last = if fields.Length = 1 then rows.Starts[machine + 1] - 1 else first
                while last + 1 < rows.Starts[machine + 1] && rows.ResponseOf(last + 1) = response do
                    last <- last + 1
                if along.Length > 0 then
                    placeSteps filter fields[response] along first last
                sum <- sum + run filter fields[response] scales noise first last
                first <- last + 1
        struct (filter, sum)

    /// K^-1 is semiseparable (de Jong 1989): its diagonal is D, and for k > i its entry is -V[k] T[k-1] .. T[i+1] G[i].
    /// This backward pass leaves V and D / 2, three numbers a row.
    let smooth (filter: Filter) (scales: float[]) (first: int) (count: int) (into: float[]) : unit =
        let mutable a = 0.0
        let mutable b = 0.0
        let mutable d = 0.0
        for i in count - 1 .. -1 .. 0 do
            let row = first + i
            let t = filter.Loop row
            let precision = filter.Whitener row * filter.Whitener row
            let value = fma (filter.ValueGain row) a (filter.SlopeGain row * b)
            let slope = fma (filter.ValueGain row) b (filter.SlopeGain row * d)
            let seen = scales[row] * precision
            into[3 * i] <- seen - fma value t.A (slope * t.C)
            into[3 * i + 1] <- -(fma value t.B (slope * t.D))
            into[3 * i + 2] <- 0.5 * fma value (filter.ValueGain row) (fma slope (filter.SlopeGain row) precision)
            let left, right = fma t.A a (t.C * b), fma t.A b (t.C * d)
            d <- fma (fma t.B a (t.D * b)) t.B (fma t.B b (t.D * d) * t.D)
            a <- fma left t.A (fma right t.C (scales[row] * seen))
            b <- fma left t.B (right * t.D)
