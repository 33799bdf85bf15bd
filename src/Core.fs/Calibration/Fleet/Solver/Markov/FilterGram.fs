namespace Calib.Core

open System.Numerics
open System.Runtime.Intrinsics

/// The sum over machines of A' K^-1 A, where K is a filter's covariance and A interpolates from knots.
///
/// Each knot's column of A drives the filter's state. A machine's rows that share their four knots, a cell, are taken
/// together, a knot to a lane. That gives the cell's own part of the sum, what it adds to the state, how it moves the
/// state, and its weights on the state. The state is then carried down the cells for a panel of columns at a time.
[<RequireQualifiedAccess>]
module internal FilterGram =
    /// The places in a cell's record. What it adds to the state's value and slope lies between zeros, so that a panel
    /// can load it already shifted to its own columns.
    [<Literal>]
    let private Value = 16

    [<Literal>]
    let private Slope = 36

    [<Literal>]
    let private OnValue = 56

    [<Literal>]
    let private OnSlope = 60

    [<Literal>]
    let private Across = 64

    [<Literal>]
    let private Record = 72

    /// The filter forgets: a panel is dropped once its state has decayed below rounding.
    [<Literal>]
    let private Forgotten = 1e-18

    /// Fills in the records of one machine's cells, with each one's first knot, and gives their number. `near` has 16
    /// numbers for each first knot, and gains the lower half of the cells' own part, with half the diagonal.
    let private gather
        (filter: Filter)
        (basis: Basis)
        (first: int, count: int)
        (smoothed: float[])
        (near: float[])
        (records: float[], knots: int[])
        : int =
        let inline fma (a: Vector256<float>) (b: float) (c: Vector256<float>) =
            Vector256.MultiplyAddEstimate(a, Vector256.Create b, c)
        let weights = basis.Weights
        let mutable cells = 0
        let mutable i = 0
        while i < count do
            let knot = basis.First[first + i]
            let mutable across = { A = 1.0; B = 0.0; C = 0.0; D = 1.0 }
            let mutable value = Vector256<float>.Zero
            let mutable slope = value
            let mutable onValue = value
            let mutable onSlope = value
            while i < count && basis.First[first + i] = knot do
                let row = first + i
                let v0, v1 = -(Simd.get smoothed (3 * i)), -(Simd.get smoothed (3 * i + 1))
                let t, weight, before = filter.Loop row, Simd.loadFour weights (4 * row), value
                let entry = fma value v0 (fma slope v1 (weight * Simd.get smoothed (3 * i + 2)))
                let inline add (a: int) =
                    let place = 16 * knot + 4 * a
                    Simd.storeFour near place (fma entry (Simd.get weights (4 * row + a)) (Simd.loadFour near place))
                add 0
                add 1
                add 2
                add 3
                value <- fma before t.A (fma slope t.B (weight * filter.ValueGain row))
                slope <- fma before t.C (fma slope t.D (weight * filter.SlopeGain row))
                onValue <- fma weight (v0 * across.A + v1 * across.C) onValue
                onSlope <- fma weight (v0 * across.B + v1 * across.D) onSlope
                across <- t.Times across
                i <- i + 1
            let at = cells * Record
            knots[cells] <- knot
            Simd.storeFour records (at + Value) value
            Simd.storeFour records (at + Slope) slope
            Simd.storeFour records (at + OnValue) onValue
            Simd.storeFour records (at + OnSlope) onSlope
            Simd.put records (at + Across) across.A
            Simd.put records (at + Across + 1) across.B
            Simd.put records (at + Across + 2) across.C
            Simd.put records (at + Across + 3) across.D
            cells <- cells + 1
        cells

    /// Carries the state of two vectors of columns, from `left`, down the cells from the first that drives it.
    let private carry (records: float[], knots: int[]) (from: int, cells: int) (left: int) (into: Matrix) : unit =
        let width = Vector<float>.Count
        let data = into.Data
        let stride = into.Stride
        let mutable value0 = Vector<float>.Zero
        let mutable value1 = value0
        let mutable slope0 = value0
        let mutable slope1 = value0
        let mutable cell = from
        while cell < cells do
            let at = cell * Record
            let knot = knots[cell]
            let inline number (place: int) = Simd.splat (Simd.get records (at + place))
            let v0 = value0
            let v1 = value1
            let s0 = slope0
            let s1 = slope1
            let inline update (a: int) =
                let place = (knot + a) * stride + left
                let v, s = number (OnValue + a), number (OnSlope + a)
                Simd.store data place (Simd.load data place + Simd.fma v v0 (s * s0))
                Simd.store data (place + width) (Simd.load data (place + width) + Simd.fma v v1 (s * s1))
            update 0
            update 1
            update 2
            update 3
            let a, b, c, d = number Across, number (Across + 1), number (Across + 2), number (Across + 3)
            cell <- cell + 1
            if knot < left + 2 * width then
                let shifted = at + left - knot
                value0 <- Simd.fma a v0 (Simd.fma b s0 (Simd.load records (shifted + Value)))
                value1 <- Simd.fma a v1 (Simd.fma b s1 (Simd.load records (shifted + Value + width)))
                slope0 <- Simd.fma c v0 (Simd.fma d s0 (Simd.load records (shifted + Slope)))
                slope1 <- Simd.fma c v1 (Simd.fma d s1 (Simd.load records (shifted + Slope + width)))
            else
                value0 <- Simd.fma a v0 (b * s0)
                value1 <- Simd.fma a v1 (b * s1)
                slope0 <- Simd.fma c v0 (d * s0)
                slope1 <- Simd.fma c v1 (d * s1)
                let size = Vector.Abs v0 + Vector.Abs s0 + (Vector.Abs v1 + Vector.Abs s1)
                if Vector.LessThanAll(size, Simd.splat Forgotten) then
                    cell <- cells

    /// Sets a zeroed matrix to the sum. It has 3 rows more than there are knots, and 8 columns more than that.
    let fill (filter: Filter) (rows: Rows) (scales: float[]) (basis: Basis) (into: Matrix) : unit =
        use workspace = new Workspace(true)
        let mutable longest = 0
        for machine in 0 .. rows.Machines - 1 do
            longest <- max longest (rows.SizeOf machine)
        let smoothed = workspace.Buffer(3 * longest)
        let near = workspace.Buffer(16 * basis.Knots)
        let knots = Array.zeroCreate (min longest basis.Knots)
        let records = workspace.Buffer(Record * knots.Length)
        let panel = 2 * Vector<float>.Count
        for machine in 0 .. rows.Machines - 1 do
            let first, count = rows.Starts[machine], rows.SizeOf machine
            Filter.smooth filter scales first count smoothed
            let cells = gather filter basis (first, count) smoothed near (records, knots)
            let mutable cell = 0
            let mutable left = 0
            while cell < cells - 1 do
                if knots[cell] + 3 < left then
                    cell <- cell + 1
                else
                    left <- max left (knots[cell] &&& -panel)
                    carry (records, knots) (cell, cells) left into
                    left <- left + panel
        // The sum is B + B', where B reaches at most three places above the diagonal.
        for knot in 0 .. basis.Knots - 1 do
            for a in 0..3 do
                for b in 0..3 do
                    let row, column = knot + max a b, knot + min a b
                    into[row, column] <- into[row, column] + near[16 * knot + 4 * a + b]
        for i in 0 .. into.Rows - 1 do
            for j in i + 1 .. min (i + 3) (into.Rows - 1) do
                into[j, i] <- into[j, i] + into[i, j]
            into[i, i] <- 2.0 * into[i, i]
        Matrix.mirrorLower into
