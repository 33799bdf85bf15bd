namespace Calib.Core

/// One variant, fitted to the whole fleet or to each machine alone.
[<NoEquality; NoComparison>]
type internal Weighed<'T> = { Variant: Variant; Groups: 'T[]; LogEvidence: float }

/// Finds starting values and priors for a fleet, and fits each variant of its model.
[<RequireQualifiedAccess>]
module internal FleetSearch =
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
    let prepare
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
        let size, spreads, centres =
            if model.Varying.Length = 0 then
                pooled, typical, preliminary.Values
            else
                // The discrepancy is scaled by what is left once the parameters vary: the noise of a fit without it.
                // That fit also finds the populations' centres, which least squares over all machines can miss by far.
                let bare =
                    priorsFor
                        { model with Discrepancy = Discrepancy.Absent; Inputs = Some [||]; Knots = [||] }
                        pooled
                        preliminary.Values
                let setup =
                    FleetProblem.create bare { Kernel = Kernel.matern32; Relative = false } { rows with Places = [||] }
                let optima, latent =
                    NestedLaplace.explore execution (Array.take 1 (startsFor bare rows pooled typical)) setup
                let hypers, transform =
                    FleetProblem.hypers setup optima[0].Point, (fun (k: int) -> bare.Parameters[k].Transform)
                (if Unknown.isFree bare.Hyperparameters[0] && model.Discrepancy <> Discrepancy.Absent then
                     FleetPriors.residualScale rows (sqrt hypers.NoiseVariance)
                 else
                     pooled),
                bare.Varying |> Array.mapi (fun a k -> hypers.Spreads[a] * (transform k).Slope latent.Theta[k]),
                latent.Theta |> Array.mapi (fun k u -> (transform k).Value u)
        let priors = priorsFor model size centres
        priors, startsFor priors rows size spreads, preliminary

    /// Fits every variant, dropping those that fall far behind at each stage. Gives the survivors, best first, and
    /// the last log evidence of each variant that was tried.
    let weigh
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
            let whole = FleetProblem.create priors variant rows
            { Variant = variant
              Groups =
                (if alone then
                     Array.init rows.Machines (fun j -> FleetProblem.over (Rows.ofMachine j rows) whole)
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
        integrated, Array.distinctBy (fun (variant, _) -> variant.Key) (Array.concat [ third; second; first ])
