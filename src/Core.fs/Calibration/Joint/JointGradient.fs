namespace Calib.Core

open System
open System.Numerics.Tensors

/// The gradient of the joint log likelihood: half the sum of W * dC, with W = a a' - C^-1 and a = C^-1 r
/// (Rasmussen and Williams 2006, equation 5.9).
[<RequireQualifiedAccess>]
module internal JointGradient =
    /// W and a, over the runs and then the sites, from the blocks of the last evaluation.
    let private weights (workspace: Workspace) (likelihood: JointLikelihood) (mean: float) : Matrix * float[] =
        let runs, cross, field = likelihood.Runs.Root, likelihood.Cross.Whitened, likelihood.Field
        let m, u = runs.Rows, field.Rows
        let root, whitened = workspace.Matrix(m + u, m + u), Array.zeroCreate (m + u)
        for i in 0 .. m - 1 do
            Array.Copy(runs.Data, i * runs.Stride, root.Data, i * root.Stride, m)
            Array.Copy(cross.Data, i * cross.Stride, root.Data, i * root.Stride + m, u)
            whitened[i] <- cross[i, u] - mean * cross[i, u + 1]
        for i in 0 .. u - 1 do
            Array.Copy(field.Data, i * field.Stride, root.Data, (m + i) * root.Stride + m, u)
            whitened[m + i] <- field[i, u]
        let a, w = Cholesky.upperOf root whitened, Cholesky.inverse workspace root
        let padded = Array.append a (Array.zeroCreate 8)
        Simd.scale -1.0 w.Data 0 (w.Rows * w.Stride)
        for i in 0 .. m + u - 1 do
            Simd.addScaled a[i] padded 0 w.Data (i * w.Stride) (Product.padded w.Columns)
        w, a

    /// The entries of W times the correlations, for pairs that lie row by row in the stretches (start, length).
    let private weighted
        (workspace: Workspace)
        (w: Matrix)
        (rows: int)
        (stretch: int -> struct (int * int))
        (correlations: float[])
        : float[] =
        let result = workspace.Buffer correlations.Length
        let mutable next = 0
        for i in 0 .. rows - 1 do
            let struct (start, length) = stretch i
            Array.Copy(w.Data, start, result, next, length)
            next <- next + length
        TensorPrimitives.Multiply<float>(ReadOnlySpan(result, 0, next), ReadOnlySpan correlations, Span result)
        result

    let private sum (values: float[]) (first: int) (count: int) : float =
        TensorPrimitives.Sum<float>(ReadOnlySpan(values, first, count))

    /// The derivatives by each member of `state`, which must be the last one that `likelihood` evaluated.
    let at (likelihood: JointLikelihood) (state: JointState) : JointState =
        use workspace = new Workspace(true)
        let distances = likelihood.Distances
        let layout = distances.Layout
        let m, u, inputs = layout.Runs.Size, layout.Sites.Size, layout.Inputs.Length
        let w, a = weights workspace likelihood state.Mean
        let blank (terms: Terms) =
            { terms with
                LogScales = Array.zeroCreate terms.Powers.Length
                Powers = Array.zeroCreate terms.Powers.Length }
        let simulator, discrepancy = blank state.Simulator, blank state.Discrepancy
        let parameters = Array.zeroCreate state.Parameters.Length
        // Adds a block's share to the scales and powers, and gives its share of the variance's derivative.
        let add
            (terms: Terms, variance: float, into: Terms)
            (logs: float[][])
            (products: float[])
            (count: int)
            (also: int -> float[] -> unit)
            =
            Pairs.slopes terms logs products count (fun k slopes ->
                into.LogScales[k] <- into.LogScales[k] + variance * sum slopes 0 count
                into.Powers[k] <-
                    into.Powers[k]
                    + variance * TensorPrimitives.Dot<float>(ReadOnlySpan(slopes, 0, count), ReadOnlySpan logs[k])
                also k slopes)
            sum products 0 count
        let among (target: Terms * float * Terms) (logs: float[][]) (first: int) (size: int) (correlations: float[]) =
            let stretch (i: int) = struct ((first + i) * (w.Stride + 1) + 1, size - 1 - i)
            add target logs (weighted workspace w size stretch correlations) correlations.Length (fun _ _ -> ())
        let byParameter (k: int) (slopes: float[]) =
            if k >= inputs then
                for i in 0 .. m - 1 do
                    let offset = state.Parameters[k - inputs] - layout.Runs.Points[k][i]
                    if offset <> 0.0 then
                        let rate = state.SimulatorVariance * state.Simulator.Powers[k] / offset
                        parameters[k - inputs] <- parameters[k - inputs] + rate * sum slopes (i * u) u
        let ofSimulator = state.Simulator, state.SimulatorVariance, simulator
        let across = weighted workspace w m (fun i -> struct (i * w.Stride + m, u)) likelihood.Cross.Correlations
        let offDiagonal =
            among ofSimulator distances.AmongRuns 0 m likelihood.Runs.Correlations
            + among ofSimulator distances.AmongSites m u likelihood.AmongSites
            + add ofSimulator likelihood.Cross.Logs across (m * u) byParameter
        let ofPlaces =
            among
                (state.Discrepancy, state.DiscrepancyVariance, discrepancy)
                distances.AmongPlaces
                m
                u
                likelihood.AmongPlaces
        let onRuns, onSites = Array.splitAt m (Matrix.diagonal w)
        let byNoise (rows: Replicates) (diagonal: float[]) (variance: float) =
            0.5 * Array.sum (Array.map2 (/) diagonal rows.Counts)
            + (if rows.Freedom = 0.0 then
                   0.0
               else
                   0.5 * (rows.Within / variance - rows.Freedom) / variance)
        { Parameters = parameters
          Simulator = simulator
          Discrepancy = discrepancy
          SimulatorVariance = offDiagonal + 0.5 * (1.0 + distances.Jitter) * (Array.sum onRuns + Array.sum onSites)
          DiscrepancyVariance = ofPlaces + 0.5 * Array.sum onSites
          NoiseVariance = byNoise layout.Sites onSites state.NoiseVariance
          Mean = Array.sum a
          RunVariance = byNoise layout.Runs onRuns state.RunVariance }
