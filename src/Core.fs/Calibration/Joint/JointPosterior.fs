namespace Calib.Core

/// A joint calibration that can predict: its data, and some of its draws as every quantity's scaled value.
[<Sealed>]
type internal JointPosterior(target: JointTarget, data: JointData, jitter: float, nodes: float[][], best: float[]) =
    let layout = target.Layout
    let runs, sites, inputs = layout.Runs, layout.Sites, layout.Inputs.Length
    let distances = lazy (JointDistances.create jitter layout)

    /// The means and variances at some points for one state, by kriging from the runs and then from what the sites add.
    /// The logarithms are of the points' distances to the runs, to the sites, and to the sites' places.
    let krige
        (query: Query)
        (likelihood: JointLikelihood)
        (count: int)
        (toRuns: float[][], toSites: float[][], toPlaces: float[][])
        (state: JointState)
        =
        if likelihood.At state = -infinity then
            refuse "The saved model's covariance cannot be factored on this machine. Fit it again."
        use workspace = new Workspace(true)
        let m, u = runs.Size, sites.Size
        let withSimulator, withDiscrepancy = query.Part <> Part.Discrepancy, query.Part <> Part.Simulator
        let first, second = workspace.Matrix(m, count), workspace.Matrix(u + 2, count)
        let spare = workspace.Buffer(max m u * count)
        let add (terms: Terms) (variance: float) (logs: float[][]) (rows: int) (into: Matrix) =
            let values = workspace.Buffer(rows * count)
            Pairs.correlate terms logs spare values (rows * count)
            Pairs.addAcross variance values rows count into
        if withSimulator then
            let toParameters = state.Parameters |> Array.map (fun _ -> workspace.Buffer(m * count))
            toParameters
            |> Array.iteri (fun k logs -> Pairs.towards runs.Points[inputs + k] state.Parameters[k] count logs)
            add state.Simulator state.SimulatorVariance (Array.append toRuns toParameters) m first
            add state.Simulator state.SimulatorVariance toSites u second
            Cholesky.solveLower likelihood.Runs.Root m first 0
            Product.addTransposed -1.0 likelihood.Cross.Whitened first second
        if withDiscrepancy then
            add state.Discrepancy state.DiscrepancyVariance toPlaces u second
        Cholesky.solveLower likelihood.Field u second 0
        let byRuns, bySites = Matrix.columnSquares first 0 m, Matrix.columnSquares second 0 u
        let prior =
            (if withSimulator then state.SimulatorVariance else 0.0)
            + (if withDiscrepancy then state.DiscrepancyVariance else 0.0)
        let noise = if query.Observed && query.Part = Part.Response then state.NoiseVariance else 0.0
        // The last two rows are minus the kriging weights' products with the runs' output, and with ones.
        let means =
            Array.init count (fun j ->
                if withSimulator then state.Mean * (1.0 + second[u + 1, j]) - second[u, j] else 0.0)
        for i in 0 .. u - 1 do
            let residual = likelihood.Field[i, u]
            for j in 0 .. count - 1 do
                means[j] <- means[j] + residual * second[i, j]
        means, Array.init count (fun j -> max 0.0 (prior - byRuns[j] - bySites[j]) + noise)

    let predictBlock (execution: Execution) (query: Query) (count: int) (points: float[][]) : Mixture[] =
        let logs (known: float[][]) (first: int) (size: int) =
            Array.init size (fun k -> Pairs.between known[first + k] points[first + k])
        let all = logs runs.Points 0 inputs, logs sites.Points 0 inputs, logs sites.Points inputs layout.Places.Length
        let each =
            (if query.PlugIn then [| best |] else nodes)
            |> Array.splitInto execution.Threads
            |> Execution.map execution (fun group ->
                let likelihood = JointLikelihood distances.Value
                group
                |> Array.map (fun values ->
                    execution.Cancellation.ThrowIfCancellationRequested()
                    krige query likelihood count all (target.State values)))
            |> Array.concat
        let origin, unit = (if query.Part = Part.Discrepancy then 0.0 else layout.Output.Origin), layout.Output.Unit
        Execution.init execution count (fun j ->
            Mixture.compact
                { Weights = Array.create each.Length (1.0 / float each.Length)
                  Means = each |> Array.map (fun (means, _) -> origin + unit * means[j])
                  Sds = each |> Array.map (fun (_, variances) -> unit * sqrt variances[j]) })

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

    interface IFitted with
        member _.Inputs = JointLayout.allInputs layout
        member _.Machines = [||]

        member _.PriorDensity name =
            target.Free
            |> Array.tryFind (fun quantity -> quantity.ColumnScaling.Name = name)
            |> Option.map Quantity.priorDensity

        member _.Predict(execution, query) =
            if query.Part = Part.CommonDiscrepancy then
                refuse "One machine has no common discrepancy. Ask for [[part discrepancy]]."
            let points = JointLayout.scaled query.Columns (Array.append layout.Inputs layout.Places)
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
