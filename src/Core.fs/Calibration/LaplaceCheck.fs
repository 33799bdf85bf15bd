namespace Calib.Core

open System

/// Measures how far the Laplace step is from the true posterior of the parameters.
///
/// With e standard normal under the approximation and r(e) the true log density less the approximate one, the mean
/// of e moves by E[r'] and its variance by E[r''], to first order. Those averages stay precise in a large fleet,
/// where importance weights exp(r) collapse however mild each machine's nonlinearity is.
[<RequireQualifiedAccess>]
module internal LaplaceCheck =
    [<NoEquality; NoComparison>]
    type private Probe =
        {
            /// For each free parameter, in posterior sds: the shift of its mean, and the change of its sd.
            Shifts: float[]
            Stretches: float[]
            /// The variance of r for one machine.
            Roughness: float
        }

    let private probe (setup: Setup) (seed: Seed) (pairs: int) (point: float[], latent: Latent) : Probe =
        use workspace = new Workspace(true)
        let fields, linearisation =
            Fields.create workspace setup (Setup.hypers setup point), Linearisation.at workspace setup latent
        let conditional, pinned =
            Elimination.solve workspace setup fields linearisation, Elimination.pin workspace setup fields linearisation
        let excess (normals: float[]) =
            use scratch = new Workspace(true)
            let drawn = Elimination.draw setup conditional normals
            // A draw where the simulator is undefined counts as a large, finite departure.
            Laplace.remainder
                setup
                pinned
                linearisation
                (Linearisation.residuals setup (Linearisation.pinned scratch setup drawn))
                drawn
            |> max -1e3
        let generator, count = Generator seed, Elimination.normalsFor conditional
        let draws =
            Array.init pairs (fun _ -> generator.Normals count)
            |> Array.collect (fun z -> [| z; Sample.scaled -1.0 z |])
        let here = Array.map excess draws
        let free, size = setup.Priors.Free.Length, conditional.Reduced.Size
        let moments (k: int) =
            // The direction in e along which this parameter, and no uncorrelated combination, changes.
            let loading =
                Cholesky.lowerOf
                    conditional.Factor
                    (Array.init size (fun i -> if i = size - free + k then 1.0 else 0.0))
            let direction =
                Array.append
                    (Sample.scaled (1.0 / sqrt (Sample.squares loading)) loading)
                    (Array.zeroCreate (count - size))
            let along (step: float) = draws |> Array.averageBy (fun z -> excess (Sample.plus z step direction))
            let above, below = along 0.5, along -0.5
            above - below, 2.0 * (above + below - 2.0 * Sample.mean here)
        let shifts, stretches = Array.unzip (Array.init free moments)
        { Shifts = shifts
          Stretches = stretches
          Roughness =
            Sample.variance here / (if setup.Priors.Varying.Length > 0 then float setup.Rows.Machines else 1.0) }

    /// What is poor about the Laplace step at these typical hyperparameters and modes, if anything.
    let run (execution: Execution) (seed: Seed) (setup: Setup) (nodes: (float[] * Latent)[]) : string option =
        let pairs = if setup.Rows.Count > 20000 then 1 else 6
        let probes = Execution.init execution nodes.Length (fun i -> probe setup (Seed.split i seed) pairs nodes[i])
        let error (k: int) =
            let mean (pick: Probe -> float[]) = probes |> Array.averageBy (fun found -> (pick found)[k])
            max (abs (mean (fun found -> found.Shifts))) (abs (mean (fun found -> found.Stretches)))
        match Sample.indicesWhere setup.Priors.Free.Length (fun k -> not (error k < 0.15)) with
        | [||] when probes |> Array.averageBy (fun found -> found.Roughness) < 0.3 -> None
        | [||] -> Some "the posterior of the parameters is far from normal"
        | poor ->
            let names = Sample.pick (Sample.pick poor setup.Priors.Free) setup.Priors.Model.Simulator.ParameterNames
            let worst = Array.max (Array.map error poor)
            Some(
                "the mean or sd of "
                + listed names
                + " may be off by "
                + (if worst < 1.0 then "about " + show (Math.Round(worst, 2)) else "more than 1")
                + " posterior sd"
            )
