namespace Calib.Core

open System

/// One chain's view of a posterior. It may keep caches, and state of its own beyond the sampler's point.
type internal IWalker =
    inherit IDisposable
    /// The log density at a proposed point; minus infinity where it is undefined.
    abstract Propose: point: float[] -> float
    /// Makes the last proposed point the current one.
    abstract Accept: unit -> unit
    /// Moves the walker's own state, tuning itself during warm-up, and gives the current log density afterwards.
    abstract Refresh: generator: Generator * tuning: bool -> float
    /// The numbers to keep of the current state.
    abstract Record: unit -> float[]

/// How Markov chains are run. What is left unset is chosen by the sampler.
[<NoEquality; NoComparison>]
type Sampling = internal { Chains: int; Draws: int option; Warmup: int option; Thin: int; Gibbs: bool }

/// Makes `Sampling` values.
[<RequireQualifiedAccess>]
module Sampling =
    let private checkedIn (what: string) (least: int) (most: int) (value: int) : int =
        if value < least || value > most then
            raise (
                ArgumentException(
                    "The number of " + what + " must be from " + string least + " to " + string most + "."
                )
            )
        value

    /// Four chains that run until R-hat is under 1.01 and every effective size is at least 400, or to a cap.
    let standard: Sampling = { Chains = 4; Draws = None; Warmup = None; Thin = 1; Gibbs = false }

    /// This many chains.
    let withChains (chains: int) (sampling: Sampling) : Sampling =
        { sampling with Chains = checkedIn "chains" 1 64 chains }

    /// Keeps exactly this many draws of each chain, whatever the diagnostics say.
    let withDraws (draws: int) (sampling: Sampling) : Sampling =
        { sampling with Draws = Some(checkedIn "draws" 4 1000000 draws) }

    /// This many iterations of each chain tune the sampler and are dropped.
    let withWarmup (warmup: int) (sampling: Sampling) : Sampling =
        { sampling with Warmup = Some(checkedIn "warm-up iterations" 0 1000000 warmup) }

    /// Keeps every so many iterations.
    let withThin (thin: int) (sampling: Sampling) : Sampling =
        { sampling with Thin = checkedIn "iterations a draw" 1 10000 thin }

    /// Adaptive Metropolis-within-Gibbs, one coordinate at a time, in place of the fitted proposal.
    let withGibbs (sampling: Sampling) : Sampling = { sampling with Gibbs = true }

/// One chain, with its own random stream and step sizes.
[<Sealed>]
type internal Chain(walker: IWalker, generator: Generator, initial: Lobe[]) =
    let size = initial[0].Centre.Length
    let fresh (lobes: Lobe[]) =
        Proposal.draw lobes (Array.init (size + Proposal.ExtraUniforms) (fun _ -> generator.Uniform()))
    let mutable point = initial[0].Centre
    let mutable value = -infinity

    // One slot for each coordinate's Gibbs move, then the independent move, then the random walk.
    let tried, accepted = Array.zeroCreate<float>(size + 2), Array.zeroCreate<float>(size + 2)
    let logSteps =
        Array.init (size + 2) (fun k ->
            if k < size then
                log (2.0 * initial[0].Root[k, k])
            else
                log (2.0 / sqrt (float (max 1 size))))
    let mutable tunings = 0.0

    /// One Metropolis-Hastings move. `correction` is the log ratio of the proposal's densities, back over forth.
    let move (slot: int) (tuning: bool) (aim: float) (proposed: float[]) (correction: float) =
        let reached = walker.Propose proposed
        let chance = if reached > -infinity then min 1.0 (exp (reached - value + correction)) else 0.0
        if tuning then
            logSteps[slot] <- logSteps[slot] + (chance - aim) / sqrt (10.0 + tunings)
        else
            tried[slot] <- tried[slot] + 1.0
            accepted[slot] <- accepted[slot] + chance
        if generator.Uniform() < chance then
            walker.Accept()
            point <- proposed
            value <- reached

    do
        let mutable tries = 0
        while value = -infinity && tries <= 200 do
            point <- if tries < 200 then fresh initial else initial[0].Centre
            value <- walker.Propose point
            tries <- tries + 1
        if not (Double.IsFinite value) then
            refuse
                "No chain could start: the posterior is undefined around its mode. Check the priors and starting values."
        walker.Accept()

    member _.Point: float[] = point
    member _.Walker: IWalker = walker
    member _.Acceptance: float[] = Array.map2 (/) accepted tried

    /// A draw from the fitted proposal, and then with probability `walking` a random-walk step shaped like it.
    /// With no proposal, a sweep over the coordinates (Roberts and Rosenthal 2009).
    member _.Step(lobes: Lobe[], walking: float, tuning: bool) : unit =
        if lobes.Length = 0 then
            for k in 0 .. size - 1 do
                move k tuning 0.44 (Modes.shift point k (exp logSteps[k] * generator.Normal())) 0.0
        elif size > 0 then
            let proposed = fresh lobes
            move size tuning 0.0 proposed (Proposal.logDensity lobes point - Proposal.logDensity lobes proposed)
            if generator.Uniform() < walking then
                let step = Cholesky.colour (Array.last lobes).Root (generator.Normals size)
                move (size + 1) tuning 0.25 (Sample.plus point (exp logSteps[size + 1]) step) 0.0
        if tuning then
            tunings <- tunings + 1.0
        value <- walker.Refresh(generator, tuning)

/// The draws of several chains.
[<NoEquality; NoComparison>]
type internal Run =
    {
        /// By chain, then draw: what the walker recorded.
        Records: float[][][]
        /// For each monitored entry of the records.
        Convergence: Convergence[]
        /// Each coordinate's acceptance rate, then the fitted proposal's and the random walk's; NaN for a move not made.
        Acceptance: float[]
        /// What the user should know: that the chains converged, or as a warning that they did not.
        Outcome: Result<string, string>
    }

/// The one sampler.
[<RequireQualifiedAccess>]
module internal Sampler =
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
        match Sample.indicesWhere names.Length (fun k -> not (Diagnostics.isGood convergence[k])) with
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
                + listedBriefly (Sample.pick poor names)
                + ". Ask for more with --draws, or give tighter priors."
            )

    /// Runs chains from the initial proposal. The first entries of each record, one for each name, are monitored.
    /// Without a number of draws, the chains run on until those are good or each has `cap` draws.
    let run
        (execution: Execution)
        (seed: Seed)
        (sampling: Sampling)
        (cap: int)
        (names: string[])
        (initial: Lobe[])
        (walker: unit -> IWalker)
        : Run =
        let size = initial[0].Centre.Length
        let chains =
            Execution.init execution sampling.Chains (fun k -> Chain(walker (), Generator(Seed.split k seed), initial))
        let advance (lobes: Lobe[]) (tuning: bool) (thin: int) (count: int) (keep: Chain -> float[]) =
            chains
            |> Execution.map execution (fun chain ->
                Array.init count (fun _ ->
                    for _ in 1..thin do
                        execution.Cancellation.ThrowIfCancellationRequested()
                        chain.Step((if sampling.Gibbs then [||] else lobes), (if tuning then 1.0 else 0.34), tuning)
                    keep chain))
        // Warm-up refits the proposal three times to the chains' pooled draws, leaving out the first stretch.
        let warmup = defaultArg sampling.Warmup (min (cap / 2) 600)
        let tune (lobes: Lobe[], seen: float[][]) (stage: int) =
            execution.Report "warming up" (0.1 * float stage)
            let pooled =
                Array.append
                    seen
                    (Array.concat (advance lobes true 1 ((warmup + 3 - stage) / 4) (fun chain -> chain.Point)))
            let enough = stage > 0 && size > 0 && not sampling.Gibbs && pooled.Length > 30 * size
            let refitted =
                if enough then
                    Proposal.fit
                        (min 4 (1 + pooled.Length / (60 * size)))
                        (Array.create pooled.Length (1.0 / float pooled.Length))
                        pooled
                else
                    [||]
            (if refitted.Length > 0 then refitted else lobes), (if stage = 0 then [||] else pooled)
        let lobes, _ = List.fold tune (initial, [||]) [ 0..3 ]
        let rec extend (records: float[][][]) (more: int) =
            let longer =
                Array.map2
                    Array.append
                    records
                    (advance lobes false sampling.Thin more (fun chain -> chain.Walker.Record()))
            let count = longer[0].Length
            execution.Report "sampling" (0.4 + 0.6 * float count / float (defaultArg sampling.Draws cap))
            match sampling.Draws with
            | Some draws when count < draws -> extend longer (min more (draws - count))
            | _ ->
                let convergence =
                    Execution.init execution names.Length (fun k ->
                        Diagnostics.assess (longer |> Array.map (fun chain -> Points.row chain k)))
                if sampling.Draws.IsSome || count >= cap || Array.forall Diagnostics.isGood convergence then
                    longer, convergence
                else
                    extend longer (min (count / 2 + 500) (cap - count))
        let records, convergence = extend (Array.create sampling.Chains [||]) (min 1000 (defaultArg sampling.Draws cap))
        for chain in chains do
            chain.Walker.Dispose()
        { Records = records
          Convergence = convergence
          Acceptance =
            Array.init (size + 2) (fun slot -> chains |> Array.averageBy (fun chain -> chain.Acceptance[slot]))
          Outcome = outcome sampling names records[0].Length convergence }
