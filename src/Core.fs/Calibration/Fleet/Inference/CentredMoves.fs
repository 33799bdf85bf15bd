namespace Calib.Core

/// Metropolis-Hastings moves on a nonlinear fleet that lean on no one linearisation. Each gives the state that it
/// proposes, and the logarithm of its acceptance ratio.
[<RequireQualifiedAccess>]
module internal CentredMoves =
    /// The Gaussian that the simulator's linearisation at one value of the parameters implies.
    [<NoEquality; NoComparison>]
    type private Local = { Conditional: Conditional; Mean: Latent; LogPosterior: float; LogPrecision: float }

    /// With `held`, the offsets stay as they are.
    let private localAt
        (workspace: Workspace)
        (setup: FleetProblem)
        (pinned: Conditional)
        (held: bool)
        (latent: Latent)
        : Local option =
        let linearisation, fields = Linearisation.at workspace setup latent, pinned.Reduced.Fields
        let moving = if held then { fields with Hypers = { fields.Hypers with Spreads = [||] } } else fields
        let conditional = Elimination.solve workspace setup moving linearisation
        let reduced = conditional.Reduced
        if conditional.LogEvidence > -infinity then
            Some
                { Conditional = conditional
                  Mean =
                    (let mean = Elimination.mean setup conditional in
                     if held then { mean with Offsets = latent.Offsets } else mean)
                  LogPosterior = Laplace.objective setup pinned linearisation
                  LogPrecision =
                    Cholesky.logDeterminant conditional.Factor reduced.Size + reduced.LogDeterminant
                    - 2.0 * Array.sumBy log reduced.Sds }
        else
            None

    /// The squared distance between two values of the parameters, in the local Gaussian's precision.
    let private distance (setup: FleetProblem) (pinned: Conditional) (local: Local) (a: Latent) (b: Latent) : float =
        let reduced = local.Conditional.Reduced
        let residuals = Linearisation.linearResiduals setup reduced.Linearisation
        let inUnits (sizes: float[]) = Array.mapi (fun i (step: float) -> step / sizes[i % sizes.Length])
        Elimination.squares setup pinned (Vector.minus (residuals a) (residuals b))
        + Vector.squares (inUnits reduced.Sds (Indices.pick setup.Priors.Free (Vector.minus a.Theta b.Theta)))
        + Vector.squares (inUnits pinned.Reduced.Fields.Hypers.Spreads (Vector.minus a.Offsets b.Offsets))

    /// Moves the parameters, with or without the machines' offsets, by a Crank-Nicolson step about the Gaussian that is local to them, so the chain
    /// follows a curved ridge (Beskos et al. 2017). A step of 1 is a fresh draw from that Gaussian.
    let parameters
        (setup: FleetProblem)
        (pinned: Conditional)
        (generator: Generator)
        (held: bool)
        (step: float)
        (from: Latent)
        : Latent * float =
        use workspace = new Workspace(true)
        let keep = sqrt (1.0 - step * step)
        let logProposal (local: Local) (start: Latent) (reached: Latent) =
            0.5
            * (local.LogPrecision
               - distance setup pinned local reached (Latent.between local.Mean keep start) / (step * step))
        match localAt workspace setup pinned held from with
        | None -> from, -infinity
        | Some here ->
            let normals = Vector.scaled step (generator.Normals(Elimination.normalsFor here.Conditional))
            let drawn, pull = Elimination.draw setup here.Conditional normals, Latent.between here.Mean keep from
            let next =
                { Theta = Vector.plus drawn.Theta 1.0 (Vector.minus pull.Theta here.Mean.Theta)
                  Offsets =
                    if held then
                        from.Offsets
                    else
                        Vector.plus drawn.Offsets 1.0 (Vector.minus pull.Offsets here.Mean.Offsets) }
            match localAt workspace setup pinned held next with
            | None -> from, -infinity
            | Some there ->
                next, there.LogPosterior - here.LogPosterior + logProposal there next from - logProposal here from next

    /// The log posterior of the hyperparameters with the parameters held still. `values` is the simulator there.
    let hyperparameters (setup: FleetProblem) (values: Linearisation) (point: float[]) : float =
        use workspace = new Workspace(true)
        let hypers = FleetProblem.hypers setup point
        let population =
            values.Latent.Offsets
            |> Array.mapi (fun i offset -> Gauss.logDensity 0.0 hypers.Spreads[i % hypers.Spreads.Length] offset)
        FleetPriors.logDensity setup.Priors point
        + Array.sum population
        + (Elimination.solve workspace setup (Fields.create workspace setup hypers) values).LogEvidence

    /// Standard normal numbers from which `Elimination.draw` gives these parameters. Those of the common field are
    /// not settled by that, and are drawn from their conditional distribution.
    let normalsOf (setup: FleetProblem) (conditional: Conditional) (generator: Generator) (latent: Latent) : float[] =
        use workspace = new Workspace(true)
        let reduced, priors = conditional.Reduced, setup.Priors
        let around, size, count = reduced.Linearisation.Latent, reduced.Size, reduced.Spreads.Length
        let fitted = workspace.Matrix(setup.Rows.Count, 1)
        Linearisation.linearResiduals setup reduced.Linearisation latent
        |> Array.iteri (fun row residual -> fitted[row, 0] <- setup.Rows.Response[row] - residual)
        let given = Elimination.solve workspace setup reduced.Fields { Latent = latent; Output = fitted }
        let shared =
            Array.append
                (Elimination.sharedBlock given (generator.Normals given.Reduced.Size))
                (priors.Free |> Array.mapi (fun k at -> (latent.Theta[at] - around.Theta[at]) / reduced.Sds[k]))
        let normals =
            Cholesky.timesUpper conditional.Factor shared
            |> Array.mapi (fun i value -> value - conditional.Factor[i, size])
        // With the machines' own normals at zero, the draw is their conditional mean.
        let centre = Elimination.draw setup conditional (Array.append normals (Array.zeroCreate reduced.Coupling.Rows))
        reduced.Roots
        |> Array.mapi (fun machine root ->
            Cholesky.timesUpper
                root
                (Array.init count (fun a ->
                    (latent.Offsets[machine * count + a] - centre.Offsets[machine * count + a]) / reduced.Spreads[a])))
        |> Array.concat
        |> Array.append normals
