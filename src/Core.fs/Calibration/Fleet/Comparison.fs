namespace Calib.Core

/// How one form of a model did.
[<Sealed>]
type Candidate
    internal
    (
        discrepancy: Discrepancy,
        scale: Scale,
        observation: Observation option,
        logEvidence: float,
        ends: PointScore[],
        machines: PointScore[],
        warnings: Warning list
    ) =
    let scores (points: PointScore[]) = if points.Length = 0 then None else Some(Scores(0.95, points))

    /// The discrepancy.
    member _.Discrepancy: Discrepancy = discrepancy

    /// The discrepancy's scale.
    member _.Scale: Scale = scale

    /// The kind of noise, where kinds were compared.
    member _.Observation: Observation option = observation

    /// The log marginal likelihood of all the data, as they were measured, whatever the noise.
    member _.LogEvidence: float = logEvidence

    /// The scores of 95% predictions of the ends of machines' series, where any were long enough to hold out.
    member _.Ends: Scores option = scores ends

    /// The scores of 95% predictions of whole machines, where there were enough to hold out.
    member _.Machines: Scores option = scores machines

    /// The scores of both kinds of held-out row together.
    member _.Validation: Scores = Scores(0.95, Array.append ends machines)

    /// The warnings of the fit to all the data.
    member _.Warnings: string list = textsOf warnings

    /// The same, each with its kind.
    member _.TypedWarnings: Warning list = warnings

/// Forms of a model side by side.
[<Sealed>]
type Comparison internal (candidates: Candidate list, best: Candidate, recommendation: string) =
    /// Every form that was tried.
    member _.Candidates: Candidate list = candidates

    /// The recommended form.
    member _.Best: Candidate = best

    /// Which to use and why, in plain words.
    member _.Recommendation: string = Wording.forFSharp recommendation

/// Compares discrepancies, scales and kinds of noise by evidence and cross-validation.
[<RequireQualifiedAccess; CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module Comparison =
    /// The rows that each fold holds out. Two folds take the last third, along the first input, of every second
    /// machine; three take every third machine whole.
    let internal folds (model: FleetModel) (data: FleetData) : int[][] * int[][] =
        let keys = Array.append (Array.map (Columns.find data.Columns) (FleetModel.allInputs model)) [| data.Response |]
        let groups = Rows.groups data keys
        let every (step: int) (take: int[] -> int[]) =
            Array.init step (fun fold ->
                groups
                |> Array.mapi (fun machine rows -> if machine % step = fold then take rows else [||])
                |> Array.concat)
            |> Array.filter (fun rows -> rows.Length > 0)
        every 2 (fun rows -> Array.skip (rows.Length - rows.Length / 3) rows),
        (if groups.Length >= 3 then every 3 id else [||])

    /// Several responses have different units, so each is scored in its own sd.
    let private unitsOf (data: FleetData) : float[] =
        let sdOf (response: int) =
            let own =
                Indices.pick (Indices.indicesWhere data.Count (fun row -> data.Which[row] = response)) data.Response
            if Statistics.span own > 0.0 then Statistics.sd own else 1.0
        if data.Which.Length = 0 then [| 1.0 |] else Array.init data.Responses.Length sdOf

    let private validate
        (execution: Execution)
        (model: FleetModel)
        (data: FleetData)
        (held: int[])
        : PointScore option[] =
        let left = System.Collections.Generic.HashSet held
        let posterior =
            Fleet.run
                execution
                model
                (FleetData.subset (Indices.indicesWhere data.Response.Length (left.Contains >> not)) data)
        // A new member of a fleet fitted machine by machine is a mixture over all of them, so few rows are scored.
        let exact = held |> Array.filter (fun row -> data.Censoring.Length = 0 || data.Censoring[row].IsExact)
        let scored = Indices.pick (Indices.spaced exact.Length 600) exact
        let units = unitsOf data
        let query =
            { Query.observed (orRefuse (Query.at [])) with
                Count = scored.Length
                Columns = FleetData.columnsOf scored data
                Machines = FleetData.labelsOf scored data
                Responses = FleetData.responsesOf scored data }
        // A machine that is held out whole is new to the fit, and still has its own schedule.
        let own (label: string) = Array.tryItem (max 0 (System.Array.IndexOf(data.Labels, label))) data.Schedules
        let fleet = posterior.Fitted :?> FleetPosterior
        (if data.Schedules.Length = 0 then fleet else fleet.Under own).TryPredict(execution, query)
        |> Array.indexed
        |> Execution.map execution (fun (i, (mixture, _)) ->
            let unit = units[data.ResponseOf scored[i]]
            mixture
            |> Option.map (fun some -> Scores.point 0.95 some data.Response[scored[i]])
            |> Option.map (fun score ->
                { score with
                    SquaredError = score.SquaredError / (unit * unit)
                    Crps = score.Crps / unit
                    Width = score.Width / unit }))

    let internal options (candidate: Candidate) : string =
        "[[model "
        + FleetModel.discrepancyName candidate.Discrepancy
        + "]]"
        + (if candidate.Discrepancy = Discrepancy.Absent then
               ""
           else
               " [[scale " + FleetModel.scaleName (candidate.Scale = Scale.Relative) + "]]")
        + (match candidate.Observation with
           | None -> ""
           | Some Observation.Constant -> " with constant noise"
           | Some kind -> " [[noise " + Observation.name kind + "]]")

    /// Among the forms that predict within 5% of the best, the one with the most evidence. Whole machines are far
    /// harder to predict than ends, so each kind counts by its ratio to the best of that kind.
    let private recommend (candidates: Candidate list) : Comparison =
        let ratio (kind: Candidate -> Scores option) (candidate: Candidate) =
            kind candidate
            |> Option.map (fun own ->
                own.Crps / (candidates |> List.choose kind |> List.map (fun other -> other.Crps) |> List.min))
        let loss (candidate: Candidate) =
            List.average (List.choose id [ ratio (fun c -> c.Ends) candidate; ratio (fun c -> c.Machines) candidate ])
        let least = candidates |> List.map loss |> List.min
        let best =
            candidates
            |> List.filter (fun candidate -> not (loss candidate > 1.05 * least))
            |> List.maxBy (fun candidate -> candidate.LogEvidence)
        let likeliest = candidates |> List.maxBy (fun candidate -> candidate.LogEvidence)
        let percent (share: float) = show (round (100.0 * share)) + "%"
        let reason =
            if obj.ReferenceEquals(best, likeliest) then
                "It has the most evidence, and no other form predicts held-out rows clearly better."
            else
                "The evidence prefers "
                + options likeliest
                + ", by "
                + show (System.Math.Round(likeliest.LogEvidence - best.LogEvidence, 1))
                + ", but that predicts held-out rows "
                + percent (loss likeliest / loss best - 1.0)
                + " worse."
        let coverage = best.Validation.Coverage
        let caution =
            if coverage < 0.88 then
                " Its 95% intervals held only "
                + percent coverage
                + " of those rows, so take its forecasts with care."
            else
                ""
        Comparison(candidates, best, "Use " + options best + ". " + reason + caution)

    /// As `run`, with each form under each of these kinds of noise. A response that the model gives a kind by name keeps it.
    let withObservations
        (execution: Execution)
        (discrepancies: Discrepancy list)
        (observations: Observation list)
        (model: FleetModel)
        (data: FleetData)
        : Result<Comparison, string> =
        attempt (fun () ->
            let fleet = data.Labels.Length > 1
            let suitable =
                [ if fleet then
                      Discrepancy.Shared
                  Discrepancy.Pooled
                  if fleet && model.Varying.Length = 0 then
                      Discrepancy.Individual
                  Discrepancy.Absent ]
            let ends, machines = folds model data
            if ends.Length + machines.Length = 0 then
                refuse "Cross-validation needs a machine with at least 3 rows, or at least 3 machines."
            let kinds = if observations.IsEmpty then [ None ] else List.map Some (List.distinct observations)
            let formOf (kind: Observation option) (discrepancy: Discrepancy) =
                kind
                |> Option.fold (fun form some -> FleetModel.withObservation None some form) model
                |> FleetModel.withDiscrepancy discrepancy
            let adapted (form: FleetModel) =
                fst (FleetModel.adapt (FleetData.orderedAs model.Simulator.OutputNames data) form)
            let declares (form: FleetModel) (prior: string * Prior) =
                FleetPriors.declared form
                |> Array.exists (FleetPriors.tryHyperparameter form [| prior |] >> Option.isSome)
            // A prior for a field or a noise that one form lacks is not that form's fault. A name that no form has still is.
            let fullest = kinds |> List.map (fun kind -> adapted (formOf kind Discrepancy.Shared))
            let withOwnPriors (form: FleetModel) =
                let own = adapted form
                let suits (prior: string * Prior) =
                    declares own prior || not (fullest |> List.exists (fun full -> declares full prior))
                { form with
                    Priors = Array.filter suits model.Priors
                    Method = if model.Method = Method.Auto then Method.Inla else model.Method }
            let kinded =
                [| for kind in kinds do
                       for discrepancy in (if discrepancies.IsEmpty then suitable else discrepancies) do
                           let form = withOwnPriors (formOf kind discrepancy)
                           for relative in FleetModel.scales { form with Responses = (adapted form).Responses } ->
                               kind, FleetModel.withScale (if relative then Scale.Relative else Scale.Additive) form |]
            let forms = Array.map snd kinded
            let quiet = { execution with Report = fun _ _ -> () }
            let results =
                forms
                |> Execution.mapReporting { execution with Threads = 1 } "comparing" (fun form ->
                    Fleet.run quiet form data,
                    Array.collect (validate quiet form data) ends,
                    Array.collect (validate quiet form data) machines)
            // Only rows that every form can predict are compared.
            let common (all: PointScore option[][]) (own: PointScore option[]) =
                Indices.indicesWhere own.Length (fun i -> all |> Array.forall (fun other -> other[i].IsSome))
                |> Array.map (fun i -> own[i].Value)
            let posteriors, onEnds, onMachines = Array.unzip3 results
            if (common onEnds onEnds[0]).Length + (common onMachines onMachines[0]).Length = 0 then
                refuse "The simulator is undefined at every held-out row, so the forms cannot be compared."
            forms
            |> Array.mapi (fun k form ->
                Candidate(
                    form.Discrepancy,
                    form.Fields.Scale.Value,
                    fst kinded[k],
                    posteriors[k].Findings.LogEvidence,
                    common onEnds onEnds[k],
                    common onMachines onMachines[k],
                    posteriors[k].TypedWarnings
                ))
            |> List.ofArray
            |> recommend)

    /// Fits each discrepancy that suits the data (or those given, if any), on both scales unless the model sets one.
    let run
        (execution: Execution)
        (discrepancies: Discrepancy list)
        (model: FleetModel)
        (data: FleetData)
        : Result<Comparison, string> =
        withObservations execution discrepancies [] model data
