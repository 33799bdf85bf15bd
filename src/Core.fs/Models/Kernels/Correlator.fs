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

/// The correlations of one point with a stretch of a fixed set, and their derivatives, a vector at a time.
/// An input with an infinite length is ignored. It holds scratch, so each thread makes its own.
[<Sealed>]
type internal Correlator
    (shape: KernelShape, separable: bool, lengths: float[], powers: float[], points: float[][], known: LogGaps) =
    /// The vector exponential is very slow where it underflows.
    static let mostDecay = 600.0

    /// A correlation below this is 0, since products of tiny values are slow too.
    static let leastCorrelation = 1e-80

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

    member private this.Fill(left: float[][], index: int, first: int, last: int, target: float[], offset: int) : unit =
        this.Move(left, index)
        let mutable j = first
        while j < last do
            let mutable factor = Vector<float>.One
            let mutable decay = Vector<float>.Zero
            if closed && product then
                for k in 0 .. active.Length - 1 do
                    let x = Vector.Abs(this.Gap(k, j))
                    factor <- factor * this.Polynomial x
                    decay <- decay + x
            elif closed then
                decay <- Vector.SquareRoot(this.Squared j)
                factor <- this.Polynomial decay
            elif product then
                for k in 0 .. active.Length - 1 do
                    let gap = this.Gap(k, j)
                    decay <- decay - this.Other(gap * gap, false)
            else
                decay <- -this.Other(this.Squared j, false)
            let value = factor * Simd.exp (-Vector.MinNative(decay, Simd.splat mostDecay))
            let kept =
                Vector.LessThan(decay, Simd.splat mostDecay)
                &&& Vector.GreaterThan(value, Simd.splat leastCorrelation)
            Simd.store target (offset + j) (Vector.ConditionalSelect(kept, value, Vector<float>.Zero))
            j <- j + Vector<float>.Count

    /// Writes the correlations of point `index` of `left` with the points from `first`, a multiple of 8, up to `last`,
    /// at `offset` plus their indices. The target is padded with zeros to a multiple of 8.
    member this.Row(left: float[][], index: int, first: int, last: int, target: float[], offset: int) : unit =
        match powered with
        | ValueSome rows -> rows.Row(left, index, first, last, target, offset)
        | ValueNone -> this.Fill(left, index, first, last, target, offset)
        for beyond in last .. Product.padded last - 1 do
            target[offset + beyond] <- 0.0

    member private this.Accumulate(left: float[][], index: int, first: int, last: int, weights: float[]) : unit =
        this.Move(left, index)
        let hasPower = shape.IsPowerExponential
        let tiny = Simd.splat 1e-300
        let mutable moments = Vector<float>.Zero
        let mutable j = first
        while j < last && not product && not shape.IsGaussian do
            let squared = this.Squared j + tiny
            let weighted =
                Simd.load weights j
                * (if closed then
                       this.ClosedElasticity(Vector.SquareRoot squared)
                   else
                       this.Other(squared, true))
            if hasPower then
                moments <- Simd.fma weighted (Vector.Log squared) moments
            Simd.store weights j (weighted / (squared + Simd.splat 1e-200))
            j <- j + Vector<float>.Count
        for k in 0 .. active.Length - 1 do
            let mutable sum = Vector<float>.Zero
            j <- first
            if not product then
                while j < last do
                    let gap = this.Gap(k, j)
                    sum <- Simd.fma (Simd.load weights j * gap) gap sum
                    j <- j + Vector<float>.Count
            elif closed then
                while j < last do
                    sum <- Simd.fma (Simd.load weights j) (this.ClosedElasticity(Vector.Abs(this.Gap(k, j)))) sum
                    j <- j + Vector<float>.Count
            else
                while j < last do
                    let gap = this.Gap(k, j)
                    sum <- Simd.fma (Simd.load weights j) (this.Other(gap * gap, true)) sum
                    j <- j + Vector<float>.Count
            byLength[active[k]] <- byLength[active[k]] + Vector.Sum sum
        byPower[0] <- byPower[0] - 0.5 * Vector.Sum moments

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
