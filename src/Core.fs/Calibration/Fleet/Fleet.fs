namespace Calib.Core

/// Calibrates a simulator against one machine or a fleet.
[<RequireQualifiedAccess>]
module Fleet =
    /// MCMC takes over from a poor Laplace step by itself up to this many rows.
    [<Literal>]
    let private MostRowsSampledUnasked = 10000

    /// A form with under this share of the best one's evidence cannot spoil the whole.
    [<Literal>]
    let private Harmless = 0.1

    /// One with under this share gets no chains.
    [<Literal>]
    let private WorthChains = 0.05

    let private holding (share: float) (fits: Weighed<Integrated>[]) : Weighed<Integrated>[] =
        fits |> Array.filter (fun fit -> fit.LogEvidence > fits[0].LogEvidence + log share)

    let private weightsOf (fits: Weighed<Integrated>[]) : float[] =
        Statistics.weights (fits |> Array.map (fun fit -> fit.LogEvidence))

    /// Every form that was tried was as likely as any other beforehand.
    let internal logEvidence (model: FleetModel) (fits: Weighed<Integrated>[]) : float =
        let forms = model.Fields.Kernels.Length * (FleetModel.scales model).Length
        Statistics.logSumExp (fits |> Array.map (fun fit -> fit.LogEvidence)) - log (float forms)

    let private partOf (weight: float) (group: int) (integrated: Integrated) (nodes: FleetNode[]) : FleetPart =
        let located = integrated.Located
        { Weight = weight
          Machine = group
          Variant = located.Problem.Variant
          Knots = located.Problem.Knots
          Mode =
            { Weight = 1.0
              Point = located.Modes[0].Point
              Latent = located.Latent
              Held = Held.Nothing }
          Nodes = nodes
          Large = Option.map fst integrated.Large }

    /// Each group's fits, one for each form.
    let private byGroup (groups: int[]) (fits: Weighed<Integrated>[]) : (int * Integrated[])[] =
        Array.zip groups (fits |> Array.map (fun fit -> fit.Groups) |> Array.transpose)

    let internal byLaplace
        (execution: Execution)
        (labels: string[])
        (groups: int[])
        (fits: Weighed<Integrated>[])
        : FleetPart[] * Findings =
        let weights = weightsOf fits
        let ofGroup (within: Execution) (group: int, forms: Integrated[]) =
            let marginals =
                forms
                |> Array.map (fun form -> form.Marginals within)
                |> Array.transpose
                |> Array.map (Array.zip weights >> Mixture.blend)
            Array.map2 (fun weight (form: Integrated) -> partOf weight group form form.Nodes) weights forms,
            FleetQuantities.estimates fits[0].Form.Priors labels group marginals
        let parts, estimates = Array.unzip (Groups.map execution "summarising" ofGroup (byGroup groups fits))
        let best = fits[0].Groups
        let corrected = best |> Array.filter (fun one -> one.Proposal.IsSome)
        Array.concat parts,
        { Findings.Blank with
            Estimates = Array.concat estimates
            Warnings =
                best
                |> Array.filter (fun one -> one.Fault.IsNone)
                |> Array.choose (fun one -> Integrator.doubt one.Integral)
                |> Array.truncate 1
            Notes =
                [| if corrected.Length > 0 then
                       let worth =
                           corrected
                           |> Array.map (fun one -> Statistics.effectiveSize one.Integral.Weights)
                           |> Array.min
                       $"The Laplace step was corrected by importance sampling, with weights worth {show (round worth)} draws." |] }

    /// Each form that holds enough of the evidence has chains of its own, and the draws are taken from all by weight.
    let private bySampling
        (execution: Execution)
        (seed: Seed)
        (labels: string[])
        (groups: int[])
        (all: Weighed<Integrated>[])
        : FleetPart[] * Findings =
        let fits = holding WorthChains all
        let weights = weightsOf fits
        let priors = fits[0].Form.Priors
        let ofGroup (within: Execution) (group: int, forms: Integrated[]) =
            let own = Seed.split (max 0 group) seed
            let names = Array.map fst (FleetRecord.quantities priors labels group)
            let chains (k: int) (form: Integrated) =
                let stretch =
                    Execution.within (float k / float forms.Length) (float (k + 1) / float forms.Length) within
                FleetSampler.run stretch (Seed.split k own) names form
            let runs, nodes = Array.unzip (Array.mapi chains forms)
            Array.map3 (fun weight -> partOf weight group) weights forms nodes,
            FleetSampler.interleave within (Seed.split forms.Length own) weights runs
            |> FleetQuantities.completed (Seed.split (forms.Length + 1) own) priors labels group
        let parts, runs = Array.unzip (Groups.map execution "sampling" ofGroup (byGroup groups fits))
        Array.concat parts, Sampled.findings runs

    /// What stays poor in the Laplace step of any form that matters.
    let private faultOf (groups: int[]) (fits: Weighed<Integrated>[]) : string option =
        let faults =
            byGroup groups (holding Harmless fits)
            |> Array.choose (snd >> Array.tryPick (fun form -> form.Fault))
        let whose = if groups.Length > 1 then $" for {faults.Length} machines: for one, " else ": "
        Array.tryHead faults
        |> Option.map (fun fault -> $"The Laplace approximation is poor here{whose}{fault}.")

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
        let weighing = FleetSearch.weigh execution (Seed.split 1 seed) prepared
        let fits = weighing.Kept
        let priors = fits[0].Form.Priors
        let groups = Groups.ofFleet priors.Model prepared.Rows
        let best = fits[0].Groups[0]
        let fault = if given.Method.IsMcmc then None else faultOf groups fits
        let takesOver =
            fault.IsSome
            && given.Method.IsAuto
            && groups.Length = 1
            && prepared.Rows.Count <= MostRowsSampledUnasked
        let sampled = given.Method.IsMcmc || takesOver
        let last = Execution.within 0.8 1.0 execution
        let parts, findings =
            if sampled then
                bySampling last (Seed.split 3 seed) prepared.Data.Labels groups fits
            else
                byLaplace last prepared.Data.Labels groups fits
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
              if fault.IsSome && not sampled then
                  warn WarningKind.Approximation (fault.Value + " The intervals may be off. Use [[method mcmc]].")
              yield! findings.Warnings
              yield! best.Located.Warnings
              yield! misfits
              yield! weighing.Doubts
              yield! cautions ]
        let notes =
            [ yield! prepared.Notes
              yield! FleetSummary.weighing priors.Model parts weighing.Rejected
              if takesOver then
                  fault.Value + " MCMC was used in its place."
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
                LogEvidence = logEvidence priors.Model fits
                Warnings = Array.ofList warnings
                Notes = Array.ofList notes
                Settings = Array.append (FleetSummary.settings priors.Model sampled parts best) findings.Settings }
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
