namespace Calib.Core

/// The posterior covariance of a fleet's responses. Two points covary through the shared block, through what its
/// knots miss of the common field, and, on one machine, through its own field and its varying parameters.
[<RequireQualifiedAccess>]
module internal FleetOutlook =
    [<Literal>]
    let private MostNodes = 48

    /// A part's node. Even a sampled one is linearised again, so that the parameters' uncertainty is in its covariance.
    let private solved (problem: FleetProblem) (node: FleetNode) : Lazy<SolvedNode> =
        lazy (NodePrediction.solve Workspace.Lasting problem { node with Held = Held.Nothing })

    /// The prior covariance of a field, with the discrepancy's scale.
    let private scaledPrior (covariance: Covariance) (probes: Probes) (left: int[]) (right: int[]) : Matrix =
        let result =
            covariance.Between
                Workspace.Lasting
                (Points.pick left probes.DiscrepancyInputs)
                (Points.pick right probes.DiscrepancyInputs)
        GaussianAtPoints.rescale (Indices.pick left probes.Scales) (Indices.pick right probes.Scales) result
        result

    /// The covariances within one machine, whose probes are a run from `first`, given the shared block.
    let private local
        (workspace: Workspace)
        (state: SolvedNode)
        (slopes: Matrix)
        (own: Covariance option)
        (probes: Probes)
        (first: int)
        (count: int)
        : int[] -> int[] -> Matrix =
        let complement, machine = state.Conditional.Complement, probes.Machines[first]
        let weights =
            if machine < 0 then
                None
            else
                own
                |> Option.map (fun field ->
                    LinearPrediction.ownWeights workspace state.Problem complement.Fields field probes first count)
        let loadings, _ =
            LinearPrediction.ofMachine workspace state.Problem complement (Some slopes) weights machine first count
        let offsets = Matrix.init complement.Varying count (fun a t -> loadings[complement.Size + 1 + a, t])
        fun left right ->
            let result =
                own
                |> Option.map (fun field -> scaledPrior field probes left right)
                |> Option.defaultWith (fun () -> Matrix(left.Length, right.Length))
            let rows, columns = left |> Array.map (fun t -> t - first), right |> Array.map (fun t -> t - first)
            weights
            |> Option.iter (fun explained -> GaussianAtPoints.addProducts -1.0 explained rows columns result)
            GaussianAtPoints.addProducts 1.0 offsets rows columns result
            result

    /// With `asFitted`, what the knots miss counts as noise, as it did for the samples in the fit.
    let private ofPart
        (workspace: Workspace)
        (fleet: FleetPosterior)
        (asFitted: bool)
        (state: SolvedNode)
        (points: float[][])
        : GaussianAtPoints =
        let problem, conditional, count = state.Problem, state.Conditional, points[0].Length
        let order = Points.order [| Array.last points |] count
        let machines, ranks = Indices.pick order (Array.last points), Array.zeroCreate count
        order |> Array.iteri (fun rank point -> ranks[point] <- rank)
        let names = FleetModel.allInputs problem.Priors.Model
        let plain = orRefuse (Query.at (Array.zip names (Array.take names.Length points)))
        let query =
            if fleet.Data.Which.Length = 0 then
                plain
            else
                { plain with
                    Count = count
                    Responses = Some(points[names.Length] |> Array.map (fun place -> fleet.Data.Responses[int place])) }
        let probes = fleet.ProbesOf(problem, query, Array.map int machines, order)
        let hypers, slopes = conditional.Complement.Fields.Hypers, NodePrediction.simulate workspace state [||] probes
        let own = FleetProblem.covariance problem hypers.Own
        let loadings, common =
            LinearPrediction.compute workspace problem conditional (Some slopes, own, true) true probes,
            LinearPrediction.common workspace conditional probes
        let locals =
            dict
                [ for struct (first, size) in Probes.runs (Array.map int machines) ->
                      machines[first], lazy (local workspace state slopes own probes first size) ]
        let missed = if asFitted && problem.Basis.IsNone then Option.map snd common else None
        { Means =
            if conditional.LogEvidence > -infinity then
                Indices.pick ranks loadings.Means
            else
                Array.create count nan
          Variances = Indices.pick ranks loadings.Variances
          Noise =
            ranks
            |> Array.map (fun rank ->
                NodePrediction.noiseAt state probes rank slopes[rank, 0]
                + (missed |> Option.fold (fun _ each -> each[rank]) 0.0))
          Between =
            fun leftPoints rightPoints ->
                let left, right = Indices.pick leftPoints ranks, Indices.pick rightPoints ranks
                let result =
                    match common with
                    | Some(weights, _) when not asFitted ->
                        let prior = scaledPrior (FleetProblem.covariance problem hypers.Common).Value probes left right
                        GaussianAtPoints.addProducts -1.0 weights left right prior
                        prior
                    | _ -> Matrix(left.Length, right.Length)
                GaussianAtPoints.addProducts 1.0 loadings.Shared left right result
                GaussianAtPoints.addWithinMachines machines left right (fun machine -> locals[machine].Value) result
                result }

    /// Machines that were fitted alone share nothing.
    let private ofIndividuals
        (workspace: Workspace)
        (fleet: FleetPosterior)
        (asFitted: bool)
        (states: Lazy<SolvedNode>[])
        (points: float[][])
        : GaussianAtPoints =
        let machines, places = Array.last points, Array.zeroCreate points[0].Length
        let beliefs =
            dict
                [ for machine, members in Array.init machines.Length id |> Array.groupBy (Array.get machines) do
                      if machine < 0.0 then
                          refuse
                              "Each machine was fitted alone, so nothing measured tells of a new one. Name only machines that the fit saw, or fit with [[model shared]]."
                      members |> Array.iteri (fun place point -> places[point] <- place)
                      machine,
                      ofPart
                          workspace
                          fleet
                          asFitted
                          states[int machine].Value
                          (Points.pick members points
                           |> Array.updateAt (points.Length - 1) (Array.zeroCreate members.Length)) ]
        let each (values: GaussianAtPoints -> float[]) =
            machines |> Array.mapi (fun point machine -> (values beliefs[machine])[places[point]])
        { Means = each (fun belief -> belief.Means)
          Variances = each (fun belief -> belief.Variances)
          Noise = each (fun belief -> belief.Noise)
          Between =
            fun left right ->
                let result = Matrix(left.Length, right.Length)
                GaussianAtPoints.addWithinMachines
                    machines
                    left
                    right
                    (fun machine a b -> beliefs[machine].Between (Indices.pick a places) (Indices.pick b places))
                    result
                result }

    /// Each of several responses in units of the sd of its measurements, so that their sds can be averaged. Points have
    /// their response in this column.
    let private inCommonUnits
        (fleet: FleetPosterior)
        (column: int)
        (at: Workspace -> int -> float[][] -> GaussianAtPoints)
        : Workspace -> int -> float[][] -> GaussianAtPoints =
        let data = fleet.Data
        let factor (response: int) (model: ResponseModel) =
            let values =
                Indices.pick (Indices.indicesWhere data.Count (fun row -> data.Which[row] = response)) data.Response
            let sd = Statistics.sd (values |> Array.map (Observation.working model.Observation))
            if sd > 0.0 then 1.0 / sd else 1.0
        let each = Array.mapi factor fleet.Priors.Model.Responses
        fun workspace node points ->
            let found = at workspace node points
            let factors = points[column] |> Array.map (fun place -> each[int place])
            let squared = Array.map2 (fun (factor: float) variance -> factor * factor * variance) factors
            { Means = Array.map2 (*) factors found.Means
              Variances = squared found.Variances
              Noise = squared found.Noise
              Between =
                fun left right ->
                    let result = found.Between left right
                    GaussianAtPoints.rescale (Indices.pick left factors) (Indices.pick right factors) result
                    result }

    let create (fleet: FleetPosterior) : DesignPosterior =
        let model, data = fleet.Priors.Model, fleet.Data
        let inputs, alone = FleetModel.allInputs model, fleet.Parts[0].Machine <> Groups.Whole
        let nodesOf (parts: FleetPart[]) =
            [| for part in parts do
                   let problem, total = fleet.ProblemOf part, part.Nodes |> Array.sumBy (fun node -> node.Weight)
                   for node in part.Nodes -> solved problem node, part.Weight * node.Weight / total |]
            |> Array.unzip
        let weights, at =
            if alone then
                let drawn =
                    Array.init (max 1 data.Labels.Length) (fun machine ->
                        let states, weights =
                            nodesOf (fleet.Parts |> Array.filter (fun part -> max 0 part.Machine = machine))
                        Indices.pick (Statistics.resample weights MostNodes) states)
                Array.create MostNodes (1.0 / float MostNodes),
                (fun asFitted workspace node ->
                    ofIndividuals workspace fleet asFitted (drawn |> Array.map (fun states -> states[node])))
            else
                let states, weights = nodesOf fleet.Parts
                let kept = DesignPosterior.thinned MostNodes weights
                Vector.scaled (1.0 / Array.sumBy snd kept) (Array.map snd kept),
                (fun asFitted workspace node -> ofPart workspace fleet asFitted states[fst kept[node]].Value)
        let several = data.Which.Length > 0
        let which =
            [| if several then
                   Array.map float data.Which |]
        let samples =
            Array.concat [ Array.map (Columns.find data.Columns) inputs; which; [| Array.map float data.Machine |] ]
        let inUnits = if several then inCommonUnits fleet inputs.Length else id
        { Inputs =
            Array.append
                inputs
                [| if several then
                       Surrogate.OutputColumn |]
          Machines = data.Labels
          Responses = if several then data.Responses else [||]
          Lengths = [||]
          Weights = weights
          Disagreement = if alone then Disagreement.WithinMachines else Disagreement.Counts
          At = inUnits (at false)
          Samples = samples
          Without = Some(DesignPosterior.byNegativeNoise samples (inUnits (at true))) }
