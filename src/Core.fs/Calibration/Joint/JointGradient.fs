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

    /// One block of W, from a row and a column, and the correlations that go with it.
    [<NoEquality; NoComparison>]
    type private Block = { Top: int; Left: int; Correlations: Matrix; IsSymmetric: bool }

    /// Adds a block's weights times its correlations to the correlator's slopes, calling `after` for each row. It
    /// gives their sum. Of a symmetric block, the pairs above the diagonal count.
    let private addBlock (w: Matrix) (block: Block) (rows: Correlator) (left: float[][]) (after: int -> unit) : float =
        let count = block.Correlations.Columns
        let weights = Array.zeroCreate (Product.padded count)
        let mutable total = 0.0
        for i in 0 .. block.Correlations.Rows - 1 do
            let from = if block.IsSymmetric then i + 1 else 0
            let first = if block.IsSymmetric then i &&& ~~~7 else 0
            let products = Span(weights, from, count - from)
            Array.Clear weights
            TensorPrimitives.Multiply<float>(
                ReadOnlySpan(w.Data, (block.Top + i) * w.Stride + block.Left + from, count - from),
                ReadOnlySpan(block.Correlations.Data, i * block.Correlations.Stride + from, count - from),
                products
            )
            total <- total + TensorPrimitives.Sum<float>(ReadOnlySpan(weights, from, count - from))
            rows.AddSlopes(left, i, first, count, weights)
            after i
        total

    /// The derivatives by each member of `state`, which must be the last one that `likelihood` evaluated.
    let at (likelihood: JointLikelihood) (state: JointState) : JointState =
        use workspace = new Workspace(true)
        let distances = likelihood.Distances
        let layout = distances.Layout
        let m = layout.Runs.Size
        let runs = layout.Runs.Points
        let inputs, places = Array.splitAt layout.Inputs.Length layout.Sites.Points
        let sites = state.At(layout.Sites.Size, inputs)
        let w, a = weights workspace likelihood state.Mean
        let among (kernel: JointKernel) (known: LogGaps) (points: float[][]) (first: int) (correlations: Matrix) =
            let rows = JointKernel.correlator kernel known points
            let block = { Top = first; Left = first; Correlations = correlations; IsSymmetric = true }
            rows, addBlock w block rows points ignore
        // A parameter is equally far from a run in a whole row, so its slope follows from that of its length.
        let parameters = Array.zeroCreate state.Parameters.Length
        let before = Array.zeroCreate state.Parameters.Length
        let across = JointKernel.correlator state.Simulator distances.RunsToSites sites
        let byParameters (run: int) =
            for k in 0 .. parameters.Length - 1 do
                let column = inputs.Length + k
                let offset = state.Parameters[k] - runs[column][run]
                if offset <> 0.0 then
                    parameters[k] <-
                        parameters[k] - state.SimulatorVariance * (across.ByLength[column] - before[k]) / offset
                before[k] <- across.ByLength[column]
        let cross = { Top = 0; Left = m; Correlations = likelihood.Cross.Correlations; IsSymmetric = false }
        let ofSimulator =
            [ among state.Simulator distances.AmongRuns runs 0 likelihood.Runs.Correlations
              among state.Simulator distances.AmongSites sites m likelihood.AmongSites
              across, addBlock w cross across runs byParameters ]
        let ofDiscrepancy =
            [ if places.Length > 0 then
                  among state.Discrepancy distances.AmongPlaces places m likelihood.AmongPlaces ]
        let slopes (kernel: JointKernel) (variance: float) (blocks: (Correlator * float) list) =
            let total (pick: Correlator -> float[]) =
                Array.init kernel.Lengths.Length (fun k ->
                    variance * List.sumBy (fun (rows, _) -> (pick rows)[k]) blocks)
            { kernel with
                Lengths = total (fun rows -> rows.ByLength)
                Powers = total (fun rows -> rows.ByPower) }
        let onRuns, onSites = Array.splitAt m (Matrix.diagonal w)
        let byNoise (rows: Replicates) (diagonal: float[]) (variance: float) =
            0.5 * Array.sum (Array.map2 (/) diagonal rows.Counts)
            + (if rows.Freedom = 0.0 then
                   0.0
               else
                   0.5 * (rows.Within / variance - rows.Freedom) / variance)
        { Parameters = parameters
          Simulator = slopes state.Simulator state.SimulatorVariance ofSimulator
          Discrepancy = slopes state.Discrepancy state.DiscrepancyVariance ofDiscrepancy
          SimulatorVariance =
            List.sumBy snd ofSimulator + 0.5 * (1.0 + distances.Jitter) * (Array.sum onRuns + Array.sum onSites)
          DiscrepancyVariance = List.sumBy snd ofDiscrepancy + 0.5 * Array.sum onSites
          NoiseVariance = byNoise layout.Sites onSites state.NoiseVariance
          Mean = Array.sum a
          RunVariance = byNoise layout.Runs onRuns state.RunVariance }
