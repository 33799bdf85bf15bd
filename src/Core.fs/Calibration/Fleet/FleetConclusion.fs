namespace Calib.Core

/// A fleet's posterior, by the method that its forms allowed.
[<NoEquality; NoComparison>]
type internal FleetConclusion =
    { Weighing: Weighing<Integrated>; Sampled: bool; Parts: FleetPart[]; Findings: Findings }

/// Turns the forms that were weighed into a posterior: by the Laplace step, by MCMC, or with a simpler form.
[<RequireQualifiedAccess; CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module internal FleetConclusion =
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
    let logEvidence (model: FleetModel) (fits: Weighed<Integrated>[]) : float =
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

    let byLaplace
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

    let private withoutField: Warning =
        "An error that all machines share would fit better, but its posterior could not be computed in the time allowed. "
        + "So it was left out, common.sd is 0, and the parameters' intervals may be too narrow. "
        + "To keep it, use [[model shared]] with more [[draws]]."
        |> warn WarningKind.PoorFit

    let reach (execution: Execution) (seed: Seed) (prepared: Prepared) : FleetConclusion =
        let method, labels = prepared.Priors.Model.Method, prepared.Data.Labels
        let groups = Groups.ofFleet prepared.Priors.Model prepared.Rows
        let last = Execution.within 0.8 1.0 execution
        let integrated = FleetSearch.integrate execution (Seed.split 1 seed)
        let laplace (weighing: Weighing<Integrated>) (warnings: Warning[]) =
            let parts, findings = byLaplace last labels groups weighing.Kept
            { Weighing = weighing
              Sampled = false
              Parts = parts
              Findings = { findings with Warnings = Array.append warnings findings.Warnings } }
        let weighing = integrated (FleetSearch.pilots execution prepared)
        let sampled (notes: string[]) =
            let parts, findings = bySampling last (Seed.split 3 seed) labels groups weighing.Kept
            { Weighing = weighing
              Sampled = true
              Parts = parts
              Findings = { findings with Notes = Array.append notes findings.Notes } }
        let simpler =
            lazy
                (Option.map integrated weighing.Spare
                 |> Option.filter (fun spare -> (faultOf groups spare.Kept).IsNone)
                 |> Option.map (fun spare -> laplace spare [| withoutField |]))
        match faultOf groups weighing.Kept with
        | _ when method.IsMcmc -> sampled [||]
        | None -> laplace weighing [||]
        | Some fault when not (method.IsAuto && groups.Length = 1 && prepared.Rows.Count <= MostRowsSampledUnasked) ->
            laplace
                weighing
                [| warn WarningKind.Approximation (fault + " The intervals may be off. Use [[method mcmc]].") |]
        // Chains that would start blind seldom converge, and take long to show it.
        | Some _ when not (FleetSampler.canShape weighing.Kept[0].Groups[0].Integral) && simpler.Value.IsSome ->
            simpler.Value.Value
        | Some fault ->
            let chains = sampled [| fault + " MCMC was used in its place." |]
            if chains.Findings.Warnings |> Array.exists (fun warning -> warning.Kind = WarningKind.Convergence) then
                defaultArg simpler.Value chains
            else
                chains
