namespace Calib.Core

open System

/// The searches that ended at one height.
[<NoEquality; NoComparison>]
type internal Basin =
    {
        /// The best of their ends.
        Top: Summit
        Ends: Summit list
        /// How many of them began at a fresh guess, and not near an earlier end.
        FreshVisits: int
        /// The campaigns that reached it.
        Campaigns: Set<int>
        /// Whether one began at the user's starting values. `Top` is then that one's end.
        Started: bool
    }

/// How far a global search has come.
[<NoEquality; NoComparison>]
type internal Explored =
    {
        /// Best first.
        Basins: Basin list
        Searches: int
        /// The searches since the best height last rose.
        Stale: int
        /// The restarts among them.
        StaleRestarts: int
        Campaign: int
        /// The searches since this campaign last made headway.
        Stuck: int
        /// By `Landscape.cost`.
        Outlay: float
    }

/// The global search. Fresh guesses find the wide basins, and restarts from the best ends find the narrow ones beside
/// them. Restarts can get caught among poor neighbours, so a campaign that is stuck gives way to a new one, which
/// knows nothing of the ends so far.
[<RequireQualifiedAccess>]
module internal Exploration =
    /// The searches of a round, which run side by side. It is fixed, so that threads change no result.
    [<Literal>]
    let private RoundSize = 8

    /// Ends this close in log likelihood are at one height. A loose solver is no more exact.
    [<Literal>]
    let private SameHeight = 0.05

    /// The best basin is trusted once it has drawn this many fresh guesses, and one more for each parameter and for
    /// each other peak. A better basin of like width would hardly have been missed so often.
    [<Literal>]
    let private LeastVisits = 6

    /// Or else once this many campaigns have reached it, and most of all campaigns have.
    [<Literal>]
    let private Confirmations = 4

    /// It must also outlast this many restarts for each term that could be caught in the wrong place, and for a
    /// plateau.
    [<Literal>]
    let private RestartsPerTrap = 12

    /// A campaign is stuck after this many searches for each parameter with no headway.
    [<Literal>]
    let private Patience = 8

    /// A rise in log likelihood that counts as headway.
    [<Literal>]
    let private Headway = 0.5

    /// The search ends when its best has stood for as long as this many stuck campaigns.
    [<Literal>]
    let private StuckCampaigns = 12

    /// The budget in nanoseconds, for the cube of the parameters' number.
    [<Literal>]
    let private BudgetByCube = 2e7

    [<Literal>]
    let private LeastBudget = 1e9

    [<Literal>]
    let private MostBudget = 2.4e10

    /// Restarts begin at one of this many best basins of the campaign, most often the first.
    [<Literal>]
    let private Parents = 6

    /// A search that is still creeping after this many steps is left for restarts to carry on.
    [<Literal>]
    let private MostSteps = 60

    /// A search is given up when it cannot come within this of the campaign's best log likelihood.
    [<Literal>]
    let private Contention = 10.0

    /// A loose solver can be some way off, so an end within this of what it makes of the best is climbed further with
    /// a tighter one.
    [<Literal>]
    let private LooseError = 2.0

    /// A search starts at the best of so many guesses, in turn. Few keep the starts diverse, and many find narrow
    /// basins.
    let private screenings: int[] = [| 16; 2; 48; 6 |]

    [<RequireQualifiedAccess>]
    type private Origin =
        | Started
        | Fresh
        | Restart

    /// Climbs on the logarithms of all parameters, which suits rates and factors, and then lets them change sign.
    let climbOnLogs (landscape: Landscape) (hope: float) (start: Spot) : Summit =
        let onLogs = LocalSearch.approach (fun _ -> true) landscape.Searched landscape.Linear start.Parameters
        let first = LocalSearch.climb landscape { onLogs with Hope = hope } start
        let second =
            LocalSearch.climb
                landscape
                { LocalSearch.usual landscape first.Spot.Parameters with Hope = hope }
                first.Spot
        { second with Expense = first.Expense + second.Expense }

    /// `leading` is the campaign's best height, and `best` that of all. `loosely` is the best's by the loose solver.
    let private climb
        (landscape: Landscape)
        (leading: float, best: float, loosely: float)
        (generator: Generator)
        (start: Spot, expense: float)
        : Summit =
        let approach =
            { LocalSearch.usual landscape start.Parameters with
                Hope = leading - Contention
                MostSteps = MostSteps }
        let summit =
            if approach.Axes |> Array.exists (fun axis -> axis.IsIdentity) && generator.Uniform() < 0.5 then
                climbOnLogs landscape approach.Hope start
            else
                LocalSearch.climb landscape approach start
        let spent = summit.Expense + expense
        if landscape.Simulator.StateNames.Length > 0 && summit.Altitude > loosely - LooseError then
            let moderate = { landscape with Accuracy = Accuracy.Moderate }
            let values = summit.Spot.Parameters
            let again =
                LocalSearch.climb
                    moderate
                    { LocalSearch.usual moderate values with Hope = best; MostSteps = MostSteps }
                    (Landscape.at moderate values)
            { again with Expense = again.Expense + spent }
        else
            { summit with Expense = spent }

    /// Whether two ends are at one height, or are one exact fit, whose height is rounding.
    let private isSame (landscape: Landscape) (first: Summit) (second: Summit) : bool =
        let sizes (summit: Summit) =
            Indices.pick landscape.Searched summit.Spot.Parameters |> Array.map abs |> Array.sort
        let isNear (a: float) (b: float) = abs (a - b) <= 1e-4 * max a b
        abs (first.Altitude - second.Altitude) < SameHeight
        || (Equivalents.isExact first.Spot && Array.forall2 isNear (sizes first) (sizes second))

    let private ofCampaign (progress: Explored) : Basin list =
        progress.Basins |> List.filter (fun basin -> basin.Campaigns.Contains progress.Campaign)

    let private topOf (basins: Basin list) : float = if basins.IsEmpty then -infinity else basins.Head.Top.Altitude

    /// The best height as a search on this landscape would see it. On exact data that can be far below the true one.
    let private looseTop (landscape: Landscape) (basins: Basin list) : float =
        match basins with
        | best :: _ when landscape.Simulator.StateNames.Length > 0 ->
            let seen = (Landscape.at landscape best.Top.Spot.Parameters).LogLikelihood
            if seen > -infinity then min seen best.Top.Altitude else best.Top.Altitude
        | _ -> topOf basins

    let private record (landscape: Landscape) (progress: Explored) (origin: Origin, summit: Summit) : Explored =
        let same, others = progress.Basins |> List.partition (fun basin -> isSame landscape basin.Top summit)
        let added =
            { Top = summit
              Ends = [ summit ]
              FreshVisits = (if origin.IsFresh then 1 else 0)
              Campaigns = Set.singleton progress.Campaign
              Started = origin.IsStarted }
        let all = added :: same
        let merged =
            { (all |> List.maxBy (fun basin -> basin.Started, basin.Top.Altitude)) with
                Ends = all |> List.collect (fun basin -> basin.Ends)
                FreshVisits = all |> List.sumBy (fun basin -> basin.FreshVisits)
                Campaigns = Set.unionMany (all |> List.map (fun basin -> basin.Campaigns)) }
        let above, below = others |> List.partition (fun basin -> basin.Top.Altitude > merged.Top.Altitude)
        let rose = same.IsEmpty && summit.Altitude > topOf others
        { progress with
            Basins = if summit.Altitude > -infinity then above @ merged :: below else others
            Searches = progress.Searches + 1
            Stale = if rose then 0 else progress.Stale + 1
            StaleRestarts = if rose then 0 else progress.StaleRestarts + (if origin.IsRestart then 1 else 0)
            Stuck = if summit.Altitude > topOf (ofCampaign progress) + Headway then 0 else progress.Stuck + 1
            Outlay = progress.Outlay + summit.Expense }

    /// Whether the best basin has been reached often enough, by searches that knew nothing of each other.
    let private isTrusted (landscape: Landscape) (progress: Explored) : bool =
        let peaks = progress.Basins |> List.filter (fun basin -> basin.Top.Arrived && basin.Top.Faded.Length = 0)
        let wanted = LeastVisits + landscape.Searched.Length + max 0 (peaks.Length - 1)
        List.tryHead progress.Basins
        |> Option.exists (fun best ->
            best.FreshVisits >= wanted || best.Campaigns.Count >= max Confirmations (progress.Campaign / 2 + 1))

    let private patience (landscape: Landscape) : int = Patience * max 2 landscape.Searched.Length

    /// Whether the best basin is as sure as searching can make it.
    let isSettled (landscape: Landscape) (progress: Explored) : bool =
        let traits = landscape.Simulator.Traits
        let traps () =
            let plateau = min 1 progress.Basins.Head.Top.Faded.Length
            max 0 ((Restarts.terms landscape).Length - 1)
            + traits.Oscillations.Length
            + traits.Steps.Length
            + plateau
        landscape.Searched.Length = 0
        || (isTrusted landscape progress && progress.StaleRestarts >= RestartsPerTrap * traps ())
        || progress.Stale >= StuckCampaigns * patience landscape

    /// Whether a search that has ended was cut short soon after it found its best, and before it found that again.
    let isUnsure (landscape: Landscape) (progress: Explored) : bool =
        not (isSettled landscape progress)
        && 2 * progress.Stale < progress.Searches
        && progress.Basins |> List.truncate 1 |> List.exists (fun best -> best.FreshVisits < 2)

    /// The state after each round, without end. `guesses` are from `Guesses.create`, and `starts` has the user's
    /// starting value of each parameter, if any.
    let rounds
        (execution: Execution)
        (seed: Seed)
        (landscape: Landscape)
        (guesses: (Generator -> float)[])
        (starts: float option[])
        : Explored seq =
        let plain = Guesses.plain landscape
        let started = Array.map2 defaultArg starts plain
        let unstarted = landscape.Searched |> Array.filter (fun k -> starts[k].IsNone)
        let hasStarts = landscape.Searched.Length > 0 && Array.exists Option.isSome starts
        let isPartlyStarted = unstarted.Length > 0 && unstarted.Length < landscape.Searched.Length
        let search (before: Explored) (loosely: float) (index: int) =
            let generator = Generator(Seed.split index seed)
            let trusted = isTrusted landscape before
            let parents = if trusted then before.Basins else ofCampaign before
            let guess (k: int) = guesses[k] generator
            let count = screenings[index / 2 % screenings.Length]
            let onwards = climb landscape (topOf parents, topOf before.Basins, loosely) generator
            let from (guessed: int[]) (values: float[]) =
                onwards (Restarts.screened landscape guess count guessed values)
            if hasStarts && index = 0 then
                let asGiven = LocalSearch.approach (fun _ -> false) landscape.Free [||] started
                Origin.Started, LocalSearch.climb landscape asGiven (Landscape.at landscape started)
            elif hasStarts && index = 1 then
                Origin.Started, from [||] started
            elif isPartlyStarted && index < RoundSize then
                Origin.Started, from unstarted started
            elif index = 0 then
                Origin.Fresh, from [||] plain
            elif
                parents.IsEmpty || (index % 2 = 0 && not trusted && (before.Campaign = 0 || index % RoundSize = 0))
            then
                Origin.Fresh, from landscape.Searched plain
            else
                let parent = parents[int (pown (generator.Uniform()) 3 * float (min Parents parents.Length))]
                Origin.Restart, onwards (Restarts.near landscape generator guess count parent.Top)
        let size = if landscape.Searched.Length = 0 then 1 else RoundSize
        let next (last: Explored) =
            let before =
                if last.Stuck >= patience landscape then
                    { last with Campaign = last.Campaign + 1; Stuck = 0 }
                else
                    last
            let loosely = looseTop landscape before.Basins
            let after =
                Execution.init execution size (fun k -> search before loosely (before.Searches + k))
                |> Array.fold (record landscape) before
            Some(after, after)
        Seq.unfold
            next
            { Basins = []
              Searches = 0
              Stale = 0
              StaleRestarts = 0
              Campaign = 0
              Stuck = 0
              Outlay = 0.0 }

    /// The first of the rounds at which the search has settled, or cannot afford another.
    let last (execution: Execution) (landscape: Landscape) (rounds: Explored seq) : Explored =
        let budget = Math.Clamp(BudgetByCube * pown (float landscape.Searched.Length) 3, LeastBudget, MostBudget)
        rounds
        |> Seq.find (fun progress ->
            let needed = progress.Outlay * float (progress.Searches + RoundSize) / float progress.Searches
            execution.Report "finding starting values" (min 1.0 (progress.Outlay / budget))
            isSettled landscape progress || needed > budget)
