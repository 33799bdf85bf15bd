namespace Calib.Core

open System

/// The logarithms of all distances that no parameter changes. Chains share them.
[<NoEquality; NoComparison>]
type internal JointDistances =
    {
        Layout: JointLayout
        /// This share of the simulator's variance is added to the diagonal, to keep it positive definite.
        Jitter: float
        AmongRuns: LogGaps
        RunsToSites: LogGaps
        AmongSites: LogGaps
        AmongPlaces: LogGaps
    }

[<RequireQualifiedAccess; CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module internal JointDistances =
    let create (jitter: float) (layout: JointLayout) : JointDistances =
        let inputs, places = Array.splitAt layout.Inputs.Length layout.Sites.Points
        { Layout = layout
          Jitter = jitter
          AmongRuns = LogGaps.among layout.Runs.Points
          RunsToSites = LogGaps.between (Array.take inputs.Length layout.Runs.Points) inputs
          AmongSites = LogGaps.among inputs
          AmongPlaces = LogGaps.among places }

/// The runs' covariance A = U' U. It depends on the simulator's hyperparameters alone.
[<Sealed>]
type internal RunsBlock(size: int) =
    member val Key: float[] = [||] with get, set
    member val Correlations: Matrix = Matrix(size, size)
    member val Root: Matrix = Matrix(size, size)
    /// NaN where A is not positive definite.
    member val LogDeterminant: float = nan with get, set

/// V = U^-T [B y 1], for the covariance B between runs and sites and the runs' output y, and V' V.
/// They depend on the parameters too.
[<Sealed>]
type internal CrossBlock(distances: JointDistances) =
    let runs, sites = distances.Layout.Runs.Size, distances.Layout.Sites.Size
    member val Key: float[] = [||] with get, set
    member val Correlations: Matrix = Matrix(runs, sites)
    member val Whitened: Matrix = Matrix(runs, sites + 2)
    member val Gram: Matrix = Matrix(sites + 2, sites + 2)

/// The block solver of runs and field together: the likelihood is that of the runs times that of the field given the runs. The first
/// two blocks are kept for one state and reused for as long as what they depend on is unchanged, so that a move of
/// the discrepancy or the noise factors only the field's small matrix. Not for use from several threads.
[<Sealed>]
type internal JointLikelihood(distances: JointDistances) =
    let layout = distances.Layout
    let runs, sites = layout.Runs, layout.Sites
    let m, u = runs.Size, sites.Size
    let runBlocks, crossBlocks =
        Array.init 2 (fun _ -> lazy (RunsBlock m)), Array.init 2 (fun _ -> lazy (CrossBlock distances))
    let inputs, places = Array.splitAt layout.Inputs.Length sites.Points
    let amongSites = Matrix(u, u)
    let amongPlaces = Matrix(u, u)
    let field = Matrix(u, u + 1)
    let mutable kept = struct (0, 0)
    let mutable used = struct (0, 0)

    let replicated (rows: Replicates) (variance: float) = Likelihood.ofScatter rows.Freedom rows.Within variance

    let constant = Array.sumBy log runs.Counts + Array.sumBy log sites.Counts

    let factorRuns (state: JointState) (block: RunsBlock) =
        JointKernel.fill
            (JointKernel.correlator state.Simulator distances.AmongRuns runs.Points)
            true
            runs.Points
            m
            block.Correlations
        JointKernel.set state.SimulatorVariance true block.Correlations block.Root
        for i in 0 .. m - 1 do
            block.Root[i, i] <- state.SimulatorVariance * (1.0 + distances.Jitter) + state.RunVariance / runs.Counts[i]
        block.LogDeterminant <- if Cholesky.factor block.Root then Cholesky.logDeterminant block.Root m else nan

    let whiten (state: JointState) (root: Matrix) (block: CrossBlock) =
        let rows = JointKernel.correlator state.Simulator distances.RunsToSites (state.At(u, inputs))
        JointKernel.fill rows false runs.Points u block.Correlations
        JointKernel.set state.SimulatorVariance false block.Correlations block.Whitened
        for i in 0 .. m - 1 do
            block.Whitened[i, u] <- runs.Means[i]
            block.Whitened[i, u + 1] <- 1.0
        Cholesky.solveLower root m block.Whitened 0
        Array.Clear block.Gram.Data
        Product.update
            { Product.transposedJob 1.0 block.Whitened block.Whitened block.Gram with
                UpperOnly = true }

    /// Factors the covariance of the sites given the runs, with their residuals as a last column.
    let factorField (state: JointState) (gram: Matrix) =
        let add (kernel: JointKernel) (variance: float) (known: LogGaps) (points: float[][]) (kept: Matrix) =
            if points.Length > 0 then
                JointKernel.fill (JointKernel.correlator kernel known points) true points u kept
                JointKernel.add variance kept field
        Array.Clear field.Data
        add state.Simulator state.SimulatorVariance distances.AmongSites (state.At(u, inputs)) amongSites
        add state.Discrepancy state.DiscrepancyVariance distances.AmongPlaces places amongPlaces
        let prior = state.SimulatorVariance * (1.0 + distances.Jitter) + state.DiscrepancyVariance
        for i in 0 .. u - 1 do
            field[i, i] <- prior + state.NoiseVariance / sites.Counts[i]
            for j in i .. u - 1 do
                field[i, j] <- field[i, j] - gram[i, j]
            field[i, u] <- sites.Means[i] - state.Mean - gram[i, u] + state.Mean * gram[i, u + 1]
        Cholesky.factor field

    member _.Distances: JointDistances = distances

    /// The blocks of the last state evaluated.
    member _.Runs: RunsBlock = let struct (slot, _) = used in runBlocks[slot].Value

    member _.Cross: CrossBlock = let struct (_, slot) = used in crossBlocks[slot].Value

    /// The factor of the sites' covariance given the runs. Its last column is their whitened residual.
    member _.Field: Matrix = field

    member _.AmongSites: Matrix = amongSites
    member _.AmongPlaces: Matrix = amongPlaces

    /// Protects the last state's blocks from being overwritten, until the next call.
    member _.Keep() : unit = kept <- used

    /// -log det(C) / 2 - r' C^-1 r / 2 over all rows; minus infinity where C is not positive definite.
    member this.At(state: JointState) : float =
        let simulator = state.Simulator
        let runKey =
            Array.concat [| simulator.Lengths; simulator.Powers; [| state.SimulatorVariance; state.RunVariance |] |]
        let crossKey = Array.append runKey state.Parameters
        let same (a: float[]) (b: float[]) = MemoryExtensions.SequenceEqual(ReadOnlySpan a, ReadOnlySpan b)
        let slotFor (held: int) (key: float[]) (wanted: float[]) =
            if key.Length = 0 || same key wanted then held else 1 - held
        let struct (keptRuns, keptCross) = kept
        used <-
            struct (slotFor keptRuns runBlocks[keptRuns].Value.Key runKey,
                    slotFor keptCross crossBlocks[keptCross].Value.Key crossKey)
        if not (same this.Runs.Key runKey) then
            factorRuns state this.Runs
            this.Runs.Key <- runKey
        if Double.IsNaN this.Runs.LogDeterminant then
            -infinity
        else
            if not (same this.Cross.Key crossKey) then
                whiten state this.Runs.Root this.Cross
                this.Cross.Key <- crossKey
            let gram, mean = this.Cross.Gram, state.Mean
            if factorField state gram then
                let ofRuns = gram[u, u] - 2.0 * mean * gram[u, u + 1] + mean * mean * gram[u + 1, u + 1]
                let means =
                    { Freedom = 0.0
                      LogDeterminant = this.Runs.LogDeterminant + Cholesky.logDeterminant field u + constant
                      Squares = ofRuns + Vector.squares (Matrix.column field u) }
                let terms = means.Plus(replicated runs state.RunVariance).Plus(replicated sites state.NoiseVariance)
                // The vignette's likelihood leaves out the constant.
                Likelihood.ofTerms 1.0 { terms with Freedom = 0.0 }
            else
                -infinity

    /// The posterior of one part of the model at a state, by kriging from the runs and then from what the sites add.
    /// Points are scaled, over the inputs and then the places. `known` has their distances to the runs, to the
    /// sites and to the sites' places.
    member this.Project
        (
            workspace: Workspace,
            state: JointState,
            part: Part,
            points: float[][],
            count: int,
            known: LogGaps * LogGaps * LogGaps
        ) : Projection =
        if this.At state = -infinity then
            refuse "The saved model's covariance cannot be factored on this machine. Fit it again."
        let toRuns, toSites, toPlaces = known
        let ofSimulator = if part = Part.Discrepancy then 0.0 else state.SimulatorVariance
        let ofDiscrepancy = if part = Part.Simulator then 0.0 else state.DiscrepancyVariance
        let variance = max 1e-300 (ofSimulator + ofDiscrepancy)
        let called (all: float[][]) =
            let size = if all.Length = 0 then count else all[0].Length
            state.At(size, Array.take inputs.Length all)
        let placed (all: float[][]) = Array.sub all inputs.Length places.Length
        let byRuns = workspace.Matrix(m, count)
        let bySites = workspace.Matrix(u + 2, count)
        JointKernel.addBetween state.Simulator ofSimulator toRuns runs.Points (called points) byRuns
        JointKernel.addBetween state.Simulator ofSimulator toSites (state.At(u, inputs)) (called points) bySites
        JointKernel.addBetween state.Discrepancy ofDiscrepancy toPlaces places (placed points) bySites
        Cholesky.solveLower this.Runs.Root m byRuns 0
        Product.addTransposed -1.0 this.Cross.Whitened byRuns bySites
        Cholesky.solveLower field u bySites 0
        // The last two rows are minus the kriging weights' products with the runs' output, and with ones.
        let fromRuns =
            Array.init count (fun j ->
                if part = Part.Discrepancy then
                    0.0
                else
                    state.Mean * (1.0 + bySites[u + 1, j]) - bySites[u, j])
        let explained = workspace.Matrix(m + u, count)
        Simd.addScaled (1.0 / sqrt variance) byRuns.Data 0 explained.Data 0 (m * byRuns.Stride)
        Simd.addScaled (1.0 / sqrt variance) bySites.Data 0 explained.Data (m * byRuns.Stride) (u * byRuns.Stride)
        let correlations (scratch: Workspace) (left: float[][]) (right: float[][]) =
            let result = scratch.Matrix(left[0].Length, right[0].Length)
            JointKernel.addBetween
                state.Simulator
                (ofSimulator / variance)
                LogGaps.none
                (called left)
                (called right)
                result
            JointKernel.addBetween
                state.Discrepancy
                (ofDiscrepancy / variance)
                LogGaps.none
                (placed left)
                (placed right)
                result
            result
        { Process = { Variance = variance; Unresolved = 0.0; Correlations = correlations }
          // A model with no inputs still needs a column to count its points by.
          Points = if points.Length = 0 then [| Array.zeroCreate count |] else points
          Means = Projection.weigh (Matrix(u, count, bySites.Data)) (Matrix.column field u) fromRuns
          Explained = explained
          Added = Matrix(0, count) }
