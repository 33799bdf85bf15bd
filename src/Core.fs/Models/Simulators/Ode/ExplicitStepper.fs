namespace Calib.Core

open System
open System.Numerics

/// Dormand and Prince's (1980) pair of orders 5 and 4, with its interpolant. It watches for stiffness.
[<Sealed>]
type internal ExplicitStepper(rates: OdeFunction, course: Course) =
    /// A new step is this share of the one that would just pass, and within these factors of the last.
    static let safety = 0.85
    static let leastGain = 0.1
    static let mostGain = 5.0

    /// The first step moves no state by more than this share of itself.
    static let firstChange = 0.1

    /// After this many steps that stability has limited, the system is taken to be stiff.
    static let patience = 4

    /// More steps than this between two rows that pass no tolerance are chatter about a switch, or a pole.
    static let mostForced = 60

    /// A step is of an ordinary length from this many times the shortest.
    static let ordinarySteps = 1e4

    /// A forced step may move a state by this share of the most it has been.
    static let calmChange = 1e-4

    let size = course.Layout.Size
    let head = course.Layout.Head
    let state = course.State
    let buffer () = Array.zeroCreate<float> size
    let mutable k1 = buffer ()
    let k2 = buffer ()
    let k3 = buffer ()
    let k4 = buffer ()
    let k5 = buffer ()
    let k6 = buffer ()
    let mutable k7 = buffer ()
    let trial = buffer ()
    let next = buffer ()
    let error = buffer ()
    let previous = buffer ()
    /// The states after the last step of an ordinary length.
    let settled = Array.zeroCreate<float> head
    let mutable length = nan
    let mutable taken = 0.0
    let mutable limited = 0
    let mutable forced = 0
    let mutable stiffDecay = 0.0

    let attempt (h: float) : unit =
        let time = course.Time
        let inline add (weight: float) (stage: float[]) (k: int) (sum: Vector<float>) =
            Simd.fma (Simd.splat (h * weight)) (Simd.load stage k) sum
        Simd.across size (fun k -> Simd.load state k |> add 0.2 k1 k |> Simd.store trial k)
        rates.Apply(course.Inside(time + 0.2 * h), trial, k2)
        Simd.across size (fun k -> Simd.load state k |> add 0.075 k1 k |> add 0.225 k2 k |> Simd.store trial k)
        rates.Apply(course.Inside(time + 0.3 * h), trial, k3)
        Simd.across size (fun k ->
            Simd.load state k
            |> add (44.0 / 45.0) k1 k
            |> add (-56.0 / 15.0) k2 k
            |> add (32.0 / 9.0) k3 k
            |> Simd.store trial k)
        rates.Apply(course.Inside(time + 0.8 * h), trial, k4)
        Simd.across size (fun k ->
            Simd.load state k
            |> add (19372.0 / 6561.0) k1 k
            |> add (-25360.0 / 2187.0) k2 k
            |> add (64448.0 / 6561.0) k3 k
            |> add (-212.0 / 729.0) k4 k
            |> Simd.store trial k)
        rates.Apply(course.Inside(time + 8.0 / 9.0 * h), trial, k5)
        Simd.across size (fun k ->
            Simd.load state k
            |> add (9017.0 / 3168.0) k1 k
            |> add (-355.0 / 33.0) k2 k
            |> add (46732.0 / 5247.0) k3 k
            |> add (49.0 / 176.0) k4 k
            |> add (-5103.0 / 18656.0) k5 k
            |> Simd.store trial k)
        rates.Apply(course.Inside(time + h), trial, k6)
        Simd.across size (fun k ->
            Simd.load state k
            |> add (35.0 / 384.0) k1 k
            |> add (500.0 / 1113.0) k3 k
            |> add (125.0 / 192.0) k4 k
            |> add (-2187.0 / 6784.0) k5 k
            |> add (11.0 / 84.0) k6 k
            |> Simd.store next k)
        rates.Apply(course.Inside(time + h), next, k7)
        Simd.across size (fun k ->
            Vector<float>.Zero
            |> add (71.0 / 57600.0) k1 k
            |> add (-71.0 / 16695.0) k3 k
            |> add (71.0 / 1920.0) k4 k
            |> add (-17253.0 / 339200.0) k5 k
            |> add (22.0 / 525.0) k6 k
            |> add (-1.0 / 40.0) k7 k
            |> Simd.store error k)

    /// The rate at which the fastest mode decays. The last two stages share their time, and differ mostly by that mode.
    let decayRate (entries: int) : float =
        let mutable product = Vector<float>.Zero
        let mutable squares = Vector<float>.Zero
        let mutable k = 0
        while k < entries do
            let weight = Simd.load course.Weights k
            let apart = (Simd.load next k - Simd.load trial k) * weight
            product <- Simd.fma apart ((Simd.load k6 k - Simd.load k7 k) * weight) product
            squares <- Simd.fma apart apart squares
            k <- k + Vector<float>.Count
        Vector.Sum product / Vector.Sum squares

    let watchStiffness (h: float) : unit =
        let ofStates = decayRate head
        // States that rest at an equilibrium show nothing, while their derivatives may.
        let decay = h * (if Double.IsNaN ofStates then decayRate size else ofStates)
        limited <- if decay > stiffDecay then limited + 2 else max 0 (limited - 1)

    /// Whether each state barely moves in the step, or has only just left zero. Near a pole it does neither.
    let isCalm () : bool =
        let mutable calm = true
        for i in 0 .. head - 1 do
            calm <- calm && (settled[i] = 0.0 || abs (next[i] - state[i]) <= calmChange * course.Peaks[i])
        calm

    let firstLength () : float =
        let mutable longest = abs (course.Until - course.Time)
        for i in 0 .. head - 1 do
            if state[i] <> 0.0 && abs k7[i] * longest > firstChange * abs state[i] then
                longest <- firstChange * abs (state[i] / k7[i])
        max longest (ordinarySteps * course.ShortestStep)

    /// The length of the last step.
    member _.Taken: float = abs taken

    member _.IsStiff: bool = limited >= 2 * patience

    /// Forgets the last trajectory.
    member _.Begin() : unit =
        length <- nan
        forced <- 0
        Array.Copy(state, settled, head)
        // Three times the step, in decay times, with which a mode that matters is followed. Stability ends at 3.3.
        stiffDecay <- min 2.0 (15.0 * Course.Gain(1.0 / course.Tolerance, 5))

    member _.PassRow() : unit = forced <- 0

    /// Starts from the course's state, after a jump in it or in the rates.
    member _.Restart() : unit =
        limited <- 0
        rates.Apply(course.Inside course.Time, state, k7)
        if Double.IsNaN length then
            length <- firstLength ()

    /// Takes one step. False once the solution has blown up, left its domain or taken too many steps.
    member _.Step() : bool =
        let last = k7
        k7 <- k1
        k1 <- last
        let remaining = course.Until - course.Time
        let shortest = course.ShortestStep
        let mutable passed = false
        let mutable hopeless = false
        let mutable most = mostGain
        while not (passed || hopeless) do
            let allowed = Double.MinNative(length, course.LongestStep)
            let arrives = course.Reaches allowed
            let h = if arrives then remaining else Math.CopySign(allowed, remaining)
            attempt h
            course.Weigh(next, course.IsShort h)
            let ratio = course.Norm(error, size)
            // At a jump in the rates, or where a state leaves zero as a high power of time, no step meets a relative
            // tolerance. The shortest step that time can resolve is then taken as it is.
            let forces = ratio > 1.0 && ratio < infinity && abs h <= 10.0 * shortest && isCalm ()
            let proposed = abs h * Math.Clamp(safety * Course.Gain(ratio, 5), leastGain, most)
            passed <- ratio <= 1.0 || forces
            length <-
                if forces then max (abs h) (5.0 * shortest)
                elif passed && arrives then max length proposed
                else proposed
            most <- 1.0
            forced <- if forces then forced + 1 else forced
            course.StepsLeft <- course.StepsLeft - 1
            hopeless <- course.StepsLeft < 0 || forced > mostForced || (not passed && length < 0.1 * shortest)
            if passed then
                watchStiffness h
                taken <- h
                Simd.across size (fun k -> Simd.store previous k (Simd.load state k))
                if abs h > ordinarySteps * shortest then
                    Simd.across head (fun k -> Simd.store settled k (Simd.load next k))
                course.MoveTo((if arrives then course.Until else course.Time + h), next)
        not hopeless

    /// The solution at a time inside the last step.
    member _.Interpolate(time: float, result: float[]) : unit =
        let after = (course.Time - time) / taken
        let before = 1.0 - after
        let bump = taken * before * before * after * after
        let inline add (weight: float) (stage: float[]) (k: int) (sum: Vector<float>) =
            Simd.fma (Simd.splat weight) (Simd.load stage k) sum
        // Hermite's cubic through the ends, and a quartic that vanishes at both with its slope.
        let rise = before * before * (1.0 + 2.0 * after)
        let ofFirst = taken * before * after * after - bump * (12715105075.0 / 11282082432.0)
        let ofLast = bump * (69997945.0 / 29380423.0) - taken * before * before * after
        Simd.across size (fun k ->
            Simd.fma (Simd.splat rise) (Simd.load state k - Simd.load previous k) (Simd.load previous k)
            |> add ofFirst k1 k
            |> add (bump * (87487479700.0 / 32700410799.0)) k3 k
            |> add (bump * (-10690763975.0 / 1880347072.0)) k4 k
            |> add (bump * (701980252875.0 / 199316789632.0)) k5 k
            |> add (bump * (-1453857185.0 / 822651844.0)) k6 k
            |> add ofLast k7 k
            |> Simd.store result k)

    /// Crosses the whole stretch at rates that are known to be constant over it.
    member _.CrossSteadily() : unit =
        let h = Simd.splat (course.Until - course.Time)
        rates.Apply(course.Time, state, k2)
        Simd.across size (fun k -> Simd.store next k (Simd.fma h (Simd.load k2 k) (Simd.load state k)))
        course.MoveTo(course.Until, next)

    /// Crosses the whole stretch by one step of Ralston's (1962) third order, if the midpoint rule agrees with it.
    /// Between the entries of a dense log that is enough, at less than half the cost.
    member _.TryCrossBriefly() : bool =
        let time = course.Time
        let h = course.Until - time
        let inline add (weight: float) (stage: float[]) (k: int) (sum: Vector<float>) =
            Simd.fma (Simd.splat (h * weight)) (Simd.load stage k) sum
        rates.Apply(course.Inside time, state, k2)
        Simd.across size (fun k -> Simd.load state k |> add 0.5 k2 k |> Simd.store trial k)
        rates.Apply(time + 0.5 * h, trial, k3)
        Simd.across size (fun k -> Simd.load state k |> add 0.75 k3 k |> Simd.store trial k)
        rates.Apply(time + 0.75 * h, trial, k4)
        Simd.across size (fun k ->
            let beyond = Vector<float>.Zero |> add (2.0 / 9.0) k2 k |> add (-2.0 / 3.0) k3 k |> add (4.0 / 9.0) k4 k
            Simd.store error k beyond
            Simd.store next k ((Simd.load state k |> add 1.0 k3 k) + beyond))
        course.Weigh(next, course.IsShort h)
        let passed = course.Norm(error, size) <= 1.0
        if passed then
            course.MoveTo(course.Until, next)
        passed
