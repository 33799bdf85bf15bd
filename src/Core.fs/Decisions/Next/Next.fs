namespace Calib.Core

/// Where further measurements may be made, and what they are for.
[<NoEquality; NoComparison>]
type NextPlan =
    internal
        { Candidates: Query
          Targets: Query option
          Start: (string * float)[]
          Travel: float
          Seed: int }

/// Makes `NextPlan` values.
[<RequireQualifiedAccess>]
module NextPlan =
    /// Each point of the query may be measured once. They are also the targets.
    let among (candidates: Query) : NextPlan =
        { Candidates = candidates; Targets = None; Start = [||]; Travel = infinity; Seed = 1 }

    /// The points at which the sd is to be low.
    let withTargets (targets: Query) (plan: NextPlan) : NextPlan = { plan with Targets = Some targets }

    /// Visits the chosen points on a path from a start, no longer than `travel`. The start names the candidates' columns
    /// in which distance is measured.
    let withRoute (start: (string * float) seq) (travel: float) (plan: NextPlan) : NextPlan =
        { plan with Start = Array.ofSeq start; Travel = travel }

    /// The seed of the samples that stand for very many candidates or targets.
    let withSeed (seed: int) (plan: NextPlan) : NextPlan = { plan with Seed = seed }

/// Measurements to add or to drop, in order.
[<Sealed>]
type NextSteps internal (rows: int[], points: float[][], meanSds: float[], travelled: float[]) =
    /// The inputs of each, in the order of the model's.
    member _.Points: float list list =
        List.init rows.Length (fun k -> List.ofArray (Points.row (DesignPosterior.inputsOf points) k))

    /// Each one's place, from 0, among the candidates. For measurements to drop, among a calibration's rows of data.
    member _.Rows: int list = List.ofArray rows

    /// The mean posterior sd at the targets as it is now.
    member _.MeanSdBefore: float = meanSds[0]

    /// The mean posterior sd that is expected after each.
    member _.MeanSds: float list = List.ofArray (Array.tail meanSds)

    /// The distance from the start to each, along the route. Empty without one.
    member _.Travelled: float list = List.ofArray travelled

    /// With the column of machines.
    member internal _.Columns: float[][] = points

/// Says where to measure next, for any kind of fit.
[<RequireQualifiedAccess>]
module Next =
    [<Literal>]
    let private MostSteps = 500

    /// Several posteriors are the responses of one emulator.
    let internal outlookOf (execution: Execution) (posteriors: Posterior[]) : DesignPosterior =
        match posteriors[0].Fitted with
        | :? MapPosterior as map -> KrigingOutlook.ofMap map
        | :? FleetPosterior as fleet -> FleetOutlook.create fleet
        | :? EmulatedPosterior as emulated ->
            let outputs =
                [| for output in emulated.Surrogate.Saved.Outputs do
                       if emulated.Surrogate.IsStacked then
                           output.Output |]
            { FleetOutlook.create emulated.Fleet with Responses = outputs }
        | :? JointPosterior as joint -> JointOutlook.create joint
        | :? SurfacePosterior ->
            KrigingOutlook.ofSurfaces execution (posteriors |> Array.map (fun one -> one.Fitted :?> SurfacePosterior))
        | _ -> refuse "This kind of model cannot say where to measure next."

    /// Each query's points. A label that the fit never saw is a new machine, the same one in all the queries.
    let private pointsOf (outlook: DesignPosterior) (queries: Query[]) : float[][][] =
        let labelsOf (query: Query) = if outlook.Machines.Length = 0 then None else query.Machines
        let unseen =
            queries
            |> Array.choose labelsOf
            |> Array.concat
            |> Array.except outlook.Machines
            |> Array.sortWith (fun a b -> System.String.CompareOrdinal(a, b))
        queries
        |> Array.map (fun query ->
            if query.Count < 1 || query.Count > 1000000 then
                refuse "There must be from 1 to 1,000,000 candidates, and as many targets at most."
            let machines =
                match labelsOf query with
                | Some labels ->
                    FleetData.places (Array.append unseen outlook.Machines) labels
                    |> Array.map (fun place -> float (place - unseen.Length))
                | None ->
                    Array.create query.Count (if outlook.Machines.Length > 1 then -1.0 - float unseen.Length else 0.0)
            let responses () =
                let names =
                    query.Responses
                    |> Option.defaultWith (fun () ->
                        refuse $"Say which response each point is of: {listedBriefly outlook.Responses}.")
                let places = FleetData.places outlook.Responses names
                for point in Array.tryFindIndex (fun place -> place < 0) places |> Option.toList do
                    refuse
                        $"'{names[point]}' is not a response of the model. It has: {listedBriefly outlook.Responses}."
                Surrogate.OutputColumn, Array.map float places
            let columns =
                Array.append
                    [| if outlook.Responses.Length > 0 then
                           responses () |]
                    query.Columns
            Array.append (Array.map (Columns.find columns) outlook.Inputs) [| machines |])

    let private check (count: int) (available: int) (noun: string) : unit =
        if count < 1 || count > min available MostSteps then
            refuse (
                "Ask for 1 to "
                + string (min available MostSteps)
                + " "
                + noun
                + (if available < MostSteps then ": there are no more." else " at a time.")
            )

    let private voyageOf (plan: NextPlan) : Voyage option =
        let names, start = Array.unzip plan.Start
        if not (plan.Travel >= 0.0 && Vector.allFinite start) || (names.Length = 0 && plan.Travel < infinity) then
            refuse "A route needs a start, as in [[from x=0,y=0]], and a distance to travel of 0 or more."
        if names.Length = 0 then
            None
        else
            Some
                { Coordinates = Array.map (Columns.find plan.Candidates.Columns) names
                  Start = start
                  Reach = plan.Travel }

    /// Fewer nodes for many steps, whose effects take memory.
    let private reported (outlook: DesignPosterior) (count: int) : (int * float)[] =
        DesignPosterior.thinned
            (if outlook.Disagreement.IsIgnored then
                 outlook.Weights.Length
             else
                 max 8 (4000 / max 1 count))
            outlook.Weights

    let internal addFor (execution: Execution) (outlook: DesignPosterior) (count: int) (plan: NextPlan) : NextSteps =
        let points, voyage =
            pointsOf outlook [| plan.Candidates; defaultArg plan.Targets plan.Candidates |], voyageOf plan
        check count plan.Candidates.Count "of the candidates"
        let rows =
            NextSearch.add
                (Execution.within 0.0 0.7 execution)
                (Seed.create plan.Seed)
                outlook
                count
                voyage
                points[0]
                points[1]
        if rows.Length = 0 then
            refuse "No candidate within reach adds anything to what the fit knows. Give other candidates."
        let chosen = Points.pick rows points[0]
        // The hyperparameters' variance, and with it the gap between the two sds, falls as one over the samples.
        let learnt (added: int) =
            if outlook.Disagreement.IsIgnored then
                0.0
            else
                float added / float (added + (Array.last outlook.Samples).Length)
        let sds =
            Effects.meanSds
                (Execution.within 0.7 1.0 execution)
                1.0
                rows.Length
                learnt
                (fun within -> Effects.ofAdding within outlook (reported outlook count) chosen)
                points[1]
        NextSteps(
            rows,
            chosen,
            sds,
            voyage
            |> Option.fold
                (fun _ route -> Tour.travelled (NextSearch.distances route rows) (Array.init rows.Length id))
                [||]
        )

    let internal dropFor (execution: Execution) (outlook: DesignPosterior) (count: int) (plan: NextPlan) : NextSteps =
        if outlook.Without.IsNone then
            refuse "Samples to drop are found only for fits with exact algebra, whose responses all have the same runs."
        let targets = (pointsOf outlook [| defaultArg plan.Targets plan.Candidates |])[0]
        check count ((Array.last outlook.Samples).Length - 1) "samples to drop"
        let rows = NextSearch.drop execution (Seed.create plan.Seed) outlook count targets
        if rows.Length = 0 then
            refuse "The fit cannot spare any of its samples."
        let sds =
            Effects.meanSds
                execution
                -1.0
                rows.Length
                (fun _ -> 0.0)
                (fun within -> Effects.ofDropping within outlook (reported outlook count) rows)
                targets
        NextSteps(rows, Points.pick rows outlook.Samples, sds, [||])

    /// The candidates that most lower the expected posterior sd, averaged over the targets. There are fewer than `count`
    /// where no more fit in the route, or no more add anything.
    let add (execution: Execution) (count: int) (plan: NextPlan) (posterior: Posterior) : Result<NextSteps, string> =
        attempt (fun () -> addFor execution (outlookOf execution [| posterior |]) count plan)

    /// The fit's own samples whose loss raises that sd least. A map or emulator drops all the samples at one place.
    let drop (execution: Execution) (count: int) (plan: NextPlan) (posterior: Posterior) : Result<NextSteps, string> =
        attempt (fun () -> dropFor execution (outlookOf execution [| posterior |]) count plan)
