namespace Calib.Core

open System
open System.Numerics

/// The LU factors of a small matrix, with row pivoting. Zeros, which most of a Jacobian is, are skipped.
[<Sealed>]
type internal SmallLu(side: int) =
    let entries = Array.zeroCreate<float>(side * side)
    let pivots = Array.zeroCreate<int> side

    /// Row by row. `Factor` overwrites it, and keeps each pivot's reciprocal on the diagonal.
    member _.Matrix: float[] = entries

    member _.Factor() : unit =
        let matrix = entries
        let size = side
        for k in 0 .. size - 1 do
            let mutable best = k
            for i in k + 1 .. size - 1 do
                if abs matrix[i * size + k] > abs matrix[best * size + k] then
                    best <- i
            pivots[k] <- best
            if best <> k then
                for j in k .. size - 1 do
                    let held = matrix[k * size + j]
                    matrix[k * size + j] <- matrix[best * size + j]
                    matrix[best * size + j] <- held
            let inverse = 1.0 / matrix[k * size + k]
            matrix[k * size + k] <- inverse
            for i in k + 1 .. size - 1 do
                if matrix[i * size + k] <> 0.0 then
                    let factor = matrix[i * size + k] * inverse
                    matrix[i * size + k] <- factor
                    for j in k + 1 .. size - 1 do
                        matrix[i * size + j] <- matrix[i * size + j] - factor * matrix[k * size + j]

    /// Solves in place for the first entries of a vector.
    member _.Solve(x: float[]) : unit =
        let matrix = entries
        let size = side
        for k in 0 .. size - 1 do
            let value = x[pivots[k]]
            x[pivots[k]] <- x[k]
            x[k] <- value
            for i in k + 1 .. size - 1 do
                x[i] <- x[i] - matrix[i * size + k] * value
        for k in size - 1 .. -1 .. 0 do
            let row = ReadOnlySpan(matrix, k * size, size)
            let mutable value = x[k]
            for j in row.Length - 1 .. -1 .. k + 1 do
                value <- value - row[j] * x[j]
            x[k] <- value * row[k]

    /// Solves in place for the columns of rows that begin at `first`, each `width` long and a whole number of vectors.
    member _.SolveRows(x: float[], first: int, width: int) : unit =
        let matrix = entries
        let size = side
        let mutable column = first
        while column < first + width do
            for k in 0 .. size - 1 do
                let value = Simd.load x (column + pivots[k] * width)
                Simd.store x (column + pivots[k] * width) (Simd.load x (column + k * width))
                Simd.store x (column + k * width) value
                for i in k + 1 .. size - 1 do
                    let at = column + i * width
                    if matrix[i * size + k] <> 0.0 then
                        Simd.store x at (Simd.load x at - Simd.splat matrix[i * size + k] * value)
            for k in size - 1 .. -1 .. 0 do
                let mutable value = Simd.load x (column + k * width)
                for j in k + 1 .. size - 1 do
                    if matrix[k * size + j] <> 0.0 then
                        value <- value - Simd.splat matrix[k * size + j] * Simd.load x (column + j * width)
                Simd.store x (column + k * width) (value * Simd.splat matrix[k * size + k])
            column <- column + Vector<float>.Count

/// Backward differentiation of orders 1 to 5, in the variant of Shampine and Reichelt (1997), on the backward
/// differences of the solution. Newton's method has the exact Jacobian. The derivatives by the parameters obey a linear
/// equation with the same matrix, so its last factors give them in one solve (Caracotsios and Stewart 1985).
/// `plain` gives the states' rates alone, and `full` all the rates with the Jacobian.
[<Sealed>]
type internal StiffStepper(plain: OdeFunction, full: OdeFunction, course: Course) =
    static let highestOrder = 5

    /// By order: 1 + 1/2 + ... + 1/order, and the authors' departures from the plain formulas.
    static let harmonic = [| 0.0; 1.0; 1.5; 11.0 / 6.0; 25.0 / 12.0; 137.0 / 60.0 |]
    static let kappa = [| 0.0; -0.185; -1.0 / 9.0; -0.0823; -0.0415; 0.0 |]

    /// The errors of these steps add up, where the explicit pair's are overstated, so they count this many times.
    static let strictness = 2.0

    static let safety = 0.8
    static let leastGain = 0.2
    static let mostGain = 10.0

    /// A smaller gain is not worth new differences and factors.
    static let worthwhileGain = 1.15

    /// Newton's method ends with a change below this share of the tolerance, or gives up after so many.
    static let newtonShare = 0.1
    static let mostIterations = 4

    /// It leaves to the explicit pair a step shorter than this many of the shortest.
    static let leastSteps = 100.0

    let layout = course.Layout
    let size = layout.Size
    let head = layout.Head
    let buffer () = Array.zeroCreate<float> size
    /// Difference j begins at j * size.
    let differences = Array.zeroCreate<float>((highestOrder + 3) * size)
    let next = buffer ()
    /// What the past steps put into the equation for the correction.
    let past = buffer ()
    let correction = buffer ()
    let change = buffer ()
    let rates = buffer ()
    let lu = SmallLu layout.Count
    let basis = Array.zeroCreate<float>(highestOrder + 1)
    let table = Array.zeroCreate<float>((highestOrder + 1) * (highestOrder + 1))
    let mutable order = 1
    let mutable h = 0.0
    let mutable equalSteps = 0
    let mutable factoredFor = nan
    let mutable lastRatio = 0.0

    let errorConstant (order: int) : float = strictness * (kappa[order] * harmonic[order] + 1.0 / float (order + 1))

    /// The weight of each difference in the solution, so many steps after the newest.
    let fillBasis (steps: float) : unit =
        basis[0] <- 1.0
        for j in 1..order do
            basis[j] <- basis[j - 1] * (steps + float (j - 1)) / float j

    /// Changes the step. The new differences are those of the same polynomial, at the new spacing.
    let resize (step: float) : unit =
        let side = highestOrder + 1
        for point in 0..order do
            fillBasis (-float point * step / h)
            Array.Copy(basis, 0, table, point * side, side)
        for i in 1..order do
            for point in order .. -1 .. i do
                for j in i..order do
                    table[point * side + j] <- table[(point - 1) * side + j] - table[point * side + j]
            Simd.scale table[i * side + i] differences (i * size) size
            for j in i + 1 .. order do
                Simd.addScaled table[i * side + j] differences (j * size) differences (i * size) size
        h <- step
        equalSteps <- 0

    let predict (leading: float) : unit =
        let mutable k = 0
        while k < size do
            let mutable value = Simd.load differences k
            let mutable sum = Vector<float>.Zero
            for j in 1..order do
                let difference = Simd.load differences (j * size + k)
                value <- value + difference
                sum <- Simd.fma (Simd.splat harmonic[j]) difference sum
            Simd.store next k value
            Simd.store past k (sum * Simd.splat (1.0 / leading))
            Simd.store correction k Vector<float>.Zero
            k <- k + Vector<float>.Count

    let factor (scale: float) : unit =
        full.IterationMatrix(scale, lu.Matrix)
        lu.Factor()
        factoredFor <- scale

    let residual (scale: float) (from: int) (until: int) : unit =
        Simd.across (until - from) (fun i ->
            let k = from + i
            Simd.store change k (Simd.splat scale * Simd.load rates k - Simd.load past k - Simd.load correction k))

    let move (from: int) (until: int) : unit =
        Simd.addScaled 1.0 change from correction from (until - from)
        Simd.addScaled 1.0 change from next from (until - from)

    let iterate (scale: float) : unit =
        residual scale 0 head
        lu.Solve change
        move 0 head

    /// Corrects the prediction, first with the last step's Jacobian. False where Newton's method does not converge.
    let correct (time: float) (scale: float) : bool =
        if factoredFor <> scale then
            factor scale
        plain.Apply(time, next, rates)
        iterate scale
        course.Weigh(next, true)
        let mutable remaining = if full.HasSteadyJacobian && size = head then 0.0 else Double.MaxValue
        let mutable iterations = 0
        while remaining > newtonShare && remaining < infinity && iterations < mostIterations do
            full.Apply(time, next, rates)
            if not full.HasSteadyJacobian then
                factor scale
            iterate scale
            remaining <- course.Norm(change, head)
            iterations <- iterations + 1
        if remaining <= newtonShare then
            residual scale head size
            lu.SolveRows(change, head, layout.Width)
            move head size
        remaining <= newtonShare

    let accept (time: float) : unit =
        let mutable k = 0
        while k < size do
            let mutable difference = Simd.load correction k
            Simd.store
                differences
                ((order + 2) * size + k)
                (difference - Simd.load differences ((order + 1) * size + k))
            Simd.store differences ((order + 1) * size + k) difference
            for j in order .. -1 .. 0 do
                difference <- difference + Simd.load differences (j * size + k)
                Simd.store differences (j * size + k) difference
            k <- k + Vector<float>.Count
        course.MoveTo(time, differences)
        equalSteps <- equalSteps + 1

    /// By how much the step could grow at a neighbouring order.
    let gainAt (other: int) : float =
        if other < 1 || other > highestOrder then
            0.0
        else
            Array.Copy(differences, (other + 1) * size, change, 0, size)
            Course.Gain(errorConstant other * course.Norm(change, size), other + 1)

    /// Once the differences all come from equal steps, takes the order that allows the longest.
    let adapt () : unit =
        if equalSteps > order then
            let same = Course.Gain(lastRatio, order + 1)
            let lower = gainAt (order - 1)
            let higher = gainAt (order + 1)
            let best = max same (max lower higher)
            let gain = min (min mostGain (safety * best)) (course.LongestStep / abs h)
            if best > same || gain > worthwhileGain || gain < 1.0 then
                order <-
                    if best = same then order
                    elif best = lower then order - 1
                    else order + 1
                resize (gain * h)

    /// Starts from the course's state at the first order, with a step of this length.
    member _.Restart(length: float) : unit =
        h <- Math.CopySign(length, course.Until - course.Time)
        order <- 1
        equalSteps <- 0
        factoredFor <- nan
        full.Apply(course.Inside course.Time, course.State, rates)
        Array.Clear differences
        Array.Copy(course.State, differences, size)
        Simd.addScaled h rates 0 differences size size

    /// Takes one step. False where none is found, as at a jump in the rates or a pole.
    member _.Step() : bool =
        adapt ()
        let remaining = course.Until - course.Time
        let shortest = leastSteps * course.ShortestStep
        let mutable passed = false
        while not passed && abs h >= min shortest (abs remaining) && course.StepsLeft >= 0 do
            let arrives = course.Reaches(abs h)
            if arrives then
                resize remaining
            let time = if arrives then course.Until else course.Time + h
            let leading = (1.0 - kappa[order]) * harmonic[order]
            predict leading
            let converged = correct (course.Inside time) (h / leading)
            lastRatio <- if converged then errorConstant order * course.Norm(correction, size) else infinity
            passed <- lastRatio <= 1.0
            course.StepsLeft <- course.StepsLeft - 1
            if passed then
                accept time
            else
                if not converged then
                    // The Jacobian of a failed iteration may be far off, or undefined.
                    full.Apply(course.Inside course.Time, course.State, rates)
                resize (h * max leastGain (safety * Course.Gain(lastRatio, order + 1)))
        passed

    /// The solution at a time inside the last step.
    member _.Interpolate(time: float, result: float[]) : unit =
        fillBasis ((time - course.Time) / h)
        Array.Copy(differences, result, size)
        for j in 1..order do
            Simd.addScaled basis[j] differences (j * size) result 0 size
