namespace Calib.Core

open System

/// Samples a fleet's posterior, starting from its Laplace approximation.
[<RequireQualifiedAccess>]
module internal FleetSampler =
    /// The fitted proposal for the hyperparameters, with a standard normal for each free parameter.
    let private initial (integrated: Integrated) : StudentComponent[] =
        let cloud, free = integrated.Cloud, integrated.Located.Setup.Priors.Free.Length
        let size = cloud.Points[0].Length
        let fitted =
            if size > 0 && Statistics.effectiveSize cloud.Weights > 20.0 && cloud.Rule <> Quadrature.Ccd then
                Proposal.fit 4 cloud.Weights cloud.Points
            else
                [||]
        let widen (lobe: StudentComponent) =
            let scale = Matrix(size, size)
            Product.addGram 1.0 lobe.Root scale
            Matrix.init (size + free) (size + free) (fun i j ->
                if i < size && j < size then scale[i, j]
                elif i = j then 1.0
                else 0.0)
            |> Proposal.lobe lobe.Share (Array.append lobe.Centre (Array.zeroCreate free))
        (if fitted.Length > 0 then fitted else Proposal.ofModes integrated.Located.Modes)
        |> Array.choose widen

    /// The chains, and nodes for prediction from a thousand of their draws. `names` follow the walker's record.
    let run (execution: Execution) (seed: Seed) (names: string[]) (integrated: Integrated) : Run * FleetNode[] =
        let setup, around = integrated.Located.Setup, integrated.Located.Latent
        let priors, linearisation = setup.Priors, Linearisation.at Workspace.Lasting setup around
        let sampling, free = priors.Model.Sampling, priors.Free.Length
        // An iteration on a nonlinear model takes many evaluations, and sampling that nobody asked for stops sooner.
        let budget =
            if FleetPriors.isGaussian priors then 4e9
            elif priors.Model.Method = Method.Mcmc then 5e8
            else 1e8
        let cap =
            int (Math.Clamp(min (budget / FleetProblem.cost setup) (1e7 / float (names.Length + 1)), 500.0, 12000.0))
        if float sampling.Chains * float (defaultArg sampling.Draws cap) * float names.Length > 2e8 then
            refuse "The draws would hold more than 200 million numbers. Ask for fewer with [[draws]], and use [[thin]]."
        let hints = { Hints.Standard with LeastWarmup = 300; LeastWork = 2000.0; MostDraws = cap }
        let run =
            Sampler.run execution seed sampling hints names (initial integrated) (fun () ->
                FleetWalker(setup, linearisation, integrated.Located.Modes[0].Precision).Chain)
        let all, gaussian = Array.concat run.Records, FleetPriors.isGaussian priors
        let kept = Indices.pick (Indices.spaced all.Length (if gaussian then 400 else 1000)) all
        let node (record: float[]) =
            let theta, first = Vector.replace priors.Free record around.Theta, free + priors.FreeHyperparameters.Length
            let offsets =
                Array.init (record.Length - 1 - first) (fun i ->
                    record[first + i] - theta[priors.Varying[i % priors.Varying.Length]])
            { Weight = 1.0 / float kept.Length
              Point = record[free .. first - 1]
              Latent = (if gaussian then around else { Theta = theta; Offsets = offsets })
              Pinned = not gaussian }
        run, Array.map node kept

    /// Draws from a mixture of posteriors, given a run on each and their weights. The first run sets the length.
    let interleave (execution: Execution) (seed: Seed) (weights: float[]) (runs: Run[]) : Run =
        if runs.Length = 1 then
            runs[0]
        else
            let generator, count, chances = Generator seed, runs[0].Records[0].Length, Statistics.resample weights 1000
            let records =
                Array.init runs[0].Records.Length (fun chain ->
                    Array.init count (fun draw ->
                        let source = runs[chances[generator.Below chances.Length]].Records[chain]
                        source[int (int64 draw * int64 source.Length / int64 count)]))
            { runs[0] with
                Records = records
                Convergence = Diagnostics.assessAll execution runs[0].Convergence.Length records
                Outcome = (defaultArg (runs |> Array.tryFind (fun run -> Result.isError run.Outcome)) runs[0]).Outcome }
