namespace Calib.Core

open System

/// One variant, fitted to the whole fleet or to each machine alone.
[<NoEquality; NoComparison>]
type internal Weighed<'T> = { Variant: Variant; Groups: 'T[]; LogEvidence: float }

/// Calibrates a simulator against one machine or a fleet.
[<RequireQualifiedAccess>]
module Fleet =
    /// MCMC takes over from a poor Laplace step by itself up to this many rows.
    [<Literal>]
    let private MostRowsSampledUnasked = 3000

    let private variantName (model: FleetModel) (variant: Variant) : string =
        [ if (FleetModel.scales model).Length > 1 then
              FleetModel.scaleName variant.Relative
          if model.Kernels.Length > 1 then
              string variant.Kernel + (if variant.Kernel.Separable then " product" else "") ]
        |> String.concat " "

    /// Starts that differ in which of the noise and the two fields explains the residuals, and over what length.
    let private startsFor (priors: FleetPriors) (rows: Rows) (size: float) (spreads: float[]) : float[][] =
        [| 0.2, (0.7, 0.3), (0.7, 0.3)
           0.3, (0.2, 1.0), (3.0, 2.0)
           0.03, (1.0, 0.08), (0.2, 0.08)
           1.0, (0.1, 0.5), (0.1, 1.0) |]
        |> Array.map (fun (noise, (own, ownLength), (common, commonLength)) ->
            FleetPriors.arrange
                priors.Model
                rows
                (noise * size)
                (own * size, ownLength)
                (common * size, commonLength)
                spreads
            |> Priors.nearest priors.Hyperparameters)
        |> Array.distinct

    /// The priors, scaled by a preliminary fit, and the starts for the hyperparameters.
    let private prepare
        (execution: Execution)
        (seed: Seed)
        (model: FleetModel)
        (rows: Rows)
        : FleetPriors * float[][] * Preliminary =
        let starts = model.Simulator.ParameterNames |> Array.map (Priors.tryFind model.Starts)
        let preliminary = Preliminary.fit execution seed model.Simulator (FleetPriors.stated model) starts rows
        let priorsFor (form: FleetModel) (residual: float) =
            FleetPriors.create form (FleetPriors.defaults form rows preliminary residual) preliminary.Values
        let pooled, typical =
            FleetPriors.residualScale rows preliminary.Residual, FleetPriors.typicalSpreads model rows preliminary
        let size, spreads =
            if model.Varying.Length = 0 || model.Discrepancy = Discrepancy.Absent then
                pooled, typical
            else
                // The discrepancy is scaled by what is left once the parameters vary: the noise of a fit without it.
                let bare =
                    priorsFor { model with Discrepancy = Discrepancy.Absent; Inputs = Some [||]; Knots = [||] } pooled
                let setup = Setup.create bare { Kernel = Kernel.matern32; Relative = false } { rows with Places = [||] }
                let optima, _ =
                    NestedLaplace.explore execution (Array.take 1 (startsFor bare rows pooled typical)) setup
                let values = Priors.values bare.Hyperparameters optima[0].Point
                (if Unknown.isFree bare.Hyperparameters[0] then
                     FleetPriors.residualScale rows values[0]
                 else
                     pooled),
                Array.tail values
        let priors = priorsFor model size
        priors, startsFor priors rows size spreads, preliminary

    /// Fits every variant, dropping those that fall far behind at each stage. Gives the survivors, best first, and
    /// the last log evidence of each variant that was tried.
    let private weigh
        (execution: Execution)
        (seed: Seed)
        (priors: FleetPriors)
        (rows: Rows)
        (starts: float[][])
        : Weighed<Integrated>[] * (Variant * float)[] =
        let model, alone = priors.Model, priors.Model.Discrepancy = Discrepancy.Individual
        let stage
            (name: string)
            (from: float, until: float)
            (margin: float)
            (work: Execution -> 'T -> 'U)
            (value: 'U -> float)
            (before: Weighed<'T>[])
            =
            let after =
                before
                |> Array.mapi (fun k weighed ->
                    let share (k: int) = from + (until - from) * float k / float before.Length
                    let within = Execution.within (share k) (share (k + 1)) execution
                    within.Report name 0.0
                    let groups =
                        if alone then
                            Execution.mapReporting within name (work (Execution.inner within)) weighed.Groups
                        else
                            Array.map (work within) weighed.Groups
                    { Variant = weighed.Variant; Groups = groups; LogEvidence = Array.sumBy value groups })
                |> Array.sortBy (fun weighed -> -weighed.LogEvidence)
            after |> Array.filter (fun weighed -> not (weighed.LogEvidence < after[0].LogEvidence - margin)),
            after |> Array.map (fun weighed -> weighed.Variant, weighed.LogEvidence - after[0].LogEvidence)
        let setups (variant: Variant) =
            let whole = Setup.create priors variant rows
            { Variant = variant
              Groups =
                (if alone then
                     Array.init rows.Machines (fun j -> Setup.over (Rows.ofMachine j rows) whole)
                 else
                     [| whole |])
              LogEvidence = 0.0 }
        let variants =
            model.Kernels
            |> Array.collect (fun kernel ->
                FleetModel.scales model |> Array.map (fun relative -> { Kernel = kernel; Relative = relative }))
        let slack = if alone then float rows.Machines else 0.0
        let explored, first =
            Array.map setups variants
            |> stage
                "searching"
                (0.05, 0.25)
                (25.0 + slack)
                (fun within setup -> setup, NestedLaplace.explore within starts setup)
                (fun (_, (optima, _)) -> optima[0].Value)
        let located, second =
            explored
            |> stage
                "refining"
                (0.25, 0.45)
                (10.0 + slack)
                (fun within (setup, found) -> NestedLaplace.locate within setup found)
                (fun found -> Modes.logMass found.Modes[0])
        let integrated, third =
            located
            |> stage
                "integrating"
                (0.45, 0.9)
                (log 100.0)
                (fun within -> NestedLaplace.integrate within seed)
                (fun found -> found.LogEvidence)
        integrated, Array.distinctBy fst (Array.concat [ third; second; first ])

    let private checkLaplace (execution: Execution) (seed: Seed) (integrated: Integrated) : string option =
        if FleetPriors.isGaussian integrated.Located.Setup.Priors then
            None
        elif integrated.Unsettled > 0.02 then
            Some "the search for the parameters' mode did not settle"
        else
            let typical =
                Sample.pick
                    (Sample.resample (integrated.Nodes |> Array.map (fun node -> node.Weight)) 8)
                    integrated.Nodes
            LaplaceCheck.run
                execution
                seed
                integrated.Located.Setup
                (typical |> Array.map (fun node -> node.Point, node.Latent))

    /// The names and transforms of one group's quantities: free parameters, hyperparameters, machines' parameters.
    let private quantities (priors: FleetPriors) (labels: string[]) (group: int) : (string * Transform)[] =
        let named (suffix: string) (unknown: Unknown) = unknown.Name + suffix, unknown.Transform
        let shared =
            Array.append
                (Sample.pick priors.Free priors.Parameters)
                (Sample.pick priors.FreeHyperparameters priors.Hyperparameters)
        if priors.Model.Discrepancy = Discrepancy.Individual then
            Array.map (named ("[" + labels[group] + "]")) shared
        else
            Array.append
                (Array.map (named "") shared)
                (labels
                 |> Array.collect (fun label ->
                     Sample.pick priors.Varying priors.Parameters |> Array.map (named ("[" + label + "]"))))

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

    let private blank: Findings =
        { Estimates = [||]
          LogEvidence = nan
          Warnings = [||]
          Notes = [||]
          Settings = [||]
          Draws = None }

    let private byLaplace
        (execution: Execution)
        (priors: FleetPriors)
        (labels: string[])
        (fits: Weighed<Integrated>[])
        : FleetPart[] * Findings =
        let weights, free = Sample.weights (fits |> Array.map (fun fit -> fit.LogEvidence)), priors.Free.Length
        let estimates (within: Execution) (group: int) =
            let marginals (fit: Weighed<Integrated>) =
                let parameters = NestedLaplace.parameters within fit.Groups[group]
                Array.concat
                    [ Array.take free parameters; fit.Groups[group].Cloud.Marginals; Array.skip free parameters ]
            let each = Array.map marginals fits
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
        { blank with
            Estimates = Array.concat (overGroups execution fits[0].Groups.Length estimates)
            Warnings = Array.truncate 1 doubts }

    let private bySampling
        (execution: Execution)
        (seed: Seed)
        (priors: FleetPriors)
        (labels: string[])
        (fit: Weighed<Integrated>)
        : FleetPart[] * Findings =
        let runs =
            overGroups execution fit.Groups.Length (fun within group ->
                let named = quantities priors labels group
                let run, nodes =
                    FleetSampler.run within (Seed.split group seed) (Array.map fst named) fit.Groups[group]
                partOf 1.0 group fit.Groups[group] nodes, (named, run))
        Array.map fst runs, Sampled.findings blank (Array.map snd runs)

    let private weighingNote (model: FleetModel) (parts: FleetPart[]) (tried: (Variant * float)[]) : string list =
        let describe (variant: Variant, behind: float) =
            match parts |> Array.tryFind (fun part -> part.Variant = variant) with
            | Some part -> variantName model variant + " " + show (round (100.0 * part.Weight)) + "%"
            | None ->
                variantName model variant
                + " dropped (log evidence about "
                + show (Math.Round(-behind, 1))
                + " lower)"
        [ if tried.Length > 1 then
              "The forms of the discrepancy were weighed by their evidence: "
              + listed (Array.map describe tried)
              + "." ]

    let private settingsOf
        (model: FleetModel)
        (sampled: bool)
        (parts: FleetPart[])
        (best: Integrated)
        : (string * string)[] =
        let each (name: FleetPart -> string) = String.concat " and " (Array.distinct (Array.map name parts))
        [| "model", FleetModel.discrepancyName model.Discrepancy
           if model.Discrepancy <> Discrepancy.Absent then
               "inputs", listed (FleetModel.places model)
               "scale", each (fun part -> FleetModel.scaleName part.Variant.Relative)
               "kernel",
               each (fun part ->
                   string part.Variant.Kernel + (if part.Variant.Kernel.Separable then " (separable)" else ""))
           if model.Orthogonal then
               "orthogonal", "yes"
           if model.Varying.Length > 0 then
               "vary", listed model.Varying
           if model.Lam2019 then
               "preset", "lam2019"
           if parts[0].Knots.Length > 0 then
               (if best.Located.Setup.Basis.IsSome then "knots" else "inducingPoints"), string parts[0].Knots[0].Length
           "method", (if sampled then "mcmc" else "inla")
           "integration", Integrator.name model.Integration
           "rule", best.Cloud.Rule
           "seed", string model.Seed |]

    let internal run (execution: Execution) (given: FleetModel) (data: FleetData) : Posterior =
        let model, adaptations = FleetModel.adapt data given
        let seed, rows = Seed.create model.Seed, Rows.arrange model.Simulator.InputNames (FleetModel.places model) data
        execution.Report "finding starting values" 0.0
        let priors, starts, preliminary = prepare execution (Seed.split 0 seed) model rows
        let fits, tried = weigh execution (Seed.split 1 seed) priors rows starts
        let best, alone = fits[0].Groups, model.Discrepancy = Discrepancy.Individual
        let faults =
            if model.Method = Method.Mcmc then
                [||]
            else
                overGroups execution best.Length (fun within group ->
                    checkLaplace within (Seed.split 2 seed) best[group])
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
                bySampling execution (Seed.split 3 seed) priors data.Labels fits[0]
            else
                byLaplace execution priors data.Labels fits
        let warnings =
            [ yield! Identifiability.ofSimulator priors rows preliminary
              if poor.IsSome && not sampled then
                  yield poor.Value + " Use --method mcmc."
              yield! findings.Warnings
              yield! best[0].Located.Warnings
              if not alone then
                  yield! Identifiability.ofDiscrepancy best[0].Located findings.Estimates ]
        let notes =
            [ yield! adaptations
              yield! weighingNote model parts tried
              if poor.IsSome && sampled then
                  yield poor.Value + " MCMC was used in its place."
              yield! findings.Notes ]
        Posterior(
            FleetPosterior(priors, data, parts),
            { findings with
                LogEvidence =
                    Sample.logSumExp (fits |> Array.map (fun fit -> fit.LogEvidence)) - log (float tried.Length)
                Warnings = Array.ofList warnings
                Notes = Array.ofList notes
                Settings = Array.append (settingsOf model sampled parts best[0]) findings.Settings }
        )

    /// The posterior of a model given the data, or the reason why they cannot be fitted.
    let fit (execution: Execution) (model: FleetModel) (data: FleetData) : Result<Posterior, string> =
        attempt (fun () -> run execution model data)
