namespace Calib.Core

/// Calibrates a simulator against one machine or a fleet.
[<RequireQualifiedAccess>]
module Fleet =
    /// The model as its data leave it, with its starting values and priors, and the notes on both.
    let private prepare (execution: Execution) (given: FleetModel) (measured: FleetData) : Prepared =
        let data = FleetData.orderedAs given.Simulator.OutputNames measured
        let model, adaptations = FleetModel.adapt data given
        execution.Report "finding starting values" 0.0
        let prepared = Preparation.prepare execution (Seed.split 0 (Seed.create model.Seed)) model data
        { prepared with Notes = adaptations @ prepared.Notes }

    /// The same with the timing of the logs settled, and a warning if the measurements settled it.
    let private prepareTimed
        (execution: Execution)
        (given: FleetModel)
        (measured: FleetData)
        : FleetModel * Prepared * Warning list =
        let holding (kind: Holding) (model: FleetModel) =
            let columns = { model.Simulator.ScheduleColumns with Holding = kind }
            { model with Simulator = Simulator.scheduled columns model.Simulator }
        let first = prepare execution given measured
        if LogTiming.isBefore execution first.Priors.Model first.Rows first.Preliminary.Values then
            let model = holding Holding.Before given
            model,
            prepare execution model { measured with Schedules = Array.map Schedule.heldBefore measured.Schedules },
            [ LogTiming.warning given.Simulator ]
        else
            given, first, []

    let internal run (execution: Execution) (asked: FleetModel) (measured: FleetData) : Posterior =
        let given, prepared, timing = prepareTimed execution asked measured
        let doubts = timing @ MachineSchedules.warnings given.Simulator measured
        let seed = Seed.create given.Seed
        let conclusion = FleetConclusion.reach execution seed prepared
        let weighing, parts, findings = conclusion.Weighing, conclusion.Parts, conclusion.Findings
        let fits = weighing.Kept
        let priors = fits[0].Form.Priors
        let groups = Groups.ofFleet priors.Model prepared.Rows
        let best = fits[0].Groups[0]
        let misfits, remarks =
            if groups.Length = 1 then
                best.Large
                |> Option.fold (fun located (_, whole) -> Residuals.withSuspects execution whole located) best.Located
                |> Residuals.check execution prepared.Data (Preparation.starts priors prepared.Sample prepared.Scales)
            else
                [], []
        let confounded =
            if groups.Length = 1 then
                Identifiability.ofDiscrepancy best.Located findings.Estimates
            else
                []
        let cautions, givens = FleetModel.asWarningsOrNotes given confounded
        let warnings =
            [ yield! doubts
              yield! prepared.Preliminary.Warnings
              yield! findings.Warnings
              yield! best.Located.Warnings
              yield! misfits
              yield! weighing.Doubts
              yield! cautions ]
        let notes =
            [ yield! prepared.Notes
              yield! FleetSummary.weighing priors.Model parts weighing.Rejected
              if priors.Model.Discrepancy.IsAbsent && priors.Varying.Length = 0 then
                  yield! Option.toList prepared.Preliminary.Unbounded.Value
              yield! findings.Notes
              yield! remarks
              yield! givens ]
        Posterior(
            FleetPosterior(
                priors,
                prepared.Data,
                parts,
                { Asked = given; FittedRows = measured.Count; Recent = Map.empty },
                None
            ),
            { findings with
                LogEvidence = FleetConclusion.logEvidence priors.Model fits
                Warnings = Array.ofList warnings
                Notes = Array.ofList notes
                Settings =
                    Array.append (FleetSummary.settings priors.Model conclusion.Sampled parts best) findings.Settings }
        )

    /// The posterior of a model given the data, or the reason why they cannot be fitted.
    let fit (execution: Execution) (model: FleetModel) (data: FleetData) : Result<Posterior, string> =
        attempt (fun () -> run (Execution.forwards execution) model data)

    /// The same fit, with each machine carried on from its past by the schedule that `future` gives for its label.
    /// Each history and kind of event takes over from its first entry on. A new machine has that schedule alone.
    let under (future: string -> Schedule option) (posterior: Posterior) : Result<Posterior, string> =
        match posterior.Fitted with
        | :? FleetPosterior as fleet when fleet.Priors.Model.Simulator.Traits.InitialTime.IsSome ->
            Ok(Posterior(fleet.Under future, posterior.Findings))
        | _ -> Error "Only a fit of a simulator that runs over time can be given a schedule."

    /// The prior of every parameter and hyperparameter, as a fit to these data would resolve it: the model's own, or else
    /// the default. A prior that is on a variance goes by that name, as `noise.variance` does.
    let priors (execution: Execution) (model: FleetModel) (data: FleetData) : Result<(string * Prior) list, string> =
        let named (unknown: Unknown) =
            (if unknown.Squared then
                 unknown.Name[.. unknown.Name.Length - 3] + "variance"
             else
                 unknown.Name),
            unknown.Prior
        attempt (fun () ->
            FleetPriors.marginals (prepare execution model data).Priors |> Array.map named |> List.ofArray)
