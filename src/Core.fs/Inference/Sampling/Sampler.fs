namespace Calib.Core

open System

/// The draws of several chains.
[<NoEquality; NoComparison>]
type internal Run =
    {
        /// By chain, then draw: what the walker recorded.
        Records: float[][][]
        /// For each monitored entry of the records.
        Convergence: Convergence[]
        /// The acceptance rate of each kind of move that was made after warm-up.
        Acceptance: (string * float)[]
        /// Under Metropolis-within-Gibbs, each coordinate's acceptance rate.
        Sweeps: float[]
        /// What the user should know: that the chains converged, or as a warning that they did not.
        Outcome: Result<string, string>
    }

/// What a model can tell the sampler beyond its density.
[<NoEquality; NoComparison>]
type internal Hints =
    {
        /// Coordinates with the values at which every chain starts.
        Starts: (int * float)[]
        /// Separate modes.
        Modes: float[][]
        /// About how many evaluations a chain should spend even if it converges sooner. It follows the problem's
        /// size, never the clock.
        Effort: float
    }

/// The one sampler. Each iteration draws from a mixture fitted to the posterior, which is cheap and jumps far, and
/// makes local moves, which work where the fit is poor. The mixture's acceptance rate sets the balance.
[<RequireQualifiedAccess>]
module internal Sampler =
    /// The cost of a trajectory, in evaluations of the density.
    [<Literal>]
    let private TrajectoryCost = 25.0

    let private outcome
        (sampling: Sampling)
        (names: string[])
        (draws: int)
        (convergence: Convergence[])
        : Result<string, string> =
        let figures =
            if convergence.Length = 0 then
                ""
            else
                " (largest R-hat "
                + show (Array.max (convergence |> Array.map (fun c -> c.Rhat)))
                + ", least effective size "
                + show (round (Array.min (convergence |> Array.map (fun c -> min c.BulkEss c.TailEss))))
                + ")"
        let run = string sampling.Chains + " chains of " + string draws + " draws"
        match Indices.indicesWhere names.Length (fun k -> not (Diagnostics.isGood convergence[k])) with
        | [||] -> Ok("The sampler converged, with " + run + figures + ".")
        | poor ->
            let stop =
                if sampling.Draws.IsSome then
                    "after the " + run + " asked for"
                else
                    "at its cap of " + run
            Error(
                "The sampler had not converged "
                + stop
                + figures
                + ", for "
                + listedBriefly (Indices.pick poor names)
                + ". Ask for more with [[draws]], or give tighter priors."
            )

    /// The poorer the fitted proposal, the more of the work goes into local moves.
    let private balanced (sloped: bool) (rate: float) (moves: Moves) : Moves =
        let accepted = if rate > 0.001 then rate else 0.001
        if sloped then
            { moves with
                Tries = (if accepted < 0.03 then 1 else int (min 8.0 (ceil (0.4 / accepted))))
                Local = Math.Clamp(0.008 / (accepted * accepted), 0.02, 1.0) }
        else
            { moves with Local = Math.Clamp(0.08 / accepted, 0.34, 3.0) }

    /// Fits the proposal to the chains' points, and the local shape to their spread within each chain and mode, which
    /// unlike the pooled spread does not span the gap between two modes. The old shape counts as a few points.
    let private refitted (points: float[][][]) (moves: Moves) : Moves =
        let size, pooled = moves.Shape.Rows, Array.concat points
        let evenly (count: int) = Array.create count (1.0 / float count)
        let keep = float size / (float size + 0.1 * float pooled.Length)
        let covariance = Matrix(size, size)
        Product.addGram keep moves.Shape covariance
        let nearestMode (point: float[]) =
            let distance (k: int) =
                Vector.squares (Cholesky.lowerOf moves.Shape (Vector.minus point moves.Modes[k]))
            if moves.Modes.Length < 2 then
                0
            else
                Array.minBy distance (Array.init moves.Modes.Length id)
        for _, group in Array.collect (Array.groupBy nearestMode) points do
            let own, share =
                Statistics.weightedCovariance (evenly group.Length) group, float group.Length / float pooled.Length
            Simd.addScaled ((1.0 - keep) * share) own.Data 0 covariance.Data 0 own.Data.Length
        let lobes =
            if pooled.Length > 20 * size then
                Proposal.fit (min 4 (1 + pooled.Length / (60 * size))) (evenly pooled.Length) pooled
            else
                [||]
        { moves with
            Lobes = (if lobes.Length > 0 then lobes else moves.Lobes)
            Shape = defaultArg (Cholesky.regularised Workspace.Lasting 1e-9 covariance) moves.Shape }

    let private rates (chains: Chain[]) : (string * float)[] =
        chains[0].Tallies
        |> Array.mapi (fun k (name, _) ->
            name,
            Statistics.mean (
                chains |> Array.map (fun chain -> (snd chain.Tallies[k]).Rate) |> Array.filter Double.IsFinite
            ))

    /// By chain and draw, the sampler's point and what `keep` takes.
    let private advance
        (execution: Execution)
        (chains: Chain[])
        (moves: Moves, tuning: bool)
        (thin: int, count: int)
        (keep: Chain -> float[])
        : float[][][] * float[][][] =
        chains
        |> Execution.map execution (fun chain ->
            Array.init count (fun _ ->
                for _ in 1..thin do
                    execution.Cancellation.ThrowIfCancellationRequested()
                    chain.Step(moves, tuning)
                chain.Point, keep chain)
            |> Array.unzip)
        |> Array.unzip

    /// Four stages, after each of which the moves are balanced anew. The first stage's points are not fitted.
    let private warmUp (execution: Execution) (chains: Chain[]) (iterations: int) (first: Moves) : Moves * float[][][] =
        let sloped, none = chains[0].Walker :? IGradient, Array.create chains.Length [||]
        let tune (moves: Moves, seen: float[][][]) (stage: int) =
            execution.Report "warming up" (0.1 * float stage)
            let eager = { moves with Local = max moves.Local (if sloped then 0.1 else 1.0) }
            let points, _ = advance execution chains (eager, true) (1, (iterations + 3 - stage) / 4) (fun _ -> [||])
            let rate, pooled = snd (rates chains).[0], (if stage = 0 then none else Array.map2 Array.append seen points)
            for chain in chains do
                for tally in Array.append chain.Sweeps (Array.map snd chain.Tallies) do
                    tally.Reset()
            if moves.Lobes.Length = 0 || moves.Shape.Rows = 0 || points[0].Length = 0 then moves, none
            elif stage = 0 then balanced sloped rate moves, none
            else balanced sloped rate (refitted pooled moves), pooled
        List.fold tune (first, none) [ 0..3 ]

    /// Runs chains from the initial proposal. The first entries of each record, one for each name, are monitored.
    /// Without a number of draws, the chains run on until those are good or each has `cap` draws.
    let runWith
        (hints: Hints)
        (execution: Execution)
        (seed: Seed)
        (sampling: Sampling)
        (cap: int)
        (names: string[])
        (initial: StudentComponent[])
        (walker: unit -> IWalker)
        : Run =
        let chains =
            Execution.init execution sampling.Chains (fun k ->
                Chain(walker (), Generator(Seed.split k seed), initial, hints.Starts))
        let sloped, size = chains[0].Walker :? IGradient, initial[0].Centre.Length
        let tuned, seen =
            { Lobes = (if sampling.Gibbs then [||] else initial)
              Tries = 1
              Shape = (initial |> Array.maxBy (fun lobe -> lobe.Share)).Root
              Local = 0.34
              Modes = hints.Modes }
            |> warmUp execution chains (defaultArg sampling.Warmup (min (cap / 2) (if sloped then 400 else 600)))
        let most = defaultArg sampling.Draws cap
        let least (moves: Moves) =
            let local = moves.Local * (if sloped then TrajectoryCost else 1.0)
            let cost = float sampling.Thin * (if sampling.Gibbs then float size else float moves.Tries + local)
            defaultArg sampling.Draws (min cap (500 * int (Math.Clamp(hints.Effort / (500.0 * cost), 1.0, 8.0))))
        // The proposal is fitted again after each batch. Batches grow, so that this adaptation dies away.
        let rec extend (moves: Moves) (points: float[][][]) (records: float[][][]) (more: int) =
            let visited, added =
                advance execution chains (moves, false) (sampling.Thin, more) (fun chain -> chain.Walker.Record())
            let longer = Array.map2 Array.append records added
            let count = longer[0].Length
            execution.Report "sampling" (0.4 + 0.6 * float count / float most)
            let convergence =
                lazy
                    (Execution.init execution names.Length (fun k ->
                        Diagnostics.assess (longer |> Array.map (fun chain -> Points.row chain k))))
            if count >= most || (count >= least moves && Array.forall Diagnostics.isGood convergence.Value) then
                longer, convergence.Value
            else
                let all = Array.map2 Array.append points visited
                for chain in chains do
                    chain.Correct()
                let fitted =
                    if sampling.Gibbs || size = 0 then
                        moves
                    else
                        balanced sloped (snd (rates chains).[0]) (refitted all moves)
                // Chains that should have converged by now are caught where the proposal is thin, and need trajectories.
                let next =
                    if sloped && count >= least moves then
                        { fitted with Local = Math.Clamp(2.0 * moves.Local, fitted.Local, 1.0) }
                    else
                        fitted
                let wanted = if count < least next then min (2 * count) (least next - count) else count / 2 + 250
                extend next all longer (min wanted (most - count))
        let records, convergence = extend tuned seen (Array.create sampling.Chains [||]) (min 500 most)
        for chain in chains do
            chain.Walker.Dispose()
        { Records = records
          Convergence = convergence
          Acceptance = rates chains |> Array.filter (snd >> Double.IsFinite)
          Sweeps =
            Array.init (if sampling.Gibbs then size else 0) (fun k ->
                chains |> Array.averageBy (fun chain -> chain.Sweeps[k].Rate))
          Outcome = outcome sampling names records[0].Length convergence }

    /// As `runWith`, for a model that has no hints to give.
    let run
        (execution: Execution)
        (seed: Seed)
        (sampling: Sampling)
        (cap: int)
        (names: string[])
        (initial: StudentComponent[])
        (walker: unit -> IWalker)
        : Run =
        runWith { Starts = [||]; Modes = [||]; Effort = 2000.0 } execution seed sampling cap names initial walker
