namespace Calib.Core

/// The draws of several chains.
[<NoEquality; NoComparison>]
type internal Run =
    {
        /// By chain, then draw: what the model recorded.
        Records: float[][][]
        /// For each monitored entry of the records.
        Convergence: Convergence[]
        /// The acceptance rate of each kind of move that was made after warm-up.
        Acceptance: (string * float)[]
        /// Under Metropolis-within-Gibbs, each coordinate's acceptance rate.
        Sweeps: float[]
        /// The trajectories made after warm-up.
        Trajectories: int
        /// Those of them that diverged.
        Divergences: int
        /// What the sampler's own steps cost in all, with warm-up, in evaluations of the density.
        Work: float
        /// What the user should know: that the chains converged, or as a warning that they did not.
        Outcome: Result<string, string>
    }

/// Words for what a run reached.
[<RequireQualifiedAccess; CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module internal Run =
    /// Divergences draw a warning from this share of the trajectories. A rare one is harmless here, since the
    /// fitted proposal enters the places that a trajectory cannot.
    [<Literal>]
    let private DoubtfulShare = 0.02

    /// Fewer divergences than this measure no share.
    [<Literal>]
    let private DoubtfulCount = 5

    let outcome
        (sampling: Sampling)
        (names: string[])
        (draws: int)
        (convergence: Convergence[])
        : Result<string, string> =
        let figures =
            if convergence.Length = 0 then
                ""
            else
                let rhat = convergence |> Array.map (fun c -> c.Rhat) |> Array.max
                let size = convergence |> Array.map (fun c -> min c.BulkEss c.TailEss) |> Array.min
                $" (largest R-hat {show rhat}, least effective size {show (round size)})"
        let run = $"{sampling.Chains} chains of {draws} draws"
        match Indices.indicesWhere names.Length (fun k -> not (Diagnostics.isGood convergence[k])) with
        | [||] -> Ok $"The sampler converged, with {run}{figures}."
        | poor ->
            let stop = if sampling.Draws.IsSome then $"after the {run} asked for" else $"at its cap of {run}"
            Error(
                $"The sampler had not converged {stop}{figures}, for {listedBriefly (Indices.pick poor names)}. "
                + "Those intervals cannot be relied on yet. Ask for more with [[draws]]."
            )

    /// A warning, if enough trajectories diverged to suggest that part of the posterior was missed.
    let divergenceWarning (run: Run) : Warning option =
        if run.Divergences >= DoubtfulCount && float run.Divergences >= DoubtfulShare * float run.Trajectories then
            Some(
                $"{run.Divergences} of the sampler's {run.Trajectories} trajectories diverged. The posterior has a "
                + "narrow neck or a sharp edge that the draws may miss, so its tails are in doubt. Tighter priors help."
                |> warn WarningKind.Convergence
            )
        else
            None
