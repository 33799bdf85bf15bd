namespace Calib.Core

open System

/// What a model can tell the sampler beyond its density. Budgets follow the problem's size, never the clock.
[<NoEquality; NoComparison>]
type internal Hints =
    {
        /// Coordinates with the values at which every chain starts.
        Starts: (int * float)[]
        /// Separate modes.
        Modes: float[][]
        /// How many of the first coordinates matter most, and cost less to move alone than with the rest.
        Leading: int
        /// The iterations of warm-up that the model's own step needs, however good the proposal is.
        LeastWarmup: int
        /// About how many evaluations a chain should spend on draws even if it converges sooner.
        LeastWork: float
        /// The evaluations after which a chain gives up, unless a number of draws was asked for.
        MostWork: float
        /// The draws after which it does.
        MostDraws: int
    }

    static member Standard: Hints =
        { Starts = [||]
          Modes = [||]
          Leading = 0
          LeastWarmup = 0
          LeastWork = 0.0
          MostWork = infinity
          MostDraws = 20000 }

/// The one sampler. Each iteration draws from a mixture fitted to the posterior, which is cheap and jumps far, and
/// makes local moves, which work where the fit is poor. The mixture's acceptance rate sets the balance.
[<RequireQualifiedAccess>]
module internal Sampler =
    /// The longest warm-up, in iterations, with trajectories.
    [<Literal>]
    let private WarmupWithGradient = 400

    /// The same with random walks, which learn the shape more slowly.
    [<Literal>]
    let private WarmupWithoutGradient = 600

    /// Warm-up ends early once the proposal is accepted this often, and a third as often in the worst chain.
    [<Literal>]
    let private GoodRate = 0.35

    /// Warm-up takes at most this share of the budget.
    [<Literal>]
    let private WarmupShare = 0.4

    /// The stages of warm-up whose points are not fitted, since the chains may still be on their way in.
    [<Literal>]
    let private UnfittedStages = 2

    /// Draws come in multiples of this.
    [<Literal>]
    let private Round = 50

    /// The first batch of draws. Four chains of fewer cannot show convergence.
    [<Literal>]
    let private FirstBatch = 250

    /// `LeastWork` never asks for more draws than this, which are exact enough for any summary.
    [<Literal>]
    let private AmpleDraws = 4000.0

    /// Chains not converged after this many draws are caught where the proposal is thin, and get more trajectories.
    [<Literal>]
    let private OverdueDraws = 1000

    /// They get this many times more with each batch.
    [<Literal>]
    let private OverdueFactor = 3.0

    /// A batch lengthens the chains by a factor between these. Growing batches make the adaptation die away.
    [<Literal>]
    let private LeastGrowth = 1.25

    [<Literal>]
    let private MostGrowth = 2.0

    /// Where each stage of warm-up ends, as a share of the whole. The first are short, so that a good start costs
    /// little.
    let private stageEnds: float[] = [| 0.04; 0.125; 0.25; 0.5; 1.0 |]

    /// The chains between two batches.
    [<NoEquality; NoComparison>]
    type private Ensemble<'State> =
        {
            Members: Chain<'State>[]
            Next: Moves
            /// By chain, the points to which the moves are fitted.
            Seen: float[][][]
            /// By chain, the draws.
            Kept: float[][][]
            /// By `Chain.slot`, over all chains since warm-up.
            Totals: Tally[]
            /// The mean evaluations of a chain so far.
            Used: float
            /// Whether the last batch was cut short by the budget.
            Exhausted: bool
        }

    let private hasGradient (ensemble: Ensemble<'State>) : bool = ensemble.Members[0].Sampled.Differentiate.IsSome

    /// Of the last batch.
    let private tally (move: Move) (ensemble: Ensemble<'State>) : Tally =
        ensemble.Members |> Array.map (fun chain -> chain.Tallies[Chain.slot move]) |> Tally.total

    /// One batch. Where a chain ran out of its allowance, all are cut to its length and `Exhausted` is set.
    let private advance
        (execution: Execution)
        (moves: Moves)
        (batch: Batch)
        (ensemble: Ensemble<'State>)
        : Ensemble<'State> =
        let run (chain: Chain<'State>) =
            let keep (here: Position<'State>) =
                here.Coordinates, (if batch.Tuning then [||] else chain.Sampled.Record here)
            Chain.advance execution moves batch keep chain
        let chains, draws = Array.unzip (Execution.map execution run ensemble.Members)
        let count = Array.min (Array.map Array.length draws)
        let tallies = chains |> Array.map (fun chain -> chain.Tallies) |> Array.transpose |> Array.map Tally.total
        let used = (Tally.total tallies).Evaluations / float chains.Length
        let extended (part: float[] * float[] -> float[]) (sofar: float[][][]) =
            Array.map2 (fun before added -> Array.append before (Array.map part (Array.take count added))) sofar draws
        { ensemble with
            Members = chains
            Seen = extended fst ensemble.Seen
            Kept = (if batch.Tuning then ensemble.Kept else extended snd ensemble.Kept)
            Totals = (if batch.Tuning then ensemble.Totals else Array.map2 Tally.add ensemble.Totals tallies)
            Used = ensemble.Used + used
            Exhausted = count < batch.Length }

    /// Balances the moves by the last batch, and fits them to the points seen, if there are any.
    let private adapted (ensemble: Ensemble<'State>) : Ensemble<'State> =
        let rate = (tally Move.Independent ensemble).Rate
        let trajectories = tally Move.Trajectory ensemble
        let typical = Adaptation.TypicalLeaps * ensemble.Members[0].Sampled.SlopeCost
        let cost = (trajectories.Evaluations + typical) / (trajectories.Made + 1.0)
        if Double.IsNaN rate then
            ensemble
        else
            let fitted =
                if ensemble.Seen[0].Length = 0 then
                    ensemble.Next
                else
                    Adaptation.refitted ensemble.Seen rate ensemble.Next
            { ensemble with
                Next = Adaptation.balanced (if hasGradient ensemble then Some cost else None) rate fitted }

    let private isProposalGood (ensemble: Ensemble<'State>) : bool =
        let rates = ensemble.Members |> Array.map (fun chain -> chain.Tallies[Chain.slot Move.Independent].Rate)
        ensemble.Next.Shape.Rows = 0
        || (Statistics.mean rates >= GoodRate && Array.min rates >= GoodRate / 3.0)

    /// Stages of growing length, after each of which the moves are adapted. Unless its length was asked for, warm-up
    /// ends as soon as the proposal is good.
    let private warmUp
        (execution: Execution)
        (sampling: Sampling)
        (hints: Hints)
        (first: Ensemble<'State>)
        : Ensemble<'State> =
        let longest = if hasGradient first then WarmupWithGradient else WarmupWithoutGradient
        let total = defaultArg sampling.Warmup (min (hints.MostDraws / 2) (max hints.LeastWarmup longest))
        let budget = if sampling.Warmup.IsSome then infinity else WarmupShare * hints.MostWork
        let rec stage (index: int) (made: int) (before: Ensemble<'State>) =
            execution.Report "warming up" (WarmupShare * float made / float (max 1 total))
            let count = int (ceil (stageEnds[index] * float total)) - made
            let batch = { Length = count; Thinning = 1; Tuning = true; Allowance = budget - before.Used }
            // Local moves are made often enough to be tuned.
            let local = max before.Next.Local (if hasGradient before then 0.05 else 0.5)
            let after = advance execution { before.Next with Local = local } batch before
            let next = adapted (if index < UnfittedStages then { after with Seen = first.Seen } else after)
            let isReady = sampling.Warmup.IsNone && made + count >= hints.LeastWarmup && isProposalGood after
            if isReady || after.Exhausted || index = stageEnds.Length - 1 then
                next
            else
                stage (index + 1) (made + count) next
        stage 0 0 first

    /// Batches of draws until the monitored entries have converged, or to the number asked for, or to the budget.
    let private draw
        (execution: Execution)
        (sampling: Sampling)
        (hints: Hints)
        (monitored: int)
        (warm: Ensemble<'State>)
        : Ensemble<'State> * Convergence[] =
        let rounded (draws: float) = Round * int (ceil (min draws 1e8 / float Round))
        let most = defaultArg sampling.Draws hints.MostDraws
        let budget = if sampling.Draws.IsSome then infinity else hints.MostWork
        let rec extend (before: Ensemble<'State>) (wanted: int) =
            let more = min wanted most - before.Kept[0].Length
            let batch =
                { Length = more
                  Thinning = sampling.Thin
                  Tuning = false
                  Allowance = budget - before.Used }
            let after = advance execution before.Next batch before
            let count = after.Kept[0].Length
            execution.Report "sampling" (WarmupShare + (1.0 - WarmupShare) * float count / float most)
            let pace = max 1.0 ((after.Used - warm.Used) / float count)
            let least = defaultArg sampling.Draws (rounded (min AmpleDraws (hints.LeastWork / pace)))
            let verdict = lazy (Diagnostics.converged execution monitored after.Kept)
            let onwards (shortfall: float) =
                let next = adapted { after with Members = Array.map Chain.corrected after.Members }
                let isOverdue = hasGradient next && count >= OverdueDraws && Result.isError verdict.Value
                let floor = if isOverdue then min 1.0 (OverdueFactor * before.Next.Local) else 0.0
                let moves = { next.Next with Local = max floor next.Next.Local }
                extend
                    { next with Next = moves }
                    (rounded (Math.Clamp(shortfall, LeastGrowth, MostGrowth) * float count))
            if count >= most || after.Exhausted then
                after, Diagnostics.assessAll execution monitored after.Kept
            elif count < least then
                onwards (float least / float count)
            else
                match verdict.Value with
                | Ok convergence -> after, convergence
                | Error shortfall -> onwards shortfall
        extend warm FirstBatch

    /// Runs chains from the initial proposal, each on its own `model ()`. The first entries of each record, one for
    /// each name, are monitored. Progress runs from 0 to 1 once: give each of several runs its own stretch.
    let run
        (execution: Execution)
        (seed: Seed)
        (sampling: Sampling)
        (hints: Hints)
        (names: string[])
        (initial: StudentComponent[])
        (model: unit -> ChainModel<'State>)
        : Run =
        let chains =
            Execution.init execution sampling.Chains (fun k ->
                Chain.start (model ()) (Generator(Seed.split k seed)) initial hints.Starts)
        let moves =
            { Fitted = (if sampling.Gibbs then [||] else initial)
              Tries = 1
              Shape = (initial |> Array.maxBy (fun part -> part.Share)).Root
              Local = 0.2
              Modes = hints.Modes
              Leading = hints.Leading }
        let ensemble, convergence =
            { Members = chains
              Next = moves
              Seen = Array.create chains.Length [||]
              Kept = Array.create chains.Length [||]
              Totals = chains[0].Tallies
              Used = 0.0
              Exhausted = false }
            |> warmUp execution sampling hints
            |> draw execution sampling hints names.Length
        let total (move: Move) = ensemble.Totals[Chain.slot move]
        { Records = ensemble.Kept
          Convergence = convergence
          Acceptance =
            [| "proposal", Move.Independent; "walk", Move.Walk; "gradient", Move.Trajectory; "hop", Move.Hop |]
            |> Array.map (fun (name, move) -> name, (total move).Rate)
            |> Array.filter (snd >> Double.IsFinite)
          Sweeps =
            Array.init (if sampling.Gibbs then moves.Shape.Rows else 0) (fun k -> (total (Move.Coordinate k)).Rate)
          Trajectories = int (total Move.Trajectory).Made
          Divergences = (total Move.Trajectory).Divergent
          Work = ensemble.Used * float chains.Length
          Outcome = Run.outcome sampling names ensemble.Kept[0].Length convergence }
