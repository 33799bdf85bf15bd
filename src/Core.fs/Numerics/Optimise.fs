namespace Calib.Core

open System

[<NoEquality; NoComparison>]
type internal Optimum = { Point: float[]; Value: float }

/// Local searches. A value that is not finite marks a point to step back from.
[<RequireQualifiedAccess>]
module internal Optimise =
    /// The share of its slope's promise that a step must gain. Any small share ensures convergence.
    [<Literal>]
    let private SufficientRise = 1e-4

    /// The shortenings after which a step is millions of times shorter, and is given up.
    [<Literal>]
    let private Shortenings = 12

    /// No step moves a coordinate further, since curvature that is learnt in one place holds only near it.
    [<Literal>]
    let private LongestStep = 1.5

    /// A change of gradient at a smaller cosine to its step is rounding, and teaches no curvature.
    [<Literal>]
    let private LeastCosine = 1e-10

    /// Several times what a few dozen coordinates need.
    [<Literal>]
    let private MostSteps = 200

    /// Where a step shows the guess at the covariance to be too narrow, all of it is widened, by up to this factor.
    /// BFGS alone mends that slowly, and a start far down a steep side makes it so.
    [<Literal>]
    let private MostWidening = 10.0

    /// Shortens a step until the value rises by a share of what the slope promises (Armijo's rule).
    let private backtrack
        (most: int)
        (value: float[] -> float)
        (from: Optimum)
        (step: float[])
        (slope: float)
        : Optimum option =
        let rec shorten (length: float) (tries: int) =
            let point = Vector.plus from.Point length step
            let reached = value point
            if reached > from.Value + SufficientRise * length * slope then
                Some { Point = point; Value = reached }
            elif tries = 0 then
                None
            else
                let parabola = 0.5 * slope * length / (slope * length + from.Value - reached)
                shorten
                    (length * (if Double.IsFinite parabola then Math.Clamp(parabola, 0.1, 0.5) else 0.25))
                    (tries - 1)
        shorten 1.0 most

    let climb (value: float[] -> float) (from: Optimum) (step: float[]) (slope: float) : Optimum option =
        backtrack Shortenings value from step slope

    /// Shrinks a step so that no coordinate moves further than `reach`.
    let limited (reach: float) (step: float[]) : float[] = Vector.scaled (min 1.0 (reach / Vector.largest step)) step

    /// Maximises by BFGS, over coordinates in which 1 is a long way. `gradient` gets the point with its value.
    /// `covariance` is a first guess at the inverse of minus the Hessian, and `tries` limits each line search.
    let maximiseFrom
        (value: float[] -> float)
        (gradient: Optimum -> float[])
        (tolerance: float)
        (tries: int)
        (covariance: Matrix)
        (first: Optimum)
        : Optimum =
        let size = first.Point.Length
        let inverse = Workspace.Lasting.Copy covariance
        let learn (moved: float[]) (turned: float[]) =
            let curvature = Vector.dot moved turned
            if curvature > LeastCosine * sqrt (Vector.squares moved * Vector.squares turned) then
                let shortfall = curvature / Vector.dot turned (Matrix.times inverse turned)
                Simd.scale (Math.Clamp(shortfall, 1.0, MostWidening)) inverse.Data 0 (size * inverse.Stride)
                let image = Matrix.times inverse turned
                let gain = 1.0 + Vector.dot turned image / curvature
                for i in 0 .. size - 1 do
                    for j in 0 .. size - 1 do
                        inverse[i, j] <-
                            inverse[i, j]
                            + (gain * moved[i] * moved[j] - image[i] * moved[j] - moved[i] * image[j]) / curvature
        let rec iterate (here: Optimum) (slope: float[]) (left: int) =
            let direction = Matrix.times inverse slope
            if left = 0 || not (Vector.dot direction slope > tolerance) then
                here
            else
                let step = limited LongestStep direction
                match backtrack tries value here step (Vector.dot step slope) with
                | None -> here
                | Some next ->
                    let nextSlope = gradient next
                    learn (Vector.minus next.Point here.Point) (Vector.minus slope nextSlope)
                    iterate next nextSlope (left - 1)
        if Double.IsFinite first.Value then iterate first (gradient first) MostSteps else first

    /// As `maximiseFrom`, with no guess at the curvature.
    let maximise
        (value: float[] -> float)
        (gradient: Optimum -> float[])
        (tolerance: float)
        (start: float[])
        : Optimum =
        maximiseFrom
            value
            gradient
            tolerance
            Shortenings
            (Matrix.identity start.Length)
            { Point = start; Value = value start }
