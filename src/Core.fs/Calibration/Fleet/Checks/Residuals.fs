namespace Calib.Core

open System

/// What the rows' residuals say against a fit: a row far from all the others, or noise of another kind.
[<RequireQualifiedAccess>]
module internal Residuals =
    /// The median of a normal number's size.
    [<Literal>]
    let private NormalMedian = 0.6745

    /// A row is wild if it is this many of the other rows' sds from what they predict. Among a million normal rows the
    /// farthest is at 5, and real noise has longer tails.
    [<Literal>]
    let private Wild = 8.0

    /// And if it is this many times as far as any row that is not wild, apart from those that it drags along.
    [<Literal>]
    let private Apart = 1.5

    /// More rows than this are a heavy tail, and no accident.
    [<Literal>]
    let private MostWild = 5

    /// With fewer rows, nothing is usual enough to judge by.
    [<Literal>]
    let private LeastRows = 8

    [<Literal>]
    let private LeastRowsForKind = 30

    /// Tails are heavy where this share of the rows, and at least three, lie beyond this many typical sds. Of normal rows
    /// one in 16,000 does.
    [<Literal>]
    let private HeavyShare = 0.015

    [<Literal>]
    let private Tail = 4.0

    /// Noise grows where the top third of the fitted values scatter this many times more than the bottom third, and the
    /// logarithm of that ratio is this many standard errors.
    [<Literal>]
    let private Growth = 2.0

    [<Literal>]
    let private GrowthErrors = 4.0

    /// Student's noise discounts a row that it gives less than this share of a usual row's weight.
    [<Literal>]
    let private Discounted = 0.2

    /// A row with this many times the response's sd as its own is as good as left out.
    [<Literal>]
    let private Ignored = 1e3

    /// A large fleet is screened this many rows at a time, which are enough to show the common field.
    [<Literal>]
    let private ScreenedRows = 16384

    /// Each row against its prediction from its machine's other rows, with the parameters and the common field held.
    [<NoEquality; NoComparison>]
    type private Deleted = { Errors: float[]; Scores: float[]; Levels: float[] }

    let private deleted (point: float[]) (anchor: Anchor) : Deleted =
        use workspace = new Workspace(true)
        let problem = anchor.Problem
        let rows = problem.Rows
        let fields = Fields.create workspace problem (problem.Read point)
        // A linear simulator's parameters were never searched for.
        let latent =
            if problem.IsGaussian && problem.Priors.Varying.Length > 0 then
                Linearisation.at workspace problem anchor.Latent
                |> Elimination.solve workspace problem fields
                |> Elimination.mean problem
            else
                anchor.Latent
        let pinned = Linearisation.pinned workspace problem latent
        let common = Elimination.commonMean problem (Elimination.solve workspace problem fields pinned)
        let solved =
            Fields.whitened workspace problem fields (Vector.minus (Linearisation.residuals problem pinned) common)
        for machine in 0 .. rows.Machines - 1 do
            fields.Own.Unwhiten(machine, solved, rows.Starts[machine])
        let precisions = Array.concat (Array.init rows.Machines fields.Own.Precisions)
        { Errors = precisions |> Array.mapi (fun row precision -> solved[row, 0] / precision)
          Scores = precisions |> Array.mapi (fun row precision -> solved[row, 0] / sqrt precision)
          Levels = Matrix.column pinned.Output 0 |> Array.map abs }

    let private typical (scores: float[]) : float =
        Statistics.quantile (Array.sort (Array.map abs scores)) 0.5 / NormalMedian

    /// Rows whose noise is inferred and whose value is exact.
    let private judged (problem: FleetProblem) (response: int) : int[] =
        let rows = problem.Rows
        let isKnown = problem.Model.Responses[response].KnownSd.IsSome
        Rows.ofResponse response rows
        |> Array.filter (fun row -> (rows.CensoringOf row).IsExact && (isKnown || Double.IsNaN(rows.SdOf row)))

    /// The anchor with some rows as good as left out.
    let private without (ignored: int[]) (anchor: Anchor) : Anchor =
        let problem = anchor.Problem
        let sds =
            if problem.Rows.Sds.Length = 0 then
                Array.create problem.Rows.Count nan
            else
                problem.Rows.Sds
        let huge = Array.create ignored.Length (Ignored * Statistics.span problem.Measured)
        { anchor with Problem.Rows.Sds = Vector.replace ignored huge sds }

    /// The rows that stand apart. Each is taken out before the next is sought, since it spoils its neighbours' predictions.
    let private wildRows (point: float[]) (anchor: Anchor) (members: int[]) (first: Deleted) : int[] =
        let rec peel (found: int list) (sizes: float list) (now: Deleted) =
            let rest = members |> Array.filter (fun row -> not (List.contains row found))
            let worst = rest |> Array.maxBy (fun row -> abs now.Scores[row])
            // Noise may grow with the response, so a row is also judged against those of about its size.
            let alike =
                rest
                |> Array.sortBy (fun row -> abs (now.Levels[row] - now.Levels[worst]))
                |> Array.take (max (min LeastRows rest.Length) (rest.Length / 4))
            let size =
                abs now.Scores[worst]
                / max (typical (Indices.pick rest now.Scores)) (typical (Indices.pick alike now.Scores))
            if size > Wild && found.Length < MostWild && rest.Length > LeastRows then
                let lessened = NestedLaplace.settle 0.05 point (without (Array.ofList (worst :: found)) anchor)
                peel (worst :: found) (size :: sizes) (deleted point lessened)
            else
                // The last to be found must be clear of the rest, or they are one tail.
                List.zip found sizes
                |> List.mapFold (fun next (row, own) -> (row, own > Apart * next), own) size
                |> fst
                |> List.skipWhile (snd >> not)
                |> List.map fst
        peel [] [] first |> List.rev |> Array.ofList

    /// How the parameters and the noise would differ without some rows.
    let private effect (execution: Execution) (starts: float[][]) (located: Located) (wild: int[]) : string =
        let anchor: Anchor = { Problem = located.Problem; Latent = located.Latent }
        let priors = anchor.Problem.Priors
        let optima, lessened = NestedLaplace.explore execution starts (without wild anchor)
        let thetaAt (point: float[]) (at: Anchor) =
            use workspace = new Workspace(true)
            let node = { Weight = 1.0; Point = point; Latent = at.Latent; Held = Held.Nothing }
            LinearPrediction.parameters at.Problem (NodePrediction.solve workspace at.Problem node).Conditional
        let before = thetaAt located.Modes[0].Point anchor
        let after = thetaAt optima[0].Point lessened
        let change (unknown: Unknown) (from: float) (into: float) =
            $"{unknown.Name} would be {show (unknown.Transform.Value into)} and not {show (unknown.Transform.Value from)}"
        let moved =
            Array.init (FleetPriors.calibrated priors).Length id
            |> Array.sortByDescending (fun i -> abs (after.Means[i] - before.Means[i]) / sqrt after.Variances[i])
        let response = anchor.Problem.Rows.ResponseOf wild[0]
        [ for i in Array.truncate 1 moved do
              change priors.Parameters[priors.Free[i]] before.Means[i] after.Means[i]
          for k, one in Array.indexed priors.Coordinates do
              if one.Owner.IsNoise && one.Response = response then
                  change
                      priors.Hyperparameters[priors.FreeHyperparameters[k]]
                      located.Modes[0].Point[k]
                      optima[0].Point[k] ]
        |> String.concat ", and "

    /// Whether the top third of the fitted values scatter clearly more than the bottom third.
    let private grows (found: Deleted) (members: int[]) : bool =
        let thirds = members |> Array.sortBy (Array.get found.Levels) |> Array.splitInto 3
        let logSizes (third: int[]) = third |> Array.map (fun row -> log (abs found.Errors[row] + 1e-300))
        let level (third: int[]) = Statistics.mean (Indices.pick third found.Levels)
        let rise = Statistics.mean (logSizes thirds[2]) - Statistics.mean (logSizes thirds[0])
        let error =
            sqrt (
                (Statistics.variance (logSizes thirds[2]) + Statistics.variance (logSizes thirds[0]))
                / float thirds[0].Length
            )
        level thirds[2] > Growth * level thirds[0] && rise > log Growth && rise > GrowthErrors * error

    let private discounted
        (data: FleetData)
        (located: Located)
        (found: Deleted)
        (response: int)
        (members: int[])
        : string list =
        let problem = located.Problem
        let noise = (problem.Read located.Modes[0].Point).Noise
        let weight (row: int) =
            let scale = FleetProblem.noiseAt problem noise row 0.0 * problem.Working.Inflations[row]
            let rest = pown (found.Errors[row] / found.Scores[row]) 2 - scale
            let squared = pown found.Errors[row] 2 / (FleetProblem.noiseAt problem noise row 0.0 + max 0.0 rest)
            noise[response].Freedom / (noise[response].Freedom + squared)
        match
            (if problem.Working.Inflations.Length = 0 then
                 [||]
             else
                 members |> Array.filter (fun row -> weight row < Discounted))
        with
        | [||] -> []
        | rows ->
            let worst = rows |> Array.sortBy weight |> Array.map (Array.get problem.Rows.Source)
            let farthest =
                if rows.Length > 5 then
                    $" The farthest is {FleetData.whereabouts data [| worst[0] |]}."
                else
                    ""
            [ $"Student's noise gives under a fifth of the usual weight to {FleetData.whereabouts data worst}.{farthest}" ]

    /// A large fleet's sample, with the machines that have its farthest rows added.
    let withSuspects (execution: Execution) (whole: FleetProblem) (located: Located) : Located =
        let knots = located.Problem.Knots
        let farthest (machines: int[]) =
            let problem = Blocks.alone knots machines whole
            let scores = (deleted located.Modes[0].Point { Problem = problem; Latent = located.Latent }).Scores
            let sizes = Array.init machines.Length (fun k -> Vector.largest (Indices.pick (problem.Rows.Of k) scores))
            Array.zip sizes machines |> Array.filter (fun (size, _) -> size > Tail)
        let suspects =
            Rows.blocks ScreenedRows (Array.init whole.Rows.Machines id) whole.Rows
            |> Execution.map execution farthest
            |> Array.concat
            |> Array.sortDescending
            |> Array.truncate (MostWild + 1)
        let machines = Array.append (Array.map snd suspects) (Blocks.sample whole.Rows) |> Array.distinct |> Array.sort
        { located with Problem = Blocks.within knots located.Problem.Totals.Value machines whole }

    /// Warnings and notes on a fit of all machines together. `starts` are for a search of its hyperparameters.
    let check
        (execution: Execution)
        (data: FleetData)
        (starts: float[][])
        (located: Located)
        : Warning list * string list =
        let problem = located.Problem
        let anchor: Anchor = { Problem = problem; Latent = located.Latent }
        let point = located.Modes[0].Point
        let found = deleted point anchor
        let ofResponse (response: int) (model: ResponseModel) =
            let members = judged problem response
            let kind (name: string) =
                "[[noise " + (if model.Prefix = "" then "" else data.Responses[response] + "=") + name + "]]"
            let unit = if members.Length < LeastRows then nan else typical (Indices.pick members found.Scores)
            let mayDiffer = members.Length >= LeastRowsForKind
            let beyond = members |> Array.filter (fun row -> abs found.Scores[row] > Tail * unit)
            let isPositive = members |> Array.forall (fun row -> problem.Rows.Response[row] > 0.0)
            if model.Observation.IsStudent then
                [], discounted data located found response members
            elif not (unit > 0.0) then
                [], []
            else
                let isAdditive = model.Observation.IsConstant && model.KnownSd.IsNone && not problem.Variant.Relative
                match wildRows point anchor members found with
                | [||] when mayDiffer && isAdditive && grows found members ->
                    let kinds = kind "proportional" + " or " + kind (if isPositive then "lognormal" else "combined")
                    let text =
                        "The residuals grow with the response, so intervals are too wide where it is small and too narrow where it is large."
                    [ warn WarningKind.PoorFit $"{text} Try {kinds}." ], []
                | [||] when mayDiffer && beyond.Length >= 3 && float beyond.Length > HeavyShare * float members.Length ->
                    let student = kind "student"
                    [],
                    [ $"The residuals have heavy tails: {beyond.Length} of {members.Length} lie beyond {show Tail} typical sds. Try {student}." ]
                | [||] -> [], []
                | wild ->
                    let values = listed (wild |> Array.map (fun row -> show problem.Rows.Response[row]))
                    let place = FleetData.whereabouts data (Indices.pick wild problem.Rows.Source)
                    let subject, it =
                        if wild.Length = 1 then
                            $"The value {values} at {place} is", "it"
                        else
                            $"The values {values} at {place} are", "them"
                    let without =
                        match (if problem.Totals.IsSome then "" else effect execution starts located wild) with
                        | "" -> ""
                        | changes -> $" Without {it}, {changes}."
                    let student = kind "student"
                    [ warn
                          WarningKind.Data
                          $"{subject} far from all the others.{without} Correct {it}, or use {student}." ],
                    []
        let warnings, notes = Array.unzip (Array.mapi ofResponse problem.Model.Responses)
        List.concat warnings, List.concat notes
