namespace Calib.Core

/// The kinds of step.
[<RequireQualifiedAccess>]
type internal Move =
    | Independent
    | Walk
    | Trajectory
    | Hop
    /// An independent draw of the leading coordinates alone.
    | Leading
    | Coordinate of index: int

/// What one iteration of a chain does.
[<NoEquality; NoComparison>]
type internal Moves =
    {
        /// The fitted proposal. Without one, an iteration is a sweep over the coordinates.
        Fitted: StudentComponent[]
        /// The draws from it.
        Tries: int
        /// The factor of the covariance that shapes a local move.
        Shape: Matrix
        /// The mean number of local moves: trajectories, or without a gradient random-walk steps.
        Local: float
        /// Separate modes, between which the chain hops.
        Modes: float[][]
        /// How many of the first coordinates get a draw of their own in each iteration.
        Leading: int
    }

/// A stretch for which a chain runs.
type internal Batch =
    {
        /// In draws.
        Length: int
        /// The iterations for each draw.
        Thinning: int
        /// Whether it is part of warm-up.
        Tuning: bool
        /// The evaluations after which it ends early.
        Allowance: float
    }

/// What the steps of one kind have done.
[<Struct>]
type internal Tally =
    { Made: float
      Chances: float
      Evaluations: float
      Divergent: int }

    /// The acceptance rate; NaN for a step not made.
    member this.Rate: float = this.Chances / this.Made

[<RequireQualifiedAccess; CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module internal Tally =
    let zero: Tally = { Made = 0.0; Chances = 0.0; Evaluations = 0.0; Divergent = 0 }

    let add (a: Tally) (b: Tally) : Tally =
        { Made = a.Made + b.Made
          Chances = a.Chances + b.Chances
          Evaluations = a.Evaluations + b.Evaluations
          Divergent = a.Divergent + b.Divergent }

    let total (tallies: Tally[]) : Tally = Array.fold add zero tallies

/// One chain: where it is, its random stream, and the lengths of its steps.
[<NoEquality; NoComparison>]
type internal Chain<'State> =
    {
        Sampled: ChainModel<'State>
        Stream: Generator
        Here: Position<'State>
        /// By `Chain.slot`.
        LogLengths: float[]
        /// By `Chain.slot`, over the last stretch that the chain ran.
        Tallies: Tally[]
    }

/// Runs one chain.
[<RequireQualifiedAccess; CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module internal Chain =
    /// Draws tried for a start at which the density is defined, before the proposal's centre is.
    [<Literal>]
    let private StartingTries = 200

    /// A leapfrog step is drawn between this share of its tuned length and the whole, so that no narrow place and no
    /// period traps the chain.
    [<Literal>]
    let private ShortestLeap = 0.5

    /// Leapfrog steps of 2 sds are unstable even on a normal density.
    [<Literal>]
    let private LongestLeap = 1.4

    /// With several modes, at least this share of the iterations tries a hop.
    [<Literal>]
    let private LeastHops = 0.2

    /// The change in a step's log length that undoes a unit of error in its acceptance rate.
    [<Literal>]
    let private CorrectionGain = 1.5

    /// However costly they are, a batch makes this many draws: fewer cannot be summarised.
    [<Literal>]
    let private LeastBatch = 10

    let slot (move: Move) : int =
        match move with
        | Move.Independent -> 0
        | Move.Walk -> 1
        | Move.Trajectory -> 2
        | Move.Hop -> 3
        | Move.Leading -> 4
        | Move.Coordinate index -> 5 + index

    let private every (size: int) : Move[] =
        Array.append
            [| Move.Independent; Move.Walk; Move.Trajectory; Move.Hop; Move.Leading |]
            (Array.init size Move.Coordinate)

    /// The acceptance rate to which a step's length is tuned: about the best on a normal density, and for
    /// trajectories a little higher, against divergences.
    let private aim (move: Move) : float =
        match move with
        | Move.Trajectory -> 0.85
        | Move.Coordinate _ -> 0.44
        | _ -> 0.25

    /// A chain at a draw from `initial`, with `starts` put in.
    let start
        (model: ChainModel<'State>)
        (generator: Generator)
        (initial: StudentComponent[])
        (starts: (int * float)[])
        : Chain<'State> =
        let size = initial[0].Centre.Length
        let rec place (tries: int) =
            let drawn = if tries < StartingTries then Proposal.sample initial generator else initial[0].Centre
            let found =
                model.Evaluate model.Initial (Vector.replace (Array.map fst starts) (Array.map snd starts) drawn)
            if System.Double.IsFinite found.Height then
                found
            elif tries < StartingTries then
                place (tries + 1)
            else
                refuse
                    "No chain could start: the posterior is undefined around its mode. Check the priors and starting values."
        // The lengths that suit a normal density of the proposal's shape.
        let length (move: Move) =
            match move with
            | Move.Trajectory -> float (max 1 size) ** -0.25
            | Move.Coordinate index -> 2.0 * initial[0].Root[index, index]
            | _ -> 2.0 / sqrt (float (max 1 size))
        let here = place 0
        model.Settle here
        { Sampled = model
          Stream = generator
          Here = here
          LogLengths = Array.map (length >> log) (every size)
          Tallies = Array.map (fun _ -> Tally.zero) (every size) }

    let private stepOf
        (chain: Chain<'State>)
        (moves: Moves)
        (leading: StudentComponent[])
        (move: Move)
        (length: float)
        : Step<'State> =
        match move with
        | Move.Independent -> Steps.independent chain.Sampled moves.Fitted
        | Move.Leading -> Steps.independent chain.Sampled leading
        | Move.Walk -> Steps.randomWalk chain.Sampled moves.Shape length
        | Move.Trajectory ->
            let share = ShortestLeap + (1.0 - ShortestLeap) * chain.Stream.Uniform()
            Nuts.step chain.Sampled moves.Shape (share * min LongestLeap length)
        | Move.Hop -> Steps.hop chain.Sampled moves.Modes
        | Move.Coordinate index -> Steps.coordinate chain.Sampled index length

    /// The steps of one iteration. Which they are never depends on where the chain is.
    let private schedule (chain: Chain<'State>) (moves: Moves) : Move[] =
        let size = moves.Shape.Rows
        let local = if chain.Sampled.Differentiate.IsSome then Move.Trajectory else Move.Walk
        [| if moves.Fitted.Length = 0 then
               yield! Array.init size Move.Coordinate
           elif size > 0 then
               yield! Array.create moves.Tries Move.Independent
               yield! Array.create (int (moves.Local + chain.Stream.Uniform())) local
               if moves.Leading > 0 then
                   Move.Leading
           if moves.Modes.Length > 1 && chain.Stream.Uniform() < max LeastHops moves.Local then
               Move.Hop |]

    /// The chain after a batch, with what `keep` takes of each draw. While tuning, the steps' lengths follow the rule
    /// of Robbins and Monro (1951).
    let advance
        (execution: Execution)
        (moves: Moves)
        (batch: Batch)
        (keep: Position<'State> -> 'Kept)
        (chain: Chain<'State>)
        : Chain<'State> * 'Kept[] =
        let logLengths = Array.copy chain.LogLengths
        let tallies = Array.create logLengths.Length Tally.zero
        let leading = Proposal.leading moves.Leading moves.Fitted
        let make (here: Position<'State>) (move: Move) =
            let k = slot move
            let made = stepOf chain moves leading move (exp logLengths[k]) chain.Stream here
            if batch.Tuning then
                logLengths[k] <- logLengths[k] + (made.Chance - aim move) / sqrt (4.0 + tallies[k].Made)
            let divergent = if made.Diverged then 1 else 0
            tallies[k] <-
                Tally.add
                    tallies[k]
                    { Made = 1.0; Chances = made.Chance; Evaluations = made.Spent; Divergent = divergent }
            chain.Sampled.Settle made.Reached
            made.Reached
        let kept = ResizeArray<'Kept>()
        let isAffordable () = kept.Count < LeastBatch || (Tally.total tallies).Evaluations < batch.Allowance
        let mutable here = chain.Here
        while kept.Count < batch.Length && isAffordable () do
            for _ in 1 .. batch.Thinning do
                execution.Cancellation.ThrowIfCancellationRequested()
                here <- chain.Sampled.OwnStep chain.Stream batch.Tuning (Array.fold make here (schedule chain moves))
            kept.Add(keep here)
        { chain with Here = here; LogLengths = logLengths; Tallies = tallies }, kept.ToArray()

    /// Between batches of draws, corrects the local moves' lengths, which warm-up tuned to another shape.
    let corrected (chain: Chain<'State>) : Chain<'State> =
        let correct (logLengths: float[]) (move: Move) =
            let tally = chain.Tallies[slot move]
            let error = (tally.Chances - aim move * tally.Made) / (10.0 + tally.Made)
            Modes.shift logLengths (slot move) (CorrectionGain * error)
        { chain with
            LogLengths = List.fold correct chain.LogLengths [ Move.Walk; Move.Trajectory ] }
