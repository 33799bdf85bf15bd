namespace Calib.Core

open System.Numerics

/// Spreads a Latin hypercube's runs apart by annealing swaps within its columns. The criterion is the sum of
/// distance^-32 over pairs (Morris and Mitchell 1995), of which a swap changes only two runs' terms. The last tenth
/// of the search uses distance^-128, which is nearer the least distance itself.
[<RequireQualifiedAccess>]
module internal Maximin =
    /// (typical / squared distance)^16, or with `sharp` ^64.
    let inline private energy (typical: float) (sharp: bool) (squared: Vector<float>) : Vector<float> =
        let mutable value = Vector.MaxNative(Simd.splat typical / squared, Simd.splat 1e-4)
        value <- value * value
        value <- value * value
        value <- value * value
        if sharp then
            value <- value * value
            value <- value * value
        value * value

    /// The squared distances from one run to all, with those to the two runs in play made too long to count.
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
    let private terms
        (typical: float)
        (sharp: bool)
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
            own <- own + energy typical sharp (Simd.load first k + shift)
            other <- other + energy typical sharp (Simd.load second k - shift)
            k <- k + Vector<float>.Count
        struct (Vector.Sum own, Vector.Sum other)

    /// Moves only the runs from `held` on. The effort follows the size, up to a limit.
    let improve (execution: Execution) (seed: Seed) (held: int) (start: float[][]) : float[][] =
        let size, inputs, generator = start[0].Length, start.Length, Generator seed
        let free, width = size - held, Product.padded size
        let columns = start |> Array.map (fun column -> Array.append column (Array.create (width - size) 1e3))
        let first, second, tried = Array.zeroCreate width, Array.zeroCreate width, min inputs 4
        let rounds =
            if free < 2 || inputs < 2 then
                0
            else
                int (min (60.0 * float free * float inputs + 2000.0) (4e9 / float (width * (inputs + 4 * tried))))
        // With more inputs, distances differ less and a swap changes less.
        let typical, hottest =
            float inputs / 6.0 * float size ** (-2.0 / float inputs), min 0.3 (7.5 / float (inputs * inputs))
        // The run that was most crowded when last seen is the likeliest to be moved.
        let crowding = Array.create size infinity
        for round in 1..rounds do
            let share = float round / float rounds
            if round % 256 = 0 then
                execution.Cancellation.ThrowIfCancellationRequested()
                execution.Report "Spreading the runs" share
            let mutable i = held + generator.Below free
            for _ in 1 .. free / 100 do
                let rival = held + generator.Below free
                if crowding[rival] > crowding[i] then
                    i <- rival
            // Its partner is near it in one column, so that one of the swaps tried is a small move.
            let from, sharp = generator.Below inputs, share > 0.9
            let mutable j = -1
            for _ in 1..5 do
                let rival = held + (i - held + 1 + generator.Below(free - 1)) % free
                if
                    j < 0 || abs (columns[from][rival] - columns[from][i]) < abs (columns[from][j] - columns[from][i])
                then
                    j <- rival
            distances columns i j first
            distances columns j i second
            let struct (own, other) = terms typical sharp columns[0] 0.0 0.0 first second
            crowding[i] <- own
            crowding[j] <- other
            let mutable least = (own + other) * (1.0 - hottest * exp (-2.3 * share) * log (generator.Uniform()))
            let mutable chosen = -1
            for step in 0 .. tried - 1 do
                let column = columns[(from + step) % inputs]
                let struct (own, other) = terms typical sharp column column[i] column[j] first second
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
