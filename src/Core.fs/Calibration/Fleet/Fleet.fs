namespace Calib.Core

/// Calibrates a simulator against one machine or a fleet.
[<RequireQualifiedAccess>]
module Fleet =
    /// MCMC takes over from a poor Laplace step by itself up to this many rows.
    [<Literal>]
    let private MostRowsSampledUnasked = 3000

    /// The names and transforms of one group's quantities: free parameters, hyperparameters, machines' parameters.
    let private quantities (priors: FleetPriors) (labels: string[]) (group: int) : (string * Transform)[] =
        let named (suffix: string) (unknown: Unknown) = unknown.Name + suffix, unknown.Transform
        let shared =
            Array.append
                (Indices.pick priors.Free priors.Parameters)
                (Indices.pick priors.FreeHyperparameters priors.Hyperparameters)
        if priors.Model.Discrepancy = Discrepancy.Individual then
            Array.map (named ("[" + labels[group] + "]")) shared
        else
            Array.append
                (Array.map (named "") shared)
                (labels
                 |> Array.collect (fun label ->
                     Indices.pick priors.Varying priors.Parameters |> Array.map (named ("[" + label + "]"))))

    let private overGroups (execution: Execution) (count: int) (work: Execution -> int -> 'T) : 'T[] =
        if count = 1 then
            [| work execution 0 |]
        else
            Execution.init execution count (work (Execution.inner execution))

    let private partOf (weight: float) (group: int) (integrated: Integrated) (nodes: FleetNode[]) : FleetPart =
        let located = integrated.Located
        { Weight = weight
          Machine = if located.Setup.Priors.Model.Discrepancy = Discrepancy.Individual then group else -1
          Variant = located.Setup.Variant
          Knots = located.Setup.Knots
          Mode = { Weight = 1.0; Point = located.Modes[0].Point; Latent = located.Latent; Pinned = false }
          Nodes = nodes }

    let private byLaplace
        (execution: Execution)
        (priors: FleetPriors)
        (labels: string[])
        (fits: Weighed<Integrated>[])
        (departures: LaplaceCorrection[][])
        : FleetPart[] * Findings =
        let weights, free = Statistics.weights (fits |> Array.map (fun fit -> fit.LogEvidence)), priors.Free.Length
        let estimates (within: Execution) (group: int) =
            let marginals (v: int) (fit: Weighed<Integrated>) =
                let parameters =
                    LaplaceCheck.correct departures[v].[group] (NestedLaplace.parameters within fit.Groups[group])
                Array.concat
                    [ Array.take free parameters; fit.Groups[group].Cloud.Marginals; Array.skip free parameters ]
            let each = Array.mapi marginals fits
            quantities priors labels group
            |> Array.mapi (fun k (name, transform) ->
                Estimate(
                    name,
                    transform,
                    Mixture.blend (each |> Array.mapi (fun v found -> weights[v], found[k])),
                    None
                ))
        let doubts = fits[0].Groups |> Array.choose (fun integrated -> Integrator.doubt integrated.Cloud)
        fits
        |> Array.mapi (fun v fit ->
            fit.Groups
            |> Array.mapi (fun group integrated -> partOf weights[v] group integrated integrated.Nodes))
        |> Array.concat,
        { Findings.Blank with
            Estimates = Array.concat (overGroups execution fits[0].Groups.Length estimates)
            Warnings = Array.truncate 1 doubts }

    /// Each variant that holds 2% of the evidence has chains of its own, and the draws are taken from all by weight.
    let private bySampling
        (execution: Execution)
        (seed: Seed)
        (priors: FleetPriors)
        (labels: string[])
        (all: Weighed<Integrated>[])
        : FleetPart[] * Findings =
        let fits = all |> Array.filter (fun fit -> fit.LogEvidence > all[0].LogEvidence + log 0.02)
        let weights = Statistics.weights (fits |> Array.map (fun fit -> fit.LogEvidence))
        let runs =
            overGroups execution fits[0].Groups.Length (fun within group ->
                let named, own = quantities priors labels group, Seed.split group seed
                let each =
                    fits
                    |> Array.mapi (fun v fit ->
                        let stretch =
                            Execution.within (float v / float fits.Length) (float (v + 1) / float fits.Length)
                        FleetSampler.run (stretch within) (Seed.split v own) (Array.map fst named) fit.Groups[group])
                each |> Array.mapi (fun v (_, nodes) -> partOf weights[v] group fits[v].Groups[group] nodes),
                (named, FleetSampler.interleave within (Seed.split fits.Length own) weights (Array.map fst each)))
        Array.collect fst runs, Sampled.findings (Array.map snd runs)

    let internal run (execution: Execution) (given: FleetModel) (data: FleetData) : Posterior =
        let model, adaptations = FleetModel.adapt data given
        let seed, rows = Seed.create model.Seed, Rows.arrange model.Simulator.InputNames (FleetModel.places model) data
        execution.Report "finding starting values" 0.0
        let priors, starts, preliminary = FleetSearch.prepare execution (Seed.split 0 seed) model rows
        let fits, tried = FleetSearch.weigh execution (Seed.split 1 seed) priors rows starts
        let best, alone = fits[0].Groups, model.Discrepancy = Discrepancy.Individual
        let departures =
            (if model.Method = Method.Mcmc then [||] else fits)
            |> Array.map (fun fit ->
                overGroups execution best.Length (fun within group ->
                    LaplaceCheck.ofIntegrated within (Seed.split 2 seed) fit.Groups[group]))
        // A variant with under a tenth of the best one's evidence cannot spoil the whole.
        let faults =
            Array.init best.Length (fun group ->
                departures
                |> Array.indexed
                |> Array.tryPick (fun (v, each) ->
                    if fits[v].LogEvidence > fits[0].LogEvidence - log 10.0 then each[group].Fault else None))
            |> Array.choose id
        let poor =
            faults
            |> Array.tryHead
            |> Option.map (fun fault ->
                "The Laplace approximation is poor here"
                + (if alone then " for " + string faults.Length + " machines: for one, " else ": ")
                + fault
                + ".")
        let sampled =
            model.Method = Method.Mcmc
            || (poor.IsSome && model.Method = Method.Auto && not alone && rows.Count <= MostRowsSampledUnasked)
        let parts, findings =
            if sampled then
                bySampling execution (Seed.split 3 seed) priors data.Labels fits
            else
                byLaplace execution priors data.Labels fits departures
        let warnings =
            [ yield! Identifiability.ofSimulator priors rows preliminary
              if poor.IsSome && not sampled then
                  yield poor.Value + " Use [[method mcmc]]." |> warn WarningKind.Approximation
              yield! findings.Warnings
              yield! best[0].Located.Warnings
              if not alone then
                  yield! Identifiability.ofDiscrepancy best[0].Located findings.Estimates ]
        let notes =
            [ yield! adaptations
              yield! FleetSummary.weighing model parts tried
              if poor.IsSome && sampled then
                  yield poor.Value + " MCMC was used in its place."
              yield! findings.Notes ]
        Posterior(
            FleetPosterior(priors, data, parts),
            { findings with
                LogEvidence =
                    Statistics.logSumExp (fits |> Array.map (fun fit -> fit.LogEvidence)) - log (float tried.Length)
                Warnings = Array.ofList warnings
                Notes = Array.ofList notes
                Settings = Array.append (FleetSummary.settings model sampled parts best[0]) findings.Settings }
        )

    /// The posterior of a model given the data, or the reason why they cannot be fitted.
    let fit (execution: Execution) (model: FleetModel) (data: FleetData) : Result<Posterior, string> =
        attempt (fun () -> run (Execution.forwards execution) model data)
