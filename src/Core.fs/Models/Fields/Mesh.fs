namespace Calib.Core

open System

/// A sparse matrix A from values at knots to values at points. Point i has four weights, for the knots from First[i].
[<NoEquality; NoComparison>]
type internal Basis = { Knots: int; First: int[]; Weights: float[] }

/// Knots along one input. A field on a mesh has a value at each knot, and is linear between them.
type Mesh =
    internal
        { SortedKnots: float[] }

    /// The knots, in rising order.
    member this.Knots: float list = List.ofArray this.SortedKnots

/// Makes meshes, and interpolates on them.
[<RequireQualifiedAccess; CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module Mesh =
    /// The bisections that find the error a cell is allowed, to a hundredth of its logarithm.
    [<Literal>]
    let private Bisections = 14

    /// The logarithm of an error below any that distinct inputs can give.
    [<Literal>]
    let private LeastLogError = -120.0

    /// From at least two distinct finite knots, in any order.
    let create (knots: float seq) : Result<Mesh, string> =
        let sorted = Array.sort (Array.distinct (Array.ofSeq knots))
        if sorted.Length >= 2 && Vector.allFinite sorted then
            Ok { SortedKnots = sorted }
        else
            Error "A mesh needs at least two distinct knots, all finite."

    /// The knot at or below x, short of the last one.
    let internal cell (knots: float[]) (x: float) : int =
        let found = Array.BinarySearch(knots, x)
        Math.Clamp((if found >= 0 then found else ~~~found - 1), 0, max 0 (knots.Length - 2))

    /// Each point is one of the knots.
    let internal selection (knots: int) (places: int[]) : Basis =
        let weights = Array.zeroCreate (4 * places.Length)
        for i in 0 .. places.Length - 1 do
            weights[4 * i] <- 1.0
        { Knots = knots; First = places; Weights = weights }

    /// Lagrange interpolation through the nearest `order` knots: 2 is linear, 4 cubic.
    let internal interpolation (order: int) (knots: float[]) (points: float[]) : Basis =
        let used = min order knots.Length
        let first = Array.zeroCreate points.Length
        let weights = Array.zeroCreate (4 * points.Length)
        let mutable here = 0
        for i in 0 .. points.Length - 1 do
            let x = points[i]
            // A machine's points rise, so the next cell is seldom far.
            if x < knots[here] || x > knots[min (here + 32) (knots.Length - 1)] then
                here <- cell knots x
            while here < knots.Length - 2 && x >= knots[here + 1] do
                here <- here + 1
            let from = Math.Clamp(here + 1 - used / 2, 0, knots.Length - used)
            first[i] <- from
            for a in 0 .. used - 1 do
                let mutable above = 1.0
                let mutable below = 1.0
                for b in 0 .. used - 1 do
                    if b <> a then
                        above <- above * (x - knots[from + b])
                        below <- below * (knots[from + a] - knots[from + b])
                weights[4 * i + a] <- above / below
        { Knots = knots.Length; First = first; Weights = weights }

    /// The two knots around x, by their indices, each with its weight in the field's value at x.
    let weights (mesh: Mesh) (x: float) : (int * float) list =
        if not (x >= mesh.SortedKnots[0] && x <= Array.last mesh.SortedKnots) then
            invalidArg (nameof x) $"{show x} lies outside the mesh."
        let basis = interpolation 2 mesh.SortedKnots [| x |]
        [ for k in 0..1 -> basis.First[0] + k, basis.Weights[k] ]

    /// At most `count` of the sorted distinct inputs, with both ends. Every cell gets about the same interpolation
    /// error, taken as the points inside it times its width to the power `roughness`. So where the data are sparse
    /// every input is a knot, and a gap in the data costs nothing.
    let internal choose (roughness: int) (count: int) (inputs: float[]) : float[] =
        let unit = 1.0 / (inputs[inputs.Length - 1] - inputs[0])
        let knots = Array.create (count + 1) inputs[0]
        // How many knots keep each cell under a limit. It gives up once they are too many.
        let walk (limit: float) =
            let mutable used = 1
            let mutable last = 0
            let mutable i = 2
            while i < inputs.Length && used < count do
                let width = (inputs[i] - inputs[last]) * unit
                if float (i - last - 1) * (if roughness = 1 then width else width * width * width) > limit then
                    last <- i - 1
                    knots[used] <- inputs[last]
                    used <- used + 1
                i <- i + 1
            knots[used] <- inputs[inputs.Length - 1]
            used + 1
        if inputs.Length <= count then
            inputs
        else
            let mutable low = LeastLogError
            let mutable high = log (float inputs.Length) + 1.0
            for _ in 1..Bisections do
                let middle = 0.5 * (low + high)
                if walk (exp middle) > count then low <- middle else high <- middle
            Array.take (walk (exp high)) knots

    /// The variance that interpolation misses at each point, for a field of variance 1.
    let internal missedVariances
        (kernel: Kernel)
        (length: float)
        (order: int)
        (knots: float[])
        (points: float[])
        : float[] =
        let basis = interpolation order knots points
        let used = min order knots.Length
        let size = used + 1
        // Each point's knots and the point, and the gap between every two of those.
        let place (i: int) (a: int) = if a < used then knots[basis.First[i] + a] else points[i]
        let contrast (i: int) (a: int) = if a < used then basis.Weights[4 * i + a] else -1.0
        let gaps = Array.zeroCreate (points.Length * size * size)
        for i in 0 .. points.Length - 1 do
            for a in 0..used do
                for b in 0..used do
                    gaps[(i * size + a) * size + b] <- place i a - place i b
        use workspace = new Workspace(true)
        let correlations = Kernel.matrix workspace kernel [| length |] [| [| 0.0 |] |] [| gaps |]
        Array.init points.Length (fun i ->
            let mutable sum = 0.0
            for a in 0..used do
                for b in 0..used do
                    sum <- sum + contrast i a * contrast i b * correlations[0, (i * size + a) * size + b]
            max 0.0 sum)

    /// target += factor * A' source, over `count` points from `first`. Row `top` of the source is the first of them.
    let internal addTransposed
        (basis: Basis)
        (first: int)
        (count: int)
        (factor: float)
        (source: Matrix)
        (top: int)
        (target: Matrix)
        : unit =
        let width = Product.padded source.Columns
        let weights, knots = basis.Weights, basis.First
        let from, into, stride = source.Data, target.Data, target.Stride
        Simd.across width (fun j ->
            for i in 0 .. count - 1 do
                let row = Simd.load from ((top + i) * source.Stride + j) * factor
                let corner = knots[first + i] * stride + j
                let inline add (a: int) =
                    let weight = weights[4 * (first + i) + a]
                    if weight <> 0.0 then
                        let place = corner + a * stride
                        Simd.store into place (Simd.load into place + row * weight)
                add 0
                add 1
                add 2
                add 3)
