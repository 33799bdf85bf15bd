namespace Calib.Core

open System

/// A fit with later rows added, and what it thought of them beforehand.
[<Sealed>]
type FleetUpdate
    internal
    (
        posterior: Posterior,
        surprises: Surprises,
        skipped: int[],
        newMachines: string[],
        isFullRefit: bool,
        warnings: Warning list,
        notes: string list
    ) =
    /// The fit to all the rows. The earlier one is unchanged.
    member _.Posterior: Posterior = posterior

    /// The rows that were added, in the order given.
    member _.Readings: NewReading list = List.ofArray surprises.Readings

    /// The machines whose recent readings drift, worst first.
    member _.Drifts: Drift list = List.ofArray surprises.Drifts

    /// The places of the given rows that the fit held already, from 0. They were not counted again.
    member _.Skipped: int list = List.ofArray skipped

    /// The machines that the earlier fit had not seen.
    member _.NewMachines: string list = List.ofArray newMachines

    /// Whether the earlier fit was no good start, so that everything was searched for anew.
    member _.IsFullRefit: bool = isFullRefit

    /// The alarms, and doubts about the new rows. Those about the fit are the posterior's.
    member _.TypedWarnings: Warning list = warnings

    /// How the fit was updated, and what was assumed.
    member _.Notes: string list = List.map Wording.forFSharp notes

/// Adds later rows to a fit.
[<RequireQualifiedAccess; CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module FleetUpdate =
    /// A large fleet keeps its default priors and its form until its rows, or an input's span, have grown by this factor.
    [<Literal>]
    let private SmallGrowth = 1.1

    /// The earlier fit is a poor start where the surprising rows' squared scores sum to more than this, and to this
    /// share of the earlier rows' number. They would then change the noise by 5% or more.
    [<Literal>]
    let private LeastExcess = 25.0

    [<Literal>]
    let private ExcessShare = 0.1

    /// Why the earlier optimum may no longer be the best, if there is a reason.
    let private staleness (posterior: Posterior) (fleet: FleetPosterior) (readings: NewReading[]) : string option =
        let excess = readings |> Array.sumBy (fun one -> if one.IsSurprising then one.Score * one.Score else 0.0)
        if excess > max LeastExcess (ExcessShare * float fleet.Data.Count) then
            Some "the new rows are far from what it predicted"
        elif readings.Length > fleet.Data.Count then
            Some "the new rows outnumber its own"
        elif posterior.Findings.Warnings |> Array.exists (fun warning -> warning.Kind = WarningKind.Search) then
            Some "it was in doubt about the best fit"
        else
            None

    /// Whether the data would give the model the priors and the form that it has.
    let private isMuchTheSame (fleet: FleetPosterior) (adapted: FleetModel) (data: FleetData) : bool =
        let fields = fleet.Priors.Model.Fields
        let fitted = fleet.Provenance.FittedRows
        let keepsSpan (name: string) =
            let values = Columns.find data.Columns name
            Statistics.span values <= SmallGrowth * Statistics.span (Array.take fitted values)
        // A new machine may bring rows that are true by definition.
        let mayBeDefinitional = data.Labels.Length > fleet.Data.Labels.Length && not (Vector.allFinite data.Sds)
        float data.Count <= SmallGrowth * float fitted
        && adapted.Fields.Steady = fields.Steady
        && FleetModel.discrepancyInputs adapted = FleetModel.discrepancyInputs fleet.Priors.Model
        && Array.forall keepsSpan (FleetModel.allInputs adapted)
        && not mayBeDefinitional

    /// By one pass, for a fleet that was fitted in blocks.
    let private stepped
        (execution: Execution)
        (fleet: FleetPosterior)
        (earlier: Findings)
        (data: FleetData)
        : (FleetPart[] * Findings) option =
        let priors = fleet.Priors
        let rows, places, touched = LaterRows.layout fleet data
        let seed = Seed.split 1 (Seed.create priors.Model.Seed)
        let weighed (part: FleetPart) =
            let whole =
                { FleetProblem.create priors part.Variant rows with
                    Cancellation = execution.Cancellation }
            let kept = fleet.WholeOf part, part.Mode.Point, part.Large.Value
            LargeFleets.withLaterRows execution seed kept (whole, places) touched
            |> Option.map (fun one ->
                { Form = { Variant = part.Variant; Priors = priors }
                  Groups = [| one |]
                  LogEvidence = one.Integral.LogEvidence })
        match Array.choose weighed fleet.Parts |> Array.sortBy (fun fit -> -fit.LogEvidence) with
        | fits when fits.Length < fleet.Parts.Length -> None
        | fits ->
            let parts, findings = FleetConclusion.byLaplace execution data.Labels [| Groups.Whole |] fits
            let kept = earlier.Warnings |> Array.filter (fun warning -> warning.Kind <> WarningKind.Approximation)
            let model = { priors.Model with Fields.Scale = fleet.Provenance.Asked.Fields.Scale }
            Some(
                parts,
                { earlier with
                    Estimates = findings.Estimates
                    LogEvidence = FleetConclusion.logEvidence model fits
                    Warnings = Array.concat [ kept; findings.Warnings; Array.ofList fits[0].Groups[0].Located.Warnings ] }
            )

    /// A large fleet after a small change, without a search.
    let private continued
        (execution: Execution)
        (earlier: Findings)
        (fleet: FleetPosterior)
        (data: FleetData)
        : Posterior option =
        let canBeReweighed (part: FleetPart) =
            part.Large.IsNone
            && part.Machine = Groups.Whole
            && part.Nodes |> Array.forall (fun node -> not node.Held.IsEverything)
            && (fleet.WholeOf part).HasPlainNoise
            && data.Censoring.Length = 0
            && float data.Count <= Reweighting.MostGrowth * float fleet.Provenance.FittedRows
        let adapted, _ = FleetModel.adapt data fleet.Provenance.Asked
        if not (Blocks.isLarge (fleet.WholeOf fleet.Parts[0]).Rows && isMuchTheSame fleet adapted data) then
            None
        elif fleet.Parts |> Array.forall (fun part -> part.Large.IsSome) then
            stepped execution fleet earlier data
        elif Array.forall canBeReweighed fleet.Parts then
            Reweighting.apply execution fleet earlier data
        else
            None
        |> Option.map (fun (parts, findings) ->
            Posterior(FleetPosterior(fleet.Priors, data, parts, fleet.Provenance, None), findings))

    /// The whole fit again, with the search for the simulator's best fit cut short or not.
    let private refitted
        (execution: Execution)
        (earlier: Posterior)
        (fleet: FleetPosterior)
        (isWarm: bool)
        (data: FleetData)
        : Posterior =
        let asked = fleet.Provenance.Asked
        let starts = Array.zip asked.Simulator.ParameterNames fleet.Priors.Preliminary
        let fitted =
            Fleet.run execution (if isWarm then { asked with Starts = starts; StartsAreFitted = true } else asked) data
        // How the earlier rows were read is not found out again.
        let readings = earlier.Findings.Warnings |> Array.filter (fun warning -> warning.Kind = WarningKind.Reading)
        Posterior(fitted.Fitted, { fitted.Findings with Warnings = Array.append readings fitted.Findings.Warnings })

    let private aboutRepeats (later: FleetData) (held: int[]) (doubled: int[]) : Warning list =
        [ if held.Length > 0 then
              $"The fit already holds {held.Length} of the {later.Count} rows, so they were skipped: {FleetData.whereabouts later held}."
              |> warn WarningKind.Data
          if doubled.Length > 0 then
              $"The fit holds another value for the same machine and inputs as at {FleetData.whereabouts later doubled}. Both count, as "
              + "repeated measurements. To correct a value, fit the corrected table afresh."
              |> warn WarningKind.Data ]

    let private run
        (execution: Execution)
        (posterior: Posterior)
        (given: FleetPosterior)
        (rows: FleetData)
        : FleetUpdate =
        let model = given.Priors.Model
        let all = LaterRows.conformed model given.Data rows
        FleetModel.responsesOf { all with Sds = [||] } model |> ignore
        let held, doubled = LaterRows.repeats given.Data all
        let fresh = Array.except held (Array.init all.Count id)
        if fresh.Length = 0 then
            refuse "The fit already holds every one of these rows, so there is nothing to add."
        let later = FleetData.subset fresh all
        let schedules =
            if given.Future.IsSome || given.Data.Schedules.Length + all.Schedules.Length > 0 then
                Some(LaterRows.scheduleOf given.Data given.Future all)
            else
                None
        let fleet = Option.fold (fun (own: FleetPosterior) future -> own.Under future) given schedules
        let data = LaterRows.joined fleet.Data schedules later
        let surprises = Surprises.find (Execution.within 0.0 0.1 execution) fleet later fresh
        let stale = staleness posterior fleet surprises.Readings
        let rest = Execution.within 0.1 1.0 execution
        let updated =
            (if stale.IsNone then continued rest posterior.Findings fleet data else None)
            |> Option.defaultWith (fun () -> refitted rest posterior fleet stale.IsNone data)
        let found = updated.Fitted :?> FleetPosterior
        let newcomers = Array.except fleet.Data.Labels later.Labels
        FleetUpdate(
            Posterior(
                found.With
                    { found.Provenance with
                        Asked = { fleet.Provenance.Asked with Simulator = found.Provenance.Asked.Simulator }
                        Recent = surprises.Recent },
                updated.Findings
            ),
            surprises,
            held,
            newcomers,
            stale.IsSome,
            Surprises.alarms all surprises
            @ Lookalikes.warnings fleet.Data.Labels newcomers
            @ aboutRepeats all held (if all.Columns.Length = 0 then [||] else doubled),
            [ if newcomers.Length > 0 then
                  $"New to the fleet: {listedBriefly newcomers}."
              yield! surprises.Notes
              if stale.IsSome then
                  $"The earlier fit was no longer a good start, since {stale.Value}. So all the rows were refitted in full." ]
        )

    /// The fit with later rows added, of its own machines or of new ones. Make them with `FleetData.later`. Their
    /// schedules, and any that the fit was put under by `Fleet.under`, become part of the machines' past.
    let add (execution: Execution) (posterior: Posterior) (rows: FleetData) : Result<FleetUpdate, string> =
        match posterior.Fitted with
        | :? FleetPosterior as fleet -> attempt (fun () -> run (Execution.forwards execution) posterior fleet rows)
        | _ ->
            Error
                "Only a calibration of a formula, equations, an FMU or a function can be updated. Fit this model again, with all the rows."
