namespace Calib.Core

open System

/// One variant of a model, for one group of machines, with its hyperparameters integrated out.
[<NoEquality; NoComparison>]
type internal Integrated =
    {
        Located: Located
        /// Of the hyperparameters. After a correction, the shared parameters' normal numbers follow them.
        Integral: WeightedNodes
        Nodes: FleetNode[]
        /// In the order of `FleetRecord`. They are only worked out for the variants that are kept.
        Marginals: Execution -> Mixture[]
        /// How the true posterior was drawn from, where the Laplace step was corrected.
        Proposal: FleetProposal option
        /// What stays poor.
        Fault: string option
        /// Of a large fleet, whose `Located` has only a sample's rows: what is kept, and the whole problem.
        Large: (LargeFleet * FleetProblem) option
    }

/// Integrates out the hyperparameters of a located problem, correcting the Laplace step where it needs that.
[<RequireQualifiedAccess>]
module internal FleetIntegration =
    /// A log ratio with this sd can move no mean by more than as many sds, so the Laplace step stands as it is.
    [<Literal>]
    let private Negligible = 0.12

    /// Where a rule was asked for that allows no correction, a log ratio with this sd draws a warning.
    [<Literal>]
    let private Tolerable = 0.5

    /// Beyond these relative variances of a machine's mean weight, on average and at the worst, too few particles count.
    [<Literal>]
    let private MostMeanError = 0.08

    [<Literal>]
    let private MostWorstError = 0.4

    /// The nodes that are kept hold about this many values of machines' parameters, within these numbers of nodes.
    [<Literal>]
    let private NodeValues = 400000

    [<Literal>]
    let private LeastNodes = 100

    [<Literal>]
    let private MostNodes = 2000

    /// With fewer nodes than this, machines whose own log ratio has an sd under the second keep their normal posterior.
    [<Literal>]
    let private AmpleNodes = 400

    [<Literal>]
    let private MildlyNonlinear = 0.7

    /// Marginals are of this many resampled draws for each that the weights are worth, which loses nearly nothing.
    [<Literal>]
    let private SummaryDraws = 4.0

    let private nodeCount (problem: FleetProblem) : int =
        Math.Clamp(NodeValues / max 1 (problem.Rows.Machines * problem.Priors.Varying.Length), LeastNodes, MostNodes)

    /// Nodes for prediction from weighted draws of everything but the fields. The weights sum to one.
    let drawnNodes (problem: FleetProblem) (weights: float[]) (draw: int -> float[] * Latent) : FleetNode[] =
        let count = min (nodeCount problem) (max LeastNodes (int (1.5 * Statistics.effectiveSize weights)))
        Array.countBy id (Statistics.resample weights count)
        |> Array.map (fun (index, times) ->
            let point, latent = draw index
            { Weight = float times / float count
              Point = point
              Latent = latent
              Held = Held.Everything })

    /// The marginals of the free parameters' coordinates, and then of each machine's varying ones.
    let parameters (execution: Execution) (problem: FleetProblem) (nodes: FleetNode[]) : Mixture[] =
        let ofRun (indices: int[]) =
            use workspace = new Workspace(true)
            let first = NodePrediction.solve workspace problem nodes[indices[0]]
            let under = lazy (LinearPrediction.parametersUnder workspace first.Problem first.Conditional.Complement)
            let ofNode (_: int) (solved: SolvedNode) =
                if solved.Conditional.LogEvidence > -infinity then
                    Some(solved.Node.Weight, under.Value solved.Conditional)
                else
                    None
            Array.choose id (NodePrediction.mapAlike ofNode first (Indices.pick indices nodes))
        let inLanes (lanes: LaneProblem) (run: FleetNode[]) =
            let conditional, weights = LaneNodes.solve lanes run
            Array.zip weights (LaneElimination.parameters lanes conditional)
            |> Array.filter (fun (weight, _) -> weight > 0.0)
        let weights, each =
            match LaneNodes.tryCreate problem nodes with
            | Some lanes -> Execution.map execution (inLanes lanes) (LaneNodes.runs nodes)
            | None -> Execution.map execution ofRun (NodePrediction.alike problem nodes)
            |> Array.concat
            |> Array.unzip
        if each.Length = 0 then
            refuse
                "The posterior could not be computed. Check that the simulator is defined near its best fit, or give tighter priors."
        let shares = Vector.scaled (1.0 / Array.sum weights) weights
        Array.init each[0].Means.Length (fun k ->
            Mixture.compact
                { Weights = shares
                  Means = each |> Array.map (fun found -> found.Means[k])
                  Sds = each |> Array.map (fun found -> sqrt found.Variances[k]) })

    /// With the simulator held at one linearisation.
    let private linearised (execution: Execution) (seed: Seed) (rough: Located) : Integrated =
        let problem = rough.Problem
        let density = NestedLaplace.density { Problem = problem; Latent = rough.Latent }
        let located =
            if problem.IsGaussian then
                rough
            else
                { rough with
                    Modes = Array.updateAt 0 (Modes.polish execution density rough.Modes[0].Point) rough.Modes }
        let integral = Integrator.integrate execution seed problem.Model.Integration density located.Modes
        // A dearer problem affords fewer nodes, and random points need twice as many as a grid's.
        let count =
            if density.Effort >= 4000 then 128
            elif density.Effort > 600 then 64
            else 24
        let points, weights =
            Nodes.choose seed (if integral.Rule.IsImportanceSampling then 2 * count else count) integral
        let nodeAt (point: float[]) (weight: float) =
            { Weight = weight; Point = point; Latent = located.Latent; Held = Held.Nothing }
        let nodes = Array.map2 nodeAt points weights
        // Only chains need more than the nodes, and machines that are fitted alone get none unasked.
        let kept =
            if problem.Model.Discrepancy.IsIndividual && not problem.Model.Method.IsMcmc then
                { integral with Points = points; Weights = weights }
            else
                integral
        let marginals (within: Execution) =
            let shared, own = Array.splitAt problem.Priors.Free.Length (parameters within problem nodes)
            FleetRecord.arrange shared kept.Marginals own
        { Located = located
          Integral = kept
          Nodes = nodes
          Marginals = marginals
          Proposal = None
          Fault = None
          Large = None }

    let private corrected
        (execution: Execution)
        (seed: Seed)
        (located: Located)
        (nonlinearity: Nonlinearity)
        : Integrated =
        let problem = located.Problem
        let priors = problem.Priors
        let proposal, guard = LaplaceCorrection.propose execution (Seed.split 0 seed) located nonlinearity
        let isTooRough = proposal.MeanError > MostMeanError || proposal.WorstError > MostWorstError
        let brief = problem.Model.Method.IsMcmc || (isTooRough && problem.Model.Method.IsAuto)
        let integral, latents =
            LaplaceCorrection.sample execution (Seed.split 1 seed) brief (proposal, guard)
            |> (if brief then id else LongTails.refined execution (Seed.split 3 seed) proposal)
        let worth = Statistics.effectiveSize integral.Weights
        if not (Double.IsFinite integral.LogEvidence) then
            { linearised execution seed located with
                Proposal = Some proposal
                Fault = Some "the simulator is undefined wherever it was checked" }
        else
            let draw (index: int) =
                Array.take priors.FreeHyperparameters.Length integral.Points[index], latents[index]
            let own = Latent.ownValues priors located.Latent
            let nodes =
                if nodeCount problem < AmpleNodes && nonlinearity.Own < MildlyNonlinear then
                    drawnNodes problem integral.Weights draw
                    |> Array.map (fun node ->
                        { node with
                            Latent = Latent.ofOwnValues priors node.Latent.Theta own
                            Held = Held.Population })
                else
                    drawnNodes problem integral.Weights draw
            let marginals (within: Execution) =
                let counted, times =
                    Array.unzip (Array.countBy id (Statistics.resample integral.Weights (int (SummaryDraws * worth))))
                let weights = times |> Array.map (fun count -> float count / float (Array.sum times))
                let records = counted |> Array.map (fun index -> draw index ||> FleetRecord.create priors)
                Execution.init within records[0].Length (Points.row records >> Mixture.ofSample weights)
            { Located = located
              Integral = integral
              Nodes = nodes
              Marginals = marginals
              Proposal = Some proposal
              Large = None
              Fault =
                if isTooRough then
                    Some "the posterior of some machines' parameters is far from normal"
                elif worth < LaplaceCorrection.UsableWorth then
                    Some $"the weights that would correct it are worth only {show (round worth)} draws"
                else
                    None }

    let integrate (execution: Execution) (seed: Seed) (located: Located) : Integrated =
        let problem = located.Problem
        let model = problem.Model
        if
            problem.IsGaussian
            || problem.Priors.Free.Length + problem.Priors.Varying.Length = 0 && not problem.Model.Fields.HasCommon
        then
            linearised execution seed located
        else
            let nonlinearity = LaplaceCorrection.measure execution (Seed.split 2 seed) located
            let worst = max nonlinearity.Shared nonlinearity.Own
            if not model.Method.IsMcmc && worst < Negligible then
                linearised execution seed located
            elif model.Method.IsMcmc || model.Integration.IsAuto then
                corrected execution seed located nonlinearity
            else
                { linearised execution seed located with
                    Fault =
                        if worst > Tolerable then
                            Some "the posterior of the parameters is far from normal"
                        else
                            None }
