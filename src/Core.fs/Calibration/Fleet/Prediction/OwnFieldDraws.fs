namespace Calib.Core

/// Draws of the parameters and of the common field, as the machines' own fields need them.
[<NoEquality; NoComparison>]
type internal DrawnSoFar =
    {
        Solved: SolvedNode
        Latents: Latent[]
        /// The common field at its knots, or its inducing weights, with a column for each draw.
        Common: Matrix
    }

/// Draws each machine's own field, given all the rest.
[<RequireQualifiedAccess>]
module internal OwnFieldDraws =
    /// Beyond this many distinct points, a dense factor for them takes too long.
    [<Literal>]
    let private MostDensePoints = 4000

    /// Added to the diagonal of a covariance that was got by subtraction, as a share of each point's variance.
    [<Literal>]
    let private Jitter = 1e-9

    /// Up to this many probes of one machine, a factor of their posterior covariance is the cheaper way to draw.
    [<Literal>]
    let private FewProbes = 48

    let checkCount (count: int) : unit =
        if count > MostDensePoints then
            refuse
                $"Joint draws of this discrepancy take at most {MostDensePoints} distinct points, and there are {count}."

    let private noFactor () : 'T =
        refuse "The discrepancy's covariance at these points has no factor. Ask for fewer points."

    /// The factor of what is left of a covariance once these weights have explained some. It changes the covariance.
    let rootLess (workspace: Workspace) (weights: Matrix) (covariance: Matrix) : Matrix =
        let variances = Matrix.diagonal covariance
        Product.addGram -1.0 weights covariance
        for i in 0 .. covariance.Rows - 1 do
            covariance[i, i] <- max 0.0 covariance[i, i] + Jitter * variances[i] + 1e-300
        Cholesky.regularised workspace 0.0 covariance |> Option.defaultWith noFactor

    /// From draws of the parameters, each with its shared block as `Elimination.atKnots` gives it.
    let given (solved: SolvedNode) (drawn: (Latent * float[])[]) : DrawnSoFar =
        { Solved = solved
          Latents = Array.map fst drawn
          Common = Matrix.init solved.Conditional.Complement.FieldSize drawn.Length (fun k draw -> (snd drawn[draw])[k]) }

    /// What one machine's rows leave for its own field and the noise, with a column for each draw.
    let private residuals (workspace: Workspace) (drawn: DrawnSoFar) (machine: int) : Matrix =
        let problem = drawn.Solved.Problem
        let priors = problem.Priors
        let complement = drawn.Solved.Conditional.Complement
        let around = complement.Linearisation
        let draws = drawn.Latents.Length
        let steps = workspace.Matrix(around.Output.Columns - 1, draws)
        for draw in 0 .. (if steps.Rows = 0 then -1 else draws - 1) do
            let latent = drawn.Latents[draw]
            for k in 0 .. steps.Rows - 1 do
                steps[k, draw] <- latent.Theta[k] - around.Latent.Theta[k]
            for a in 0 .. priors.Varying.Length - 1 do
                let change = Latent.offset priors latent machine a - Latent.offset priors around.Latent machine a
                steps[priors.Varying[a], draw] <- steps[priors.Varying[a], draw] + change
        let left = workspace.Matrix(problem.Rows.SizeOf machine, draws)
        let inline take (factor: float) (source: Matrix) (k: int) (i: int) =
            Simd.addScaled -factor source.Data (k * source.Stride) left.Data (i * left.Stride) left.Stride
        for i in 0 .. left.Rows - 1 do
            let row = problem.Rows.Starts[machine] + i
            (left.Row i).Fill(problem.Working.Values[row] - around.Output[row, 0])
            for k in 0 .. steps.Rows - 1 do
                // A fixed parameter's derivative may be undefined.
                if System.Double.IsFinite around.Output[row, 1 + k] then
                    take around.Output[row, 1 + k] steps k i
            match problem.Basis, complement.Fields.Inducing with
            | Some basis, _ when drawn.Common.Rows > 0 ->
                for a in 0 .. min 3 (drawn.Common.Rows - 1 - basis.First[row]) do
                    take basis.Weights[4 * row + a] drawn.Common (basis.First[row] + a) i
            | _, Some(_, weights) ->
                for k in 0 .. weights.Rows - 1 do
                    take (weights[k, row] * problem.Scales[row]) drawn.Common k i
            | _ -> ()
        left

    /// Draws from the prior at a machine's rows and probes. Those at the rows, with noise, are taken from its residuals,
    /// so that kriging these makes the draws at the probes ones from the posterior (Hoffman and Ribak 1991).
    let private fromPrior
        (workspace: Workspace)
        (solved: SolvedNode)
        (probes: Probes, first: int)
        (generator: Generator)
        (left: Matrix)
        (paths: Matrix)
        : unit =
        let problem = solved.Problem
        let fields = solved.Conditional.Complement.Fields
        let top = problem.Rows.Starts[max 0 probes.Machines[first]]
        let together =
            Array.map2
                Array.append
                (Points.slice top left.Rows problem.Rows.DiscrepancyInputs)
                (Points.slice first paths.Rows probes.DiscrepancyInputs)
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
        for draw in 0 .. paths.Columns - 1 do
            let prior = root.Apply(generator.Normals points[0].Length)
            for i in 0 .. left.Rows - 1 do
                let noise = sqrt fields.Noise[top + i] * generator.Normal()
                left[i, draw] <- left[i, draw] - problem.Scales[top + i] * prior[places[i]] - noise
            for t in 0 .. paths.Rows - 1 do
                paths[t, draw] <- probes.Scales[first + t] * prior[places[left.Rows + t]]

    /// Draws of what kriging leaves unknown at a few probes.
    let private fromPosterior
        (workspace: Workspace)
        (own: Covariance, weights: Matrix)
        (probes: Probes, first: int)
        (generator: Generator)
        (paths: Matrix)
        : unit =
        let points = Points.slice first paths.Rows probes.DiscrepancyInputs
        let covariance = own.Between workspace points points
        let normals = workspace.Matrix(paths.Rows, paths.Columns)
        for t in 0 .. paths.Rows - 1 do
            for k in 0 .. paths.Rows - 1 do
                covariance[t, k] <- covariance[t, k] * probes.Scales[first + t] * probes.Scales[first + k]
            for draw in 0 .. paths.Columns - 1 do
                normals[t, draw] <- generator.Normal()
        let root = rootLess workspace weights covariance
        for t in 1 .. root.Rows - 1 do
            (root.Row t).Slice(0, t).Clear()
        Product.addTransposed 1.0 root normals paths

    /// Adds one machine's own field, times its scale, to its run of probes in every draw.
    let add
        (drawn: DrawnSoFar)
        (own: Covariance)
        (probes: Probes)
        (first: int, count: int)
        (generator: Generator)
        (values: float[][])
        : unit =
        use workspace = new Workspace(true)
        let solved = drawn.Solved
        let fields = solved.Conditional.Complement.Fields
        let machine = probes.Machines[first]
        let left, weights =
            if machine < 0 then
                Matrix(0, values.Length), Matrix(0, count)
            else
                residuals workspace drawn machine,
                LinearPrediction.ownWeights workspace solved.Problem fields own probes first count
        let paths = workspace.Matrix(count, values.Length)
        if count <= min FewProbes (4 * values.Length) then
            fromPosterior workspace (own, weights) (probes, first) generator paths
        else
            fromPrior workspace solved (probes, first) generator left paths
        if machine >= 0 then
            fields.Own.Whiten(machine, left, 0)
            Product.addTransposed 1.0 weights left paths
        for draw in 0 .. values.Length - 1 do
            let path = values[draw]
            for t in 0 .. count - 1 do
                path[first + t] <- path[first + t] + paths[t, draw]
