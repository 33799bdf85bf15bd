namespace Calib.Core

/// A setup with the modes of its hyperparameters found, and the simulator linearised at the best.
[<NoEquality; NoComparison>]
type internal Located = { Setup: FleetProblem; Latent: Latent; Modes: Mode[]; Warnings: Warning list }

/// A setup with its hyperparameters integrated out.
[<NoEquality; NoComparison>]
type internal Integrated =
    {
        Located: Located
        Cloud: WeightedNodes
        Nodes: FleetNode[]
        LogEvidence: float
        /// The share of the posterior at which the conditional mode was not reached.
        Unsettled: float
    }

/// Integrated nested Laplace approximation of one variant of a fleet model.
[<RequireQualifiedAccess>]
module internal NestedLaplace =
    let private settle (setup: FleetProblem) (point: float[]) (latent: Latent) : Latent =
        if FleetPriors.isGaussian setup.Priors then
            latent
        else
            use workspace = new Workspace(true)
            fst (Laplace.mode setup (Fields.create workspace setup (FleetProblem.hypers setup point)) 1e-6 latent)

    /// Climbs in the hyperparameters with the linearisation held still, then moves that, until neither changes.
    let rec private alternate
        (execution: Execution)
        (setup: FleetProblem)
        (starts: float[][])
        (left: int)
        (latent: Latent)
        : Optimum[] * Latent =
        let optima = Modes.search execution (Laplace.target setup latent) starts
        if optima.Length = 0 || FleetPriors.isGaussian setup.Priors then
            optima, latent
        else
            let best = optima[0].Point
            let moved = settle setup best latent
            let changed =
                abs ((Laplace.target setup moved).At best - optima[0].Value) > 0.01
                || Vector.largest (Vector.minus best starts[0]) > 0.1
            if changed && left > 0 then
                alternate execution setup [| best |] (left - 1) moved
            else
                optima, moved

    /// Searches from several starts on a coarse mesh and, of large data, some of the rows.
    let explore (execution: Execution) (starts: float[][]) (setup: FleetProblem) : Optimum[] * Latent =
        let dense = setup.Rows.Places.Length > 0 && not (FleetProblem.isMarkov setup.Priors.Model setup.Variant.Kernel)
        let pilot = Knots.coarse (FleetProblem.over (Rows.thinned 2000 (if dense then 300 else 2000) setup.Rows) setup)
        let origin = Latent.origin setup.Priors
        let optima, latent =
            if FleetPriors.isGaussian setup.Priors then
                alternate execution pilot starts 0 origin
            else
                let first, latent = alternate execution pilot [| starts[0] |] 12 (settle pilot starts[0] origin)
                alternate
                    execution
                    pilot
                    (Array.append (first |> Array.map (fun found -> found.Point)) (Array.tail starts))
                    12
                    latent
        if optima.Length = 0 then
            refuse
                "The likelihood could not be computed at any starting point. Check that fixed values and priors are in the data's units, and that the noise is not fixed at 0."
        optima,
        (if pilot.Rows.Machines = setup.Rows.Machines then
             latent
         else
             { latent with Offsets = [||] })

    /// A short own field can stand in for the noise, which leaves a shelf in the density as the noise goes to zero.
    /// Where the noise is known very well there is none, and where it is known poorly the integration reaches it anyway.
    let private noiseShelf (execution: Execution) (setup: FleetProblem) (latent: Latent) (mode: Mode) : Mode[] =
        let sd =
            if Unknown.isFree setup.Priors.Hyperparameters[0] then
                sqrt (Modes.covariance mode).[0, 0]
            else
                0.0
        if setup.Rows.Places.Length > 0 && mode.Point.Length > 1 && sd > 0.04 && sd < 0.5 then
            Option.toArray (Modes.shelf execution (Laplace.target setup latent) 0 mode)
        else
            [||]

    /// Places the knots that the optima need, and finishes the search on all the data.
    let locate (execution: Execution) (whole: FleetProblem) (optima: Optimum[], latent: Latent) : Located =
        let setup, warning =
            Knots.sufficient
                (optima
                 |> Array.filter (fun found -> found.Value > optima[0].Value - 4.0)
                 |> Array.map (fun found -> found.Point))
                whole
        let rec finish (from: Optimum[]) (start: Latent) (left: int) =
            let usable =
                Vector.allFinite (Linearisation.residuals setup (Linearisation.pinned Workspace.Lasting setup start))
            let settled = settle setup from[0].Point (if usable then start else Latent.origin setup.Priors)
            match Modes.measure execution (Laplace.target setup settled) from with
            | [||] ->
                refuse
                    "The likelihood could not be computed on all the rows. Check the simulator and the fixed values against the data."
            | modes when
                left > 0
                && not (FleetPriors.isGaussian setup.Priors)
                && Vector.squares (Matrix.times modes[0].Precision (Vector.minus modes[0].Point from[0].Point)) > 0.25
                ->
                finish
                    (modes |> Array.map (fun mode -> { Point = mode.Point; Value = mode.LogDensity }))
                    settled
                    (left - 1)
            | modes ->
                { Setup = setup
                  Latent = settled
                  Modes = Array.append modes (noiseShelf execution setup settled modes[0])
                  Warnings = Option.toList warning }
        finish optima latent 3

    let private nodesOf (seed: Seed) (target: LogDensity) (cloud: WeightedNodes) : float[][] * float[] =
        let count =
            if target.Effort >= 4000 then 128
            elif target.Effort > 600 then 64
            else 24
        Nodes.choose seed (if cloud.Rule = Quadrature.ImportanceSampling then 2 * count else count) cloud

    /// The hyperparameters are integrated with the simulator linearised at their mode, which is fast. The nodes then
    /// get their own linearisations, and the ratio of the two densities corrects their weights. Where that ratio
    /// varies much, the integration is done again with a Laplace step at every point.
    let integrate (execution: Execution) (seed: Seed) (located: Located) : Integrated =
        let setup, integration = located.Setup, located.Setup.Priors.Model.Integration
        let target = Laplace.target setup located.Latent
        let cloud = Integrator.integrate execution seed integration target located.Modes
        let node (point: float[]) (weight: float) (latent: Latent) =
            { Weight = weight; Point = point; Latent = latent; Pinned = false }
        let nested = Laplace.nested setup 1e-3 located.Latent
        let complete (used: LogDensity) (found: WeightedNodes) (correct: bool) =
            let points, weights = nodesOf seed used found
            let latents, settled, values = Array.unzip3 (Execution.map execution nested points)
            let ratios =
                if correct then
                    Vector.minus values (Execution.map execution target.At points)
                else
                    values |> Array.map (fun value -> if value > -infinity then 0.0 else value)
            let logs =
                Array.map2
                    (fun weight ratio -> if System.Double.IsFinite ratio then log weight + ratio else -infinity)
                    weights
                    ratios
            let corrected = Statistics.weights logs
            let drift = Vector.minus (Statistics.weightedMean corrected points) (Statistics.weightedMean weights points)
            let shifted (k: int) (marginal: Mixture) = { marginal with Means = Array.map ((+) drift[k]) marginal.Means }
            { Located = located
              Cloud = { found with Marginals = Array.mapi shifted found.Marginals }
              Nodes = Array.map3 node points corrected latents |> Array.filter (fun kept -> kept.Weight > 0.0)
              LogEvidence = found.LogEvidence + Statistics.logSumExp logs
              Unsettled = Vector.dot corrected (settled |> Array.map (fun reached -> if reached then 0.0 else 1.0)) },
            1.0 / Array.sum (Array.map2 (fun after before -> after * after / before) corrected weights)
        if FleetPriors.isGaussian setup.Priors then
            let points, weights = nodesOf seed target cloud
            { Located = located
              Cloud = cloud
              Nodes = Array.map2 (fun point weight -> node point weight located.Latent) points weights
              LogEvidence = cloud.LogEvidence
              Unsettled = 0.0 }
        else
            match complete target cloud true with
            | result, efficiency when efficiency > 0.7 || integration = Integration.Ccd -> result
            | _ ->
                let density (point: float[]) =
                    match nested point with
                    | _, _, value when value > -infinity -> value
                    | _ -> -infinity
                let exact = LogDensity.create density |> LogDensity.withEffort (max 600 (target.Effort / 4))
                fst (complete exact (Integrator.integrate execution seed integration exact located.Modes) false)

    /// The marginals of the free parameters' coordinates, and then of each machine's varying ones.
    let parameters (execution: Execution) (integrated: Integrated) : Mixture[] =
        let setup, nodes = integrated.Located.Setup, integrated.Nodes
        let each =
            nodes
            |> Execution.map execution (fun node ->
                use workspace = new Workspace(true)
                let conditional = NodePrediction.conditionalAt workspace setup node
                if conditional.LogEvidence > -infinity then
                    Some(node.Weight, LinearPrediction.parameters setup conditional)
                else
                    None)
            |> Array.choose id
        if each.Length = 0 then
            refuse
                "The posterior could not be computed. Check that the simulator is defined near its best fit, or give tighter priors."
        let weights = Vector.scaled (1.0 / Array.sumBy fst each) (Array.map fst each)
        Array.init (snd each[0]).Means.Length (fun k ->
            Mixture.compact
                { Weights = weights
                  Means = each |> Array.map (fun (_, found) -> found.Means[k])
                  Sds = each |> Array.map (fun (_, found) -> sqrt found.Variances[k]) })
