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

/// A walker that knows its gradient.
type internal IGradient =
    /// The gradient of the log density at the last proposed point, where that density was finite.
    abstract Slope: unit -> float[]

/// A walker whose `Refresh` may move the sampler's point too.
type internal IRelocating =
    abstract Point: float[]

/// What one iteration of a chain does.
[<NoEquality; NoComparison>]
type internal Moves =
    {
        /// The fitted proposal. Without one, an iteration is a sweep over the coordinates.
        Lobes: StudentComponent[]
        /// The draws from it.
        Tries: int
        /// The factor of the covariance that shapes a local move.
        Shape: Matrix
        /// The mean number of local moves: Hamiltonian trajectories, or without a gradient random-walk steps.
        Local: float
        /// Separate modes, between which the chain hops.
        Modes: float[][]
    }

/// How often one kind of move succeeds, and the size of its steps.
[<Sealed>]
type internal Tally(step: float, aim: float) =
    let mutable logStep = log step
    let mutable tried = 0.0
    let mutable accepted = 0.0
    let mutable corrected = struct (0.0, 0.0)

    member _.Step: float = exp logStep

    /// NaN for a move not made.
    member _.Rate: float = accepted / tried

    member _.Reset() : unit =
        tried <- 0.0
        accepted <- 0.0

    /// Moves the step once, by the acceptance rate since the last call.
    member _.Correct() : unit =
        let struct (triedBefore, acceptedBefore) = corrected
        logStep <-
            logStep
            + 1.5 * (accepted - acceptedBefore - aim * (tried - triedBefore)) / (10.0 + tried - triedBefore)
        corrected <- struct (tried, accepted)

    /// While tuning, the step follows Robbins and Monro's rule towards the acceptance rate aimed at.
    member _.Add(chance: float, tuning: bool) : unit =
        if tuning then
            logStep <- logStep + (chance - aim) / sqrt (4.0 + tried)
        tried <- tried + 1.0
        accepted <- accepted + chance

/// One chain, with its own random stream and step sizes. It starts at a draw from `initial`, with `starts` put in.
[<Sealed>]
type internal Chain(walker: IWalker, generator: Generator, initial: StudentComponent[], starts: (int * float)[]) =
    let size = initial[0].Centre.Length
    let sweeps = Array.init size (fun k -> Tally(2.0 * initial[0].Root[k, k], 0.44))
    let independent, hops = Tally(1.0, 0.0), Tally(1.0, 0.0)
    let walks, trajectories =
        Tally(2.0 / sqrt (float (max 1 size)), 0.25), Tally(0.7 * float (max 1 size) ** -0.25, 0.8)
    let mutable point = initial[0].Centre
    let mutable value = -infinity
    let mutable slope: float[] option = None

    let fresh (lobes: StudentComponent[]) =
        Proposal.draw lobes (Array.init (size + Proposal.ExtraUniforms) (fun _ -> generator.Uniform()))

    /// The rule of Metropolis and Hastings. `correction` is the log ratio of the proposal's densities, back over forth.
    let decide (tally: Tally) (tuning: bool) (proposed: float[]) (reached: float) (correction: float) =
        let ratio = exp (reached - value + correction)
        let chance = if ratio > 0.0 then min 1.0 ratio else 0.0
        tally.Add(chance, tuning)
        let accepted = generator.Uniform() < chance
        if accepted then
            walker.Accept()
            point <- proposed
            value <- reached
            slope <- None
        accepted

    let move (tally: Tally) (tuning: bool) (proposed: float[]) (correction: float) =
        decide tally tuning proposed (walker.Propose proposed) correction |> ignore

    /// Hamiltonian Monte Carlo (Neal 2011), for about a quarter turn of a normal density of that shape. The step and
    /// the duration are drawn anew each time, so that no narrow place and no period traps the chain.
    let hamiltonianStep (sloped: IGradient) (shape: Matrix) (tuning: bool) =
        if slope.IsNone then
            walker.Propose point |> ignore
            slope <- Some(sloped.Slope())
        let step = min 1.2 trajectories.Step * (0.4 + 0.9 * generator.Uniform())
        let first = generator.Normals size
        let rec leap (here: float[]) (gradient: float[]) (momentum: float[]) (left: int) =
            let halfway = Vector.plus momentum (0.5 * step) (Matrix.times shape gradient)
            let next = Vector.plus here step (Cholesky.colour shape halfway)
            let reached = walker.Propose next
            if not (reached > value - 1000.0) then
                trajectories.Add(0.0, tuning)
            else
                let turned = sloped.Slope()
                let after = Vector.plus halfway (0.5 * step) (Matrix.times shape turned)
                if left > 1 then
                    leap next turned after (left - 1)
                elif decide trajectories tuning next reached (0.5 * (Vector.squares first - Vector.squares after)) then
                    slope <- Some turned
        leap point slope.Value first (int (min 40.0 (ceil ((1.0 + 1.2 * generator.Uniform()) / step))))

    /// A move by the offset of one mode from another. It is symmetric, since both are drawn blindly.
    let hop (modes: float[][]) =
        let from = generator.Below modes.Length
        let into = (from + 1 + generator.Below(modes.Length - 1)) % modes.Length
        move hops false (Vector.plus point 1.0 (Vector.minus modes[into] modes[from])) 0.0

    do
        let mutable tries = 0
        while value = -infinity && tries <= 200 do
            let drawn = if tries < 200 then fresh initial else initial[0].Centre
            point <- Vector.replace (Array.map fst starts) (Array.map snd starts) drawn
            value <- walker.Propose point
            tries <- tries + 1
        if not (Double.IsFinite value) then
            refuse
                "No chain could start: the posterior is undefined around its mode. Check the priors and starting values."
        walker.Accept()

    member _.Point: float[] = point
    member _.Walker: IWalker = walker

    /// The moves along each coordinate.
    member _.Sweeps: Tally[] = sweeps

    /// The other moves by name, the fitted proposal first.
    member _.Tallies: (string * Tally)[] =
        [| "proposal", independent; "walk", walks; "gradient", trajectories; "hop", hops |]

    /// Between batches of draws, corrects the local moves' steps, which warm-up tuned to another shape.
    member _.Correct() : unit =
        walks.Correct()
        trajectories.Correct()

    member _.Step(moves: Moves, tuning: bool) : unit =
        if moves.Lobes.Length = 0 then
            // Adaptive Metropolis-within-Gibbs (Roberts and Rosenthal 2009).
            for k in 0 .. size - 1 do
                move sweeps[k] tuning (Modes.shift point k (sweeps[k].Step * generator.Normal())) 0.0
        elif size > 0 then
            for _ in 1 .. moves.Tries do
                let proposed = fresh moves.Lobes
                let back, forth = Proposal.logDensity moves.Lobes point, Proposal.logDensity moves.Lobes proposed
                move independent false proposed (back - forth)
            for _ in 1 .. int (moves.Local + generator.Uniform()) do
                match walker with
                | :? IGradient as sloped -> hamiltonianStep sloped moves.Shape tuning
                | _ ->
                    let step = Cholesky.colour moves.Shape (generator.Normals size)
                    move walks tuning (Vector.plus point walks.Step step) 0.0
        if moves.Modes.Length > 1 && generator.Uniform() < max 0.2 moves.Local then
            hop moves.Modes
        let refreshed = walker.Refresh(generator, tuning)
        if refreshed <> value then
            match walker with
            | :? IRelocating as moved -> point <- moved.Point
            | _ -> ()
            value <- refreshed
            slope <- None
