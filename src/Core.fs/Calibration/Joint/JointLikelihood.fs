namespace Calib.Core

open System

/// One value of everything that the joint model infers, in scaled units. The same shape holds a gradient.
[<NoEquality; NoComparison>]
type internal JointState =
    {
        Parameters: float[]
        /// Over the inputs, then the parameters.
        Simulator: Terms
        Discrepancy: Terms
        SimulatorVariance: float
        DiscrepancyVariance: float
        NoiseVariance: float
        Mean: float
        /// Of the runs about the simulator's process.
        RunVariance: float
    }

/// The logarithms of all distances that no parameter changes. Chains share them.
[<NoEquality; NoComparison>]
type internal JointDistances =
    {
        Layout: JointLayout
        /// This share of the simulator's variance is added to the diagonal, to keep it positive definite.
        Jitter: float
        AmongRuns: float[][]
        RunsToSites: float[][]
        AmongSites: float[][]
        AmongPlaces: float[][]
    }

[<RequireQualifiedAccess; CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module internal JointDistances =
    let create (jitter: float) (layout: JointLayout) : JointDistances =
        let inputs, places = Array.splitAt layout.Inputs.Length layout.Sites.Points
        { Layout = layout
          Jitter = jitter
          AmongRuns = Array.map Pairs.among layout.Runs.Points
          RunsToSites = inputs |> Array.mapi (fun k sites -> Pairs.between layout.Runs.Points[k] sites)
          AmongSites = Array.map Pairs.among inputs
          AmongPlaces = Array.map Pairs.among places }

/// The runs' covariance A = U' U. It depends on the simulator's hyperparameters alone.
[<Sealed>]
type internal RunsBlock(size: int) =
    member val Key: float[] = [||] with get, set
    member val Correlations: float[] = Array.zeroCreate (size * (size - 1) / 2)
    member val Root: Matrix = Matrix(size, size)
    /// NaN where A is not positive definite.
    member val LogDeterminant: float = nan with get, set

/// V = U^-T [B y 1], for the covariance B between runs and sites and the runs' output y, and V' V.
/// They depend on the parameters too.
[<Sealed>]
type internal CrossBlock(distances: JointDistances) =
    let runs, sites = distances.Layout.Runs.Size, distances.Layout.Sites.Size
    member val Key: float[] = [||] with get, set
    member val Logs: float[][] =
        Array.append
            distances.RunsToSites
            (distances.Layout.Parameters |> Array.map (fun _ -> Array.zeroCreate (runs * sites)))
    member val Correlations: float[] = Array.zeroCreate (runs * sites)
    member val Whitened: Matrix = Matrix(runs, sites + 2)
    member val Gram: Matrix = Matrix(sites + 2, sites + 2)

/// The likelihood of runs and field together, as that of the runs times that of the field given the runs. The first
/// two blocks are kept for one state and reused for as long as what they depend on is unchanged, so that a move of
/// the discrepancy or the noise factors only the field's small matrix. Not for use from several threads.
[<Sealed>]
type internal JointLikelihood(distances: JointDistances) =
    let layout = distances.Layout
    let runs, sites = layout.Runs, layout.Sites
    let m, u = runs.Size, sites.Size
    let runBlocks, crossBlocks =
        Array.init 2 (fun _ -> lazy (RunsBlock m)), Array.init 2 (fun _ -> lazy (CrossBlock distances))
    let spare = Array.zeroCreate (max (m * u) (max m u * max m u / 2))
    let amongSites, amongPlaces = Array.zeroCreate (u * (u - 1) / 2), Array.zeroCreate (u * (u - 1) / 2)
    let field = Matrix(u, u + 1)
    let mutable kept = struct (0, 0)
    let mutable used = struct (0, 0)

    let replicated (rows: Replicates) (variance: float) =
        if rows.Freedom = 0.0 then 0.0 else rows.Freedom * log variance + rows.Within / variance

    let constant = Array.sumBy log runs.Counts + Array.sumBy log sites.Counts

    let factorRuns (state: JointState) (block: RunsBlock) =
        Pairs.correlate state.Simulator distances.AmongRuns spare block.Correlations block.Correlations.Length
        Array.Clear block.Root.Data
        Pairs.addAbove state.SimulatorVariance block.Correlations block.Root
        for i in 0 .. m - 1 do
            block.Root[i, i] <- state.SimulatorVariance * (1.0 + distances.Jitter) + state.RunVariance / runs.Counts[i]
        block.LogDeterminant <- if Cholesky.factor block.Root then Cholesky.logDeterminant block.Root m else nan

    let whiten (state: JointState) (root: Matrix) (block: CrossBlock) =
        for k in layout.Inputs.Length .. block.Logs.Length - 1 do
            Pairs.towards runs.Points[k] state.Parameters[k - layout.Inputs.Length] u block.Logs[k]
        Pairs.correlate state.Simulator block.Logs spare block.Correlations (m * u)
        Array.Clear block.Whitened.Data
        Pairs.addAcross state.SimulatorVariance block.Correlations m u block.Whitened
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
        Pairs.correlate state.Simulator distances.AmongSites spare amongSites amongSites.Length
        Pairs.correlate state.Discrepancy distances.AmongPlaces spare amongPlaces amongPlaces.Length
        Array.Clear field.Data
        Pairs.addAbove state.SimulatorVariance amongSites field
        Pairs.addAbove state.DiscrepancyVariance amongPlaces field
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

    member _.AmongSites: float[] = amongSites
    member _.AmongPlaces: float[] = amongPlaces

    /// Protects the last state's blocks from being overwritten, until the next call.
    member _.Keep() : unit = kept <- used

    /// -log det(C) / 2 - r' C^-1 r / 2 over all rows; minus infinity where C is not positive definite.
    member this.At(state: JointState) : float =
        let simulator = state.Simulator
        let runKey =
            Array.concat [| simulator.LogScales; simulator.Powers; [| state.SimulatorVariance; state.RunVariance |] |]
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
            let deviance =
                if factorField state gram then
                    this.Runs.LogDeterminant
                    + Cholesky.logDeterminant field u
                    + (gram[u, u] - 2.0 * mean * gram[u, u + 1] + mean * mean * gram[u + 1, u + 1])
                    + Vector.squares (Matrix.column field u)
                    + replicated runs state.RunVariance
                    + replicated sites state.NoiseVariance
                    + constant
                else
                    nan
            if Double.IsFinite deviance then -0.5 * deviance else -infinity
