namespace Calib.Core

open System

/// How the true posterior of each free parameter's coordinate differs from the Laplace step's.
[<NoEquality; NoComparison>]
type internal LaplaceCorrection =
    {
        /// What to add to the mean, then to each machine's values. Empty where there is nothing to correct, or no way to.
        Shifts: float[]
        /// What to multiply the sd by.
        Factors: float[]
        /// What stays poor after that.
        Fault: string option
    }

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
            Sds: float[]
            /// How far those shifts carry each machine's varying parameters.
            Carried: float[]
            /// The variance of r for one machine.
            Roughness: float
        }

    let private probe (setup: FleetProblem) (seed: Seed) (pairs: int) (point: float[], latent: Latent) : Probe =
        use workspace = new Workspace(true)
        let fields, linearisation =
            Fields.create workspace setup (FleetProblem.hypers setup point), Linearisation.at workspace setup latent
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
            |> Array.collect (fun z -> [| z; Vector.scaled -1.0 z |])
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
                    (Vector.scaled (1.0 / sqrt (Vector.squares loading)) loading)
                    (Array.zeroCreate (count - size))
            let along (step: float) = draws |> Array.averageBy (fun z -> excess (Vector.plus z step direction))
            let above, below = along 0.5, along -0.5
            above - below,
            2.0 * (above + below - 2.0 * Statistics.mean here),
            conditional.Reduced.Sds[k] * sqrt (Vector.squares loading)
        let shifts, stretches, sds = Array.unzip3 (Array.init free moments)
        let steps =
            Array.append
                (Array.zeroCreate (size - free))
                (Array.map3 (fun shift sd unit -> shift * sd / unit) shifts sds conditional.Reduced.Sds)
        let ownValues (normals: float[]) =
            let drawn = Elimination.draw setup conditional normals
            drawn.Offsets
            |> Array.mapi (fun i offset -> offset + drawn.Theta[setup.Priors.Varying[i % setup.Priors.Varying.Length]])
        let moved = Array.zeroCreate count
        Array.blit (Cholesky.timesUpper conditional.Factor steps) (size - free) moved (size - free) free
        { Shifts = shifts
          Carried = Vector.minus (ownValues moved) (ownValues (Array.zeroCreate count))
          Stretches = stretches
          Sds = sds
          Roughness =
            Statistics.variance here
            / (if setup.Priors.Varying.Length > 0 then float setup.Rows.Machines else 1.0) }

    let none: LaplaceCorrection = { Shifts = [||]; Factors = [||]; Fault = None }

    /// The departure, averaged over these typical hyperparameters and their modes.
    ///
    /// A shift that comes from one skewed posterior leaves the ends of an interval about as wrong as the mean was.
    /// One that is summed over many machines is a true shift, and correcting it leaves little.
    let run
        (execution: Execution)
        (seed: Seed)
        (setup: FleetProblem)
        (nodes: (float[] * Latent)[])
        : LaplaceCorrection =
        let pairs, free = (if setup.Rows.Count > 20000 then 1 else 4), setup.Priors.Free.Length
        let probes = Execution.init execution nodes.Length (fun i -> probe setup (Seed.split i seed) pairs nodes[i])
        let mean (pick: Probe -> int -> float) =
            Array.init free (fun k -> probes |> Array.averageBy (fun found -> pick found k))
        let shifts, stretches = mean (fun found k -> found.Shifts[k]), mean (fun found k -> found.Stretches[k])
        let smooth = probes |> Array.averageBy (fun found -> found.Roughness) < 0.3
        let allowed =
            if setup.Priors.Varying.Length > 0 then
                min 1.0 (0.2 * sqrt (float setup.Rows.Machines))
            else
                0.15
        let poor = Indices.indicesWhere free (fun k -> not (abs shifts[k] < allowed && abs stretches[k] < 0.2))
        let fault =
            if poor.Length > 0 then
                let worst = Vector.largest (Array.append (Indices.pick poor shifts) (Indices.pick poor stretches))
                Some(
                    "it moves the mean or sd of "
                    + listed (
                        Indices.pick (Indices.pick poor setup.Priors.Free) setup.Priors.Model.Simulator.ParameterNames
                    )
                    + (if worst < 1.0 then " by about " + show (Math.Round(worst, 2)) else " by more than 1")
                    + " posterior sd"
                )
            elif smooth then
                None
            else
                Some "the posterior of the parameters is far from normal"
        if smooth && Vector.allFinite shifts && stretches |> Array.forall (fun stretch -> abs stretch < 0.2) then
            let gains = stretches |> Array.map (fun stretch -> 1.0 / (1.0 - 2.0 * stretch))
            { Shifts =
                Array.append
                    (mean (fun found k -> gains[k] * found.Shifts[k] * found.Sds[k]))
                    (Statistics.weightedMean
                        (Array.create probes.Length 1.0)
                        (probes |> Array.map (fun found -> found.Carried)))
              Factors = Array.map sqrt gains
              Fault = fault }
        else
            { none with Fault = fault }

    /// Checks a finished integration.
    let ofIntegrated (execution: Execution) (seed: Seed) (integrated: Integrated) : LaplaceCorrection =
        let setup, nodes = integrated.Located.Setup, integrated.Nodes
        if FleetPriors.isGaussian setup.Priors then
            none
        elif integrated.Unsettled > 0.02 then
            { none with Fault = Some "the search for the parameters' mode did not settle" }
        else
            Statistics.resample
                (nodes |> Array.map (fun node -> node.Weight))
                (if setup.Rows.Count > 20000 then 6 else 16)
            |> Array.map (fun i -> nodes[i].Point, nodes[i].Latent)
            |> run execution seed setup

    /// Corrects the marginals of the free parameters and then of the machines' own, as INLA's simplified Laplace step does.
    let correct (departure: LaplaceCorrection) (marginals: Mixture[]) : Mixture[] =
        marginals
        |> Array.mapi (fun k marginal ->
            if k < departure.Shifts.Length then
                { marginal with
                    Means = marginal.Means |> Array.map ((+) departure.Shifts[k])
                    Sds = Vector.scaled (defaultArg (Array.tryItem k departure.Factors) 1.0) marginal.Sds }
            else
                marginal)
