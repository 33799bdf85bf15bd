namespace Calib.Core

/// Joint draws at one node.
[<RequireQualifiedAccess>]
module internal NodeDraws =
    /// Beyond this many distinct points, a dense factor for them takes too long.
    [<Literal>]
    let private MostDensePoints = 4000

    /// Added to the diagonal of a covariance that was got by subtraction, as a share of the field's variance.
    [<Literal>]
    let private Jitter = 1e-9

    let private checkCount (count: int) : unit =
        if count > MostDensePoints then
            refuse
                $"Joint draws of this discrepancy take at most {MostDensePoints} distinct points, and there are {count}."

    let private noFactor () : 'T =
        refuse "The discrepancy's covariance at these points has no factor. Ask for fewer points."

    /// Draws of the common field at the probes, without their scales, from its weights in a shared block.
    let private commonField
        (workspace: Workspace)
        (solved: SolvedNode)
        (probes: Probes)
        : Generator -> float[] -> float[] =
        let conditional = solved.Conditional
        match
            FleetProblem.covariance solved.Problem (NodePrediction.hypers solved).Common,
            LinearPrediction.lowRank conditional
        with
        | Some covariance, Some at ->
            let points, places = Points.distinct probes.DiscrepancyInputs
            checkCount points[0].Length
            let weights, _ = at workspace points
            let missed = covariance.Between workspace points points
            let jitter = Jitter * Vector.largest (Matrix.diagonal missed)
            Product.addGram -1.0 weights missed
            for i in 0 .. missed.Rows - 1 do
                missed[i, i] <- max 0.0 missed[i, i] + jitter
            let root = Cholesky.regularised workspace 0.0 missed |> Option.defaultWith noFactor
            fun generator shared ->
                let values = Cholesky.colour root (generator.Normals root.Rows)
                for k in 0 .. weights.Rows - 1 do
                    for i in 0 .. values.Length - 1 do
                        values[i] <- values[i] + weights[k, i] * shared[k]
                Indices.pick places values
        | _ -> fun _ _ -> Array.zeroCreate probes.Machines.Length

    /// Adds one machine's own field, times its scale, to a run of probes in every draw. A draw from the prior at the rows
    /// and the probes is moved by what the rows' residuals say, which makes it one from the posterior (Hoffman and Ribak 1991).
    let private addOwnField
        (solved: SolvedNode)
        (own: Covariance)
        (probes: Probes)
        (first: int, count: int)
        (generator: Generator)
        (residuals: float[][])
        (values: float[][])
        : unit =
        use workspace = new Workspace(true)
        let problem = solved.Problem
        let fields = solved.Conditional.Complement.Fields
        let machine = probes.Machines[first]
        let top = if machine < 0 then 0 else problem.Rows.Starts[machine]
        let size = if machine < 0 then 0 else problem.Rows.SizeOf machine
        let together =
            Array.map2
                Array.append
                (Points.slice top size problem.Rows.DiscrepancyInputs)
                (Points.slice first count probes.DiscrepancyInputs)
        // An input along which the field has no length must not make points distinct.
        problem.OwnAxis
        |> Option.iter (fun axis ->
            for k in problem.Leading .. together.Length - 1 do
                if k <> problem.Leading + axis then
                    System.Array.Clear together[k])
        let points, places = Points.distinct together
        if problem.OwnAxis.IsNone then
            checkCount points[0].Length
        let root =
            Fields.root workspace problem problem.OwnAxis fields.Hypers.Own points
            |> Option.defaultWith noFactor
        let left = workspace.Matrix(size, values.Length)
        for draw in 0 .. values.Length - 1 do
            let prior = root.Apply(generator.Normals points[0].Length)
            for i in 0 .. size - 1 do
                let noise = sqrt fields.Noise[top + i] * generator.Normal()
                left[i, draw] <- residuals[draw][top + i] - problem.Scales[top + i] * prior[places[i]] - noise
            for t in 0 .. count - 1 do
                values[draw][first + t] <- values[draw][first + t] + probes.Scales[first + t] * prior[places[size + t]]
        if size > 0 then
            fields.Own.Whiten(machine, left, 0)
            let moved = workspace.Matrix(count, values.Length)
            Product.addTransposed
                1.0
                (LinearPrediction.ownWeights workspace problem fields own probes first count)
                left
                moved
            for draw in 0 .. values.Length - 1 do
                for t in 0 .. count - 1 do
                    values[draw][first + t] <- values[draw][first + t] + moved[t, draw]

    /// Draws of the parameters, each with the shared block that goes with it.
    let parameters (solved: SolvedNode) (generator: Generator) (count: int) : (Latent * float[])[] =
        Array.init count (fun _ ->
            let normals = generator.Normals(Elimination.normalsFor solved.Conditional)
            Elimination.draw solved.Problem solved.Conditional normals,
            Elimination.sharedBlock solved.Conditional normals)

    /// By draw and probe, on the scale of the noise. Each new machine has parameters and a field of its own.
    let predictions
        (solved: SolvedNode)
        (query: Query)
        (probes: Probes)
        (generator: Generator)
        (count: int)
        : float[][] =
        use workspace = new Workspace(true)
        let problem = solved.Problem
        let complement = solved.Conditional.Complement
        let hypers = NodePrediction.hypers solved
        let total = probes.Machines.Length
        let drawn = parameters solved generator count
        let simulate (latent: Latent, _) =
            use scratch = new Workspace(true)
            let output = scratch.Matrix(total, 1)
            let fresh (_: int) =
                Cholesky.colour hypers.Population.Root (generator.Normals hypers.Population.Size)
            if query.Part.IsResponse || query.Part.IsSimulator then
                NodePrediction.simulateInto problem latent fresh probes output
            Matrix.column output 0
        let simulated = Array.map simulate drawn
        let common = commonField workspace solved probes
        let withCommon (levels: float[]) (_, shared: float[]) =
            if query.Part.IsSimulator then
                Array.copy levels
            else
                Array.map3
                    (fun level scale field -> level + scale * field)
                    levels
                    probes.Scales
                    (common generator shared)
        let values = Array.map2 withCommon simulated drawn
        let residuals (latent: Latent, shared: float[]) =
            let field =
                Elimination.commonAtRows problem complement.Fields (Elimination.atKnots solved.Conditional shared)
            Vector.minus
                (Vector.minus problem.Working.Values field)
                (Linearisation.linearValues problem complement.Linearisation latent)
        match FleetProblem.covariance problem hypers.Own with
        | Some own when query.Part.IsResponse || query.Part.IsDiscrepancy ->
            let each = Array.map residuals drawn
            for struct (first, size) in Probes.runs probes.Machines do
                addOwnField solved own probes (first, size) generator each values
        | _ -> ()
        if query.Observed then
            let noises = hypers.Noise |> Array.map (fun noise -> RowLikelihood noise.Freedom)
            for levels, path in Array.zip simulated values do
                for t in 0 .. total - 1 do
                    let sd = sqrt (NodePrediction.noiseAt solved probes t levels[t])
                    path[t] <- path[t] + sd * noises[Probes.responseOf probes t].Draw generator
        values
