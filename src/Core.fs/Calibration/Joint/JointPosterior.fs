namespace Calib.Core

/// A joint calibration that can predict: its data, and some of its draws as every unknown's scaled value.
[<Sealed>]
type internal JointPosterior(target: JointTarget, data: JointData, jitter: float, nodes: float[][], best: float[]) =
    let layout = target.Layout
    let runs, sites, inputs = layout.Runs, layout.Sites, layout.Inputs.Length
    let distances = lazy (JointDistances.create jitter layout)

    let scaled (query: Query) =
        if query.Part = Part.CommonDiscrepancy then
            refuse "One machine has no common discrepancy. Ask for [[part discrepancy]]."
        JointLayout.scaled query.Columns (Array.append layout.Inputs layout.Places)

    let noiseOf (query: Query) (state: JointState) =
        if query.Observed && query.Part = Part.Response then state.NoiseVariance else 0.0

    let unscaled (query: Query) (value: float) =
        (if query.Part = Part.Discrepancy then 0.0 else layout.Output.Origin) + layout.Output.Unit * value

    let predictBlock (execution: Execution) (query: Query) (count: int) (points: float[][]) : Mixture[] =
        let own, places = Array.splitAt inputs points
        let known =
            LogGaps.between (Array.take inputs runs.Points) own,
            LogGaps.between (Array.take inputs sites.Points) own,
            LogGaps.between (Array.skip inputs sites.Points) places
        let krige (likelihood: JointLikelihood) (state: JointState) =
            use workspace = new Workspace(true)
            let at = likelihood.Project(workspace, state, query.Part, points, count, known)
            at.Means, Projection.variances at |> Array.map ((+) (noiseOf query state))
        let each =
            (if query.PlugIn then [| best |] else nodes)
            |> Array.splitInto execution.Threads
            |> Execution.map execution (fun group ->
                let likelihood = JointLikelihood distances.Value
                group
                |> Array.map (fun values ->
                    execution.Cancellation.ThrowIfCancellationRequested()
                    krige likelihood (target.State values)))
            |> Array.concat
        Execution.init execution count (fun j ->
            Mixture.compact
                { Weights = Array.create each.Length (1.0 / float each.Length)
                  Means = each |> Array.map (fun (means, _) -> unscaled query means[j])
                  Sds = each |> Array.map (fun (_, variances) -> layout.Output.Unit * sqrt variances[j]) })

    member _.Target: JointTarget = target
    member _.Data: JointData = data
    member _.Jitter: float = jitter
    member _.Nodes: float[][] = nodes

    /// The draw of highest posterior density.
    member _.Best: float[] = best

    /// With fewer draws, which are enough for a plot.
    member _.Thinned(count: int) : JointPosterior =
        JointPosterior(target, data, jitter, Indices.pick (Indices.spaced nodes.Length count) nodes, best)

    /// Each distinct run's output, and its prediction from the other runs at the best draw (Dubrule 1983).
    member _.LeftOut() : float[] * Mixture[] =
        let likelihood, state = JointLikelihood distances.Value, target.State best
        likelihood.At state |> ignore
        let precision, output = Cholesky.inverse Workspace.Lasting likelihood.Runs.Root, layout.Output
        let weights = Matrix.times precision (runs.Means |> Array.map (fun value -> value - state.Mean))
        let unscaled (value: float) = output.Origin + output.Unit * value
        Array.map unscaled runs.Means,
        weights
        |> Array.mapi (fun i weight ->
            Mixture.normal (unscaled (runs.Means[i] - weight / precision[i, i])) (output.Unit / sqrt precision[i, i]))

    /// The posterior of a part at one draw, at scaled points over the inputs and then the places.
    member _.Projector(values: float[], part: Part) : Workspace -> float[][] -> Projection =
        let likelihood = JointLikelihood distances.Value
        let unknown = LogGaps.none, LogGaps.none, LogGaps.none
        fun workspace points ->
            likelihood.Project(workspace, target.State values, part, points, points[0].Length, unknown)

    interface IDrawn with
        member _.DrawUnknowns(_, seed, count) =
            let order = Generator(seed).Permutation nodes.Length
            target.Coordinates |> Array.map (fun one -> one.Scaling.Name),
            Array.init count (fun k -> nodes[order[k % nodes.Length]])

        member this.DrawPredictions(execution, seed, count, query) =
            let points =
                match scaled query with
                | [||] -> [| Array.zeroCreate query.Count |]
                | some -> some
            // Each node that is used costs a factorisation over the points.
            let affordable =
                int (2e10 / (JointLayout.cost layout + float (min query.Count 1500) ** 2.0 * float query.Count))
            let used =
                if query.PlugIn then
                    [| best |]
                else
                    Indices.pick (Indices.spaced nodes.Length (max 20 affordable)) nodes
            let order = Generator(Seed.split 0 seed).Permutation used.Length
            let groups =
                Execution.init execution (min count used.Length) (fun k ->
                    let generator = Generator(Seed.split (k + 1) seed)
                    let project = this.Projector(used[order[k]], query.Part)
                    let found = Kriging.moments project points
                    let noise = sqrt (noiseOf query (target.State used[order[k]]))
                    let value (j: int) (z: float) =
                        unscaled query (found.Means[j] + sqrt found.Variances[j] * z + noise * generator.Normal())
                    ProcessDraws.standardised generator ((count - k + used.Length - 1) / used.Length) project points
                    |> Array.map (Array.mapi value))
            Array.init count (fun draw -> groups[draw % used.Length][draw / used.Length])

    interface IFitted with
        member _.Inputs = JointLayout.allInputs layout
        member _.Machines = [||]

        member _.PriorDensity name =
            target.Free
            |> Array.tryFind (fun one -> one.Scaling.Name = name)
            |> Option.map JointCoordinate.priorDensity

        member _.Predict(execution, query) =
            let points = scaled query
            let block = max 64 (50000 / JointLayout.size layout)
            let distributions =
                [| for first in 0..block .. query.Count - 1 do
                       execution.Report "predicting" (float first / float query.Count)
                       let count = min block (query.Count - first)
                       yield! predictBlock execution query count (Points.slice first count points) |]
            let far (margin: float) (known: (string * float[])[]) (rulers: ColumnScaling[]) =
                let names = JointLayout.names rulers
                Columns.extrapolation
                    margin
                    names
                    (Array.map (Columns.find known) names)
                    (Array.map (Columns.find query.Columns) names)
            let warning = far 0.1 data.Runs layout.Inputs |> Option.orElse (far 1.0 data.Field layout.Places)
            Predictions(distributions, Option.toList warning, [])
