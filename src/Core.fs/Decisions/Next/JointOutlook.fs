namespace Calib.Core

/// The outlook of a calibration from runs, on further measurements of the real machine. The nodes are draws, so what
/// is unknown of the parameters is in their disagreement.
[<RequireQualifiedAccess>]
module internal JointOutlook =
    [<Literal>]
    let private MostDraws = 128

    /// Adds variance * correlation between the rows' and the columns' points, a row at a time.
    let private addPrior
        (terms: Terms)
        (variance: float)
        (rows: float[][])
        (columns: float[][])
        (count: int)
        (result: Matrix)
        : unit =
        let width = result.Columns
        let spare, values = Array.zeroCreate width, Array.zeroCreate result.Stride
        for i in 0 .. count - 1 do
            let logs =
                Array.map2
                    (fun (own: float[]) (others: float[]) ->
                        if others.Length = 1 then
                            Array.create width (Pairs.logDistance own[i] others[0])
                        else
                            Pairs.between [| own[i] |] others)
                    rows
                    columns
            Pairs.correlate terms logs spare values width
            Simd.addScaled variance values 0 result.Data (i * result.Stride) result.Stride

    let create (joint: JointPosterior) : DesignPosterior =
        let layout = joint.Target.Layout
        let names, inputs, output = JointLayout.allInputs layout, layout.Inputs.Length, layout.Output
        let draws = Indices.pick (Indices.spaced joint.Nodes.Length MostDraws) joint.Nodes
        let distances = lazy (JointDistances.create joint.Jitter layout)
        let at (workspace: Workspace) (node: int) (given: float[][]) =
            let state, likelihood, count =
                joint.Target.State draws[node], JointLikelihood distances.Value, given[0].Length
            let columns = Array.zip names (DesignPosterior.inputsOf given)
            let points, places = JointLayout.scaled columns layout.Inputs, JointLayout.scaled columns layout.Places
            let runs, sites, defined = layout.Runs, layout.Sites, likelihood.At state > -infinity
            // Kriging from the runs, and then from what the sites add. The last two rows of that carry the mean.
            let byRuns, bySites = workspace.Matrix(runs.Size, count), workspace.Matrix(sites.Size + 2, count)
            addPrior
                state.Simulator
                state.SimulatorVariance
                runs.Points
                (Array.append points (Array.map Array.singleton state.Parameters))
                runs.Size
                byRuns
            addPrior state.Simulator state.SimulatorVariance sites.Points[.. inputs - 1] points sites.Size bySites
            addPrior state.Discrepancy state.DiscrepancyVariance sites.Points[inputs..] places sites.Size bySites
            Cholesky.solveLower likelihood.Runs.Root runs.Size byRuns 0
            Product.addTransposed -1.0 likelihood.Cross.Whitened byRuns bySites
            Cholesky.solveLower likelihood.Field sites.Size bySites 0
            let fromRuns =
                Array.init count (fun j ->
                    if defined then
                        state.Mean * (1.0 + bySites[sites.Size + 1, j]) - bySites[sites.Size, j]
                    else
                        nan)
            let added = Matrix(sites.Size, count, bySites.Data)
            let means =
                Projection.weigh added (Array.init sites.Size (fun i -> likelihood.Field[i, sites.Size])) fromRuns
            let explained, square =
                Vector.plus (Matrix.columnSquares byRuns 0 runs.Size) 1.0 (Matrix.columnSquares added 0 sites.Size),
                output.Unit * output.Unit
            { Means = Vector.scaled output.Unit means
              Variances =
                Array.init count (fun j ->
                    square * max 0.0 (state.SimulatorVariance + state.DiscrepancyVariance - explained[j]))
              Noise = Array.create count (square * state.NoiseVariance)
              Between =
                fun left right ->
                    let result = Matrix(left.Length, right.Length)
                    addPrior
                        state.Simulator
                        state.SimulatorVariance
                        (Points.pick left points)
                        (Points.pick right points)
                        left.Length
                        result
                    addPrior
                        state.Discrepancy
                        state.DiscrepancyVariance
                        (Points.pick left places)
                        (Points.pick right places)
                        left.Length
                        result
                    GaussianAtPoints.addProducts -1.0 byRuns left right result
                    GaussianAtPoints.addProducts -1.0 added left right result
                    Simd.scale square result.Data 0 (result.Rows * result.Stride)
                    result }
        let samples =
            Array.append
                (Array.map (Columns.find joint.Data.Field) names)
                [| Array.zeroCreate joint.Data.Response.Length |]
        { Inputs = names
          Machines = [||]
          Lengths = [||]
          Weights = Array.create draws.Length (1.0 / float draws.Length)
          Disagreement = Disagreement.Counts
          At = at
          Samples = samples
          Without = Some(DesignPosterior.byNegativeNoise samples at) }
