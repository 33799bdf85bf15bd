namespace Calib.Core

open System

/// The integrated mean squared prediction error of a design in the unit cube, 1 - tr(R^-1 W) with W the integral of
/// r(x) r(x)' (equation 2.3 of Harari et al. 2018), and a search that lowers it.
[<RequireQualifiedAccess>]
module internal Imspe =
    [<Literal>]
    let MostRuns = 3000

    [<Literal>]
    let MostSearchedRuns = 500

    /// One input's factors of R and W. The quadrature's panels end at the points, where a kernel may have a kink.
    let private factors (kernel: Kernel) (length: float) (values: float[]) : Matrix * Matrix =
        let panels = int (Math.Clamp(3.0 / length, 24.0, 2000.0))
        let edges =
            Array.append
                (Array.init (panels + 1) (fun k -> float k / float panels))
                (values |> Array.filter (fun x -> x > 0.0 && x < 1.0))
        let nodes, weights =
            Spectrum.composite (if values.Length > 300 then 3 else 6) (Array.sort (Array.distinct edges))
        let products = Matrix(values.Length, values.Length)
        for first in 0..1024 .. nodes.Length - 1 do
            use workspace = new Workspace(true)
            let rows = Kernel.matrix workspace kernel [| length |] [| nodes[first .. first + 1023] |] [| values |]
            for i in 0 .. rows.Rows - 1 do
                Simd.scale (sqrt weights[first + i]) rows.Data (i * rows.Stride) rows.Stride
            Product.addGram 1.0 rows products
        Kernel.matrix Workspace.Lasting kernel [| length |] [| values |] [| values |], products

    let private multiply (target: Matrix) (factor: Matrix) : unit =
        Simd.across (target.Rows * target.Stride) (fun k ->
            Simd.store target.Data k (Simd.load target.Data k * Simd.load factor.Data k))

    let private trace (inverse: Matrix) (products: Matrix) : float = Vector.dot inverse.Data products.Data

    /// The design's own RAUV. Where R is so near singular that the trace would lose its digits, the predictive variance is
    /// averaged over quasi-random points instead.
    let rauv (execution: Execution) (kernel: Kernel) (lengths: float[]) (design: float[][]) : float =
        SampleSize.check kernel lengths
        let points = fst (Points.distinct design)
        let size = points[0].Length
        if size = 0 || size > MostRuns then
            refuse (
                "The RAUV of a design is computed for 1 to "
                + string MostRuns
                + " distinct runs, and this has "
                + string size
                + "."
            )
        let field =
            { Kernel = Kernel.separable kernel
              Sd = 1.0
              Lengths = lengths
              Noise = 0.0
              Jitter = Field.leastJitter size }
        let root, _ = Option.get (Field.factor Workspace.Lasting field points (fun _ -> 0.0))
        let inverse, products =
            Cholesky.inverseOn execution Workspace.Lasting root, Matrix.init size size (fun _ _ -> 1.0)
        for length, values in Array.zip lengths points do
            execution.Cancellation.ThrowIfCancellationRequested()
            multiply products (snd (factors kernel length values))
        let exact = 1.0 - trace inverse products
        if 1e-15 * sqrt (Vector.squares inverse.Data) < 1e-4 * exact then
            sqrt exact
        else
            let point, blocks, block = QuasiRandom.halton (Seed.create 1) lengths.Length, 256, 256
            Execution.init execution blocks (fun k ->
                use workspace = new Workspace(true)
                let explained =
                    Kernel.matrix
                        workspace
                        field.Kernel
                        lengths
                        points
                        (Array.transpose (Array.init block (fun j -> point (k * block + j))))
                Cholesky.solveLower root size explained 0
                (Matrix.columnSquares explained 0 size).[.. block - 1]
                |> Array.averageBy (fun known -> max 0.0 (1.0 - known)))
            |> Statistics.mean
            |> sqrt

    /// Swaps values between the runs from `held` on, wherever that lowers the criterion. For a pair of runs, taking both
    /// out of R^-1 is a rank-two update, and then every input's swap costs two products with R^-1 and W.
    let improve
        (execution: Execution)
        (seed: Seed)
        (kernel: Kernel)
        (lengths: float[])
        (held: int)
        (start: float[][])
        : float[][] =
        let size, inputs, nugget = start[0].Length, lengths.Length, 1e-7
        let tables, generator = Array.map2 (factors kernel) lengths start, Generator seed
        let levels = Array.init inputs (fun _ -> Array.init size id)
        let entry (pick: Matrix * Matrix -> Matrix) (k: int) (a: int) (b: int) =
            (pick tables[k])[levels[k][a], levels[k][b]]
        let whole (pick: Matrix * Matrix -> Matrix) (a: int) (b: int) =
            let mutable product = 1.0
            for k in 0 .. inputs - 1 do
                product <- product * entry pick k a b
            product
        let r, w = Matrix.init size size (whole fst), Matrix.init size size (whole snd)
        let invert () =
            Cholesky.inverse Workspace.Lasting (Option.get (Cholesky.regularised Workspace.Lasting nugget r))
        let swap (k: int) (i: int) (j: int) =
            let level = levels[k][i]
            levels[k][i] <- levels[k][j]
            levels[k][j] <- level
        /// Columns 2k and 2k + 1 are runs i and j with input k swapped, and the last two are the runs as they are.
        let columns (workspace: Workspace) (pick: Matrix * Matrix -> Matrix) (present: Matrix) (i: int) (j: int) =
            let result = workspace.Matrix(size, 2 * inputs + 2)
            for k in 0..inputs do
                let table, level = pick tables[min k (inputs - 1)], levels[min k (inputs - 1)]
                for a in 0 .. size - 1 do
                    if a <> i && a <> j then
                        let change =
                            if k = inputs then
                                1.0
                            else
                                (table[level[j], level[a]] + 1e-100) / (table[level[i], level[a]] + 1e-100)
                        result[a, 2 * k] <- present[i, a] * change
                        result[a, 2 * k + 1] <- present[j, a] / change
            result
        let bestSwap (inverse: Matrix) (i: int) (j: int) =
            use workspace = new Workspace(true)
            let rs, ws = columns workspace fst r i j, columns workspace snd w i j
            let v, u = workspace.Matrix(size, rs.Columns), workspace.Matrix(size, rs.Columns)
            Product.add 1.0 inverse rs v
            let determinant = inverse[i, i] * inverse[j, j] - inverse[i, j] * inverse[i, j]
            for c in 0 .. rs.Columns - 1 do
                let first, second =
                    (inverse[j, j] * v[i, c] - inverse[i, j] * v[j, c]) / determinant,
                    (inverse[i, i] * v[j, c] - inverse[i, j] * v[i, c]) / determinant
                for a in 0 .. size - 1 do
                    v[a, c] <- v[a, c] - inverse[i, a] * first - inverse[j, a] * second
            Product.add 1.0 w v u
            // What two more points explain: tr(S^-1 N), with S their covariance given the rest and N its integral.
            let gain (k: int) =
                let parts (p: int) (q: int) =
                    let own, other = (if p = 0 then i else j), (if q = 0 then i else j)
                    let mutable s = r[own, other] + (if p = q then nugget else 0.0)
                    let mutable n = w[own, other]
                    if p = q && k < inputs then
                        n <- n * entry snd k (i + j - own) (i + j - own) / entry snd k own own
                    for a in 0 .. size - 1 do
                        s <- s - rs[a, 2 * k + p] * v[a, 2 * k + q]
                        n <-
                            n + v[a, 2 * k + p] * (u[a, 2 * k + q] - ws[a, 2 * k + q])
                            - ws[a, 2 * k + p] * v[a, 2 * k + q]
                    s, n
                let (s00, n00), (s01, n01), (s11, n11) = parts 0 0, parts 0 1, parts 1 1
                (s11 * n00 + s00 * n11 - 2.0 * s01 * n01) / (s00 * s11 - s01 * s01)
            let gains = Array.init (inputs + 1) gain
            let best = Array.init inputs id |> Array.maxBy (fun k -> gains[k])
            best, gains[best] - gains[inputs]
        let apply (k: int) (i: int) (j: int) =
            swap k i j
            for a in 0 .. size - 1 do
                for b in [| i; j |] do
                    r[a, b] <- whole fst a b
                    r[b, a] <- r[a, b]
                    w[a, b] <- whole snd a b
                    w[b, a] <- w[a, b]
        let free = size - held
        let tries =
            if free < 2 || inputs < 2 then
                0
            else
                int (min (60.0 * float (free * free)) (3e9 / float ((size + 200) * size * (inputs + 4))))
        let mutable inverse = invert ()
        let mutable error = 1.0 - trace inverse w
        let mutable best = error, Array.map Array.copy levels
        for attempt in 1..tries do
            execution.Cancellation.ThrowIfCancellationRequested()
            execution.Report "Lowering the prediction error" (float attempt / float tries)
            let first = generator.Below free
            let i, j = held + first, held + (first + 1 + generator.Below(free - 1)) % free
            let k, gain = bestSwap inverse i j
            // Threshold accepting (Dueck and Scheuer 1990), where there are tries enough to settle afterwards.
            let allowed =
                if tries < 10 * free * free then
                    0.0
                else
                    0.1 * error / float free * max 0.0 (1.0 - 1.4 * float attempt / float tries)
            if gain > 1e-6 * error - allowed then
                apply k i j
                inverse <- invert ()
                error <- 1.0 - trace inverse w
                if error < fst best then
                    best <- error, Array.map Array.copy levels
        Array.map2 Indices.pick (snd best) start
