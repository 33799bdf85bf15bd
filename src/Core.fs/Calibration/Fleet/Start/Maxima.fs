namespace Calib.Core

open System

/// A maximum of the likelihood, finished on all the rows.
[<NoEquality; NoComparison>]
type internal Finished =
    {
        Peak: Spot
        Information: Information
        /// The searches that ended here.
        Searches: int
        /// Whether one of them began at the user's starting values.
        FromStart: bool
        /// Whether the last steps came to rest.
        AtRest: bool
        /// The log likelihood, less what the priors hold against it.
        Merit: float
    }

/// What a global search found.
[<NoEquality; NoComparison>]
type internal Searched =
    {
        Landscape: Landscape
        /// Distinct, and not empty. The likelihood falls along them.
        Found: Finished[]
        /// The budget ran out soon after the best was found, and before it was found again.
        Unsure: bool
    }

/// Explores on some of the rows, and finishes the best ends on all of them.
[<RequireQualifiedAccess>]
module internal Maxima =
    /// The rows on which to explore, which are enough to show the shape of any curve.
    [<Literal>]
    let private ExploredRows = 400

    /// Ends are climbed on at most this many rows first, so that few steps are taken on a very large table.
    [<Literal>]
    let private MiddleRows = 5000

    /// So many rows in turn, each missed by more than so many sds, are no accident of the noise.
    [<Literal>]
    let private RunLength = 3

    [<Literal>]
    let private Glaring = 4.0

    /// A finished maximum is within this of its top, in log likelihood.
    [<Literal>]
    let private Tolerance = 1e-8

    /// Heights closer than this differ only by rounding.
    [<Literal>]
    let private ExactTie = 1e-4

    /// Maxima whose parameters are all within this many sds are one, if their curves are.
    [<Literal>]
    let private SameValues = 8.0

    /// Of the ends at one height, at most this many different ones are finished. A ridge gives any number.
    [<Literal>]
    let private MostTwins = 3

    /// A step is tried between this many rows on each side of where it was found.
    [<Literal>]
    let private StepReach = 12

    let private picked (indices: int[]) (landscape: Landscape) : Landscape =
        let rows = landscape.Rows
        let groups = Array.sort (Array.distinct indices) |> Array.groupBy rows.MachineOf |> Array.map snd
        Landscape.onRows (Rows.gather groups rows) landscape

    let private randomRows (seed: Seed) (landscape: Landscape) : int[] =
        Array.take ExploredRows (Generator(seed).Permutation landscape.Rows.Count)

    /// Rows that are spread evenly would give waves aliases of their own, so there they are picked at random.
    let private thinned (seed: Seed) (landscape: Landscape) : Landscape =
        if landscape.Simulator.Traits.Oscillations.Length = 0 || landscape.Rows.Count <= ExploredRows then
            Landscape.onRows (Rows.thinned ExploredRows ExploredRows landscape.Rows) landscape
        else
            picked (randomRows seed landscape) landscape

    /// Thinning can lose a narrow feature, such as a line in a spectrum. It shows as a run of rows that the best fit
    /// misses on one side. This gives the rows of the worst runs, if there are any.
    let private overlooked (best: Finished) : int[] =
        let misfits = best.Peak.Weights.Misfits
        let ofRun (first: int) = Array.sub misfits first RunLength |> Array.minBy abs |> abs
        let count = if misfits.Length > 2 * ExploredRows then misfits.Length - RunLength + 1 else 0
        Indices.indicesWhere count (fun first -> abs misfits[first] > Glaring && ofRun first > Glaring)
        |> Array.sortByDescending ofRun
        |> Array.truncate (ExploredRows / 4)
        |> Array.collect (fun first -> Array.init RunLength ((+) first))

    /// The spot with a step moved to the best of the gaps between rows near it, and to the middle of that gap.
    let private centred (landscape: Landscape) (spot: Spot) (k: int) : Spot =
        let gaps (input: float[]) =
            Array.sort (Array.distinct input)
            |> Array.pairwise
            |> Array.map (fun (a, b) -> 0.5 * (a + b))
            |> Array.filter (fun middle -> landscape.Lower[k] < middle && middle < landscape.Upper[k])
            |> Array.sortBy (fun middle -> abs (middle - spot.Parameters[k]))
            |> Array.truncate (2 * StepReach)
        Array.collect gaps landscape.Rows.Inputs
        |> Array.map (fun middle ->
            Landscape.solved landscape landscape.Linear spot.Weights.Roots (Array.updateAt k middle spot.Parameters))
        |> Array.filter (fun moved -> moved.LogLikelihood > spot.LogLikelihood - Tolerance)
        |> Array.sortBy (fun moved -> -moved.LogLikelihood)
        |> Array.tryHead
        |> Option.defaultValue spot

    /// Climbs to the very top. The last steps move the linear parameters too, which clears their solution's rounding.
    let private polished (landscape: Landscape) (from: float[]) : Summit =
        let climb (approach: float[] -> Approach) (spot: Spot) =
            LocalSearch.climb landscape { approach spot.Parameters with Tolerance = Tolerance } spot
        let given = Landscape.at landscape from
        let solved =
            if given.LogLikelihood > -infinity then
                Landscape.solved landscape landscape.Linear given.Weights.Roots from
            else
                given
        let placed =
            Array.fold
                (centred landscape)
                (List.maxBy (fun (spot: Spot) -> spot.LogLikelihood) [ given; solved ])
                landscape.Simulator.Traits.Steps
        let first = climb (LocalSearch.usual landscape) placed
        let second = if first.Arrived then first else Exploration.climbOnLogs landscape -infinity first.Spot
        let last =
            climb
                (fun values -> { LocalSearch.approach (fun _ -> false) landscape.Free [||] values with MostSteps = 10 })
                second.Spot
        { last with Arrived = second.Arrived }

    /// An end that is worth finishing.
    [<NoEquality; NoComparison>]
    type private Candidate = { End: Summit; Count: int; IsStarted: bool }

    /// A basin's ends that are not relabellings of each other.
    let private twins (landscape: Landscape) (against: float[] -> float) (basin: Basin) : Candidate list =
        let add (found: Candidate list) (summit: Summit) =
            let place =
                match
                    found |> List.tryFindIndex (fun one -> Equivalents.isRelabelling landscape one.End.Spot summit.Spot)
                with
                | None when summit.Arrived && found.Length < MostTwins -> None
                | place -> Some(defaultArg place 0)
            match place with
            | None -> found @ [ { End = summit; Count = 1; IsStarted = false } ]
            | Some k ->
                let isLikelier =
                    not found[k].IsStarted
                    && against summit.Spot.Parameters < against found[k].End.Spot.Parameters - 1.0
                List.updateAt
                    k
                    { found[k] with
                        Count = found[k].Count + 1
                        End = (if isLikelier then summit else found[k].End) }
                    found
        List.fold add [ { End = basin.Top; Count = 0; IsStarted = basin.Started } ] basin.Ends

    /// `near` has the rows on which to climb first, if any.
    let private finish
        (landscape: Landscape)
        (near: Landscape option)
        (against: float[] -> float)
        (candidate: Candidate)
        : Finished option =
        let moderate = { landscape with Accuracy = Accuracy.Moderate }
        let nearer (from: Spot) (some: Landscape) =
            (polished { some with Accuracy = Accuracy.Moderate } from.Parameters).Spot
        let summit = polished moderate (Option.fold nearer candidate.End.Spot near).Parameters
        if summit.Altitude = -infinity then
            None
        else
            let form = if candidate.IsStarted then summit.Spot else Equivalents.plainest moderate summit.Spot
            let best =
                if Equivalents.isSameCurve summit.Spot form && form.LogLikelihood >= summit.Altitude then
                    form
                else
                    (polished moderate form.Parameters).Spot
            let exact = Landscape.at landscape best.Parameters
            let peak = if exact.LogLikelihood > -infinity then exact else best
            Some
                { Peak = peak
                  Information = Information.at moderate peak
                  Searches = candidate.Count
                  FromStart = candidate.IsStarted
                  AtRest = summit.Arrived
                  Merit = peak.LogLikelihood - against peak.Parameters }

    /// Whether some parameter of the other lies far outside the first one's uncertainty.
    let isFar (landscape: Landscape) (first: Finished) (other: Finished) : bool =
        let values = first.Peak.Parameters
        landscape.Free
        |> Array.exists (fun k ->
            abs (other.Peak.Parameters[k] - values[k]) > SameValues * first.Information.Sd k + 1e-3 * abs values[k])

    let private merged (landscape: Landscape) (found: Finished list) (next: Finished) : Finished list =
        let isSame (one: Finished) =
            Equivalents.isSameCurve one.Peak next.Peak
            && (Equivalents.isRelabelling landscape one.Peak next.Peak
                || not (isFar landscape one next && isFar landscape next one))
        match List.tryFindIndex isSame found with
        | None -> found @ [ next ]
        | Some k ->
            let kept =
                if next.FromStart || (not found[k].FromStart && next.Merit > found[k].Merit + 1.0) then
                    next
                else
                    found[k]
            List.updateAt k { kept with Searches = found[k].Searches + next.Searches } found

    let private undefined (landscape: Landscape) (starts: float option[]) : 'T =
        let simulator = landscape.Simulator
        let values = Array.map2 defaultArg starts (Guesses.plain landscape)
        let fitted = (Landscape.at landscape values).Fitted
        let isAllowed (row: int) =
            Double.IsFinite fitted[row]
            && (fitted[row] > 0.0 || not landscape.Groups[landscape.Rows.ResponseOf row].Kind.IsLogNormal)
        let row = defaultArg (Seq.tryFind (isAllowed >> not) (seq { 0 .. fitted.Length - 1 })) 0
        let assignments = Array.map2 (fun (name: string) (value: float) -> $"{name} = {show value}")
        let place =
            Array.append
                (assignments simulator.InputNames (Points.row landscape.Rows.Inputs row))
                (assignments simulator.ParameterNames values)
        let cause =
            if Double.IsFinite fitted[row] && not (isAllowed row) then
                $". There it is {show fitted[row]}, and [[noise lognormal]] needs it above 0"
            elif simulator.StateNames.Length > 0 then
                ". There the solution blows up, or is too stiff for the solver"
            else
                ""
        refuse (
            "The simulator or its derivative is undefined on the data at every starting value tried, for one at "
            + $"{listed place}{cause}. Check the formula, or give values that work with [[start]]."
        )

    let private startsOf (model: FleetModel) (landscape: Landscape) : float option[] =
        model.Simulator.ParameterNames
        |> Array.mapi (fun k name ->
            let given =
                Priors.tryFind model.Starts name
                |> Option.orElse (Priors.tryFind model.Starts (Categories.origin model.Simulator name))
            match given with
            | Some _ when not (Array.contains k landscape.Free) -> None
            | Some value when not (landscape.Lower[k] < value && value < landscape.Upper[k]) ->
                refuse $"The starting value of {name} must be finite and inside its prior's bounds."
            | _ -> given)

    let private rough (landscape: Landscape) : Landscape =
        { landscape with Accuracy = Accuracy.Loose; ExactNoise = false }

    /// The landscape that is explored first, and the rounds of its exploration.
    let explore
        (execution: Execution)
        (seed: Seed)
        (landscape: Landscape)
        (starts: float option[])
        : Landscape * Explored seq =
        let some = rough (thinned (Seed.split 0 seed) landscape)
        some, Exploration.rounds execution (Seed.split 1 seed) some (Guesses.create landscape) starts

    /// Of maxima that fit alike, the lowest here is the one to report: that from the user's start, or else that with
    /// the fewest minus signs and the values nearest 1.
    let preference (one: Finished) : bool * int * float =
        let values = one.Peak.Parameters |> Array.filter ((<>) 0.0)
        not one.FromStart,
        (values |> Array.filter (fun value -> value < 0.0)).Length,
        Array.sumBy (abs >> log >> abs) values

    /// The ends of an exploration that are worth finishing, in batches. The later batches serve only where the first
    /// one's ends are all undefined at rows that the exploration left out.
    let private batches (most: int, depth: float) (some: Landscape) (basins: Basin list) : Candidate[] list =
        let against = Equivalents.implausibility some
        let merit (one: Candidate) = one.End.Altitude - against one.End.Spot.Parameters
        let candidates =
            basins
            |> List.indexed
            |> List.filter (fun (rank, basin) -> rank = 0 || basin.Ends |> List.exists (fun summit -> summit.Arrived))
            |> List.collect (snd >> twins some against)
            |> List.sortBy (fun one -> -(merit one))
        let isWanted (rank: int, one: Candidate) =
            (rank < most || one.IsStarted) && merit one >= merit candidates.Head - depth
        let wanted, others = List.partition isWanted (List.indexed candidates)
        wanted :: List.chunkBySize most others |> List.map (List.map snd >> Array.ofList)

    /// The maxima of a model's likelihood on these rows. `wanted` is how many at most, and how far below the best they
    /// may be, with the priors taken into account.
    let find (execution: Execution) (seed: Seed) (wanted: int * float) (model: FleetModel) (rows: Rows) : Searched =
        let landscape = Landscape.create execution model rows
        let starts = startsOf model landscape
        let against = Equivalents.implausibility landscape
        let complete (near: Landscape option) (some: Landscape, rounds: Explored seq) =
            let progress = if model.StartsAreFitted then Seq.head rounds else Exploration.last execution some rounds
            let finished =
                batches wanted some progress.Basins
                |> Seq.map (Execution.map execution (finish landscape near against) >> Array.choose id)
                |> Seq.tryFind (Array.isEmpty >> not)
            defaultArg finished [||], not model.StartsAreFitted && Exploration.isUnsure some progress
        let middle =
            if rows.Count > MiddleRows then
                Some(Landscape.onRows (Rows.thinned MiddleRows MiddleRows rows) landscape)
            else
                None
        let first, unsure = complete middle (explore execution seed landscape starts)
        if first.Length = 0 then
            undefined landscape starts
        let second =
            match overlooked (first |> Array.maxBy (fun one -> one.Peak.LogLikelihood)) with
            | missed when missed.Length > 0 && landscape.Searched.Length > 0 ->
                let some = rough (picked (Array.append missed (randomRows (Seed.split 2 seed) landscape)) landscape)
                fst (
                    complete
                        None
                        (some, Exploration.rounds execution (Seed.split 3 seed) some (Guesses.create some) starts)
                )
            | _ -> [||]
        let sorted =
            Array.append first second
            |> Array.sortBy (fun one -> round (-one.Peak.LogLikelihood / ExactTie), preference one)
        { Landscape = landscape
          Found = Array.fold (merged landscape) [] sorted |> Array.ofList
          Unsure = unsure }
