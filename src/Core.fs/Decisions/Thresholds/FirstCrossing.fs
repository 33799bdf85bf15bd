namespace Calib.Core

open System

/// Finds when machines first reach a limit, along joint draws of their true responses. A few coarse paths show where
/// each machine crosses, and many more are then drawn finely there.
[<RequireQualifiedAccess>]
module FirstCrossing =
    /// The default horizon, in spans of the data.
    [<Literal>]
    let private Horizon = 10.0

    /// The values that the paths may hold in all, which sets the number of draws between its bounds.
    [<Literal>]
    let private Budget = 8e6

    /// Fewer would leave under five draws beyond each end of a 95% interval.
    [<Literal>]
    let private LeastDraws = 200

    /// These give an interval's ends to about 0.04 sd.
    [<Literal>]
    let private MostDraws = 4000

    /// The values held at a time: 130 MB.
    [<Literal>]
    let private BatchValues = 1.6e7

    [<Literal>]
    let private MostLives = 1e8

    /// Beyond this many machines, the coarse paths and each machine's fine points are fewer.
    [<Literal>]
    let private LargeFleet = 1000

    /// Enough to find the steps in which all but the rarest paths cross.
    [<Literal>]
    let private CoarsePaths = 100

    [<Literal>]
    let private FewCoarsePaths = 16

    /// Enough that a straight line between two is far closer than the draws' own error.
    [<Literal>]
    let private FinePoints = 48

    [<Literal>]
    let private FewFinePoints = 10

    /// The share of coarse paths that must agree before a response is said to rise or fall.
    [<Literal>]
    let private Agreement = 0.9

    /// What is followed, once it has been checked.
    [<NoEquality; NoComparison>]
    type private Study =
        { Posterior: Posterior; Threshold: Threshold; Query: Query; Along: string; Cases: Case[] }

    let private offsets (grids: float[][]) : int[] = grids |> Array.scan (fun sum grid -> sum + grid.Length) 0

    let private draw (execution: Execution) (study: Study) (stream: int) (count: int) (grids: float[][]) : float[][] =
        let seed = Seed.split stream (Seed.create study.Threshold.Seed)
        JointDraws.paths execution seed count study.Posterior (Cases.query study.Along study.Cases grids study.Query)

    let private check (threshold: Threshold) (query: Query) : unit =
        let given = threshold.Limit :: Option.toList threshold.By @ Option.toList threshold.Until
        if not (List.forall Double.IsFinite given) then
            refuse "The limit, [[by]] and [[until]] must be finite numbers."
        if Option.map2 (>) threshold.By threshold.Until = Some true then
            refuse "[[by]] lies past [[until]], where the paths end. Look further."
        if threshold.Draws |> Option.exists (fun count -> count < 2) then
            refuse "Ask for at least two paths."
        if query.Count = 0 || query.Observed || not query.Part.IsResponse then
            refuse "A first crossing is of the true response, of at least one machine."
        if query.Responses |> Option.exists (fun names -> (Array.distinct names).Length > 1) then
            refuse "One limit is for one response. Ask for each by itself."

    /// For each case, whether the limit is an upper one. It is if the paths begin below it and move towards it, or reach
    /// it. One that moves away takes the others' direction, or else its own, and so is past the limit from the start.
    let private directions (study: Study) (lastSeen: float) (grids: float[][]) (paths: float[][]) : bool[] * bool =
        let starts = offsets grids
        let limit = study.Threshold.Limit
        let share (test: float[] -> bool) = paths |> Array.averageBy (fun path -> if test path then 1.0 else 0.0)
        let judge (k: int) (grid: float[]) =
            let first = starts[k]
            let last =
                first + max (min 1 (grid.Length - 1)) (defaultArg (Array.tryFindIndexBack ((>=) lastSeen) grid) 0)
            let isBelow = share (fun path -> path[first] > limit) < 0.5
            let recedes = share (fun path -> if isBelow then path[last] < path[first] else path[last] > path[first])
            let reaches = share (fun path -> PathGrids.crossing limit isBelow grid path first < infinity)
            isBelow, recedes >= Agreement && reaches < 0.5, recedes < 0.5 || reaches >= 0.5
        let judged = Array.mapi judge grids
        match study.Threshold.IsRising, judged |> Array.filter (fun (_, _, approaches) -> approaches) with
        | Some stated, _ -> Array.create grids.Length stated, false
        | None, [||] ->
            judged |> Array.map (fun (isBelow, recedes, _) -> isBelow <> recedes),
            judged |> Array.exists (fun (_, recedes, _) -> recedes)
        | None, approaching ->
            let usual =
                2 * Array.sumBy (fun (isBelow, _, _) -> if isBelow then 1 else 0) approaching >= approaching.Length
            let isClear (k: int) =
                share (fun path -> PathGrids.crossing limit (not usual) grids[k] path starts[k] < infinity)
                >= Agreement
            judged
            |> Array.mapi (fun k (isBelow, _, approaches) ->
                if isBelow <> usual && approaches && isClear k then isBelow else usual),
            false

    /// By case and draw.
    let private crossings (execution: Execution) (study: Study) (rising: bool[]) (grids: float[][]) (paths: float[][]) =
        let starts = offsets grids
        Execution.init execution grids.Length (fun k ->
            paths
            |> Array.map (fun path -> PathGrids.crossing study.Threshold.Limit rising[k] grids[k] path starts[k]))

    let private lives (execution: Execution) (study: Study) (rising: bool[]) (grids: float[][]) : float[][] =
        let points = float (Array.last (offsets grids))
        let count = defaultArg study.Threshold.Draws (Math.Clamp(int (Budget / points), LeastDraws, MostDraws))
        if float count * float grids.Length > MostLives then
            refuse "That is over 100 million paths of all machines together. Ask for fewer draws."
        let batches = Array.splitInto (int (ceil (float count * points / BatchValues))) [| 1..count |]
        let each =
            batches
            |> Array.mapi (fun k batch ->
                let within =
                    Execution.within (float k / float batches.Length) (float (k + 1) / float batches.Length) execution
                draw within study (k + 1) batch.Length grids |> crossings execution study rising grids)
        Array.init grids.Length (fun k -> each |> Array.collect (fun found -> found[k]))

    /// A new machine rides along with the fleet, where the model can draw one and its other inputs are known.
    let private withNewMachine (seen: SeenRows) (study: Study) : Study option =
        let label =
            Seq.initInfinite (fun k -> "new" + String('+', k))
            |> Seq.find (fun name -> not (Array.contains name seen.Labels))
        let query = { study.Query with Machines = Some [| label |] }
        if seen.Labels.Length < 2 || study.Query.Machines.IsSome || study.Query.Count > 1 then
            None
        else
            attempt (fun () -> Cases.create study.Posterior.Fitted.Inputs study.Along seen query)
            |> Result.toOption
            |> Option.map (fun fresh -> { study with Cases = Array.append study.Cases fresh })

    let private remarks
        (study: Study)
        (seen: SeenRows)
        (each: Crossing[])
        (isGuessed: bool)
        : Warning list * string list =
        let moving = Columns.find seen.Columns study.Along
        let far = Array.max moving + Statistics.span moving
        let distant = each |> Array.filter (fun one -> one.Quantile 0.5 > far && one.Quantile 0.5 < infinity)
        let unseen = each |> Array.filter (fun one -> one.Last.IsNone) |> Array.choose (fun one -> one.Machine)
        let carried =
            study.Cases[0].Held
            |> Array.map fst
            |> Array.filter (fun name ->
                seen.Groups.Length > 0 && study.Query.Columns |> Array.forall (fst >> (<>) name))
        [ yield! Lookalikes.warnings seen.Labels unseen
          if isGuessed then
              $"The response begins beyond {show study.Threshold.Limit} and moves away from it, so that limit is taken as passed from the start. "
              + "If it is a limit on the other side, say so with [[direction]]."
              |> warn WarningKind.Data
          if each |> Array.exists (fun one -> one.Quantile 0.5 > seen.Reach && one.Quantile 0.5 < infinity) then
              $"Some medians lie past {study.Along} = {show seen.Reach}, where the runs end. No run checks them."
              |> warn WarningKind.Extrapolation
          elif distant.Length > 0 then
              $"{distant.Length} of the {each.Length} medians lie past {study.Along} = {show far}, twice as far as the data reach. "
              + "They rest on the model's assumptions, which no data check there."
              |> warn WarningKind.Extrapolation ],
        [ if carried.Length > 0 then
              $"{listed carried} is held at its value in each machine's last row. Give another with [[at {carried[0]}=VALUE]]."
          if unseen.Length > 0 then
              $"The fit never saw {listedBriefly (Array.distinct unseen)}: followed as a new member of the fleet." ]

    let private run (execution: Execution) (posterior: Posterior) (threshold: Threshold) (query: Query) : Crossings =
        check threshold query
        let seen = Cases.seenBy posterior query
        let along = Cases.along posterior.Fitted.Inputs seen query threshold.Along
        let moving = Columns.find seen.Columns along
        let start = Array.min moving
        let span = Statistics.span moving
        let farthest = max (min seen.Reach (start + Horizon * span)) (defaultArg threshold.By -infinity)
        let until = defaultArg threshold.Until farthest
        if not (until > start && span > 0.0) then
            refuse
                $"The data span {along} = {show start} to {show (start + span)}, which leaves nothing to follow up to {show until}. Check [[along]] and [[until]]."
        let asked =
            { Posterior = posterior
              Threshold = threshold
              Query = query
              Along = along
              Cases = Cases.create posterior.Fitted.Inputs along seen query }
        let isLarge = asked.Cases.Length > LargeFleet
        let coarse = PathGrids.coarse start span until threshold.By
        let pilot (study: Study) =
            let from = PathGrids.from study.Cases
            let grids = Array.init study.Cases.Length (fun k -> from k coarse)
            study,
            grids,
            draw (Execution.within 0.0 0.1 execution) study 0 (if isLarge then FewCoarsePaths else CoarsePaths) grids
        let study, grids, paths =
            withNewMachine seen asked
            |> Option.bind (fun both -> Result.toOption (attempt (fun () -> pilot both)))
            |> Option.defaultWith (fun () -> pilot asked)
        let rising, isGuessed = directions study (start + span) grids paths
        let rough = crossings execution study rising grids paths
        let fine = PathGrids.refine coarse (Seq.concat rough)
        let from = PathGrids.from study.Cases
        let gridOf (own: float[]) =
            if isLarge then
                PathGrids.around (PathGrids.thinned coarse threshold.By own) fine FewFinePoints own
            else
                PathGrids.around coarse fine FinePoints own
        let found =
            rough
            |> Array.mapi (fun k own -> from k (gridOf own))
            |> lives (Execution.within 0.1 1.0 execution) study rising
            |> Array.mapi (fun k draws ->
                Crossing(study.Cases[k], rising[k], draws |> Array.map (fun x -> if x > until then infinity else x)))
        let each, fresh = Array.splitAt asked.Cases.Length found
        let warnings, notes = remarks asked seen each isGuessed
        Crossings(along, until, each, Array.tryHead fresh, warnings, notes)

    /// When each machine first reaches the limit. The query gives the machines (by default all), the response, and any
    /// of the other inputs: `Query.at []` asks for every machine as it was in its last row.
    let find
        (execution: Execution)
        (posterior: Posterior)
        (threshold: Threshold)
        (query: Query)
        : Result<Crossings, string> =
        attempt (fun () -> run (Execution.forwards execution) posterior threshold query)

    /// The true responses of a few of the machines, each from its first row to a little past its crossing. The posterior
    /// and the query are those that `find` was given.
    let bands
        (execution: Execution)
        (posterior: Posterior)
        (query: Query)
        (found: Crossings)
        (machines: Crossing seq)
        : Result<PathBand list, string> =
        let points = 40
        let paths = 400
        let shown (value: float) = if Double.IsFinite value then value else nan
        let gridOf (one: Crossing) =
            let first = one.Case.First
            let last = max first (defaultArg one.Last first)
            let crossed = [ 0.975; 0.5; 0.025 ] |> List.map one.Quantile |> List.tryFind Double.IsFinite
            let reach = 1.05 * (max last (defaultArg crossed (2.0 * last - first)) - first)
            let extent = if reach > 0.0 then min reach (found.Until - first) else (found.Until - first) / Horizon
            Array.init points (fun k -> first + extent * float k / float (points - 1))
        attempt (fun () ->
            let chosen = Array.ofSeq machines
            let grids = Array.map gridOf chosen
            let asked = lazy (Cases.query found.Along (chosen |> Array.map (fun one -> one.Case)) grids query)
            let drawn = lazy (JointDraws.paths execution (Seed.create 1) paths posterior asked.Value)
            [ for k, one in Array.indexed chosen do
                  let pole = if one.IsRising then infinity else -infinity
                  let sorted =
                      Array.init points (fun t ->
                          drawn.Value
                          |> Array.map (fun path ->
                              if Double.IsNaN path[k * points + t] then pole else path[k * points + t])
                          |> Array.sort)
                  let at (p: float) = sorted |> Array.map (fun values -> shown (Statistics.quantile values p))
                  { Along = grids[k]
                    Lower = at 0.025
                    Median = at 0.5
                    Upper = at 0.975
                    Measured = one.Case.Measured } ])
