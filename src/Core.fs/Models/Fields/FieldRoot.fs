namespace Calib.Core

/// A field at knots, written as L w for standard normal w. Working in w keeps a system well conditioned at lengths
/// where the field's precision is not.
[<NoEquality; NoComparison>]
type internal FieldRoot =
    {
        /// The matrix's first rows, one a knot, become L' times themselves.
        ApplyTransposed: Matrix -> unit
        /// L w.
        Apply: float[] -> float[]
        /// For each point a column of weights on w, and the variance that the knots leave unexplained.
        At: Workspace -> float[][] -> Matrix * float[]
    }

[<RequireQualifiedAccess; CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module internal FieldRoot =
    /// Any covariance, by a dense factor with a jitter of one part in 10^12 or what it takes.
    let dense (workspace: Workspace) (covariance: Covariance) (knots: float[][]) : FieldRoot option =
        let size = knots[0].Length
        Cholesky.regularised workspace 1e-12 (covariance.Between workspace knots knots)
        |> Option.map (fun root ->
            { ApplyTransposed =
                fun matrix ->
                    use scratch = new Workspace(true)
                    let source = scratch.Copy matrix
                    System.Array.Clear(matrix.Data, 0, size * matrix.Stride)
                    for top in 0..32 .. size - 1 do
                        Product.update
                            { Product.transposedJob 1.0 root source matrix with
                                FromC = top * matrix.Stride
                                FromA = top * root.Stride + top
                                AcrossA = root.Stride
                                DownA = 1
                                FromB = top * source.Stride
                                Rows = min 32 (size - top)
                                Depth = size - top }
              Apply = Cholesky.colour root
              At =
                fun scratch points ->
                    let weights = covariance.Between scratch knots points
                    Cholesky.solveLower root size weights 0
                    let explained = Matrix.columnSquares weights 0 size
                    weights,
                    covariance.Variances points |> Array.mapi (fun i variance -> max 0.0 (variance - explained[i])) })

    /// state[k] = Moves[k] state[k - 1] + (Value[k], Slope[k]) w[k]: each w is one knot's innovation.
    [<NoEquality; NoComparison>]
    type private Innovations =
        {
            Moves: Matrix2x2[]
            Value: float[]
            Slope: float[]
            /// The state's covariance given the knots so far.
            Left: Matrix2x2[]
        }

    let private innovations (field: Markov) (knots: float[]) : Innovations =
        let size = knots.Length
        let chain =
            { Moves = Array.zeroCreate size
              Value = Array.zeroCreate size
              Slope = Array.zeroCreate size
              Left = Array.zeroCreate size }
        for k in 0 .. size - 1 do
            let step = Markov.step field (knots[k] - knots[max 0 (k - 1)])
            let before = if k = 0 then Markov.stationary field else Markov.advance step chain.Left[k - 1]
            chain.Moves[k] <- step.Move
            chain.Value[k] <- sqrt before.A
            chain.Slope[k] <- before.B / sqrt before.A
            chain.Left[k] <- Markov.observe 1.0 0.0 before
        chain

    let private sweepBack (chain: Innovations) (matrix: Matrix) : unit =
        let width = Product.padded matrix.Columns
        let data = matrix.Data
        use scratch = new Workspace(true)
        let carried = scratch.Buffer(2 * width)
        // Keeps what decays along the sweep clear of subnormal numbers, which many processors handle slowly.
        let floor = Simd.splat 1e-120
        for k in chain.Moves.Length - 1 .. -1 .. 0 do
            let move = chain.Moves[k]
            let row = k * matrix.Stride
            let value = Simd.splat chain.Value[k]
            let slope = Simd.splat chain.Slope[k]
            let a = Simd.splat move.A
            let b = Simd.splat move.B
            let c = Simd.splat move.C
            let d = Simd.splat move.D
            Simd.across width (fun j ->
                let first = Simd.load carried j + Simd.load data (row + j)
                let second = Simd.load carried (width + j)
                Simd.store data (row + j) (Simd.fma value first (slope * second))
                Simd.store carried j (Simd.fma a first (Simd.fma c second floor))
                Simd.store carried (width + j) (Simd.fma b first (d * second)))

    let private sweepForward (chain: Innovations) (innovations: float[]) : float[] =
        let values = Array.zeroCreate innovations.Length
        let mutable slope = 0.0
        for k in 0 .. values.Length - 1 do
            let move = chain.Moves[k]
            let previous = (if k = 0 then 0.0 else values[k - 1])
            values[k] <- move.A * previous + move.B * slope + chain.Value[k] * innovations[k]
            slope <- move.C * previous + move.D * slope + chain.Slope[k] * innovations[k]
        values

    /// A point's covariance with each innovation, by recursions that subtract no large numbers.
    let private weigh
        (field: Markov)
        (knots: float[])
        (chain: Innovations)
        (x: float)
        (weights: Matrix)
        (column: int)
        : float =
        let found = System.Array.BinarySearch(knots, x)
        let below = if found >= 0 then found else ~~~found - 1
        let mutable here = Markov.stationary field
        if below >= 0 then
            let step = Markov.step field (x - knots[below])
            here <- Markov.advance step chain.Left[below]
            let mutable reach = step.Move
            for k in below .. -1 .. 0 do
                weights[k, column] <- reach.A * chain.Value[k] + reach.B * chain.Slope[k]
                reach <- reach.Times chain.Moves[k]
        let mutable left = here.A
        let mutable value = here.A
        let mutable slope = here.B
        for k in below + 1 .. knots.Length - 1 do
            let move = if k = below + 1 then (Markov.step field (knots[k] - x)).Move else chain.Moves[k]
            let weight = (move.A * value + move.B * slope) / chain.Value[k]
            slope <- move.C * value + move.D * slope - weight * chain.Slope[k]
            value <- 0.0
            weights[k, column] <- weight
            left <- left - weight * weight
        max 0.0 left

    /// A Markov field on sorted distinct knots: exact, and linear in their number.
    let markov (field: Markov) (knots: float[]) : FieldRoot =
        let chain = innovations field knots
        { ApplyTransposed = sweepBack chain
          Apply = sweepForward chain
          At =
            fun workspace points ->
                let weights = workspace.Matrix(knots.Length, points[0].Length)
                weights, points[0] |> Array.mapi (fun column x -> weigh field knots chain x weights column) }
