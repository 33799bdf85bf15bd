namespace Calib.Core

open System
open System.Numerics

[<RequireQualifiedAccess>]
type internal KernelShape =
    | Matern of smoothness: float
    | Gaussian
    | PowerExponential of power: float
    /// A power exponential whose power a fit is to infer. It cannot be evaluated until then.
    | FreePower

[<RequireQualifiedAccess>]
module internal Decay =
    /// The vector exponential is wrong where it underflows.
    [<Literal>]
    let MostDecay = 600.0

    /// A correlation below this is 0, since products of tiny values are slow.
    [<Literal>]
    let LeastCorrelation = 1e-80

    /// factor * exp(-decay), or 0.
    let inline apply (factor: Vector<float>) (decay: Vector<float>) : Vector<float> =
        let value = factor * Simd.exp (-Vector.MinNative(decay, Simd.splat MostDecay))
        let kept =
            Vector.LessThan(decay, Simd.splat MostDecay)
            &&& Vector.GreaterThan(value, Simd.splat LeastCorrelation)
        value &&& Vector.AsVectorDouble kept

/// The correlations of one point with a stretch of a fixed set, and their derivatives, a vector at a time.
/// An input with an infinite length is ignored. It holds scratch, so each thread makes its own.
[<Sealed>]
type internal Correlator
    (shape: KernelShape, separable: bool, lengths: float[], powers: float[], points: float[][], known: LogGaps) =
    /// With `powers`, one for each input, the kernel is a product of power exponentials, and `known` saves it work.
    let powered =
        if powers.Length > 0 then
            ValueSome(PowerProduct(lengths, powers, points, known))
        else
            ValueNone

    let byLength: float[] = Array.zeroCreate lengths.Length
    let byPower: float[] = Array.zeroCreate lengths.Length
    let active = Indices.indicesWhere lengths.Length (fun k -> lengths[k] < infinity)
    let stride = Product.padded points[0].Length
    let packed: float[] = Array.zeroCreate (active.Length * stride)
    let here: float[] = Array.zeroCreate active.Length
    let mutable squares: float[] = [||]
    let lanes: float[] = Array.zeroCreate Vector<float>.Count
    let product = separable && active.Length > 1 && not shape.IsGaussian

    // Matern 1/2 to 7/2 are (1 + linear x + quadratic x^2 + cubic x^3) exp(-x), with x = sqrt(2 nu) d / l.
    let closed, linear, quadratic, cubic, root =
        match shape with
        | KernelShape.Matern 0.5 -> true, 0.0, 0.0, 0.0, 1.0
        | KernelShape.Matern 1.5 -> true, 1.0, 0.0, 0.0, sqrt 3.0
        | KernelShape.Matern 2.5 -> true, 1.0, 1.0 / 3.0, 0.0, sqrt 5.0
        | KernelShape.Matern 3.5 -> true, 1.0, 0.4, 1.0 / 15.0, sqrt 7.0
        | _ -> false, 0.0, 0.0, 0.0, 1.0

    let inverses = active |> Array.map (fun k -> root / lengths[k])

    let table =
        match shape with
        | KernelShape.Matern smoothness when not closed -> MaternTable.Of smoothness
        | _ -> Unchecked.defaultof<MaternTable>

    do
        for k in 0 .. active.Length - 1 do
            points[active[k]].CopyTo(packed, k * stride)
            Array.Fill(
                packed,
                (if stride > 0 then packed[k * stride] else 0.0),
                k * stride + points[0].Length,
                stride - points[0].Length
            )

    member inline private _.Move(left: float[][], index: int) : unit =
        for k in 0 .. active.Length - 1 do
            here[k] <- left[active[k]][index]

    member inline private _.Gap(k: int, j: int) : Vector<float> =
        (Simd.load packed (k * stride + j) - Simd.splat here[k]) * Simd.splat inverses[k]

    member inline private this.Squared(j: int) : Vector<float> =
        let mutable sum = Vector<float>.Zero
        for k in 0 .. active.Length - 1 do
            let gap = this.Gap(k, j)
            sum <- Simd.fma gap gap sum
        sum

    member inline private _.Cubic(x: Vector<float>, c0: float, c1: float, c2: float) : Vector<float> =
        Simd.fma (Simd.fma (Simd.fma (Simd.splat cubic) x (Simd.splat c2)) x (Simd.splat c1)) x (Simd.splat c0)

    member inline private this.Polynomial(x: Vector<float>) : Vector<float> = this.Cubic(x, 1.0, linear, quadratic)

    /// x (P - P') / P for the polynomial P.
    member inline private this.ClosedElasticity(x: Vector<float>) : Vector<float> =
        x * this.Cubic(x, 1.0 - linear, linear - 2.0 * quadratic, quadratic - 3.0 * cubic)
        / this.Polynomial x

    /// log R, or with `elasticity` d log R / d log l, of a kernel that has no polynomial.
    member private _.Other(squared: Vector<float>, elasticity: bool) : Vector<float> =
        match shape with
        | KernelShape.Gaussian -> if elasticity then squared else squared * -0.5
        | KernelShape.PowerExponential power ->
            Vector.Exp(Vector.Log(squared + Simd.splat 1e-300) * (0.5 * power))
            * (if elasticity then power else -1.0)
        | KernelShape.FreePower -> invalidOp "The kernel needs its power."
        | KernelShape.Matern _ ->
            Simd.store lanes 0 squared
            for lane in 0 .. lanes.Length - 1 do
                lanes[lane] <- if elasticity then table.Elasticity lanes[lane] else table.Log lanes[lane]
            Simd.load lanes 0

    /// Writes the squared scaled distances of a stretch.
    member private _.Distances(first: int, last: int, target: float[], offset: int) : unit =
        let points = packed
        if active.Length = 0 then
            Simd.fill target offset first last (fun _ -> Vector<float>.Zero)
        // Two inputs at a time, the second of an odd one out counting for nothing.
        for k in 0..2 .. active.Length - 1 do
            let other = min (k + 1) (active.Length - 1)
            let fromA, centreA, inverseA = k * stride, Simd.splat here[k], Simd.splat inverses[k]
            let fromB, centreB = other * stride, Simd.splat here[other]
            let inverseB = Simd.splat (if other > k then inverses[other] else 0.0)
            let isFirst = k = 0
            Simd.fill target offset first last (fun j ->
                let a = (Simd.load points (fromA + j) - centreA) * inverseA
                let b = (Simd.load points (fromB + j) - centreB) * inverseB
                Simd.fma b b (Simd.fma a a (if isFirst then Vector<float>.Zero else Simd.load target (offset + j))))

    /// Each case has a loop of its own, since a call in a loop would drive its vectors out of the registers.
    member private this.Fill(left: float[][], index: int, first: int, last: int, target: float[], offset: int) : unit =
        this.Move(left, index)
        let inline written (j: int) = Simd.load target (offset + j)
        if closed && product then
            Simd.fill target offset first last (fun j ->
                let mutable factor = Vector<float>.One
                let mutable decay = Vector<float>.Zero
                for k in 0 .. active.Length - 1 do
                    let x = Vector.Abs(this.Gap(k, j))
                    factor <- factor * this.Polynomial x
                    decay <- decay + x
                Decay.apply factor decay)
        elif closed then
            this.Distances(first, last, target, offset)
            Simd.fill target offset first last (fun j -> Vector.SquareRoot(written j))
            Simd.fill target offset first last (fun j -> Decay.apply (this.Polynomial(written j)) (written j))
        else
            if product then
                Simd.fill target offset first last (fun j ->
                    let mutable sum = Vector<float>.Zero
                    for k in 0 .. active.Length - 1 do
                        let gap = this.Gap(k, j)
                        sum <- sum + this.Other(gap * gap, false)
                    sum)
            else
                this.Distances(first, last, target, offset)
                Simd.fill target offset first last (fun j -> this.Other(written j, false))
            Simd.fill target offset first last (fun j -> Decay.apply Vector<float>.One (-written j))

    /// Writes the correlations of point `index` of `left` with the points from `first`, a multiple of 8, up to `last`,
    /// at `offset` plus their indices. The target is padded with zeros to a multiple of 8.
    member this.Row(left: float[][], index: int, first: int, last: int, target: float[], offset: int) : unit =
        match powered with
        | ValueSome rows -> rows.Row(left, index, first, last, target, offset)
        | ValueNone -> this.Fill(left, index, first, last, target, offset)
        for beyond in last .. Product.padded last - 1 do
            target[offset + beyond] <- 0.0

    /// Multiplies each weight by d log R / d log l over the squared distance, for a kernel of the distance alone.
    member private this.Weigh(first: int, last: int, weights: float[]) : unit =
        if squares.Length = 0 then
            squares <- Array.zeroCreate stride
        this.Distances(first, last, squares, 0)
        let distances = squares
        if closed then
            Simd.fill weights 0 first last (fun j ->
                let x = Vector.SquareRoot(Simd.load distances j + Simd.splat 1e-200)
                Simd.load weights j * this.Cubic(x, 1.0 - linear, linear - 2.0 * quadratic, quadratic - 3.0 * cubic)
                / (x * this.Polynomial x))
        else
            Simd.fill weights 0 first last (fun j ->
                Simd.load weights j * this.Other(Simd.load distances j + Simd.splat 1e-300, true))
            if shape.IsPowerExponential then
                let moment =
                    Simd.weighted weights first last (fun j -> Vector.Log(Simd.load distances j + Simd.splat 1e-300))
                byPower[0] <- byPower[0] - 0.5 * moment
            Simd.fill weights 0 first last (fun j -> Simd.load weights j / (Simd.load distances j + Simd.splat 1e-200))

    member private this.OtherSlope(k: int, first: int, last: int, weights: float[]) : float =
        Simd.weighted weights first last (fun j -> this.Other(this.Gap(k, j) * this.Gap(k, j), true))

    member private this.Accumulate(left: float[][], index: int, first: int, last: int, weights: float[]) : unit =
        this.Move(left, index)
        if not product && not shape.IsGaussian then
            this.Weigh(first, last, weights)
        let points = packed
        for k in 0 .. active.Length - 1 do
            let from = k * stride
            let centre = Simd.splat here[k]
            let inverse = Simd.splat inverses[k]
            let inline gap (j: int) = (Simd.load points (from + j) - centre) * inverse
            let sum =
                if not product then
                    Simd.weighted weights first last (fun j -> gap j * gap j)
                elif closed then
                    Simd.weighted weights first last (fun j -> this.ClosedElasticity(Vector.Abs(gap j)))
                else
                    this.OtherSlope(k, first, last, weights)
            byLength[active[k]] <- byLength[active[k]] + sum

    /// For each input, the sum over the points up to `last` of weight * d log R / dx, where x is that input of the left
    /// point. The weights, padded with zeros, are overwritten.
    member this.PositionSlopes(left: float[][], index: int, last: int, weights: float[]) : float[] =
        this.Move(left, index)
        let slopes = Array.zeroCreate lengths.Length
        let tiny = Simd.splat 1e-200
        let mutable j = 0
        while j < last && not product && not shape.IsGaussian do
            let squared = this.Squared j + tiny
            let elasticity =
                if closed then
                    this.ClosedElasticity(Vector.SquareRoot squared)
                else
                    this.Other(squared, true)
            Simd.store weights j (Simd.load weights j * elasticity / squared)
            j <- j + Vector<float>.Count
        for k in 0 .. active.Length - 1 do
            let mutable sum = Vector<float>.Zero
            j <- 0
            while j < last do
                let gap = this.Gap(k, j)
                let slope =
                    if not product then
                        gap
                    elif closed then
                        let x = Vector.Abs gap
                        gap * this.Cubic(x, 1.0 - linear, linear - 2.0 * quadratic, quadratic - 3.0 * cubic)
                        / Simd.fma x (this.Polynomial x) tiny
                    else
                        this.Other(gap * gap, true) * gap / Simd.fma gap gap tiny
                sum <- Simd.fma (Simd.load weights j) slope sum
                j <- j + Vector<float>.Count
            slopes[active[k]] <- inverses[k] * Vector.Sum sum
        slopes

    /// For each input, the sum so far of weight * d log R / d log l.
    member _.ByLength: float[] = byLength

    /// The same by the logarithm of each input's power. Where the inputs share one, its slope is their total.
    member _.ByPower: float[] = byPower

    member _.ClearSlopes() : unit =
        Array.Clear byLength
        Array.Clear byPower

    /// Adds to `ByLength` and `ByPower` over the same stretch as `Row`. The weights, padded with zeros, are overwritten.
    member this.AddSlopes(left: float[][], index: int, first: int, last: int, weights: float[]) : unit =
        match powered with
        | ValueSome rows -> rows.AddSlopes(left, index, first, last, weights, byLength, byPower)
        | ValueNone -> this.Accumulate(left, index, first, last, weights)

    /// The `count` points before `last` that are nearest in scaled distance, the farthest first.
    member this.Nearest(left: float[][], index: int, last: int, count: int) : int[] =
        this.Move(left, index)
        let heap = Collections.Generic.PriorityQueue<int, float>(count + 1)
        let mutable bound = infinity
        let mutable j = 0
        while j < last do
            let squared = this.Squared j
            if Vector.LessThanAny(squared, Simd.splat bound) then
                Simd.store lanes 0 squared
                for lane in 0 .. min lanes.Length (last - j) - 1 do
                    if lanes[lane] < bound then
                        heap.Enqueue(j + lane, -lanes[lane])
                        if heap.Count > count then
                            heap.Dequeue() |> ignore
                            let mutable farthest = 0
                            heap.TryPeek(&farthest, &bound) |> ignore
                            // The margin settles a grid's many ties the same way in any units.
                            bound <- -bound * (1.0 - 1e-9)
            j <- j + Vector<float>.Count
        Array.init heap.Count (fun _ -> heap.Dequeue())
