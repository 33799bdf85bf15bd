namespace Calib.Core

open System

/// y' = Rate(t, y), whose first `States` entries are the states. Each further block of as many is one
/// parameter's sensitivities, which have the same Jacobian.
[<NoEquality; NoComparison>]
type internal OdeSystem =
    {
        States: int
        Rate: Action<float, float[], float[]>
        /// The Jacobian of the states' rates, row by row.
        Jacobian: Action<float, float[], float[]>
    }

/// Follows one trajectory with adaptive steps: Dormand and Prince's (1980) pair of orders 5 and 4, and once that
/// shows the system to be stiff, the extrapolated linearly implicit Euler method (Deuflhard 1985).
[<Sealed>]
type internal OdeSolver(system: OdeSystem, start: float, initial: float[]) =
    static let tolerance = 1e-9
    static let mostSteps = 20000
    static let levels = 7
    static let times = [| 0.0; 0.2; 0.3; 0.8; 8.0 / 9.0; 1.0; 1.0 |]

    static let tableau =
        [| [||]
           [| 0.2 |]
           [| 3.0 / 40.0; 9.0 / 40.0 |]
           [| 44.0 / 45.0; -56.0 / 15.0; 32.0 / 9.0 |]
           [| 19372.0 / 6561.0; -25360.0 / 2187.0; 64448.0 / 6561.0; -212.0 / 729.0 |]
           [| 9017.0 / 3168.0; -355.0 / 33.0; 46732.0 / 5247.0; 49.0 / 176.0; -5103.0 / 18656.0 |]
           [| 35.0 / 384.0; 0.0; 500.0 / 1113.0; 125.0 / 192.0; -2187.0 / 6784.0; 11.0 / 84.0 |] |]

    static let errors =
        [| 71.0 / 57600.0
           0.0
           -71.0 / 16695.0
           71.0 / 1920.0
           -17253.0 / 339200.0
           22.0 / 525.0
           -1.0 / 40.0 |]

    let size, states = initial.Length, system.States
    let state, next, error = Array.copy initial, Array.zeroCreate<float> size, Array.zeroCreate<float> size
    let peaks = Array.map abs initial
    /// The states after the last step of an ordinary length.
    let settled = Array.take states initial
    let stages = Array.init 7 (fun _ -> Array.zeroCreate<float> size)
    let mutable time = start
    let mutable length = infinity
    let mutable stiff = false
    let mutable limited = 0
    let mutable failed = not (Vector.allFinite initial)

    do system.Rate.Invoke(start, state, stages[0])

    /// Each entry's error is relative to its own size, or to a thousandth of the most it has been, so that no unit
    /// enters. An entry that has only just left zero is measured against its block.
    let errorRatio () =
        let mutable worst = 0.0
        for block in 0..states .. size - 1 do
            let mutable largest = 0.0
            for i in block .. block + states - 1 do
                largest <- max largest (max peaks[i] (abs next[i]))
            for i in block .. block + states - 1 do
                let scale = max (abs next[i]) (1e-3 * peaks[i]) + 1e-9 * largest + 1e-290
                worst <- max worst (abs error[i] / (scale * (if block = 0 then tolerance else 1e3 * tolerance)))
        if Double.IsFinite worst && Vector.allFinite next then worst else infinity

    /// Whether each state barely moves in the step, or has only just left zero. Near a pole it does neither.
    let isCalm () =
        Array.init states id
        |> Array.forall (fun i -> settled[i] = 0.0 || abs (next[i] - state[i]) <= 1e-4 * peaks[i])

    let explicitStep (h: float) =
        for stage in 1..6 do
            Array.Copy(next, error, size)
            for i in 0 .. size - 1 do
                let mutable sum = 0.0
                for k in 0 .. stage - 1 do
                    sum <- sum + tableau[stage][k] * stages[k][i]
                next[i] <- state[i] + h * sum
            system.Rate.Invoke(time + times[stage] * h, next, stages[stage])
        // The last two stages share their time, so their difference estimates the largest eigenvalue.
        let mutable rates = 0.0
        let mutable values = 0.0
        for i in 0 .. states - 1 do
            rates <- rates + pown (stages[6][i] - stages[5][i]) 2
            values <- values + pown (next[i] - error[i]) 2
        if h * h * rates > values then
            limited <- limited + 1
        for i in 0 .. size - 1 do
            let mutable sum = 0.0
            for k in 0..6 do
                sum <- sum + errors[k] * stages[k][i]
            error[i] <- h * sum

    /// (I - h J)^-1 by Gauss-Jordan elimination with row pivoting, in the right half of each row.
    let invert (jacobian: float[]) (h: float) =
        let rows =
            Array.init states (fun i ->
                Array.init (2 * states) (fun j ->
                    (if j % states = i then 1.0 else 0.0) - (if j < states then h * jacobian[i * states + j] else 0.0)))
        for k in 0 .. states - 1 do
            let mutable best = k
            for i in k + 1 .. states - 1 do
                if abs (rows[i][k]) > abs (rows[best][k]) then
                    best <- i
            let pivot = Vector.scaled (1.0 / rows[best][k]) rows[best]
            rows[best] <- rows[k]
            for i in 0 .. states - 1 do
                rows[i] <- if i = k then pivot else Vector.plus rows[i] -(rows[i][k]) pivot
        rows

    let implicitStep (h: float) =
        let jacobian, rate = Array.zeroCreate (states * states), stages[1]
        system.Jacobian.Invoke(time, state, jacobian)
        let table = Array.init levels (fun _ -> Array.copy state)
        for level in 0 .. levels - 1 do
            let y, small = table[level], h / float (level + 2)
            let inverse = invert jacobian small
            for step in 1 .. level + 2 do
                system.Rate.Invoke(time + float step * small, y, rate)
                for block in 0..states .. size - 1 do
                    for i in 0 .. states - 1 do
                        for j in 0 .. states - 1 do
                            y[block + i] <- y[block + i] + small * inverse[i][states + j] * rate[block + j]
        for order in 1 .. levels - 1 do
            for level in levels - 1 .. -1 .. order do
                let gain = float (level + 2 - order) / float order
                for i in 0 .. size - 1 do
                    error[i] <- gain * (table[level][i] - table[level - 1][i])
                    table[level][i] <- table[level][i] + error[i]
        Array.Copy(table[levels - 1], next, size)

    member _.State: float[] = state
    member _.Time: float = time

    /// Moves on to a time. False once the solution has blown up, left its domain or taken too many steps.
    member _.AdvanceTo(target: float) : bool =
        let mutable steps = 0
        let mutable forced = 0
        while not failed && time <> target do
            let arrives = length >= abs (target - time)
            let h = if arrives then target - time else Math.CopySign(length, target - time)
            if stiff then implicitStep h else explicitStep h
            // At a jump in the rates, or where a state leaves zero as a high power of time, no step meets a relative
            // tolerance. The shortest step that time can resolve is then taken as it is.
            let shortest = max (max (1e-12 * abs (time - start)) (1e-15 * abs time)) (1e-25 * abs (target - time))
            let found = errorRatio ()
            let forces = found > 1.0 && found < infinity && abs h <= 10.0 * shortest && isCalm ()
            if found <= 1.0 && abs h > 1e4 * shortest then
                Array.Copy(next, settled, states)
            let ratio = if forces then 1.0 else found
            if forces then
                forced <- forced + 1
            let proposed =
                abs h * Math.Clamp(0.9 * Math.Pow(ratio, (if stiff then -1.0 / float levels else -0.2)), 0.1, 5.0)
            length <-
                if arrives && ratio <= 1.0 && Double.IsFinite length then
                    max length proposed
                else
                    proposed
            if ratio <= 1.0 then
                time <- if arrives then target else time + h
                Array.Copy(next, state, size)
                Array.Copy(stages[6], stages[0], size)
                for i in 0 .. size - 1 do
                    peaks[i] <- max peaks[i] (abs state[i])
            steps <- steps + 1
            stiff <- stiff || (limited > 60 && steps > 60)
            if forces then
                length <- max length (5.0 * shortest)
            failed <- steps > mostSteps || forced > 60 || (ratio > 1.0 && length < 0.1 * shortest)
        not failed
