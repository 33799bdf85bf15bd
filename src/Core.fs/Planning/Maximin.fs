namespace Calib.Core

open System.Numerics
open System.Runtime.CompilerServices

/// Spreads a Latin hypercube's runs apart by annealing swaps within its columns. The criterion is the sum of
/// distance^-32 over pairs (Morris and Mitchell 1995), of which a swap changes only two runs' terms.
[<RequireQualifiedAccess>]
module internal Maximin =
    let inline private energy (squared: Vector<float>) : Vector<float> =
        let mutable value = Vector<float>.One / squared
        value <- value * value
        value <- value * value
        value <- value * value
        value * value

    /// The squared distances from one run to all, with those to the two runs in play made too long to count.
    [<MethodImpl(MethodImplOptions.AggressiveOptimization)>]
    let private distances (columns: float[][]) (run: int) (other: int) (target: float[]) : unit =
        System.Array.Clear target
        for column in columns do
            let here = Simd.splat column[run]
            Simd.across target.Length (fun a ->
                let gap = Simd.load column a - here
                Simd.store target a (Simd.fma gap gap (Simd.load target a)))
        target[run] <- 1e6
        target[other] <- 1e6

    /// The two runs' terms if they exchange the values `a` and `b` of a column. Equal values leave them as they are.
    [<MethodImpl(MethodImplOptions.AggressiveOptimization)>]
    let private terms
        (column: float[])
        (a: float)
        (b: float)
        (first: float[])
        (second: float[])
        : struct (float * float) =
        let mutable own = Vector<float>.Zero
        let mutable other = Vector<float>.Zero
        let mutable k = 0
        while k < first.Length do
            let shift = (Simd.splat (a + b) - Simd.load column k * 2.0) * (b - a)
            own <- own + energy (Simd.load first k + shift)
            other <- other + energy (Simd.load second k - shift)
            k <- k + Vector<float>.Count
        struct (Vector.Sum own, Vector.Sum other)

    /// Moves only the runs from `held` on. The effort follows the size, up to a limit.
    [<MethodImpl(MethodImplOptions.AggressiveOptimization)>]
    let improve (execution: Execution) (seed: Seed) (held: int) (start: float[][]) : float[][] =
        let size, inputs, generator = start[0].Length, start.Length, Generator seed
        let free, width = size - held, Product.padded size
        let columns = start |> Array.map (fun column -> Array.append column (Array.create (width - size) 1e3))
        let first, second, tried = Array.zeroCreate width, Array.zeroCreate width, min inputs 4
        let rounds =
            if free < 2 || inputs < 2 then
                0
            else
                int (min (150.0 * float free * float inputs) (4e9 / float (width * (inputs + 4 * tried))))
        // The run that was most crowded when last seen is the likeliest to be moved.
        let crowding = Array.create size infinity
        for round in 1..rounds do
            if round % 256 = 0 then
                execution.Cancellation.ThrowIfCancellationRequested()
                execution.Report "Spreading the runs" (float round / float rounds)
            let mutable i = held + generator.Below free
            for _ in 1 .. 1 + free / 200 do
                let rival = held + generator.Below free
                if crowding[rival] > crowding[i] then
                    i <- rival
            let j = held + (i - held + 1 + generator.Below(free - 1)) % free
            distances columns i j first
            distances columns j i second
            let struct (own, other) = terms columns[0] 0.0 0.0 first second
            crowding[i] <- own
            crowding[j] <- other
            let mutable least =
                (own + other) * (1.0 - 0.5 * (1.0 - float round / float rounds) * log (generator.Uniform()))
            let mutable chosen = -1
            let from = generator.Below inputs
            for step in 0 .. tried - 1 do
                let column = columns[(from + step) % inputs]
                let struct (own, other) = terms column column[i] column[j] first second
                if own + other < least then
                    least <- own + other
                    chosen <- (from + step) % inputs
                    crowding[i] <- own
                    crowding[j] <- other
            if chosen >= 0 then
                let value = columns[chosen][i]
                columns[chosen][i] <- columns[chosen][j]
                columns[chosen][j] <- value
        columns |> Array.map (Array.take size)
